"""The store of a controller that is alone: it owns every switch and keeps its state in SQLite.

Callers queue their writes. One thread decides all that are waiting, commits them as one row, applies them to
`state`, and only then answers. Expiry and learned values go the other way: they change `state` at once and
reach the disk with the next commit, so they keep working when the disk is full.
"""

from __future__ import annotations

import logging
import socket
import time
from collections import deque
from collections.abc import Collection, Mapping
from typing import Callable, Optional

from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.state import Change, State
from ryu_mood_app.store import encoding, threads
from ryu_mood_app.store.base import Node, RunBlocking, Store, StoreUnavailable
from ryu_mood_app.store.database import Database
from ryu_mood_app.store.folder import FolderLock
from ryu_mood_app.store.group_commit import Group, Write

LOG = logging.getLogger(__name__)

_REST_S = 0.25  # between commits that nobody waits for
_PROBE_BYTES = 16 * 1024  # more than the slack in a page, so the file has to grow


class SqliteStore(Store):
    clustered = False

    def __init__(self, settings: Settings, run_blocking: RunBlocking, lock: FolderLock) -> None:
        super().__init__()
        self._database = Database(settings.state_dir / "mood.db", self.state)
        self.node_name = settings.node_name or socket.gethostname()
        self.secret = self._database.secret
        self._run_blocking = run_blocking
        self._folder_lock = lock
        self._guard = threads.new_condition()
        self._queue: deque[Write] = deque()
        # In `state` already, but not yet on disk.
        self._expired: set[str] = set()
        self._published: dict[str, Optional[bytes]] = {}
        self._trouble: str | None = None
        self._closed = self._failed = False
        self._deciding: list[Write] = []  # taken from the queue, and not yet answered
        self._connected: list[int] = []
        self._report = b""
        self._ended = threads.spawn(self._run)

    def write(self, decide: Callable[[State], Change]) -> None:
        write = Write(decide)
        with self._guard:
            if self._failed:
                raise StoreUnavailable(self._trouble)
            if self._closed:
                raise StoreUnavailable("the controller is shutting down")
            self._queue.append(write)
            self._guard.notify()
        write.wait()

    def sync(self) -> None:
        """There is no other node."""

    def expire(self, now: float, ids: Collection[str]) -> None:
        with self._guard:
            due = self._due(now, ids)
            self._expired.update(due)
            self._apply([Change(delete=due)] if due else [])

    def publish(self, learned: Mapping[str, Optional[bytes]]) -> None:
        with self._guard:
            news = self._news(learned)
            self._published.update(news)
            if news and not self._trouble:
                self._guard.notify()  # switches act on it at once, and a restart must not take it back
            self._apply([Change(learned=news)] if news else [])

    def trouble(self) -> str | None:
        return self._trouble

    def close(self) -> None:
        with self._guard:
            self._closed = True
            self._guard.notify()
        self._ended.wait()
        self._database.close()
        self._folder_lock.release()

    def set_connected(self, dpids: Collection[int]) -> None:
        self._connected = sorted(dpids)

    def generation(self, dpid: int) -> int | None:
        return 0

    def in_doubt(self) -> bool:
        return False

    def is_leader(self) -> bool:
        return True

    def claim_epoch(self, epoch: int) -> bool:
        return True

    def last_epoch(self) -> int:
        return 0

    def share_report(self, report: bytes) -> None:
        self._report = report

    def nodes(self) -> list[Node]:
        return [Node(self.node_name, True, self._connected, self._connected, self._report)]

    def _apply(self, changes: list[Change]) -> None:
        for change in changes:
            self.state.apply(change, self.state.revision + 1, lambda: time.sleep(0))
        if changes:
            self.on_change()

    def _run(self) -> None:
        try:
            self._serve()
        except Exception as error:
            # `state` may now differ from the file, so no further write can be decided on it.
            LOG.exception("the store has failed")
            with self._guard:
                self._trouble = f"the store has failed ({type(error).__name__}); see the log, and restart"
                self._failed = True
                for write in [*self._deciding, *self._queue]:
                    write.answer(StoreUnavailable(self._trouble))

    def _serve(self) -> None:
        while True:
            with self._guard:
                if not (self._queue or self._closed or (self._published and not self._trouble)):
                    self._guard.wait(_REST_S)
                last = self._closed and not self._queue
            self._commit()
            if last:
                self._lower_version()
                return

    def _lower_version(self) -> None:
        """Once nothing uses the newer format, a clean stop leaves a file that older releases open again."""
        version = self._database.version
        if version > encoding.VERSION and version > encoding.version_needed([encoding.snapshot(self.state)]):
            self._compact()

    def _commit(self) -> None:
        with self._guard:
            group = Group(self._queue, self.state)
            self._deciding = group.writes
            unsaved = Change(delete=list(self._expired), learned=self._published)
            self._expired, self._published = set(), {}
        parts = group.encoded if encoding.is_empty(unsaved) else [encoding.encode([unsaved]), *group.encoded]
        if not parts:
            self._answer(group)
            if self._trouble:
                self._attempt(lambda: self._database.probe(_PROBE_BYTES))
            elif self._database.growth.snapshot_due:
                self._compact()
            return
        if not self._attempt(
            lambda: self._database.append(encoding.join(parts), encoding.version_needed(group.changes))
        ):
            with self._guard:
                self._expired.update(unsaved.delete)
                self._published = {**unsaved.learned, **self._published}
            self._answer(group, StoreUnavailable(self._trouble) if group.changes else None)
            return
        with self._guard:
            # What expired or was published during the commit is older than these writes.
            for change in group.changes:
                if self._expired:
                    self._expired.difference_update(demand.id for demand in change.put)
                for key in change.learned:
                    self._published.pop(key, None)
            self._apply(group.changes)
        self._answer(group)
        if self._database.growth.snapshot_overdue:
            self._compact()

    def _answer(self, group: Group, failure: Exception | None = None) -> None:
        self._deciding = []
        group.answer(failure)

    def _compact(self) -> None:
        with self._guard:
            snapshot = encoding.snapshot(self.state)
        self._attempt(lambda: self._database.replace_all(snapshot))

    def _attempt(self, work: Callable[[], None]) -> bool:
        def guarded() -> str | None:
            # Returned, not raised: eventlet prints the traceback of whatever crosses its thread pool.
            try:
                work()
            except Exception as error:  # a thread that died would leave writers waiting for ever
                return f"cannot write to {self._database.path}: {str(error) or type(error).__name__}"
            return None

        trouble = self._run_blocking(guarded)
        if trouble and not self._trouble:
            LOG.error("%s; writes are refused until that is mended", trouble)
        elif self._trouble and not trouble:
            LOG.info("%s takes writes again", self._database.path)
        self._trouble = trouble
        return trouble is None
