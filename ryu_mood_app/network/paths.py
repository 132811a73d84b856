"""Checks a chain of egress ports, given by a user or found in the topology, and makes it a route."""

from __future__ import annotations

from ryu_mood_app.model.values import Port, short_dpid
from ryu_mood_app.network.demand_route import Hop, Route, unroutable
from ryu_mood_app.network.fabric import Fabric


def follow(fabric: Fabric, ports: tuple[Port, ...], source: Port | None, *, forwards: bool) -> Route:
    """`source` is the sender's port, if that is known. With `forwards` false the links are not ours."""
    for port in ports:
        if fault := _fault_at(fabric, port):
            return fault
    comes = [source.port if source else 0]
    for port, onward in zip(ports, ports[1:]):
        far = fabric.links.get(port)
        if forwards and (far is None or far.dpid != onward.dpid):
            return unroutable(
                f"the path is not connected: {port} has no link to switch {short_dpid(onward.dpid)}"
            )
        comes.append(far.port if far else 0)
    if forwards and fabric.role(ports[-1]) != "edge":
        return unroutable(f"the path stops short: {ports[-1]} leads to another switch, not to a host")
    hops = tuple(Hop(port.dpid, number, port.port) for port, number in zip(ports, comes))
    return Route(ports, sources=(source,) if source else (), ingress=(ports[0].dpid,), hops=hops)


def _fault_at(fabric: Fabric, port: Port) -> Route | None:
    switch = fabric.switches.get(port.dpid)
    if switch is None:
        return unroutable(f"switch {short_dpid(port.dpid)} is not connected")
    if switch.unusable:
        return Route(state="failed", reason=f"switch {short_dpid(port.dpid)} {switch.unusable}")
    role = fabric.role(port)
    if role is None:
        return unroutable(f"switch {short_dpid(port.dpid)} has no port {port.port}")
    if role == "probing":
        return Route(reason=f"finding out what is connected to {port}")
    if role in ("down", "silent"):
        return unroutable(f"the link at {port} is down")
    return None


def flood(fabric: Fabric, start: Port) -> tuple[list[Port], list[Port]]:
    """The ports by which a flood that comes in at `start` leaves the switches, and comes into them."""
    leaves: list[Port] = []
    comes = [start]
    for arrival in comes:
        for number in fabric.flood_ports(arrival.dpid):
            if number != arrival.port:
                leaves.append(Port(arrival.dpid, number))
                if leaves[-1] in fabric.links:
                    comes.append(fabric.links[leaves[-1]])
    return leaves, comes


def in_order_of_travel(
    fabric: Fabric, ports: set[Port], first: list[int], then: list[int]
) -> tuple[Port, ...]:
    """Outward from the switches `first` and on from `then`, and whatever that leaves out after it."""
    ordered: dict[Port, None] = {}
    by_switch: dict[int, list[Port]] = {}
    for port in sorted(ports):
        by_switch.setdefault(port.dpid, []).append(port)
    for start in (*first, *then, *by_switch):
        queue = [start]
        for dpid in queue:
            for port in by_switch.pop(dpid, ()):
                ordered[port] = None
                if port in fabric.links:
                    queue.append(fabric.links[port].dpid)
    return tuple(ordered)
