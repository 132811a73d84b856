"""What `moodctl report` works out from a run: its figures by epoch, by user and overall."""

from __future__ import annotations

from typing import Any

import numpy as np

from ryu_mood_app.analysis.logs import MEASURES, Run
from ryu_mood_app.fairness.games import evenness
from ryu_mood_app.fairness.groups import Floats, Groups, Ints

_RATES = MEASURES[:4]
_PAUSE = 5  # a gap of this many usual epochs is a break in the run


class Summary:
    def __init__(self, run: Run) -> None:
        self.run = run
        self.user: Ints = np.asarray(run.user, dtype=np.intp)
        self.epochs = Groups(np.diff(run.starts, append=len(self.user)))
        self.records: dict[str, Floats] = dict(
            zip(MEASURES, np.frombuffer(run.values).reshape(-1, len(MEASURES)).T)
        )
        self.by_epoch = self._by_epoch()
        self.by_user = self._by_user()

    def _by_epoch(self) -> dict[str, Floats]:
        epochs, records = self.epochs, self.records
        claiming = records["requested_bps"] > 0
        return {
            "stretch": self._stretches(),
            "users": epochs.sizes.astype(np.float64),
            **{rate: epochs.sum(records[rate]) for rate in _RATES},
            "mean_dfs": epochs.sum(records["dfs"]) / epochs.sizes,
            "mean_ps": epochs.sum(records["ps"]) / epochs.sizes,
            "min_ps": epochs.min(records["ps"]),
            "jain_dfs": evenness(epochs, records["dfs"], claiming),
            "jain_ps": evenness(epochs, records["ps"], claiming),
        }

    def _stretches(self) -> Floats:
        """Numbers the unbroken stretches. A restart, a pause or a spell under another rule ends one."""
        steps = np.diff(self.run.seconds)
        usual = np.median(steps[steps > 0]) if (steps > 0).any() else np.inf
        numbers = [number for _, number in self.run.stamps]
        skips = np.array([after != before + 1 for before, after in zip(numbers, numbers[1:])], dtype=bool)
        breaks = skips | (steps < 0) | (steps > _PAUSE * usual)
        return np.cumsum(np.concatenate(([1.0], breaks)))

    def _by_user(self) -> dict[str, Floats]:
        counts = np.bincount(self.user).astype(np.float64)
        lowest = np.full(len(counts), np.inf)
        np.minimum.at(lowest, self.user, self.records["ps"])
        means = {
            f"mean_{name}": np.bincount(self.user, values) / counts for name, values in self.records.items()
        }
        return {"epochs": counts, **means, "min_ps": lowest}

    def overall(self) -> dict[str, Any]:
        by_epoch = self.by_epoch
        return {
            "log": self.run.log,
            "rule": self.run.rule,
            "first": self.run.stamps[0][0],
            "last": self.run.stamps[-1][0],
            "epochs": len(self.epochs),
            "stretches": int(by_epoch["stretch"][-1]),
            "users": len(self.run.users),
            **{f"mean_{rate}": round(float(by_epoch[rate].mean())) for rate in _RATES},
            "mean_dfs": round(float(self.records["dfs"].mean()), 6),
            "mean_ps": round(float(self.records["ps"].mean()), 6),
            "min_ps": round(float(self.records["ps"].min()), 6),
            **{index: round(float(by_epoch[index].mean()), 6) for index in ("jain_dfs", "jain_ps")},
        }
