"""Hands each reading of a switch's meter counters to the records that learn from it."""

from __future__ import annotations

import numpy as np

from ryu_mood_app.control.usage import Measurement
from ryu_mood_app.openflow.meters.counting import SHORTEST_WINDOW
from ryu_mood_app.openflow.meters.meter_rows import Bools, Ints, Stats
from ryu_mood_app.openflow.meters.meter_table import MeterTable


class Counters:
    """Keeps the times of one switch's readings, and says when another is needed."""

    def __init__(self, meters: MeterTable, epoch_s: float, mtu: int = 1500) -> None:
        self.read_at: float | None = None
        self.reading_due = False  # meters were rewritten, and what that did to their counters is not known
        self.missing = False  # the last reading had meters with no byte counters
        self._meters = meters
        self._epoch_s = epoch_s
        self._mtu = mtu
        self._window_s = 0.0

    def read(self, stats: Stats, now: float) -> bool:
        """Returns whether the counters show a rewrite by another, or that a meter or its entry has gone."""
        meters = self._meters
        confirmed = meters.confirmed
        in_kbit = meters.wanted.in_kbit()
        stats = self._by_row(stats)

        elapsed_s = meters.ages.elapsed_s(
            stats,
            rewritten=meters.counting.rewritten,
            by_our_clock_s=self._unread_s(now),
            epoch_s=self._epoch_s,
        )
        reading = meters.counting.read(
            stats, elapsed_s, epoch_s=self._epoch_s, in_kbit=in_kbit, confirmed=confirmed
        )
        meters.pacing.charge(
            reading.passed_kbit, elapsed_s, known=reading.believed & in_kbit, confirmed=confirmed
        )
        meters.offload.watch(stats, reading, in_kbit=in_kbit, confirmed=confirmed, mtu=self._mtu)

        self._window_s += elapsed_s
        self.read_at = now
        self.reading_due = False
        self.missing = reading.lacks_counters
        return reading.tampered

    def written(self, rows: Ints, now: float, *, added: Bools) -> None:
        """The switch has taken these meters. Call this while their old rates are still the confirmed ones."""
        meters = self._meters
        meters.ages.added(rows[added])
        meters.counting.added(rows[added])
        meters.starvation.written(rows, meters.wanted)
        old_rate_kbit = meters.confirmed.listed_rate_kbit[rows]
        meters.counting.written(rows, unread_s=self._unread_s(now), old_rate_kbit=old_rate_kbit)
        if meters.counting.is_in_doubt(rows):
            self.reading_due = True

    def measure(self) -> Measurement | None:
        """The demands' bit/s since the last window closed. A window that is too short stays open."""
        if self._window_s < SHORTEST_WINDOW * self._epoch_s:
            return None
        meters = self._meters
        wanted = meters.wanted
        counting = meters.counting
        meters.starvation.watch(counting.window_bits, self._window_s, wanted, meters.confirmed)
        counting.close_window(self._window_s, self._epoch_s)
        self._window_s = 0.0

        rows = np.flatnonzero(counting.measured & wanted.of_demands())
        wire_per_counted = meters.offload.wire_per_counted(rows)
        return Measurement(
            slots=wanted.slot[rows].astype(np.int64),
            serial=wanted.serial[rows],
            delivered_bps=counting.passed_bps[rows] * wire_per_counted,
            offered_bps=counting.offered_bps[rows] * wire_per_counted,
        )

    def _unread_s(self, now: float) -> float:
        if self.read_at is None:
            return 0.0
        return now - self.read_at

    def _by_row(self, stats: Stats) -> Stats:
        """The statistics in the order of the rows. All fields are 0 for a meter that is not listed."""
        rows, ours = self._meters.locate(stats["id"])
        opaque = np.dtype((np.void, stats.itemsize))  # which numpy moves far faster than records
        ordered = np.zeros(len(self._meters.wanted), opaque)
        ordered[rows] = stats.view(opaque)[ours]
        return ordered.view(stats.dtype)
