"""The rules straight from their definitions, slow and plain. Given Fractions, they are exact."""

from fractions import Fraction
from itertools import combinations
from math import factorial


def coalitions(players):
    players = list(players)
    return (set(chosen) for size in range(len(players) + 1) for chosen in combinations(players, size))


def worth(claims, estate, coalition):
    return max(estate - sum(claim for i, claim in enumerate(claims) if i not in coalition), 0)


def rights(claims, estate):
    everyone = set(range(len(claims)))
    low = [worth(claims, estate, {i}) for i in sorted(everyone)]
    high = [estate - worth(claims, estate, everyone - {i}) for i in sorted(everyone)]
    return low, high


def mood_value(claims, estate):
    total = sum(claims)
    if total <= estate:
        return list(claims)
    low = [max(estate - (total - claim), 0) for claim in claims]
    high = [min(claim, estate) for claim in claims]
    at_stake = sum(high) - sum(low)
    mood = (estate - sum(low)) / at_stake if at_stake else 1
    return [least + mood * (most - least) for least, most in zip(low, high)]


def proportional(claims, estate):
    return [claim * estate / sum(claims) for claim in claims]


def max_min(claims, estate):
    return progressive_filling(claims, [[0]] * len(claims), [estate], [0] * len(claims), [1] * len(claims))


def equal_losses(claims, estate):
    return [claim - loss for claim, loss in zip(claims, max_min(claims, sum(claims) - estate))]


def shapley(claims, estate):
    n = len(claims)
    return [
        sum(
            Fraction(factorial(len(before)) * factorial(n - len(before) - 1), factorial(n))
            * (worth(claims, estate, before | {i}) - worth(claims, estate, before))
            for before in coalitions(set(range(n)) - {i})
        )
        for i in range(n)
    ]


def progressive_filling(demands, paths, capacities, floors, weights):
    """Raise all unfinished flows by weight until one meets its demand or fills a port, and repeat."""
    rates, room, rising = list(floors), list(capacities), range(len(demands))
    for rate, path in zip(rates, paths):
        for port in path:
            room[port] -= rate
    while True:
        full = {port for port, left in enumerate(room) if left * 10**12 <= capacities[port]}
        rising = [i for i in rising if weights[i] and rates[i] < demands[i] and full.isdisjoint(paths[i])]
        if not rising:
            return rates
        pull = [0] * len(room)
        for i in rising:
            for port in paths[i]:
                pull[port] += weights[i]
        needs = [(demands[i] - rates[i]) / weights[i] for i in rising]
        step = min(needs + [left / weight for left, weight in zip(room, pull) if weight])
        for i, need in zip(rising, needs):
            rates[i] = demands[i] if need <= step else rates[i] + step * weights[i]
        room = [left - step * weight for left, weight in zip(room, pull)]


def floors(demands, paths, capacities, users, divide):
    """Each flow's smallest share: `divide` splits each port among users, then each user's share."""
    ports = [{} for _ in capacities]
    for i, path in enumerate(paths):
        for port in path:
            ports[port].setdefault(users[i], []).append(i)
    smallest = list(demands)
    for players, capacity in zip(ports, capacities):
        claims = [sum(demands[i] for i in flows) for flows in players.values()]
        for flows, share in zip(players.values(), divide(claims, capacity)):
            parts = divide([demands[i] for i in flows], share) if len(flows) > 1 else [share]
            for i, part in zip(flows, parts):
                smallest[i] = min(smallest[i], part)
    return smallest


def network_mood_value(demands, paths, capacities, users):
    start = floors(demands, paths, capacities, users, mood_value)
    return progressive_filling(demands, paths, capacities, start, start)
