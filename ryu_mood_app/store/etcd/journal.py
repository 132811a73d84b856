"""The cluster's state in etcd: a chain of commits, and a snapshot to start from.

Theory of operation. Commit N is the key `journal/N`. It holds its changes, a random id, and the id of its
parent. `live/head` holds the id of the last commit. A node's state is the result of applying the chain, in
order, up to the commit that it remembers as `_at`.

To write, a node decides its changes on its own state, then sends one transaction: "if the head is still my
`_at`, add commit N+1 and move the head to it". So a commit is always decided on all the commits before it,
whichever nodes made them. If the head has moved, the same transaction returns the commits that the node
missed; it applies them, decides again and retries. A request may be sent twice, so a node that finds its own
commit among those has won after all. Changes too large for one request are uploaded first as chunks, which
mean nothing until a commit points at them.

To read, a node fetches `live/` and the commits after its `_at` at one revision, and follows the parent ids
to the head. If they do not lead there, either a snapshot has replaced the commits, and the node reloads from
it, or etcd was restored to an older state. A node never follows that, as it may hold the last copy of
acknowledged writes. As a short cut, a commit that arrives by the watch is applied at once if its parent is
the node's `_at`.

The leader takes a snapshot once the commits since the last one outweigh it.
"""

from __future__ import annotations

import secrets
from collections.abc import Iterator
from typing import Callable

import msgspec

from ryu_mood_app.model.state import Change, State
from ryu_mood_app.store import encoding
from ryu_mood_app.store.etcd.chunks import ChunksGone, ChunkStore, Manifest
from ryu_mood_app.store.etcd.errors import EtcdError
from ryu_mood_app.store.etcd.gateway import Gateway, Reply, Value, after
from ryu_mood_app.store.etcd.member import Json

HEAD = "live/head"
COMMITS = "journal/"
ORIGIN = "origin"
KEEP_OR_FOLLOW = "restart this controller to follow it, after `moodctl state export` to keep what it knows"
_SNAPSHOT = "live/snapshot"
_PAGE = 200
_CHECK_S = 0.25
_INLINE_BYTES = 16 * 1024


class _Link(msgspec.Struct, frozen=True):
    """A place in the chain. Ids are random, so a restored etcd that reuses numbers is still told apart."""

    number: int = 0
    id: str = ORIGIN


class _Entry(msgspec.Struct):
    link: _Link
    parent: str
    changes: Manifest


class _Snapshot(msgspec.Struct, frozen=True):
    link: _Link = _Link()
    revision: int = 0
    state: Manifest = Manifest(0)


def _key(number: int) -> str:
    return f"{COMMITS}{number:016d}"


def _parts(number: int) -> str:
    return f"parts/{number:016d}/"


class Journal:
    """Keeps `state` up to date with etcd, through `apply`. For one thread, apart from `is_current`."""

    def __init__(
        self, etcd: Gateway, chunks: ChunkStore, state: State, apply: Callable[[list[Change], int], None]
    ) -> None:
        self._etcd = etcd
        self._chunks = chunks
        self._state = state
        self._apply = apply
        self._at = _Link()
        self._offered = b""  # the id of this node's latest attempt to commit
        self._joined = self._parted = False
        self._snapshot = _Snapshot()
        self._snapshot_value: Value | None = None
        self._growth = encoding.Growth()

    def reads(self) -> list[Json]:
        """The two ranges that `catch_up` takes."""
        return [self._etcd.get("live/"), self._page_after(self._at)]

    def catch_up(self, live: dict[str, Value], page: dict[str, Value]) -> None:
        """Takes the answers to `reads`, from one revision. Raises `ChunksGone` if overtaken."""
        head = live[HEAD].data.decode()
        self._parted = head != self._at.id and self._has_parted(live[HEAD], page)
        if self._parted:
            raise EtcdError(f"etcd has gone back to an older state; {KEEP_OR_FOLLOW}")
        if (value := live.get(_SNAPSHOT)) != self._snapshot_value:
            self._snapshot = msgspec.json.decode(value.data, type=_Snapshot) if value else _Snapshot()
            self._snapshot_value = value
            self._growth = encoding.Growth(self._snapshot.state.size)
        if self._at.id == ORIGIN and value:
            self._reload(head)
        else:
            try:
                for self._at, changes, revision in self._chain(self._at, head, page):  # noqa: B020
                    self._apply(changes, revision)
            except ChunksGone:
                self._reload(head)
        self._joined = True

    def fast_forward(self, commits: list[Value]) -> bool:
        """Apply commits that the watch has brought. False if a read of etcd is needed after all."""
        for value in commits:
            if value.modified <= self._state.revision:
                continue
            try:
                entry = msgspec.json.decode(value.data, type=_Entry)
                if entry.parent != self._at.id or entry.changes.chunks:
                    return False
                changes = encoding.decode(self._chunks.fetch(entry.changes))
            except (ValueError, msgspec.DecodeError):
                return False  # the read reports the damage
            self._at = entry.link
            self._growth.add(entry.changes.size)
            self._apply(changes, value.modified)
        return True

    def _has_parted(self, head: Value, page: dict[str, Value]) -> bool:
        """Whether etcd's chain, which ends elsewhere, lacks this node's last commit, as after a restore."""
        if head.modified <= self._state.revision:
            return True
        if following := page.get(_key(self._at.number + 1)):
            return msgspec.json.decode(following.data, type=_Entry).parent != self._at.id
        # Either the chain is no longer than ours, or a snapshot has taken the entry that would tell.
        return self._parted or (self._joined and not page)

    def is_current(self) -> bool:
        """Whether `state` surely has every commit but the one that this node is making. For any thread."""
        try:
            (found,) = self._etcd.txn(self._etcd.get(HEAD), within=_CHECK_S).ranges
        except EtcdError:
            return False
        known = (ORIGIN.encode(), self._offered)
        return any(head.modified <= self._state.revision or head.data in known for head in found.values())

    def append(self, changes: list[Change], data: bytes, *also: Json) -> tuple[bool, Reply]:
        """Try to commit `changes`, whose encoding is `data`.

        Returns False if another node wrote first, and in any case the ranges to pass to `catch_up`.
        """
        etcd, link = self._etcd, _Link(self._at.number + 1, secrets.token_hex(8))
        key, self._offered = _key(link.number), link.id.encode()
        manifest = self._chunks.send(data, _parts(link.number), inline_up_to=_INLINE_BYTES)
        entry = msgspec.json.encode(_Entry(link, self._at.id, manifest))
        reply = etcd.txn(
            etcd.put(HEAD, self._offered),
            etcd.put(key, entry),
            *also,
            etcd.get("live/"),
            when=[etcd.holds(HEAD, self._at.id.encode())],
            otherwise=self.reads(),
        )
        if reply.succeeded:
            self._at = link
            self._growth.add(len(data))
            self._apply(changes, reply.revision)
            return True, reply._replace(ranges=[*reply.ranges, {}])
        if (winner := reply.ranges[1].get(key)) is None:
            raise EtcdError("etcd was restored, or other nodes got far ahead, during the write")
        if winner.data != entry and manifest.folder:
            etcd.txn(etcd.delete(manifest.folder))
        return winner.data == entry, reply

    def snapshot_if_due(self) -> None:
        """Drops only what the snapshot before covered, so a node that is a little behind need not reload."""
        if not self._growth.snapshot_due or self._at == self._snapshot.link:
            return
        etcd, covered = self._etcd, self._snapshot.link.number
        data = encoding.encode([encoding.snapshot(self._state)])
        self._growth = encoding.Growth(len(data))
        snapshot = _Snapshot(self._at, self._state.revision, self._chunks.send(data, _parts(self._at.number)))
        etcd.txn(
            etcd.put(_SNAPSHOT, msgspec.json.encode(snapshot)),
            etcd.delete(_key(0), _key(covered + 1)),
            etcd.delete(_parts(0), _parts(covered + 1)),
            when=[etcd.unchanged(_SNAPSHOT, self._snapshot_value)],
        )

    def _page_after(self, link: _Link) -> Json:
        return self._etcd.get(_key(link.number + 1), after(COMMITS), limit=_PAGE)

    def _chain(
        self, link: _Link, head: str, page: dict[str, Value] | None = None
    ) -> Iterator[tuple[_Link, list[Change], int]]:
        """Each commit after `link`, up to `head`."""
        while link.id != head:
            if page is None:
                (page,) = self._etcd.txn(self._page_after(link)).ranges
            if not page:
                raise ChunksGone(_key(link.number + 1))
            for value in page.values():
                entry = msgspec.json.decode(value.data, type=_Entry)
                if entry.parent != link.id:
                    raise ChunksGone(_key(link.number + 1))
                link = entry.link
                self._growth.add(entry.changes.size)
                yield link, encoding.decode(self._chunks.fetch(entry.changes)), value.modified
                if link.id == head:
                    return
            page = None

    def _reload(self, head: str) -> None:
        """Rebuild aside and apply the difference, so that `state` takes one step and keeps what is equal."""
        fresh, at = State(), self._snapshot.link
        if self._snapshot_value:
            for change in encoding.decode(self._chunks.fetch(self._snapshot.state)):
                fresh.apply(change, self._snapshot.revision)
        for link, changes, revision in self._chain(self._snapshot.link, head):
            at = link
            for change in changes:
                fresh.apply(change, revision)
        self._at = at
        self._apply([encoding.difference(self._state, fresh)], fresh.revision)
