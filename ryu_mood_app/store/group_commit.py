"""Group commit: writes that wait together are decided in order and stored as one record."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Iterator, MutableMapping
from typing import Callable, TypeVar, cast

from ryu_mood_app.model.state import Change, State
from ryu_mood_app.store import encoding, threads

_K = TypeVar("_K")
_V = TypeVar("_V")

_MAX_GROUP_BYTES = 256 * 1024  # past this the data, not the commit, is the cost


class Write:
    """One caller of `Store.write`, waiting for its answer."""

    def __init__(self, decide: Callable[[State], Change]) -> None:
        self.decide = decide
        self.asked_at = time.monotonic()
        self.error: Exception | None = None
        self._answered = threads.new_event()

    def answer(self, error: Exception | None) -> None:
        self.error = error
        self._answered.set()

    def wait(self) -> None:
        self._answered.wait()
        if self.error is not None:
            raise self.error


class Group:
    """Takes writes from `queue` and decides them, each seeing those before it. `state` stays as it is."""

    def __init__(self, queue: deque[Write], state: State) -> None:
        self.writes: list[Write] = []
        self.changes: list[Change] = []
        self.encoded: list[bytes] = []
        view, size = state, 0
        while queue and size < _MAX_GROUP_BYTES:
            write = queue.popleft()
            self.writes.append(write)
            write.error = None
            try:
                change = write.decide(view)
                data = encoding.encode([change])
            except Exception as refusal:
                write.error = refusal
                continue
            if encoding.is_empty(change):
                continue
            self.changes.append(change)
            self.encoded.append(data)
            size += len(data)
            if queue and size < _MAX_GROUP_BYTES:
                view = _draft(state) if view is state else view
                view.apply(change, state.revision)

    def answer(self, failure: Exception | None = None) -> None:
        """A failure is everyone's answer, since a refusal may rest on a write that was not stored."""
        for write in self.writes:
            write.answer(failure or write.error)


class _Overlay(MutableMapping[_K, _V]):
    """Reads as `base` with edits on top, and costs only as much as the edits."""

    def __init__(self, base: dict[_K, _V]) -> None:
        self._base = base
        self._own: dict[_K, _V] = {}
        self._hidden: set[_K] = set()

    def __getitem__(self, key: _K) -> _V:
        if key in self._own or key in self._hidden:
            return self._own[key]
        value = self._base[key]
        if isinstance(value, set):  # `State.apply` edits these in place
            value = self[key] = cast(_V, value.copy())
        return value

    def __setitem__(self, key: _K, value: _V) -> None:
        self._own[key] = value
        if key in self._base:
            self._hidden.add(key)

    def __delitem__(self, key: _K) -> None:
        self[key] = self[key]
        del self._own[key]

    def __iter__(self) -> Iterator[_K]:
        return iter([*(key for key in self._base if key not in self._hidden), *self._own])

    def __len__(self) -> int:
        return len(self._base) - len(self._hidden) + len(self._own)


def _draft(state: State) -> State:
    draft = State()
    draft.revision, draft.membership = state.revision, state.membership
    for name, table in vars(state).items():
        if isinstance(table, dict):
            setattr(draft, name, _Overlay(table))
    return draft
