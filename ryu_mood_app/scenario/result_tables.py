"""Writes the CSV files of a study, and of a run on the wire."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.analysis.csv_files import as_text, write_csv, write_dicts
from ryu_mood_app.fairness.groups import Floats
from ryu_mood_app.scenario.aggregates import Comparison
from ryu_mood_app.scenario.definition import Scenario
from ryu_mood_app.scenario.run_measures import MEASURES

_DECIMALS = 6


def write_tables(out: Path, comparison: Comparison) -> list[Path]:
    """Returns the files."""
    tables = {
        "summary": comparison.users,
        "rules": comparison.rules,
        "repeats": comparison.repeats,
        "congestion": comparison.congestion,
    }
    files = []
    for name, rows in tables.items():
        if rows:
            files.append(write_dicts(out / f"{name}.csv", rows))
    files.append(_write_timeline(out / "timeline.csv", comparison))
    return files


def _write_timeline(path: Path, comparison: Comparison) -> Path:
    header = ["rule", "time_s", "user", *MEASURES]
    return write_csv(path, header, _timeline_rows(comparison), bom=_needs_bom(comparison.scenario.users))


def _timeline_rows(comparison: Comparison) -> Iterator[Sequence[object]]:
    """One for each rule, epoch and user with a demand. There may be millions, so they are made by column."""
    scenario = comparison.scenario
    names = np.array([as_text(user) for user in scenario.users], object)
    for rule, means in comparison.timelines.items():
        epochs, users = np.nonzero(~np.isnan(means["requested_bps"]))
        times_s = (epochs * scenario.settings.epoch).round(_DECIMALS)
        # No name holds the columns, so one rule's are freed before those of the next are made.
        yield from zip(
            repeat(as_text(rule)),
            times_s.tolist(),
            names[users],
            *[_cells(name, means[name][epochs, users]) for name in MEASURES],
        )


def _cells(measure: str, values: Floats) -> NDArray[Any]:
    """NaN is an empty cell."""
    numbers = _rounded(measure, values).astype(object)
    return np.where(np.isnan(values), "", numbers)


def _rounded(measure: str, values: Floats) -> NDArray[Any]:
    if "_bps" in measure:
        return np.nan_to_num(values).round().astype(np.int64)
    return values.round(_DECIMALS)


def write_received(path: Path, scenario: Scenario, received_bps: Floats) -> None:
    """`received_bps` has a row for each epoch, and a column for each flow."""
    ids = [as_text(flow.id) for flow in scenario.flows]

    def rows() -> Iterator[Sequence[object]]:
        for number, by_flow in enumerate(received_bps.tolist()):
            time_s = round(number * scenario.settings.epoch, _DECIMALS)
            for id_, rate_bps in zip(ids, by_flow):
                yield time_s, id_, round(rate_bps)

    write_csv(path, ["time_s", "demand", "received_bps"], rows(), bom=_needs_bom(ids))


def _needs_bom(names: Iterable[str]) -> bool:
    return not all(map(str.isascii, names))
