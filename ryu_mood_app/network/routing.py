"""Works out each demand's footprint: the egress ports that its packets use.

A `path` gives the footprint, and so does the topology for two known hosts that links join. Such a route is
fixed, for as long as no sample of its packets shows otherwise. Any other demand is watched on every switch,
and learned_routing.py gives its footprint.
"""

from __future__ import annotations

from functools import lru_cache

from msgspec.structs import replace

from ryu_mood_app.model.causes import Cause, Ends, Verdict
from ryu_mood_app.model.settings import Forwarding
from ryu_mood_app.model.values import MAX_HOPS, Demand, Match, Port, short_dpid
from ryu_mood_app.network import paths
from ryu_mood_app.network.classifier import HostDemand
from ryu_mood_app.network.demand_route import Route
from ryu_mood_app.network.ends import ANYONE, End, Locator, unseen
from ryu_mood_app.network.fabric import ecmp_bucket
from ryu_mood_app.network.learned_routing import LearnedRouter
from ryu_mood_app.network.records import Host
from ryu_mood_app.network.topology import Topology
from ryu_mood_app.network.traces import Traces, ways_in
from ryu_mood_app.network.ways import working_exits

_NO_SWITCH = Route(verdict=Cause.NO_SWITCH.verdict())
_NO_ROOM_TO_WATCH = Route(verdict=Cause.TOO_MANY_WATCHED.verdict(), wants_watching=True)


class Router:
    """Routes on one topology. While it is `crowded`, only demands that have traces are watched."""

    def __init__(self, topology: Topology, forwarding: Forwarding, *, crowded: bool = False) -> None:
        self.topology = topology
        self.crowded = crowded
        self._fabric = topology.fabric
        self._forwarding = forwarding
        self._locator = Locator(topology)
        self._learned = LearnedRouter(topology, forwarding)
        # Thousands of demands share a few routes. The caches are bounded, since users choose the keys.
        self._along = lru_cache(maxsize=2**15)(self._follow_path)
        self._between = lru_cache(maxsize=2**15)(self._shortest)

    def route(self, demand: Demand, traces: Traces) -> Route:
        source = self._locator.source(demand.match)
        target = self._locator.target(demand.match)
        if demand.path:
            return self._route_with_path(demand, source, target, traces)
        return self._route_without_path(demand.match, source, target, traces)

    def catch_new_hosts(self, demand: Demand, traces: Traces) -> Route:
        """For an `each` demand itself, which holds no share: its hosts are routed one by one."""
        route = self._along(demand.path, ANYONE, ANYONE) if demand.path else self.route(demand, {})
        if not route.metered:
            return route
        return Route(watched=True, wants_watching=True, exempt=_exempt(traces))

    def _route_with_path(self, demand: Demand, source: End, target: End, traces: Traces) -> Route:
        # A path need not start or end where a host of an `each` demand is, since a router may lie between.
        if isinstance(demand, HostDemand) or source.is_contested:
            source = ANYONE
        if _is_receiving_host(demand) or target.is_contested:
            target = ANYONE
        route = self._along(demand.path, source, target)
        if not route.hops:
            return route
        if traces or (route.wants_watching and not self.crowded):
            return self._watched_path(demand.match, route, target, traces)
        return route

    def _route_without_path(self, match: Match, source: End, target: End, traces: Traces) -> Route:
        if not self._fabric.usable:
            return _NO_SWITCH
        absence = source.absence or target.absence
        if absence:
            return Route(verdict=absence, sought=unseen(match, source, target))

        predicted = self._predict(source, target, traces)
        is_contested = source.is_contested or target.is_contested
        if predicted and self._forwarding.is_builtin and not is_contested:
            return predicted
        # Another app may go another way, or other hosts may be meant. So it is watched if there is room.
        if traces or not self.crowded:
            return self._learned.route(match, source, target, traces)
        if predicted:
            return replace(predicted, wants_watching=True)
        return _NO_ROOM_TO_WATCH

    def _follow_path(self, ports: tuple[Port, ...], source: End, target: End) -> Route:
        sender = source.located
        entrance = None
        if sender and sender.at.dpid == ports[0].dpid:
            entrance = sender.at
        route = paths.follow(self._fabric, ports, entrance, self._forwarding)
        if not route.hops:
            return route

        if self._forwarding.is_builtin:
            mismatch = _mismatch(ports, sender, target.located)
            if mismatch:
                return Route(verdict=mismatch)
            # The senders of a prefix may enter at any switch.
            wants_watching = not source.exact and len(self._fabric.usable) > 1
        else:
            wants_watching = True  # another app may not follow the path
        return replace(
            route, goal_has_hosts=ports[-1] in self.topology.host_ports, wants_watching=wants_watching
        )

    def _watched_path(self, match: Match, route: Route, target: End, traces: Traces) -> Route:
        """A path's route, and with it the ports and ways in that the traces show."""
        entrances, relays = ways_in(traces, self.topology, match)
        seen = working_exits(self._fabric, traces)
        off_path = tuple(sorted(seen - set(route.ports)))
        if self._forwarding.is_builtin:
            # Only the last leg ends at the path's last port, so a router's port is a way in like any other.
            entrances += [relay.port for relay in relays]
            relays = []
        else:
            route = replace(route, wrong_end=_wrong_end(route.ports, target.located), off_path=off_path)

        ingress = {port.dpid for port in entrances}
        if self._forwarding.is_builtin or not ingress:
            ingress.update(route.ingress)  # at the path's first switch, its own entries take no samples
        return replace(
            route,
            ports=route.ports + off_path,
            sources=tuple(sorted({*route.sources, *entrances})),
            ingress=tuple(sorted(ingress)),
            watched=True,
            wants_watching=True,
            learned_exits=tuple(sorted(seen)),
            relays=tuple(relays),
            exempt=_exempt(traces),
        )

    def _predict(self, source: End, target: End, traces: Traces) -> Route | None:
        """The fixed route between two known hosts, unless a trace contradicts it."""
        sender, receiver = source.located, target.located
        if sender is None or receiver is None:
            return None
        route = self._between(sender, receiver)
        if route is None:
            return None
        if traces and not self._keeps_to(route, traces):
            return None
        return route

    def _shortest(self, sender: Host, receiver: Host) -> Route | None:
        ports = self._fabric.path(sender.at.dpid, receiver.at, receiver.mac, ecmp_bucket(sender.mac))
        if sender.at == receiver.at or not 0 < len(ports) <= MAX_HOPS:
            return None
        if len(ports) > 1 and not paths.can_foresee_links(self._fabric, self._forwarding):
            return None
        route = paths.follow(self._fabric, ports, sender.at, self._forwarding)
        if not route.hops:
            return None
        return replace(route, target=receiver.mac)

    def _keeps_to(self, route: Route, traces: Traces) -> bool:
        """Whether all the packets that were seen kept to a predicted route."""
        for dpid, trace in traces.items():
            entrances = {Port(dpid, ingress.port) for ingress in trace.ingresses}
            if self._forwarding.is_builtin:
                # Our forwarding chose the ways out from the links of their time, so those say nothing once
                # a link has failed or returned. Nor does a way in that is no longer a working edge port.
                entrances &= self._fabric.edge_ports
                if not entrances:
                    continue
            elif not set(trace.ports) <= set(route.ports):
                return False
            if trace.indirect or not entrances <= set(route.sources):
                return False
        return True


def _is_receiving_host(demand: Demand) -> bool:
    return isinstance(demand, HostDemand) and demand.parent.each == "destination"


def _mismatch(ports: tuple[Port, ...], sender: Host | None, receiver: Host | None) -> Verdict | None:
    """How a path disagrees with where the demand's hosts are known to be."""
    first, last = ports[0], ports[-1]
    if sender and sender.at.dpid != first.dpid:
        return Cause.PATH_MISSES_SOURCE.verdict(Ends.SOURCE, switch=short_dpid(first.dpid), port=sender.at)
    wrong_end = _wrong_end(ports, receiver)
    if wrong_end:
        return wrong_end
    if sender and sender.at == last:
        return Cause.PATH_TURNS_BACK.verdict(port=last)
    return None


def _wrong_end(ports: tuple[Port, ...], receiver: Host | None) -> Verdict | None:
    if receiver is None or receiver.at == ports[-1]:
        return None
    return Cause.PATH_MISSES_TARGET.verdict(Ends.TARGET, last=ports[-1], port=receiver.at)


def _exempt(traces: Traces) -> tuple[bytes, ...]:
    macs: set[bytes] = set()
    for trace in traces.values():
        macs.update(trace.exempt)
    return tuple(sorted(macs))
