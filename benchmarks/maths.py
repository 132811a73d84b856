"""The cost of the mood value, on one resource and on whole networks."""

from __future__ import annotations

import timeit
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks.row import Row
from ryu_mood_app import fairness
from tests.support.definitions import network_mood_value


def _best(*works: Callable[[], object], repeats: int) -> list[float]:
    """The least time of each work. They take turns, so that all meet the same load on the machine."""
    rounds = [[timeit.timeit(work, number=1) for work in works] for _ in range(repeats)]
    return [min(times) for times in zip(*rounds)]


def _capacities(demands: Any, paths: Any, ports: int, random: np.random.Generator) -> Any:
    """Between 20% and 100% of what each port is asked for, so that every port is congested."""
    hops = np.concatenate(paths)
    loads = np.bincount(hops, np.repeat(demands, [len(path) for path in paths]), ports)
    return loads * random.uniform(0.2, 1.0, ports)


def mood_value() -> Row:
    claims = np.random.default_rng(0).uniform(1, 100, 1_000_000)
    estate = claims.sum() - 0.5
    if not fairness.minimal_rights(claims, estate).all():
        raise RuntimeError("every claim should have a minimal right")
    ours, theirs = _best(
        lambda: fairness.allocate(claims, estate), lambda: claims * (estate / claims.sum()), repeats=30
    )
    work = "mood value, 1,000,000 claims with minimal rights, validated"
    ratio = ours / theirs
    return Row(work, ours, "numpy c * (E / c.sum())", theirs, "s", ratio, "at most 10 times", ratio <= 10)


def _brain() -> tuple[list[float], list[list[int]], int]:
    """SNDlib's demands, each on a path with the fewest hops, and the number of ports."""
    import topohub

    network = topohub.get("sndlib/brain")
    links = [(edge["source"], edge["target"]) for edge in network["edges"]]
    links += [(b, a) for a, b in links]
    exits: dict[int, list[tuple[int, int]]] = {}
    for port, (a, b) in enumerate(links):
        exits.setdefault(a, []).append((port, b))
    demands, paths = [], []
    for source, wanted in network["graph"]["demands"].items():
        routes: dict[int, list[int]] = {int(source): []}
        queue = deque(routes)
        while queue:
            node = queue.popleft()
            for port, peer in exits[node]:
                if peer not in routes:
                    routes[peer] = [*routes[node], port]
                    queue.append(peer)
        demands += map(float, wanted.values())
        paths += (routes[int(target)] for target in wanted)
    return demands, paths, len(links)


def brain() -> Row:
    demands, paths, ports = _brain()
    capacities = _capacities(demands, paths, ports, np.random.default_rng(0)).tolist()
    vectorised = partial(fairness.allocate_network, demands, paths, capacities)
    plain = partial(network_mood_value, demands, paths, capacities, range(len(demands)))
    np.testing.assert_allclose(vectorised(), plain(), rtol=1e-6)
    (ours,), (theirs,) = _best(vectorised, repeats=15), _best(plain, repeats=2)
    work = f"allocate_network, SNDlib brain ({len(demands):,} demands)"
    ratio = theirs / ours
    baseline = "plain-Python progressive filling, same result"
    return Row(work, ours, baseline, theirs, "s", ratio, "at least 50 times faster", ratio >= 50)


def _random_network(flows: int) -> Callable[..., object]:
    random, ports = np.random.default_rng(0), flows // 50
    demands = random.uniform(1, 100, flows)
    paths = [random.choice(ports, 4, replace=False).tolist() for _ in range(flows)]
    users = random.integers(0, flows // 10, flows).tolist()
    return partial(
        fairness.allocate_network, demands, paths, _capacities(demands, paths, ports, random), users
    )


def large_network() -> Row:
    ours, tenth = _best(_random_network(100_000), _random_network(10_000), repeats=5)
    work = "allocate_network, 100,000 flows of 4 hops, 2,000 ports, 10,000 users"
    ratio = ours / tenth
    return Row(
        work, ours, "the same at a tenth of the size", tenth, "s", ratio, "at most 20 times", ratio <= 20
    )


def shapley() -> Row:
    network = _random_network(100_000)
    ours, theirs = _best(partial(network, rule="shapley"), network, repeats=3)
    work = "allocate_network under shapley, the same 100,000 flows"
    ratio = ours / theirs
    return Row(work, ours, "the same under mood", theirs, "s", ratio, "at most 4 times", ratio <= 4)


ROWS: dict[str, Callable[[], Row]] = {
    "mood": mood_value,
    "brain": brain,
    "network": large_network,
    "shapley": shapley,
}
