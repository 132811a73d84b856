"""A demand's entries under built-in forwarding. They meter and mark a frame, and never output it.

From the lowest of a demand's four priorities to the highest:

0. Any of its packets: metered where it enters, undeclared, and sampled, so that its way is learned.
1. Those that leave by a learned port: declared.
2. Those on a pinned path, which may choose other links to the same edge port; or back from a router.
3. Those on a predicted path; or back from a router and leaving by a learned port.
"""

from __future__ import annotations

from collections.abc import Hashable
from functools import lru_cache

from msgspec.structs import replace

from ryu_mood_app.control.demand_table import may_be_tcp
from ryu_mood_app.model.values import ETH_IPV4, ETH_IPV6, IP_TCP, Match
from ryu_mood_app.network.ends import is_group
from ryu_mood_app.openflow.codec import oxm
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
    SPARED,
    UNDECLARED,
    Entries,
    Entry,
    mark,
    relay_meter,
)
from ryu_mood_app.openflow.entries.placement import Placement
from ryu_mood_app.openflow.entries.tags import tags_of

_LEARNING = SAMPLE | SPARED


def demand_entries(placement: Placement) -> Entries:
    builder, route = _Builder(placement), placement.route
    if route.hops:
        (builder.pinned if placement.demand.path else builder.predicted)()
    if route.watched:
        builder.watched()
    if may_be_tcp(placement.demand.match):
        builder.acknowledgements()
    return builder.entries


class _Builder:
    def __init__(self, placement: Placement) -> None:
        self.entries: list[tuple[bytes, Entry]] = []
        self._placement = placement
        self._demand, self._route, self._dpid = placement.demand, placement.route, placement.dpid
        tags = tags_of(placement.fabric)
        self._goals, self._exits = tags.goals, tags.exits[self._dpid]
        self._priority = FIRST_DEMAND + 4 * placement.standing()
        self._selectors = placement.selectors(self._demand.match)
        self._hops = [(index, hop) for index, hop in enumerate(self._route.hops) if hop.dpid == self._dpid]

    def predicted(self) -> None:
        to_target = self._placement.selectors(self._placement.to_host(self._route.target))
        for index, hop in self._hops:
            entry = self._passing(DECLARED) if index else self._entering(DECLARED)
            self._add(3, entry, (self._exits[hop.leaves], EXIT), hop.comes, to_target)
            if not index:
                self._add(0, self._entering(_LEARNING), (EDGE, EDGE))

    def pinned(self) -> None:
        route = self._route
        goal = self._goals[self._demand.path[-1]] if route.goal_has_hosts else 0
        for index, hop in self._hops:
            onward = DECLARED | self._exits[hop.leaves]
            if not index:
                self._add(2, self._entering(onward), (EDGE, EDGE | GOAL), selectors=self._for_unknown_hosts())
                if goal:
                    self._add(2, self._entering(onward), (EDGE | goal, EDGE | GOAL))
                continue
            selectors = self._selectors if goal else self._for_unknown_hosts()
            self._add(2, self._passing(onward), (goal, GOAL), hop.comes, selectors)
            if goal and index == len(route.hops) - 1 and not route.watched:
                self._add(0, self._passing(_LEARNING), (goal, GOAL))  # it got here by some other way

    def watched(self) -> None:
        route, dpid, fabric = self._route, self._dpid, self._placement.fabric
        path = self._demand.path
        # With a path, it covers only the frames for the path's last port.
        goal, covered = (self._goals[path[-1]], GOAL) if path else (0, 0)
        learning = _LEARNING | (NEWCOMER if self._demand.each else 0)
        from_edges = fabric.has_edges(dpid) and not (route.hops and route.hops[0].dpid == dpid)
        from_links = fabric.has_links(dpid)
        if from_edges:
            self._add(0, self._entering(learning), (EDGE | goal, EDGE | covered))
            if path:
                self._add(
                    0, self._entering(learning), (EDGE, EDGE | GOAL), selectors=self._for_unknown_hosts()
                )
        if from_links:
            self._add(0, self._passing(learning), (goal, EDGE | covered))
        relays = [(number, self._placement.selectors(match)) for number, match in self._placement.relays()]
        relayed = relay_meter(self._demand.id)
        for number, selectors in relays:
            self._add(2, self._passing(learning, relayed), (EDGE, EDGE), number, selectors)

        for port in (port for port in route.learned if port.dpid == dpid):
            tag, mask = self._exits[port.port] | goal, EDGE | EXIT | covered
            edge, link = (
                DECLARED | SAMPLE if self._placement.is_open((is_edge, port.port)) else DECLARED
                for is_edge in (True, False)
            )
            if from_edges and (dpid in route.ingress or not route.ingress):
                self._add(1, self._entering(edge), (EDGE | tag, mask))
            if from_links:
                self._add(1, self._passing(link), (tag, mask))
            for number, selectors in relays:
                self._add(3, self._passing(edge, relayed), (EDGE | tag, mask), number, selectors)
        for port in (port for port in route.flood_inputs if port.dpid == dpid):
            entry = self._passing(DECLARED) if port in fabric.links else self._entering(DECLARED)
            self._add(1, entry, (0, EXIT), port.port)

    def acknowledgements(self) -> None:
        """They retrace a fixed route, where room is kept for them, if they are for its source's port."""
        route, priority = self._route, FIRST_ACK + self._placement.tier
        ways = {port.port: (b"", 0) for port in route.learned if port.dpid == self._dpid}
        for index, hop in self._hops:
            ways[hop.leaves] = (b"", 0)
            if index and route.chain and route.sources:
                ways[hop.leaves] = (oxm.metadata(self._goals[route.sources[0]], GOAL), self._exits[hop.comes])
        for fields in _replies(self._demand.match) if ways else ():
            for number, (for_source, back) in ways.items():
                key = oxm.key(DEMANDS, priority, oxm.in_port(number) + fields + for_source)
                self.entries.append((key, _acknowledgement(back)))

    def _for_unknown_hosts(self) -> list[bytes]:
        """Of a pinned demand. Frames for a group are also for other ports, so it takes those only by name."""
        match = self._demand.match
        return self._placement.selectors(match, unicast=not is_group(match.ip_dst))

    def _entering(self, bits: int) -> Entry:
        if self._placement.dropped:
            return Entry(mark(bits & (SAMPLE | NEWCOMER) | EDGE, LEARN), None, self._demand.id)
        return Entry(_onward(bits), self._demand.id, self._demand.id)

    def _passing(self, bits: int, meter: Hashable | None = None) -> Entry:
        return Entry(_onward(bits), meter, self._demand.id)

    def _add(
        self,
        level: int,
        entry: Entry,
        metadata: tuple[int, int],
        in_port: int = 0,
        selectors: list[bytes] | None = None,
    ) -> None:
        before, after = oxm.in_port(in_port) if in_port else b"", oxm.metadata(*metadata)
        for fields in selectors or self._selectors:
            self.entries.append((oxm.key(DEMANDS, self._priority + level, before + fields + after), entry))


@lru_cache(maxsize=4096)
def _onward(bits: int) -> bytes:
    """An exit among the `bits` replaces the one that FORWARD chose."""
    return mark(bits, OUTPUT if bits & DECLARED else UNDECLARED, EXIT if bits & EXIT else 0)


@lru_cache(maxsize=4096)
def _acknowledgement(exit_tag: int) -> Entry:
    return Entry(_onward(SPARED | exit_tag))


def _replies(match: Match) -> list[bytes]:
    """TCP in the opposite direction."""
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
    return [fields for family in families for fields in oxm.alternatives(replace(reply, eth_type=family))]
