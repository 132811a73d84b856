"""Everything that moodctl prints goes through here, so that users' text cannot steer the terminal."""

from __future__ import annotations

import contextlib
import json
import logging
from collections.abc import Collection, Iterable, Iterator, Sequence

import click

from ryu_mood_app.model.terminal import printable as printable


class Failure(click.ClickException):
    """Ends the command with one line on standard error."""

    def __init__(self, message: str, status: int = 1) -> None:
        super().__init__(printable(message))
        self.__dict__["exit_code"] = status  # click reads it from the instance, yet types it as the class's


def say(line: str = "", *, bold: bool = False) -> None:
    click.secho(printable(line), bold=bold or None)


def warn(line: str) -> None:
    click.echo(f"Warning: {printable(line)}", err=True)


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

    click.echo(json.dumps(msgspec.to_builtins(value), indent=2))


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[object]], *, left: Collection[int] = (0,)
) -> None:
    """Print one line a row, never cut short. Columns align right, except those numbered in `left`."""
    lines = [[printable(str(cell)) for cell in row] for row in (header, *rows)]
    widths = [max(map(_width, column)) for column in zip(*lines)]

    def align(line: list[str]) -> str:
        gaps = [" " * (width - _width(cell)) for cell, width in zip(line, widths)]
        cells = [cell + gap if i in left else gap + cell for i, (cell, gap) in enumerate(zip(line, gaps))]
        return "  ".join(cells).rstrip()

    click.echo("\n".join([click.style(align(lines[0]), bold=True), *map(align, lines[1:])]))


def print_fields(fields: Iterable[tuple[str, object]]) -> None:
    """Print `name  value` lines with the values aligned."""
    pairs = list(fields)
    width = max(len(name) for name, _ in pairs)
    for name, value in pairs:
        say(f"{name:<{width}}  {value}")


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)
