"""The demands' footprints as arrays. Plans reuse one `Hops` for as long as only rates change."""

from __future__ import annotations

from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.control.demand_table import Footprint
from ryu_mood_app.control.snapshot import Snapshot
from ryu_mood_app.fairness.multiport import Incidence

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]


class Hops:
    """A hop is one demand at one port of its footprint. Hops are in the order of their slots."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.version = (snapshot.hops_version, len(snapshot.ports))
        self._footprint_of_slot = snapshot.columns.footprint
        self._footprint_count = len(snapshot.footprints)
        self._port_count = len(snapshot.ports)
        self._ports_out = _PortLists([footprint.ports for footprint in snapshot.footprints])
        self._ports_in = _PortLists([footprint.sources for footprint in snapshot.footprints])
        self._charges = _charges_of(snapshot.footprints)

        # These two are by slot.
        self.hop_count: Ints = self._ports_out.sizes[self._footprint_of_slot]
        self.first_hop: Ints = _starts(self.hop_count)
        # These three are by hop.
        self.hop_slot: Ints = np.repeat(np.arange(len(self.hop_count)), self.hop_count)
        places = self._place_of_each_hop()
        self.hop_port: Ints = self._ports_out.ports[places]
        charges = None if self._charges is None else self._charges[places]
        self.hop_charge: Floats = np.broadcast_to(1.0, len(places)) if charges is None else charges
        self.incidence = Incidence(
            self.hop_slot, self.hop_port, snapshot.columns.user, self._port_count, charges
        )

    def of(self, slots: Ints) -> tuple[Ints, Ints]:
        """For each hop of these demands: the demand's position in `slots`, and the port's index."""
        counts = self.hop_count[slots]
        positions = np.repeat(np.arange(len(slots)), counts)
        shift = self.first_hop[slots] - _starts(counts)
        return positions, self.hop_port[np.arange(len(positions)) + shift[positions]]

    def _place_of_each_hop(self) -> Ints:
        """Where it is in the footprints' lists of ports."""
        # A slot's hops and its footprint's ports are runs of the same length, so one shift maps them all.
        first_port = _starts(self._ports_out.sizes)[self._footprint_of_slot]
        shift = first_port - self.first_hop
        places: Ints = np.arange(len(self.hop_slot)) + shift[self.hop_slot]
        return places

    def loads(self, rates: NDArray[Any]) -> Floats:
        """By port: how much of these rates, which are by slot, it is charged with."""
        return self._ports_out.sum_by_port(self._by_footprint(rates), self._port_count, self._charges)

    def totals(self, by_slot: NDArray[Any]) -> tuple[Floats, Floats]:
        """By port: the sum over the demands that leave by it, and over those that come in by it."""
        by_footprint = self._by_footprint(by_slot)
        leaving = self._ports_out.sum_by_port(by_footprint, self._port_count)
        entering = self._ports_in.sum_by_port(by_footprint, self._port_count)
        return leaving, entering

    def _by_footprint(self, by_slot: NDArray[Any]) -> NDArray[Any]:
        slot_count = len(self._footprint_of_slot)
        return np.bincount(self._footprint_of_slot, by_slot[:slot_count], self._footprint_count)


class _PortLists:
    """A list of port indices for each footprint, all end to end in one array."""

    def __init__(self, lists: list[tuple[int, ...]]) -> None:
        self.sizes: Ints = np.fromiter(map(len, lists), np.int64, len(lists))
        self.ports: Ints = np.fromiter(chain.from_iterable(lists), np.int64)

    def sum_by_port(self, by_footprint: NDArray[Any], port_count: int, parts: Floats | None = None) -> Floats:
        """Adds each footprint's value, or those `parts` of it, to every port in its list."""
        values = np.repeat(by_footprint, self.sizes)
        if parts is not None:
            values = values * parts
        return np.bincount(self.ports, values, port_count).astype(float)


def _charges_of(footprints: list[Footprint]) -> Floats | None:
    """For each port of each footprint. None where every demand is charged whole."""
    if not any(footprint.charges for footprint in footprints):
        return None
    charges: list[float] = []
    for footprint in footprints:
        charges += footprint.charges or [1.0] * len(footprint.ports)
    return np.array(charges)


def _starts(sizes: Ints) -> Ints:
    """Where each run starts, when runs of these sizes are put end to end."""
    return np.cumsum(sizes) - sizes
