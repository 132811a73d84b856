"""The paper's numerical section: random games, each solved for a range of estates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ryu_mood_app.fairness.games import CASES, Games
from ryu_mood_app.fairness.groups import Floats, Groups, ratio
from ryu_mood_app.fairness.rules import find_rule

DISTRIBUTIONS: dict[str, Callable[[np.random.Generator, int], Floats]] = {
    "uniform": lambda random, count: random.uniform(0, 100, count),
    "weibull": lambda random, count: 40 * random.weibull(1.4, count),
}
PERCENTS = tuple(range(5, 100, 5))  # the estate, as a percentage of the total demand
EXTREME_PERCENTS = (5, 95)


@dataclass(frozen=True)
class Outcome:
    """One rule on a sample of games. Rates are per player, and indices per game."""

    dfs: Floats
    ps: Floats
    jain_index: Floats
    player_fairness_index: Floats


class Sample:
    """Random claims. They depend only on the arguments, so every rule and estate meets the same ones."""

    def __init__(self, distribution: str, users: int, games: int, seed: int) -> None:
        random = np.random.default_rng([seed, users, *distribution.encode()])
        self.claims = DISTRIBUTIONS[distribution](random, games * users)
        self._groups = Groups.regular(games, users)

    def _games(self, percent: int) -> Games:
        return Games(self.claims, self._groups.sum(self.claims) * (percent / 100), self._groups)

    def case_fractions(self, percent: int) -> dict[str, float]:
        cases = self._games(percent).cases()
        return {case: float(np.mean(cases == case)) for case in CASES}

    def outcome(self, percent: int, rule: str) -> Outcome:
        games = self._games(percent)
        shares = find_rule(rule).divide(games)
        ps = np.clip(games.satisfaction(shares), 0.0, 1.0)
        return Outcome(
            ratio(shares, self.claims, 1.0), ps, games.jain_indices(shares), games.fairness_indices(ps)
        )


def quartiles(values: Floats) -> dict[str, float]:
    """The mean, the quartiles, and Tukey's whiskers: the extremes within 1.5 box lengths of the box."""
    q1, median, q3 = np.quantile(values, [0.25, 0.5, 0.75]).tolist()
    reach = 1.5 * (q3 - q1)
    inside = values[(values >= q1 - reach) & (values <= q3 + reach)]
    low, high = float(inside.min(initial=q1)), float(inside.max(initial=q3))
    return {"mean": float(values.mean()), "low": low, "q1": q1, "median": median, "q3": q3, "high": high}
