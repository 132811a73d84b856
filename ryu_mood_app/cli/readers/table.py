"""Rows of cells, from CSV or a worksheet, as a table with known columns.

The header is the first row that names the main column and another, so a title may stand above it.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ryu_mood_app.cli.output import Failure
from ryu_mood_app.cli.readers import columns
from ryu_mood_app.cli.readers.local_numbers import NumberFormat
from ryu_mood_app.cli.readers.packed import Packed
from ryu_mood_app.model.text import shown

Record = tuple[int, list[str]]  # a row's number as a spreadsheet counts, and its trimmed cells

MAX_COLUMNS = 256
_HEADER_WITHIN = 50  # rows
_VITAL = ("rate", "down", "up", "min_down", "min_up")  # two titles for one of these are refused
_COMMENT = re.compile(r"#+(\s|$)")
_RULED = re.compile(r":?-{3,}:?|")  # the line under a Markdown table's header


class Header(NamedTuple):
    is_sure: bool = False
    columns_named: int = 0
    number: int = 0
    cells: Sequence[str] = ()


Rivals = dict[str, list[tuple[int, columns.Heading]]]  # by column: the place of each title that names it


class Layout:
    """What the titles and rows of one kind of table mean. This one is for demands and claims."""

    items = "demands"
    example_titles = "id, user, rate and ipv4_dst"
    gathers_faults = False  # whether a faulty row goes into `Table.faults`, or ends the reading

    def read_title(self, title: str) -> columns.Heading | None:
        return columns.read_title(title)

    def has_main_column(self, named: Collection[str]) -> bool:
        return "rate" in named

    def settle(self, rivals: Rivals) -> None:
        """Decide on the titles whose meaning depends on the others."""
        if "name" in rivals:  # beside a user it names the demand, and otherwise the user
            rivals.setdefault("id" if "user" in rivals else "user", []).extend(
                (place, heading._replace(is_formal=False)) for place, heading in rivals.pop("name")
            )

    def is_comment(self, table: Table, cells: list[str]) -> bool:
        return bool(_COMMENT.match(cells[0]))

    def may_run_over(self, table: Table, cells: list[str], header: Sequence[str]) -> bool:
        """Whether this row, which has more cells than the header, can still be read."""
        return False


class Wanted(NamedTuple):
    """What a command asks of a table."""

    ignore: Collection[str] = ()  # titles
    needs_header: bool = True
    most_rows: int | None = None
    layout: Layout = Layout()


class TooMany(Failure):
    def __init__(self, place: str, limit: int, items: str) -> None:
        super().__init__(f"{place}: one request takes at most {limit:,} {items}; split the file")


class Row(NamedTuple):
    number: int
    cells: dict[str, str]  # by column; empty cells are left out


@dataclass
class Table:
    name: str
    separator: str  # empty for a worksheet
    titles: dict[str, str] = field(default_factory=dict)  # each known column, as the file spells it
    units: dict[str, str] = field(default_factory=dict)  # from titles such as "rate (Mbit/s)"
    unknown: list[str] = field(default_factory=list)  # titles of other columns that hold something
    places: dict[int, str] = field(default_factory=dict)  # the known columns, by their index
    filled: set[str] = field(default_factory=set)  # the known columns that hold something
    rows: Packed[Row] = field(default_factory=lambda: Packed(Row._make))
    above: list[Row] = field(default_factory=list)  # what was taken for a title
    faults: dict[int, str] = field(default_factory=dict)  # of the rows that were left out, by their number
    row_word: str = "row"
    _formats: dict[str, NumberFormat] = field(default_factory=dict)

    def place(self, row: Row, column: str | None = None) -> str:
        return f"{self.name}, {self.row_word} {row.number}" + (
            f", column {self.titles.get(column, column)}" if column else ""
        )

    def error(self, row: Row, column: str | None, message: object) -> Failure:
        return Failure(f"{self.place(row, column)}: {message}")

    def number(self, row: Row, column: str, *, whole: bool = False) -> str:
        """The cell with its number spelled plainly, and with its unit from wherever it is: `1234.5 Mbps`.

        Text that is no number comes back as it is, for the caller's parser to explain.
        """
        if column not in self._formats:
            cells = (other.cells.get(column, "") for other in self.rows)
            self._formats[column] = NumberFormat(cells, point_is_likely=self.separator != ";")
        cell = row.cells.get(column, "")
        try:
            parts = self._formats[column].split(cell, whole=whole)
        except ValueError as error:
            raise self.error(row, column, error) from None
        return f"{parts[0]} {self._unit(row, column, parts[1])}".strip() if parts else cell

    def _unit(self, row: Row, column: str, own: str) -> str:
        unit = (columns.unit_of(column, own) or own) or self.units.get(column, "")
        takes_unit = column in columns.RATE_COLUMNS and not (column == "guarantee" and unit)
        if "unit" not in self.titles or not takes_unit:
            return unit
        if not (beside := row.cells.get("unit")):
            if not unit:
                raise self.error(row, "unit", "it is empty; give every row its unit")
            return unit
        beside = columns.rate_unit(beside) or beside
        if unit and _magnitude(unit) != _magnitude(beside):
            raise self.error(row, "unit", f"this says {beside}, and the {column} says {unit}; keep one")
        return beside


def _magnitude(unit: str) -> tuple[str, bool]:
    return re.sub("b.*", "", unit.lower()), "B" in unit or "byte" in unit.lower()


def find_header(records: Iterable[Record], layout: Layout) -> Header:
    best = Header()
    for number, cells in itertools.islice(records, _HEADER_WITHIN):
        headings = [heading for cell in cells[:MAX_COLUMNS] if (heading := layout.read_title(cell))]
        named = {heading.column for heading in headings}
        if len(named) == 1 and not headings[0].is_formal and any(cell[:1].isdigit() for cell in cells):
            continue  # in a file with no header, `owner,3` is a claim
        # A comment may only speak of the columns.
        is_sure = len(named) >= 2 and layout.has_main_column(named) and not cells[0].startswith("#")
        if (is_sure, len(named)) > best[:2]:
            best = Header(is_sure, len(named), number, cells)
        if is_sure:
            break  # or a second table's wider header would turn all the first table into a title
    return best


def make_table(
    table: Table,
    header: Header,
    records: Iterable[Record],
    wanted: Wanted,
    refine: Callable[[Row], None] | None = None,
) -> Table:
    """Fill the empty `table`. `refine` may change a row first. Raises `Failure`, with the row and column."""
    if len(header.cells) > MAX_COLUMNS:
        raise Failure(f"{table.name} has more than the limit of {MAX_COLUMNS} columns")
    layout = wanted.layout
    skipped = {place for place in range(len(header.cells)) if _is_skipped(header.cells, place, wanted)}
    places = table.places = _name_columns(table, header, skipped, layout)
    unknown_places = [place for place in range(len(header.cells)) if place not in {*places, *skipped}]
    for number, cells in records:
        row = Row(number, {places[at]: cell for at, cell in enumerate(cells) if cell and at in places})
        if number < header.number:
            if not cells[0].startswith("#"):
                table.above.append(row)
            continue
        if _is_decoration(cells, header) or layout.is_comment(table, cells):
            continue
        if not table.rows and _take_units(table, row):
            continue
        if len(table.rows) + len(table.faults) == wanted.most_rows:
            raise TooMany(table.place(row), wanted.most_rows, layout.items)
        try:
            _check_cells(table, row, cells, header.cells, layout)
            if refine:
                refine(row)
        except Failure as fault:
            if not layout.gathers_faults:
                raise
            table.faults[number] = fault.message
            continue
        for place in unknown_places:
            if place < len(cells) and cells[place] and _title(header.cells, place) not in table.unknown:
                table.unknown.append(_title(header.cells, place))
        table.filled.update(row.cells)
        table.rows.append(row, sum(map(len, row.cells.values())))
    if not table.rows and not table.faults:
        raise Failure(f"{table.name} has no rows below its header")
    if "unit" in table.titles and not any(columns.rate_unit(r.cells.get("unit", "")) for r in table.rows):
        title = table.titles.pop("unit")  # such as the unit of an organisation
        table.unknown += [title] if "unit" in table.filled else []
    return table


def _title(header: Sequence[str], place: int) -> str:
    return header[place] or f"#{place + 1}"


def _is_skipped(header: Sequence[str], place: int, wanted: Wanted) -> bool:
    title = _title(header, place)
    heading = wanted.layout.read_title(title)
    if not heading and columns.is_remark(title):
        return True
    ignored = set(map(columns.title_key, wanted.ignore))
    names = [title, heading.column] if heading and heading.is_formal else [title]
    return not ignored.isdisjoint(map(columns.title_key, names))


def _name_columns(table: Table, header: Header, skipped: set[int], layout: Layout) -> dict[int, str]:
    rivals: Rivals = {}
    for place, title in enumerate(header.cells):
        if place not in skipped and (heading := layout.read_title(title)):
            rivals.setdefault(heading.column, []).append((place, heading))
    layout.settle(rivals)
    places = {}
    for column, found in rivals.items():
        formal = [pair for pair in found if pair[1].is_formal]
        best = formal or found
        is_vital = column in _VITAL or (formal and column in ("id", "user", "weight"))
        if len(best) > 1 and is_vital:
            first, second = (header.cells[place] for place, _ in best[:2])
            raise Failure(
                f"{table.name}, row {header.number}: columns {first} and {second} mean the same; remove one"
            )
        if len(best) == 1:  # any other rival counts as an unknown column
            place, heading = best[0]
            places[place], table.titles[column] = column, header.cells[place]
            if heading.unit:
                table.units[column] = heading.unit
    return places


def _is_decoration(cells: list[str], header: Header) -> bool:
    return cells == header.cells or all(map(_RULED.fullmatch, cells))


def _take_units(table: Table, row: Row) -> bool:
    """Whether this is a row of units under the titles, which then count as the titles'. A dash is none."""
    written = {column: cell.strip("()[]") for column, cell in row.cells.items() if cell.strip("()[]-")}
    units = {column: columns.unit_of(column, cell) for column, cell in written.items()}
    if not row.cells or not all(units.values()) or units.keys() & table.units.keys():
        return False
    table.units.update({column: unit for column, unit in units.items() if unit})
    return True


def _check_cells(table: Table, row: Row, cells: list[str], header: Sequence[str], layout: Layout) -> None:
    if cells[0].startswith("#"):
        raise table.error(
            row,
            None,
            f"{shown(cells[0])} may be a comment or a value; put a space after the # to skip the row, "
            "or another column first to keep it",
        )
    if len(cells) > len(header) and not layout.may_run_over(table, cells, header):
        mend = (
            f"put quotes round a value that holds {table.separator!r}"
            if table.separator
            else "give every column a title"
        )
        raise table.error(row, None, f"it has {len(cells)} cells for {len(header)} columns; {mend}")
