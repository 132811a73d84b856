"""Small numbers for values that many demands share, so that arrays can hold them."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Generic, TypeVar

_V = TypeVar("_V", bound=Hashable)


class Codes(Generic[_V]):
    """A value keeps its code until it has been released as often as it was taken."""

    def __init__(self, blank: _V) -> None:
        self.values: list[_V] = []  # by code; `blank` for a code that is free
        self.codes: dict[_V, int] = {}
        self._blank = blank
        self._holders: list[int] = []
        self._free: list[int] = []

    def __copy__(self) -> Codes[_V]:
        twin = Codes(self._blank)
        twin.values, twin.codes = list(self.values), dict(self.codes)
        twin._holders, twin._free = list(self._holders), list(self._free)
        return twin

    def take(self, value: _V) -> int:
        code = self.codes.get(value)
        if code is None:
            if not self._free:
                self._free.append(len(self.values))
                self.values.append(self._blank)
                self._holders.append(0)
            code = self.codes[value] = self._free.pop()
            self.values[code] = value
        self._holders[code] += 1
        return code

    def release(self, value: _V) -> None:
        code = self.codes[value]
        self._holders[code] -= 1
        if not self._holders[code]:
            self.values[code] = self._blank
            self._free.append(self.codes.pop(value))
