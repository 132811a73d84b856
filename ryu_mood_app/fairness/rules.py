"""The rules that divide an estate. Each is one function over many games at once, and one registration."""

from __future__ import annotations

import re
from collections.abc import Callable, KeysView
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ryu_mood_app.fairness import checks
from ryu_mood_app.fairness.games import Games
from ryu_mood_app.fairness.groups import Floats, Groups, ratio, water_fill
from ryu_mood_app.fairness.shapley import shapley_values

# How a network hands stranded capacity back: see `network._weights`.
HandBack = Literal["floor", "demand", "lowest"]
Division = Callable[[Games], Floats]


@dataclass(frozen=True)
class Rule:
    contested: Division  # sees only games with a shortfall: two claimants or more, and an estate above 0
    hand_back: HandBack = "floor"

    def divide(self, games: Games) -> Floats:
        chosen = np.flatnonzero(games.shortfall)
        if 0 < len(chosen) == len(games.groups):
            shares = self.contested(games)
        else:
            shares = games.max_rights.copy()
            if len(chosen):
                part, players = games.select(chosen)
                shares[players] = self.contested(part)
        return np.minimum(shares, games.max_rights, out=shares)  # rounding never lifts one over its claim


_REGISTRY: dict[str, Rule] = {}
RULES: KeysView[str] = _REGISTRY.keys()


def find_rule(name: str) -> Rule:
    if not isinstance(name, str) or name not in _REGISTRY:
        raise ValueError(f"unknown rule {name!r}; choose from {', '.join(RULES)}")
    return _REGISTRY[name]


def _rule(name: str, hand_back: HandBack = "floor") -> Callable[[Division], Division]:
    def register(division: Division) -> Division:
        _REGISTRY[name] = Rule(division, hand_back)
        return division

    return register


@_rule("mood")
def _mood_value(games: Games) -> Floats:
    shares = games.stakes * games.groups.spread(games.moods)
    shares += games.max_rights - games.stakes  # the minimal rights, with none rounded to 0
    return shares


@_rule("proportional")
def _proportional(games: Games) -> Floats:
    groups = games.groups
    return games.claims * groups.spread(games.estates / groups.sum(games.claims))


@_rule("maxmin", hand_back="lowest")
def _max_min(games: Games) -> Floats:
    return _equal_awards(games.groups, games.claims, games.estates)


@_rule("cel", hand_back="demand")
def _constrained_equal_losses(games: Games) -> Floats:
    return _equal_losses(games.groups, games.claims, games.estates)


_rule("shapley")(shapley_values)


@_rule("nucleolus")
def _nucleolus(games: Games) -> Floats:
    """The Talmud rule, which Aumann and Maschler showed to be the nucleolus of a bankruptcy game."""
    groups, halves = games.groups, games.claims / 2
    beyond_halves = np.maximum(games.estates - groups.sum(halves), 0.0)
    return _equal_awards(groups, halves, games.estates) + _equal_losses(groups, halves, beyond_halves)


def _equal_awards(groups: Groups, claims: Floats, estates: Floats) -> Floats:
    return water_fill(groups, claims, np.ones(len(claims)), estates)


def _equal_losses(groups: Groups, claims: Floats, estates: Floats) -> Floats:
    """Newton's method on the largest award. Solving for the loss would round a small estate away."""
    behind = groups.spread(groups.max(claims)) - claims
    top = estates
    paid = behind <= groups.spread(top)
    while True:
        top = np.minimum(top, (estates + groups.sum(behind * paid)) / groups.sum(paid))
        still_paid = behind <= groups.spread(top)
        if np.count_nonzero(still_paid) == np.count_nonzero(paid):
            break
        paid = still_paid
    awards: Floats = np.maximum(groups.spread(top) - behind, 0.0)
    # Every award carries the rounding error of `top`, which adds up over many players.
    awards *= groups.spread(ratio(estates, groups.sum(awards), 1.0))
    return awards


def allocate(claims: ArrayLike, estate: float, rule: str = "mood") -> Floats:
    """Divide the estate among the claims. When they fit, everyone gets their claim."""
    return find_rule(rule).divide(checks.game(claims, estate))


def alpha_fair(claims: ArrayLike, estate: float, alpha: float, weights: ArrayLike | None = None) -> Floats:
    """Maximise sum(w * x**(1 - alpha) / (1 - alpha)) with nobody above their claim.

    With equal weights, every alpha gives max-min on a single resource.
    """
    games = checks.game(claims, estate)
    alpha = checks.amount(alpha, "alpha", unlimited=True)
    if alpha == 0:
        raise ValueError("alpha must be above 0: at 0 the optimum is not unique")
    count = len(games.claims)
    given = np.ones(count) if weights is None else checks.amounts(weights, "weights", length=count)
    weightless = np.flatnonzero((given == 0) & (games.claims > 0))
    if len(weightless):
        raise ValueError(f"weights[{weightless[0]}] is 0; whoever claims something needs a weight above 0")

    def divide(games: Games) -> Floats:
        # A small alpha spreads the slopes beyond a float's range, so they are served in tiers.
        shares = np.zeros(count)
        waiting = np.flatnonzero(games.claims)
        while len(waiting):
            slopes = (given[waiting] / given[waiting].max()) ** (1 / alpha)
            tier = slopes > 1e-100
            players, left = waiting[tier], np.maximum(games.estates - shares.sum(), 0.0)
            offers = water_fill(Groups.regular(1, len(players)), games.claims[players], slopes[tier], left)
            # Only a player far above the tier's edge is sure to be untouched by those beyond it.
            met = players[(offers >= games.claims[players]) & (slopes[tier] > 1e-80)]
            if tier.all() or not len(met):
                shares[players] = offers
                break
            shares[met] = games.claims[met]
            waiting = np.setdiff1d(waiting, met)
        return shares

    return Rule(divide).divide(games)


def weighted_proportional(claims: ArrayLike, estate: float, weights: ArrayLike) -> Floats:
    """Maximise sum(w * log(x)) with nobody above their claim. Claims as weights give `proportional`."""
    return alpha_fair(claims, estate, 1.0, checks.amounts(weights, "weights"))


def register_rule(name: str, function: Callable[[Floats, float], ArrayLike]) -> None:
    """Make `function(claims, estate) -> shares` a rule of this process.

    It is called only for contested estates, and must hand out all of the estate and no more than a claim.
    """
    if not isinstance(name, str) or not re.fullmatch(r"[a-z][a-z0-9_-]{0,31}", name):
        raise ValueError(f"a rule's name is up to 32 lower-case letters, digits, - or _, not {name!r}")
    if name in _REGISTRY:
        raise ValueError(f"there is already a rule named {name!r}")
    if not callable(function):
        raise ValueError(f"rule {name} must be a function of the claims and the estate, not {function!r:.60}")

    def divide_one(claims: Floats, estate: float) -> Floats:
        result = function(claims.copy(), estate)
        shares = checks.amounts(result, f"rule {name}'s result", length=len(claims))
        total = shares.sum()
        if abs(total - estate) > 1e-9 * estate or (shares > claims + 1e-9 * estate).any():
            raise ValueError(f"rule {name} must hand out the whole estate, and no more than each claim")
        scaled: Floats = shares * (estate / total)
        return scaled

    @_rule(name)
    def divide(games: Games) -> Floats:
        claims = np.split(games.claims, games.groups.offsets[1:-1])
        return np.concatenate(list(map(divide_one, claims, games.estates.tolist())))
