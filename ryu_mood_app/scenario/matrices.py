"""Reads traffic matrices from SNDlib's files, CSV and topohub, and gathers them into one series."""

from __future__ import annotations

import csv
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from mininet.util import natural

from ryu_mood_app.fairness.groups import Floats
from ryu_mood_app.lab.shapes import topohub_graph
from ryu_mood_app.model.text import shown
from ryu_mood_app.scenario import sndlib
from ryu_mood_app.scenario.matrix_cells import Doubts, Hosts, Matrices, checked_number, note_traffic
from ryu_mood_app.scenario.matrix_csv import LOOP, MatrixCsv
from ryu_mood_app.scenario.user_files import UserFile
from ryu_mood_app.scenario.wiring import Wiring

MAX_RATES = 2 * 10**7  # flows times steps
TOO_MANY_RATES = f"demands times steps may be at most {MAX_RATES:,}; lengthen `every`"
_LARGEST_BYTES = 64 * 2**20


class Series:
    """Matrices in the order that they are added. Each method raises ValueError."""

    def __init__(self, wiring: Wiring, playable: int) -> None:
        """Only the first `playable` matrices are kept. Of the others, just the pairs count."""
        self._hosts, self._playable = Hosts(wiring), playable
        self._parts: list[Matrices] = []
        self._pairs: set[int] = set()
        self._files: dict[Path, Matrices] = {}
        self.count = 0
        self.has_units = True  # whether every file says what its numbers mean

    def add_topohub(self, name: str) -> None:
        graph = topohub_graph(name)
        names = {str(node["id"]): str(node.get("name", node["id"])) for node in graph["nodes"]}
        demands = [
            sndlib.Demand(name, names[str(source)], names[str(target)], str(value))
            for source, row in (graph["graph"].get("demands") or {}).items()
            for target, value in row.items()
        ]
        if not demands:
            raise ValueError(f"topohub has no demands for {shown(name)}; SNDlib's networks have them")
        self._append(self._trimmed(self._summed(demands, Doubts())))

    def add_file(self, path: Path) -> list[str]:
        """Returns warnings of what was left out. A file that is named again is not read again."""
        doubts = Doubts()
        if path not in self._files:
            self._files[path] = self._trimmed(self._read(path, doubts))
        self._append(self._files[path])
        return [f"{path}: {warning}" for warning in doubts.warnings()]

    def has_read(self, path: Path) -> bool:
        return path in self._files

    def pairs(self) -> list[tuple[str, str]]:
        """The sources and targets with traffic in any matrix."""
        return list(map(self._hosts.ends, self._pairs_in_order()))

    def table(self, unit_bps: float | None) -> Floats:
        """A row for each playable matrix and a column for each of `pairs`. None is each file's own unit."""
        pairs = np.array(self._pairs_in_order())
        order = np.argsort(pairs)
        table = np.zeros((min(self.count, self._playable), len(pairs)))
        first = 0
        for part in self._parts:
            rows = table[first : first + part.count]
            kept = part.steps < len(rows)
            columns = order[np.searchsorted(pairs, part.pairs[kept], sorter=order)]
            rows[part.steps[kept], columns] = part.values[kept]
            rows *= (part.unit_bps or 1.0) if unit_bps is None else unit_bps
            first += part.count
        return table

    def _pairs_in_order(self) -> list[int]:
        return sorted(sorted(self._pairs), key=lambda pair: natural(self._hosts.ends(pair)))

    def _read(self, path: Path, doubts: Doubts) -> Matrices:
        file = UserFile(path, _LARGEST_BYTES)
        if file.is_empty():
            raise ValueError(f"{path} is empty")
        try:
            if sndlib.is_xml(file) or sndlib.is_native(file):
                return self._summed(sndlib.records(file), doubts)
            return MatrixCsv(file, self._hosts, doubts).read()
        except (ValueError, csv.Error) as error:
            raise ValueError(f"{path}: {error}") from None

    def _summed(self, records: Iterable[sndlib.Record], doubts: Doubts) -> Matrices:
        """Several demands between two nodes add up, as SNDlib allows."""
        sums: dict[int, float] = {}
        with_traffic: set[int] = set()
        unit_bps = None
        for record in records:
            if isinstance(record, sndlib.Unit):
                unit_bps = record.bps
            if not isinstance(record, sndlib.Demand):
                continue
            try:
                pair = self._hosts.pair(record.source, record.target)
                if not (value := checked_number(record.value, record.value)):
                    continue
                note_traffic(with_traffic, pair, self._hosts)
            except ValueError as error:
                raise ValueError(f"{record.place}: {error}") from None
            if self._hosts.is_loop(pair):
                doubts.add(record.place, LOOP)
            else:
                sums[pair] = sums.get(pair, 0.0) + value
        pairs, values = np.array(list(sums), np.uint32), np.array(list(sums.values()))
        return Matrices(1, np.zeros(len(sums), np.int32), pairs, values, unit_bps)

    def _trimmed(self, part: Matrices) -> Matrices:
        """Note its pairs, and drop the cells for which the run has no time."""
        for pair in np.unique(part.pairs).tolist():
            note_traffic(self._pairs, pair, self._hosts)
        kept = part.steps < self._playable - self.count
        return Matrices(part.count, part.steps[kept], part.pairs[kept], part.values[kept], part.unit_bps)

    def _append(self, part: Matrices) -> None:
        if self.count < self._playable:
            self._parts.append(part)
        self.count += part.count
        self.has_units &= bool(part.unit_bps)
        if len(self._pairs) * min(self.count, self._playable) > MAX_RATES:
            raise ValueError(TOO_MANY_RATES)
