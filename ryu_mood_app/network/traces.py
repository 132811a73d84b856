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

from ryu_mood_app.model.values import Demand, Port, format_dpid
from ryu_mood_app.network.classifier import Packet, network_of
from ryu_mood_app.network.fabric import ecmp_bucket
from ryu_mood_app.network.topology import Topology

TRACE_PREFIX = "trace/"
SUBNET_BITS = {4: 24, 16: 64}  # by address size: how much of a routed sender's address is remembered
_MAX_WITNESSES, _MAX_SUBNETS, _MAX_EXEMPT = 4, 32, 64


class Ingress(Struct, frozen=True, omit_defaults=True):
    """An edge port by which the packets come in."""

    port: int
    direct: bool = False  # some come from a host on this port, or from beyond the network
    routed: tuple[bytes, ...] = ()  # subnets of our own hosts, whose packets a router sends back in here
    # Address pairs, hashed, with their TTL. The same pair with a higher TTL elsewhere passed there first.
    witnesses: tuple[tuple[int, int], ...] = ()


class Trace(Struct, frozen=True, omit_defaults=True):
    scope: int  # a trace is void once its demand has another match or path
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
    return zlib.crc32(msgspec.json.encode((demand.match, demand.path, demand.each)))


def exit_of(topology: Topology, at: Port, packet: Packet) -> Port | None:
    """The port by which built-in forwarding sends the packet on. None where it floods it."""
    host = topology.hosts.get(packet.eth_dst)
    exits = topology.fabric.exits(at.dpid, host.at, host.mac) if host else ()
    return Port(at.dpid, exits[ecmp_bucket(packet.eth_src) % len(exits)]) if exits else None


def goal_of(topology: Topology, packet: Packet) -> Port | None:
    """The packet's last port. A routing app answers for a MAC address that is at no port."""
    host = topology.hosts.get(packet.eth_dst) or topology.by_address.get(packet.ip_dst)
    return host.at if host else None


def ports_shown(topology: Topology, at: Port, packet: Packet, *, forwards: bool) -> list[Port]:
    """The egress ports that a packet which arrived at `at` is known to use."""
    if packet.eth_dst[0] & 1:
        return []
    if forwards:
        found = [exit_of(topology, at, packet)]
    else:
        goal = goal_of(topology, packet)
        found = [topology.fabric.links.get(at), goal if goal and goal.dpid == at.dpid else None]
    return [port for port in found if port and port != at]


def with_packet(trace: Trace, topology: Topology, at: Port, packet: Packet, ports: list[Port]) -> Trace:
    """The trace after one more packet, which arrived at `at` and uses `ports`."""
    if not set(ports) <= set(trace.ports):
        trace = replace(trace, ports=tuple(sorted({*trace.ports, *ports})))
    if topology.fabric.role(at) != "edge":
        return trace
    target = topology.by_address.get(packet.ip_dst)
    sender = topology.by_address.get(packet.ip_src)
    to_another = target and target.mac != packet.eth_dst and packet.eth_dst in topology.hosts
    from_another = sender and sender.at == at and sender.mac != packet.eth_src  # may take other links
    if to_another or from_another:
        trace = replace(trace, indirect=True)
    ingresses = {ingress.port: ingress for ingress in trace.ingresses}
    ingresses[at.port] = _entered(ingresses.get(at.port, Ingress(at.port)), topology, at, packet)
    return replace(trace, ingresses=tuple(ingresses[port] for port in sorted(ingresses)))


def with_exempt(trace: Trace, mac: bytes) -> Trace:
    return trace if mac in trace.exempt else replace(trace, exempt=(*trace.exempt, mac)[-_MAX_EXEMPT:])


def _entered(ingress: Ingress, topology: Topology, at: Port, packet: Packet) -> Ingress:
    owner = topology.by_address.get(packet.ip_src)
    # Our own hosts' packets come back in from a router, or across a segment that several switches share.
    if owner and owner.at != at and (owner.mac != packet.eth_src or topology.fabric.is_shared(at)):
        subnet = network_of(packet.ip_src, SUBNET_BITS[len(packet.ip_src)])
        fresh = subnet not in ingress.routed and len(ingress.routed) < _MAX_SUBNETS
        return replace(ingress, routed=(*ingress.routed, subnet)) if fresh else ingress
    witnesses, pair = ingress.witnesses, zlib.crc32(packet.ip_src + packet.ip_dst)
    if packet.ip_src and len(witnesses) < _MAX_WITNESSES and pair not in dict(witnesses):
        witnesses = (*witnesses, (pair, packet.ttl))
    return replace(ingress, direct=True, witnesses=witnesses)


def ways_in(traces: Traces, topology: Topology) -> tuple[list[Port], list[Relay]]:
    """The working edge ports where the packets first enter, and those where they come back from a router."""
    ingresses = {
        port: ingress
        for dpid, trace in sorted(traces.items())
        for ingress in trace.ingresses
        if topology.fabric.role(port := Port(dpid, ingress.port)) == "edge"
    }
    highest: dict[int, int] = {}
    for ingress in ingresses.values():
        for pair, ttl in ingress.witnesses:
            highest[pair] = max(ttl, highest.get(pair, 0))
    first, relays = [], []
    for port, ingress in ingresses.items():
        if any(ttl < highest[pair] for pair, ttl in ingress.witnesses):
            relays.append(Relay(port, b""))
            continue
        relays += [Relay(port, subnet) for subnet in ingress.routed]
        if ingress.direct:
            first.append(port)
    return first, relays
