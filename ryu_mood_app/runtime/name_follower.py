"""The leader's duty of moving what was given by a port's name, when the name turns up at another port."""

from __future__ import annotations

import logging
import time
from typing import Callable

from ryu_mood_app.model.name_moves import Mover
from ryu_mood_app.model.port_names import PortNames
from ryu_mood_app.model.state import Change, State
from ryu_mood_app.network.fabric import Fabric
from ryu_mood_app.store import encoding
from ryu_mood_app.store.base import Store, StoreUnavailable

LOG = logging.getLogger(__name__)

_REST_S = 0.1
_REST_PER_WORK = 20  # so that looking at very many names takes little of the controller's time


class NameFollower:
    """It needs a thread of its own, since a write waits for the disk or for etcd."""

    def __init__(self, store: Store, fabric: Callable[[], Fabric]) -> None:
        self._store = store
        self._fabric = fabric
        self._settled_at: object = None  # what it saw when nothing had to move
        self._obstacles: set[str] = set()  # those that it has logged

    def run(self) -> None:
        while True:
            began = time.monotonic()
            must_move = self._must_move()
            work_s = time.monotonic() - began
            if must_move:
                self._move()
            time.sleep(max(_REST_S, _REST_PER_WORK * work_s))

    def _must_move(self) -> bool:
        state = self._store.state
        has_names = state.capacity_names or state.capacity_in_names or state.ids_by_named_hop or state.uplinks
        if not has_names or not self._store.is_leader() or self._store.trouble():
            return False
        seen = (state.revision, self._fabric(), self._store.connected_switches())
        if seen == self._settled_at:
            return False
        mover = self._mover()
        change = mover.change(state)
        for obstacle in sorted(mover.obstacles - self._obstacles):
            LOG.warning("%s", obstacle)
        self._obstacles = mover.obstacles
        if encoding.is_empty(change):
            self._settled_at = seen
            return False
        return True

    def _move(self) -> None:
        news: set[str] = set()

        def decide(state: State) -> Change:
            nonlocal news
            mover = self._mover()
            news = mover.news
            return mover.change(state)

        try:
            self._store.write(decide)
        except StoreUnavailable:
            return  # the store logs why, and the next look tries again
        for sentence in sorted(news):
            LOG.info("%s", sentence)

    def _mover(self) -> Mover:
        return Mover(PortNames.of(self._fabric().port_names), self._store.connected_switches())
