"""Lets nodes that write at the same time alternate. This is for fairness and speed; safety is the journal's.

A node that has lost a race gives way after each of its commits, until another node has committed too. So
nodes alternate, each with all its waiting writes. It stops giving way once no other node uses the chance.

A large commit is slow to send and would lose every race. After a loss, its node puts a key under
`live/turn/`, and the others wait until that key has gone.
"""

from __future__ import annotations

import time
from typing import Callable

from ryu_mood_app.store.etcd.gateway import Gateway, Value
from ryu_mood_app.store.etcd.member import Json
from ryu_mood_app.store.etcd.membership import below

_TURNS = "live/turn/"
_TURN_WAIT_S = 1.0  # a node that was killed on its turn holds up the others no longer than this
_LOSSES_BEFORE_TURN = 4
_LARGE_BYTES = 64 * 1024
_GIVE_WAY_S = 0.02


class WriteTurns:
    def __init__(self, etcd: Gateway, name: str) -> None:
        self._etcd = etcd
        self._name = name
        self._queue: list[str] = []  # the nodes that have asked, oldest first
        self._losses = 0
        self._contested = False
        self._waiting_since: float | None = None

    def notice(self, live: dict[str, Value]) -> None:
        self._queue = list(below(live, _TURNS))

    def must_wait(self) -> bool:
        """Whether another node is to write first."""
        if not self._queue or self._queue[0] == self._name:
            return False
        self._waiting_since = self._waiting_since or time.monotonic()
        return time.monotonic() - self._waiting_since < _TURN_WAIT_S

    def won(self, wait_for_other: Callable[[float], bool]) -> None:
        """`wait_for_other(timeout)` returns whether another node has changed etcd in that time."""
        self._losses = 0
        self._contested = self._contested and wait_for_other(_GIVE_WAY_S)

    def lost(self, lease: int, size: int) -> bool:
        """A commit of `size` bytes lost its race. Returns whether this node has now asked for a turn."""
        self._losses, self._contested = self._losses + 1, True
        if self._name in self._queue or (self._losses < _LOSSES_BEFORE_TURN and size < _LARGE_BYTES):
            return False
        self._etcd.put_leased(_TURNS + self._name, b"", lease, seen=None)
        return True

    def end_turn(self) -> list[Json]:
        """The request that gives up this node's turn, if it has one."""
        self._waiting_since = None
        return [self._etcd.delete(_TURNS + self._name)] if self._name in self._queue else []
