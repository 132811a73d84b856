"""Turns a switch's meter counters, which every rewrite sets to zero, into rates."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.control import pacing
from ryu_mood_app.control.usage import Measurement
from ryu_mood_app.openflow.codec import messages
from ryu_mood_app.openflow.switch.meters import NO_SLOT, MeterTable, Rows

_SHORTEST_WINDOW = 0.2  # of an epoch


class Counters:
    def __init__(self, meters: MeterTable, epoch_s: float) -> None:
        self._meters = meters
        self._epoch_s = epoch_s
        self.read_at: float | None = None
        self._window_s = 0.0

    def read(self, stats: Rows, now: float) -> bool:
        """Returns whether the counters show a rewrite by another, or that a meter or its entry has gone."""
        index, ours = self._meters.locate(stats["id"])
        rows, stats = self._meters.take(index), stats if ours.all() else stats[ours]
        restarted = bool((8.0 * stats["bytes"] < rows["count"][:, 1]).any())
        passed_bits, elapsed = self._count(rows, stats, now)
        rows["debt"] = pacing.debt_after(
            rows["debt"],
            passed_kbit=passed_bits / 1000,
            due_kbit=rows["last_share"] * elapsed,
            bucket_kbit=rows["burst"],
        )
        rows["debt"][rows["flags"] == messages.IN_PACKETS] = 0
        orphaned = bool(((rows["entries"] > 0) & (stats["flows"] == 0)).any())
        rows["entries"] = stats["flows"]
        self._meters.put_back(index, rows)
        return restarted or orphaned or len(index) < self._meters.installed()

    def measure(self) -> Measurement | None:
        rates = self._close_window(self._meters.rows)
        if rates is None:
            return None
        rows = self._meters.rows
        rows["measured"], rows["measured_bps"] = rows["counting"], rates
        chosen = rows["measured"] & (rows["slot"] != NO_SLOT)
        return Measurement(rows["slot"][chosen], rows["serial"][chosen], rates[chosen, 0], rates[chosen, 1])

    def _count(self, rows: Rows, stats: Rows, now: float) -> tuple[NDArray[np.float64], float]:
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

    def _close_window(self, rows: Rows) -> NDArray[np.float64] | None:
        """Pairs of rates since the last window closed. A window that is too short stays open."""
        if self._window_s < _SHORTEST_WINDOW * self._epoch_s:
            return None
        # A fresh bucket, spent within the short first window after a connect, is no rate worth reporting.
        short = rows["rewritten"] & (self._window_s < 0.8 * self._epoch_s)
        rates: NDArray[np.float64] = rows["window"] / np.where(short, self._epoch_s, self._window_s)[:, None]
        rows["window"], rows["rewritten"], self._window_s = 0, False, 0.0
        return rates
