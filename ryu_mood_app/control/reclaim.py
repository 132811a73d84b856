"""Trims the claims of demands that leave their share idle, and gives them back when they send."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.control.demand_columns import resized
from ryu_mood_app.control.learned_values import Trims
from ryu_mood_app.control.plan import Plan
from ryu_mood_app.control.usage import Usage

Bools = NDArray[np.bool_]

# A trim aims at a share of 1.5 times the use, which lies between the two thresholds, so it stays put.
_UNDERUSED_BELOW = 0.5
_FILLED_ABOVE = 0.85
_MARGIN = 1.5
_FIRST_PATIENCE_EPOCHS = 3
_MAX_PATIENCE_EPOCHS = 48
_MISTAKE_EPOCHS = 2  # a trim that is undone this soon was a mistake
_LEAST_FRACTION = 0.01
_LEAST_BPS = 64_000


class Reclaimer:
    """Its arrays are by slot."""

    def __init__(self) -> None:
        self._serial = np.zeros(0, np.int64)
        self._underused_epochs = np.zeros(0, np.int64)  # in a row
        self._peak_bps = np.zeros(0)  # the most that was offered in those epochs
        self._trimmed_epochs = np.zeros(0, np.int64)  # in a row
        self._mistakes = np.zeros(0, np.int64)  # in a row; each doubles the wait for the next trim

    def trims(self, plan: Plan, usage: Usage) -> Trims:
        """The trims for the next epoch, given what was offered under `plan` in the last."""
        self._follow_slots(plan.snapshot.columns.serial)
        requested = plan.snapshot.columns.requested
        claims = plan.snapshot.effective
        shares = np.maximum(plan.allocated, 1)

        # Nothing is trimmed or restored on a guess. An unmeasured demand has NaN, which fails both tests.
        is_underused = (usage.offered_bps < _UNDERUSED_BELOW * shares) & plan.routed
        is_trimmed = claims < requested
        wakes = is_trimmed & (usage.offered_bps > _FILLED_ABOVE * shares)
        self._count_epoch(usage, is_underused, is_trimmed, wakes)

        least = np.maximum(_LEAST_FRACTION * requested, _LEAST_BPS)
        aims = np.maximum(_MARGIN * self._peak_bps * claims / shares, least)
        patience = np.minimum(_FIRST_PATIENCE_EPOCHS * 2.0**self._mistakes, _MAX_PATIENCE_EPOCHS)
        is_due = (self._underused_epochs >= patience) & (aims < claims)
        self._underused_epochs[is_due] = 0
        self._peak_bps[is_due] = 0

        next_claims = np.where(is_due, aims, claims)
        next_claims[wakes] = requested[wakes]
        trims = {}
        for slot in np.flatnonzero(next_claims < requested).tolist():
            demand = plan.demand_in(slot)
            trims[demand.id] = (demand.rate_bps, int(next_claims[slot]))
        return trims

    def _follow_slots(self, serial: NDArray[np.int64]) -> None:
        """A demand that has just taken a slot starts with no history."""
        size = len(serial)
        is_same = resized(self._serial, size, 0) == serial
        self._serial = serial
        self._underused_epochs = resized(self._underused_epochs, size, 0) * is_same
        self._peak_bps = resized(self._peak_bps, size, 0) * is_same
        self._trimmed_epochs = resized(self._trimmed_epochs, size, 0) * is_same
        self._mistakes = resized(self._mistakes, size, 0) * is_same

    def _count_epoch(self, usage: Usage, is_underused: Bools, is_trimmed: Bools, wakes: Bools) -> None:
        self._underused_epochs = np.where(is_underused, self._underused_epochs + 1, 0)
        self._peak_bps = np.where(is_underused, np.maximum(self._peak_bps, usage.offered_bps), 0)
        self._trimmed_epochs = np.where(is_trimmed, self._trimmed_epochs + 1, 0)
        was_mistake = self._trimmed_epochs <= _MISTAKE_EPOCHS
        self._mistakes[wakes & was_mistake] += 1
        self._mistakes[wakes & ~was_mistake] = 0
