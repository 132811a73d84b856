"""The footprint of a watched demand that has no path: the ports that its traces show.

Until the first trace it is a guess from the hosts that are known, or empty. A demand whose ways are all cut
has none, and stays watched for a detour.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple, Optional

from msgspec.structs import replace

from ryu_mood_app.model.causes import Cause, Ends, Verdict
from ryu_mood_app.model.settings import Forwarding
from ryu_mood_app.model.values import Match, Port, short_dpid
from ryu_mood_app.network import paths
from ryu_mood_app.network.demand_route import Route
from ryu_mood_app.network.ends import End, address_text, is_group, unseen
from ryu_mood_app.network.fabric import ECMP_BUCKETS, ecmp_bucket
from ryu_mood_app.network.topology import Topology
from ryu_mood_app.network.traces import Traces, ways_in
from ryu_mood_app.network.ways import Ways, ways_of, working_exits

_AWAITING_TRAFFIC = Cause.AWAITING_TRAFFIC.verdict()


class _Found(NamedTuple):
    """What is known of the ports of a watched demand."""

    ports: set[Port]  # the footprint
    exits: set[Port]  # those with entries of their own, which a demand that is cut off keeps
    ways: Optional[Ways] = None  # None for a guess
    verdict: Optional[Verdict] = None


class LearnedRouter:
    """Routes on one topology."""

    def __init__(self, topology: Topology, forwarding: Forwarding) -> None:
        self._topology = topology
        self._fabric = topology.fabric
        self._forwarding = forwarding

    def route(self, match: Match, source: End, target: End, traces: Traces) -> Route:
        seen = working_exits(self._fabric, traces)
        if seen and not any(trace.ingresses for trace in traces.values()):
            cause = Cause.ONLY_ON_LINKS if self._forwarding.is_builtin else Cause.CHANGED_BEFORE_LINKS
            return Route(verdict=cause.verdict(), watched=True, wants_watching=True)
        entrances, relays = ways_in(traces, self._topology, match)
        has_sent = bool(entrances)
        if not entrances:
            entrances = sorted(source.ports)
        router_ports = list(dict.fromkeys(relay.port for relay in relays))

        flood_inputs: set[Port] = set()
        if is_group(match.eth_dst or match.ip_dst):
            trees, flood_inputs = self._flood_trees(entrances)
            found = _Found(trees, exits=set())
        else:
            found = self._unicast_ports(source, target, traces, seen, entrances, router_ports)

        ports, verdict = found.ports, found.verdict
        has_last_port = not ports.isdisjoint(self._fabric.edge_ports)
        sought = () if traces and has_last_port else unseen(match, source, target)
        if not ports and verdict is None:
            verdict = self._why_no_ports(source, target, sought)
            if has_sent and verdict.state == "pending":
                verdict = Cause.EXIT_UNKNOWN.verdict(Ends.SOURCE, port=entrances[0])
        ingress = sorted({port.dpid for port in entrances})
        starts = ingress + [port.dpid for port in router_ports]
        return Route(
            ports=paths.in_order_of_travel(self._fabric, ports, starts),
            verdict=verdict,
            sought=sought,
            sources=(*entrances, *router_ports),
            ingress=tuple(ingress),
            watched=True,
            wants_watching=True,
            learned_exits=tuple(sorted(found.exits)),
            ways=found.ways,
            relays=tuple(relays),
            flood_inputs=tuple(sorted(flood_inputs)),
        )

    def _unicast_ports(
        self,
        source: End,
        target: End,
        traces: Traces,
        seen: set[Port],
        entrances: list[Port],
        routers: list[Port],
    ) -> _Found:
        ways = ways_of(self._topology, traces, seen, entrances, routers) if traces else None
        if ways is None or ways.cut is None or not ways.cut.is_total:
            if seen:
                return _Found(seen, seen, ways)
            guess = self._guess(source, target)
            return _Found(guess, guess)

        # No way is left. The links may tell a detour, unless a router or another app has to choose it.
        is_routed = bool(routers) or any(trace.indirect for trace in traces.values())
        if entrances and not is_routed and self._forwarding.is_builtin:
            detour = self._guess(replace(source, ports=frozenset(entrances)), target)
            if detour:
                return _Found(detour, detour)
            if any(self._fabric.exits(entrances[0].dpid, goal, b"") for goal in ways.cut.beyond):
                return _Found(set(), seen, ways, _AWAITING_TRAFFIC)
        return _Found(set(), seen, ways, ways.cut.verdict)

    def _flood_trees(self, entrances: Iterable[Port]) -> tuple[set[Port], set[Port]]:
        """The ports by which floods from these edge ports leave the switches, and come into them."""
        all_exits: set[Port] = set()
        all_arrivals: set[Port] = set()
        for entrance in entrances:
            exits, arrivals = paths.flood(self._fabric, entrance)
            all_exits.update(exits)
            all_arrivals.update(arrivals)
        return all_exits, all_arrivals

    def _guess(self, source: End, target: End) -> set[Port]:
        """The ports that the known hosts would use, if the destinations are all on one port."""
        receiver = target.host
        if receiver is None or len(target.ports) > 1:
            return set()
        if source.is_unseen and len(self._fabric.usable) > 1:
            return set()  # the sender may be links away, and a share that left them out would not last

        sender, goal = source.located, receiver.at
        starts = {port.dpid for port in source.ports - {goal}}
        if not starts:
            # A known sender is on the receiver's own port. Any other will at least cross that port.
            return set() if sender else {goal}

        buckets = [ecmp_bucket(sender.mac)] if sender else range(ECMP_BUCKETS)
        ports: set[Port] = set()
        for dpid in starts:
            for bucket in buckets:
                ports.update(self._fabric.path(dpid, goal, receiver.mac, bucket))
        if not paths.can_foresee_links(self._fabric, self._forwarding):
            ports &= {goal}
        return ports

    def _why_no_ports(self, source: End, target: End, sought: tuple[bytes, ...]) -> Verdict:
        sender, receiver = source.located, target.located
        if sender and receiver:
            if sender.at == receiver.at:
                return Cause.HOSTS_ON_ONE_PORT.verdict(port=sender.at)
            if not self._fabric.exits(sender.at.dpid, receiver.at, receiver.mac):
                return self._why_no_links(sender.at.dpid, receiver.at.dpid)
        if sought:
            return Cause.AWAITING_HOST.verdict(addresses=" or ".join(map(address_text, sought)))
        return _AWAITING_TRAFFIC

    def _why_no_links(self, start: int, end: int) -> Verdict:
        """Two parts of a network that each have a dead port were probably one. Others may have a router."""
        was_cut = self._fabric.has_dead_port(start) and self._fabric.has_dead_port(end)
        cause = Cause.NETWORK_CUT if was_cut else Cause.ROUTER_MAY_JOIN
        return cause.verdict(start=short_dpid(start), end=short_dpid(end))
