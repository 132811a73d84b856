"""Chooses which of the hosts that demands name, and that have not spoken yet, to ask for next."""

from __future__ import annotations

from collections import OrderedDict
from itertools import islice

SEARCHES_PER_TICK = 10
_SEARCH_AGAIN_S = 1.0


class SearchQueue:
    """Addresses take turns, a few at a time, and a newly named one goes first."""

    def __init__(self) -> None:
        self._sought: frozenset[bytes] = frozenset()
        self._due_at: OrderedDict[bytes, float] = OrderedDict()

    def take_due(self, sought: frozenset[bytes], now: float) -> list[bytes]:
        """The addresses among `sought` to ask for now."""
        if sought is not self._sought:
            self._follow(sought, now)
        first_in_line = islice(self._due_at, SEARCHES_PER_TICK)
        chosen = [address for address in first_in_line if self._due_at[address] <= now]
        for address in chosen:
            self._due_at[address] = now + _SEARCH_AGAIN_S
            self._due_at.move_to_end(address)
        return chosen

    def _follow(self, sought: frozenset[bytes], now: float) -> None:
        for address in self._sought - sought:
            del self._due_at[address]
        for address in sought - self._sought:
            self._due_at[address] = now
            self._due_at.move_to_end(address, last=False)
        self._sought = sought
