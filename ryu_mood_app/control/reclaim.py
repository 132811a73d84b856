"""Trims the claims of demands that leave their share idle, and gives them back when they send."""

from __future__ import annotations

import numpy as np

from ryu_mood_app.control.demand_table import resized
from ryu_mood_app.control.plan import Plan
from ryu_mood_app.control.tracker import Trims
from ryu_mood_app.control.usage import Usage

# A trim aims at a share of 1.5 times the use, which lies between the two thresholds, so it stays put.
_IDLE_BELOW = 0.5
_BUSY_ABOVE = 0.85
_MARGIN = 1.5
_IDLE_EPOCHS = 3
_MAX_IDLE_EPOCHS = 48
_LEAST_FRACTION = 0.01
_LEAST_BPS = 64_000

_MEMORY = np.dtype([("serial", "i8"), ("idle", "i8"), ("peak", "f8"), ("doublings", "i8"), ("trimmed", "i8")])


class Reclaimer:
    def __init__(self) -> None:
        self._memory = np.zeros(0, _MEMORY)

    def trims(self, plan: Plan, usage: Usage) -> Trims:
        """The trims for the next epoch, given what was offered under `plan` in the last."""
        columns, claim = plan.snapshot.columns, plan.snapshot.effective
        memory = self._memory = resized(self._memory, len(claim), 0)
        memory[memory["serial"] != columns.serial] = 0
        memory["serial"] = columns.serial

        # Offered counts dropped packets too, so a sender is noticed however small its meter has become.
        # It is NaN where nothing was measured, which is neither idle nor busy.
        offered, share = usage.offered_bps, np.maximum(plan.allocated, 1)
        trimmed = claim < columns.requested
        idle = (offered < _IDLE_BELOW * share) & columns.routed
        wake = trimmed & (offered > _BUSY_ABOVE * share)
        memory["idle"] = np.where(idle, memory["idle"] + 1, 0)
        memory["peak"] = np.where(idle, np.maximum(memory["peak"], offered), 0)
        memory["trimmed"] = np.where(trimmed, memory["trimmed"] + 1, 0)
        # A trim that was undone at once was a mistake, so the next one waits twice as long.
        memory["doublings"][wake] = np.where(memory["trimmed"] <= 2, memory["doublings"] + 1, 0)[wake]
        patience = np.minimum(_IDLE_EPOCHS * 2.0 ** memory["doublings"], _MAX_IDLE_EPOCHS)

        least = np.maximum(_LEAST_FRACTION * columns.requested, _LEAST_BPS)
        aim = np.maximum(_MARGIN * memory["peak"] * claim / share, least)
        trim = (memory["idle"] >= patience) & (aim < claim)
        memory["idle"][trim] = memory["peak"][trim] = 0
        claim = np.where(wake, columns.requested, np.where(trim, aim, claim))
        slots = np.flatnonzero(claim < columns.requested).tolist()
        return {d.id: (d.rate_bps, int(claim[slot])) for slot in slots if (d := columns.demands[slot])}
