"""How many flow entries a demand can take on one switch. It follows what openflow/entries builds.

A match takes one entry for each block of its port ranges, and a switch holds the match several times over:
once for each way that the demand's packets take through it.
"""

from __future__ import annotations

from collections import Counter

from ryu_mood_app.control.demand_table import may_be_tcp
from ryu_mood_app.model.port_ranges import port_masks
from ryu_mood_app.model.settings import Forwarding
from ryu_mood_app.model.values import Match
from ryu_mood_app.network.classifier import misses_fragments
from ryu_mood_app.network.demand_route import Route
from ryu_mood_app.network.fabric import Fabric

_FRAGMENT_ENTRIES = 2  # IPv6 needs both
_FIXED_COPIES = 2  # where a fixed route enters: for the packets that follow it, and for those that do not
_WATCHING_COPIES = 4  # from a link, on its path, and from an edge to a known and to an unknown host
_WAYS_IN = 2  # from an edge and from a link


def port_blocks(match: Match) -> int:
    """How many pairs of masked ports it takes to cover the match's ranges."""
    return _blocks(match.l4_src, match.l4_src_last) * _blocks(match.l4_dst, match.l4_dst_last)


def most_entries(match: Match, route: Route, fabric: Fabric, forwarding: Forwarding) -> int:
    """Never too few for any switch.

    A demand with no route counts like one with a fixed route, so that it has room when its route comes.
    """
    entries = port_blocks(match)
    if misses_fragments(match):
        entries += _FRAGMENT_ENTRIES
    if forwarding.is_builtin:
        return entries * _builtin_copies(match, route)
    return entries * _external_copies(route, fabric)


def _blocks(first: int | None, last: int | None) -> int:
    if first is None or last is None:
        return 1
    return len(port_masks(first, last))


def _builtin_copies(match: Match, route: Route) -> int:
    """How often the busiest switch holds the match, when this app forwards."""
    replies = 1 if may_be_tcp(match) else 0  # acknowledgements have entries at each way out
    if not route.watched:
        return _FIXED_COPIES + replies
    exits = Counter(port.dpid for port in route.learned_exits)
    relays = Counter(relay.port.dpid for relay in route.relays)
    floods = Counter(port.dpid for port in route.flood_inputs)
    busiest = 0
    for dpid in {*exits, *relays, *floods}:
        ways_in = _WAYS_IN + relays[dpid]  # packets also come back from each router
        learned = exits[dpid] * (ways_in + replies) + relays[dpid] + floods[dpid]
        busiest = max(busiest, learned)
    return _WATCHING_COPIES + replies + busiest


def _external_copies(route: Route, fabric: Fabric) -> int:
    """How often the busiest switch holds the match, when another app forwards."""
    if not route.watched:
        return 1
    return 1 + len(route.relays) + len(route.exempt) + _most_links(fabric)


def _most_links(fabric: Fabric) -> int:
    return max((len(fabric.link_ports(dpid)) for dpid in fabric.usable), default=0)
