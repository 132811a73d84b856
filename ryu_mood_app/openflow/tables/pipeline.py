"""The flow entries that a plan calls for on one switch. docs/architecture.md draws the tables."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from functools import lru_cache
from typing import Optional

from msgspec import Struct

from ryu_mood_app.control.demand_table import may_be_tcp
from ryu_mood_app.control.plan import Leftover
from ryu_mood_app.model.values import (
    ETH_ARP,
    ETH_IPV4,
    ETH_IPV6,
    ETH_LLDP,
    IP_ICMPV6,
    IP_TCP,
    Demand,
    Match,
    Port,
)
from ryu_mood_app.network.fabric import ECMP_BUCKETS, Fabric
from ryu_mood_app.network.records import Host
from ryu_mood_app.network.routing import Route
from ryu_mood_app.openflow.codec import frames, messages, oxm
from ryu_mood_app.openflow.codec.oxm import apply, goto, key, output

ADMIT, ENTER, TRANSIT, FORWARD, UNDECLARED, OUTPUT, LEARN = range(7)

# Metadata: the port that FORWARD chose, and which of that port's meters the packet is spared.
_PORT, _FLOOD = 2**32 - 1, 0
_ACK, _EXEMPT = 1 << 32, 1 << 33

# Priorities where demands are: any demand beats any acknowledgement, and signalling beats both.
_ACKS, _DEMANDS, _SIGNALLING = 1, 30_000, 60_000

# A demand's meter is named by the demand's id, and the others by a tuple.
NEW_HOSTS, NEW_ADDRESSES, NEW_LINKS = PACKET_IN_METERS = ("new hosts",), ("new addresses",), ("new links",)
FLOODS = ("floods",)

_ARP, _LLDP = oxm.short(oxm.ETH_TYPE, ETH_ARP), oxm.short(oxm.ETH_TYPE, ETH_LLDP)
_IPV6, _ICMPV6 = oxm.short(oxm.ETH_TYPE, ETH_IPV6), oxm.byte(oxm.IP_PROTO, IP_ICMPV6)
_DISCOVERY = {kind: _IPV6 + _ICMPV6 + oxm.byte(oxm.ICMPV6_TYPE, kind) for kind in range(133, 138)}
_TO_CONTROLLER = apply(output(messages.CONTROLLER))


class Entry(Struct, frozen=True, gc=False):
    instructions: bytes  # all but the meter
    meter: Optional[Hashable] = None
    demand: Optional[str] = None  # the one that fails without this entry


Entries = Iterable[tuple[bytes, Entry]]


def external_entries(table: int) -> Entries:
    onward = Entry(goto(table + 1))
    yield key(table, 0), onward
    for fields in (_ARP, _LLDP, *_DISCOVERY.values()):
        yield key(table, _SIGNALLING, fields), onward


def external_demand_entries(table: int, demand: Demand, route: Route, dpid: int, *, dropped: bool) -> Entries:
    if route.ports[0].dpid == dpid:
        entry = Entry(b"", None, demand.id) if dropped else Entry(goto(table + 1), demand.id, demand.id)
        yield key(table, _DEMANDS + oxm.rank(demand.match), oxm.fields(demand.match)), entry


def demand_entries(demand: Demand, route: Route, dpid: int, *, dropped: bool) -> Entries:
    match, hop = demand.match, 0
    while hop < len(route.ports) and route.ports[hop].dpid != dpid:
        hop += 1
    if hop == len(route.ports):
        return
    leaves, comes = route.ports[hop].port, route.inputs[hop]
    rank = oxm.rank(match)
    if hop:
        yield (
            key(TRANSIT, _DEMANDS + rank, oxm.in_port(comes) + oxm.fields(match)),
            Entry(_send(leaves), None, demand.id),
        )
    elif dropped:
        yield key(ENTER, _DEMANDS + rank, oxm.fields(match)), Entry(goto(LEARN), None, demand.id)
    else:
        yield key(ENTER, _DEMANDS + rank, oxm.fields(match)), Entry(_send(leaves), demand.id, demand.id)
    if may_be_tcp(match):
        table = ENTER if hop == len(route.ports) - 1 else TRANSIT
        # Unless the source is known to be where the path starts, retracing the path might lead astray.
        entry = _send_back(comes if hop and route.inputs[0] else None)
        for reply in _replies(match):
            yield key(table, _ACKS + rank, oxm.in_port(leaves) + oxm.fields(reply)), entry


def _replies(match: Match) -> list[Match]:
    """TCP in the opposite direction."""
    return [
        Match(
            eth_src=match.eth_dst,
            eth_dst=match.eth_src,
            eth_type=family,
            vlan_vid=match.vlan_vid,
            ip_src=match.ip_dst,
            ip_src_len=match.ip_dst_len,
            ip_dst=match.ip_src,
            ip_dst_len=match.ip_src_len,
            ip_proto=IP_TCP,
            l4_src=match.l4_dst,
            l4_dst=match.l4_src,
        )
        for family in ((match.eth_type,) if match.eth_type else (ETH_IPV4, ETH_IPV6))
    ]


@lru_cache(maxsize=4096)
def _send(port: int) -> bytes:
    return apply(output(port)) + goto(LEARN)


@lru_cache(maxsize=4096)
def _send_back(port: int | None) -> Entry:
    """Along the demand's own path, where room is kept for it. With no port, the usual way."""
    if port is None:
        return Entry(oxm.write_metadata(_ACK, _ACK) + goto(FORWARD))
    return Entry(oxm.write_metadata(_ACK | port, _ACK | _PORT) + goto(UNDECLARED))


def fixed_entries() -> Entries:
    asking, echoing = oxm.field(oxm.ETH_SRC, frames.OWN_MAC), oxm.field(oxm.ETH_SRC, frames.ECHO_MAC)
    yield (
        key(ADMIT, 4, asking + _LLDP),
        Entry(apply(oxm.set_field(echoing), output(messages.IN_PORT)) + goto(LEARN)),
    )
    yield key(ADMIT, 4, echoing + _LLDP), Entry(goto(LEARN))
    yield key(ADMIT, 3, _LLDP), Entry(b"")
    yield key(ADMIT, 0), Entry(b"")
    for table in (ENTER, TRANSIT):
        for fields in (_ARP, *_DISCOVERY.values()):
            yield key(table, _SIGNALLING, fields), Entry(oxm.write_metadata(_EXEMPT, _EXEMPT) + goto(FORWARD))
        yield key(table, 0), Entry(goto(FORWARD))
    to_us = oxm.field(oxm.ETH_DST, frames.OWN_MAC)
    yield key(FORWARD, 2, to_us), Entry(goto(LEARN))
    yield key(FORWARD, 0), Entry(goto(OUTPUT))
    yield key(UNDECLARED, 0), Entry(goto(OUTPUT))
    # A packet has left by the time it reaches LEARN, so these meters drop only the controller's copy.
    yield key(LEARN, 5, _LLDP), Entry(_TO_CONTROLLER, NEW_LINKS)
    yield key(LEARN, 4, to_us), Entry(_TO_CONTROLLER, NEW_ADDRESSES)
    for fields in (_ARP, _DISCOVERY[frames.NEIGHBOUR_SOLICIT], _DISCOVERY[frames.NEIGHBOUR_ADVERT]):
        yield key(LEARN, 2, fields), Entry(_TO_CONTROLLER, NEW_ADDRESSES)
    yield key(LEARN, 0), Entry(_TO_CONTROLLER, NEW_HOSTS)


def port_entries(fabric: Fabric, dpid: int, meters: frozenset[Hashable]) -> Entries:
    """`meters` names those of `port_meters` that the switch has now."""
    flooded = []
    for number, record in fabric.switches[dpid].ports.items():
        port, arriving = Port(dpid, number), oxm.in_port(number)
        if record.role != "edge":
            yield key(LEARN, 7, arriving + _LLDP), Entry(_TO_CONTROLLER)
            yield key(LEARN, 6, arriving), Entry(b"")
        if record.role != "edge" and port not in fabric.links:
            continue
        yield key(ADMIT, 1, arriving), Entry(goto(ENTER if record.role == "edge" else TRANSIT))
        if record.role == "edge" or port in fabric.tree:
            flooded.append(output(number))
        else:
            yield key(OUTPUT, 3, arriving + oxm.metadata(_FLOOD, _PORT)), Entry(b"")
        if ("undeclared", number) in meters:
            plain = oxm.metadata(number, _PORT | _ACK | _EXEMPT)
            yield key(UNDECLARED, 1, plain), Entry(goto(OUTPUT), ("undeclared", number))
        yield from _output_entries(number, _send(number), ("leftover", number), meters)
    yield from _output_entries(_FLOOD, apply(*flooded) + goto(LEARN), FLOODS, meters)


def _output_entries(port: int, send: bytes, meter: Hashable, meters: frozenset[Hashable]) -> Entries:
    yield key(OUTPUT, 1, oxm.metadata(port, _PORT)), Entry(send)
    if meter in meters:
        yield key(OUTPUT, 2, oxm.metadata(port, _PORT | _EXEMPT)), Entry(send, meter)


def port_meters(leftovers: Mapping[int, Leftover]) -> dict[Hashable, int]:
    """Rates in kbit/s. Acknowledgements skip a port's first meter, so the second has room for them."""
    meters: dict[Hashable, int] = {}
    for number, leftover in leftovers.items():
        meters["leftover", number] = leftover.undeclared_kbit + leftover.ack_kbit
        if leftover.ack_kbit:
            meters["undeclared", number] = leftover.undeclared_kbit
    if leftovers:
        # A flood leaves by every port at once, beside their own undeclared traffic.
        meters[FLOODS] = min(leftover.floor_kbit for leftover in leftovers.values())
    return meters


def host_entries(fabric: Fabric, dpid: int, host: Host) -> Entries:
    exits, to_host = fabric.exits(dpid, host.at, host.mac), oxm.field(oxm.ETH_DST, host.mac)
    for bucket, port in enumerate(exits):
        senders = oxm.field(oxm.ETH_SRC, bytes(5) + bytes([bucket]), bytes(5) + bytes([ECMP_BUCKETS - 1]))
        entry = Entry(oxm.write_metadata(port, _PORT) + goto(UNDECLARED))
        yield key(FORWARD, 1, senders + to_host if len(exits) > 1 else to_host), entry
    if host.at.dpid == dpid:
        known = oxm.in_port(host.at.port) + oxm.field(oxm.ETH_SRC, host.mac)
        yield key(LEARN, 1, known), Entry(b"")
        for address in host.addresses:
            if len(address) == 4:
                yield key(LEARN, 3, known + _ARP + oxm.field(oxm.ARP_SPA, address)), Entry(b"")
            else:
                yield key(LEARN, 3, known + _IPV6 + oxm.field(oxm.IPV6_SRC, address) + _ICMPV6), Entry(b"")
