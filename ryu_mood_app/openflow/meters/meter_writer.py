"""Chooses which meters to write and at what rates, and records what the switch made of them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ryu_mood_app.control.plan import Plan
from ryu_mood_app.control.tolerance import BUDGET, Tolerance
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.openflow.codec import messages
from ryu_mood_app.openflow.meters import pacing
from ryu_mood_app.openflow.meters.counters import Counters
from ryu_mood_app.openflow.meters.meter_table import NO_SLOT, Ints, MeterTable
from ryu_mood_app.openflow.meters.offload import as_counted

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
        self._tolerance = Tolerance()
        # The last result of `wire_kbit`, the same by row, and the bindings that it was made under.
        self._wire_kbit: dict[str, int] = {}
        self._wire_rows: Ints = np.empty(0, np.int64)
        self._wire_bindings = -1

    def writes(self, plan: Plan, *, epoch_began: bool) -> tuple[Writes, Writes]:
        """The meters to lower, and those to raise or add."""
        meters, rows = self._meters, self._meters.rows
        share, now = self._shares(plan, epoch_began), rows["rate"]
        burst = pacing.burst_kbit(share, self._settings, deep=rows["deep"], segments=rows["segments"])
        burst = np.where(rows["flags"] & messages.PKTPS, share, burst)
        rate = pacing.paced_kbit(
            share=share,
            last_share=rows["last_share"],
            rate=now,
            burst=burst,
            debt=rows["debt"],
            peak_burst=rows["peak_burst"],
            epoch_began=epoch_began,
            epoch_s=self._settings.epoch,
        )
        fresh = share != rows["last_share"]
        wrong = rows["used"] & ((rate != now) | ((burst != rows["burst"]) & (rate == share)))
        rows["last_share"] = share
        for name in [name for name in meters.refused if not wrong[meters.row_of[name]]]:
            del meters.refused[name]
        # A refused meter is on the switch at a rate that is not its share, so a new share is tried at once.
        index = np.flatnonzero(wrong & (~rows["resting"] | (fresh & (now != 0))))
        writes = Writes(index, rate[index], burst[index])
        lower = (writes.rate < now[index]) | (now[index] < 0)
        return writes.where(lower), writes.where(~lower)

    def _shares(self, plan: Plan, epoch_began: bool) -> Ints:
        """Take in the plan. Returns the share that each row is to be written for, which may lag."""
        rows = self._meters.rows
        demands = np.flatnonzero(rows["used"] & (rows["slot"] != NO_SLOT))
        slots = rows["slot"][demands]
        planned = np.minimum(plan.kbit_at(self._dpid)[slots], _MAX_RATE)
        moved = int(np.count_nonzero(planned != rows["share"][demands]))
        rows["share"][demands], rows["serial"][demands] = planned, plan.snapshot.columns.serial[slots]
        written = (rows["rate"] > 0) & (rows["last_share"] > 0) & ~rows["resting"]
        held = np.where(written, rows["uncorrected"], 0)[demands].astype(np.int64)
        share: Ints = np.minimum(rows["share"], _MAX_RATE)
        share[demands] = self._tolerance.shares_to_write(
            plan, slots=slots, share=planned, held=held, moved=moved, epoch_began=epoch_began
        )
        rows["uncorrected"] = share
        return as_counted(share, rows)

    def encode(self, xid: int, writes: Writes) -> bytes:
        rows = self._meters.rows
        flags = rows["flags"][writes.rows]
        return messages.meter_mods(
            xid,
            ids=self._meters.ids.start + writes.rows,
            command=np.where(rows["rate"][writes.rows] != 0, messages.METER_MODIFY, messages.METER_ADD),
            flags=flags,
            rate=writes.rate,
            burst=_sent_burst(flags, writes.burst),
        )

    def confirm(self, writes: Writes, errors: Mapping[int, str], sent_at: float) -> Ints:
        """The switch has taken `writes`, but for `errors`, which are by position. Returns the rows taken."""
        meters, taken = self._meters, np.ones(len(writes.rows), bool)
        for position, reason in errors.items():
            taken[position] = False
            meters.refused[meters.names[writes.rows[position]]] = f"refused its meter: {reason}"
        index, rate, burst = writes.where(taken)
        for mended in meters.names[index] if meters.refused else ():
            meters.refused.pop(mended, None)
        rows = meters.rows
        self._counters.rewritten(index, sent_at)
        debt, flags = np.where(rows["rate"][index] == 0, -burst, rows["debt"][index]), rows["flags"][index]
        peak_burst = np.maximum(burst, np.where(debt > 0, rows["peak_burst"][index], 0))
        rows.put(index, rate=rate, burst=burst, debt=debt, peak_burst=peak_burst)
        rows.put(index, listed_flags=flags, listed_rate=rate, listed_burst=_sent_burst(flags, burst))
        rows["resting"][writes.rows] = ~taken
        return index

    def retry(self) -> None:
        self._meters.rows["resting"] = False

    def wire_kbit(self) -> dict[str, int]:
        """By demand, the rates on the switch that are not the shares. All of them, where meters may lag."""
        meters, rows = self._meters, self._meters.rows
        chosen = (rows["rate"] > 0) & (rows["slot"] != NO_SLOT)
        if np.count_nonzero(chosen) <= BUDGET:
            chosen &= rows["listed_rate"] != rows["share"]
        before, kbit = self._wire_rows, np.where(chosen, rows["listed_rate"], -1)
        if meters.bindings == self._wire_bindings and np.array_equal(before >= 0, chosen):
            chosen = kbit != before
        else:
            self._wire_kbit = {}
        if chosen.any():
            self._wire_kbit = self._wire_kbit.copy()  # a report that was published must not change
            self._wire_kbit.update(zip(meters.names[chosen].tolist(), kbit[chosen].tolist()))
        self._wire_rows, self._wire_bindings = kbit, meters.bindings
        return self._wire_kbit


def _sent_burst(flags: Ints, burst: Ints) -> Ints:
    """Without the burst flag, the switch chooses the bucket."""
    return np.where(flags & messages.BURST, burst, 0)
