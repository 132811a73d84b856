"""Follows a flow through Linux routers, for the model. On the wire, the controller learns this from packets.

Routing tables are not read. A flow is taken to cross the fewest routers that join its two subnets.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import networkx as nx

from ryu_mood_app.model.values import Demand, Port
from ryu_mood_app.network.fabric import Fabric, ecmp_bucket
from ryu_mood_app.network.traces import Ingress, Trace, scope_of
from ryu_mood_app.scenario.definition import Flow
from ryu_mood_app.scenario.wiring import Plug, Wiring


class Leg(NamedTuple):
    """A flow's way through the switches, from one host or router to the next."""

    in_port: Port
    sender: Plug
    out_port: Port
    receiver: Plug


def routed_legs(wiring: Wiring, flows: Sequence[Flow]) -> dict[int, list[Leg]]:
    """By the index of each flow that crosses a router: its legs, in order."""
    graph = _subnet_graph(wiring)
    legs = {}
    for index, flow in enumerate(flows):
        try:
            way = nx.shortest_path(graph, flow.source, flow.target)  # hosts and subnets in turn
        except nx.NetworkXException:
            continue
        hosts = way[::2]
        subnets = way[1::2]
        if len(subnets) > 1:
            legs[index] = _legs(graph, hosts, subnets)
    return legs


def _subnet_graph(wiring: Wiring) -> nx.Graph[str]:
    """Joins each host or router to its subnets. An edge has its plug, and the switch's port opposite."""
    graph: nx.Graph[str] = nx.Graph()
    for near, far in wiring.plug_pairs():
        if near.subnet:
            graph.add_edge(near.node, near.subnet, plug=near, port=far.port)
    return graph


def _legs(graph: nx.Graph[str], hosts: Sequence[str], subnets: Sequence[str]) -> list[Leg]:
    legs = []
    for sender, subnet, receiver in zip(hosts, subnets, hosts[1:]):
        start = graph[sender][subnet]
        end = graph[receiver][subnet]
        if start["port"] and end["port"]:  # a cable straight between two hosts passes no switch
            legs.append(Leg(start["port"], start["plug"], end["port"], end["plug"]))
    return legs


def traces_of(demand: Demand, legs: Sequence[Leg], fabric: Fabric) -> dict[int, Trace] | None:
    """By dpid, what the switches would see of the demand's packets. None while a leg is cut."""
    ports_by_dpid: dict[int, set[Port]] = {}
    for leg in legs:
        bucket = ecmp_bucket(leg.sender.packed_mac)
        path = fabric.path(leg.in_port.dpid, leg.out_port, leg.receiver.packed_mac, bucket)
        if not path or fabric.role(leg.in_port) != "edge" or fabric.role(leg.out_port) != "edge":
            return None
        for port in path:
            ports_by_dpid.setdefault(port.dpid, set()).add(port)

    traces = {}
    for dpid, ports in ports_by_dpid.items():
        ingresses = _ingresses(dpid, first_leg=legs[0])
        traces[dpid] = Trace(scope_of(demand), ports=tuple(sorted(ports)), ingresses=ingresses, indirect=True)
    return traces


def _ingresses(dpid: int, first_leg: Leg) -> tuple[Ingress, ...]:
    """Only the first leg comes straight from the flow's source. The others come from routers."""
    if first_leg.in_port.dpid != dpid:
        return ()
    return (Ingress(first_leg.in_port.port, direct=True),)
