"""A list that keeps millions of rows in about the space that they took in their file."""

from __future__ import annotations

import pickle
import zlib
from bisect import bisect_right
from collections.abc import Iterator
from typing import Any, Callable, Generic, TypeVar

_T = TypeVar("_T", bound=tuple[Any, ...])
_BLOCK_SIZE = 2**20
_PLAIN_BLOCKS = 16  # about 70,000 short rows, so that a usual file costs no time for packing
_ITEM_SIZE = 200  # what Python needs for a row, apart from its text


class Packed(Generic[_T]):
    """Named tuples, compressed a block at a time. `make` builds one again from its fields."""

    def __init__(self, make: Callable[[Any], _T]) -> None:
        self._make = make
        self._blocks: list[list[_T] | bytes] = []
        self._starts = [0]  # the index of each block's first item, and then of the tail's
        self._tail: list[_T] = []
        self._tail_size = 0
        self._last_read: tuple[int, list[_T]] = (-1, [])

    def append(self, item: _T, characters: int) -> None:
        """The item must not be changed afterwards."""
        self._tail.append(item)
        self._tail_size += _ITEM_SIZE + characters
        if self._tail_size > _BLOCK_SIZE:
            self._blocks.append(self._tail if len(self._blocks) < _PLAIN_BLOCKS else self._packed_tail())
            self._starts.append(len(self))
            self._tail, self._tail_size = [], 0

    def __len__(self) -> int:
        return self._starts[-1] + len(self._tail)

    def __iter__(self) -> Iterator[_T]:
        for number in range(len(self._starts)):
            yield from self._block(number)

    def __getitem__(self, index: int) -> _T:
        index = range(len(self))[index]
        number = bisect_right(self._starts, index) - 1
        return self._block(number)[index - self._starts[number]]

    def _packed_tail(self) -> bytes:
        return zlib.compress(pickle.dumps(list(map(tuple, self._tail))), 1)

    def _block(self, number: int) -> list[_T]:
        if number == len(self._blocks):
            return self._tail
        block = self._blocks[number]
        if isinstance(block, list):
            return block
        if self._last_read[0] != number:
            items = pickle.loads(zlib.decompress(block))
            self._last_read = number, list(map(self._make, items))
        return self._last_read[1]
