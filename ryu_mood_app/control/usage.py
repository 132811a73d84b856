"""What the meters counted in one epoch."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.control.demand_columns import Columns, resized
from ryu_mood_app.control.switch_report import SwitchReport

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]


class Rates(NamedTuple):
    """What one meter passed, and what it was offered: the sum of what it passed and dropped."""

    delivered_bps: float
    offered_bps: float


@dataclass(frozen=True)
class Measurement:
    """Rates of some demands, each named by its slot and the serial it had there."""

    slots: Ints
    serial: Ints
    delivered_bps: Floats
    offered_bps: Floats
    dpid: int | None = None  # of the switch that counted them; None for sums over another node's switches

    def only(self, chosen: NDArray[np.bool_]) -> Measurement:
        if chosen.all():
            return self
        return Measurement(
            self.slots[chosen],
            self.serial[chosen],
            self.delivered_bps[chosen],
            self.offered_bps[chosen],
            self.dpid,
        )


@dataclass(frozen=True)
class Usage:
    """Rates by slot: NaN where nothing was measured."""

    serial: Ints
    delivered_bps: Floats
    offered_bps: Floats
    # By slot and dpid, of demands that enter at several switches.
    parts: dict[int, dict[int, Rates]] = field(default_factory=dict)
    # By dpid. They have what the ports and the flow entries counted.
    reports: Mapping[int, SwitchReport] = field(default_factory=dict)

    @classmethod
    def gather(
        cls, serial: Ints, measurements: Iterable[Measurement], columns: Columns | None = None
    ) -> Usage:
        """With `columns`, a demand's meters count only on the switches where it enters, and add up."""
        usage = cls(serial, np.full(len(serial), np.nan), np.full(len(serial), np.nan))
        for measurement in measurements:
            current = _of_current_demands(measurement, serial)
            if columns is not None and current.dpid is not None:
                enters_here = columns.ingress[current.slots] == np.uint64(current.dpid)
                is_split = columns.split[current.slots]
                usage._keep_parts(current.dpid, current.only(is_split))
                current = current.only(enters_here & ~is_split)
            usage.delivered_bps[current.slots] = current.delivered_bps
            usage.offered_bps[current.slots] = current.offered_bps
        if columns is not None:
            usage._add_up_parts(columns)
        return usage

    def delivered_to(self, serial: Ints) -> Ints:
        """Whole bit/s for the demands that hold the slots in a later plan: 0 where nothing was measured."""
        is_same = resized(self.serial, len(serial), -1) == serial
        delivered = np.nan_to_num(resized(self.delivered_bps, len(serial), 0))
        return np.where(is_same, np.rint(delivered), 0).astype(np.int64)

    def _keep_parts(self, dpid: int, split: Measurement) -> None:
        rows = zip(split.slots.tolist(), split.delivered_bps.tolist(), split.offered_bps.tolist())
        for slot, delivered_bps, offered_bps in rows:
            self.parts.setdefault(slot, {})[dpid] = Rates(delivered_bps, offered_bps)

    def _add_up_parts(self, columns: Columns) -> None:
        """A sum that lacks one of the demand's switches would be too low, so it is unknown."""
        for slot, by_switch in self.parts.items():
            if by_switch.keys() >= set(columns.routes[slot].ingress):
                self.delivered_bps[slot] = sum(rates.delivered_bps for rates in by_switch.values())
                self.offered_bps[slot] = sum(rates.offered_bps for rates in by_switch.values())
            else:
                self.delivered_bps[slot] = self.offered_bps[slot] = np.nan


def _of_current_demands(measurement: Measurement, serial: Ints) -> Measurement:
    """Without what could not be measured, and without demands that have lost their slot since."""
    measured = measurement.only((measurement.slots < len(serial)) & ~np.isnan(measurement.offered_bps))
    return measured.only(measured.serial == serial[measured.slots])
