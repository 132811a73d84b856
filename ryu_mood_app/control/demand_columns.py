"""The demands as one array for each attribute, so that a plan can work on all of them at once."""

# `_array` returns a `field`, so no two `Columns` share a default.
# ruff: noqa: RUF009

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.model.values import Demand
from ryu_mood_app.network.demand_route import Route

NO_ROUTE = Route()
NO_FOOTPRINT = 0  # the code of the footprint with no ports
NO_PARENT = -1


def _array(dtype: type, *, free: float) -> Any:
    """Declares an array of `Columns`, with what it holds for a slot that has never been used."""
    return field(default_factory=lambda: np.empty(0, dtype), metadata={"free": free})


@dataclass
class Columns:
    """One element per slot. A demand keeps its slot for as long as it exists; a free slot asks for 0."""

    demands: list[Demand | None] = field(default_factory=list)
    routes: list[Route] = field(default_factory=list)
    # Tells apart the demands that have held a slot. It is 0 while the slot is free.
    serial: NDArray[np.int64] = _array(np.int64, free=0)
    # The revision at which the match, tier or route last changed.
    placed_at: NDArray[np.int64] = _array(np.int64, free=-1)
    # In bit/s.
    requested: NDArray[np.float64] = _array(np.float64, free=0)
    # In Unix time.
    expires_at: NDArray[np.float64] = _array(np.float64, free=np.inf)
    # The code of the user's name.
    user: NDArray[np.int32] = _array(np.int32, free=0)
    # For a host of an `each` demand, the slot of the `each` demand.
    parent: NDArray[np.int32] = _array(np.int32, free=NO_PARENT)
    # It is a player of an uplink, and was not stored as a demand.
    on_uplink: NDArray[np.bool_] = _array(np.bool_, free=False)
    # That player is a subscriber.
    of_subscriber: NDArray[np.bool_] = _array(np.bool_, free=False)
    # A subscriber's minimum, in bit/s.
    minimum: NDArray[np.float64] = _array(np.float64, free=0)
    # Decides the demand's priorities in the switches.
    tier: NDArray[np.int16] = _array(np.int16, free=0)
    # The match may cover TCP, whose acknowledgements need room on the way back.
    tcp: NDArray[np.bool_] = _array(np.bool_, free=False)
    # The demand also takes the fragments between its addresses, which show no ports.
    owns_fragments: NDArray[np.bool_] = _array(np.bool_, free=False)
    # Others may have its share while it is quiet.
    lends: NDArray[np.bool_] = _array(np.bool_, free=False)
    # A host starts as quiet, so that a scan of addresses claims nothing. So do its `each` demand and a
    # subscriber. Any other lender starts as busy, so that its share is there when it is posted.
    starts_quiet: NDArray[np.bool_] = _array(np.bool_, free=False)
    # It lends, and is in the other state than that in which it started.
    turned: NDArray[np.bool_] = _array(np.bool_, free=False)

    # The rest repeats what the routes say, for arithmetic in bulk.

    # The code of the footprint.
    footprint: NDArray[np.int32] = _array(np.int32, free=NO_FOOTPRINT)
    # The dpid of the switch where the demand enters, unless it is `split`.
    ingress: NDArray[np.uint64] = _array(np.uint64, free=0)
    # Every switch has entries for the demand, and samples tell its footprint.
    watched: NDArray[np.bool_] = _array(np.bool_, free=False)
    # Its share is split among switches: those where it enters, or all with hosts until that is known.
    split: NDArray[np.bool_] = _array(np.bool_, free=False)
    # Its packets come back into the fabric from a router.
    relayed: NDArray[np.bool_] = _array(np.bool_, free=False)
    # The switches count how much of it takes each of its ways.
    counted: NDArray[np.bool_] = _array(np.bool_, free=False)
    # Its way is cut, so what its meter passes does not arrive.
    cut_off: NDArray[np.bool_] = _array(np.bool_, free=False)
    # An `each` demand that only waits for new hosts, and is no player itself.
    finds_hosts: NDArray[np.bool_] = _array(np.bool_, free=False)

    def resized(self, size: int) -> Columns:
        """A copy with `size` slots."""
        copy = Columns(self.demands[:size], self.routes[:size])
        added = size - len(self.demands)
        copy.demands.extend([None] * added)
        copy.routes.extend([NO_ROUTE] * added)
        for column in fields(self):
            if "free" in column.metadata:
                array = getattr(self, column.name)
                setattr(copy, column.name, resized(array, size, column.metadata["free"]))
        return copy

    @property
    def routed(self) -> NDArray[np.bool_]:
        """Whether each demand has a footprint."""
        routed: NDArray[np.bool_] = self.footprint != NO_FOOTPRINT
        return routed


def resized(array: NDArray[Any], size: int, fill: float) -> NDArray[Any]:
    """A copy with `size` rows: cut short, or filled up with `fill`."""
    if size <= len(array):
        return array[:size].copy()
    result = np.full((size, *array.shape[1:]), fill, array.dtype)
    result[: len(array)] = array
    return result


def carried_over(by_slot: NDArray[Any], is_new: NDArray[np.bool_]) -> NDArray[Any]:
    """A copy for the slots of a later plan. A demand that has just taken its slot starts at 0."""
    result = resized(by_slot, len(is_new), 0)
    result[is_new] = 0
    return result
