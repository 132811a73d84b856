"""Lets meters lag a hair behind their shares, so that an epoch costs what really changed.

On a congested port, a change to one demand moves every share a little. When more of a switch's meters would
be rewritten than a small budget, a meter keeps the share that it was written for, as long as

- the old share is within `METER_TOLERANCE` of the new one, and
- at each port, this switch's meters add up to at most `PORT_TOLERANCE` more than their shares.

A port's meters are on many switches. Each keeps its own part of the sum within the bound, so the whole is
within it too, and no switch needs to know of another. Once the shares stop changing, the lagging meters
follow, more of them with each epoch.

A busy lender's share moves with all that the quiet ones use. So its meter may lag further, on any switch.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.control.plan import Plan

Ints = NDArray[np.int64]

METER_TOLERANCE = 0.005
PORT_TOLERANCE = 0.001
# A switch on which no more meters differ than this gets them all at once.
BUDGET = 256
_CATCH_UP_FACTOR = 4
LENDER_TOLERANCE = 0.05
_AT_REST_EPOCHS = 3


def lenders_shares(plan: Plan, *, slots: Ints, share: Ints, held: Ints, unmoved_epochs: Ints) -> Ints:
    """For each meter, its `share`, or what it `held` if it is a busy lender's and may lag."""
    may_lag = plan.division.lenders[slots] & ~plan.quiet[slots]
    if not may_lag.any():
        return share
    may_lag &= unmoved_epochs < _AT_REST_EPOCHS
    may_lag &= np.abs(held - share) <= LENDER_TOLERANCE * share
    # Neither a request nor a guarantee gives way.
    may_lag &= 1000 * held <= plan.division.requests[slots]
    may_lag &= ~(plan.division.is_guaranteed[slots] & (held < share))
    return np.where(may_lag, held, share)


class Tolerance:
    """For the meters of one switch's demands."""

    def __init__(self) -> None:
        self._catch_up_count = 0  # how many lagging meters may follow in this epoch

    def shares_to_write(
        self, plan: Plan, *, slots: Ints, share: Ints, held: Ints, moved: int, epoch_began: bool
    ) -> Ints:
        """For each meter, its `share` or the share that it `held` so far (0 if none).

        `moved` is the number of shares that have changed since the last call.
        """
        differing = np.count_nonzero(share != held)
        if moved > BUDGET or not differing:
            self._catch_up_count = 0
        elif epoch_began:
            grown = max(_CATCH_UP_FACTOR * self._catch_up_count, BUDGET)
            self._catch_up_count = min(grown, len(share))
        if differing <= BUDGET:
            return share

        # A meter's excess is how far it stays above its share. One that is below has a negative excess.
        excess = held - share
        may_lag = np.abs(excess) <= METER_TOLERANCE * share
        excess[~may_lag] = 0
        if self._catch_up_count and epoch_began:
            excess[_furthest_off(share, excess, self._catch_up_count)] = 0
        if (excess > 0).any():
            excess[_overfilling(plan, slots, share, excess)] = 0
        return share + excess


def _furthest_off(share: Ints, excess: Ints, count: int) -> Ints:
    """The `count` meters that lag by the largest fraction of their shares."""
    fraction = np.abs(excess) / np.maximum(share, 1)
    return np.argsort(fraction)[-count:]


def _overfilling(plan: Plan, slots: Ints, share: Ints, excess: Ints) -> Ints:
    """The meters that must lose their excess for every port to be within its tolerance: the largest first."""
    meter, port = plan.hops.of(slots)
    beyond_tolerance = excess - PORT_TOLERANCE * share
    too_much = np.bincount(port, beyond_tolerance[meter])  # by port

    # Only a meter with excess at an overfilled port can help. They are sorted by port, the largest first.
    can_help = (too_much[port] > 0) & (excess[meter] > 0)
    meter, port = meter[can_help], port[can_help]
    order = np.lexsort((-excess[meter], port))
    meter, port = meter[order], port[order]

    # A meter is rewritten if rewriting the larger ones at its port would not free enough.
    excess_before = np.cumsum(excess[meter]) - excess[meter]
    first_at_port = np.searchsorted(port, port)
    freed_by_larger = excess_before - excess_before[first_at_port]
    return meter[freed_by_larger < too_much[port]]
