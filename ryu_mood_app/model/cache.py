"""A cache for parsed text that holds a bounded number of bytes, whatever callers send."""

from __future__ import annotations

from typing import TypeVar

_K = TypeVar("_K")
_V = TypeVar("_V")

_ENTRY_BYTES = 400  # a slot, and the objects around a short key and value


class SizedCache(dict[_K, _V]):
    """Read it as a dict, and add with `keep`. It starts again when it is full."""

    def __init__(self, max_bytes: int) -> None:
        super().__init__()
        self._max_bytes = self._free_bytes = max_bytes

    def keep(self, key: _K, value: _V, extra_bytes: int) -> _V:
        size = _ENTRY_BYTES + extra_bytes
        if size <= self._max_bytes // 100:  # a few huge keys must not push out all the others
            if size > self._free_bytes:
                self.clear()
                self._free_bytes = self._max_bytes
            self[key] = value
            self._free_bytes -= size
        return value
