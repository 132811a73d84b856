"""Decides when a port's loan follows what its quiet lenders need.

A new loan moves every share at the port, and each rewrite of a meter refills its bucket. So a loan does not
follow every small move, and the shares come to rest.
"""

from __future__ import annotations

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.control.learned_values import NO_LOAN, Loan, Loans
from ryu_mood_app.control.plan import Plan
from ryu_mood_app.model.values import Resource

# What is set aside changes at once if the need has moved by so much of the estate.
_URGENT_RISE = 0.01
_URGENT_FALL = 0.03
# A smaller move waits until it has lasted, and so does a rise of the quiet meters, which rewrites them all.
_LEAST_MOVE = 0.0025
_SET_ASIDE_PATIENCE_EPOCHS = 3
_METER_PATIENCE_EPOCHS = 10


class LoanKeeper:
    """Remembers for how many epochs in a row each part of a port's loan has been out of date."""

    def __init__(self) -> None:
        self._stale_set_aside: Counter[Resource] = Counter()
        self._stale_halvings: Counter[Resource] = Counter()

    def next_loans(self, plan: Plan, quiet: NDArray[np.bool_], needed_bps: NDArray[np.float64]) -> Loans:
        """Call once an epoch, with who will be quiet, and by port index what they need set aside."""
        estates = plan.division.estates
        before = plan.snapshot.learned.loans or {}
        halvings = plan.division.halvings(quiet)
        quiet_count, _ = plan.hops.totals(quiet)

        loans = {}
        for index in np.flatnonzero((quiet_count > 0) & np.isfinite(estates)).tolist():
            port = plan.ports[index]
            last = before.get(port, NO_LOAN)
            loan = Loan(
                self._next_set_aside(port, last.set_aside_bps, needed_bps[index], estates[index]),
                self._next_halvings(port, last.halvings, halvings.item(index)),
            )
            if loan != NO_LOAN:
                loans[port] = loan
        return loans

    def _next_set_aside(self, port: Resource, last_bps: int, needed_bps: float, estate_bps: float) -> int:
        rise_bps = needed_bps - last_bps
        if abs(rise_bps) > _LEAST_MOVE * estate_bps:
            self._stale_set_aside[port] += 1
        else:
            del self._stale_set_aside[port]
        is_urgent = rise_bps > _URGENT_RISE * estate_bps or -rise_bps > _URGENT_FALL * estate_bps
        if not is_urgent and self._stale_set_aside[port] < _SET_ASIDE_PATIENCE_EPOCHS:
            return last_bps
        del self._stale_set_aside[port]
        return int(float(f"{needed_bps:.3g}"))  # to three significant digits

    def _next_halvings(self, port: Resource, last: int, needed: int) -> int:
        if needed < last:
            self._stale_halvings[port] += 1
            if self._stale_halvings[port] < _METER_PATIENCE_EPOCHS:
                return last
        del self._stale_halvings[port]
        return needed
