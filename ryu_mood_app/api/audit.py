"""audit.jsonl: who changed what in the store, when and from where."""

from __future__ import annotations

import logging
import time
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal, Optional

import msgspec
from msgspec import Struct
from msgspec.structs import asdict, replace

from ryu_mood_app.api.access import Caller
from ryu_mood_app.api.replies import slices
from ryu_mood_app.api.saved_uplinks import saved_subscriber, saved_uplink
from ryu_mood_app.model.parse import saved_fields
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.state import Change
from ryu_mood_app.model.units import format_time
from ryu_mood_app.store.rotated_file import RotatedFile

LOG = logging.getLogger(__name__)

VERSION = 1
MAX_DETAILED = 100  # a larger write is logged by name alone, so that one import does not rotate the log away
_NAMES_PER_LINE = 5000
_MAX_UNWRITTEN_BYTES = 8 * 2**20
_MAX_HEADER_LENGTH = 200

_encoder = msgspec.json.Encoder()


class _Line(Struct, omit_defaults=True, gc=False):
    version: int
    time: str
    node: str
    who: Optional[str]  # the token's name; null with no tokens file
    role: str
    address: str
    request: str
    action: Literal["set", "remove", ""] = ""
    kind: str = ""
    names: Sequence[str] = ()
    value: object = None
    forwarded_for: Optional[str] = None  # a header, so only as true as whoever sent it
    acknowledged: bool = True  # false: the caller got 503, and etcd may or may not have stored it


class AuditLog:
    def __init__(self, settings: Settings, node: str) -> None:
        path = settings.state_dir / "audit.jsonl"
        self._file = RotatedFile(path, settings.log_max_bytes, settings.log_backups)
        self._node = node
        self._unwritten: deque[bytes] = deque()
        self._unwritten_bytes = 0
        self._trouble: str | None = None

    def record(
        self, change: Change, caller: Caller, environ: Mapping[str, Any], *, acknowledged: bool = True
    ) -> None:
        """Never raises, since the change is already stored."""
        origin = _Line(
            version=VERSION,
            time=format_time(time.time()),
            node=self._node,
            who=caller.token,
            role=caller.role,
            address=environ.get("REMOTE_ADDR", ""),
            request=f"{environ['REQUEST_METHOD']} {environ['mood.route']}",
            forwarded_for=environ.get("HTTP_X_FORWARDED_FOR", "")[-_MAX_HEADER_LENGTH:] or None,
            acknowledged=acknowledged,
        )
        for lines in _lines(origin, change):
            block = _encoder.encode_lines(lines)
            self._unwritten.append(block)
            self._unwritten_bytes += len(block)
            self._flush()

    def trouble(self) -> str | None:
        """Why lines are waiting in memory, if they are. It tries them again first."""
        self._flush()
        return self._trouble

    def _flush(self) -> None:
        trouble = None
        while self._unwritten:
            trouble = self._file.append(self._unwritten[0])
            if trouble and self._unwritten_bytes <= _MAX_UNWRITTEN_BYTES:
                break
            lost = self._unwritten.popleft()
            self._unwritten_bytes -= len(lost)
            if trouble:
                LOG.error("%d lines of the audit log are lost", lost.count(b"\n"))
        if trouble and not self._trouble:
            LOG.error("%s; changes are still taken, and their lines wait in memory", trouble)
        self._trouble = trouble


def _lines(origin: _Line, change: Change) -> Iterator[list[_Line]]:
    ids = [demand.id for demand in change.put]
    yield from _by_name(replace(origin, action="remove", kind="demand"), change.delete)
    yield from _sets(replace(origin, action="set", kind="demand"), ids, map(saved_fields, change.put))
    gone = [name for name, subscriber in change.subscribers.items() if subscriber is None]
    subscribers = list(filter(None, change.subscribers.values()))
    names = [subscriber.name for subscriber in subscribers]
    yield from _by_name(replace(origin, action="remove", kind="subscriber"), gone)
    yield from _sets(
        replace(origin, action="set", kind="subscriber"), names, map(saved_subscriber, subscribers)
    )
    tables: dict[str, Mapping[str, object]] = {
        "capacity": {
            str(port): None if bps is None else {"capacity_bps": bps}
            for port, bps in change.capacities.items()
        },
        "capacity_in": {
            str(port): None if bps is None else {"capacity_in_bps": bps}
            for port, bps in change.capacities_in.items()
        },
        "policy": {user: policy and asdict(policy) for user, policy in change.policies.items()},
        "uplink": {name: uplink and saved_uplink(uplink) for name, uplink in change.uplinks.items()},
        "setting": change.settings,
    }
    for kind, table in tables.items():
        for items in slices(list(table.items())):
            yield [
                replace(
                    origin, action="remove" if value is None else "set", kind=kind, names=[name], value=value
                )
                for name, value in items
            ]


def _sets(line: _Line, names: Sequence[str], values: Iterable[object]) -> Iterator[list[_Line]]:
    if len(names) > MAX_DETAILED:
        yield from _by_name(line, names)
    elif names:
        yield [replace(line, names=[name], value=value) for name, value in zip(names, values)]


def _by_name(line: _Line, names: Sequence[str]) -> Iterator[list[_Line]]:
    for part in slices(names, _NAMES_PER_LINE):
        yield [replace(line, names=part)]
