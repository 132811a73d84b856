"""One node of a cluster.

One thread reads etcd and commits, so `state` has one writer. A "look" is one read of `live/` and of the new
commits. The thread looks when the watch or a caller of `sync` asks, and at least twice a second. The reply
to a commit serves as a look too. The lease and the reports have threads of their own.
"""

from __future__ import annotations

import logging
import math
import os
import socket
import time
from collections import deque
from collections.abc import Collection, Mapping
from typing import Callable, Optional

from ryu_mood_app.model.settings import Settings, StartupError
from ryu_mood_app.model.state import Change, State
from ryu_mood_app.store import encoding, threads
from ryu_mood_app.store.base import Node, RunBlocking, Store, StoreUnavailable
from ryu_mood_app.store.etcd.backlog import Backlog
from ryu_mood_app.store.etcd.chunks import ChunkStore
from ryu_mood_app.store.etcd.compaction import Compactor
from ryu_mood_app.store.etcd.errors import EtcdError, Faults
from ryu_mood_app.store.etcd.gateway import Gateway, Reply
from ryu_mood_app.store.etcd.journal import Journal
from ryu_mood_app.store.etcd.lease import Lease
from ryu_mood_app.store.etcd.replica import Replica
from ryu_mood_app.store.etcd.reports import Reports
from ryu_mood_app.store.etcd.watcher import Watcher
from ryu_mood_app.store.folder import FolderLock
from ryu_mood_app.store.group_commit import Group, Write

LOG = logging.getLogger(__name__)

_LOOK_S = 0.5
_SPACE_CHECK_S = 2.0
_SYNC_S = 1.0
_CLOSE_S = 0.5  # for a last commit
_CONTEST_S = 10.0


class EtcdStore(Store):
    clustered = True

    def __init__(self, settings: Settings, run_blocking: RunBlocking, lock: FolderLock) -> None:
        super().__init__()
        self.node_name = settings.node_name or f"{socket.gethostname()}-{os.getpid()}"
        if "/" in self.node_name:
            raise StartupError(f"node_name {self.node_name!r} has a slash; choose a name without one")
        self._folder_lock = lock
        self._guard = threads.new_condition()
        self._queue: deque[Write] = deque()
        self._backlog = Backlog()
        self._connected: list[int] = []
        self._looks_asked = self._looks_done = 0
        self._next_look = self._next_space_check = 0.0
        self._faults = Faults()
        self._logs_epochs = True
        self._trouble: str | None = None
        self._logged_troubles: set[str] = set()  # since etcd last took writes
        self._committing = self._closed = False

        self._etcd = Gateway(settings)
        chunks = ChunkStore(self._etcd, run_blocking)
        self._journal = Journal(self._etcd, chunks, self.state, self._apply)
        self._replica = Replica(self._etcd, self._journal, self.node_name)
        self._compactor = Compactor(self._etcd, settings.etcd_history, self._faults)
        try:
            self._join(settings.etcd_lease)
        except EtcdError as error:
            self._etcd.close()
            raise StartupError(str(error)) from None
        self.secret = self._replica.secret
        self._reports = Reports(self._etcd, chunks, self._lease, self.node_name, self._faults)
        self._watcher = Watcher(self._etcd, self._guard)
        self._ended = threads.spawn(self._run)

    def write(self, decide: Callable[[State], Change]) -> None:
        write = Write(decide)
        with self._guard:
            if trouble := "the controller is shutting down" if self._closed else self._trouble:
                raise StoreUnavailable(trouble)
            self._queue.append(write)
            self._guard.notify_all()
        write.wait()

    def sync(self) -> None:
        # A look would wait for the commit that is under way, which may be another caller's large batch.
        if self._committing and self._journal.is_current():
            return
        with self._guard:
            ticket = self._ask_look()
            self._guard.wait_for(
                lambda: self._looks_done >= ticket or self._closed or not self._lease.held() or self._trouble,
                _SYNC_S,
            )

    def expire(self, now: float, ids: Collection[str]) -> None:
        with self._guard:
            if due := self._due(now, ids):
                self._backlog.expire(due, now)
                self._guard.notify_all()

    def publish(self, learned: Mapping[str, Optional[bytes]]) -> None:
        with self._guard:
            self._backlog.publish(learned, self.state.learned)
            self._guard.notify_all()

    def trouble(self) -> str | None:
        return self._trouble

    def problems(self) -> list[str]:
        return super().problems() or self._faults.current()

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
            won, self._logs_epochs = self._replica.claim_epoch(epoch), True
        except EtcdError as error:
            if self._logs_epochs:
                LOG.warning("the satisfaction log pauses at epoch %d: %s", epoch, error)
            won = self._logs_epochs = False
        return won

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
        self._replica.create()
        self._replica.refresh()
        self._lease = Lease(self._etcd, ttl_s, self._faults, self._lease_changed)
        try:
            self._replica.join(self._lease.id, self._lease.ttl_s)
        except EtcdError:
            self._lease.revoke()
            raise

    def _lease_changed(self) -> None:
        self._ask_look()
        self.on_change()

    def _ask_look(self) -> int:
        with self._guard:
            self._looks_asked += 1
            self._guard.notify_all()
            return self._looks_asked

    def _apply(self, changes: list[Change], revision: int) -> None:
        # Others run during a large change, so the revision must not rise before the last one is in.
        for change in changes:
            reached = revision if change is changes[-1] else self.state.revision
            self.state.apply(change, reached, take_turn=lambda: time.sleep(0))
        self.on_change()

    def _run(self) -> None:
        waiting = False  # for another node's turn to end
        while True:
            with self._guard:
                while not (self._look_due() or self._closed or (self._has_work() and not waiting)):
                    wake_at = self._next_look if waiting else min(self._next_look, self._backlog.due_at())
                    self._guard.wait(wake_at - time.monotonic())
                last = self._closed
            try:
                waiting = self._step()
            except EtcdError as error:
                self._fail(str(error))
            except Exception as error:  # a thread that died would leave writers waiting for ever
                LOG.exception("the etcd store failed")
                self._fail(f"the etcd store failed: {error!r}")
            self._committing = False
            if last:
                self._fail("the controller is shutting down")
                return

    def _look_due(self) -> bool:
        return (
            self._looks_asked > self._looks_done or self._is_behind() or time.monotonic() >= self._next_look
        )

    def _is_behind(self) -> bool:
        commits = self._watcher.commits
        newer_commit = bool(commits) and commits[-1].modified > self.state.revision
        return newer_commit or self._watcher.revision > self._replica.revision

    def _wait_until_behind(self, timeout: float) -> bool:
        with self._guard:
            return self._guard.wait_for(self._is_behind, timeout)

    def _has_work(self) -> bool:
        return bool(self._queue) or self._backlog.due_at() < (math.inf if self._closed else time.monotonic())

    def _step(self) -> bool:
        """Returns whether there is work that must wait for another node's turn."""
        replica, now = self._replica, time.monotonic()
        commits = self._watcher.take_commits()
        if not self._trouble and not self._journal.fast_forward(commits):
            self._next_look = now
        if self._trouble or self._look_due():
            self._look(self._begin_look())
            self._do_duties()
        if self._trouble or now >= self._next_space_check:
            replica.check_space()
            self._next_space_check = now + _SPACE_CHECK_S
        if self._trouble:
            self._trouble = None
            self._logged_troubles.clear()
            LOG.info("etcd takes writes again")
            self.on_change()
        if self._has_work():
            if not self._closed and replica.turns.must_wait():
                return True
            self._committing = True
            self._commit()
            self._do_duties()
        elif ending := replica.turns.end_turn():
            self._etcd.txn(*ending)
        return False

    def _begin_look(self) -> int:
        """Call before the read is sent. Returns the last of the requests for a look that it answers."""
        with self._guard:
            self._watcher.revision = 0
            return self._looks_asked

    def _look(self, ticket: int, reply: Reply | None = None) -> None:
        replica, before = self._replica, self._replica.membership
        try:
            replica.refresh(reply)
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

    def _do_duties(self) -> None:
        """What the last look calls for. It comes after the writers have had their answers."""
        replica = self._replica
        if self._closed or not (lease := self._lease.held()):
            return
        replica.check_name(lease)
        if self.is_leader():
            self._compactor.compact_if_due(replica.revision)
        else:
            self._compactor.step_down()
        if replica.register(lease, self._connected) or (self.is_leader() and replica.lead()):
            self._ask_look()

    def _commit(self) -> None:
        with self._guard:
            batch, revision = self._backlog.peek(), self.state.revision
            due = [id_ for id_, now in batch.expiring.items() if self._due(now, [id_])]
            self._queue.appendleft(Write(lambda _: Change(delete=due, learned=self._news(batch.learned))))
        group = Group(self._queue, self.state)
        ticket, data = self._begin_look(), encoding.join(group.encoded)
        try:
            if group.changes:
                stored, reply = self._replica.commit(group.changes, data)
                self._look(ticket, reply)
            else:  # a refusal, too, must rest on the latest state
                self._look(ticket)
                stored = self.state.revision == revision
        except Exception as error:
            group.answer(StoreUnavailable(f"{error}; the write may or may not have been stored"))
            raise
        with self._guard:
            if stored:
                self._backlog.remove(batch)
                group.answer()
            else:
                self._requeue(group.writes[1:])
        if stored:
            self._replica.turns.won(self._wait_until_behind)
        elif self._replica.turns.lost(self._lease.id, len(data)):
            self._look(self._begin_look())

    def _requeue(self, writes: list[Write]) -> None:
        for write in reversed(writes):
            if time.monotonic() - write.asked_at < _CONTEST_S:
                self._queue.appendleft(write)
            else:
                write.answer(StoreUnavailable("other nodes kept writing first; try again"))

    def _fail(self, trouble: str) -> None:
        with self._guard:
            news, self._trouble = not self._trouble, trouble
            while self._queue:
                self._queue.popleft().answer(StoreUnavailable(trouble))
            self._guard.notify_all()
        if self._closed:
            return
        if trouble not in self._logged_troubles:  # an etcd that was down may come back set up wrongly
            self._logged_troubles.add(trouble)
            LOG.error("%s; writes are refused until that is mended", trouble)
        if news:
            self.on_change()
        time.sleep(0.2)
        self._ask_look()
