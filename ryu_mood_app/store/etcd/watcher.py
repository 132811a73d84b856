"""Hears from etcd's watch that something has changed. Nothing depends on hearing all of it."""

from __future__ import annotations

import contextlib
import threading
import time
from collections import deque

from ryu_mood_app.store import threads
from ryu_mood_app.store.etcd.errors import EtcdError
from ryu_mood_app.store.etcd.gateway import Gateway, Value, after
from ryu_mood_app.store.etcd.journal import COMMITS, HEAD

_MAX_COMMITS = 200  # older ones are dropped, and then read by a look


class Watcher:
    """Its fields change under `guard`, which is then notified."""

    def __init__(self, etcd: Gateway, guard: threading.Condition) -> None:
        self._etcd = etcd
        self._guard = guard
        self.commits: deque[Value] = deque(maxlen=_MAX_COMMITS)  # those that changed nothing else
        self.revision = 0  # of the last change of any other kind
        threads.spawn(self._run)

    def take_commits(self) -> list[Value]:
        with self._guard:
            commits = list(self.commits)
            self.commits.clear()
            return commits

    def _run(self) -> None:
        while not self._etcd.closed:
            with contextlib.suppress(EtcdError):  # the node's looks go on, and report the same cause
                for revision, changed in self._etcd.watch(COMMITS, after("live/")):
                    self._hear(revision, changed)
            time.sleep(0.1)

    def _hear(self, revision: int, changed: dict[str, Value]) -> None:
        commits = [value for key, value in changed.items() if key.startswith(COMMITS) and value.data]
        with self._guard:
            if HEAD in changed and len(changed) == len(commits) + 1 > 1:
                self.commits.extend(commits)
            else:
                self.revision = revision
            self._guard.notify_all()
