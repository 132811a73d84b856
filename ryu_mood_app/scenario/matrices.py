"""Reads traffic matrices: SNDlib files, topohub's demands, and CSV as a grid or as a list of pairs."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

from ryu_mood_app.lab.shapes import topohub_graph
from ryu_mood_app.model.text import shown
from ryu_mood_app.scenario import sndlib
from ryu_mood_app.scenario.wiring import Wiring
from ryu_mood_app.scenario.yaml_fields import folded, read_text

_LARGEST_BYTES = 64 * 2**20
_HEADER_WITHIN = 50  # rows
_TITLES = {
    **dict.fromkeys(("source", "src", "from", "origin"), "source"),
    **dict.fromkeys(("target", "destination", "dst", "dest", "to"), "target"),
    **dict.fromkeys(("rate", "demand", "value", "traffic", "volume"), "value"),
    **dict.fromkeys(("time", "step", "timestamp"), "time"),
}
_TOTALS = ("total", "totals", "sum", "grand total")
_NOTHING = ("", "-", "\u2013", "\u2014")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' \u2019\u00a0\u202f])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")

_Row = tuple[int, list[str]]
_Cell = tuple[str, str, str, str]  # place, source, target and value, as they are written


@dataclass
class Matrix:
    values: dict[tuple[str, str], float] = field(default_factory=dict)  # by source and target host
    unit_bps: float | None = None  # where the file says


class MatrixReader:
    """Each method raises ValueError."""

    def __init__(self, wiring: Wiring) -> None:
        self._wiring = wiring
        self._host = lru_cache(maxsize=2**13)(wiring.host)

    def topohub(self, name: str) -> list[Matrix]:
        graph = topohub_graph(name)
        names = {str(node["id"]): str(node.get("name", node["id"])) for node in graph["nodes"]}
        cells = [
            (name, names[str(source)], names[str(target)], str(value))
            for source, row in (graph["graph"].get("demands") or {}).items()
            for target, value in row.items()
        ]
        if not cells:
            raise ValueError(f"topohub has no demands for {shown(name)}; SNDlib's networks have them")
        return [self._matrix(cells, float, repeats=True)]

    def file(self, path: Path) -> list[Matrix]:
        text = read_text(path, _LARGEST_BYTES)
        try:
            if sndlib.is_xml(text) or sndlib.is_native(text):
                instance = (
                    sndlib.from_xml(sndlib.xml_root(text))
                    if sndlib.is_xml(text)
                    else sndlib.from_native(text)
                )
                return [Matrix(self._matrix(instance.demands, float, repeats=True).values, instance.unit_bps)]
            separator, rows = _rows(text)
            series = self._series(rows)
            number = _number_reader([cell[3] for cells in series for cell in cells], separator)
            return [self._matrix(cells, number, repeats=False) for cells in series]
        except (ValueError, csv.Error) as error:
            raise ValueError(f"{path}: {error}") from None

    def _matrix(self, cells: list[_Cell], number: Callable[[str], float], *, repeats: bool) -> Matrix:
        """With `repeats`, several demands between two nodes add up, as SNDlib allows."""
        matrix = Matrix()
        for place, source, target, text in cells:
            try:
                pair = self._host(source), self._host(target)
                value = _checked(text, number)
                if pair in matrix.values and not repeats:
                    raise ValueError(f"{shown(source)} to {shown(target)} is given twice; keep one")
            except ValueError as error:
                raise ValueError(f"{place}: {error}") from None
            if pair[0] != pair[1]:  # traffic that stays at a node crosses no link
                matrix.values[pair] = matrix.values.get(pair, 0.0) + value
        return matrix

    def _series(self, rows: list[_Row]) -> list[list[_Cell]]:
        for index, (_, cells) in enumerate(rows[:_HEADER_WITHIN]):
            titles = [_TITLES.get(re.split(r"[ _(\[]", folded(cell))[0]) for cell in cells]
            if {"source", "target", "value"} <= set(titles):
                return _pairs(titles, rows[index], rows[index + 1 :])
            if sum(map(self._is_host, cells)) >= 2 and not self._is_bare(rows):
                return [list(_grid(rows[index], rows[index + 1 :]))]
        hosts = list(self._wiring.addresses)
        if self._is_bare(rows):
            named = [(number, [host, *cells]) for host, (number, cells) in zip(hosts, rows)]
            return [list(_grid((0, ["", *hosts]), named))]
        raise ValueError(
            "found no header; name the nodes in the first row and column, or give the columns source, target"
            f" and rate. A grid with no names needs a row and a column for each of the {len(hosts)} hosts"
        )

    def _is_bare(self, rows: list[_Row]) -> bool:
        size = len(self._wiring.addresses)
        numeric = all(re.fullmatch(r"[-+\d.,eE]+", cell) for _, cells in rows[:1] for cell in cells)
        return numeric and len(rows) == size and all(len(cells) == size for _, cells in rows)

    def _is_host(self, name: str) -> bool:
        try:
            return bool(name and self._host(name))
        except ValueError:
            return False


def _rows(text: str) -> tuple[str, list[_Row]]:
    """The separator, and the rows that hold anything, less the empty columns on both sides."""
    declared = re.match(r'"?sep=(.)"?\n', text)
    head = re.sub(r'"[^"]*"', "", text[:20_000]).split("\n")[:200]
    # A decimal comma can be on as many lines as the separator, so commas come last.
    separator = declared[1] if declared else max(";\t|,", key=lambda mark: sum(mark in line for line in head))
    if separator not in text:
        text, separator = re.sub(r"(?<=\S) +(?=\S)", "\t", text), "\t"
    reader = csv.reader(io.StringIO(text.replace("\x1a", "")), delimiter=separator, skipinitialspace=True)
    rows = [(reader.line_num, [cell.strip().strip("\u200b") for cell in cells]) for cells in reader]
    rows = [row for row in rows if any(row[1]) and not row[1][0].startswith(("# ", "sep="))]
    used = [index for _, cells in rows for index, cell in enumerate(cells) if cell]
    first, last = min(used, default=0), max(used, default=0)
    return separator, [(number, cells[first : last + 1]) for number, cells in rows]


def _body(header: _Row, rows: list[_Row]) -> Iterator[_Row]:
    """The rows under a header, without totals and repeats of the header."""
    for number, cells in rows:
        if cells == header[1] or folded(next(filter(None, cells))) in _TOTALS:
            continue
        if any(cells[len(header[1]) :]):
            raise ValueError(f"row {number} has more cells than the header; quote a number that has a comma")
        if len(cells) < len(header[1]) and any(header[1][len(cells) :]):
            raise ValueError(
                f"row {number} has fewer cells than the header; write 0 where there is no traffic"
            )
        yield number, cells + [""] * (len(header[1]) - len(cells))


def _grid(header: _Row, rows: list[_Row]) -> Iterator[_Cell]:
    targets = header[1]
    if targets[0] and rows and all(len(cells) == len(targets) + 1 for _, cells in rows):  # as R writes it
        targets = ["", *targets]
    for number, cells in _body((header[0], targets), rows):
        for target, value in zip(targets[1:], cells[1:]):
            if (target or value) and folded(target) not in _TOTALS:
                yield f"row {number}, column {shown(target)}", cells[0], target, value


def _pairs(titles: list[str | None], header: _Row, rows: list[_Row]) -> list[list[_Cell]]:
    if twice := next((title for title in titles if title and titles.count(title) > 1), None):
        raise ValueError(f"row {header[0]}: two columns could be the {twice}; rename one")
    by_time: dict[str, list[_Cell]] = {}
    for number, cells in _body(header, rows):
        row = dict(zip(titles, cells))
        cell = (f"row {number}", row["source"], row["target"], row["value"])
        by_time.setdefault(row.get("time", ""), []).append(cell)
    return list(by_time.values())


class _Ambiguous(Exception):
    """A number can be read in two ways. The message is the mend."""


def _number_reader(texts: list[str], separator: str) -> Callable[[str], float]:
    """`1,250` is 1250 or 1.25. The file's other numbers tell which, or else it is refused."""
    marks = set()
    for text in texts:
        grouped = _GROUPED.fullmatch(text)
        if not _EITHER.fullmatch(text):
            marks.update(re.findall("[.,]", text.replace(grouped[1], "") if grouped else text))

    def number(text: str) -> float:
        if text in _NOTHING:
            return 0.0
        grouped = _GROUPED.fullmatch(text)
        if grouped and _EITHER.fullmatch(text):
            if len(marks) != 1 and (grouped[1] == "," or separator == ";"):
                raise _Ambiguous(f"write {text.replace(grouped[1], '')} or {text.replace(',', '.')}0")
            grouped = grouped if len(marks) == 1 and grouped[1] not in marks else None
        return float((text.replace(grouped[1], "") if grouped else text).replace(",", "."))

    return number


def _checked(text: str, number: Callable[[str], float]) -> float:
    try:
        value = number(text)
    except _Ambiguous as mend:
        raise ValueError(f"{shown(text)} is ambiguous; {mend}") from None
    except ValueError:
        value = math.nan
    if not 0 <= value < 1e30:
        raise ValueError(f"{shown(text)} is not a number of 0 or more; a unit goes in the scenario's `unit`")
    return value
