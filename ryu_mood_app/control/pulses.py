"""Keeps a lender busy that sends in pulses, each of which would otherwise find its meter open.

A lender *overruns* when its open meter passes several times the share that it then gets. That is how any
large transfer starts, so one overrun has no consequence. After a second soon after, the lender is *held*: it
stays busy through its pauses, and so at its share, for as long as the pulses go on.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.control.demand_columns import carried_over
from ryu_mood_app.control.plan import Plan

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]

_OVERRUN_SHARES = 2  # a pulse that gets less, and a pause as long, add up to no more than the share
# A hold lasts an epoch for each share that the overrun took, within these bounds.
_SHORTEST_HOLD_EPOCHS = 5
_LONGEST_HOLD_EPOCHS = 30
_REMEMBERED_HOLDS = 2  # an overrun is remembered for so many times its hold


class Pulses:
    """Its arrays are by slot, and say how things stood at the end of the last epoch."""

    def __init__(self) -> None:
        self._passed_open_bps = np.zeros(0)  # by its meter, if it was quiet
        self._was_pausing = np.zeros(0, bool)
        self._hold_epochs = np.zeros(0, np.int64)  # the length of a hold, from its last overrun
        self._remembered_epochs = np.zeros(0, np.int64)  # left until that overrun is forgotten
        self._held_epochs = np.zeros(0, np.int64)  # left

    def held(self, plan: Plan, passed_open_bps: Floats, *, is_new: Bools, uses_most: Bools) -> Bools:
        """Call once an epoch. `uses_most` says which lenders offered most of their meters' rates in it."""
        hold_epochs = carried_over(self._hold_epochs, is_new)
        remembered_epochs = np.maximum(carried_over(self._remembered_epochs, is_new) - 1, 0)
        held_epochs = carried_over(self._held_epochs, is_new)
        resumes = (held_epochs > 0) & carried_over(self._was_pausing, is_new) & uses_most
        held_epochs = np.maximum(held_epochs - 1, 0)

        # A lender that woke in the epoch before has had a share in this one.
        shares_taken = carried_over(self._passed_open_bps, is_new) / np.maximum(plan.allocated, 1)
        overran = ~plan.quiet & (shares_taken > _OVERRUN_SHARES)
        hold_epochs[overran] = np.ceil(shares_taken[overran]).clip(
            _SHORTEST_HOLD_EPOCHS, _LONGEST_HOLD_EPOCHS
        )
        pulses = resumes | (overran & (remembered_epochs > 0))
        held_epochs[pulses] = hold_epochs[pulses]
        remembered_epochs[overran] = _REMEMBERED_HOLDS * hold_epochs[overran]

        self._passed_open_bps = passed_open_bps
        self._was_pausing = ~uses_most
        self._hold_epochs = hold_epochs
        self._remembered_epochs = remembered_epochs
        self._held_epochs = held_epochs
        is_held: Bools = held_epochs > 0
        return is_held
