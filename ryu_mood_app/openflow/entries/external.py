"""The entries beside another forwarding app: one table, no metadata, and every frame goes on to the next.

No table of ours comes after the other app's, so a meter on the controller's copy would drop the frame
itself. A sample is limited instead by closing the entry that gave it.
"""

from __future__ import annotations

from ryu_mood_app.model.values import ETH_LLDP
from ryu_mood_app.network.fabric import Fabric
from ryu_mood_app.network.precedence import MAX_RANK
from ryu_mood_app.openflow.codec import oxm
from ryu_mood_app.openflow.codec.oxm import apply, goto, key
from ryu_mood_app.openflow.entries import pipeline
from ryu_mood_app.openflow.entries.pipeline import COPY, FIRST_DEMAND, SIGNALLING, Entries, Entry
from ryu_mood_app.openflow.entries.placement import Placement, Tap

_LEVELS = 3  # for a demand: any of its packets, those back from a router, and those that it does not cover
_LINKS = FIRST_DEMAND + _LEVELS * 2 * MAX_RANK  # above all demands, and below their samples in transit


def opening_entries(table: int) -> Entries:
    """The fewest that let frames through. Our own are kept back, or another app might flood them."""
    for kind in pipeline.PROBE_TYPES:
        yield key(table, SIGNALLING + 3, pipeline.ASKING + kind), Entry(apply(COPY, pipeline.TURN_ROUND))
        yield key(table, SIGNALLING + 3, pipeline.ECHOING + kind), Entry(apply(COPY))
    yield key(table, SIGNALLING + 2, pipeline.TO_US), Entry(apply(COPY))
    yield key(table, 0), Entry(goto(table + 1))


def fixed_entries(table: int) -> Entries:
    onward = Entry(goto(table + 1))
    yield from opening_entries(table)
    for fields in (pipeline.ARP, oxm.short(oxm.ETH_TYPE, ETH_LLDP), *pipeline.DISCOVERY.values()):
        copied = fields in pipeline.ANNOUNCEMENTS
        yield key(table, SIGNALLING, fields), Entry(apply(COPY) + goto(table + 1)) if copied else onward


def port_entries(table: int, fabric: Fabric, dpid: int) -> Entries:
    """What comes over a link was metered where it entered, and shows no host."""
    onward = Entry(goto(table + 1))
    for number in fabric.link_ports(dpid):
        yield key(table, _LINKS, oxm.in_port(number)), onward
        for fields in pipeline.ANNOUNCEMENTS:
            yield key(table, SIGNALLING + 1, oxm.in_port(number) + fields), onward


def demand_entries(table: int, placement: Placement) -> Entries:
    demand, route, dpid = placement.demand, placement.route, placement.dpid
    priority, selectors = FIRST_DEMAND + _LEVELS * placement.standing(), placement.selectors(demand.match)

    def passing(tap: Tap, *, dropped: bool = False) -> bytes:
        copy = apply(COPY) if route.watched and placement.is_open(tap) else b""
        return copy if dropped else copy + goto(table + 1)

    if dpid in route.ingress or (route.watched and placement.fabric.has_edges(dpid)):
        meter = None if placement.dropped else demand.id
        entry = Entry(passing((True, 0), dropped=placement.dropped), meter, demand.id)
        yield from ((key(table, priority, fields), entry) for fields in selectors)
    for number, match in placement.relays():
        entry = Entry(passing((True, 0)), pipeline.relay_meter(demand.id), demand.id)
        for fields in placement.selectors(match):
            yield key(table, priority + 1, oxm.in_port(number) + fields), entry
    for mac in route.exempt:
        for fields in placement.selectors(placement.to_host(mac)):
            yield key(table, priority + 2, fields), Entry(goto(table + 1), None, demand.id)
    transit = _LINKS + 1 + placement.standing()
    for number in placement.fabric.link_ports(dpid) if route.watched else ():
        entry = Entry(passing((False, number)))
        yield from ((key(table, transit, oxm.in_port(number) + fields), entry) for fields in selectors)
