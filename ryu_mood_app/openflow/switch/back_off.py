"""When to send a switch again what it has refused."""

from __future__ import annotations

import math

_SHORTEST_WAIT_S = 0.5
_LONGEST_WAIT_S = 16.0


class BackOff:
    """The wait doubles with each retry, and is short again once nothing is refused."""

    def __init__(self) -> None:
        self.retry_at = math.inf
        self._wait_s = _SHORTEST_WAIT_S

    def take_retry(self, now: float) -> bool:
        """Returns whether a retry is due, which then counts as made."""
        if now < self.retry_at:
            return False
        self.retry_at = math.inf
        return True

    def reset(self) -> None:
        self.retry_at = math.inf
        self._wait_s = _SHORTEST_WAIT_S

    def retry_soon(self, now: float) -> None:
        self.retry_at = min(self.retry_at, now + _SHORTEST_WAIT_S)

    def retry_later(self, now: float) -> None:
        """A retry that is already planned keeps its time."""
        if self.retry_at == math.inf:
            self.retry_at = now + self._wait_s
            self._wait_s = min(2 * self._wait_s, _LONGEST_WAIT_S)
