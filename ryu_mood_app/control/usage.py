"""What the meters counted in one epoch."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.control.demand_table import Columns, resized


@dataclass(frozen=True)
class Measurement:
    """Rates of some demands, each named by its slot and the serial it had there."""

    slots: NDArray[np.int64]
    serial: NDArray[np.int64]
    delivered_bps: NDArray[np.float64]
    offered_bps: NDArray[np.float64]
    dpid: int | None = None  # of the switch that counted them; None for sums over another node's switches


@dataclass(frozen=True)
class Usage:
    """Rates by slot: NaN where nothing was measured."""

    serial: NDArray[np.int64]
    delivered_bps: NDArray[np.float64]
    offered_bps: NDArray[np.float64]
    # By slot and dpid, of demands that enter at several switches: delivered and offered.
    parts: dict[int, dict[int, tuple[float, float]]] = field(default_factory=dict)

    @classmethod
    def gather(
        cls, serial: NDArray[np.int64], measurements: Iterable[Measurement], columns: Columns | None = None
    ) -> Usage:
        """With `columns`, a demand's meters count only on the switches where it enters, and add up."""
        usage = cls(serial, np.full(len(serial), np.nan), np.full(len(serial), np.nan))
        for part in measurements:
            same = (part.slots < len(serial)) & ~np.isnan(part.offered_bps)
            slots = part.slots[same]
            same[same] = serial[slots] == part.serial[same]
            if columns is not None and part.dpid is not None:
                slots = part.slots[same]
                same[same] = columns.split[slots] | (columns.ingress[slots] == np.uint64(part.dpid))
            slots, delivered, offered = part.slots[same], part.delivered_bps[same], part.offered_bps[same]
            if columns is not None and part.dpid is not None and (split := columns.split[slots]).any():
                pairs = zip(delivered[split].tolist(), offered[split].tolist())
                for slot, pair in zip(slots[split].tolist(), pairs):
                    usage.parts.setdefault(slot, {})[part.dpid] = pair
            usage.delivered_bps[slots], usage.offered_bps[slots] = delivered, offered
        for slot, by_switch in usage.parts.items():
            whole = columns is not None and by_switch.keys() >= set(columns.routes[slot].ingress)
            sums = map(sum, zip(*by_switch.values())) if whole else (np.nan, np.nan)
            usage.delivered_bps[slot], usage.offered_bps[slot] = sums
        return usage

    def delivered_to(self, serial: NDArray[np.int64]) -> NDArray[np.int64]:
        """Whole bit/s for the demands that hold the slots in a later plan: 0 where nothing was measured."""
        same = resized(self.serial, len(serial), -1) == serial
        delivered = np.nan_to_num(resized(self.delivered_bps, len(serial), 0))
        return np.where(same, np.rint(delivered), 0).astype(np.int64)
