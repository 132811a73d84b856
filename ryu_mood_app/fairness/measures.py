"""What the paper measures of a game and of an allocation."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ryu_mood_app.fairness import checks
from ryu_mood_app.fairness.games import Games
from ryu_mood_app.fairness.groups import Floats, ratio

_ROUNDING = 1e-12


def mood(claims: ArrayLike, estate: float) -> float:
    """The satisfaction that the mood value gives every player; 1 when nothing is contested."""
    return float(checks.game(claims, estate).moods[0])


def minimal_rights(claims: ArrayLike, estate: float) -> Floats:
    """What is left for each player when all the others are paid in full."""
    return checks.game(claims, estate).min_rights


def maximal_rights(claims: ArrayLike, estate: float) -> Floats:
    """Each claim, cut to the estate."""
    return checks.game(claims, estate).max_rights.copy()


def player_cases(claims: ArrayLike, estate: float) -> list[str]:
    """Gm, Gg, Mm or Mg: M with a minimal right above 0, g with a claim of the whole estate or more."""
    cases: list[str] = checks.game(claims, estate).cases().tolist()
    return cases


def coalition_value(claims: ArrayLike, estate: float, coalition: Iterable[int]) -> float:
    """The characteristic function: what the other players leave to these, up to what these claim."""
    games = checks.game(claims, estate)
    inside = np.zeros(len(games.claims), dtype=bool)
    if not isinstance(coalition, Iterable):
        raise ValueError(f"coalition must list players by index, not be {coalition!r}")
    for player in coalition:
        if isinstance(player, bool) or not isinstance(player, (int, np.integer)):
            raise ValueError(f"coalition must list players by index, not hold {player!r}")
        if not 0 <= player < len(inside):
            raise ValueError(f"coalition names player {player}, but there are {len(inside)} claims")
        inside[player] = True
    return float(np.clip(games.estates[0] - games.claims[~inside].sum(), 0, games.claims[inside].sum()))


def in_core(allocation: ArrayLike, claims: ArrayLike, estate: float) -> bool:
    """Whether no coalition could do better alone, to within 1e-9 of the estate."""
    games = checks.game(claims, estate)
    shares = checks.allocation_for(games, allocation)
    # A bankruptcy game's core is every full division that gives nobody more than their claim.
    worth = min(games.estates[0], games.claims.sum())
    excess = np.maximum(shares - games.claims, 0.0).sum()
    return bool(max(abs(shares.sum() - worth), excess) <= 1e-9 * worth)


def demand_fraction(allocation: ArrayLike, claims: ArrayLike) -> Floats:
    """DFS: allocation over claim, and 1 for a claim of 0."""
    games = checks.game(claims, 0.0)
    return ratio(checks.allocation_for(games, allocation), games.claims, 1.0)


def _satisfaction(games: Games, allocation: ArrayLike) -> Floats:
    shares = checks.allocation_for(games, allocation)
    rates = games.satisfaction(shares)
    # A share that misses its rights only by rounding must not leave 0..1.
    within = (shares >= games.min_rights - _ROUNDING * games.max_rights) & (
        shares <= games.max_rights * (1 + _ROUNDING)
    )
    return np.where(within, np.clip(rates, 0.0, 1.0), rates)


def player_satisfaction(allocation: ArrayLike, claims: ArrayLike, estate: float) -> Floats:
    """PS: 0 at a player's minimal right, 1 at its maximal right, and 1 where the two coincide."""
    return _satisfaction(checks.game(claims, estate), allocation)


def propensity_to_disrupt(allocation: ArrayLike, claims: ArrayLike, estate: float) -> Floats:
    """What the others would lose if a player left, over what it would lose: 1 / PS - 1."""
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / player_satisfaction(allocation, claims, estate) - 1


def jain_index(allocation: ArrayLike, claims: ArrayLike) -> float:
    """How even the demand fractions are, from 1/n to 1. Claims of 0 are left out."""
    games = checks.game(claims, 0.0)
    return float(games.jain_indices(checks.allocation_for(games, allocation))[0])


def player_fairness_index(allocation: ArrayLike, claims: ArrayLike, estate: float) -> float:
    """How even the players' satisfaction is, from 1/n to 1. Players whose rights coincide are left out."""
    games = checks.game(claims, estate)
    return float(games.fairness_indices(_satisfaction(games, allocation))[0])


def atkinson_index(allocation: ArrayLike, epsilon: float = 0.5) -> float:
    """Inequality of the shares themselves: 0 when all are equal. The paper tabulates 1 minus this."""
    shares = checks.amounts(allocation, "allocation")
    power = 1 - checks.amount(epsilon, "epsilon")
    if not shares.any():
        return 0.0
    if power <= 0 and not shares.all():
        return 1.0
    if power == 0:
        equivalent = np.exp(np.log(shares).mean())
    else:
        unit = shares.max() if power > 0 else shares.min()  # keeps every power within 0..1
        with np.errstate(divide="ignore", over="ignore"):
            # The mean of the powers, less 1: near an epsilon of 1, the powers themselves all round to 1.
            mean = np.expm1(power * np.log(shares / unit)).mean()
        equivalent = unit * np.exp(np.log1p(mean) / power)
    return max(0.0, float(1 - equivalent / shares.mean()))
