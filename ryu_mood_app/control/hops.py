"""The demands' footprints laid out as arrays. Plans reuse one hops for as long as only rates change."""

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
        self._codes, self._port_count = snapshot.columns.footprint, len(snapshot.ports)
        self._out = _flattened([ports for ports, _ in snapshot.footprints])
        self._in = _flattened([sources for _, sources in snapshot.footprints])

        sizes, ports = self._out
        self.hop_count: Ints = sizes[self._codes]  # by slot, as is `first_hop`
        self.first_hop: Ints = np.cumsum(self.hop_count) - self.hop_count
        self.hop_slot: Ints = np.repeat(np.arange(len(self._codes)), self.hop_count)
        shift = (np.cumsum(sizes) - sizes)[self._codes] - self.first_hop
        self.hop_port: Ints = ports[np.arange(len(self.hop_slot)) + shift[self.hop_slot]]
        self.incidence = Incidence(self.hop_slot, self.hop_port, snapshot.columns.user, self._port_count)

    def of(self, slots: Ints) -> tuple[Ints, Ints]:
        """For each hop of these demands: the demand's position in `slots`, and the port's index."""
        counts = self.hop_count[slots]
        positions = np.repeat(np.arange(len(slots)), counts)
        starts_in_result = np.cumsum(counts) - counts
        shift = self.first_hop[slots] - starts_in_result
        return positions, self.hop_port[np.arange(len(positions)) + shift[positions]]

    def totals(self, by_slot: NDArray[Any]) -> tuple[Floats, Floats]:
        """By port: the sum over the demands that leave by it, and over those that come in by it."""
        by_footprint = np.bincount(self._codes, by_slot[: len(self._codes)], len(self._out[0]))
        leaving, entering = (
            np.bincount(ports, np.repeat(by_footprint, sizes), self._port_count).astype(float)
            for sizes, ports in (self._out, self._in)
        )
        return leaving, entering


def _flattened(rows: list[tuple[int, ...]]) -> tuple[Ints, Ints]:
    """The length of each row, and all rows end to end."""
    return np.fromiter(map(len, rows), np.int64, len(rows)), np.fromiter(chain.from_iterable(rows), np.int64)
