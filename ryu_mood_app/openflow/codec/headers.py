"""Reads the headers of a sampled frame as a switch's matches see them."""

from __future__ import annotations

import struct

from ryu_mood_app.model.values import ETH_ARP, ETH_IPV4, ETH_IPV6, IP_ICMPV6, IP_TCP, IP_UDP
from ryu_mood_app.network.classifier import IP_FRAGMENT, Packet

NEIGHBOUR_DISCOVERY = range(133, 138)  # ICMPv6 types
VLAN_TYPES = (0x8100, 0x88A8)  # 802.1Q and 802.1ad
MPLS_TYPES = (0x8847, 0x8848)
PPPOE_SESSION = 0x8864
# The types that a switch reads, behind at most one VLAN tag, in a frame whose IP header it cannot see.
WRAPPED_TYPES = (*VLAN_TYPES, *MPLS_TYPES, PPPOE_SESSION)
IPV6_HEADER_SIZE = 40

_ETHERNET = struct.Struct("!6s6sH")  # destination, source, type
_VLAN_TAG = struct.Struct("!HH")  # priority and id, and the type of what follows
_PCP_SHIFT = 13
_VID_MASK = 0xFFF

# Version and header length, traffic class, flags and fragment offset, TTL, protocol, source, destination.
_IPV4 = struct.Struct("!BB4xHBB2x4s4s")
_HEADER_WORDS_MASK = 0xF
_FRAGMENT_MASK = 0x3FFF  # the "more fragments" flag and the offset
_ECN_BITS = 2  # below the DSCP in a traffic class

# The first 16 bits, which hold the traffic class; next header, hop limit, source, destination.
_IPV6 = struct.Struct("!H4xBB16s16s")
_IPV6_DSCP_SHIFT = 6
_DSCP_MASK = 0x3F
_IPV6_OPTIONS = (0, 43, 60)  # hop-by-hop, routing and destination headers
_EXTENSION = struct.Struct("!BB")  # next header, and the length in units after the first
_EXTENSION_UNIT = 8  # bytes; a fragment header is always one unit

_PORTS = struct.Struct("!HH")

_MPLS_LABEL = struct.Struct("!2xBx")  # of which only the byte with this flag is read:
_LAST_LABEL = 1
_TYPE_OF_IP_VERSION = {4: ETH_IPV4, 6: ETH_IPV6}
_PPPOE = struct.Struct("!6xH")  # PPP's protocol follows the session's header
_TYPE_OF_PPP_PROTOCOL = {0x0021: ETH_IPV4, 0x0057: ETH_IPV6}


def read_packet(frame: bytes, *, unwrap: bool = False) -> Packet | None:
    """None for a frame that is cut short, and for ARP and neighbour discovery, which no demand covers.

    With `unwrap`, it reads on behind further VLAN tags, MPLS labels and PPPoE.
    """
    try:
        return _read(frame, unwrap=unwrap)
    except (struct.error, IndexError):
        return None


def as_switches_read(frame: bytes) -> list[Packet]:
    """The packet, and behind two VLAN tags also the one that a switch reads which looks past both."""
    packet = read_packet(frame)
    if packet is None:
        return []
    inner = read_packet(frame, unwrap=True) if packet.eth_type in VLAN_TYPES else None
    return [packet] if inner is None else [packet, inner]


def has_vlan_tag(frame: bytes) -> bool:
    return int.from_bytes(frame[_ETHERNET.size - 2 : _ETHERNET.size], "big") in VLAN_TYPES


def _read(frame: bytes, *, unwrap: bool) -> Packet | None:
    destination, source, eth_type = _ETHERNET.unpack_from(frame)
    packet = Packet(source, destination, eth_type)
    at = _ETHERNET.size
    if eth_type in VLAN_TYPES:
        at = _read_vlan_tag(frame, at, packet)
    if unwrap:
        at = _skip_wrappings(frame, at, packet)
    if packet.eth_type == ETH_ARP:
        return None
    if packet.eth_type == ETH_IPV4:
        at = _read_ipv4(frame, at, packet)
    elif packet.eth_type == ETH_IPV6:
        at = _read_ipv6(frame, at, packet)
        if packet.ip_proto == IP_ICMPV6 and frame[at] in NEIGHBOUR_DISCOVERY:
            return None
    if packet.ip_proto in (IP_TCP, IP_UDP) and not packet.fragment:
        packet.l4_src, packet.l4_dst = _PORTS.unpack_from(frame, at)
    return packet


def _read_vlan_tag(frame: bytes, at: int, packet: Packet) -> int:
    """Fills in `packet` from the tag at `at`, and returns where the next header starts."""
    tag, packet.eth_type = _VLAN_TAG.unpack_from(frame, at)
    packet.vlan_pcp = tag >> _PCP_SHIFT
    packet.vlan_vid = tag & _VID_MASK
    return at + _VLAN_TAG.size


def _skip_wrappings(frame: bytes, at: int, packet: Packet) -> int:
    """Gives `packet` the type of what is inside, or 0, and returns where that starts."""
    while packet.eth_type in VLAN_TYPES:
        _, packet.eth_type = _VLAN_TAG.unpack_from(frame, at)
        at += _VLAN_TAG.size
    if packet.eth_type == PPPOE_SESSION:
        (protocol,) = _PPPOE.unpack_from(frame, at)
        packet.eth_type = _TYPE_OF_PPP_PROTOCOL.get(protocol, 0)
        at += _PPPOE.size
    elif packet.eth_type in MPLS_TYPES:
        flags = 0
        while not flags & _LAST_LABEL:
            (flags,) = _MPLS_LABEL.unpack_from(frame, at)
            at += _MPLS_LABEL.size
        packet.eth_type = _TYPE_OF_IP_VERSION.get(frame[at] >> 4, 0)  # MPLS does not say what it carries
    return at


def _read_ipv4(frame: bytes, at: int, packet: Packet) -> int:
    """Fills in `packet` from the header at `at`, and returns where the next header starts."""
    first_byte, traffic_class, fragment_bits, ttl, protocol, source, destination = _IPV4.unpack_from(
        frame, at
    )
    packet.ip_src = source
    packet.ip_dst = destination
    packet.ip_dscp = traffic_class >> _ECN_BITS
    packet.ip_proto = protocol
    packet.ttl = ttl
    packet.fragment = bool(fragment_bits & _FRAGMENT_MASK)
    header_words: int = first_byte & _HEADER_WORDS_MASK
    return at + 4 * header_words


def _read_ipv6(frame: bytes, at: int, packet: Packet) -> int:
    """Fills in `packet` from the header at `at` and its extensions, and returns where the next one starts."""
    first_bits, next_header, hop_limit, source, destination = _IPV6.unpack_from(frame, at)
    packet.ip_src = source
    packet.ip_dst = destination
    packet.ip_dscp = (first_bits >> _IPV6_DSCP_SHIFT) & _DSCP_MASK
    packet.ttl = hop_limit
    at += IPV6_HEADER_SIZE
    while next_header in _IPV6_OPTIONS:
        next_header, further_units = _EXTENSION.unpack_from(frame, at)
        at += _EXTENSION_UNIT * (1 + further_units)
    if next_header == IP_FRAGMENT:
        packet.fragment = True
        next_header = frame[at]
        at += _EXTENSION_UNIT
    packet.ip_proto = next_header
    return at
