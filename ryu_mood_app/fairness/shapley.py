"""The Shapley value of bankruptcy games: exact for small games, sampled for large ones.

A player's value is what it gets on average if players arrive in random order and each takes its claim
from what is left.
"""

from __future__ import annotations

from functools import lru_cache
from math import comb

import numpy as np

from ryu_mood_app.fairness.games import Games
from ryu_mood_app.fairness.groups import Floats, Groups, Ints, ratio, water_fill

EXACT_PLAYERS = 20
SEED = 2017
_ORDERS = 64
_PROBES = 24
_BATCH_CELLS = 2**16  # keeps the work arrays in the processor's cache
_SMALLEST = 1e-7  # of the estate: below this, rounding would swamp a claim's marginal worth


def shapley_values(games: Games, seed: int = SEED) -> Floats:
    """The values of contested games."""
    # Minimal rights are paid first, and losses are shared like awards. So it is enough to divide the
    # smaller of the contested amount and the shortfall among the stakes, with that amount as the unit.
    groups, stakes = games.groups, games.stakes
    by_loss = games.shortfall < games.estates
    unit = np.where(by_loss, games.shortfall, games.estates)

    values = np.zeros(len(stakes))
    players = np.flatnonzero(stakes)
    active = Groups(groups.sum(stakes > 0).astype(np.intp))
    claims = np.minimum(stakes / groups.spread(unit), 1.0)
    for size in np.unique(active.sizes).tolist():
        members = players[active.select(np.flatnonzero(active.sizes == size))[1]].reshape(-1, size)
        # Sorted claims make the result independent of the players' order and names.
        members = np.take_along_axis(members, np.argsort(-claims[members], axis=1), axis=1)
        values[members] = _unit_values(claims[members], seed)

    values = np.minimum(values * groups.spread(unit), stakes)
    return np.where(groups.spread(by_loss), games.max_rights - values, values)


def _unit_values(claims: Floats, seed: int) -> Floats:
    """Each row is a game on an estate of 1, with claims in falling order that add up to 2 or more."""
    count, size = claims.shape
    exact = size <= EXACT_PLAYERS
    step = max(1, _BATCH_CELLS // (size << (size // 2) if exact else size * _ORDERS))
    batches = [np.maximum(claims[start : start + step], _SMALLEST**2) for start in range(0, count, step)]
    values = np.concatenate([_exact(rows) if exact else _sampled(rows, seed) for rows in batches]).ravel()

    flat, rows = claims.ravel(), Groups.regular(count, size)
    values = np.maximum(values, flat / size)  # a player arrives first once in `size` times
    first = np.diff(claims, axis=1, prepend=np.inf).ravel() != 0
    equals = Groups(np.diff(np.flatnonzero(first), append=len(flat)))
    values = equals.spread(equals.sum(values) / equals.sizes)
    return water_fill(rows, flat, values, np.ones(count)).reshape(count, size)


def _count_below(rows: Floats, limits: Floats) -> Ints:
    """searchsorted, row by row. `rows` are sorted and start at 0; `limits` are within -1..2."""
    index = np.arange(len(rows))[:, None]
    found = np.searchsorted((np.minimum(rows, 2.5) + 4 * index).ravel(), (limits + 4 * index).ravel())
    return found.reshape(limits.shape) - index * rows.shape[1]


@lru_cache(maxsize=None)
def _subsets(players: int) -> tuple[Floats, Ints]:
    """Which players each coalition has, and how many."""
    members = (np.arange(2**players)[:, None] >> np.arange(players)) & 1
    return members.astype(np.float64), members.sum(axis=1)


def _exact(claims: Floats) -> Floats:
    half = claims.shape[1] // 2
    first, second = claims[:, :half], claims[:, half:]
    return np.hstack((_exact_half(first, second), _exact_half(second, first)))


def _exact_half(ours: Floats, theirs: Floats) -> Floats:
    """Meet in the middle: pair our coalitions with running totals over theirs, in 2^(n/2) steps."""
    size = ours.shape[1] + theirs.shape[1]
    our_members, our_sizes = _subsets(ours.shape[1])
    their_members, their_sizes = _subsets(theirs.shape[1])
    room = np.maximum(1 - ours @ our_members.T, 0.0)
    totals = theirs @ their_members.T
    order = np.argsort(totals, axis=1)
    totals = np.take_along_axis(totals, order, axis=1)
    fitting = _count_below(totals, room)

    # left[game, ours, k]: what our coalition leaves of the estate, summed over their coalitions of size k.
    games = np.arange(len(ours))[:, None]
    running = np.zeros((len(ours), totals.shape[1] + 1, theirs.shape[1] + 1), dtype=np.complex128)
    running[games, np.arange(1, totals.shape[1] + 1), their_sizes[order]] = 1 + 1j * totals
    running = np.cumsum(running, axis=1)[games, fitting]
    left = running.real * room[:, :, None] - running.imag

    # The chance that exactly a given coalition arrives before a player outside it, by size.
    chance = np.array([1 / (size * comb(size - 1, k)) for k in range(size)] + [0.0])
    sizes = our_sizes[:, None] + np.arange(theirs.shape[1] + 1)
    before = np.einsum("gck,ck->gc", left, chance[sizes])
    after = np.einsum("gck,ck->gc", left, chance[sizes - 1])
    values: Floats = before @ (1 - our_members) - after @ our_members
    return values


def _sampled(claims: Floats, seed: int) -> Floats:
    return np.array([_sample_one(row, seed) for row in claims])


def _sample_one(claims: Floats, seed: int) -> Floats:
    size = len(claims)
    times = np.random.default_rng(seed).random((size, _ORDERS)).argsort(axis=1)
    orders = (times + np.random.default_rng(seed + 1).random((size, _ORDERS))).T.argsort(axis=1)
    places = orders.argsort(axis=1)
    taken = np.zeros((_ORDERS, size + 1))
    np.cumsum(claims[orders], axis=1, out=taken[:, 1:])
    running = np.zeros((_ORDERS, size + 2))
    np.cumsum(taken, axis=1, out=running[:, 1:])
    probe = np.broadcast_to(np.maximum(claims, _SMALLEST), places.shape)

    def left(estate: Floats, start: Ints, stop: Ints) -> Floats:
        stop = np.clip(_count_below(taken, estate), start, stop)
        return (stop - start) * estate - (
            np.take_along_axis(running, stop, 1) - np.take_along_axis(running, start, 1)
        )

    zero, one, end = np.zeros_like(places), np.ones(places.shape), np.full_like(places, size + 1)
    got = left(one, zero, places + 1) - left(1 - probe, zero, places + 1)
    got += left(1 + probe, places + 2, end) - left(one, places + 2, end)
    return claims * ratio(got.mean(axis=0) / size, probe[0], 0.0)
