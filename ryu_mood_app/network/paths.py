"""Follows chains of egress ports through the fabric."""

from __future__ import annotations

from ryu_mood_app.model.causes import Cause, Verdict
from ryu_mood_app.model.settings import Forwarding
from ryu_mood_app.model.values import Port, short_dpid
from ryu_mood_app.network.demand_route import Hop, Route
from ryu_mood_app.network.fabric import Fabric


def follow(fabric: Fabric, ports: tuple[Port, ...], source: Port | None, forwarding: Forwarding) -> Route:
    """Checks a chain, given by a user or found in the topology, and makes it a fixed route.

    `source` is the sender's port, if that is known.
    """
    fault = _port_fault(fabric, ports)
    # Another app may use links that we cannot see, so only our own forwarding needs an unbroken chain.
    if fault is None and forwarding.is_builtin:
        fault = _chain_fault(fabric, ports)
    if fault is not None:
        return Route(verdict=fault)

    hops = []
    arrival = source
    for port in ports:
        comes = arrival.port if arrival else 0
        hops.append(Hop(port.dpid, comes, port.port))
        arrival = fabric.links.get(port)
    sources = (source,) if source else ()
    return Route(ports, sources=sources, ingress=(ports[0].dpid,), hops=tuple(hops))


def _port_fault(fabric: Fabric, ports: tuple[Port, ...]) -> Verdict | None:
    """What keeps the first port that cannot send from sending."""
    for port in ports:
        switch = fabric.switches.get(port.dpid)
        if switch is None:
            return Cause.SWITCH_AWAY.verdict(switch=short_dpid(port.dpid))
        if switch.unusable:
            return Cause.SWITCH_ERROR.verdict(switch=short_dpid(port.dpid), error=switch.unusable)
        role = fabric.role(port)
        if role is None:
            return Cause.NO_SUCH_PORT.verdict(switch=short_dpid(port.dpid), number=port.port)
        if role == "probing":
            return Cause.PROBING.verdict(port=port)
        if role in ("down", "silent"):
            return Cause.LINK_DOWN.verdict(port=port)
    return None


def _chain_fault(fabric: Fabric, ports: tuple[Port, ...]) -> Verdict | None:
    for port, next_port in zip(ports, ports[1:]):
        far_end = fabric.links.get(port)
        if far_end is None or far_end.dpid != next_port.dpid:
            return Cause.PATH_HAS_GAP.verdict(port=port, switch=short_dpid(next_port.dpid))
    if fabric.role(ports[-1]) != "edge":
        return Cause.PATH_STOPS_SHORT.verdict(port=ports[-1])
    return None


def can_foresee_links(fabric: Fabric, forwarding: Forwarding) -> bool:
    """Where the links form loops, another app's choice among them cannot be foreseen."""
    return forwarding.is_builtin or fabric.loop_free


def flood(fabric: Fabric, start: Port) -> tuple[list[Port], list[Port]]:
    """The ports by which a flood that comes in at `start` leaves the switches, and comes into them."""
    exits: list[Port] = []
    arrivals = [start]
    for arrival in arrivals:  # the list grows as the flood reaches more switches
        for number in fabric.flood_ports(arrival.dpid):
            if number == arrival.port:
                continue
            port = Port(arrival.dpid, number)
            exits.append(port)
            if port in fabric.links:
                arrivals.append(fabric.links[port])
    return exits, arrivals


def in_order_of_travel(fabric: Fabric, ports: set[Port], starts: list[int]) -> tuple[Port, ...]:
    """Outward from each of the switches `starts` in turn. Ports that no link leads to come last."""
    by_switch: dict[int, list[Port]] = {}
    for port in sorted(ports):
        by_switch.setdefault(port.dpid, []).append(port)
    ordered = []
    for start in (*starts, *by_switch):
        reached = [start]
        for dpid in reached:  # the list grows along the links
            for port in by_switch.pop(dpid, ()):
                ordered.append(port)
                if port in fabric.links:
                    reached.append(fabric.links[port].dpid)
    return tuple(ordered)
