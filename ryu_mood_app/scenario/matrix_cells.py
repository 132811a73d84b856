"""Gathers the cells of a file's traffic matrices in arrays, which take a tenth of the room of objects."""

from __future__ import annotations

import math
import re
from array import array
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.fairness.groups import Floats
from ryu_mood_app.model.text import shown
from ryu_mood_app.scenario.definition import MAX_FLOWS
from ryu_mood_app.scenario.wiring import Wiring

_DASHES = ("-", "\u2013", "\u2014")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' \u2019\u00a0\u202f])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_EITHER = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_FULL_WIDTH = str.maketrans("\uff0e\uff0c", ".,")  # `float` reads such digits itself
_LONGEST_CACHED = 200


@dataclass
class Matrices:
    """One or more matrices. The arrays have an entry for each cell with traffic between two hosts."""

    count: int
    steps: NDArray[np.int32]  # which matrix the cell is in
    pairs: NDArray[np.uint32]  # see `Hosts.pair`
    values: Floats
    unit_bps: float | None = None  # where the file says


class Hosts:
    """Numbers the hosts, so that a pair of them is one number."""

    def __init__(self, wiring: Wiring) -> None:
        self.names = list(wiring.addresses)
        self._wiring = wiring
        self._numbers = {host: number for number, host in enumerate(self.names)}
        self._cached = lru_cache(maxsize=2**13)(wiring.host)

    def number(self, name: str) -> int:
        """Raises ValueError."""
        return self._numbers[self._cached(name) if len(name) <= _LONGEST_CACHED else self._wiring.host(name)]

    def __contains__(self, name: str) -> bool:
        return bool(name) and self._wiring.has_host(name)

    def pair(self, source: str, target: str) -> int:
        return self.number(source) * len(self.names) + self.number(target)

    def ends(self, pair: int) -> tuple[str, str]:
        source, target = divmod(pair, len(self.names))
        return self.names[source], self.names[target]

    def is_loop(self, pairs: Any) -> Any:
        """For one pair, or an array of them."""
        return pairs % (len(self.names) + 1) == 0


class Doubts:
    """What was left out of a file: the first of each kind, and how many there are."""

    def __init__(self) -> None:
        self._first: dict[str, str] = {}
        self._counts: dict[str, int] = {}

    def add(self, place: str, message: str) -> None:
        self._first.setdefault(message, place)
        self._counts[message] = self._counts.get(message, 0) + 1

    def warnings(self) -> list[str]:
        lines = []
        for message, place in self._first.items():
            others = self._counts[message] - 1
            lines.append(f"{place}: {message}" + (f" (and {others:,} more like it)" if others else ""))
        return lines


class Cells:
    """The cells of a CSV file, each given once. Each method raises ValueError."""

    def __init__(self, hosts: Hosts, separator: str, place: Callable[[int, str], str]) -> None:
        """`place` names a cell by its row and its target."""
        self._hosts, self._separator, self._place = hosts, separator, place
        self._times = array("q")  # their hashes, since millions of texts would not fit
        self._rows, self._pairs, self._values = array("I"), array("I"), array("d")
        self._in_this_step: set[int] = set()
        self._with_traffic: set[int] = set()
        # `1,250` is 1250 or 1.25. It is kept as 1250 with its mark, until the other numbers have told which.
        self._doubtful_marks = bytearray()
        self._first_doubtful: dict[str, tuple[str, str]] = {}  # by mark: a place, and the number there
        self._decimal_marks: set[str] = set()

    def add(self, row: int, time: str, source: str, target: str, text: str) -> float:
        """Returns the value, which may be 1,000 times too high as yet."""
        if self._times and self._times[-1] != hash(time):
            self._in_this_step.clear()
        try:
            pair = self._hosts.pair(source, target)
            value, mark = self._number(text)
            if pair in self._in_this_step and not self._hosts.is_loop(pair):
                raise ValueError(_given_twice(source, target))
            if value:
                note_traffic(self._with_traffic, pair, self._hosts)
        except ValueError as error:
            raise ValueError(f"{self._place(row, target)}: {error}") from None
        if mark and mark not in self._first_doubtful:
            self._first_doubtful[mark] = self._place(row, target), text
        self._in_this_step.add(pair)
        self._times.append(hash(time))
        self._rows.append(row)
        self._pairs.append(pair)
        self._values.append(value)
        self._doubtful_marks.append(ord(mark or "\0"))
        return value

    def matrices(self) -> Matrices:
        """One for each time, in order of appearance. No cell may be added afterwards."""
        self._in_this_step.clear()
        values, pairs = np.frombuffer(self._values), np.frombuffer(self._pairs, np.uint32)
        self._settle_doubtful(values)
        steps = self._steps()
        between_hosts = ~self._hosts.is_loop(pairs)  # traffic that stays at a node crosses no link
        self._refuse_repeats(steps, pairs, between_hosts)
        kept = between_hosts & (values > 0)
        return Matrices(int(steps.max(initial=0)) + 1, steps[kept], pairs[kept], values[kept])

    def _number(self, text: str) -> tuple[float, str]:
        """The value, and its mark if that may be a decimal one or not."""
        if not text or text in _DASHES:
            return 0.0, ""
        if not text.isascii():
            text = text.translate(_FULL_WIDTH)
        if text.isdigit():
            return checked_number(text, text), ""
        if either := _EITHER.fullmatch(text):
            return float(text.replace(either[1], "")), either[1]
        grouped = _GROUPED.fullmatch(text)
        plain = text.replace(grouped[1], "") if grouped else text
        self._decimal_marks.update(mark for mark in ".," if mark in plain)
        return checked_number(plain.replace(",", "."), text), ""

    def _settle_doubtful(self, values: Floats) -> None:
        is_settled = len(self._decimal_marks) == 1
        for mark, (place, text) in self._first_doubtful.items():
            if not is_settled and (mark == "," or self._separator == ";"):
                mend = f"write {text.replace(mark, '')} or {text.replace(',', '.')}0"
                raise ValueError(f"{place}: {shown(text)} is ambiguous; {mend}")
            if not is_settled or mark in self._decimal_marks:
                values[np.frombuffer(self._doubtful_marks, np.uint8) == ord(mark)] /= 1000

    def _steps(self) -> NDArray[np.int32]:
        times, self._times = np.frombuffer(self._times, np.int64), array("q")
        distinct, first_cells = np.unique(times, return_index=True)
        step_of_distinct = np.empty(len(distinct), np.int32)
        step_of_distinct[np.argsort(first_cells)] = np.arange(len(distinct), dtype=np.int32)
        return step_of_distinct[np.searchsorted(distinct, times)]

    def _refuse_repeats(self, steps: NDArray[np.int32], pairs: NDArray[np.uint32], counted: Any) -> None:
        """`add` finds a repeat only among rows of one time that stand together."""
        order = np.lexsort((pairs, steps))
        is_repeat = (np.diff(steps[order]) == 0) & (np.diff(pairs[order]) == 0) & counted[order[1:]]
        if is_repeat.any():
            cell = int(order[1:][is_repeat].min())
            source, target = self._hosts.ends(int(pairs[cell]))
            raise ValueError(f"{self._place(self._rows[cell], target)}: {_given_twice(source, target)}")


def _given_twice(source: str, target: str) -> str:
    return f"{shown(source)} to {shown(target)} is given twice; keep one"


def note_traffic(pairs: set[int], pair: int, hosts: Hosts) -> None:
    if pair not in pairs and not hosts.is_loop(pair):
        pairs.add(pair)
        if len(pairs) > MAX_FLOWS:
            raise ValueError(f"a matrix has at most {MAX_FLOWS:,} pairs with traffic, and this is one more")


def checked_number(plain: str, written: str) -> float:
    try:
        value = float(plain)
    except ValueError:
        value = math.nan
    if not 0 <= value < 1e30:
        mend = "a unit goes in the scenario's `unit`"
        raise ValueError(f"{shown(written)} is not a number of 0 or more; {mend}")
    return value
