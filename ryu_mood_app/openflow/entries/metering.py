"""A demand's entries under built-in forwarding. They meter and mark a frame, and never output it.

A demand has entries for each way in which its route is known:

- *predicted*: it names two known hosts, so the topology gives its hops.
- *pinned*: it has a `path`, which may choose other links to the same edge port.
- *watched*: samples of its packets show where they go. A pinned demand may be watched as well.
"""

from __future__ import annotations

from functools import lru_cache

from msgspec.structs import replace

from ryu_mood_app.control.demand_table import may_be_tcp
from ryu_mood_app.model.values import ETH_IPV4, ETH_IPV6, IP_TCP, Match, Port
from ryu_mood_app.network.demand_route import Hop
from ryu_mood_app.network.ends import is_group
from ryu_mood_app.network.uplink_sites import Gateways
from ryu_mood_app.openflow.codec import oxm
from ryu_mood_app.openflow.codec.oxm import metadata
from ryu_mood_app.openflow.entries.pipeline import (
    DECLARED,
    DEMANDS,
    EDGE,
    EXIT,
    FIRST_ACK,
    FIRST_DEMAND,
    GOAL,
    LEARN,
    NEWCOMER,
    OUTPUT,
    SAMPLE,
    SKIPS_UNDECLARED,
    UNDECLARED,
    Entries,
    Entry,
    mark,
    relay_meter,
)
from ryu_mood_app.openflow.entries.placement import Placement, Tap
from ryu_mood_app.openflow.entries.tags import tags_of
from ryu_mood_app.openflow.entries.uplink_entries import off_the_lines

# A demand's priorities, from the lowest.
LEVELS = 4
_ANY_PACKET = 0  # metered where it enters, undeclared, and sampled, so that its way is learned
_LEARNED = 1  # it leaves by a learned port, and so is declared
_PINNED = 2
_RELAYED = 2  # back from a router
_PREDICTED = 3
_RELAYED_AND_LEARNED = 3

_LEARNING = SAMPLE | SKIPS_UNDECLARED  # the mark of a packet whose way is not known yet

# Matches on the metadata.
_FROM_EDGE = metadata(EDGE, EDGE)
_FROM_EDGE_TO_UNKNOWN_HOST = metadata(EDGE, EDGE | GOAL)
_TO_UNKNOWN_HOST = metadata(0, GOAL)
_FLOODED = metadata(0, EXIT)

_AS_FORWARDED = (b"", 0)  # a way back that holds for any goal, and keeps the exit that FORWARD chose

_Relays = list[tuple[int, list[bytes]]]  # the ports where packets come back from a router, with selectors


def demand_entries(placement: Placement) -> Entries:
    """A demand's entries on one switch."""
    builder = _Builder(placement)
    if placement.demand.path:
        builder.add_pinned()
    else:
        builder.add_predicted()
    if placement.route.watched:
        builder.add_watched()
        builder.add_group_floods()
    if may_be_tcp(placement.demand.match):
        builder.add_acknowledgements()
    return builder.entries


class _Builder:
    """Collects the entries of one placement."""

    def __init__(self, placement: Placement) -> None:
        tags = tags_of(placement.fabric)
        self.entries: list[tuple[bytes, Entry]] = []
        self._placement = placement
        self._demand = placement.demand
        self._route = placement.route
        self._dpid = placement.dpid
        self._goals = tags.goals
        self._exits = tags.exits[placement.dpid]
        self._priority = FIRST_DEMAND + LEVELS * placement.standing()
        self._selectors = placement.selectors(placement.demand.match)
        # The hops through this switch, each with its position on the route. Traffic enters at position 0.
        self._hops: list[tuple[int, Hop]] = []
        for position, hop in enumerate(placement.route.hops):
            if hop.dpid == placement.dpid:
                self._hops.append((position, hop))

    def add_predicted(self) -> None:
        """Packets are declared where they take the predicted way. Any others are sampled as they enter."""
        if not self._hops:
            return
        to_target = self._placement.selectors(self._placement.to_host(self._route.target))
        for position, hop in self._hops:
            on_route = metadata(self._exits[hop.leaves], EXIT)
            if position == 0:
                self._add(_PREDICTED, on_route, self._entering(DECLARED), to_target, in_port=hop.comes)
                self._add(_ANY_PACKET, _FROM_EDGE, self._entering(_LEARNING), self._selectors)
            else:
                self._add(_PREDICTED, on_route, self._passing(DECLARED), to_target, in_port=hop.comes)

    def add_pinned(self) -> None:
        """Frames for the path's last port, and for unknown hosts, are declared and sent along the path."""
        for position, hop in self._hops:
            along_path = DECLARED | self._exits[hop.leaves]
            if position == 0:
                self._add_pinned_start(self._entering(along_path))
            else:
                is_last = position == len(self._route.hops) - 1
                self._add_pinned_hop(self._passing(along_path), in_port=hop.comes, is_last=is_last)

    def _add_pinned_start(self, entry: Entry) -> None:
        self._add(_PINNED, _FROM_EDGE_TO_UNKNOWN_HOST, entry, self._for_unknown_hosts())
        if self._route.goal_has_hosts:
            from_edge_to_goal = metadata(EDGE | self._path_goal(), EDGE | GOAL)
            self._add(_PINNED, from_edge_to_goal, entry, self._selectors)

    def _add_pinned_hop(self, entry: Entry, *, in_port: int, is_last: bool) -> None:
        if not self._route.goal_has_hosts:
            self._add(_PINNED, _TO_UNKNOWN_HOST, entry, self._for_unknown_hosts(), in_port=in_port)
            return
        to_goal = metadata(self._path_goal(), GOAL)
        self._add(_PINNED, to_goal, entry, self._selectors, in_port=in_port)
        if is_last and not self._route.watched:
            # A packet that has got here by some other way shows that the demand must be watched.
            self._add(_ANY_PACKET, to_goal, self._passing(_LEARNING), self._selectors)

    def add_watched(self) -> None:
        """Packets are declared where they leave by a learned port, and are sampled everywhere else."""
        fabric = self._placement.fabric
        hops = self._route.hops
        path_starts_here = bool(hops) and hops[0].dpid == self._dpid
        # Where its path starts, the pinned entries take its packets from the edge ports.
        from_edges = fabric.has_edges(self._dpid) and not path_starts_here
        from_links = fabric.has_links(self._dpid)
        relays = [(number, self._placement.selectors(match)) for number, match in self._placement.relays()]

        self._add_learning(relays, from_edges=from_edges, from_links=from_links)
        # Packets that start to enter at another switch stay undeclared until the share is split for it.
        may_enter = self._dpid in self._route.ingress or not self._route.ingress
        for port in self._route.learned_exits:
            if port.dpid == self._dpid:
                self._add_learned(
                    port.port, relays, from_edges=from_edges and may_enter, from_links=from_links
                )

    def _add_learning(self, relays: _Relays, *, from_edges: bool, from_links: bool) -> None:
        learning = _LEARNING
        if self._demand.each:
            learning |= NEWCOMER
        goal, goal_mask = self._covered_goal()
        if from_edges:
            entry = self._entering(learning)
            self._add(_ANY_PACKET, metadata(EDGE | goal, EDGE | goal_mask), entry, self._selectors)
            if self._demand.path:
                self._add(_ANY_PACKET, _FROM_EDGE_TO_UNKNOWN_HOST, entry, self._for_unknown_hosts())
        if from_links:
            self._add(_ANY_PACKET, metadata(goal, EDGE | goal_mask), self._passing(learning), self._selectors)
        for number, selectors in relays:
            self._add(_RELAYED, _FROM_EDGE, self._relayed(learning), selectors, in_port=number)

    def _add_learned(self, out_port: int, relays: _Relays, *, from_edges: bool, from_links: bool) -> None:
        goal, goal_mask = self._covered_goal()
        way = self._exits[out_port] | goal
        mask = EDGE | EXIT | goal_mask
        from_edge = metadata(EDGE | way, mask)
        edge_mark = self._on_learned_way(Tap(from_edge=True, port=out_port))
        if from_edges:
            self._add(_LEARNED, from_edge, self._entering(edge_mark), self._selectors)
        if from_links:
            link_mark = self._on_learned_way(Tap(from_edge=False, port=out_port))
            self._add(_LEARNED, metadata(way, mask), self._passing(link_mark), self._selectors)
        for number, selectors in relays:
            self._add(_RELAYED_AND_LEARNED, from_edge, self._relayed(edge_mark), selectors, in_port=number)

    def add_group_floods(self) -> None:
        """The floods of a demand for a multicast group are declared at the ports where they come in."""
        for port in self._route.flood_inputs:
            if port.dpid != self._dpid:
                continue
            over_link = port in self._placement.fabric.links
            entry = self._passing(DECLARED) if over_link else self._entering(DECLARED)
            self._add(_LEARNED, _FLOODED, entry, self._selectors, in_port=port.port)

    def add_acknowledgements(self) -> None:
        """TCP that answers the demand skips the meter on undeclared traffic, since room is kept for it."""
        ways_back = self._ways_back()
        if not ways_back:
            return
        priority = FIRST_ACK + self._placement.tier
        for number, (goal_field, exit_tag) in ways_back.items():
            for fields in _replies(self._demand.match, number, self._placement.gateways):
                key = oxm.key(DEMANDS, priority, oxm.in_port(number) + fields + goal_field)
                self.entries.append((key, _acknowledgement(exit_tag)))

    def _ways_back(self) -> dict[int, tuple[bytes, int]]:
        """By the port where answers come in: a match on their goal, and the tag of the exit to give them.

        Answers for the source's port retrace a fixed route, since that is where room is kept for them.
        """
        route = self._route
        ways = {}
        for port in route.learned_exits:
            if port.dpid == self._dpid:
                ways[port.port] = _AS_FORWARDED
        for position, hop in self._hops:
            if position > 0 and route.chain and route.sources:
                to_source = metadata(self._goals[route.sources[0]], GOAL)
                ways[hop.leaves] = (to_source, self._exits[hop.comes])
            else:
                ways[hop.leaves] = _AS_FORWARDED
        return ways

    def _path_goal(self) -> int:
        return self._goals[self._demand.path[-1]]

    def _covered_goal(self) -> tuple[int, int]:
        """A value and a mask of the metadata. With a path, a demand covers only frames for its last port."""
        if self._demand.path:
            return self._path_goal(), GOAL
        return 0, 0

    def _for_unknown_hosts(self) -> list[bytes]:
        """Of a pinned demand. Frames for a group are also for other ports, so it takes those only by name."""
        match = self._demand.match
        return self._placement.selectors(match, unicast=not is_group(match.ip_dst))

    def _on_learned_way(self, tap: Tap) -> int:
        """A packet's mark. It is declared only where it is charged, and sampled while its tap is open."""
        is_charged = Port(self._dpid, tap.port) in self._route.ports
        bits = DECLARED if is_charged else SKIPS_UNDECLARED
        if self._placement.is_open(tap):
            return bits | SAMPLE
        return bits

    def _entering(self, bits: int) -> Entry:
        """For packets that come into the network here, and so meet the demand's meter."""
        if self._placement.dropped:
            # The packet skips OUTPUT, but the controller may still need its sample.
            sampling = bits & (SAMPLE | NEWCOMER)
            return Entry(mark(sampling | EDGE, LEARN), None, self._demand.id)
        return Entry(_onward(bits), self._demand.id, self._demand.id)

    def _passing(self, bits: int) -> Entry:
        """For packets that were metered at another switch."""
        return Entry(_onward(bits), None, self._demand.id)

    def _relayed(self, bits: int) -> Entry:
        """For packets that come back from a router."""
        return Entry(_onward(bits), relay_meter(self._demand.id), self._demand.id)

    def _add(
        self, level: int, metadata_field: bytes, entry: Entry, selectors: list[bytes], *, in_port: int = 0
    ) -> None:
        """Add the entry once for each of `selectors`. An `in_port` of 0 stands for any."""
        arriving = oxm.in_port(in_port) if in_port else b""
        for fields in selectors:
            key = oxm.key(DEMANDS, self._priority + level, arriving + fields + metadata_field)
            self.entries.append((key, entry))


@lru_cache(maxsize=4096)
def _onward(bits: int) -> bytes:
    """Instructions that set `bits` and go on. An exit among them replaces the one that FORWARD chose."""
    next_table = OUTPUT if bits & DECLARED else UNDECLARED
    if bits & EXIT:
        return mark(bits, next_table, EXIT)
    return mark(bits, next_table)


@lru_cache(maxsize=4096)
def _acknowledgement(exit_tag: int) -> Entry:
    return Entry(_onward(SKIPS_UNDECLARED | exit_tag))


def _replies(match: Match, in_port: int, gateways: Gateways) -> list[bytes]:
    """TCP in the opposite direction, as far as it is not an uplink's."""
    reply = Match(
        eth_src=match.eth_dst,
        eth_dst=match.eth_src,
        vlan_vid=match.vlan_vid,
        ip_src=match.ip_dst,
        ip_src_len=match.ip_dst_len,
        ip_dst=match.ip_src,
        ip_dst_len=match.ip_src_len,
        ip_proto=IP_TCP,
        l4_src=match.l4_dst,
        l4_dst=match.l4_src,
        l4_src_last=match.l4_dst_last,
        l4_dst_last=match.l4_src_last,
    )
    families = (match.eth_type,) if match.eth_type else (ETH_IPV4, ETH_IPV6)
    selectors = []
    for family in families:
        replies = [replace(reply, eth_type=family)]
        if gateways.ports:
            replies = off_the_lines(replies[0], in_port, gateways)
        for part in replies:
            selectors += oxm.alternatives(part)
    return selectors
