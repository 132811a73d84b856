"""Expiries and learned values that wait for a commit. No caller waits for them, so they are batched."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Mapping
from typing import Optional

from msgspec import Struct

_COMMIT_GAP_S = 0.05  # each commit wakes every node, so a burst makes at most 20 a second


class Batch(Struct):
    expiring: dict[str, float] = {}  # demand id: when it was found to have run out
    learned: dict[str, Optional[bytes]] = {}


class Backlog:
    """An item stays here until it is stored, so a failed commit is retried with the latest values."""

    def __init__(self) -> None:
        self._waiting = Batch()
        self._stored_at = -math.inf

    def expire(self, ids: Iterable[str], now: float) -> None:
        self._waiting.expiring.update(dict.fromkeys(ids, now))

    def publish(self, learned: Mapping[str, Optional[bytes]], stored: Mapping[str, bytes]) -> None:
        waiting = self._waiting.learned
        waiting.update({k: value for k, value in learned.items() if k in waiting or stored.get(k) != value})

    def due_at(self) -> float:
        """When it needs a commit of its own, on the monotonic clock. Any earlier commit takes it along."""
        return (
            self._stored_at + _COMMIT_GAP_S if self._waiting.expiring or self._waiting.learned else math.inf
        )

    def peek(self) -> Batch:
        return Batch(self._waiting.expiring.copy(), self._waiting.learned.copy())

    def remove(self, batch: Batch) -> None:
        """`batch` is stored. What has changed since `peek` stays."""
        if batch.expiring or batch.learned:
            self._stored_at = time.monotonic()
            self._waiting = Batch(
                dict(self._waiting.expiring.items() - batch.expiring.items()),
                dict(self._waiting.learned.items() - batch.learned.items()),
            )
