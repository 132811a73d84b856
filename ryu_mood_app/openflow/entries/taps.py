"""Decides when the entries of watched demands on one switch give samples.

A tap is open until it gives one. It is then closed, for twice as long each time that it shows nothing
new. So an idle demand costs nothing and is seen at its first packet, and a busy one costs a few packet-ins
now and then.
"""

from __future__ import annotations

import heapq
import math
from typing import NamedTuple

from ryu_mood_app.openflow.entries.placement import Tap

_NONE: frozenset[Tap] = frozenset()


class Sampled(NamedTuple):
    """Which tap a sample came from."""

    slot: int
    tap: Tap
    longest_closed_s: float  # 0 if the sample showed something new


class Taps:
    """Which taps are closed in one switch's flow table, and which should be."""

    def __init__(self, epoch_s: float) -> None:
        self._shortest_closed_s = epoch_s / 2  # they open at a push, which comes with each epoch
        self._written: dict[int, frozenset[Tap]] = {}  # by slot: closed in the flow table
        self._wanted: dict[int, frozenset[Tap]] = {}  # by slot: to be closed, where that differs
        self._last_closed_s: dict[int, dict[Tap, float]] = {}  # by slot: for how long each was last closed
        self._openings: list[tuple[float, int, Tap]] = []  # a heap of time, slot and tap

    @property
    def changed(self) -> bool:
        """Whether some tap waits to be closed in the flow table."""
        return bool(self._wanted)

    def closed(self, slot: int) -> frozenset[Tap]:
        """The demand's taps that are closed in the flow table."""
        return self._written.get(slot, _NONE)

    def close(self, sampled: Sampled, now: float) -> None:
        """Close the tap that gave a sample, and set the time at which it opens again."""
        slot, tap = sampled.slot, sampled.tap
        closed = self._wanted.get(slot, self.closed(slot))
        if tap in closed:
            return
        last_closed_s = self._last_closed_s.setdefault(slot, {})
        doubled_s = min(2 * last_closed_s.get(tap, 0), sampled.longest_closed_s)
        closed_s = max(doubled_s, self._shortest_closed_s)
        last_closed_s[tap] = closed_s
        heapq.heappush(self._openings, (now + closed_s, slot, tap))
        self._wanted[slot] = closed | {tap}

    def take_changes(self, now: float) -> dict[int, frozenset[Tap]]:
        """By slot, what should be closed now. Pass each to `write` once its old entries are dropped."""
        wanted = self._wanted
        self._wanted = {}
        while self._next_opening_at() <= now:
            _, slot, tap = heapq.heappop(self._openings)
            wanted[slot] = wanted.get(slot, self.closed(slot)) - {tap}
        return wanted

    def write(self, slot: int, closed: frozenset[Tap]) -> None:
        """From now on, the demand's entries are built with these taps closed."""
        if closed:
            self._written[slot] = closed
        else:
            self._written.pop(slot, None)

    def forget(self, slot: int) -> None:
        """The slot has another demand or match, whose first packet must not be missed."""
        self._written.pop(slot, None)
        self._wanted.pop(slot, None)
        self._last_closed_s.pop(slot, None)

    def _next_opening_at(self) -> float:
        if not self._openings:
            return math.inf
        opens_at, _slot, _tap = self._openings[0]
        return opens_at
