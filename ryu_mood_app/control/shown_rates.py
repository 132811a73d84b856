"""Each demand's rates as the API and the log show them: a plan, with an epoch's counters laid over it."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.control.plan import Plan
from ryu_mood_app.control.usage import Usage

Ints = NDArray[np.int64]


class ShownRates:
    """In bit/s, by slot. A quiet lender has all that it wants, so its use reads as its claim and share."""

    def __init__(self, plan: Plan, usage: Usage) -> None:
        columns = plan.snapshot.columns
        # A subscriber's plan may leave its own demands less than they ask for.
        requested = np.where(plan.routed, plan.division.requests, columns.requested).astype(np.int64)
        self.delivered: Ints = np.where(columns.cut_off, 0, usage.delivered_to(columns.serial))
        self.quiet_use: Ints = np.where(plan.quiet, np.minimum(self.delivered, requested), 0)
        self.effective: Ints = np.where(plan.quiet, self.quiet_use, requested)
        self.allocated: Ints = plan.allocated + self.quiet_use
        self.lent: Ints = np.where(plan.quiet, np.maximum(plan.unlent_bps - self.quiet_use, 0), 0)
