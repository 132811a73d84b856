"""Reads the headers of a sampled frame as a switch's matches see them."""

from __future__ import annotations

import struct

from ryu_mood_app.model.values import ETH_ARP, ETH_IPV4, ETH_IPV6, IP_ICMPV6, IP_TCP, IP_UDP
from ryu_mood_app.network.classifier import IP_FRAGMENT, Packet

NEIGHBOUR_DISCOVERY = range(133, 138)  # ICMPv6 types
_VLAN_TAGS = (0x8100, 0x88A8)
_IPV6_OPTIONS = (0, 43, 60)  # hop-by-hop, routing and destination headers


def read_packet(frame: bytes) -> Packet | None:
    """None for a frame that is cut short, and for ARP and neighbour discovery, which no demand covers."""
    try:
        return _read(frame)
    except (struct.error, IndexError):
        return None


def _read(frame: bytes) -> Packet | None:
    destination, source, kind = struct.unpack_from("!6s6sH", frame)
    packet, at = Packet(source, destination, kind), 14
    if kind in _VLAN_TAGS:
        tag, packet.eth_type = struct.unpack_from("!HH", frame, at)
        packet.vlan_pcp, packet.vlan_vid, at = tag >> 13, tag & 0xFFF, at + 4
    if packet.eth_type == ETH_IPV4:
        at = _read_ipv4(frame, at, packet)
    elif packet.eth_type == ETH_IPV6:
        at = _read_ipv6(frame, at, packet)
        if packet.ip_proto == IP_ICMPV6 and frame[at] in NEIGHBOUR_DISCOVERY:
            return None
    if packet.ip_proto in (IP_TCP, IP_UDP) and not packet.fragment:
        packet.l4_src, packet.l4_dst = struct.unpack_from("!HH", frame, at)
    return None if packet.eth_type == ETH_ARP else packet


def _read_ipv4(frame: bytes, at: int, packet: Packet) -> int:
    first, tos, offset, packet.ttl, packet.ip_proto, packet.ip_src, packet.ip_dst = struct.unpack_from(
        "!BB4xHBB2x4s4s", frame, at
    )
    packet.ip_dscp, packet.fragment = tos >> 2, bool(offset & 0x3FFF)
    return at + 4 * int(first & 15)


def _read_ipv6(frame: bytes, at: int, packet: Packet) -> int:
    first, protocol, packet.ttl, packet.ip_src, packet.ip_dst = struct.unpack_from("!H4xBB16s16s", frame, at)
    at += 40
    while protocol in _IPV6_OPTIONS:
        protocol, at = frame[at], at + 8 * (frame[at + 1] + 1)
    if protocol == IP_FRAGMENT:
        protocol, packet.fragment, at = frame[at], True, at + 8
    packet.ip_dscp, packet.ip_proto = first >> 6 & 63, protocol
    return at
