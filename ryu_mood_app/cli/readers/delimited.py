"""CSV as people save it, with commas, semicolons, tabs or bars between the cells."""

from __future__ import annotations

import csv
import itertools
import re
from collections.abc import Iterable, Iterator

from ryu_mood_app.cli.output import Failure
from ryu_mood_app.cli.readers.files import Text
from ryu_mood_app.cli.readers.formats import refuse_markup
from ryu_mood_app.cli.readers.table import Header, Record, Table, Wanted, find_header, make_table
from ryu_mood_app.model.long_text import csv_rows, lines_of
from ryu_mood_app.model.text import shown

_SEPARATORS = ",;\t|"
_END = "\udfff"  # half of a surrogate pair, which no decoded text holds
_DECIMAL_COMMA = re.compile(r"\d[\d.]*,\d[^\n]*")


def parse_csv(text: Text, name: str, wanted: Wanted) -> Table:
    """Where a header is not needed, a file without one holds a rate, or a user and a rate, in each row."""
    headers = {
        mark: find_header(_records([text.head], name, mark, whole=False), wanted.layout)
        for mark in _SEPARATORS
    }
    separator = max(headers, key=lambda mark: (*headers[mark][:2], mark in text.head))
    header = headers[separator]
    if not header.is_sure:
        refuse_markup(text.head, name)
    if len(header.cells) == 1:
        separator = "\t"  # in a lone column, a comma belongs to the number
    elif not header.cells:
        separator = _first_used("\t;,", text)
        header = assumed_header(_records(text.pieces(), name, separator), name, wanted)
        if separator == ",":
            _refuse_decimal_commas(text, name)
    return make_table(Table(name, separator), header, _records(text.pieces(), name, separator), wanted)


def _first_used(marks: str, text: Text) -> str:
    for mark in marks:
        if any(mark in piece for piece in text.pieces()):
            return mark
    return marks[-1]


def assumed_header(records: Iterator[Record], name: str, wanted: Wanted) -> Header:
    if wanted.needs_header:
        titles = wanted.layout.example_titles
        raise Failure(f"{name} has no header row; one row must name the columns, such as {titles}")
    width = max((len(cells) for _, cells in records if not cells[0].startswith("#")), default=1)
    return Header(cells=["user", "claim"][-width:])


def _refuse_decimal_commas(text: Text, name: str) -> None:
    lines = map(str.strip, lines_of(text.pieces()))
    pairs = (line for line in lines if "," in line and not line.startswith("#"))
    first = next(pairs, "")
    if _DECIMAL_COMMA.fullmatch(first) and all(map(_DECIMAL_COMMA.fullmatch, pairs)):
        raise Failure(
            f"{name}: {shown(first)} is ambiguous: it may be one number, or a user and a claim;"
            " add a first row that says `claim`, or `user,claim`"
        )


def _records(pieces: Iterable[str], name: str, separator: str, *, whole: bool = True) -> Iterator[Record]:
    """The rows that hold something. The search for the header reads a part, which may end inside quotes."""
    number = 0
    # An open quote swallows every row after it, and with them this mark.
    lines = lines_of(itertools.chain(pieces, [f"\n{_END}"]))
    try:
        for number, (_, record) in enumerate(csv_rows(lines, separator), 1):
            if record and record[-1].endswith(_END):
                if whole and record != [_END]:
                    raise Failure(f"{name}, row {number}: a quote is opened and never closed")
                return
            if cells := without_padding([cell.strip() for cell in record]):
                yield number, cells
    except csv.Error as error:
        raise Failure(f"{name}, row {number + 1}: {error}; is a quote left open?") from error
    except ValueError as error:
        raise Failure(f"{name}, row {number + 1}: {error}") from error


def without_padding(cells: list[str]) -> list[str]:
    """Takes the empty cells off the end. A comment in a lone cell is an empty row."""
    while cells and not cells[-1]:
        cells.pop()
    return [] if len(cells) == 1 and cells[0].startswith("#") else cells
