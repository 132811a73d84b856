"""A worksheet's rows, and what it says of them: which are hidden, and which cells are merged."""

from __future__ import annotations

from collections.abc import Iterator

from openpyxl.utils import column_index_from_string, range_boundaries

from ryu_mood_app.cli.output import Failure
from ryu_mood_app.cli.readers.delimited import without_padding
from ryu_mood_app.cli.readers.files import MAX_FILE_BYTES
from ryu_mood_app.cli.readers.packed import Packed
from ryu_mood_app.cli.readers.table import MAX_COLUMNS, Record
from ryu_mood_app.cli.readers.xlsx_cells import Stored, read_cell
from ryu_mood_app.cli.readers.xlsx_package import Package, is_set, is_shown_text
from ryu_mood_app.model.xml_stream import Element

MAX_CELLS = 2_000_000  # in the rectangles that hold the sheets' values


class Room:
    """What is left of the limits that a workbook's sheets share."""

    cells = MAX_CELLS
    characters = MAX_FILE_BYTES  # a text is stored once, and any number of cells may show it


class Worksheet:
    def __init__(self, name: str, room: Room) -> None:
        self._name, self._room = name, room
        self._rows: Packed[Record] = Packed(tuple)
        self._height = self._width = 0
        self._merged: dict[int, int] = {}  # by the first cell's `_address`: the last row
        self.hidden_rows: set[int] = set()
        self.hidden_columns: set[int] = set()  # the first is 0
        self.has_calculated = False  # whether any formula has a value other than 0

    def read(self, package: Package, part: str) -> Iterator[int]:
        """Yields how many rows it holds, each time that it has one more."""
        number, column = 1, 0
        cells: dict[int, str] = {}
        stored = None
        for element in package.elements(part):
            if element.tag == "c":
                letters = element.attributes.get("r", "").rstrip("0123456789")
                column = column_index_from_string(letters) if letters else column + 1
                if stored:
                    self._reach(_row_number(element.parent, number), column)
                    cells[column] = read_cell(element.attributes, stored, package)
                    self.has_calculated |= stored.formula is not None and stored.value not in ("", "0", "0.0")
                stored = None
            elif element.tag == "row":
                number = _row_number(element, number)
                if any(cells.values()):
                    self._add_row(number, cells, _is_hidden(element, "ht"))
                    yield len(self._rows)
                number, column, cells = number + 1, 0, {}
            elif element.parent.tag in ("c", "is", "r"):
                stored = stored or Stored()
                _take_child(stored, element)
            else:
                self._take_layout(element)
        self._room.cells -= self._height * self._width

    def records(self) -> Iterator[Record]:
        """A merged cell counts in each of its rows."""
        repeated: dict[int, tuple[str, int]] = {}  # by column: a merged cell's text, and its last row
        for number, stored in self._rows:
            cells = stored + [""] * (self._width - len(stored))
            for place, text in enumerate(cells if self._merged else ()):
                if last := self._merged.get(_address(number, place)):
                    repeated[place] = text, last
                elif place in repeated and number <= repeated[place][1]:
                    cells[place] = repeated[place][0]
            if cells := without_padding(cells):
                yield number, cells

    def _reach(self, row: int, column: int) -> None:
        self._height, self._width = max(self._height, row), max(self._width, column)
        if self._height * self._width > self._room.cells or column > MAX_COLUMNS:
            raise Failure(
                f"{self._name} has a value as far out as row {self._height:,} and column {self._width:,};"
                f" the limits are {MAX_CELLS:,} cells and {MAX_COLUMNS} columns"
            )

    def _add_row(self, number: int, cells: dict[int, str], is_hidden: bool) -> None:
        characters = sum(map(len, cells.values()))
        self._room.characters -= characters
        if self._room.characters < 0:
            limit = f"{MAX_FILE_BYTES // 2**20} MiB"
            raise Failure(
                f"{self._name}, row {number}: the cells hold more than the limit of {limit} of text"
            )
        row = [cells.get(column, "") for column in range(1, max(cells) + 1)]
        self._rows.append((number, row), characters + 8 * len(row))
        if is_hidden:
            self.hidden_rows.add(number)

    def _take_layout(self, element: Element) -> None:
        if element.tag == "mergeCell":
            left, top, _, bottom = range_boundaries(element.attributes["ref"])
            if (left or 1) <= MAX_COLUMNS:
                self._merged[_address(top or 1, (left or 1) - 1)] = bottom or 0
        elif element.tag == "col" and _is_hidden(element, "width"):
            first, last = int(element.attributes["min"]), int(element.attributes["max"])
            self.hidden_columns.update(range(max(first - 1, 0), min(last, MAX_COLUMNS)))


def _address(row: int, place: int) -> int:
    return row * MAX_COLUMNS + place


def _row_number(row: Element, otherwise: int) -> int:
    return int(float(row.attributes.get("r", otherwise)))


def _is_hidden(element: Element, size: str) -> bool:
    """A filter and a closed outline mark their rows as hidden too."""
    return is_set(element, "hidden") or element.attributes.get(size) in ("0", "0.0")


def _take_child(stored: Stored, element: Element) -> None:
    if element.tag == "v":
        stored.value = element.text
    elif element.tag == "f":
        stored.formula = element.text
    elif is_shown_text(element):
        stored.runs.append(element.text)
