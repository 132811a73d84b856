"""The one way in for the files of `allocate`, `demand import`, `quote` and `subscriber import`."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Callable

import click

from ryu_mood_app.cli.output import Failure
from ryu_mood_app.cli.readers import columns, json_input
from ryu_mood_app.cli.readers.delimited import parse_csv
from ryu_mood_app.cli.readers.doubts import check_rows
from ryu_mood_app.cli.readers.files import Text, display_name, read_bytes
from ryu_mood_app.cli.readers.formats import ZIP
from ryu_mood_app.cli.readers.table import Table, Wanted
from ryu_mood_app.model.text import shown


@dataclass(frozen=True)
class FileOptions:
    encoding: str | None = None
    sheet: str | None = None
    ignore: Sequence[str] = ()


def file_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options that say how to read a file. The command receives them as `how`."""

    @click.option("--encoding", metavar="NAME", help="The file's code page, such as cp1251, if not Unicode.")
    @click.option("--sheet", metavar="NAME", help="The sheet of a workbook that has several tables.")
    @click.option("--ignore-column", "ignore", metavar="NAME", multiple=True, help="Leave out this column.")
    @functools.wraps(command)
    def run(encoding: str | None, sheet: str | None, ignore: Sequence[str], **arguments: Any) -> None:
        command(how=FileOptions(encoding, sheet, ignore), **arguments)

    return run


def read_file(
    path: str, how: FileOptions, *, needs_header: bool = True, most_rows: int | None = None
) -> Table | Iterator[tuple[int, Any]]:
    """A table from CSV or .xlsx, or JSON demands with their numbers. The content says which, not the name."""
    wanted = Wanted(how.ignore, needs_header, most_rows)
    return parse_file(read_bytes(path), display_name(path), how, wanted)


def table_or_json(data: bytes, name: str, how: FileOptions, wanted: Wanted) -> Table | Text:
    if data.startswith(ZIP):
        from ryu_mood_app.cli.readers.workbook import parse_workbook  # openpyxl is slow to import

        return parse_workbook(data, name, how.sheet, wanted)
    text = Text(data, name, how.encoding)
    if how.sheet:
        raise Failure(f"{name} is not a workbook, so it has no sheets; leave out --sheet")
    if json_input.is_json(text, name):
        return text
    return parse_csv(text, name, wanted)


def parse_file(data: bytes, name: str, how: FileOptions, wanted: Wanted) -> Table | Iterator[tuple[int, Any]]:
    table = table_or_json(data, name, how, wanted)
    if isinstance(table, Text):
        return json_input.parse_demands(table, name)
    if "rate" not in table.titles:
        hints = ((title, columns.hint(title, "")) for title in table.unknown)
        mends = (f"if it is {shown(title)}, {hint}" for title, hint in hints if "to rate" in hint)
        mend = next(mends, "give that title to the rates, with their unit in brackets, as in rate (kbit/s)")
        raise Failure(f"{table.name} has no column named rate, claim or bandwidth; {mend}")
    check_rows(table)
    return table
