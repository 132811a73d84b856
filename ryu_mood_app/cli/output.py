"""Everything that moodctl prints goes through here, so that users' text cannot steer the terminal."""

from __future__ import annotations

import contextlib
import itertools
import json
import logging
import shlex
import shutil
import sys
from collections.abc import Collection, Iterable, Iterator, Sequence

import click

from ryu_mood_app.cli import layout
from ryu_mood_app.model.terminal import printable as printable

_WARNINGS_SHOWN = 5


def terminal_width() -> int | None:
    """None in a pipe, where a line must stay whole for grep and awk."""
    return shutil.get_terminal_size().columns if sys.stdout.isatty() else None


class Failure(click.ClickException):
    """Ends the command with one line on standard error."""

    def __init__(self, message: str, status: int = 1) -> None:
        super().__init__(printable(message))
        self.__dict__["exit_code"] = status  # click reads it from the instance, yet types it as the class's


def command_line(*words: str) -> str:
    """A moodctl command that is safe to paste into a shell, whatever the names in it."""
    return printable(shlex.join(["moodctl", *words]))


def say(line: str = "", *, bold: bool = False) -> None:
    click.secho(printable(line), bold=bold or None)


def warn(line: str) -> None:
    click.echo(f"Warning: {printable(line)}", err=True)


def note(line: str) -> None:
    """Words for a person beside the data, on standard error."""
    click.echo(printable(line), err=True)


def warn_of_many(lines: Iterable[str]) -> None:
    """The first few, and how many more there are."""
    number = 0
    for number, line in enumerate(lines, 1):
        if number <= _WARNINGS_SHOWN:
            warn(line)
    if number > _WARNINGS_SHOWN:
        warn(f"and {number - _WARNINGS_SHOWN:,} more like these")


@contextlib.contextmanager
def warnings_of(logger: logging.Logger) -> Iterator[None]:
    """Print what a library module logs as this command's own warnings."""

    def show(record: logging.LogRecord) -> bool:
        warn(record.getMessage())
        return False

    logger.addFilter(show)
    try:
        yield
    finally:
        logger.removeFilter(show)


def print_json(value: object) -> None:
    """Print plain values or msgspec structs. The output is ASCII, so it is safe in any terminal."""
    import msgspec

    # `json.dumps` would hold a string for every number and comma before it joined them.
    tokens = json.JSONEncoder(indent=2).iterencode(msgspec.to_builtins(value))
    while text := "".join(itertools.islice(tokens, 10_000)):
        click.echo(text, nl=False)
    click.echo()


def print_table(
    header: Sequence[str],
    rows: Iterable[Sequence[object]],
    *,
    left: Collection[int] = (0,),
    spare: Sequence[str] = (),
    keys: int = 1,
) -> None:
    """Columns align right, except those numbered in `left`. In a pipe, each row is one line.

    On a narrow terminal the `spare` columns go, in that order. The first `keys` columns name a row.
    """
    cells = [[printable(str(cell)) for cell in row] for row in (header, *rows)]
    room = terminal_width() or sys.maxsize
    blocks, dropped = layout.fit(cells, room, left=left, spare=list(map(header.index, spare)), keys=keys)
    click.echo("\n\n".join("\n".join([click.style(first, bold=True), *rest]) for first, *rest in blocks))
    if dropped:
        note = f"(A wider terminal, or a pipe, also shows {', '.join(header[place] for place in dropped)}.)"
        click.secho("\n".join(layout.wrap(note, room)), dim=True)


def print_fields(fields: Iterable[tuple[str, object]]) -> None:
    """Print `name  value` lines with the values aligned."""
    pairs = list(fields)
    width = max(len(name) for name, _ in pairs)
    for name, value in pairs:
        print_indented(f"{name:<{width}}  ", str(value))


def print_indented(lead: str, text: str) -> None:
    """Print the text after `lead`, which may be styled. On a terminal it wraps under its own start."""
    indent = len(click.unstyle(lead))
    room = max((terminal_width() or sys.maxsize) - indent, 20)
    click.echo(lead + ("\n" + " " * indent).join(layout.wrap(printable(text), room)))
