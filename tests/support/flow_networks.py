"""Seeded random networks of flows, as `allocate_network` takes them."""

import numpy as np

from ryu_mood_app.fairness.multiport import Incidence, share_network


def random_network(seed, flows=None, ports=None):
    """By turns: small whole numbers with many ties and zeros, like rates, and rates from 1 to 1e12."""
    random = np.random.default_rng(seed)
    flows, ports = flows or random.integers(1, 25), ports or random.integers(1, 8)
    paths = [random.permutation(ports)[: random.integers(0, 5)].tolist() for _ in range(flows)]
    if seed % 3 == 0:
        demands, capacities = random.integers(0, 5, flows) * 1.0, random.integers(0, 12, ports) * 1.0
    else:
        demands = random.uniform(1, 100, flows) if seed % 3 == 1 else 10 ** random.uniform(0, 12, flows)
        capacities = loads(demands, paths, ports) * random.uniform(0.05, 1.2, ports)
    return demands, paths, capacities, random.integers(0, 1 + flows // 2, flows).tolist()


def loads(rates, paths, ports):
    return np.array([sum(rate for rate, path in zip(rates, paths) if port in path) for port in range(ports)])


def networks():
    yield from map(random_network, range(45))
    yield from (random_network(seed, flows=300, ports=70) for seed in range(3))


def sharing_of(demands, paths, capacities, users, rule, *policies):
    flow = [i for i, path in enumerate(paths) for _ in path]
    incidence = Incidence(flow, [port for path in paths for port in path], users, len(capacities))
    return incidence, share_network(
        incidence, np.array(demands, float), np.array(capacities, float), rule, *policies
    )
