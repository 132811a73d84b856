"""What the meters counted in one epoch."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.control.demand_table import resized


@dataclass(frozen=True)
class Measurement:
    """Rates of some demands, each named by its slot and the serial it had there."""

    slots: NDArray[np.int64]
    serial: NDArray[np.int64]
    delivered_bps: NDArray[np.float64]
    offered_bps: NDArray[np.float64]


@dataclass(frozen=True)
class Usage:
    """Rates by slot: NaN where nothing was measured."""

    serial: NDArray[np.int64]
    delivered_bps: NDArray[np.float64]
    offered_bps: NDArray[np.float64]

    @classmethod
    def gather(cls, serial: NDArray[np.int64], measurements: Iterable[Measurement]) -> Usage:
        usage = cls(serial, np.full(len(serial), np.nan), np.full(len(serial), np.nan))
        for part in measurements:
            same = part.slots < len(serial)
            same[same] = serial[part.slots[same]] == part.serial[same]
            usage.delivered_bps[part.slots[same]] = part.delivered_bps[same]
            usage.offered_bps[part.slots[same]] = part.offered_bps[same]
        return usage

    def delivered_to(self, serial: NDArray[np.int64]) -> NDArray[np.int64]:
        """Whole bit/s for the demands that hold the slots in a later plan: 0 where nothing was measured."""
        same = resized(self.serial, len(serial), -1) == serial
        delivered = np.nan_to_num(resized(self.delivered_bps, len(serial), 0))
        return np.where(same, np.rint(delivered), 0).astype(np.int64)
