"""What arrives when nothing is metered, in a fluid model of the ports' queues.

A port that is offered too much drops the same fraction of every UDP flow. TCP connections then share what
UDP leaves, max-min fairly. Round-trip times, and how congestion controls differ, are not modelled.
"""

from __future__ import annotations

import numpy as np

from ryu_mood_app.fairness.groups import Floats, Groups, Ints, ratio
from ryu_mood_app.fairness.multiport import Incidence, share_network

_ROUNDS = 200
_SETTLED = 1e-7


def unmetered_bps(
    sent: Floats, connections: Floats, hop_flow: Ints, hop_port: Ints, capacities: Floats
) -> Floats:
    """By flow. `connections` is 0 for UDP. Hops are sorted by flow, and a flow's in the order of travel."""
    hops = Groups(np.bincount(hop_flow, minlength=len(sent)))
    sent = np.where(hops.sizes > 0, sent, 0.0)
    udp, tcp = np.where(connections == 0, sent, 0.0), np.where(connections > 0, sent, 0.0)
    passed = np.ones(len(capacities))  # the fraction of its arrivals that each port sends on
    for _ in range(_ROUNDS):
        # Logarithms turn the product over a flow's earlier hops into a running sum.
        upto = np.concatenate(([0.0], np.cumsum(np.log(passed)[hop_port])))
        arriving = udp[hop_flow] * np.exp(upto[:-1] - upto[hops.offsets[:-1]][hop_flow])
        offered = np.bincount(hop_port, arriving, len(capacities)).astype(float)
        wanted = np.minimum(ratio(capacities, offered, 1.0), 1.0)
        if np.allclose(wanted, passed, rtol=_SETTLED, atol=0):
            break
        passed = np.sqrt(passed * wanted)  # half a step, as flows that cross each other would oscillate
    delivered: Floats = udp * np.exp(np.diff(upto[hops.offsets]))
    if tcp.any():
        left = np.maximum(capacities - offered, 0)
        incidence = Incidence(hop_flow, hop_port, np.arange(len(sent)), len(capacities))
        claims, weights = np.minimum(tcp, capacities.max()), np.maximum(connections, 1)
        delivered += share_network(incidence, claims, left, "maxmin", None, weights).allocation
    return delivered
