"""etcd keeps every old value until it is told to compact, and stops taking writes at its quota."""

from __future__ import annotations

import math
import time

from ryu_mood_app.store.etcd.errors import EtcdError, Faults
from ryu_mood_app.store.etcd.gateway import Gateway

_JOB = "compact etcd's history, so etcd will fill up"
_MEND = (
    "run etcd with --auto-compaction-retention=5m and set etcd_history = 0, or give etcd_user the root role"
)


class Compactor:
    """Every `history_s` seconds, the leader compacts up to the revision that it saw the time before."""

    def __init__(self, etcd: Gateway, history_s: float, faults: Faults) -> None:
        self._etcd = etcd
        self._history_s = history_s
        self._faults = faults
        self.step_down()

    def step_down(self) -> None:
        # Compacting to the first revision drops nothing, and shows a new leader at once whether it may.
        self._revision, self._seen_at = 1, -math.inf
        self._faults.forget(_JOB)

    def compact_if_due(self, revision: int) -> None:
        if not self._history_s or time.monotonic() - self._seen_at < self._history_s:
            return
        old, self._revision, self._seen_at = self._revision, revision, time.monotonic()
        with self._faults.noting(_JOB):
            try:
                self._etcd.call("kv/compaction", {"revision": str(old)})
            except EtcdError as error:
                if "permission denied" in str(error):
                    raise EtcdError(f"{error}; {_MEND}") from None
                if "has been compacted" not in str(error):
                    raise
