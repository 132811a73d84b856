"""The stored form of a change. Both stores keep a snapshot and the changes since, in this form."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Optional, TypeVar

import msgspec

from ryu_mood_app.model.state import Change, State
from ryu_mood_app.model.values import Demand, Port

_K = TypeVar("_K")
_V = TypeVar("_V")

VERSION = 1
_MIN_JOURNAL_BYTES = 2**20
_RECORD_OVERHEAD_BYTES = 256  # so that many small changes also lead to a snapshot


class _Record(msgspec.Struct, omit_defaults=True):
    put: list[Demand] = []
    delete: list[str] = []
    capacities: list[tuple[Port, Optional[int]]] = []
    settings: dict[str, Optional[str]] = {}
    learned: dict[str, Optional[bytes]] = msgspec.field(default_factory=dict, name="facts")


_decoder = msgspec.json.Decoder(list[_Record])


def encode(changes: Iterable[Change]) -> bytes:
    return msgspec.json.encode(
        [_Record(c.put, c.delete, list(c.capacities.items()), c.settings, c.learned) for c in changes]
    )


def decode(data: bytes) -> list[Change]:
    """Raises `ValueError` on damaged data."""
    try:
        records = _decoder.decode(data)
    except msgspec.DecodeError as error:
        raise ValueError(str(error)) from None
    return [Change(r.put, r.delete, dict(r.capacities), r.settings, r.learned) for r in records]


def join(encoded: Iterable[bytes]) -> bytes:
    """Several results of `encode`, none of them empty, as one."""
    return b"[%b]" % b",".join(data[1:-1] for data in encoded)


def is_empty(change: Change) -> bool:
    return not (change.put or change.delete or change.capacities or change.settings or change.learned)


def snapshot(state: State) -> Change:
    """The change that makes `state` from nothing."""
    return Change(
        list(state.demands.values()), [], dict(state.capacities), dict(state.settings), dict(state.learned)
    )


def difference(old: State, new: State) -> Change:
    """The change that makes `new` from `old`."""
    return Change(
        [demand for demand in new.demands.values() if old.demands.get(demand.id) != demand],
        list(old.demands.keys() - new.demands.keys()),
        _edits(old.capacities, new.capacities),
        _edits(old.settings, new.settings),
        _edits(old.learned, new.learned),
    )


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
