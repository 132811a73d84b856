"""Compares the rules. Each statistic is first taken within a run, and then averaged over the repeats.

So every confidence interval rests on the repeats. Epochs of one run are not independent.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ryu_mood_app.analysis.intervals import half_width, mean
from ryu_mood_app.fairness.games import evenness
from ryu_mood_app.fairness.groups import Floats, Groups
from ryu_mood_app.scenario.definition import Phase
from ryu_mood_app.scenario.results_folder import ResultsFolder, RunRecord
from ryu_mood_app.scenario.run_measures import MEASURES, Measures, was_quiet

Row = dict[str, Any]  # of a table, by column
_Statistics = dict[str, Floats]
_BY_USER = (
    "requested_bps",
    "allocated_bps",
    "delivered_bps",
    "ps",
    "dfs",
    "delivered_ps",
    "delivered_dfs",
    "model_bps",
)
_WHOLE_RUN = slice(None)


class Comparison:
    """The tables of a study whose runs are all done."""

    def __init__(self, results: ResultsFolder) -> None:
        self.scenario = results.scenario
        self.mode = results.mode
        self.records: list[RunRecord] = []
        self.users: list[Row] = []  # one for each rule and user
        self.repeats: list[Row] = []  # one for each rule, repeat and user
        self.rules: list[Row] = []
        self.congestion: list[Row] = []  # one for each rule and load, where there are several loads
        self.timelines: dict[str, Measures] = {}  # by rule: means over the repeats
        for rule in self.scenario.rules:
            runs = []
            for repeat in range(1, self.scenario.repeats + 1):
                record, measures = results.load(rule, repeat)
                self.records.append(record)
                runs.append(measures)
            self._add_users(rule, runs)
            self._add_indices(rule, runs)
            self.timelines[rule] = _timeline(runs)

    def _add_users(self, rule: str, runs: Sequence[Measures]) -> None:
        by_run = [self._by_user(run) for run in runs]
        # This is kept apart so that its columns come last, and the released ones keep their places.
        quiet_by_run = [
            {"quiet_s": was_quiet(run).sum(axis=0) * self.scenario.settings.epoch} for run in runs
        ]
        for repeat, statistics in enumerate(by_run, 1):
            statistics = statistics | quiet_by_run[repeat - 1]
            self.repeats += self._user_rows({"rule": rule, "repeat": repeat}, statistics)
        self.users += self._user_rows({"rule": rule}, _over_repeats(by_run) | _over_repeats(quiet_by_run))

    def _by_user(self, run: Measures) -> _Statistics:
        statistics = {name: mean(run[name]) for name in _BY_USER}
        is_routeless = (run["routed_bps"] == 0) & (run["requested_bps"] > 0)
        statistics["routeless_s"] = is_routeless.sum(axis=0) * self.scenario.settings.epoch
        return statistics

    def _user_rows(self, first_columns: Row, statistics: _Statistics) -> list[Row]:
        rows = []
        for index, user in enumerate(self.scenario.users):
            row = {**first_columns, "user": user}
            for name, by_user in statistics.items():
                row[name] = float(by_user[index])
            rows.append(row)
        return rows

    def _add_indices(self, rule: str, runs: Sequence[Measures]) -> None:
        self.rules.append({"rule": rule, **_mean_indices(runs, _WHOLE_RUN)})
        phases = self._phases()
        if len(phases) < 2:
            return
        for phase in phases:
            # The first half of a phase is left for buckets and queues to settle.
            second_half = slice((phase.start + phase.stop) // 2, phase.stop)
            self.congestion.append({"rule": rule, "load": phase.load, **_mean_indices(runs, second_half)})

    def _phases(self) -> Sequence[Phase]:
        """Where both `random` and `matrix` have loads, the one with more of them counts."""
        by_group = [group.phases for group in self.scenario.flow_groups]
        return max(by_group, key=len)

    def notes(self, kind: str) -> list[str]:
        """The runs' `busy` or `problems`, each with the run that it is from."""
        notes = []
        for record in self.records:
            sentences = getattr(record, kind)
            if sentences:
                notes.append(f"{record.rule}, repeat {record.repeat}: {'; '.join(sentences)}")
        return notes


def as_shown(row: Row, name: str) -> float:
    """A row's value in the unit of the page and the figures, which for a rate is Mbit/s."""
    value: float = row[name]
    if "_bps" in name:
        return value / 1e6
    return value


def _stacked(by_run: Sequence[Mapping[str, Floats]], name: str) -> Floats:
    """The runs' values of this name, with the repeats along the first axis."""
    return np.array([run[name] for run in by_run], float)


def _timeline(runs: Sequence[Measures]) -> Measures:
    timeline = {name: mean(_stacked(runs, name)) for name in MEASURES}
    timeline["delivered_bps_ci"] = half_width(_stacked(runs, "delivered_bps"))
    return timeline


def _over_repeats(by_run: Sequence[_Statistics]) -> _Statistics:
    """Each statistic's mean, and after all the means the half-widths of their intervals."""
    means = {}
    half_widths = {}
    for name in by_run[0]:
        values = _stacked(by_run, name)
        means[name] = mean(values)
        half_widths[f"{name}_ci"] = half_width(values)
    return means | half_widths


def _mean_indices(runs: Sequence[Measures], epochs: slice) -> Row:
    by_run = [_indices(run, epochs) for run in runs]
    return {name: float(value) for name, value in _over_repeats(by_run).items()}


def _indices(run: Measures, epochs: slice) -> _Statistics:
    """Each is taken over the users in each epoch, and averaged over these epochs."""
    by_epoch = {}
    for name in ("requested_bps", "delivered_bps"):
        by_epoch[name] = np.nansum(run[name][epochs], axis=1)
    for prefix in ("", "delivered_"):
        ps = run[f"{prefix}ps"][epochs]
        dfs = run[f"{prefix}dfs"][epochs]
        by_epoch[f"{prefix}mean_ps"] = mean(ps, axis=1)
        by_epoch[f"{prefix}min_ps"] = np.fmin.reduce(ps, axis=1)
        by_epoch[f"{prefix}mean_dfs"] = mean(dfs, axis=1)
        by_epoch[f"{prefix}jain_ps"] = _jain(ps)
        by_epoch[f"{prefix}jain_dfs"] = _jain(dfs)
    return {name: mean(values) for name, values in by_epoch.items()}


def _jain(values: Floats) -> Floats:
    """Jain's index of each row, over the values that are not NaN."""
    counted = ~np.isnan(values)
    rows = Groups.regular(*values.shape)
    index = evenness(rows, np.nan_to_num(values).ravel(), counted.ravel())
    return np.where(counted.any(axis=1), index, np.nan)
