"""What a demand's traces say of its ways through the network as it is now: which work, fork, or are cut."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple, Optional

from ryu_mood_app.model.causes import Cause, Verdict
from ryu_mood_app.model.values import Port, short_dpid
from ryu_mood_app.network.fabric import Fabric
from ryu_mood_app.network.topology import Topology
from ryu_mood_app.network.traces import Traces


class Cut(NamedTuple):
    """Some of the demand's traffic has lost its way out of the network, and no detour has been seen."""

    lost: tuple[Port, ...]  # ports that it used, and that do not work
    beyond: tuple[Port, ...]  # edge ports that work, and that it no longer gets to
    is_total: bool  # it has no way left
    verdict: Verdict


class Ways(NamedTuple):
    """Of a demand whose footprint is learned."""

    entrances: tuple[Port, ...]
    forks: bool  # a port may carry only a part of its traffic
    cut: Optional[Cut] = None


def working_exits(fabric: Fabric, traces: Traces) -> set[Port]:
    """The ways out that the traces show, and that still work."""
    working = set()
    for dpid, trace in traces.items():
        for port in trace.ports:
            # Beside another app, a link is seen from its far end. It must still lead there.
            if port.dpid != dpid:
                works = port in fabric.links and fabric.links[port].dpid == dpid
            else:
                works = port in fabric.links or port in fabric.edge_ports
            if works:
                working.add(port)
    return working


def ways_of(
    topology: Topology,
    traces: Traces,
    working: set[Port],
    entrances: Sequence[Port],
    routers: Collection[Port],
) -> Ways:
    """`working` is from `working_exits`.

    `routers` are the ports where the packets come back in, after leaving by another or the same.
    """
    fabric = topology.fabric
    cut = _find_cut(topology, traces, working, entrances, routers)
    forks = cut is not None or _forks(fabric, working, entrances, routers)
    return Ways(tuple(entrances), forks, cut)


def _forks(fabric: Fabric, exits: set[Port], entrances: Sequence[Port], routers: Collection[Port]) -> bool:
    """On a single way, packets enter at one switch, and leave each switch no more often than they come."""
    ingress = {port.dpid for port in entrances}
    arrivals = Counter(ingress)
    arrivals.update(port.dpid for port in routers)
    arrivals.update(fabric.links[port].dpid for port in exits if port in fabric.links)
    departures = Counter(port.dpid for port in exits)
    return len(ingress) > 1 or bool(departures - arrivals)


def _find_cut(
    topology: Topology,
    traces: Traces,
    working: set[Port],
    entrances: Sequence[Port],
    routers: Collection[Port],
) -> Cut | None:
    fabric = topology.fabric
    lost_exits = {port for trace in traces.values() for port in trace.ports} - working
    lost = sorted(lost_exits)
    if not entrances:
        lost = _lost_entrances(fabric, traces) + lost
    if not lost:
        return None

    reached = _edge_exits_reached(fabric, working, entrances, routers)
    edge_exits = working & fabric.edge_ports
    beyond = edge_exits - reached
    if not routers:
        # A port that senders on its own side of a cut still get to is lost to those on the other side.
        for dpid in {port.dpid for port in entrances}:
            beyond.update(port for port in edge_exits if not fabric.exits(dpid, port, b""))
    if not beyond and not any(_led_to_hosts(topology, port) for port in lost):
        return None  # only links were lost, and a detour leads to all that they led to
    # What comes back from a router has left by an edge port before, which was not its last.
    is_total = len(reached) <= len(routers)
    verdict = _why_lost(fabric, lost[0])
    return Cut(tuple(lost), tuple(sorted(beyond)), is_total, verdict)


def _led_to_hosts(topology: Topology, port: Port) -> bool:
    """The hosts of a port that was deleted are forgotten, so it is taken to have had some."""
    was_deleted = port.dpid in topology.fabric.switches and topology.fabric.role(port) is None
    return was_deleted or port in topology.host_ports


def _lost_entrances(fabric: Fabric, traces: Traces) -> list[Port]:
    lost = []
    for dpid in sorted(traces):
        for ingress in traces[dpid].ingresses:
            port = Port(dpid, ingress.port)
            if ingress.direct and fabric.role(port) not in ("edge", "link"):
                lost.append(port)
    return lost


def _edge_exits_reached(
    fabric: Fabric, working: set[Port], entrances: Sequence[Port], routers: Collection[Port]
) -> set[Port]:
    reached = _reached_from(fabric, working, entrances)
    if reached:  # only then can any packet have got to a router
        reached |= _reached_from(fabric, working, routers)
    return reached


def _reached_from(fabric: Fabric, working: set[Port], starts: Collection[Port]) -> set[Port]:
    """The edge ports among `working` that its links lead to."""
    switches = list({port.dpid for port in starts})
    reached = set()
    for dpid in switches:  # the list grows along the links
        for port in working:
            if port.dpid != dpid:
                continue
            far_end = fabric.links.get(port)
            if far_end is None:
                reached.add(port)
            elif far_end.dpid not in switches:
                switches.append(far_end.dpid)
    return reached


def _why_lost(fabric: Fabric, port: Port) -> Verdict:
    if port.dpid not in fabric.switches:
        return Cause.SWITCH_AWAY.verdict(switch=short_dpid(port.dpid))
    record = fabric.switches[port.dpid].ports.get(port.port)
    if record is not None and record.role == "probing":
        return Cause.PROBING.verdict(port=port)
    if record is not None and record.peer is not None and record.peer.dpid not in fabric.switches:
        return Cause.SWITCH_AWAY.verdict(switch=short_dpid(record.peer.dpid))
    return Cause.LINK_DOWN.verdict(port=port)
