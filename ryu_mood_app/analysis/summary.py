"""What a report works out from a run: its figures by epoch, by user and overall.

No port limits a user who has no route, so the controller logs it with a PS of 1. Such a record says nothing
about sharing. It is left out of every mean and index here, and counted apart. A figure that is left with no
record is NaN.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ryu_mood_app.analysis.logs import MEASURES, LogError, Run, read_runs
from ryu_mood_app.analysis.window import Moment, stretches, within
from ryu_mood_app.fairness.games import evenness
from ryu_mood_app.fairness.groups import Floats, Groups, Ints, ratio

_RATES = MEASURES[:4]


class Summary:
    def __init__(self, run: Run) -> None:
        self.run = run
        self.user: Ints = np.asarray(run.user, dtype=np.intp)
        self.epochs = Groups(run.sizes())
        self.records: dict[str, Floats] = dict(zip(MEASURES, run.columns()))
        self.routed_bps = np.frombuffer(run.routed_bps)
        self.has_route = run.has_route()
        requested, allocated = self.records["requested_bps"], self.records["allocated_bps"]
        in_part = self.has_route & (self.routed_bps < requested)
        self.records["dfs"] = np.where(in_part, ratio(allocated, self.routed_bps, 1.0), self.records["dfs"])
        for name in ("dfs", "ps"):
            self.records[name] = np.where(self.has_route, self.records[name], np.nan)
        self.by_epoch = self._by_epoch()
        self.by_user = self._by_user()

    def _by_epoch(self) -> dict[str, Floats]:
        epochs, records = self.epochs, self.records
        routed = epochs.sum(self.has_route.astype(np.float64))
        dfs, ps = np.nan_to_num(records["dfs"]), np.nan_to_num(records["ps"])
        claiming = self.routed_bps > 0
        figures = {
            "mean_dfs": ratio(epochs.sum(dfs), routed, 0.0),
            "mean_ps": ratio(epochs.sum(ps), routed, 0.0),
            "min_ps": epochs.min(np.where(self.has_route, ps, np.inf)),
            "jain_dfs": evenness(epochs, dfs, claiming),
            "jain_ps": evenness(epochs, ps, claiming),
        }
        return {
            "stretch": stretches(self.run),
            "users": epochs.sizes.astype(np.float64),
            **{rate: epochs.sum(records[rate]) for rate in _RATES},
            **{name: np.where(routed > 0, values, np.nan) for name, values in figures.items()},
            "routed_bps": epochs.sum(self.routed_bps),
            "routeless_users": epochs.sizes - routed,
        }

    def _by_user(self) -> dict[str, Floats]:
        count, user = len(self.run.users), self.user[self.has_route]
        logged, routed = (np.bincount(codes, minlength=count).astype(float) for codes in (self.user, user))
        lowest = np.full(count, np.nan)
        np.fmin.at(lowest, self.user, self.records["ps"])
        means = {
            f"mean_{name}": ratio(
                np.bincount(user, values[self.has_route], count).astype(float), routed, np.nan
            )
            for name, values in self.records.items()
        }
        return {"epochs": logged, **means, "min_ps": lowest, "routeless_epochs": logged - routed}

    def overall(self) -> dict[str, Any]:
        """A figure is None where no user ever had a route."""
        by_epoch, routed = self.by_epoch, ~np.isnan(self.by_epoch["mean_ps"])
        dfs, ps = self.records["dfs"][self.has_route], self.records["ps"][self.has_route]
        requested = float(self.records["requested_bps"].sum())

        def mean(values: Floats, decimals: int | None) -> float | None:
            return round(float(values.mean()), decimals) if len(values) else None

        return {
            "log": self.run.log,
            "rule": self.run.rule,
            "first": self.run.stamps[0][0],
            "last": self.run.stamps[-1][0],
            "epochs": len(self.epochs),
            "stretches": int(by_epoch["stretch"][-1]),
            "users": len(self.run.users),
            **{f"mean_{rate}": mean(by_epoch[rate][routed], None) for rate in _RATES},
            "mean_dfs": mean(dfs, 6),
            "mean_ps": mean(ps, 6),
            "min_ps": round(float(ps.min()), 6) if len(ps) else None,
            **{index: mean(by_epoch[index][routed], 6) for index in ("jain_dfs", "jain_ps")},
            "routeless_epochs": int((~routed).sum()),
            "routeless_records": int((~self.has_route).sum()),
            "routeless_fraction": round(1 - float(self.routed_bps.sum()) / requested, 6) if requested else 0,
        }


def summarise(
    logs: Sequence[str | os.PathLike[str]],
    *,
    start: Moment = None,
    end: Moment = None,
    warm_up_s: float = 0,
    labels: Sequence[str] = (),
) -> list[Summary]:
    """One summary for each rule in each log. Raises LogError."""
    runs = read_runs([Path(log) for log in logs], labels)
    kept = within(runs, start, end, warm_up_s)
    if not kept:
        first, last = min(run.stamps[0][0] for run in runs), max(run.stamps[-1][0] for run in runs)
        raise LogError(f"no epoch is left in that window; the records run from {first} to {last}")
    return [Summary(run) for run in kept]
