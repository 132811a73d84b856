"""An .xlsx workbook, read as its author sees it: merged cells repeat, and a format's unit counts."""

from __future__ import annotations

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import IO, Any

import openpyxl
from defusedxml.ElementTree import iterparse
from openpyxl.utils import coordinate_to_tuple, range_boundaries

from ryu_mood_app.cli.output import Failure
from ryu_mood_app.cli.readers.delimited import assumed_header, trimmed
from ryu_mood_app.cli.readers.files import composed
from ryu_mood_app.cli.readers.formats import refuse_archive
from ryu_mood_app.cli.readers.table import MAX_COLUMNS, Record, Table, find_header, make_table
from ryu_mood_app.model.text import shown

MAX_UNPACKED_BYTES = 64 * 2**20
MAX_CELLS = 2_000_000  # in the rectangles that hold the sheets' values
_LONGEST_CELL = 32_767  # Excel's own limit
# A comma after the last digit would show the value in thousands, so such a format's text is not its unit.
_UNIT_IN_FORMAT = re.compile(r'(?:General|[#0,.]*[#0])((?:\\.|"[^"]*"|[ %])+)')


@dataclass
class _Layout:
    """What openpyxl's streaming reader does not tell."""

    rows: int = 0
    columns: int = 0
    merged: dict[tuple[int, int], int] = field(default_factory=dict)  # first cell: last row
    uncomputed: set[tuple[int, int]] = field(default_factory=set)  # formulas with no saved value


def parse_workbook(
    data: bytes, name: str, *, sheet: str | None, ignore: Collection[str] = (), needs_header: bool = True
) -> Table:
    """Read the named sheet, or the only visible one that holds a table."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions that openpyxl would not save again
            sheets = dict(_read_sheets(data, name, sheet))
    except Failure:
        raise
    except Exception as error:  # openpyxl raises whatever the damage leads to
        raise Failure(f"{name} is a damaged workbook or archive; save the sheet as CSV") from error
    headers = {title: find_header(records) for title, records in sheets.items()}
    titles = [title for title in sheets if headers[title].is_sure] or [t for t in sheets if sheets[t]]
    if not titles:
        raise Failure(f"{name} is empty")
    if len(titles) > 1:
        raise Failure(f"{name} has several tables; choose one with --sheet: {_listed(titles)}")
    name = f"{name}, sheet {titles[0]}" if sheet or len(sheets) > 1 else name
    records, header = sheets[titles[0]], headers[titles[0]]
    if not header.cells:
        header = assumed_header(iter(records), name, needs_header)
    table = make_table(Table(name, ""), header, records, ignore)
    for row in table.rows:
        for column, cell in row.cells.items():
            if isinstance(cell, _Unusable):
                raise table.error(row, column, cell.reason)
    return table


class _Unusable(str):
    """A cell with no value. That matters only in a column that is read."""

    reason = "this formula has no saved value; open the workbook and save it again"

    def strip(self, chars: str | None = None) -> str:
        return self


def _listed(titles: list[str]) -> str:
    return ", ".join(map(shown, titles[:10]))


def _read_sheets(data: bytes, name: str, wanted: str | None) -> Iterator[tuple[str, list[Record]]]:
    archive = zipfile.ZipFile(io.BytesIO(data))
    refuse_archive(archive.namelist(), name)
    if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
        limit = f"{MAX_UNPACKED_BYTES // 2**20} MiB"
        raise Failure(f"{name} unpacks to more than the limit of {limit}; save the sheet as CSV")
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    sheets: list[Any] = [
        sheet
        for sheet in book.worksheets
        if (sheet.title.casefold() == wanted.casefold() if wanted else sheet.sheet_state == "visible")
    ]
    if wanted and not sheets:
        raise Failure(f"{name} has no sheet {shown(wanted)}; it has {_listed(book.sheetnames)}")
    room = MAX_CELLS
    for sheet in sheets:
        with archive.open(sheet._worksheet_path) as xml:
            layout = _layout(xml)
        room -= layout.rows * layout.columns
        if room < 0 or layout.columns > MAX_COLUMNS:
            raise Failure(
                f"{name}, sheet {sheet.title} has a value as far out as row {layout.rows:,} and column"
                f" {layout.columns:,}; the limits are {MAX_CELLS:,} cells and {MAX_COLUMNS} columns"
            )
        yield sheet.title, list(_records(sheet, layout)) if layout.rows else []


def _layout(xml: IO[bytes]) -> _Layout:
    layout = _Layout()
    row = column = 0
    for event, element in iterparse(xml, ("start", "end")):
        tag = element.tag.rpartition("}")[2]
        if tag == "row" and event == "start":
            row, column = int(element.get("r", row + 1)), 0
        elif tag == "row":
            element.clear()
        elif tag == "c" and event == "end":
            column = coordinate_to_tuple(element.get("r"))[1] if "r" in element.attrib else column + 1
            parts = {child.tag.rpartition("}")[2]: child.text for child in element}
            if parts:
                layout.rows, layout.columns = max(layout.rows, row), max(layout.columns, column)
            if "f" in parts and not parts.get("v") and element.get("t") != "str":
                layout.uncomputed.add((row, column))
        elif tag == "mergeCell" and event == "end":
            left, top, _, bottom = range_boundaries(element.get("ref"))
            layout.merged[top or 1, left or 1] = bottom or 0
    return layout


def _records(sheet: Any, layout: _Layout) -> Iterator[Record]:
    repeated: dict[int, tuple[str, int]] = {}  # by column: a merged cell's text, and its last row
    for number, row in enumerate(sheet.iter_rows(1, layout.rows, 1, layout.columns), 1):
        cells = [
            _Unusable("=") if (number, column) in layout.uncomputed else _text(cell)
            for column, cell in enumerate(row, 1)
        ]
        if not any(cells):
            continue
        for column, text in enumerate(cells, 1):
            if last := layout.merged.get((number, column)):
                repeated[column] = text, last
            elif column in repeated and number <= repeated[column][1]:
                cells[column - 1] = repeated[column][0]
        if cells := trimmed(cells):
            yield number, cells


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if cell.data_type == "e":
        error = _Unusable("=")
        error.reason = f"its formula gives {value}"
        return error
    if isinstance(value, (datetime.time, datetime.timedelta)):
        return _clock(value)
    if isinstance(value, datetime.datetime):
        return value.isoformat()
    if isinstance(value, bool) or not isinstance(value, (int, float)):
        return composed(str(value)[:_LONGEST_CELL])
    digits = str(value) if isinstance(value, int) else f"{value:.15g}"
    if re.fullmatch(r"\d+\.\d{3}", digits):
        digits += "0"  # so that the point cannot pass for a mark of thousands
    unit = _UNIT_IN_FORMAT.fullmatch((cell.number_format or "").partition(";")[0])
    return " ".join((digits, re.sub(r'[\\"]', "", unit[1]).strip())) if unit else digits


def _clock(value: datetime.time | datetime.timedelta) -> str:
    """A spreadsheet takes the port `1:4` for a time. As `1:04` it is the same port again."""
    if isinstance(value, datetime.time):
        value = datetime.timedelta(hours=value.hour, minutes=value.minute, seconds=value.second)
    minutes, seconds = divmod(round(value.total_seconds()), 60)
    return f"{minutes // 60}:{minutes % 60:02d}" + (f":{seconds:02d}" if seconds else "")
