"""The cells that give a subscriber's plan and its minimums."""

from __future__ import annotations

import re
from typing import NamedTuple

from ryu_mood_app.cli.readers.table import Row, Table
from ryu_mood_app.model.text import shown
from ryu_mood_app.model.units import parse_rate, parse_rate_unit

# The fields that each column gives. A column for one direction comes later, and so wins.
FIELDS_BY_COLUMN = {
    "rate": ("down", "up"),
    "guarantee": ("min_down", "min_up"),
    "down": ("down",),
    "up": ("up",),
    "min_down": ("min_down",),
    "min_up": ("min_up",),
}
_LEFT_OUT = {"-", "--", "\u2013", "\u2014", "n/a", "na", "null", "default"}
_UNLIMITED = {"unlimited", "no limit", "uncapped", "max", "full", "\u221e"}
_BETWEEN_DIRECTIONS = re.compile(r"/ ?(?=\d)")
_BARE_NUMBER = re.compile(r"[\d.]+([eE][-+]?\d+)?")


class Rate(NamedTuple):
    bps: int | None  # None: unlimited
    row: int
    column: str
    cell: str


class NoUnit(Exception):
    """The cell has no unit, and its column has none that will do. One edit mends the whole column."""


class PlanCells:
    def __init__(self, table: Table) -> None:
        self._table = table
        # A few plans serve many subscribers.
        self._known: dict[tuple[str, str, str | None], list[int | None]] = {}

    def read(self, row: Row, column: str) -> dict[str, Rate]:
        """By field. Raises `Failure` or `NoUnit`."""
        fields, cell = FIELDS_BY_COLUMN[column], row.cells[column]
        word = cell.lower()
        is_minimum = fields[0].startswith("min_")
        if word in _LEFT_OUT or (is_minimum and word == "none"):
            return {}
        key = column, cell, row.cells.get("unit")
        if key not in self._known:
            if word in _UNLIMITED and not is_minimum:
                self._known[key] = [None, None]
            elif word == "blocked":
                self._known[key] = [0, 0]
            else:
                self._known[key] = [self._bps(row, column, part) for part in _directions(cell, len(fields))]
        return {field: Rate(bps, row.number, column, cell) for field, bps in zip(fields, self._known[key])}

    def _bps(self, row: Row, column: str, part: str) -> int:
        text = self._table.number(Row(row.number, {**row.cells, column: part}), column)
        if _BARE_NUMBER.fullmatch(text) and text.strip("0."):
            mend = f"give --unit Mbps, or put it in the title, as in {self._table.titles[column]} (Mbps)"
            raise NoUnit(f"{shown(part)} has no unit; {mend}")
        if not text.lstrip("+-.")[:1].isdigit():
            mend = "write one such as 10 Mbit/s, or leave the cell empty"
            raise self._table.error(row, column, f"{shown(part)} is not a rate; {mend}")
        try:
            return parse_rate(text)
        except ValueError as error:
            if part[-1:].isdigit() and not _is_unit(self._table.units.get(column, "bps")):
                raise NoUnit(error) from None
            raise self._table.error(row, column, error) from None


def _is_unit(text: str) -> bool:
    try:
        return bool(parse_rate_unit(text))
    except ValueError:
        return False


def _directions(cell: str, count: int) -> list[str]:
    """Where a cell is for both directions, `10/2 Mbps` is 10 Mbps down and 2 Mbps up."""
    parts = _BETWEEN_DIRECTIONS.split(cell, maxsplit=2)
    if count == 1 or len(parts) != 2:
        return [cell] * count
    down, up = parts[0].strip(), parts[1]
    if down[-1:].isdigit():
        down += up.lstrip("0123456789., ")
    return [down, up]
