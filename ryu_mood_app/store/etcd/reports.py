"""Each node's latest report, passed to the others on a thread of its own so that no write waits for it."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping

import msgspec

from ryu_mood_app.store import threads
from ryu_mood_app.store.etcd.chunks import ChunksGone, ChunkStore, Manifest
from ryu_mood_app.store.etcd.errors import Faults
from ryu_mood_app.store.etcd.gateway import Gateway, Value
from ryu_mood_app.store.etcd.lease import Lease
from ryu_mood_app.store.etcd.membership import below

_REPORTS = "live/report/"
_INLINE_BYTES = 1024  # a small report travels in `live/`, and needs no request of its own


class Reports:
    def __init__(self, etcd: Gateway, chunks: ChunkStore, lease: Lease, name: str, faults: Faults) -> None:
        self._etcd = etcd
        self._faults = faults
        self._chunks = chunks
        self._lease = lease
        self._name = name
        self.own = b""
        self._sent = (0, b"")
        self._count = 0
        self._offered: dict[str, Value] = {}
        self._fetched: dict[int, tuple[Value, bytes]] = {}  # by lease
        self._wake = threads.new_event()
        self._closed = False
        threads.spawn(self._run)

    def share(self, report: bytes) -> None:
        self.own = report
        self._wake.set()

    def notice(self, live: Mapping[str, Value]) -> None:
        """Called after every read of `live/`, so a send or a fetch that failed is tried again then."""
        self._offered = {name: v for name, v in below(live, _REPORTS).items() if name != self._name}
        self._wake.set()

    def of(self, lease: int) -> bytes:
        fetched = self._fetched.get(lease)
        return fetched[1] if fetched else b""

    def close(self) -> None:
        self._closed = True
        self._wake.set()

    def _run(self) -> None:
        while self._wake.wait() and not self._closed:
            self._wake.clear()
            with self._faults.noting("tell the other nodes how its switches fare"):
                self._send()
            offered = self._offered.values()
            self._fetched = {v.lease: self._fetched[v.lease] for v in offered if v.lease in self._fetched}
            with self._faults.noting("read another node's report"):
                for value in offered:
                    with contextlib.suppress(ChunksGone):  # a newer report is on its way
                        self._fetch(value)

    def _send(self) -> None:
        etcd, lease, report = self._etcd, self._lease.held(), self.own
        if lease is None or self._sent == (lease, report) or not (report or self._sent[1]):
            return
        # Reports are numbered, so one range deletes the old ones. The last is kept: a node may be reading it.
        mine = f"reports/{lease:x}/"
        self._count += 1
        folder = f"{mine}{self._count:016d}/"
        manifest = self._chunks.send(report, folder, inline_up_to=_INLINE_BYTES, lease=lease)
        etcd.txn(
            etcd.put(_REPORTS + self._name, msgspec.json.encode(manifest), lease),
            etcd.delete(mine, f"{mine}{self._count - 1:016d}/"),
        )
        self._sent = (lease, report)

    def _fetch(self, value: Value) -> None:
        if value.lease not in self._fetched or self._fetched[value.lease][0] != value:
            manifest = msgspec.json.decode(value.data, type=Manifest)
            self._fetched[value.lease] = (value, self._chunks.fetch(manifest))
