"""Works out each demand's footprint: the egress ports that its packets use.

A `path` gives the footprint, and so does the topology for two known hosts that links join. Such a route is
fixed, for as long as no sample of its packets shows otherwise. Any other demand is watched on every switch,
and its footprint is what the traces show. Until the first of them it is a guess from the hosts that are
known, or empty.

A reason or a warning that says where a host is needs a pattern in `api/redaction.py`, which keeps that
from other users.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache

from msgspec.structs import replace

from ryu_mood_app.model.values import MAX_HOPS, Demand, Port, short_dpid
from ryu_mood_app.model.waiting import UNSEEN
from ryu_mood_app.network import paths
from ryu_mood_app.network.classifier import HostDemand
from ryu_mood_app.network.demand_route import Route, unroutable
from ryu_mood_app.network.ends import End, Locator, address_text, is_group, unseen
from ryu_mood_app.network.fabric import ECMP_BUCKETS, ecmp_bucket
from ryu_mood_app.network.records import Host
from ryu_mood_app.network.topology import Topology
from ryu_mood_app.network.traces import Traces, ways_in

LEARNING = "it is metered at its request until its first packet shows which ports it uses"
_ONLY_ON_LINKS = (
    "its packets were seen only on links, so nothing meters them: is its sender on a bridge between switches?"
)
_TOO_MANY = "too many demands are waiting to be learned from their traffic: give a path, or name known hosts"


class Router:
    """Routes on one topology.

    With `forwards` false another app moves the packets. With `crowded`, no more demands may be watched.
    """

    def __init__(self, topology: Topology, *, forwards: bool, crowded: bool = False) -> None:
        self.topology = topology
        self.crowded = crowded
        self._fabric = topology.fabric
        self._forwards = forwards
        self._locator = Locator(topology)
        self._host_ports = {host.at for host in topology.hosts.values()}
        # Thousands of demands share a few routes. The caches are bounded, since users choose the keys.
        self._pinned = lru_cache(maxsize=2**15)(self._follow_path)
        self._between = lru_cache(maxsize=2**15)(self._shortest)

    def route(self, demand: Demand, traces: Traces) -> Route:
        match = demand.match
        source, target = self._locator.source(match), self._locator.target(match)
        if demand.path:
            # A host of an `each` demand may be anywhere, whichever switch the path starts at.
            route = self._pinned(demand.path, End() if isinstance(demand, HostDemand) else source, target)
            if not route.hops or not (route.wants_watching or traces):
                return route
            watched = self._pinned_and_learned(route, target, traces)
        elif not self._fabric.usable:
            return unroutable("no OpenFlow 1.3 switch is connected")
        elif source.absence or target.absence:
            return unroutable(source.absence or target.absence, unseen(match, source, target))
        else:
            route = unroutable(_TOO_MANY)
            if source.located and target.located:
                predicted = self._between(source.located, target.located)
                if predicted.hops and _bears_out(predicted, self._telling(traces)):
                    if self._forwards:
                        return predicted
                    route = predicted
            watched = self._learned(demand, source, target, traces)
        if self.crowded and not traces:
            return replace(route, wants_watching=True)
        return watched

    def catch_new_hosts(self, demand: Demand, traces: Traces) -> Route:
        """For an `each` demand itself, which holds no share: its hosts are routed one by one."""
        route = self._pinned(demand.path, End(), End()) if demand.path else self.route(demand, {})
        if not route.metered:
            return route
        return Route(watched=True, wants_watching=True, exempt=_exempt(traces))

    def _telling(self, traces: Traces) -> Traces:
        """What of the traces still bears on a predicted route.

        Not a port that a host has since left. Nor the ways out: built-in forwarding chose those from the
        links of their time, so after a link has failed or returned they are out of date.
        """
        if not (traces and self._forwards):
            return traces
        edges = self._fabric.edge_ports
        working = {d: tuple(i for i in t.ingresses if Port(d, i.port) in edges) for d, t in traces.items()}
        return {d: replace(traces[d], ports=(), ingresses=ways) for d, ways in working.items() if ways}

    def _follow_path(self, ports: tuple[Port, ...], source: End, target: End) -> Route:
        first, last, sender = ports[0], ports[-1], source.located
        at_first = sender.at if sender and sender.at.dpid == first.dpid else None
        route = paths.follow(self._fabric, ports, at_first, forwards=self._forwards)
        if route.hops and self._forwards:
            if sender and not at_first:
                return unroutable(
                    f"the path starts at switch {short_dpid(first.dpid)}, but the source is at {sender.at}"
                )
            if target.located and target.located.at != last:
                return unroutable(f"the path ends at {last}, but the destination is at {target.located.at}")
            if at_first == last:
                return unroutable(f"the source and the destination are both at {last}")
        # Another app may not follow the path, and the senders of a prefix may enter anywhere.
        doubtful = not self._forwards or (not source.exact and len(self._fabric.usable) > 1)
        return replace(
            route, goal_has_hosts=last in self._host_ports, wants_watching=doubtful and bool(route.hops)
        )

    def _pinned_and_learned(self, route: Route, target: End, traces: Traces) -> Route:
        first, relays = ways_in(traces, self.topology)
        seen = self._working(port for trace in traces.values() for port in trace.ports)
        astray = sorted(seen - set(route.ports))
        warning = ""
        if not self._forwards and target.located and target.located.at != route.ports[-1]:
            warning = f"the path ends at {route.ports[-1]}, but the destination is at {target.located.at}"
        elif not self._forwards and astray:
            warning = f"its traffic does not follow the path: it also leaves by {_listed(astray)}"
        if self._forwards:
            # Only the last leg ends at the path's last port, so a router's port is a way in like any other.
            first, relays = sorted({*first, *(relay.port for relay in relays)}), []
        entered = {port.dpid for port in first}
        if self._forwards or not entered:
            entered.update(route.ingress)  # the path's own entries there take no samples
        return replace(
            route,
            ports=(*route.ports, *astray),
            warning=warning,
            sources=tuple(sorted({*route.sources, *first})),
            ingress=tuple(sorted(entered)),
            watched=True,
            wants_watching=True,
            learned=tuple(sorted(seen)),
            relays=tuple(relays),
            exempt=_exempt(traces),
        )

    def _shortest(self, source: Host, target: Host) -> Route:
        """A fixed route, or none. Where there are loops, another app's choice cannot be foreseen."""
        ports = self._fabric.path(source.at.dpid, target.at, target.mac, ecmp_bucket(source.mac))
        foreseeable = self._forwards or len(ports) == 1 or self._fabric.loop_free
        if not 0 < len(ports) <= MAX_HOPS or source.at == target.at or not foreseeable:
            return Route()
        route = paths.follow(self._fabric, ports, source.at, forwards=self._forwards)
        return replace(route, target=target.mac)

    def _learned(self, demand: Demand, source: End, target: End, traces: Traces) -> Route:
        match, fabric = demand.match, self._fabric
        first, relays = ways_in(traces, self.topology)
        learned = self._working(port for trace in traces.values() for port in trace.ports)
        first = first or sorted(source.ports)
        if learned and not any(trace.ingresses for trace in traces.values()):
            return Route(reason=_ONLY_ON_LINKS, watched=True, wants_watching=True)
        flood_inputs: set[Port] = set()
        if is_group(match.eth_dst or match.ip_dst):
            learned, ports = set(), set()
            for start in first:
                leaves, comes = paths.flood(fabric, start)
                ports.update(leaves)
                flood_inputs.update(comes)
        else:
            ports = learned = learned or self._guess(source, target)
        ingress = sorted({port.dpid for port in first})
        route = Route(
            paths.in_order_of_travel(fabric, ports, ingress, [relay.port.dpid for relay in relays]),
            sought=() if traces and ports else unseen(match, source, target),
            sources=(*first, *{relay.port: None for relay in relays}),
            ingress=tuple(ingress),
            watched=True,
            wants_watching=True,
            learned=tuple(sorted(learned)),
            relays=tuple(relays),
            flood_inputs=tuple(sorted(flood_inputs)),
        )
        return route if ports else self._with_reason(route, source, target)

    def _guess(self, source: End, target: End) -> set[Port]:
        """The ports that the known hosts would use, if the destinations are all on one port."""
        if target.host is None or len(target.ports) > 1:
            return set()
        goal, fabric = target.host.at, self._fabric
        if source.exact and source.host is None and len(fabric.usable) > 1:
            return set()  # it may be links away, and a share that left them out would not last
        starts = {port.dpid for port in source.ports - {goal}}
        if not starts:
            return set() if source.located else {goal}
        buckets = [ecmp_bucket(source.located.mac)] if source.located else range(ECMP_BUCKETS)
        ports = {p for dpid in starts for b in buckets for p in fabric.path(dpid, goal, target.host.mac, b)}
        return ports if self._forwards or fabric.loop_free else ports & {goal}

    def _with_reason(self, route: Route, source: End, target: End) -> Route:
        sender, receiver = source.located, target.located
        if sender and receiver and sender.at == receiver.at:
            return replace(
                route, reason=f"the source and the destination are both at {sender.at}; {LEARNING}"
            )
        if sender and receiver and not self._fabric.exits(sender.at.dpid, receiver.at, receiver.mac):
            a, b = sender.at.dpid, receiver.at.dpid
            cut = f"no working links lead from switch {short_dpid(a)} to switch {short_dpid(b)}"
            # Two parts that each have a dead port were probably one. Otherwise a router may join them.
            if self._fabric.has_dead_port(a) and self._fabric.has_dead_port(b):
                return replace(route, state="unroutable", reason=cut)
            return replace(route, reason=f"{cut}, but a router may; {LEARNING}")
        if route.sought:
            names = " or ".join(map(address_text, route.sought))
            return replace(route, reason=f"{UNSEEN} {names}; {LEARNING}")
        return replace(route, reason=LEARNING)

    def _working(self, ports: Iterable[Port]) -> set[Port]:
        return {port for port in ports if self._fabric.role(port) == "edge" or port in self._fabric.links}


def _bears_out(route: Route, traces: Traces) -> bool:
    """Whether the packets that were seen all kept to a predicted route."""
    return all(
        not trace.indirect
        and set(trace.ports) <= set(route.ports)
        and all(Port(dpid, ingress.port) in route.sources for ingress in trace.ingresses)
        for dpid, trace in traces.items()
    )


def _exempt(traces: Traces) -> tuple[bytes, ...]:
    return tuple(sorted({mac for trace in traces.values() for mac in trace.exempt}))


def _listed(ports: list[Port]) -> str:
    return ", ".join(map(str, ports[:5])) + (f" and {len(ports) - 5} more" if len(ports) > 5 else "")
