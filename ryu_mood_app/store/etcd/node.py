"""One node of a cluster.

One thread reads etcd and commits, so `state` has one writer. The watch only wakes that thread, which also
looks by itself twice a second. The lease and the reports have threads of their own.
"""

from __future__ import annotations

import logging
import os
import socket
import time
from collections import deque
from collections.abc import Collection, Mapping
from typing import Callable, Optional

from ryu_mood_app.model.settings import Settings, StartupError
from ryu_mood_app.model.state import Change, State
from ryu_mood_app.store import encoding, threads
from ryu_mood_app.store.base import Node, Offload, Store, StoreUnavailable
from ryu_mood_app.store.etcd.chunks import ChunkStore
from ryu_mood_app.store.etcd.gateway import EtcdError, Gateway
from ryu_mood_app.store.etcd.journal import Journal
from ryu_mood_app.store.etcd.lease import Lease
from ryu_mood_app.store.etcd.replica import Replica
from ryu_mood_app.store.etcd.reports import Reports
from ryu_mood_app.store.folder import FolderLock
from ryu_mood_app.store.group_commit import Group, Write

LOG = logging.getLogger(__name__)

_LOOK_S = 0.5
_SYNC_S = 1.0
_CLOSE_S = 0.5  # for a last commit
_CONTEST_S = 10.0
_NAME_GRACE_S = 2.0


class EtcdStore(Store):
    clustered = True

    def __init__(self, settings: Settings, offload: Offload, lock: FolderLock) -> None:
        super().__init__()
        self.node_name = settings.node_name or f"{socket.gethostname()}-{os.getpid()}"
        if "/" in self.node_name:
            raise StartupError(f"node_name {self.node_name!r} has a slash; choose a name without one")
        self._folder_lock = lock
        self._guard = threads.new_condition()
        self._queue: deque[Write] = deque()
        self._expiring: dict[str, float] = {}
        self._publishing: dict[str, Optional[bytes]] = {}
        self._connected: list[int] = []
        self._looks_asked = self._looks_done = 0
        self._next_look = 0.0
        self._trouble: str | None = None
        self._closed = False

        self._etcd = Gateway(settings)
        chunks = ChunkStore(self._etcd, offload)
        self._journal = Journal(self._etcd, chunks, self.state, self._apply)
        self._replica = Replica(self._etcd, self._journal, self.node_name, settings.etcd_history)
        try:
            self._join(settings.etcd_lease)
        except EtcdError as error:
            self._etcd.close()
            raise StartupError(str(error)) from None
        self.secret = self._replica.secret
        self._reports = Reports(self._etcd, chunks, self._lease, self.node_name)
        self._ended = threads.spawn(self._run)
        threads.spawn(self._watch)

    def write(self, decide: Callable[[State], Change]) -> None:
        write = Write(decide)
        with self._guard:
            if trouble := "the controller is shutting down" if self._closed else self._trouble:
                raise StoreUnavailable(trouble)
            self._queue.append(write)
            self._guard.notify_all()
        write.wait()

    def sync(self) -> None:
        with self._guard:
            ticket = self._ask_look()
            self._guard.wait_for(
                lambda: self._looks_done >= ticket or self._closed or not self._lease.held() or self._trouble,
                _SYNC_S,
            )

    def expire(self, now: float, ids: Collection[str]) -> None:
        with self._guard:
            if due := self._due(now, ids):
                self._expiring.update(dict.fromkeys(due, now))
                self._guard.notify_all()

    def publish(self, learned: Mapping[str, Optional[bytes]]) -> None:
        with self._guard:
            self._publishing.update(learned)
            self._guard.notify_all()

    def trouble(self) -> str | None:
        return self._trouble

    def close(self) -> None:
        with self._guard:
            if self._closed:
                return
            self._closed = True
            self._guard.notify_all()
        self._ended.wait(0 if self._trouble else _CLOSE_S)
        self._reports.close()
        self._lease.revoke()
        self._etcd.close()
        self._folder_lock.release()

    def set_connected(self, dpids: Collection[int]) -> None:
        if sorted(dpids) != self._connected:
            self._connected = sorted(dpids)
            self._ask_look()

    def generation(self, dpid: int) -> int | None:
        owner = self._replica.membership.owners.switches.get(dpid)
        return owner.generation if owner and owner.lease == self._lease.held() else None

    def in_doubt(self) -> bool:
        return self._lease.held() is None

    def is_leader(self) -> bool:
        leader = self._replica.membership.leader()
        return leader is not None and leader.lease == self._lease.held()

    def claim_epoch(self, epoch: int) -> bool:
        if epoch <= self._replica.epoch or self._trouble or not self._lease.held():
            return False
        try:
            return self._replica.claim_epoch(epoch)
        except EtcdError:
            return False

    def last_epoch(self) -> int:
        return self._replica.epoch

    def share_report(self, report: bytes) -> None:
        self._reports.share(report)

    def nodes(self) -> list[Node]:
        membership = self._replica.membership
        nodes = {
            name: Node(
                name, m is membership.leader(), m.connected, membership.owned_by(m), self._reports.of(m.lease)
            )
            for name, m in membership.members.items()
        }
        own = nodes.setdefault(self.node_name, Node(self.node_name, False, [], [], b""))
        own.connected, own.report = self._connected, self._reports.own
        return [nodes[name] for name in sorted(nodes)]

    def _join(self, ttl_s: int) -> None:
        replica = self._replica
        replica.create()
        replica.refresh()
        self._lease = Lease(self._etcd, ttl_s, self._lease_changed)
        try:
            # After a crash, the name stays taken until the lease of the process before has run out.
            deadline = time.monotonic() + self._lease.ttl_s + _NAME_GRACE_S
            while replica.register(self._lease.id, []) or replica.name_is_taken(self._lease.id):
                if replica.name_is_taken(self._lease.id):
                    if time.monotonic() > deadline:
                        raise self._name_taken()
                    time.sleep(0.1)
                replica.refresh()
        except EtcdError:
            self._lease.revoke()
            raise

    def _name_taken(self) -> EtcdError:
        return EtcdError(f"another running controller is named {self.node_name!r}; set another node_name")

    def _lease_changed(self) -> None:
        self._ask_look()
        self.on_change()

    def _ask_look(self) -> int:
        with self._guard:
            self._looks_asked += 1
            self._guard.notify_all()
            return self._looks_asked

    def _apply(self, changes: list[Change], revision: int) -> None:
        with self._guard:
            for change in changes:
                self.state.apply(change, revision)
        self.on_change()

    def _watch(self) -> None:
        while not self._closed:
            for _ in self._etcd.watch("live/"):
                self._ask_look()
            time.sleep(0.1)

    def _run(self) -> None:
        waiting = False  # for another node's turn to end
        while True:
            with self._guard:
                while not (self._look_due() or self._closed or (self._has_work() and not waiting)):
                    self._guard.wait(self._next_look - time.monotonic())
                last = self._closed
            try:
                waiting = self._step()
            except EtcdError as error:
                self._fail(str(error))
            except Exception as error:  # a thread that died would leave writers waiting for ever
                LOG.exception("the etcd store failed")
                self._fail(f"the etcd store failed: {error!r}")
            if last:
                self._fail("the controller is shutting down")
                return

    def _look_due(self) -> bool:
        return self._looks_asked > self._looks_done or time.monotonic() >= self._next_look

    def _has_work(self) -> bool:
        return bool(self._queue or self._expiring or self._publishing)

    def _step(self) -> bool:
        if self._look_due() or self._trouble:
            self._look()
        if self._trouble:
            self._etcd.txn(self._etcd.put("probe", b""))  # reads go on when etcd is out of space
            self._trouble = None
            LOG.info("etcd takes writes again")
            self.on_change()
        if self._has_work():
            if not self._closed and self._replica.must_wait(self._lease.id):
                return True
            self._commit()
        elif ending := self._replica.end_turn():
            self._etcd.txn(*ending)
        return False

    def _look(self) -> None:
        replica, ticket, before = self._replica, self._looks_asked, self._replica.membership
        try:
            replica.refresh()
        except Exception:
            self._lease.wanted = False  # a node that cannot follow must leave its switches to one that can
            raise
        self._lease.wanted = True
        self._next_look = time.monotonic() + _LOOK_S
        with self._guard:
            self._looks_done = ticket
            self._guard.notify_all()
        self._reports.notice(replica.live)
        if replica.membership != before:
            self.on_change()
        if self._closed or not (lease := self._lease.held()):
            return
        if replica.name_is_taken(lease):
            raise self._name_taken()
        if replica.register(lease, self._connected) or (self.is_leader() and replica.lead()):
            self._ask_look()

    def _commit(self) -> None:
        with self._guard:
            expiring, publishing = self._expiring.copy(), self._publishing.copy()
            due = [id_ for id_, now in expiring.items() if self._due(now, [id_])]
            chores = Write(lambda _: Change(delete=due, learned=self._news(publishing)))
            self._queue.appendleft(chores)
            group = Group(self._queue, self.state)
        try:
            if group.changes:
                stored = self._journal.append(
                    group.changes, encoding.join(group.encoded), *self._replica.end_turn()
                )
            else:  # a refusal, too, must rest on the latest state
                stored = group.writes == [chores] or self._journal.is_current()
        except Exception as error:
            group.answer(StoreUnavailable(f"{error}; the write may or may not have been stored"))
            raise
        if stored:
            with self._guard:
                self._expiring = dict(self._expiring.items() - expiring.items())
                self._publishing = dict(self._publishing.items() - publishing.items())
            group.answer()
            return
        with self._guard:
            for write in reversed(group.writes[1:]):
                if time.monotonic() - write.asked_at < _CONTEST_S:
                    self._queue.appendleft(write)
                else:
                    write.answer(StoreUnavailable("other nodes kept writing first; try again"))
        self._replica.ask_turn(self._lease.id)
        self._ask_look()

    def _fail(self, trouble: str) -> None:
        with self._guard:
            news, self._trouble = not self._trouble, trouble
            while self._queue:
                self._queue.popleft().answer(StoreUnavailable(trouble))
            self._guard.notify_all()
        if news and not self._closed:
            LOG.error("%s; writes are refused until that is mended", trouble)
            self.on_change()
        if not self._closed:
            time.sleep(0.2)
            self._ask_look()
