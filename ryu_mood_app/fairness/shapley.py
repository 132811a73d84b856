"""The Shapley value of bankruptcy games: exact for small games, sampled for large ones.

A player's value is what it gets on average if players arrive in random order and each takes its claim
from what is left.
"""

from __future__ import annotations

from functools import cache, lru_cache
from itertools import islice
from math import comb

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ryu_mood_app.fairness import checks
from ryu_mood_app.fairness.games import Games
from ryu_mood_app.fairness.groups import Floats, Groups, Ints, ratio, water_fill

EXACT_PLAYERS = 20
_SEED = 2017
_REMEMBERED = range(15, 97)  # sizes of game that are slow to solve and small to keep
_REMEMBERED_GAMES = 8192
_BATCH_CELLS = 2**17  # keeps the work arrays in the processor's cache
_NEAR = 0.03
_ESTATE = 2**32  # in the whole steps that sampling counts in

Steps = NDArray[np.int64]
_memory: dict[tuple[bytes, int], Floats] = {}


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
    values = _solve_remembered(claims, seed) if size in _REMEMBERED else _solve(claims, seed)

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
    count, size = claims.shape
    exact = size <= EXACT_PLAYERS
    step = max(1, _BATCH_CELLS // (size << (size // 2) if exact else size * _orders(size)))
    batches = (claims[start : start + step] for start in range(0, count, step))
    return np.concatenate([_exact(batch) if exact else _sampled(batch, seed) for batch in batches])


def _solve_remembered(claims: Floats, seed: int) -> Floats:
    """From one epoch to the next, most ports hold the same game. The others are solved together."""
    keys = [(row.tobytes(), seed) for row in claims]
    found = {key: values for key in keys if (values := _memory.get(key)) is not None}
    if new := {key: row for key, row in zip(keys, claims) if key not in found}:
        found.update(zip(new, map(np.copy, _solve(np.array(list(new.values())), seed))))
        if len(_memory) + len(new) > _REMEMBERED_GAMES:
            _memory.clear()
        _memory.update(islice(found.items(), _REMEMBERED_GAMES))
    return np.array([found[key] for key in keys])


@cache
def _subsets(players: int) -> tuple[Floats, Ints]:
    """Which players each coalition has, and how many."""
    members = (np.arange(2**players)[:, None] >> np.arange(players)) & 1
    return members.astype(np.float64), members.sum(axis=1)


@cache
def _weights(ours: int, theirs: int) -> Floats:
    """What a coalition counts for, by how many it has from their half and from ours."""
    size = ours + theirs
    by_size = [0.0, *(1 / ((size - 1) * comb(size - 2, k)) for k in range(size - 1)), 0.0]
    return np.array([by_size[k : k + ours + 1] for k in range(theirs + 1)])


class _Half:
    """Half of each game's players, and those of their coalitions that leave something, by rising total."""

    def __init__(self, claims: Floats) -> None:
        self.players = claims.shape[1]
        self.members, sizes = _subsets(self.players)
        totals = claims @ self.members.T
        self.order = np.argsort(totals, axis=1)[:, : (totals < 1).sum(axis=1).max()]
        self.totals = totals[np.arange(len(claims))[:, None], self.order]
        self.sizes = sizes[self.order]


def _exact(claims: Floats) -> Floats:
    """Meet in the middle, in 2^(n/2) steps.

    Two players' values differ only by the coalitions that hold one and not the other. So each value is a
    constant less the weighted sum of what the player's coalitions leave, and the estate fixes the constant.
    """
    size = claims.shape[1]
    first, second = _Half(claims[:, : size // 2]), _Half(claims[:, size // 2 :])
    left = np.hstack((_left_by_player(first, second), _left_by_player(second, first)))
    values: Floats = (1 + left.sum(axis=1, keepdims=True)) / size - left
    return values


def _left_by_player(ours: _Half, theirs: _Half) -> Floats:
    """Pair each of our coalitions with running totals over those of theirs that fit beside it."""
    games = np.arange(len(ours.totals))[:, None]
    room = 1 - ours.totals
    # One search serves all the games, set apart by 2 each. Their empty coalition always counts.
    keys, limits = np.minimum(theirs.totals, 1.5) + 2 * games, np.maximum(room, 0.0) + 2 * games
    last = np.searchsorted(keys.ravel(), limits, "right") - 1

    # Complex numbers carry two running totals in one pass: of the weights, and of the weighted claims.
    running = _weights(ours.players, theirs.players).astype(np.complex128).take(theirs.sizes, axis=0)
    running *= (1 + 1j * theirs.totals)[:, :, None]
    fitting = np.cumsum(running, axis=1, out=running).reshape(-1, ours.players + 1)[last, ours.sizes]
    left = np.zeros((len(games), len(ours.members)))
    left[games, ours.order] = np.maximum(fitting.real * room - fitting.imag, 0.0)
    return left @ ours.members


def _orders(size: int) -> int:
    """How many orders to sample. Up to 256 players, each tier's largest game costs about the same."""
    return 256 if size <= 64 else 128 if size <= 128 else 64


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


class _Queues:
    """Every order of every game, end to end. Amounts are whole steps, whose sums are exact and quick."""

    def __init__(self, steps: Steps, orders: Ints) -> None:
        count, size = steps.shape
        self.starts = np.arange(0, count * orders.size, size).reshape(count, -1, 1)
        self.taken = np.zeros(count * orders.size + 1, dtype=np.int64)  # the claims before each place
        np.cumsum(steps.take(orders, axis=1), out=self.taken[1:])
        self._summed = np.zeros(len(self.taken) + 1, dtype=np.int64)
        np.cumsum(self.taken, out=self._summed[1:])  # it may wrap round; its differences do not

    def left(self, starts: Ints, estates: Steps | int) -> Steps:
        """What is left of an estate at each place in the order that starts there, summed."""
        limits = self.taken[starts] + estates
        ends = np.searchsorted(self.taken, limits)
        left: Steps = (ends - starts) * limits - (self._summed[ends] - self._summed[starts])
        return left


def _sampled(claims: Floats, seed: int) -> Floats:
    """Average, over a fixed set of orders, what a player would get at every place in the order."""
    size = claims.shape[1]
    plan = _cached_plan(size, seed) if seed == _SEED else _Plan(size, seed)
    steps = np.maximum(np.rint(claims * _ESTATE), 1).astype(np.int64)
    queues = _Queues(steps, plan.orders)
    starts, claim = queues.starts, steps[:, None, plan.probes]
    ahead = queues.taken[starts + plan.places] - queues.taken[starts]

    # At a place among the others, a player gets what is left of the estate, less what would be left of an
    # estate smaller by its claim. Behind its own place, leaving it out is like raising both by its claim.
    whole, early = queues.left(starts, _ESTATE), ahead < _ESTATE
    shifted = queues.left(starts, np.where(early, _ESTATE + claim, _ESTATE - claim))
    gets = np.where(early, shifted - whole - claim, whole - shifted)
    # That misses the player who is paid in part: its place lies between the ends of the two estates.
    game, order, probe = part = np.nonzero(early & (ahead + claim >= _ESTATE))
    own = claim[game, 0, probe]
    less = queues.left(starts[game, order, 0], _ESTATE - own)
    gets[part] = shifted[part] - (plan.places[order, probe] + 1) * own - (_ESTATE - ahead[part]) - less
    worth = gets.mean(axis=1) / (size * claim[:, 0])

    # Nearly equal claims pool their samples, or a share would jump when two claims part by one bit.
    nearness = np.maximum(1 - np.abs(np.log(claim / claim.transpose(0, 2, 1))) / _NEAR, 0.0)
    worth = (nearness * worth[:, None, :]).sum(axis=2) / nearness.sum(axis=2)

    probed, high, low = claims[:, plan.probes], plan.above, plan.above + 1
    between = ratio(claims - probed[:, low], probed[:, high] - probed[:, low], 0.5)
    values: Floats = claims * (between * worth[:, high] + (1 - between) * worth[:, low])
    return values
