"""Decides when the entries of watched demands on one switch give samples.

An entry is open until it gives one. It is then closed, for twice as long each time that it shows nothing
new. So an idle demand costs nothing and is seen at its first packet, and a busy one costs a few packet-ins
now and then.
"""

from __future__ import annotations

import heapq
from typing import NamedTuple

from ryu_mood_app.openflow.entries.placement import Tap

LONGEST_PAUSE_S = 16.0
_NONE: frozenset[Tap] = frozenset()


class Sampled(NamedTuple):
    """Which entry a sample came from."""

    slot: int
    tap: Tap
    pause_up_to_s: float  # 0 if it showed something new


class Taps:
    def __init__(self, epoch_s: float) -> None:
        self._least_pause_s = epoch_s / 2  # they open at a push, which comes with each epoch
        self._written: dict[int, frozenset[Tap]] = {}  # by slot: closed in the flow table
        self._wanted: dict[int, frozenset[Tap]] = {}  # by slot: to be closed, where that differs
        self._pauses: dict[int, dict[Tap, float]] = {}
        self._openings: list[tuple[float, int, Tap]] = []

    @property
    def changed(self) -> bool:
        return bool(self._wanted)

    def closed(self, slot: int) -> frozenset[Tap]:
        return self._written.get(slot, _NONE)

    def close(self, sampled: Sampled, now: float) -> None:
        slot, tap, longest_s = sampled
        closed = self._wanted.get(slot, self.closed(slot))
        if tap not in closed:
            pauses = self._pauses.setdefault(slot, {})
            pauses[tap] = max(min(2 * pauses.get(tap, 0), longest_s), self._least_pause_s)
            heapq.heappush(self._openings, (now + pauses[tap], slot, tap))
            self._wanted[slot] = closed | {tap}

    def take_changes(self, now: float) -> dict[int, frozenset[Tap]]:
        """By slot, what should be closed now. Pass each to `write` once its old entries are dropped."""
        wanted, self._wanted = self._wanted, {}
        while self._openings and self._openings[0][0] <= now:
            _, slot, tap = heapq.heappop(self._openings)
            wanted[slot] = wanted.get(slot, self.closed(slot)) - {tap}
        return wanted

    def write(self, slot: int, closed: frozenset[Tap]) -> None:
        if closed:
            self._written[slot] = closed
        else:
            self._written.pop(slot, None)

    def forget(self, slot: int) -> None:
        """The slot has another demand or match, whose first packet must not be missed."""
        for by_slot in (self._written, self._wanted, self._pauses):
            by_slot.pop(slot, None)
