"""Remembers the share that each meter was written for, so that it may lag a hair behind the plan.

`control/tolerance.py` says why, and decides which meters lag.
"""

from __future__ import annotations

import numpy as np

from ryu_mood_app.control.plan import Plan
from ryu_mood_app.control.tolerance import Tolerance, lenders_shares
from ryu_mood_app.openflow.meters.meter_rows import Bools, Ints, Rows, column
from ryu_mood_app.openflow.meters.wanted_meters import MAX_KBIT, DemandShares, WantedMeters


class Lagging(Rows):
    def __init__(self) -> None:
        self._held_share_kbit = column(np.uint32)  # the last result of `shares_to_write`
        self._planned_kbit = column(np.uint32)  # the share in the last plan
        self._unmoved_epochs = column(np.int64)  # for how long it has been that
        self._tolerance = Tolerance()

    def shares_to_write(
        self, plan: Plan, wanted: WantedMeters, demands: DemandShares, *, may_lag: Bools, epoch_began: bool
    ) -> Ints:
        """By row: the meter's share, or the one that it has held so far. Only demands' meters lag."""
        held_kbit = np.where(may_lag, self._held_share_kbit, 0)[demands.rows].astype(np.int64)
        share_kbit: Ints = np.minimum(wanted.share_kbit, MAX_KBIT)
        self._unmoved_epochs += epoch_began
        self._unmoved_epochs[share_kbit != self._planned_kbit] = 0
        self._planned_kbit[:] = share_kbit

        steadied_kbit = lenders_shares(
            plan,
            slots=demands.slots,
            share=demands.share_kbit,
            held=held_kbit,
            unmoved_epochs=self._unmoved_epochs[demands.rows],
        )
        share_kbit[demands.rows] = self._tolerance.shares_to_write(
            plan,
            slots=demands.slots,
            share=steadied_kbit,
            held=held_kbit,
            moved=demands.moved,
            epoch_began=epoch_began,
        )
        self._held_share_kbit[:] = share_kbit
        return share_kbit
