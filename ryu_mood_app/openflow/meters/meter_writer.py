"""Chooses which meters to write and at what rates, and records what the switch made of them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ryu_mood_app.control.plan import Plan
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.openflow.codec import messages
from ryu_mood_app.openflow.meters.bucket_size import bucket_kbit
from ryu_mood_app.openflow.meters.confirmed_meters import ABSENT, MISSHAPEN, MeterConfigs
from ryu_mood_app.openflow.meters.counters import Counters
from ryu_mood_app.openflow.meters.meter_rows import Bools, Ints
from ryu_mood_app.openflow.meters.meter_table import MeterTable
from ryu_mood_app.openflow.meters.reported_rates import ReportedRates


class Writes(NamedTuple):
    """Some meters, each with the rate and the burst to give it, in kbit."""

    rows: Ints
    rate: Ints
    burst: Ints

    def where(self, chosen: Bools) -> Writes:
        return Writes(self.rows[chosen], self.rate[chosen], self.burst[chosen])


class MeterWriter:
    """Call `writes`, send what `encode` makes of them, and pass the switch's answer to `confirm`."""

    def __init__(self, dpid: int, meters: MeterTable, counters: Counters, settings: Settings) -> None:
        self._dpid = dpid
        self._meters = meters
        self._counters = counters
        self._settings = settings
        self._reported = ReportedRates(meters)

    def writes(self, plan: Plan, *, epoch_began: bool) -> tuple[Writes, Writes]:
        """The meters to lower, and those to raise or add."""
        meters = self._meters
        confirmed = meters.confirmed
        share_kbit = self._shares_kbit(plan, epoch_began)
        target_kbit = meters.offload.targets_kbit(share_kbit)
        burst_kbit = bucket_kbit(
            target_kbit,
            self._settings,
            in_kbit=meters.wanted.in_kbit(),
            drops_segments=meters.offload.drops_segments,
            deep=meters.starvation.deep_bucket,
        )
        rate_kbit = meters.pacing.rates_kbit(
            target_kbit,
            burst_kbit=burst_kbit,
            confirmed=confirmed,
            epoch_began=epoch_began,
            epoch_s=self._settings.epoch,
        )
        if plan.is_parting:
            rate_kbit = target_kbit  # nobody would raise it again once its debt was paid
        new_target = target_kbit != meters.pacing.target_kbit
        meters.pacing.set_targets(target_kbit)

        wrong_rate = rate_kbit != confirmed.rate_kbit
        # A meter that is repaying a debt is not rewritten for its bucket alone, as that would refill it.
        wrong_burst = (burst_kbit != confirmed.burst_kbit) & (rate_kbit == target_kbit)
        wrong = meters.wanted.used & (wrong_rate | wrong_burst)
        meters.keep_refusals(wrong)

        # A refused meter that is on the switch enforces an old share, so a new one is tried at once.
        urgent = new_target & (confirmed.rate_kbit != ABSENT)
        rows = np.flatnonzero(wrong & (urgent | ~confirmed.awaits_retry))
        writes = Writes(rows, rate_kbit[rows], burst_kbit[rows])
        old_rate_kbit = confirmed.rate_kbit[rows]
        # A misshapen meter may let anything through, so mending it counts as lowering it.
        lowers = (writes.rate < old_rate_kbit) | (old_rate_kbit == MISSHAPEN)
        return writes.where(lowers), writes.where(~lowers)

    def encode(self, xid: int, writes: Writes) -> bytes:
        """One meter mod for each of `writes`, numbered from `xid`."""
        added = self._meters.confirmed.rate_kbit[writes.rows] == ABSENT
        sent = self._as_sent(writes)
        return messages.meter_mods(
            xid,
            ids=self._meters.ids.start + writes.rows,
            command=np.where(added, messages.METER_ADD, messages.METER_MODIFY),
            flags=sent.flags,
            rate=sent.rate_kbit,
            burst=sent.burst_kbit,
        )

    def confirm(self, writes: Writes, errors: Mapping[int, str], sent_at: float) -> Ints:
        """The switch has taken `writes`, but for `errors`, which are by position. Returns the rows taken."""
        meters = self._meters
        refused = np.zeros(len(writes.rows), bool)
        for position, reason in errors.items():
            refused[position] = True
            meters.refuse(writes.rows[position], reason)

        taken = writes.where(~refused)
        added = meters.confirmed.rate_kbit[taken.rows] == ABSENT
        self._counters.written(taken.rows, sent_at, added=added)
        meters.pacing.written(taken.rows, taken.burst, added=added)
        meters.confirmed.taken(taken.rows, self._as_sent(taken), taken.burst)
        meters.end_refusals(taken.rows)
        return taken.rows

    def retry(self) -> None:
        """Let the next `writes` include the meters that were refused."""
        self._meters.confirmed.retry()

    def reported_kbit(self) -> dict[str, int]:
        """By demand, the rates on the switch that are not the shares. All of them, where meters may lag."""
        return self._reported.by_demand()

    def _shares_kbit(self, plan: Plan, epoch_began: bool) -> Ints:
        """Take in the plan. Returns the share that each row is to be written for, which may lag."""
        meters = self._meters
        demands = meters.wanted.follow(plan, self._dpid)
        # A meter can only stay with its last share if the switch holds what the app wrote for that share.
        written_by_us = (meters.confirmed.rate_kbit > 0) & (meters.pacing.target_kbit > 0)
        may_lag = written_by_us & ~meters.confirmed.awaits_retry & (not plan.is_parting)
        return meters.lagging.shares_to_write(
            plan, meters.wanted, demands, may_lag=may_lag, epoch_began=epoch_began
        )

    def _as_sent(self, writes: Writes) -> MeterConfigs:
        flags = self._meters.wanted.flags[writes.rows]
        # Without the burst flag, the switch chooses the bucket.
        burst_kbit = np.where(flags & messages.BURST, writes.burst, 0)
        return MeterConfigs(flags, writes.rate, burst_kbit)
