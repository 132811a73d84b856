"""What arrives when nothing is metered, in a fluid model of the ports' queues.

A port that is offered too much drops the same fraction of every UDP flow. TCP connections then share what
UDP leaves, max-min fairly. Round-trip times, and how congestion controls differ, are not modelled.
"""

from __future__ import annotations

import numpy as np

from ryu_mood_app.fairness.groups import Floats, Groups, Ints, ratio
from ryu_mood_app.fairness.multiport import Incidence, share_network

_MOST_ROUNDS = 200
_SETTLED = 1e-7  # the relative change in a round at which the rounds end


def unmetered_bps(
    sent: Floats, connections: Floats, hop_flow: Ints, hop_port: Ints, capacities: Floats
) -> Floats:
    """By flow. `connections` is 0 for UDP. Hops are sorted by flow, and a flow's in the order of travel."""
    hops = Groups(np.bincount(hop_flow, minlength=len(sent)))
    sent = np.where(hops.sizes > 0, sent, 0.0)  # a flow with no route delivers nothing
    udp_bps = np.where(connections == 0, sent, 0.0)
    tcp_bps = np.where(connections > 0, sent, 0.0)
    delivered_bps, offered_bps = _thin_udp(udp_bps, hops, hop_flow, hop_port, capacities)
    if tcp_bps.any():
        left_bps = np.maximum(capacities - offered_bps, 0)
        each_flow_a_player = np.arange(len(sent))
        incidence = Incidence(hop_flow, hop_port, each_flow_a_player, len(capacities))
        claims = np.minimum(tcp_bps, capacities.max())  # a claim must be finite
        weights = np.maximum(connections, 1)
        delivered_bps += share_network(incidence, claims, left_bps, "maxmin", None, weights).allocation
    return delivered_bps


def _thin_udp(
    sent_bps: Floats, hops: Groups, hop_flow: Ints, hop_port: Ints, capacities: Floats
) -> tuple[Floats, Floats]:
    """What each flow delivers, and what each port is offered.

    What a port drops depends on what the ports before it drop, so this goes round until nothing changes.
    """
    first_hop_of_flow = hops.offsets[:-1]
    passed = np.ones(len(capacities))  # the fraction of its arrivals that each port sends on
    for _ in range(_MOST_ROUNDS):
        # Logarithms turn the product over a flow's earlier hops into a difference of running sums.
        running_sum = np.concatenate(([0.0], np.cumsum(np.log(passed)[hop_port])))
        sum_at_source = running_sum[first_hop_of_flow]
        surviving = np.exp(running_sum[:-1] - sum_at_source[hop_flow])  # by hop, up to its port
        offered_bps = np.bincount(hop_port, sent_bps[hop_flow] * surviving, len(capacities)).astype(float)
        fitting = np.minimum(ratio(capacities, offered_bps, 1.0), 1.0)
        if np.allclose(fitting, passed, rtol=_SETTLED, atol=0):
            break
        passed = np.sqrt(passed * fitting)  # half a step, as flows that cross each other would oscillate
    surviving_to_target = np.exp(np.diff(running_sum[hops.offsets]))
    return sent_bps * surviving_to_target, offered_bps
