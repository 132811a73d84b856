"""CSV as people save it, with commas, semicolons, tabs or bars between the cells."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Collection, Iterator

from ryu_mood_app.cli.output import Failure
from ryu_mood_app.cli.readers.formats import refuse_markup
from ryu_mood_app.cli.readers.table import Header, Record, Table, find_header, make_table
from ryu_mood_app.model.text import shown

_SEPARATORS = ",;\t|"
_END = "\uffff"
_DECIMAL_COMMA = re.compile(r"\d[\d.]*,\d[^\n]*")


def parse_csv(text: str, name: str, *, ignore: Collection[str] = (), needs_header: bool = True) -> Table:
    """Where a header is not needed, a file without one holds a rate, or a user and a rate, in each row."""
    headers = {mark: find_header(_records(text[: 2**16], name, mark, whole=False)) for mark in _SEPARATORS}
    separator = max(headers, key=lambda mark: (*headers[mark][:2], mark in text[: 2**16]))
    header = headers[separator]
    if not header.is_sure:
        refuse_markup(text, name)
    if len(header.cells) == 1:
        separator = "\t"  # in a lone column, a comma belongs to the number
    elif not header.cells:
        separator = next((mark for mark in "\t;," if mark in text), ",")
        header = assumed_header(_records(text, name, separator), name, needs_header)
        if separator == ",":
            _refuse_decimal_commas(text, name)
    return make_table(Table(name, separator), header, _records(text, name, separator), ignore)


def assumed_header(records: Iterator[Record], name: str, needs_header: bool) -> Header:
    if needs_header:
        raise Failure(
            f"{name} has no header row; one row must name the columns, such as id, user, rate and ipv4_dst"
        )
    width = max((len(cells) for _, cells in records if not cells[0].startswith("#")), default=1)
    return Header(cells=["user", "claim"][-width:])


def _refuse_decimal_commas(text: str, name: str) -> None:
    lines = [line for line in map(str.strip, text.split("\n")) if line and not line.startswith("#")]
    pairs = [line for line in lines if "," in line]
    if pairs and all(map(_DECIMAL_COMMA.fullmatch, pairs)):
        raise Failure(
            f"{name}: {shown(pairs[0])} is ambiguous: it may be one number, or a user and a claim;"
            " add a first row that says `claim`, or `user,claim`"
        )


def _records(text: str, name: str, separator: str, *, whole: bool = True) -> Iterator[Record]:
    """The rows that hold something. The search for the header reads a part, which may end inside quotes."""
    number = 0
    # An open quote swallows every row after it, and with them this mark.
    lines = io.StringIO(f"{text}\n{_END}")
    try:
        for number, record in enumerate(csv.reader(lines, delimiter=separator, skipinitialspace=True), 1):
            if record and record[-1].endswith(_END):
                if whole and record != [_END]:
                    raise Failure(f"{name}, row {number}: a quote is opened and never closed")
                return
            if cells := trimmed(record):
                yield number, cells
    except csv.Error as error:
        raise Failure(f"{name}, row {number + 1}: {error}; is a quote left open?") from error


def trimmed(record: list[str]) -> list[str]:
    """Without spaces round cells or empty cells at the end. A comment in a lone cell is an empty row."""
    cells = [cell.strip() for cell in record]
    while cells and not cells[-1]:
        cells.pop()
    return [] if len(cells) == 1 and cells[0].startswith("#") else cells
