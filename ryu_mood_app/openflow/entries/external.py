"""The entries beside another forwarding app: one table, no metadata, and every frame goes on to the next.

No table of ours comes after the other app's, so a meter on the controller's copy would drop the frame
itself. A sample is limited instead by closing the entry that gave it.
"""

from __future__ import annotations

from ryu_mood_app.network.fabric import Fabric
from ryu_mood_app.network.precedence import MAX_RANK
from ryu_mood_app.openflow.codec import messages, oxm
from ryu_mood_app.openflow.codec.headers import WRAPPED_TYPES
from ryu_mood_app.openflow.codec.oxm import apply, goto, key
from ryu_mood_app.openflow.entries import pipeline
from ryu_mood_app.openflow.entries.pipeline import COPY, FIRST_DEMAND, SIGNALLING, Entries, Entry
from ryu_mood_app.openflow.entries.placement import PLACES_PER_TIER, Placement, Tap
from ryu_mood_app.openflow.entries.wrapped import wrapped_fields

# A demand's priorities, from the lowest.
LEVELS = 3
_ANY_PACKET = 0
_RELAYED = 1  # back from a router
_EXEMPT = 2  # for a destination that its `path` does not cover

# The priorities above those of all demands' meters, from the lowest.
_FROM_LINKS = FIRST_DEMAND + LEVELS * PLACES_PER_TIER * MAX_RANK
_FIRST_TRANSIT_SAMPLE = _FROM_LINKS + 1
_ANNOUNCEMENTS_FROM_LINKS = SIGNALLING + 1
_TO_US = SIGNALLING + 2
_PROBES = SIGNALLING + 3

_EDGE_TAP = Tap(from_edge=True, port=0)

TO_NORMAL = Entry(apply(oxm.output(messages.NORMAL)))


def opening_entries(table: int) -> Entries:
    """The fewest that let frames through. Our own are kept back, or another app might flood them."""
    for kind in pipeline.PROBE_TYPES:
        yield key(table, _PROBES, pipeline.PROBE + kind), Entry(apply(COPY, pipeline.ECHO_PROBE))
        yield key(table, _PROBES, pipeline.PROBE_ECHO + kind), Entry(apply(COPY))
    yield key(table, _TO_US, pipeline.TO_US), Entry(apply(COPY))
    yield key(table, 0), Entry(goto(table + 1))


def fixed_entries(table: int) -> Entries:
    """The entries that depend on no plan. Signalling passes unmetered, and shows where hosts are."""
    onward = goto(table + 1)
    yield from opening_entries(table)
    for fields in (pipeline.ARP, pipeline.LLDP, *pipeline.DISCOVERY.values()):
        if fields in pipeline.ANNOUNCEMENTS:
            yield key(table, SIGNALLING, fields), Entry(apply(COPY) + onward)
        else:
            yield key(table, SIGNALLING, fields), Entry(onward)


def normal_entries(table: int) -> Entries:
    """For `forwarding = normal`. At the lowest priority, so that others' entries in its table come first."""
    yield key(table + 1, 0), TO_NORMAL


def port_entries(table: int, fabric: Fabric, dpid: int, *, has_uplink: bool) -> Entries:
    """What comes over a link was metered where it entered, and shows no host.

    But an uplink meters its IP traffic here. A demand's own then passes by its transit entries.
    """
    onward = Entry(goto(table + 1))
    passing = list(map(wrapped_fields, WRAPPED_TYPES)) if has_uplink else [b""]
    for number in fabric.link_ports(dpid):
        for fields in passing:
            yield key(table, _FROM_LINKS, oxm.in_port(number) + fields), onward
        for fields in pipeline.ANNOUNCEMENTS:
            yield key(table, _ANNOUNCEMENTS_FROM_LINKS, oxm.in_port(number) + fields), onward


def demand_entries(table: int, placement: Placement) -> Entries:
    """A demand's entries on one switch."""
    demand_id = placement.demand.id
    route = placement.route
    priority = FIRST_DEMAND + LEVELS * placement.standing()
    selectors = placement.selectors(placement.demand.match)
    onward = goto(table + 1)
    sample = _sample(placement, _EDGE_TAP)

    if _may_enter(placement):
        if placement.dropped:
            entry = Entry(sample, None, demand_id)
        else:
            entry = Entry(sample + onward, demand_id, demand_id)
        for fields in selectors:
            yield key(table, priority + _ANY_PACKET, fields), entry

    for number, match in placement.relays():
        entry = Entry(sample + onward, pipeline.relay_meter(demand_id), demand_id)
        for fields in placement.selectors(match):
            yield key(table, priority + _RELAYED, oxm.in_port(number) + fields), entry

    for mac in route.exempt:
        # What is exempt meets no meter at all, so it must not be an uplink's traffic.
        for match in placement.gateways.local_parts(placement.to_host(mac)):
            for fields in placement.selectors(match):
                yield key(table, priority + _EXEMPT, fields), Entry(onward, None, demand_id)

    if route.watched:
        yield from _transit_entries(table, placement, selectors)


def _transit_entries(table: int, placement: Placement, selectors: list[bytes]) -> Entries:
    """They sample what comes over each link, which shows the links that the other app has chosen."""
    priority = _FIRST_TRANSIT_SAMPLE + placement.standing()
    for number in placement.fabric.link_ports(placement.dpid):
        entry = Entry(_sample(placement, Tap(from_edge=False, port=number)) + goto(table + 1))
        for fields in selectors:
            yield key(table, priority, oxm.in_port(number) + fields), entry


def _may_enter(placement: Placement) -> bool:
    """Whether the demand's traffic may come into the network at this switch."""
    if placement.dpid in placement.route.ingress:
        return True
    return placement.route.watched and placement.fabric.has_edges(placement.dpid)


def _sample(placement: Placement, tap: Tap) -> bytes:
    """The instruction that copies a packet to the controller, or none while no sample is wanted."""
    if placement.route.watched and placement.is_open(tap):
        return apply(COPY)
    return b""
