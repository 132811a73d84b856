"""Times the span between two readings by the switch's own clock, since a reply may wait to be read."""

from __future__ import annotations

import numpy as np

from ryu_mood_app.openflow.meters.meter_rows import Bools, Ints, Rows, Stats, column


class MeterAges(Rows):
    def __init__(self) -> None:
        self._age_s = column(np.float64)  # as the switch last gave it; 0 if it has not
        self._restart_on_rewrite = False  # on such a switch, ages do not tell the time between readings

    def added(self, rows: Ints) -> None:
        self._age_s[rows] = 0

    def elapsed_s(self, stats: Stats, *, rewritten: Bools, by_our_clock_s: float, epoch_s: float) -> float:
        """Take in a reading. Returns the time since the last, by our own clock if the switch's is no good."""
        # A switch gives all ones for an age that it does not keep.
        has_age = stats["nanoseconds"] < 10**9
        age_s = np.where(has_age, stats["seconds"] + stats["nanoseconds"] / 1e9, 0)
        aged_s = age_s - self._age_s
        known_twice = (self._age_s > 0) & (age_s > 0)
        self._age_s[:] = age_s

        listed = stats["length"] > 0
        if (rewritten & listed & (aged_s < 0)).any():
            self._restart_on_rewrite = True
        whole_seconds_only = not stats["nanoseconds"].any()
        if self._restart_on_rewrite or whole_seconds_only or not known_twice.any():
            return by_our_clock_s

        by_its_clock_s = float(np.median(aged_s[known_twice]))
        if by_its_clock_s > 0 and abs(by_its_clock_s - by_our_clock_s) < epoch_s / 2:
            return by_its_clock_s
        return by_our_clock_s
