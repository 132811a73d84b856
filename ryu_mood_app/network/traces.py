"""What one switch has seen of one demand's packets. A footprint is learned from these traces.

Each is kept in the store under a key of its own, which only that switch's owner writes.
"""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from typing import NamedTuple

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from ryu_mood_app.model.prefixes import network_of
from ryu_mood_app.model.settings import Forwarding
from ryu_mood_app.model.values import Demand, Match, Port, format_dpid
from ryu_mood_app.network.classifier import Packet
from ryu_mood_app.network.ends import is_group
from ryu_mood_app.network.fabric import ecmp_bucket
from ryu_mood_app.network.topology import Topology
from ryu_mood_app.network.uplink_players import UplinkPlayer

TRACE_PREFIX = "trace/"
SUBNET_BITS = {4: 24, 16: 64}  # by address size: how much of a routed sender's address is remembered
FIRST_TTLS = (0, 64, 128, 255)  # what senders start with; a router lowers it in the packets that it relays
_MAX_WITNESSES = 4
_MAX_SUBNETS = 32
_MAX_EXEMPT = 64


class Ingress(Struct, frozen=True, omit_defaults=True):
    """An edge port by which the packets come in."""

    port: int
    direct: bool = False  # some come from a host on this port, or from beyond the network
    routed: tuple[bytes, ...] = ()  # subnets of our own hosts, whose packets a router sends back in here
    # Address pairs, hashed, with their TTL. The same pair with a higher TTL elsewhere passed there first.
    witnesses: tuple[tuple[int, int], ...] = ()


class Trace(Struct, frozen=True, omit_defaults=True):
    """The field names are a stored format."""

    scope: int  # see `scope_of`
    ports: tuple[Port, ...] = ()  # by which the packets leave a switch
    ingresses: tuple[Ingress, ...] = ()
    indirect: bool = False  # a frame's MAC address is not that of the host that has its IP address
    exempt: tuple[bytes, ...] = ()  # beside another app: destinations that a pinned demand does not cover


Traces = Mapping[int, Trace]  # of one demand, by dpid


class Relay(NamedTuple):
    """Where packets that were already metered come back in from a router."""

    port: Port
    subnet: bytes  # of their senders; empty: any


def trace_key(dpid: int, demand_id: str) -> str:
    return f"{TRACE_PREFIX}{format_dpid(dpid)}/{demand_id}"


def split_trace_key(key: str) -> tuple[int, str]:
    _, dpid, demand_id = key.split("/", 2)
    return int(dpid, 16), demand_id


def scope_of(demand: Demand) -> int:
    """A checksum of which packets the demand takes. What was learned under another scope is void."""
    if isinstance(demand, UplinkPlayer):
        # A plan of 0 takes no hosts, so those that it had must go.
        return zlib.crc32(
            msgspec.json.encode((demand.prefixes, demand.macs, demand.lan, not demand.rate_bps))
        )
    return zlib.crc32(msgspec.json.encode((demand.match, demand.path, demand.each)))


def ports_shown(topology: Topology, at: Port, packet: Packet, forwarding: Forwarding) -> list[Port]:
    """The egress ports that a packet which arrived at `at` is known to use."""
    if is_group(packet.eth_dst):
        return []
    if forwarding.is_builtin:
        ports = [_builtin_exit(topology, at, packet)]
    else:
        # Another app's choice shows only afterwards: in the link that the packet came by, and its last port.
        ports = [topology.fabric.links.get(at), _last_port_on(topology, at.dpid, packet)]
    return [port for port in ports if port is not None and port != at]


def _builtin_exit(topology: Topology, at: Port, packet: Packet) -> Port | None:
    """The port by which built-in forwarding sends the packet on. None where it floods it."""
    receiver = topology.hosts.get(packet.eth_dst)
    if receiver is None:
        return None
    exits = topology.fabric.exits(at.dpid, receiver.at, receiver.mac)
    if not exits:
        return None
    return Port(at.dpid, exits[ecmp_bucket(packet.eth_src) % len(exits)])


def _last_port_on(topology: Topology, dpid: int, packet: Packet) -> Port | None:
    """The port of the packet's receiver, if that is on this switch."""
    # A routing app answers for a MAC address that is at no port, and then only the IP address tells.
    receiver = topology.hosts.get(packet.eth_dst) or topology.by_address.get(packet.ip_dst)
    if receiver is None or receiver.at.dpid != dpid:
        return None
    return receiver.at


def with_packet(trace: Trace, topology: Topology, at: Port, packet: Packet, ports: list[Port]) -> Trace:
    """The trace after one more packet, which arrived at `at` and uses `ports`."""
    if not set(ports) <= set(trace.ports):
        trace = replace(trace, ports=tuple(sorted({*trace.ports, *ports})))
    if topology.fabric.role(at) != "edge":
        return trace
    if _is_indirect(topology, at, packet):
        trace = replace(trace, indirect=True)
    ingresses = {ingress.port: ingress for ingress in trace.ingresses}
    before = ingresses.get(at.port, Ingress(at.port))
    ingresses[at.port] = _entered(before, topology, at, packet)
    return replace(trace, ingresses=tuple(ingresses[port] for port in sorted(ingresses)))


def with_exempt(trace: Trace, mac: bytes) -> Trace:
    if mac in trace.exempt:
        return trace
    exempt = (*trace.exempt, mac)
    return replace(trace, exempt=exempt[-_MAX_EXEMPT:])


def _is_indirect(topology: Topology, at: Port, packet: Packet) -> bool:
    """Forwarding goes by MAC addresses, so a frame with others than its hosts' own may take other links."""
    receiver = topology.by_address.get(packet.ip_dst)
    if receiver and receiver.mac != packet.eth_dst and packet.eth_dst in topology.hosts:
        return True
    sender = topology.by_address.get(packet.ip_src)
    return sender is not None and sender.at == at and sender.mac != packet.eth_src


def _entered(ingress: Ingress, topology: Topology, at: Port, packet: Packet) -> Ingress:
    """The ingress after one more packet has come in by it."""
    if _comes_back(topology, at, packet):
        subnet = network_of(packet.ip_src, SUBNET_BITS[len(packet.ip_src)])
        if subnet in ingress.routed or len(ingress.routed) >= _MAX_SUBNETS:
            return ingress
        return replace(ingress, routed=(*ingress.routed, subnet))

    witnesses = ingress.witnesses
    pair = zlib.crc32(packet.ip_src + packet.ip_dst)
    if packet.ip_src and len(witnesses) < _MAX_WITNESSES and pair not in dict(witnesses):
        witnesses = (*witnesses, (pair, packet.ttl))
    return replace(ingress, direct=True, witnesses=witnesses)


def _comes_back(topology: Topology, at: Port, packet: Packet) -> bool:
    """Our own hosts' packets come back in from a router, or across a segment that several switches share."""
    sender = topology.by_address.get(packet.ip_src)
    if sender is None or sender.at == at:
        return False
    if sender.mac == packet.eth_src:
        return topology.fabric.is_shared(at)
    return packet.ttl not in FIRST_TTLS  # else another machine uses the address


def ways_in(traces: Traces, topology: Topology, match: Match) -> tuple[list[Port], list[Relay]]:
    """The working edge ports where the packets first enter, and those where they come back from a router."""
    ingresses: dict[Port, Ingress] = {}
    for dpid in sorted(traces):
        for ingress in traces[dpid].ingresses:
            port = Port(dpid, ingress.port)
            if topology.fabric.role(port) == "edge":
                ingresses[port] = ingress

    highest_ttl: dict[int, int] = {}  # by address pair
    for ingress in ingresses.values():
        for pair, ttl in ingress.witnesses:
            highest_ttl[pair] = max(ttl, highest_ttl.get(pair, 0))

    entrances, relays = [], []
    for port, ingress in ingresses.items():
        was_routed = any(ttl < highest_ttl[pair] and ttl not in FIRST_TTLS for pair, ttl in ingress.witnesses)
        if was_routed:
            relays.append(Relay(port, b""))
            continue
        has_taken_over = bool(ingress.routed) and _has_the_source(topology, port, match)
        if not has_taken_over:
            relays += [Relay(port, subnet) for subnet in ingress.routed]
        if ingress.direct or has_taken_over:
            entrances.append(port)
    return entrances, relays


def _has_the_source(topology: Topology, port: Port, match: Match) -> bool:
    """Whether the match is for one source address, which a host on this port now has."""
    sender = topology.by_address.get(match.ip_src)
    return sender is not None and sender.at == port and match.ip_src_len == 8 * len(match.ip_src)
