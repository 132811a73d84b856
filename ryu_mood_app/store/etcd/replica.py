"""This node's copy of what etcd holds, and the duties that follow from it."""

from __future__ import annotations

import secrets
import time

import msgspec

from ryu_mood_app.model.state import Change
from ryu_mood_app.store import encoding
from ryu_mood_app.store.etcd.chunks import ChunksGone
from ryu_mood_app.store.etcd.errors import EtcdError
from ryu_mood_app.store.etcd.gateway import Gateway, Reply, Value
from ryu_mood_app.store.etcd.journal import HEAD, KEEP_OR_FOLLOW, ORIGIN, Journal
from ryu_mood_app.store.etcd.membership import NODES, OWNERS, Membership, Owners
from ryu_mood_app.store.etcd.write_turns import WriteTurns

_FORMAT = "live/format"
_EPOCH = "live/epoch"
_CLAIM_S = 0.5
_NAME_GRACE_S = 2.0


class _Version(msgspec.Struct):
    version: int


class _Format(_Version):
    secret: bytes


class Replica:
    """Methods raise `EtcdError`. All but `claim_epoch` are for one thread."""

    def __init__(self, etcd: Gateway, journal: Journal, name: str) -> None:
        self._etcd = etcd
        self._journal = journal
        self._name = name
        self.live: dict[str, Value] = {}
        self.membership = Membership()
        self.secret = b""
        self.epoch = 0
        self.revision = 0  # etcd's, when `live` was read
        self._version = encoding.VERSION
        self.turns = WriteTurns(etcd, name)

    def create(self) -> None:
        """Lay out a new cluster, unless there is one."""
        etcd = self._etcd
        etcd.txn(
            etcd.put(_FORMAT, msgspec.json.encode(_Format(encoding.VERSION, secrets.token_bytes(32)))),
            etcd.put(HEAD, ORIGIN.encode()),
            etcd.put(OWNERS, msgspec.json.encode(Owners())),
            etcd.put(_EPOCH, b"%020d" % 0),
            when=[etcd.unchanged(_FORMAT, None), etcd.unchanged(HEAD, None)],
        )

    def refresh(self, reply: Reply | None = None) -> None:
        """Catch up with etcd, from the reply to a commit if there is one."""
        try:
            try:
                self._follow(reply or self._etcd.txn(*self._journal.reads()))
            except ChunksGone:
                self._follow(self._etcd.txn(*self._journal.reads()))
        except (ValueError, KeyError, ChunksGone, msgspec.DecodeError) as error:
            cause = f"{error} is missing" if isinstance(error, (KeyError, ChunksGone)) else error
            raise EtcdError(
                f"the data in etcd is damaged ({cause}) and was left as it is; "
                "restore etcd, or import a backup under another etcd_prefix"
            ) from None

    def commit(self, changes: list[Change], data: bytes) -> tuple[bool, Reply]:
        """As `Journal.append`. Raising the format in the same transaction stops older nodes before it."""
        also = self.turns.end_turn()
        if (needed := encoding.version_needed(changes)) > self._version:
            also.append(self._etcd.put(_FORMAT, msgspec.json.encode(_Format(needed, self.secret))))
        return self._journal.append(changes, data, *also)

    def check_space(self) -> None:
        """A full etcd serves reads, but refuses a transaction with a put even in the branch not taken."""
        self._etcd.txn(otherwise=[self._etcd.put("probe", b"")])

    def _follow(self, reply: Reply) -> None:
        live, page = reply.ranges
        self._check_format(live)
        # Content first: a node must not learn that it owns a switch while its state is behind.
        self._journal.catch_up(live, page)
        self.membership = Membership.read(live)
        self.epoch = max(self.epoch, int(live[_EPOCH].data[:20]))
        self.turns.notice(live)
        self.live, self.revision = live, reply.revision

    def _check_format(self, live: dict[str, Value]) -> None:
        if not self.secret or _FORMAT in live:
            data = live[_FORMAT].data
            self._version = version = msgspec.json.decode(data, type=_Version).version
            if not encoding.VERSION <= version <= encoding.NEWEST_VERSION:
                raise EtcdError(
                    f"the data in etcd has format {version}, newer than this release's "
                    f"{encoding.NEWEST_VERSION}, and was left as it is; "
                    "upgrade ryu-mood-app or set another etcd_prefix"
                )
            secret = msgspec.json.decode(data, type=_Format).secret
            self.secret = self.secret or secret
            if secret == self.secret:
                return
        raise EtcdError(f"etcd no longer holds this cluster's data; {KEEP_OR_FOLLOW}")

    def join(self, lease: int, ttl_s: int) -> None:
        """After a crash, the name stays taken until the lease of the process before has run out."""
        deadline = time.monotonic() + ttl_s + _NAME_GRACE_S
        while self.register(lease, []) or self._name_is_taken(lease):
            if time.monotonic() > deadline:
                self.check_name(lease)
            if self._name_is_taken(lease):
                time.sleep(0.1)
            self.refresh()

    def check_name(self, lease: int) -> None:
        if self._name_is_taken(lease):
            raise EtcdError(f"another running controller is named {self._name!r}; set another node_name")

    def _name_is_taken(self, lease: int) -> bool:
        holder = self.membership.members.get(self._name)
        return holder is not None and holder.lease != lease

    def register(self, lease: int, connected: list[int]) -> bool:
        """Show this node and its switches to the others. Returns whether there was anything to write."""
        key = NODES + self._name
        shown = self.membership.members.get(self._name)
        if shown and (shown.lease != lease or shown.connected == connected):
            return False
        self._etcd.put_leased(key, msgspec.json.encode(connected), lease, seen=self.live.get(key))
        return True

    def lead(self) -> bool:
        """Do the leader's duties. Returns whether switches were reassigned."""
        etcd, owners = self._etcd, self.membership.reassigned(time.time())
        if owners != self.membership.owners:
            leader = NODES + self._name
            etcd.txn(
                etcd.put(OWNERS, msgspec.json.encode(owners)),
                when=[etcd.unchanged(OWNERS, self.live[OWNERS]), etcd.unchanged(leader, self.live[leader])],
            )
            return True
        self._journal.snapshot_if_due()
        return False

    def claim_epoch(self, epoch: int) -> bool:
        etcd, number = self._etcd, b"%020d" % epoch
        claim = number + secrets.token_hex(4).encode()
        reply = etcd.txn(
            etcd.put(_EPOCH, claim),
            when=[etcd.holds(_EPOCH, number, "LESS")],
            otherwise=[etcd.get(_EPOCH)],
            within=_CLAIM_S,
        )
        won = reply.succeeded or any(value.data == claim for value in reply.ranges[0].values())
        if won:
            self.epoch = max(self.epoch, epoch)
        return won
