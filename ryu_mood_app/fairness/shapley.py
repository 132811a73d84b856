"""The Shapley value of bankruptcy games: exact for small games, sampled for large ones.

A player's value is what it gets on average if players arrive in random order and each takes its claim
from what is left.
"""

from __future__ import annotations

from functools import cache, lru_cache
from math import comb

import numpy as np
from numpy.typing import ArrayLike

from ryu_mood_app.fairness import checks
from ryu_mood_app.fairness.games import Games
from ryu_mood_app.fairness.groups import Floats, Groups, Ints, ratio, water_fill

EXACT_PLAYERS = 20
_SEED = 2017
_REMEMBERED = range(15, 97)  # sizes of game that are slow to solve and small to keep
_BATCH_CELLS = 2**16  # keeps the work arrays in the processor's cache
_NEAR = 0.03
_SMALLEST = 1e-7  # of the estate: below this, rounding would swamp what a claim is worth


def shapley_values(games: Games, seed: int = _SEED) -> Floats:
    """The values of contested games."""
    # Minimal rights are paid first, and losses are shared like awards. So it is enough to divide the
    # smaller of the estate and the shortfall among the stakes, with that amount as the unit.
    groups, stakes = games.groups, games.stakes
    by_loss = groups.spread(games.shortfall < games.estates)
    unit = groups.spread(np.minimum(games.shortfall, games.estates))
    players = np.flatnonzero(stakes)
    claimants = Groups(groups.sum(stakes > 0).astype(np.intp))

    # Games of like size are padded with a player who claims nothing, to be solved as one matrix.
    claims = np.append(stakes / unit, 0.0)
    values = np.zeros(len(claims))
    widths = _widths(claimants.sizes)
    for width in np.unique(widths).tolist():
        part, places = claimants.select(np.flatnonzero(widths == width))
        members = np.full((len(part), width), len(stakes))
        members[np.arange(width) < part.sizes[:, None]] = players[places]
        # Sorted claims make the result independent of the players' order and names.
        members = np.take_along_axis(members, np.argsort(-claims[members], axis=1), axis=1)
        values[members] = _unit_values(claims[members], seed)

    values = np.minimum(values[:-1] * unit, stakes)
    shares: Floats = np.where(by_loss, games.max_rights - values, values)
    return shares


def shapley_error(claims: ArrayLike, estate: float) -> Floats:
    """The standard error of each player's `shapley` share: 0 where it is exact, up to 20 claimants."""
    games = checks.game(claims, estate)
    if np.count_nonzero(games.stakes) <= EXACT_PLAYERS:
        return np.zeros(len(games.claims))
    repeats = np.array([shapley_values(games, seed) for seed in range(16)]) / games.estates
    error: Floats = repeats.std(axis=0, ddof=1) * games.estates
    return error


def _widths(sizes: Ints) -> Ints:
    """Sizes above the exact limit, rounded up to one of four steps in each doubling."""
    step = 1 << np.maximum(np.frexp(sizes)[1].astype(np.intp) - 3, 0)
    return np.where(sizes <= EXACT_PLAYERS, sizes, -(-sizes // step) * step)


def _unit_values(claims: Floats, seed: int) -> Floats:
    """Each row is a game on an estate of 1, with claims of at most 1, falling, that add up to 2 or more."""
    count, size = claims.shape
    if size in _REMEMBERED:
        values = np.concatenate([_solve_remembered(row.tobytes(), seed) for row in claims])
    else:
        step = max(
            1, _BATCH_CELLS // (size << (size // 2) if size <= EXACT_PLAYERS else size * _orders(size))
        )
        values = np.concatenate(
            [_solve(claims[start : start + step], seed) for start in range(0, count, step)]
        )

    # Restore what sampling or rounding can break: a player comes first once in `size` times, a larger
    # claim neither gets nor loses less, equal claims get the same, and the whole estate is handed out.
    values = _falling(np.clip(values, claims / size, claims))
    values = np.minimum(values, claims - _falling(claims - values)).ravel()
    firsts = np.flatnonzero(np.diff(claims, axis=1, prepend=np.inf))
    equals = Groups(np.diff(firsts, append=claims.size))
    values = equals.spread(equals.sum(values) / equals.sizes)
    return water_fill(Groups.regular(count, size), claims.ravel(), values, np.ones(count)).reshape(
        count, size
    )


def _falling(rows: Floats) -> Floats:
    return np.maximum.accumulate(rows[:, ::-1], axis=1)[:, ::-1]


def _solve(claims: Floats, seed: int) -> Floats:
    return _exact(claims) if claims.shape[1] <= EXACT_PLAYERS else _sampled(claims, seed)


@lru_cache(maxsize=8192)
def _solve_remembered(claims: bytes, seed: int) -> Floats:
    """From one epoch to the next, most ports hold the same game."""
    return _solve(np.frombuffer(claims)[None, :], seed)


def _count_below(rows: Floats, limits: Floats) -> Ints:
    """searchsorted, row by row. `rows` are sorted and start at 0; `limits` are within -1..2."""
    index = np.arange(len(rows))[:, None]
    found = np.searchsorted((np.minimum(rows, 2.5) + 4 * index).ravel(), (limits + 4 * index).ravel())
    counts: Ints = found.reshape(limits.shape) - index * rows.shape[1]
    return counts


@cache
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


def _orders(size: int) -> int:
    """How many orders to sample. In a large game, each order says more."""
    return 256 if size <= 64 else 64


def _arrival_orders(size: int, seed: int) -> Ints:
    """Orders in which every player arrives once in each slot of time, there being one slot an order.

    A player's times do not depend on `size`, so one more player leaves the others' order as it was.
    """
    slots = np.random.default_rng([seed, 0]).random((size, _orders(size))).argsort(axis=1)
    times = slots + np.random.default_rng([seed, 1]).random((size, _orders(size)))
    return np.ascontiguousarray(times.T).argsort(axis=1).astype(np.min_scalar_type(size))


class _Plan:
    """What sampling needs that depends only on the size of the game."""

    def __init__(self, size: int, seed: int) -> None:
        self.orders = _arrival_orders(size, seed)
        # The value of a unit of claim is smooth in the claim, so it is measured at a few ranks, most
        # of them among the largest claims, and interpolated between.
        ranks = np.concatenate((np.geomspace(1, size, 14), np.linspace(1, size, 7)))
        self.probes = np.unique(np.rint(ranks).astype(np.intp) - 1)
        self.above = (
            np.minimum(np.searchsorted(self.probes, np.arange(size), "right"), len(self.probes) - 1) - 1
        )
        order, place = np.nonzero(np.isin(self.orders, self.probes))
        self.places = np.empty((len(self.orders), len(self.probes)), dtype=np.intp)
        self.places[order, np.searchsorted(self.probes, self.orders[order, place])] = place


_cached_plan = lru_cache(maxsize=48)(_Plan)


def _sampled(claims: Floats, seed: int) -> Floats:
    """Average, over a fixed set of orders, what a player would get at every place in the order."""
    count, size = claims.shape
    plan = _cached_plan(size, seed) if seed == _SEED else _Plan(size, seed)
    orders = len(plan.orders)
    taken = np.zeros((count, orders, size + 1))  # taken[game, order, k]: the claims of the first k
    np.cumsum(claims.take(plan.orders, axis=1), axis=2, out=taken[:, :, 1:])
    ahead = taken[:, np.arange(orders)[:, None], plan.places]
    probed = claims[:, plan.probes]
    claim = np.maximum(probed, _SMALLEST)[:, None, :]

    # For estates of 1 - claim, 1 and 1 + claim: what is left, summed over all the places in an order.
    taken = taken.reshape(-1, size + 1)
    estates = np.concatenate((1 - claim, np.ones((count, 1, 1)), 1 + claim[:, :, ::-1]), axis=2)
    estates = np.repeat(estates[:, 0], orders, axis=0)
    places = np.maximum(_count_below(taken, estates), 1)
    spent = np.cumsum(taken[:, : places.max()], axis=1)
    left = (places * estates - np.take_along_axis(spent, places - 1, axis=1)).reshape(count, orders, -1)
    less, whole, more = np.split(left, [len(plan.probes), len(plan.probes) + 1], axis=2)

    # The same sums with the player taken out of the order. Their difference is what it would get.
    own = (plan.places + 1) * claim + 1 - ahead
    offered = np.where(ahead >= 1, whole, more[:, :, ::-1] - own)
    declined = np.where(ahead + claim >= 1, less, whole - own + claim)
    worth = (offered - declined).mean(axis=1) / (size * claim[:, 0])

    # Nearly equal claims pool their samples, or a share would jump when two claims part by one bit.
    nearness = np.maximum(1 - np.abs(np.log(claim / claim.transpose(0, 2, 1))) / _NEAR, 0.0)
    worth = (nearness * worth[:, None, :]).sum(axis=2) / nearness.sum(axis=2)

    high, low = plan.above, plan.above + 1
    between = ratio(claims - probed[:, low], probed[:, high] - probed[:, low], 0.5)
    values: Floats = claims * (between * worth[:, high] + (1 - between) * worth[:, low])
    return values
