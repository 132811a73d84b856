"""This node's etcd lease. While `held()` returns it, the other nodes still count this one as alive."""

from __future__ import annotations

import contextlib
import logging
import time
from typing import Callable

from ryu_mood_app.store import threads
from ryu_mood_app.store.etcd.errors import EtcdError, Faults
from ryu_mood_app.store.etcd.gateway import PATIENCE_S, Gateway

LOG = logging.getLogger(__name__)

_RENEWALS_PER_TTL = 6


class Lease:
    def __init__(self, etcd: Gateway, ttl_s: int, faults: Faults, on_change: Callable[[], None]) -> None:
        self._etcd = etcd
        self._faults = faults
        self._on_change = on_change
        self._stop = threads.new_event()
        self.ttl_s = ttl_s
        self.wanted = True  # while false it is left to run out
        self._grant(PATIENCE_S)
        threads.spawn(self._keep)

    def held(self) -> int | None:
        """The lease's id, or None while it may have run out."""
        return self.id if time.monotonic() < self._until and not self._stop.is_set() else None

    def revoke(self) -> None:
        self._stop.set()
        with contextlib.suppress(EtcdError):  # it then runs out by itself
            self._etcd.call("lease/revoke", {"ID": str(self.id)}, within=0.5)

    def _grant(self, within: float) -> None:
        asked = time.monotonic()
        reply = self._etcd.call("lease/grant", {"TTL": self.ttl_s}, within=within)
        self.id, self.ttl_s = int(reply["ID"]), int(reply["TTL"])  # etcd raises a TTL below its minimum
        self._until = asked + self.ttl_s

    def _renew(self) -> None:
        # Count from the request, not the reply: this process may have been paused between the two.
        asked = time.monotonic()
        within = min(self.ttl_s / 4, 1.0)  # leaves time to try the other members
        reply = self._etcd.call("lease/keepalive", {"ID": str(self.id)}, within=within)
        if ttl_s := max(0, int(reply.get("TTL", 0))):
            self._until = asked + ttl_s
        elif not self._stop.is_set():
            self._until = 0.0
            self._grant(PATIENCE_S)
            LOG.warning("this node was silent for longer than etcd_lease, and joins the cluster anew")

    def _keep(self) -> None:
        told, rest_s = self.held(), 0.0
        while not self._stop.wait(rest_s):
            lapsed, rest_s = self.held() is None, 0.05
            with self._faults.noting("keep its lease, which it needs to program switches"):
                if self.wanted:
                    self._renew()
                    rest_s = self.ttl_s / _RENEWALS_PER_TTL
            if self.held() != told or (lapsed and told):
                told = self.held()
                self._on_change()
