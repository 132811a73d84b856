"""CSV as people save it: any separator, a title above the header, empty rows, local number formats."""

from __future__ import annotations

import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from ryu_mood_app.cli.output import Failure
from ryu_mood_app.cli.readers.files import display_name, read_text
from ryu_mood_app.model.text import shown

_SEPARATORS = ",;\t|"
_HEADER_WITHIN = 50  # rows
_UNIT_IN_HEADER = re.compile(r"(.*?)\s*[(\[]\s*(.*?)\s*[)\]]")
_NUMBER = re.compile(r"(\d(?:[\d.,' \u2019]*\d)?)((?:[eE][-+]?\d+)?)\s*([A-Za-z/ ]*)")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' \u2019])\d{3}(?:\1\d{3})*(?:(?!\1)[.,](\d+))?")
_ODD_NUMBER = re.compile(r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?")  # such as +5, .5 and 5.
_COMMENT = re.compile(r"#+(\s|$)")
_END = "\uffff"
_TOTALS = {"total", "totals", "sum", "grand total"}


@dataclass
class Row:
    number: int  # as a spreadsheet counts them
    cells: dict[str, str]  # by column, trimmed; empty cells are left out


@dataclass
class Table:
    name: str
    separator: str
    titles: dict[str, str] = field(default_factory=dict)  # each known column, as the file spells it
    units: dict[str, str] = field(default_factory=dict)  # from titles such as "rate (Mbit/s)"
    unknown: list[str] = field(default_factory=list)  # titles of other columns that hold something
    rows: list[Row] = field(default_factory=list)
    above: list[Row] = field(default_factory=list)  # what was taken for a title
    _decimal_marks: dict[str, set[str]] = field(default_factory=dict)

    def error(self, row: Row, column: str | None, message: object) -> Failure:
        place = f", column {self.titles.get(column, column)}" if column else ""
        return Failure(f"{self.name}, row {row.number}{place}: {message}")

    def number(self, row: Row, column: str, *, whole: bool = False) -> str:
        """The cell with its number spelled plainly, and the title's unit if it has none: `1234.5 Mbps`.

        Text that is no number comes back as it is, for the caller's parser to explain.
        """
        text = unicodedata.normalize("NFKC", row.cells.get(column, ""))
        match = _NUMBER.fullmatch(text)
        if not match or text.lower().startswith("0x"):
            return f"{text} {self.units.get(column, '')}".strip() if _ODD_NUMBER.fullmatch(text) else text
        digits, exponent, unit = match.groups()
        grouped = _GROUPED.fullmatch(digits)
        if grouped and not exponent and (whole or self._groups_thousands(row, column, digits)):
            digits = digits.replace(grouped[1], "")
        return f"{digits.replace(',', '.')}{exponent} {unit or self.units.get(column, '')}".strip()

    def _groups_thousands(self, row: Row, column: str, digits: str) -> bool:
        marks = re.findall(r"\D", digits)
        if marks not in (["."], [","]):
            return True
        # "1,250" is 1250 or 1.25. The column's other numbers may tell which.
        seen = self._marks_in(column)
        if len(seen) == 1:
            return marks[0] not in seen
        if marks == ["."] and not seen and self.separator != ";":
            return False
        whole, fraction = digits.split(marks[0])
        raise self.error(
            row, column, f"{digits} is ambiguous; write {whole}{fraction} or {whole}.{fraction}0"
        )

    def _marks_in(self, column: str) -> set[str]:
        if column not in self._decimal_marks:
            matches = (_NUMBER.fullmatch(row.cells.get(column, "")) for row in self.rows)
            marks = (_decimal_mark(match[1]) for match in matches if match and not match[2])
            self._decimal_marks[column] = {mark for mark in marks if mark}
        return self._decimal_marks[column]


def _decimal_mark(digits: str) -> str | None:
    """The decimal mark that this number proves, if it proves one."""
    marks: list[str] = re.findall(r"[.,]", digits)
    grouped = _GROUPED.fullmatch(digits)
    if marks and (not grouped or grouped[2]):
        return marks[-1]
    return {".": ",", ",": "."}[marks[0]] if len(marks) > 1 else None


def read_table(
    path: str, columns: Mapping[str, str], *, encoding: str | None = None, headerless: Sequence[str] = ()
) -> Table:
    """Read a file, or standard input for `-`. See `parse_table`."""
    return parse_table(read_text(path, encoding), display_name(path), columns, headerless=headerless)


def parse_table(text: str, name: str, columns: Mapping[str, str], *, headerless: Sequence[str] = ()) -> Table:
    """Find the header and read the rows below it. Raises `Failure`, which names the row and column.

    `columns` maps each accepted title, such as `ipv4_src`, to its column. Case, spaces and hyphens in
    titles do not matter. A file with no header is refused, unless `headerless` names its columns; a
    narrower file then holds the last of them.
    """
    known = {title_key(title): column for title, column in columns.items()}
    separator, header_row, header = _find_header(text, name, known)
    if not header:
        if not headerless:
            expected = ", ".join(dict.fromkeys(columns.values()))
            raise Failure(f"{name} has no header row; one row must name the columns, from: {expected}")
        separator = next((mark for mark in "\t;," if mark in text), ",")
        width = max((len(cells) for _, cells in _records(text, name, separator)), default=1)
        header = list(headerless[-width:])
        known = {title_key(column): column for column in header}
    table = Table(name, separator)
    places = _name_columns(table, header, header_row, known)
    for number, cells in _records(text, name, separator):
        if number < header_row:
            named = {places[place]: cell for place, cell in enumerate(cells) if cell and place in places}
            if not cells[0].startswith("#"):
                table.above.append(Row(number, named))
        elif cells != header and number != header_row:
            table.rows.append(_read_row(table, Row(number, {}), cells, header, places))
    if not table.rows:
        raise Failure(f"{name} has no rows below its header")
    last = table.rows[-1]
    if len(table.rows) > 1 and next(iter(last.cells.values()), "").lower().rstrip(":") in _TOTALS:
        raise table.error(last, None, "this looks like a row of totals; remove it")
    return table


def title_key(title: str) -> str:
    return re.sub(r"[\W_]", "", title).casefold()


def _split_title(title: str) -> tuple[str, str]:
    match = _UNIT_IN_HEADER.fullmatch(unicodedata.normalize("NFKC", title))
    return (title_key(match[1]), match[2]) if match else (title_key(title), "")


def _records(text: str, name: str, separator: str, *, whole: bool = True) -> Iterator[tuple[int, list[str]]]:
    """The rows that hold something, trimmed, with their numbers.

    The search for the header is not `whole`, and also gets comments of several cells, as one may be it.
    """
    number = 0
    # An open quote swallows every row after it, and with them this mark.
    lines = io.StringIO(f"{text}\n{_END}")
    try:
        for number, record in enumerate(csv.reader(lines, delimiter=separator, skipinitialspace=True), 1):
            if record and record[-1].endswith(_END):
                if whole and record != [_END]:
                    raise Failure(f"{name}, row {number}: a quote is opened and never closed")
                return
            cells = [cell.strip() for cell in record]
            while cells and not cells[-1]:
                cells.pop()
            if len(cells) > 1 and whole and _COMMENT.match(cells[0]):
                continue
            if cells and not (len(cells) == 1 and cells[0].startswith("#")):
                yield number, cells
    except csv.Error as error:
        raise Failure(f"{name}, row {number + 1}: {error}; is a quote left open?") from error


def _find_header(text: str, name: str, known: Mapping[str, str]) -> tuple[str, int, list[str]]:
    """The separator and the first row that between them name the most columns."""
    best: tuple[str, int, list[str]] = (",", 0, [])
    most = (False, 0)
    for separator in _SEPARATORS:
        records = _records(text[: 2**16], name, separator, whole=False)
        for number, cells in itertools.islice(records, _HEADER_WITHIN):
            named = len({known.get(_split_title(cell)[0]) for cell in cells} - {None})
            sure = named >= 2 and not cells[0].startswith("#")  # a comment may only speak of the columns
            if (sure, named) > most:
                most, best = (sure, named), (separator, number, cells)
            if sure:
                break  # or a second table's wider header would turn all the first table into a title
    if len(best[2]) == 1:
        return "\t", best[1], best[2]  # in a lone column, a comma belongs to the number
    return best


def _name_columns(table: Table, header: list[str], number: int, known: Mapping[str, str]) -> dict[int, str]:
    places = {}
    for place, title in enumerate(header):
        key, unit = _split_title(title)
        if key not in known:
            continue
        column = places[place] = known[key]
        if column in table.titles:
            raise Failure(
                f"{table.name}, row {number}: columns {table.titles[column]} and {title} mean the same; "
                "remove one"
            )
        table.titles[column] = title
        if unit:
            table.units[column] = unit
    return places


def _read_row(table: Table, row: Row, cells: list[str], header: list[str], places: dict[int, str]) -> Row:
    if cells[0].startswith("#"):
        raise table.error(
            row,
            None,
            f"{shown(cells[0])} may be a comment or a value; put a space after the # to skip the row, "
            "or another column first to keep it",
        )
    if len(cells) > len(header):
        raise table.error(
            row,
            None,
            f"it has {len(cells)} cells for {len(header)} columns; "
            f"put quotes round a value that holds {table.separator!r}",
        )
    for place, cell in enumerate(cells):
        if cell and place in places:
            row.cells[places[place]] = cell
        elif cell and (title := header[place] or f"#{place + 1}") not in table.unknown:
            table.unknown.append(title)
    return row
