"""The stored form of a change. Both stores keep a snapshot and the changes since, in this form.

Version 2 adds policies, `each`, `starts_at` and port ranges. Version 3 adds `lends`, whether true or false,
`capacities_in`, uplinks, subscribers, and the built-in rule `kelly`.

An older release would skip the fields that it does not know, and enforce something else. So a store starts at
version 1, and raises its version in the same commit as the first change that uses one of them. Older releases
open it until then, and refuse it after.

The given names of ports need no version. A release that skips them enforces the same, at the ports' last
numbers, and whatever it writes again is then by number.
"""

from __future__ import annotations

import time
from collections.abc import Iterable
from typing import Optional, TypeVar, cast

import msgspec

from ryu_mood_app.fairness.rules import registered_rules
from ryu_mood_app.model import capacities
from ryu_mood_app.model.state import LARGE_CHANGE, Change, State, in_steps
from ryu_mood_app.model.uplinks import Subscriber, Uplink
from ryu_mood_app.model.values import Demand, Policy, Port

_K = TypeVar("_K")
_V = TypeVar("_V")

VERSION = 1  # of a new store
NEWEST_VERSION = 3
_MIN_JOURNAL_BYTES = 2**20
_RECORD_OVERHEAD_BYTES = 256  # so that many small changes also lead to a snapshot


class _Record(msgspec.Struct, omit_defaults=True):
    put: list[Demand] = []
    delete: list[str] = []
    capacities: list[tuple[Port, Optional[int]]] = []
    settings: dict[str, Optional[str]] = {}
    learned: dict[str, Optional[bytes]] = msgspec.field(default_factory=dict, name="facts")  # its stored name
    policies: dict[str, Optional[Policy]] = {}
    capacities_in: list[tuple[Port, Optional[int]]] = []
    capacity_names: list[tuple[Port, str]] = []
    capacity_in_names: list[tuple[Port, str]] = []
    uplinks: dict[str, Optional[Uplink]] = {}
    subscribers: dict[str, Optional[Subscriber]] = {}


_decoder = msgspec.json.Decoder(list[_Record])


def encode(changes: Iterable[Change]) -> bytes:
    """Other threads run meanwhile if a change is large."""
    return msgspec.json.encode([_record(change) for change in changes])


def _record(change: Change) -> _Record:
    return _Record(
        put=_demands(change.put),
        delete=change.delete,
        capacities=list(change.capacities.items()),
        settings=change.settings,
        learned=change.learned,
        policies=change.policies,
        capacities_in=list(change.capacities_in.items()),
        capacity_names=list(change.capacity_names.items()),
        capacity_in_names=list(change.capacity_in_names.items()),
        uplinks=change.uplinks,
        subscribers=change.subscribers,
    )


def _demands(demands: list[Demand]) -> list[Demand]:
    if len(demands) <= LARGE_CHANGE:
        return demands
    parts = in_steps(demands, lambda: time.sleep(0))
    # msgspec copies a `Raw` out as it is, so each stands for a run of the list's elements.
    return cast(list[Demand], [msgspec.Raw(msgspec.json.encode(part)[1:-1]) for part in parts])


def decode(data: bytes) -> list[Change]:
    """Raises `ValueError` on damaged data."""
    try:
        records = _decoder.decode(data)
    except msgspec.DecodeError as error:
        raise ValueError(str(error)) from None
    return [_change(record) for record in records]


def _change(record: _Record) -> Change:
    return Change(
        put=record.put,
        delete=record.delete,
        capacities=dict(record.capacities),
        settings=record.settings,
        learned=record.learned,
        policies=record.policies,
        capacities_in=dict(record.capacities_in),
        capacity_names=dict(record.capacity_names),
        capacity_in_names=dict(record.capacity_in_names),
        uplinks=record.uplinks,
        subscribers=record.subscribers,
    )


def version_needed(changes: Iterable[Change]) -> int:
    """The lowest version whose readers understand all of these changes."""
    return max(map(_version_of, changes), default=VERSION)


def _version_of(change: Change) -> int:
    if any(demand.lends is not None for demand in change.put):
        return 3
    if any(bps is not None for bps in change.capacities_in.values()):
        return 3
    if any(change.uplinks.values()) or any(change.subscribers.values()):
        return 3
    # An older release would fail on a rule that it lacks. A user's own `kelly` works there too.
    if change.settings.get("rule") == "kelly" and "kelly" not in registered_rules():
        return 3
    if any(change.policies.values()) or any(map(_needs_version_2, change.put)):
        return 2
    return VERSION


def _needs_version_2(demand: Demand) -> bool:
    return bool(demand.each or demand.starts_at or demand.match.has_range())


def join(encoded: Iterable[bytes]) -> bytes:
    """Several results of `encode`, none of them empty, as one."""
    parts = list(encoded)
    return parts[0] if len(parts) == 1 else b"[%b]" % b",".join(data[1:-1] for data in parts)


def is_empty(change: Change) -> bool:
    return not (
        change.put
        or change.delete
        or change.capacities
        or change.capacities_in
        or change.settings
        or change.learned
        or change.policies
        or change.uplinks
        or change.subscribers
    )


def snapshot(state: State) -> Change:
    """The change that makes `state` from nothing."""
    return Change(
        list(state.demands.values()),
        [],
        dict(state.capacities),
        dict(state.settings),
        dict(state.learned),
        dict(state.policies),
        dict(state.capacities_in),
        dict(state.capacity_names),
        dict(state.capacity_in_names),
        dict(state.uplinks),
        dict(state.subscribers),
    )


def difference(old: State, new: State) -> Change:
    """The change that makes `new` from `old`."""
    change = capacities.change(
        capacities.edits(capacities.sending(old), capacities.sending(new)),
        capacities.edits(capacities.receiving(old), capacities.receiving(new)),
    )
    change.put = [demand for demand in new.demands.values() if old.demands.get(demand.id) != demand]
    change.delete = list(old.demands.keys() - new.demands.keys())
    change.settings = _edits(old.settings, new.settings)
    change.learned = _edits(old.learned, new.learned)
    change.policies = _edits(old.policies, new.policies)
    change.uplinks = _edits(old.uplinks, new.uplinks)
    change.subscribers = _edits(old.subscribers, new.subscribers)
    return change


def _edits(old: dict[_K, _V], new: dict[_K, _V]) -> dict[_K, Optional[_V]]:
    return {key: new.get(key) for key in old.keys() | new.keys() if old.get(key) != new.get(key)}


class Growth:
    """Says when a snapshot is due: once the changes since the last one outweigh it."""

    def __init__(self, snapshot_bytes: int = 0) -> None:
        self._allowance = self._budget = max(snapshot_bytes, _MIN_JOURNAL_BYTES)

    def restarted(self) -> Growth:
        return Growth(self._budget)

    def add(self, size: int) -> None:
        self._allowance -= size + _RECORD_OVERHEAD_BYTES

    @property
    def snapshot_due(self) -> bool:
        return self._allowance < 0

    @property
    def snapshot_overdue(self) -> bool:
        """It can no longer wait for a quiet moment."""
        return self._allowance < -self._budget
