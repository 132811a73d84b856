"""The table in an .xlsx workbook, read as its author sees it, with a warning of what its author does not."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice

from openpyxl.utils import get_column_letter

from ryu_mood_app.cli.output import Failure, warn
from ryu_mood_app.cli.readers.columns import RATE_COLUMNS
from ryu_mood_app.cli.readers.delimited import assumed_header
from ryu_mood_app.cli.readers.table import Layout, Row, Table, TooMany, Wanted, find_header, make_table
from ryu_mood_app.cli.readers.worksheet import Room, Worksheet
from ryu_mood_app.cli.readers.xlsx_cells import Cell
from ryu_mood_app.cli.readers.xlsx_package import Package, SheetEntry
from ryu_mood_app.model.text import shown

_QUANTITIES = (*RATE_COLUMNS, "ttl")
_LISTED = 10
_ROWS_BESIDE_A_TABLE = 100  # more than a title, a header and a row of units come to


def parse_workbook(data: bytes, name: str, title: str | None, wanted: Wanted) -> Table:
    """Read the sheet of that title, or the only visible one that holds a table."""
    with _refusing_damage(name):
        package = Package(data, name)
        entries = _candidates(package, name, title)
        sheets: dict[str, Worksheet] = {}  # by part, since many entries may name the same one
        room = Room()
        for entry in entries:
            if entry.part not in sheets:
                sheets[entry.part] = _read_sheet(package, entry, f"{name}, sheet {entry.title}", room, wanted)
    chosen = _choose(package, entries, sheets, name, wanted.layout)
    if not title:
        _warn_of_other_sheets(package, chosen, sheets, name)
    if title or len(entries) > 1:
        name = f"{name}, sheet {chosen.title}"
    sheet = sheets[chosen.part]
    header = find_header(sheet.records(), wanted.layout)
    if not header.cells:
        header = assumed_header(sheet.records(), name, wanted)
    table = Table(name, "")
    cells = _CellReader(table, sheet)
    make_table(table, header, sheet.records(), wanted, cells.refine)
    for doubt in cells.doubts.values():
        warn(doubt)
    _warn_of_hidden(table, sheet)
    return table


@contextmanager
def _refusing_damage(name: str) -> Iterator[None]:
    try:
        yield
    except (Failure, MemoryError):
        raise
    except Exception as error:  # zipfile, zlib and every conversion have errors of their own
        raise Failure(f"{name} is a damaged workbook or archive; save the sheet as CSV") from error


def _candidates(package: Package, name: str, title: str | None) -> list[SheetEntry]:
    if not title:
        return [entry for entry in package.sheets if not entry.is_hidden]
    entries = [entry for entry in package.sheets if entry.title.casefold() == title.casefold()]
    if not entries:
        raise Failure(f"{name} has no sheet {shown(title)}; it has {_listed(package.sheets)}")
    return entries


def _read_sheet(package: Package, entry: SheetEntry, name: str, room: Room, wanted: Wanted) -> Worksheet:
    sheet = Worksheet(name, room)
    for rows in sheet.read(package, entry.part):
        if wanted.most_rows and rows == wanted.most_rows + _ROWS_BESIDE_A_TABLE:
            _refuse_long_table(sheet, name, wanted)
    return sheet


def _refuse_long_table(sheet: Worksheet, name: str, wanted: Wanted) -> None:
    """For a sheet that is read in part, so that a table past the limit is not read to its end."""
    header = find_header(sheet.records(), wanted.layout)
    try:
        if header.is_sure:
            make_table(Table(name, ""), header, sheet.records(), wanted)
    except TooMany:
        raise
    except Failure:
        pass  # any other fault is judged on the whole sheet, whose merged cells are listed last


def _choose(
    package: Package, entries: list[SheetEntry], sheets: dict[str, Worksheet], name: str, layout: Layout
) -> SheetEntry:
    parts = {part for part, sheet in sheets.items() if find_header(sheet.records(), layout).is_sure}
    parts = parts or {part for part, sheet in sheets.items() if any(sheet.records())}
    tables = [entry for entry in entries if entry.part in parts]
    if len(tables) > 1:
        raise Failure(f"{name} has several tables; choose one with --sheet: {_listed(tables)}")
    if tables:
        return tables[0]
    if hidden := [entry for entry in package.sheets if entry.is_hidden and entry.part not in sheets]:
        raise Failure(f"{name} is empty but for hidden sheets; choose one with --sheet: {_listed(hidden)}")
    raise Failure(f"{name} is empty")


def _warn_of_other_sheets(
    package: Package, chosen: SheetEntry, sheets: dict[str, Worksheet], name: str
) -> None:
    """A sheet of words alone is a note. One with numbers may be the rest of the table."""
    if hidden := [entry for entry in package.sheets if entry.is_hidden]:
        warn(f"{name}: hidden sheets are not read, unless --sheet names one: {_listed(hidden)}")
    parts = {part for part, sheet in sheets.items() if part != chosen.part and _has_numbers(sheet)}
    if others := [entry for entry in package.sheets if entry.part in parts]:
        warn(f"{name}: only sheet {shown(chosen.title)} is read; there are numbers in {_listed(others)} too")


def _has_numbers(sheet: Worksheet) -> bool:
    return any(cell[:1].isdigit() for _, cells in sheet.records() for cell in cells)


def _listed(entries: list[SheetEntry]) -> str:
    return ", ".join(shown(entry.title) for entry in entries[:_LISTED])


def _warn_of_hidden(table: Table, sheet: Worksheet) -> None:
    hidden = (row.number for row in table.rows if row.number in sheet.hidden_rows)
    if sheet.hidden_rows and (first := list(islice(hidden, _LISTED))):
        rows = f"row {first[0]} is" if len(first) == 1 else f"rows {', '.join(map(str, first))} are"
        if more := sum(1 for _ in hidden):
            rows = rows.replace(" are", f" and {more:,} more are")
        warn(
            f"{table.name}: {rows} hidden or filtered out, and read all the same; delete what must not count"
        )
    for place, column in table.places.items():
        if place in sheet.hidden_columns and column in table.filled and column in table.titles:
            title = shown(table.titles[column])
            warn(f"{table.name}: column {title} is hidden, and read all the same; --ignore-column skips it")


class _CellReader:
    """Gives each cell the meaning that it has in its column. Faults count only in columns that are read."""

    def __init__(self, table: Table, sheet: Worksheet) -> None:
        self._table, self._sheet = table, sheet
        self.doubts: dict[tuple[str, str], str] = {}  # the first of each kind in each column

    def refine(self, row: Row) -> None:
        for place, column in self._table.places.items():
            cell = row.cells.get(column)
            if isinstance(cell, Cell):
                self._check(cell, row, column, f"{get_column_letter(place + 1)}{row.number}")
                row.cells[column] = _meaning(cell, column)

    def _check(self, cell: Cell, row: Row, column: str, address: str) -> None:
        place = self._table.place(row, column)
        mend = f"recalculate the workbook in a spreadsheet, check cell {address}, and save it again"
        if cell.error:
            raise Failure(f"{place}: its formula gives {cell.error}")
        if cell.has_no_value or (cell.is_placeholder and not self._sheet.has_calculated):
            raise Failure(f"{place}: this formula has no saved value; {mend}")
        if cell.is_placeholder:
            doubt = f"{place}: this formula is read as 0, and may never have been calculated; {mend}"
            self.doubts.setdefault((column, "formula"), doubt)
        if cell.lost_words and column in _QUANTITIES:
            doubt = (
                f"{place}: the cell shows {shown(cell.lost_words)}, which is no unit, so it is read as {cell}"
            )
            self.doubts.setdefault((column, "format"), doubt)


def _meaning(cell: Cell, column: str) -> str:
    if column == "ttl" and cell.lease:
        return cell.lease
    if column in _QUANTITIES and cell.quantity:
        return cell.quantity
    return str(cell)
