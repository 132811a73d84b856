"""Turns a switch's meter counters, which every rewrite sets to zero, into rates."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Rows = NDArray[Any]

# A pair is (passed, offered), in bits. A meter's book keeps these columns for each meter.
COLUMNS = [
    ("counting", "?"),  # `count` is a baseline
    ("count", "f8", 2),
    ("count_before_rewrite", "f8", 2),
    ("age_s", "f8"),  # as the switch last gave it; 0 if it never has
    ("recent_bps", "f8", 2),
    ("unread", "f8", 2),
    ("window", "f8", 2),
    ("rewritten", "?"),  # in this window
]
_SHORTEST_WINDOW = 0.2  # of an epoch


class Counters:
    """The methods change the `rows` they are given in place."""

    def __init__(self, epoch_s: float) -> None:
        self._epoch_s = epoch_s
        self.read_at: float | None = None
        self._window_s = 0.0

    def read(self, rows: Rows, stats: Rows, now: float) -> tuple[NDArray[np.float64], float]:
        """Take in one reading. Returns the bits that each meter passed since the last, and the seconds."""
        age = stats["seconds"] + stats["nanoseconds"] / 1e9
        # The switch's own clock is the better one, since a reply may wait before it is read.
        steps = (age - rows["age_s"])[rows["age_s"] > 0]
        elapsed = 0.0 if self.read_at is None else now - self.read_at
        if len(steps) and abs(np.median(steps) - elapsed) < self._epoch_s / 2:
            elapsed = max(float(np.median(steps)), 0.0)

        offered = 8.0 * stats["bytes"]
        count = np.column_stack([offered - 8.0 * stats["dropped_bytes"], offered])
        most = 1100.0 * (rows["rate"] * (elapsed + self._epoch_s) + rows["burst"])
        # Not every switch zeroes the counters on a rewrite. More than could have passed gives it away.
        kept = (count[:, 0] - rows["count"][:, 0] > most) & (offered >= rows["count_before_rewrite"][:, 1])
        baseline = np.where(
            kept[:, None], np.maximum(rows["count"], rows["count_before_rewrite"]), rows["count"]
        )
        baseline[offered < baseline[:, 1]] = 0  # rewritten by someone else
        bits = np.maximum(count - baseline, 0) * rows["counting"][:, None] + rows["unread"]

        rows["window"] += bits
        if elapsed >= _SHORTEST_WINDOW * self._epoch_s:
            rows["recent_bps"] = bits / elapsed
        rows["count"], rows["count_before_rewrite"], rows["age_s"], rows["counting"] = count, 0, age, True
        rows["unread"] = 0
        self._window_s += elapsed
        self.read_at = now
        return bits[:, 0], elapsed

    def rewritten(self, rows: Rows, now: float) -> None:
        """These meters start from zero. What they counted since the last reading can only be estimated."""
        rows["unread"] = rows["recent_bps"] * (0.0 if self.read_at is None else now - self.read_at)
        rows["count_before_rewrite"] = rows["count"]
        rows["count"], rows["counting"], rows["rewritten"] = 0, True, True

    def close_window(self, rows: Rows) -> NDArray[np.float64] | None:
        """Pairs of rates since the last window closed. A window that is too short stays open."""
        if self._window_s < _SHORTEST_WINDOW * self._epoch_s:
            return None
        # A fresh bucket, spent within the short first window after a connect, is no rate worth reporting.
        short = rows["rewritten"] & (self._window_s < 0.8 * self._epoch_s)
        rates: NDArray[np.float64] = rows["window"] / np.where(short, self._epoch_s, self._window_s)[:, None]
        rows["window"], rows["rewritten"], self._window_s = 0, False, 0.0
        return rates
