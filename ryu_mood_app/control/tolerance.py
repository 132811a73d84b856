"""Lets meters lag a hair behind their shares, so that an epoch costs what really changed.

On a congested port, a change to one demand moves every share a little. When more of a switch's meters would
be rewritten than a small budget, a meter keeps the share that it was written for, as long as

- that is within `METER_TOLERANCE` of its share now, and
- at each port, this switch's meters add up to at most `PORT_TOLERANCE` more than their shares.

A port's meters are on many switches. Each keeps its own part of the sum within the bound, so the whole is
within it too, and no switch needs to know of another. Once the shares rest, the lagging meters follow, more
of them with each epoch.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.control.plan import Plan

Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

METER_TOLERANCE = 0.005
PORT_TOLERANCE = 0.001
# A switch on which no more meters differ than this gets them all at once.
BUDGET = 256
_CATCH_UP_FACTOR = 4


class Tolerance:
    """For the meters of one switch's demands."""

    def __init__(self) -> None:
        self._allowance = 0  # how many lagging meters may follow in this epoch

    def shares_to_write(
        self, plan: Plan, *, slots: Ints, share: Ints, held: Ints, moved: int, epoch_began: bool
    ) -> Ints:
        """For each meter, its `share` or the share that it `held` so far (0 if none).

        `moved` is the number of shares that have changed since the last call.
        """
        differing = np.count_nonzero(share != held)
        if moved > BUDGET or not differing:
            self._allowance = 0
        elif epoch_began:
            self._allowance = min(max(_CATCH_UP_FACTOR * self._allowance, BUDGET), len(share))
        if differing <= BUDGET:
            return share

        excess = np.where(np.abs(held - share) <= METER_TOLERANCE * share, held - share, 0)
        if self._allowance and epoch_began:
            excess[np.argsort(np.abs(excess) / np.maximum(share, 1))[-self._allowance :]] = 0
        if (excess > 0).any():
            excess[_overfilling(plan, slots, share, excess)] = 0
        return share + excess


def _overfilling(plan: Plan, slots: Ints, share: Ints, excess: Ints) -> Ints:
    """The meters that must lose their excess for every port to be within its tolerance: the largest first."""
    meter, port = _hops(plan, slots)
    too_much = np.bincount(port, (excess - PORT_TOLERANCE * share)[meter])
    guilty = (too_much[port] > 0) & (excess[meter] > 0)
    meter, port = meter[guilty], port[guilty]
    order = np.lexsort((-excess[meter], port))
    meter, port = meter[order], port[order]
    # For each meter, the excess of the larger ones at its port.
    freed = np.cumsum(excess[meter]) - excess[meter]
    freed -= freed[np.searchsorted(port, port)]
    return meter[freed < too_much[port]]


def _hops(plan: Plan, slots: Ints) -> tuple[Ints, Ints]:
    """For each port that one of `slots` is charged at: the slot's position, and the port."""
    first, counts = plan.hops.first_hop[slots], plan.hops.hop_count[slots]
    meter = np.repeat(np.arange(len(slots)), counts)
    nth = np.arange(len(meter)) - np.repeat(np.cumsum(counts) - counts, counts)
    return meter, plan.hop_port[first[meter] + nth]
