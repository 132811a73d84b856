"""What the commands that need no controller share: list options, an output folder, CSV for spreadsheets."""

from __future__ import annotations

import csv
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from ryu_mood_app.cli.output import Failure
from ryu_mood_app.fairness import RULES

_Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def list_option(
    flag: str, name: str, item: click.ParamType[Any], default: Iterable[object], help: str
) -> _Decorator:
    """An option that may be repeated, or hold several values with commas between."""

    def split(ctx: click.Context, param: click.Parameter, values: tuple[str, ...]) -> tuple[object, ...]:
        words = (word.strip() for value in values for word in value.split(","))
        return tuple(dict.fromkeys(item.convert(word, param, ctx) for word in words)) or tuple(default)

    listed = ",".join(map(str, default))
    return click.option(
        flag, name, multiple=True, callback=split, metavar="LIST", help=f"{help}  [default: {listed}]"
    )


def one_of(names: Iterable[str]) -> click.ParamType[Any]:
    return click.Choice(list(names), case_sensitive=False)


rules_option = list_option("--rule", "rules", one_of(RULES), RULES, "Rules to compare.")
formats_option = list_option(
    "--format", "formats", one_of(["png", "pdf", "svg"]), ["png", "pdf"], "Figure formats: png, pdf or svg."
)


@contextmanager
def output_folder(folder: Path) -> Iterator[None]:
    """Make the folder, and turn any failure to write into one line."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise Failure(f"cannot write to {error.filename or folder}: {error.strerror}") from error


def as_text(name: str) -> str:
    """A cell that a spreadsheet will not take for a formula or a number."""
    return name if name[:1].isalpha() else f"'{name}"


def write_csv(
    path: Path, header: Sequence[str], rows: Iterable[Sequence[object]], *, bom: bool = False
) -> Path:
    """Excel needs `bom` to read text that is not ASCII. Users' text must have passed through `as_text`."""
    with path.open(
        "w", encoding="utf-8-sig" if bom else "utf-8", errors="backslashreplace", newline=""
    ) as file:
        csv.writer(file).writerow(header)
        csv.writer(file, quoting=csv.QUOTE_NONNUMERIC).writerows(rows)
    return path


def write_dicts(path: Path, rows: Sequence[dict[str, Any]]) -> Path:
    """Rows of our own, whose keys are the columns."""
    rounded = ([round(cell, 6) if isinstance(cell, float) else cell for cell in row.values()] for row in rows)
    return write_csv(path, list(rows[0]), rounded)
