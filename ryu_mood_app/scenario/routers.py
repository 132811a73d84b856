"""Follows a flow through Linux routers, for the model. On the wire, the controller learns this from packets.

Routing tables are not read. A flow is taken to cross the fewest routers that join its two subnets.
"""

from __future__ import annotations

from collections.abc import Sequence

import networkx as nx

from ryu_mood_app.model.values import Demand, Port
from ryu_mood_app.network.fabric import Fabric, ecmp_bucket
from ryu_mood_app.network.traces import Ingress, Trace, scope_of
from ryu_mood_app.scenario.definition import Flow
from ryu_mood_app.scenario.wiring import Plug, Wiring

Leg = tuple[Port, Plug, Port, Plug]  # where it enters the switches and from whom; where it leaves and to whom


def routed_legs(wiring: Wiring, flows: Sequence[Flow]) -> dict[int, list[Leg]]:
    """By the index of each flow that crosses a router: its ways through the switches, in order."""
    graph: nx.Graph[str] = nx.Graph()
    for cable in wiring.cables:
        for near, far in (cable, cable[::-1]):
            if near.subnet:
                graph.add_edge(near.node, near.subnet, plug=near, port=far.port)
    legs = {}
    for index, flow in enumerate(flows):
        try:
            way = nx.shortest_path(graph, flow.source, flow.target)  # hosts and subnets in turn
        except nx.NetworkXException:
            continue
        if len(way) > 3:
            hops = [
                (graph[a][subnet], graph[b][subnet]) for a, subnet, b in zip(way[::2], way[1::2], way[2::2])
            ]
            legs[index] = [
                (a["port"], a["plug"], b["port"], b["plug"]) for a, b in hops if a["port"] and b["port"]
            ]
    return legs


def traces_of(demand: Demand, legs: Sequence[Leg], fabric: Fabric) -> dict[int, Trace] | None:
    """By dpid, what the switches would see of the demand's packets. None while a leg is cut."""
    ports: list[Port] = []
    for start, sender, goal, receiver in legs:
        path = fabric.path(start.dpid, goal, receiver.packed_mac, ecmp_bucket(sender.packed_mac))
        if not path or fabric.role(start) != "edge" or fabric.role(goal) != "edge":
            return None
        ports += path
    return {
        dpid: Trace(
            scope_of(demand),
            ports=tuple(sorted({port for port in ports if port.dpid == dpid})),
            ingresses=tuple(Ingress(start.port, direct=True) for start, *_ in legs[:1] if start.dpid == dpid),
            indirect=True,
        )
        for dpid in {port.dpid for port in ports}
    }
