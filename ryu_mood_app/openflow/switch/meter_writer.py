"""Chooses which meters to write and at what rates, and records what the switch made of them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ryu_mood_app.control import pacing
from ryu_mood_app.control.plan import Plan
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.openflow.codec import messages
from ryu_mood_app.openflow.switch.counters import Counters
from ryu_mood_app.openflow.switch.meters import NO_SLOT, Ints, MeterTable

_MAX_RATE = 2**32 - 1


class Writes(NamedTuple):
    rows: Ints
    rate: Ints
    burst: Ints

    def where(self, chosen: Any) -> Writes:
        return Writes(self.rows[chosen], self.rate[chosen], self.burst[chosen])


class MeterWriter:
    def __init__(self, dpid: int, meters: MeterTable, counters: Counters, settings: Settings) -> None:
        self._dpid = dpid
        self._meters = meters
        self._counters = counters
        self._settings = settings

    def writes(self, plan: Plan, *, epoch_began: bool) -> tuple[Writes, Writes]:
        """The meters to lower, and those to raise or add."""
        rows = self._meters.rows
        demands = np.flatnonzero(rows["used"] & (rows["slot"] != NO_SLOT))
        slots = rows["slot"][demands]
        rows["share"][demands], rows["serial"][demands] = (
            plan.kbit_at(self._dpid)[slots],
            plan.snapshot.columns.serial[slots],
        )
        share, now = np.minimum(rows["share"], _MAX_RATE), rows["rate"]
        rate = pacing.paced_kbit(
            share=share,
            last_share=rows["last_share"],
            rate=now,
            debt=rows["debt"],
            peak_burst=rows["peak_burst"],
            epoch_began=epoch_began,
            settings=self._settings,
        )
        burst = np.where(
            rows["flags"] == messages.IN_PACKETS, share, pacing.burst_kbit(share, self._settings)
        )
        fresh = share != rows["last_share"]
        wrong = rows["used"] & ((rate != now) | ((burst != rows["burst"]) & (rate == share)))
        rows["last_share"] = share
        if self._meters.refused:
            for name in [name for name in self._meters.refused if not wrong[self._meters.row_of[name]]]:
                del self._meters.refused[name]
        # A refused meter is on the switch at a rate that is not its share, so a new share is tried at once.
        index = np.flatnonzero(wrong & (~rows["resting"] | (fresh & (now != 0))))
        writes = Writes(index, rate[index], burst[index])
        lower = (writes.rate < now[index]) | (now[index] < 0)
        return writes.where(lower), writes.where(~lower)

    def encode(self, xid: int, writes: Writes) -> bytes:
        command = np.where(
            self._meters.rows["rate"][writes.rows] != 0, messages.METER_MODIFY, messages.METER_ADD
        )
        flags, ids = self._meters.rows["flags"][writes.rows], self._meters.ids.start + writes.rows
        return messages.meter_mods(
            xid, ids=ids, command=command, flags=flags, rate=writes.rate, burst=writes.burst
        )

    def confirm(self, writes: Writes, errors: Mapping[int, str], sent_at: float) -> None:
        """The switch has taken `writes`, but for `errors`, which are by position."""
        taken = np.ones(len(writes.rows), bool)
        for position, reason in errors.items():
            taken[position] = False
            self._meters.refused[self._meters.name_at[int(writes.rows[position])]] = (
                f"refused its meter: {reason}"
            )
        index, rate, burst = writes.where(taken)
        for mended in index.tolist() if self._meters.refused else ():
            self._meters.refused.pop(self._meters.name_at[mended], None)
        rows = self._meters.take(index)
        self._counters.rewritten(rows, sent_at)
        rows["debt"] = np.where(rows["rate"] == 0, -burst, rows["debt"])
        rows["peak_burst"] = np.maximum(burst, np.where(rows["debt"] > 0, rows["peak_burst"], 0))
        rows["rate"], rows["burst"] = rate, burst
        self._meters.put_back(index, rows)
        self._meters.rows["resting"][writes.rows] = ~taken

    def retry(self) -> None:
        self._meters.rows["resting"] = False

    def paced(self) -> dict[str, int]:
        rows = self._meters.rows
        indices = np.flatnonzero(
            (rows["rate"] > 0) & (rows["rate"] < rows["share"]) & (rows["slot"] != NO_SLOT)
        )
        return {
            str(self._meters.name_at[index]): rate
            for index, rate in zip(indices.tolist(), rows["rate"][indices].tolist())
        }
