"""Traffic matrices in CSV, as a grid or as a list of pairs."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from ryu_mood_app.model.long_text import csv_rows, lines_of
from ryu_mood_app.model.text import shown
from ryu_mood_app.scenario.matrix_cells import Cells, Doubts, Hosts, Matrices
from ryu_mood_app.scenario.user_files import UserFile
from ryu_mood_app.scenario.yaml_fields import folded

LOOP = "traffic from a node to itself crosses no link, so it is left out"
_NO_RATE = "the rate is empty, so this pair has no traffic; write 0 if that is meant"
_NO_TIME = "the time is empty, so such rows make a matrix of their own; give every row its time"
_ABOVE = "this row is above the header, so it is left out; move the header to the top"
_LIKE_A_TOTAL = "this row is taken for a total, so it is left out"
_UNITS = "this row of units is left out, since the scenario's `unit` or `load` sets the scale"
_UNIT = re.compile(r"[(\[]?([kmgt]?b(it)?(ps|/s)|s|min|h)[)\]]?", re.IGNORECASE)
_REMARKS = re.compile(r"(note|comment|description|remark)s?")
_HEADER_WITHIN = 50  # rows
_TITLES = {
    **dict.fromkeys(("source", "src", "from", "origin"), "source"),
    **dict.fromkeys(("target", "destination", "dst", "dest", "to"), "target"),
    **dict.fromkeys(("rate", "demand", "value", "traffic", "volume"), "value"),
    **dict.fromkeys(("time", "step", "timestamp"), "time"),
}
_TOTALS = ("total", "totals", "sum", "grand total")

_Row = tuple[int, list[str]]


class MatrixCsv:
    """Raises ValueError or csv.Error. No row is kept: each pass reads the file again."""

    def __init__(self, file: UserFile, hosts: Hosts, doubts: Doubts) -> None:
        self._file, self._hosts, self._doubts = file, hosts, doubts
        start = next(file.pieces(), "")[:20_000]
        declared = re.match(r'"?sep=(.)"?\n', start)
        head = re.sub(r'"[^"]*"', "", start).split("\n")[:200]
        # A decimal comma can be on as many lines as the separator, so commas come last.
        likeliest = max(";\t|,", key=lambda mark: sum(mark in line for line in head))
        separator = declared[1] if declared else likeliest
        self._is_spaced = not any(separator in piece for piece in file.pieces())
        self._separator = "\t" if self._is_spaced else separator
        self._used = slice(None)  # the columns from the first to the last that holds anything

    def read(self) -> Matrices:
        is_bare = self._is_bare()
        for index, (_, cells) in enumerate(islice(self._rows(), _HEADER_WITHIN)):
            titles = [_TITLES.get(re.split(r"[ _(\[]", folded(cell))[0]) if cell else None for cell in cells]
            if {"source", "target", "value"} <= set(titles):
                return self._list(titles, index)
            if not is_bare and sum(cell in self._hosts for cell in cells if cell) >= 2:
                return self._named_grid(index)
        names = self._hosts.names
        if is_bare:
            rows = ((number, [host, *cells]) for host, (number, cells) in zip(names, self._rows()))
            return self._grid(["", *names], rows)
        raise ValueError(
            "found no header; name the nodes in the first row and column, or give the columns source, target"
            f" and rate. A grid with no names needs a row and a column for each of the {len(names)} hosts"
        )

    def _rows(self) -> Iterator[_Row]:
        """Those that hold anything."""
        pieces = (piece.replace("\x1a", "") for piece in self._file.pieces())
        if self._is_spaced:
            pieces = (re.sub(r"(?<=\S) +(?=\S)", "\t", piece) for piece in pieces)
        for number, written in csv_rows(lines_of(pieces), self._separator):
            cells = [cell.strip().strip("\u200b") for cell in written]
            if any(cells) and not cells[0].startswith(("# ", "sep=")):
                yield number, cells[self._used]

    def _trim(self) -> None:
        """From now on, leave out the empty columns on both sides."""
        self._used = slice(None)
        first, last = None, 0
        for _, cells in self._rows():
            used = [index for index, cell in enumerate(cells) if cell]
            first, last = used[0] if first is None else min(first, used[0]), max(last, used[-1])
        self._used = slice(first, last + 1)

    def _is_bare(self) -> bool:
        size = len(self._hosts.names)
        _, first = next(self._rows(), (0, []))
        if not all(re.fullmatch(r"[-+\d.,eE]*", cell) for cell in first):
            return False
        if sum(1 for _ in islice(self._rows(), size + 1)) != size:
            return False
        self._trim()
        return all(len(cells) == size for _, cells in self._rows()) and all(next(self._rows())[1])

    def _list(self, titles: list[str | None], header_index: int) -> Matrices:
        rows = islice(self._rows(), header_index, None)
        header_number, header = next(rows)
        if twice := next((title for title in filter(None, titles) if titles.count(title) > 1), None):
            raise ValueError(f"row {header_number}: two columns could be the {twice}; rename one")
        source, target, value = map(titles.index, ("source", "target", "value"))
        time = titles.index("time") if "time" in titles else None
        cells = Cells(self._hosts, self._separator, lambda number, _: f"row {number}")
        has_time, first_timeless = False, 0
        for number, row in self._below_units(rows):
            if self._is_total(next(filter(None, row))):
                if self._names_a_pair(titles, row):
                    self._doubts.add(f"row {number}", _LIKE_A_TOTAL)
            elif _fits(number, row, header):
                moment = "" if time is None else row[time]
                rate = cells.add(number, moment, row[source], row[target], row[value])
                is_loop = self._hosts.number(row[source]) == self._hosts.number(row[target])
                if is_loop and rate:
                    self._doubts.add(f"row {number}", LOOP)
                elif not is_loop and not row[value]:
                    self._doubts.add(f"row {number}", _NO_RATE)
                has_time |= bool(moment)
                if not moment and not first_timeless:
                    first_timeless = number
        if has_time and first_timeless:
            self._doubts.add(f"row {first_timeless}", _NO_TIME)
        return cells.matrices()

    def _named_grid(self, header_index: int) -> Matrices:
        self._trim()
        rows = self._rows()
        for number, cells in islice(rows, header_index):
            if cells[0] in self._hosts and any(cell[:1].isdigit() for cell in cells[1:]):
                self._doubts.add(f"row {number}", _ABOVE)
        _, targets = next(rows)
        widths = {len(cells) for _, cells in islice(self._rows(), header_index + 1, None)}
        if targets[0] and widths == {len(targets) + 1}:  # as R writes it
            targets = ["", *targets]
        rows = self._below_units(rows)
        if (
            targets[0] in self._hosts
            and targets[-1] not in self._hosts
            and self._ends_with_source(header_index)
        ):
            rows = ((number, cells[::-1]) for number, cells in rows)
            targets = targets[::-1]
        return self._grid(targets, rows)

    def _ends_with_source(self, header_index: int) -> bool:
        """As a sheet that runs from right to left may be saved."""
        first = islice(self._rows(), header_index + 1, header_index + 2)
        return any(cells[0] not in self._hosts and cells[-1] in self._hosts for _, cells in first)

    def _below_units(self, rows: Iterator[_Row]) -> Iterator[_Row]:
        """Without a first row of units, in which a dash stands for none."""
        for number, cells in islice(rows, 1):
            written = [cell for cell in cells if cell not in ("", "-")]
            if not all(_UNIT.fullmatch(cell) and cell not in self._hosts for cell in written):
                return chain([(number, cells)], rows)
            if written:
                self._doubts.add(f"row {number}", _UNITS)
        return rows

    def _grid(self, header: list[str], rows: Iterable[_Row]) -> Matrices:
        cells = Cells(self._hosts, self._separator, _place_in_grid)
        columns = [(index, target) for index, target in enumerate(header) if not self._is_aside(target)]
        for number, row in rows:
            if self._is_total(next(filter(None, row))) or not _fits(number, row, header):
                continue
            for index, target in columns:
                if index and (target or row[index]):
                    cells.add(number, "", row[0], target, row[index])
                    if not row[index] and self._hosts.number(row[0]) != self._hosts.number(target):
                        self._doubts.add(_place_in_grid(number, target), _NO_RATE)
        return cells.matrices()

    def _is_total(self, label: str) -> bool:
        return folded(label) in _TOTALS and label not in self._hosts

    def _is_aside(self, title: str) -> bool:
        return self._is_total(title) or (bool(_REMARKS.fullmatch(folded(title))) and title not in self._hosts)

    def _names_a_pair(self, titles: list[str | None], cells: list[str]) -> bool:
        row = dict(zip(titles, cells))
        return row.get("source", "") in self._hosts and row.get("target", "") in self._hosts


def _place_in_grid(number: int, target: str) -> str:
    return f"row {number}, column {shown(target)}"


def _fits(number: int, cells: list[str], header: list[str]) -> bool:
    """Makes the row as long as the header. False for a repeat of the header."""
    if len(cells) != len(header):
        if any(cells[len(header) :]):
            raise ValueError(f"row {number} has more cells than the header; quote a number that has a comma")
        if any(header[len(cells) :]):
            raise ValueError(
                f"row {number} has fewer cells than the header; write 0 where there is no traffic"
            )
        cells[:] = cells[: len(header)] + [""] * (len(header) - len(cells))
    return cells != header
