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
        self._holders: list[int] = []  # by code, how often it is taken
        self._free_codes: list[int] = []

    def __copy__(self) -> Codes[_V]:
        twin = Codes(self._blank)
        twin.values = list(self.values)
        twin.codes = dict(self.codes)
        twin._holders = list(self._holders)
        twin._free_codes = list(self._free_codes)
        return twin

    def take(self, value: _V) -> int:
        """The value's code. Each call has to be matched by one of `release`."""
        code = self.codes.get(value)
        if code is None:
            code = self._assign(value)
        self._holders[code] += 1
        return code

    def release(self, value: _V) -> None:
        code = self.codes[value]
        self._holders[code] -= 1
        if not self._holders[code]:
            del self.codes[value]
            self.values[code] = self._blank
            self._free_codes.append(code)

    def _assign(self, value: _V) -> int:
        if self._free_codes:
            code = self._free_codes.pop()
            self.values[code] = value
        else:
            code = len(self.values)
            self.values.append(value)
            self._holders.append(0)
        self.codes[value] = code
        return code
