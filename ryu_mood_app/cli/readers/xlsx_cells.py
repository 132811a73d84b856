"""One cell of a worksheet, from what the file stores to what its author sees."""

from __future__ import annotations

import datetime
from dataclasses import dataclass, field
from functools import lru_cache

from openpyxl.styles.numbers import is_date_format, is_timedelta_format
from openpyxl.utils.datetime import WINDOWS_EPOCH, from_excel, from_ISO8601

from ryu_mood_app.cli.readers.files import composed
from ryu_mood_app.cli.readers.number_formats import as_shown
from ryu_mood_app.cli.readers.xlsx_package import Package

_LONGEST_DURATION = datetime.timedelta(days=366)


class Cell(str):
    """A cell that is more than its text. What counts of that depends on its column."""

    quantity = ""  # as a rate or a lease, with its unit
    lease = ""  # for a time, which as a lease is a duration
    lost_words = ""  # of its number format
    error = ""  # such as #REF!
    has_no_value = False  # a formula that was saved without one
    is_placeholder = False  # a formula's 0, in a workbook that is marked to be calculated when it opens


@dataclass
class Stored:
    """The children of a cell's element."""

    value: str = ""
    formula: str | None = None
    runs: list[str] = field(default_factory=list)


def read_cell(attributes: dict[str, str], stored: Stored, package: Package) -> str:
    kind = attributes.get("t", "n")
    if kind == "inlineStr":
        return composed("".join(stored.runs)).strip()
    if stored.formula is not None and not stored.value and kind != "str":
        cell = Cell("=")
        cell.has_no_value = True
        return cell
    text = _text(kind, stored.value, int(attributes.get("s") or 0), package) if stored.value else ""
    # Libraries that cannot calculate store 0 for every formula.
    if package.awaits_calculation and stored.formula not in (None, "0") and stored.value in ("0", "0.0"):
        cell = Cell(text)
        vars(cell).update(getattr(text, "__dict__", {}), is_placeholder=True)
        return cell
    return text


def _text(kind: str, value: str, style: int, package: Package) -> str:
    if kind == "s":
        return package.strings[int(value)]
    if kind == "b":
        return str(bool(int(value)))
    if kind == "e":
        return _error(value)
    code = package.formats[style] if style < len(package.formats) else "General"
    if kind == "n":
        return _number(value, code, package.epoch)
    if kind == "d":  # Strict Open XML writes dates and times out
        return _moment(from_ISO8601(value), code, package.epoch)
    return composed(value).strip()


def _error(value: str) -> Cell:
    cell = Cell("=")
    cell.error = value[:40]
    return cell


def _number(written: str, code: str, epoch: datetime.datetime) -> str:
    value = int(written) if written.lstrip("-").isdigit() else float(written)
    if _is_time(code):
        try:
            moment = from_excel(value, epoch, timedelta=is_timedelta_format(code))
        except (OverflowError, ValueError):
            return _error("#VALUE!")
        return _moment(moment, code, epoch)
    shown = as_shown(value, code)
    if shown.quantity == shown.text and not shown.lost_words:
        return shown.text
    cell = Cell(shown.text)
    cell.quantity, cell.lost_words = shown.quantity, shown.lost_words
    return cell


@lru_cache(maxsize=1024)
def _is_time(code: str) -> bool:
    return bool(is_date_format(code))


def _moment(value: object, code: str, epoch: datetime.datetime) -> str:
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(epoch, value) - epoch
    if isinstance(value, datetime.timedelta):
        return _clock(value)
    if not isinstance(value, datetime.datetime):
        return str(value)
    cell = Cell(value.isoformat())
    # A duration of a day or more, in a format such as h:mm, comes as a date just after the epoch.
    if (span := value - epoch) < _LONGEST_DURATION and ":" in code and "y" not in code.lower():
        if epoch == WINDOWS_EPOCH and span.days <= 60:
            span -= datetime.timedelta(days=1)  # Excel counts 29 February 1900, which never was
        cell.lease = _clock(span).lease
    return cell


def _clock(value: datetime.timedelta) -> Cell:
    """A spreadsheet takes the port `1:4` for a time. As `1:04` it is the same port again."""
    minutes, seconds = divmod(round(value.total_seconds()), 60)
    cell = Cell(f"{minutes // 60}:{minutes % 60:02d}" + (f":{seconds:02d}" if seconds else ""))
    cell.lease = f"{value.total_seconds():.4f}".removesuffix(".0000") + " s"
    return cell
