"""The demands' footprints as arrays. Plans reuse one `Hops` for as long as only rates change."""

from __future__ import annotations

from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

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
        self._ports_out = _PortLists([ports for ports, _ in snapshot.footprints])
        self._ports_in = _PortLists([sources for _, sources in snapshot.footprints])

        # These two are by slot.
        self.hop_count: Ints = self._ports_out.sizes[self._footprint_of_slot]
        self.first_hop: Ints = _starts(self.hop_count)
        # These two are by hop.
        self.hop_slot: Ints = np.repeat(np.arange(len(self.hop_count)), self.hop_count)
        self.hop_port: Ints = self._port_of_each_hop()
        self.incidence = Incidence(self.hop_slot, self.hop_port, snapshot.columns.user, self._port_count)

    def of(self, slots: Ints) -> tuple[Ints, Ints]:
        """For each hop of these demands: the demand's position in `slots`, and the port's index."""
        counts = self.hop_count[slots]
        positions = np.repeat(np.arange(len(slots)), counts)
        shift = self.first_hop[slots] - _starts(counts)
        return positions, self.hop_port[np.arange(len(positions)) + shift[positions]]

    def _port_of_each_hop(self) -> Ints:
        # A slot's hops and its footprint's ports are runs of the same length, so one shift maps them all.
        first_port = _starts(self._ports_out.sizes)[self._footprint_of_slot]
        shift = first_port - self.first_hop
        positions = np.arange(len(self.hop_slot)) + shift[self.hop_slot]
        return self._ports_out.ports[positions]

    def totals(self, by_slot: NDArray[Any]) -> tuple[Floats, Floats]:
        """By port: the sum over the demands that leave by it, and over those that come in by it."""
        slot_count = len(self._footprint_of_slot)
        by_footprint = np.bincount(self._footprint_of_slot, by_slot[:slot_count], self._footprint_count)
        leaving = self._ports_out.sum_by_port(by_footprint, self._port_count)
        entering = self._ports_in.sum_by_port(by_footprint, self._port_count)
        return leaving, entering


class _PortLists:
    """A list of port indices for each footprint, all end to end in one array."""

    def __init__(self, lists: list[tuple[int, ...]]) -> None:
        self.sizes: Ints = np.fromiter(map(len, lists), np.int64, len(lists))
        self.ports: Ints = np.fromiter(chain.from_iterable(lists), np.int64)

    def sum_by_port(self, by_footprint: NDArray[Any], port_count: int) -> Floats:
        """Adds each footprint's value to every port in its list."""
        return np.bincount(self.ports, np.repeat(by_footprint, self.sizes), port_count).astype(float)


def _starts(sizes: Ints) -> Ints:
    """Where each run starts, when runs of these sizes are put end to end."""
    return np.cumsum(sizes) - sizes
