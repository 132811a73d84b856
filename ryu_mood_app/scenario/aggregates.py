"""Compares the rules. Each figure is first taken within a run, and then averaged over the repeats.

So the repeats are the samples behind every confidence interval. Epochs of one run are not independent.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ryu_mood_app.analysis.intervals import half_width, mean
from ryu_mood_app.fairness.games import evenness
from ryu_mood_app.fairness.groups import Floats, Groups
from ryu_mood_app.scenario.results_folder import ResultsFolder, RunRecord
from ryu_mood_app.scenario.samples import MEASURES, Samples

Row = dict[str, Any]
_Figures = dict[str, Floats]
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


class Comparison:
    def __init__(self, results: ResultsFolder) -> None:
        self.scenario, self.mode = results.scenario, results.mode
        self.records: list[RunRecord] = []
        self.users: list[Row] = []  # one for each rule and user
        self.repeats: list[Row] = []  # and repeat
        self.rules: list[Row] = []
        self.congestion: list[Row] = []  # one for each rule and load, where there are several loads
        self.timelines: dict[str, Samples] = {}  # by rule: means over the repeats
        for rule in self.scenario.rules:
            records, runs = zip(*(results.load(rule, repeat + 1) for repeat in range(self.scenario.repeats)))
            self.records += records
            self._add_users(rule, runs)
            self._add_indices(rule, runs)
            stacked = {name: np.array([run[name] for run in runs]) for name in MEASURES}
            self.timelines[rule] = {name: mean(values) for name, values in stacked.items()}
            self.timelines[rule]["delivered_bps_ci"] = half_width(stacked["delivered_bps"])

    def _add_users(self, rule: str, runs: Sequence[Samples]) -> None:
        by_run = [self._by_user(run) for run in runs]
        for repeat, figures in enumerate(by_run, 1):
            self.repeats += self._rows({"rule": rule, "repeat": repeat}, figures)
        self.users += self._rows({"rule": rule}, _over_repeats(by_run))

    def _by_user(self, run: Samples) -> _Figures:
        routeless = (run["routed_bps"] == 0) & (run["requested_bps"] > 0)
        return {
            **{name: mean(run[name]) for name in _BY_USER},
            "routeless_s": routeless.sum(0) * self.scenario.settings.epoch,
        }

    def _rows(self, key: Row, figures: _Figures) -> list[Row]:
        return [
            {**key, "user": user, **{name: float(values[column]) for name, values in figures.items()}}
            for column, user in enumerate(self.scenario.users)
        ]

    def _add_indices(self, rule: str, runs: Sequence[Samples]) -> None:
        def row(span: slice) -> Row:
            by_run = [_indices({name: values[span] for name, values in run.items()}) for run in runs]
            return {name: float(value) for name, value in _over_repeats(by_run).items()}

        self.rules.append({"rule": rule, **row(slice(None))})
        phases = max((source.phases for source in self.scenario.sources), key=len)
        for start, stop, load in phases if len(phases) > 1 else ():
            # The first half of a phase is left for buckets and queues to settle.
            self.congestion.append({"rule": rule, "load": load, **row(slice((start + stop) // 2, stop))})

    def notes(self, kind: str) -> list[str]:
        """The runs' `busy` or `problems`, each with the run that it is from."""
        return [
            f"{record.rule}, repeat {record.repeat}: {'; '.join(getattr(record, kind))}"
            for record in self.records
            if getattr(record, kind)
        ]


def _over_repeats(by_run: Sequence[_Figures]) -> _Figures:
    stacked = {name: np.array([figures[name] for figures in by_run], float) for name in by_run[0]}
    means = {name: mean(values) for name, values in stacked.items()}
    return {**means, **{f"{name}_ci": half_width(values) for name, values in stacked.items()}}


def _indices(run: Samples) -> _Figures:
    """Each is taken over the users in each epoch, and averaged over the epochs."""
    by_epoch = {name: np.nansum(run[name], 1) for name in ("requested_bps", "delivered_bps")}
    for prefix in ("", "delivered_"):
        ps, dfs = run[f"{prefix}ps"], run[f"{prefix}dfs"]
        by_epoch |= {
            f"{prefix}mean_ps": mean(ps, 1),
            f"{prefix}min_ps": np.fmin.reduce(ps, 1),
            f"{prefix}mean_dfs": mean(dfs, 1),
            f"{prefix}jain_ps": _jain(ps),
            f"{prefix}jain_dfs": _jain(dfs),
        }
    return {name: mean(values) for name, values in by_epoch.items()}


def _jain(values: Floats) -> Floats:
    counted = ~np.isnan(values)
    index = evenness(Groups.regular(*values.shape), np.nan_to_num(values).ravel(), counted.ravel())
    return np.where(counted.any(1), index, np.nan)
