"""A match in Ryu's field names, to and from its one canonical form."""

from __future__ import annotations

import math
import re
import socket
from typing import Union

from ryu_mood_app.model.cache import SizedCache
from ryu_mood_app.model.port_ranges import MAX_L4_PORT, PortRange, parse_port_range, port_masks
from ryu_mood_app.model.requests import FieldError, MatchRequest, parse_field
from ryu_mood_app.model.text import shown
from ryu_mood_app.model.units import parse_integer
from ryu_mood_app.model.values import ETH_ARP, ETH_IPV4, ETH_IPV6, ETH_LLDP, IP_ICMPV6, IP_TCP, IP_UDP, Match

_Prefix = Union[str, tuple[str, Union[str, int]]]

_VLAN_PRESENT = 0x1000
_IP_ICMP = 1
_ETH_TYPES = {"ip": ETH_IPV4, "ipv4": ETH_IPV4, "ipv6": ETH_IPV6, "arp": ETH_ARP, "lldp": ETH_LLDP}
_PROTOCOLS = {
    "tcp": IP_TCP,
    "udp": IP_UDP,
    "icmp": _IP_ICMP,
    "icmpv6": IP_ICMPV6,
    "gre": 47,
    "esp": 50,
    "sctp": 132,
}
_DSCPS = {
    "ef": 46,
    **{f"cs{level}": 8 * level for level in range(8)},
    **{f"af{level}{drop}": 8 * level + 2 * drop for level in (1, 2, 3, 4) for drop in (1, 2, 3)},
}
_NO_NAMES: dict[str, int] = {}
_MAC = re.compile(r"XX([:-]?)XX(\1XX){4}|XXXX\.XXXX\.XXXX".replace("X", "[0-9a-fA-F]"))
_LLDP_GROUP = bytes.fromhex("0180c200000e")
_SOLICITED_NODE = bytes.fromhex("ff0200000000000000000001ff")
_ANY = (b"", 0)
_ANY_PORT: PortRange = (None, None)
_EMPTY = Match()
_MAX_RANGE_ENTRIES = 256  # one range needs 30 flow entries at most, but two multiply
# By IP version. A network has far fewer hosts than flows.
_prefixes = {version: SizedCache[_Prefix, tuple[bytes, int]](8 * 2**20) for version in (4, 6)}


def parse_match(given: MatchRequest) -> Match:
    """Fill in the prerequisites and refuse contradictions. Raises FieldError."""
    eth_type, src, dst = _network_layer(given)
    ip_proto, (l4_src, src_last), (l4_dst, dst_last) = _transport_layer(given)
    ip_dscp = None if given.ip_dscp is None else _number("ip_dscp", given.ip_dscp, 63, _DSCPS)
    if eth_type != ETH_IPV4 and eth_type != ETH_IPV6 and (ip_proto is not None or ip_dscp is not None):
        if eth_type is not None:
            raise FieldError("match.eth_type", f"{eth_type:#06x} is not IP, yet IP fields are given")
        eth_type = ETH_IPV6 if ip_proto == IP_ICMPV6 else ETH_IPV4
    if ip_proto == _IP_ICMP and eth_type == ETH_IPV6:
        raise FieldError("match.ip_proto", 'this is the ICMP of IPv4, in an IPv6 match; write "icmpv6"')
    if ip_proto == IP_ICMPV6 and eth_type == ETH_IPV4:
        raise FieldError("match.ip_proto", 'this is the ICMP of IPv6, in an IPv4 match; write "icmp"')
    tagged = given.vlan_vid is not None or given.vlan_pcp is not None
    vlan_vid, vlan_pcp = _vlan(given) if tagged else (None, None)
    eth_src = b"" if given.eth_src is None else parse_field("match.eth_src", parse_mac, given.eth_src)
    eth_dst = b"" if given.eth_dst is None else parse_field("match.eth_dst", parse_mac, given.eth_dst)
    if eth_dst == _LLDP_GROUP:
        raise FieldError("match.eth_dst", "this is LLDP's address, and LLDP is never metered")
    match = Match(
        eth_src,
        eth_dst,
        eth_type,
        vlan_vid,
        vlan_pcp,
        *src,
        *dst,
        ip_dscp,
        ip_proto,
        l4_src,
        l4_dst,
        src_last,
        dst_last,
    )
    if eth_type is None and match == _EMPTY:
        raise FieldError("match", "an empty match would take every packet; give a field such as ipv4_dst")
    return match


def _network_layer(given: MatchRequest) -> tuple[int | None, tuple[bytes, int], tuple[bytes, int]]:
    eth_type = None
    if given.eth_type is not None:
        eth_type = _number("eth_type", given.eth_type, 0xFFFF, _ETH_TYPES)
        if eth_type in (ETH_ARP, ETH_LLDP):
            raise FieldError("match.eth_type", "ARP and LLDP are never metered")
        if eth_type in (0x8100, 0x88A8):
            raise FieldError("match.eth_type", "this is the type inside any VLAN tag; use vlan_vid for a tag")
        if eth_type < 0x0600:
            raise FieldError("match.eth_type", f"{eth_type} is not an EtherType; IPv4 is 2048 or 0x0800")
    src, dst, version, implied = given.ipv4_src, given.ipv4_dst, 4, ETH_IPV4
    if given.ipv6_src is not None or given.ipv6_dst is not None:
        if src is not None or dst is not None:
            field = "match.ipv6_dst" if given.ipv6_src is None else "match.ipv6_src"
            raise FieldError(field, "no packet has both IPv4 and IPv6 addresses; make two demands")
        src, dst, version, implied = given.ipv6_src, given.ipv6_dst, 6, ETH_IPV6
    elif src is None and dst is None:
        return eth_type, _ANY, _ANY
    if eth_type is not None and eth_type != implied:
        raise FieldError("match.eth_type", f"{eth_type:#06x} contradicts the IPv{version} address; remove it")
    source = _ANY if src is None else _prefix(src, version, "src")
    destination = _ANY if dst is None else _prefix(dst, version, "dst")
    if version == 6 and destination[0].startswith(_SOLICITED_NODE):
        raise FieldError("match.ipv6_dst", "this address is for neighbour discovery, which is never metered")
    return implied, source, destination


def _transport_layer(given: MatchRequest) -> tuple[int | None, PortRange, PortRange]:
    ip_proto = None if given.ip_proto is None else _number("ip_proto", given.ip_proto, 255, _PROTOCOLS)
    src, dst, name, implied = given.udp_src, given.udp_dst, "udp", IP_UDP
    if given.tcp_src is not None or given.tcp_dst is not None:
        if src is not None or dst is not None:
            field = "match.udp_dst" if src is None else "match.udp_src"
            raise FieldError(field, "no packet has both TCP and UDP ports; make two demands")
        src, dst, name, implied = given.tcp_src, given.tcp_dst, "tcp", IP_TCP
    elif src is None and dst is None:
        return ip_proto, _ANY_PORT, _ANY_PORT
    if ip_proto is not None and ip_proto != implied:
        raise FieldError("match.ip_proto", f"{ip_proto} contradicts the {name.upper()} port; remove it")
    sources = _ANY_PORT if src is None else _ports(src, name, "src")
    destinations = _ANY_PORT if dst is None else _ports(dst, name, "dst")
    if sources[1] and destinations[1]:
        entries = math.prod(len(port_masks(first or 0, last or 0)) for first, last in (sources, destinations))
        if entries > _MAX_RANGE_ENTRIES:
            raise FieldError(
                f"match.{name}_src",
                f"these two ranges need {entries} flow entries, and the limit is {_MAX_RANGE_ENTRIES};"
                " leave one out, or round it to powers of two, as in 1024-65535",
            )
    return implied, sources, destinations


def _ports(value: object, protocol: str, end: str) -> PortRange:
    if type(value) is int and 0 <= value <= MAX_L4_PORT:
        return value, None
    return parse_field(f"match.{protocol}_{end}", parse_port_range, value)


def _vlan(given: MatchRequest) -> tuple[int, int | None]:
    if given.vlan_vid is None:
        raise FieldError("match.vlan_pcp", "a priority is part of a VLAN tag; give vlan_vid too")
    vid = _number("vlan_vid", given.vlan_vid, _VLAN_PRESENT | 0xFFF)
    if vid == 0:
        raise FieldError(
            "match.vlan_vid",
            "0 is ambiguous: OpenFlow reads it as no tag; leave it out, or write 4096 for a tag with id 0",
        )
    return vid & 0xFFF, None if given.vlan_pcp is None else _number("vlan_pcp", given.vlan_pcp, 7)


def _number(field: str, value: object, high: int, names: dict[str, int] = _NO_NAMES) -> int:
    if type(value) is int and 0 <= value <= high:
        return value
    if isinstance(value, str) and (named := names.get(value.strip().lower())) is not None:
        return named
    try:
        return parse_integer(value, 0, high)
    except ValueError as error:
        by_name = f", or a name such as {next(iter(names))}" if names else ""
        raise FieldError(f"match.{field}", f"{error}{by_name}") from None


def parse_mac(value: str) -> bytes:
    if _MAC.fullmatch(text := value.strip()):
        return bytes.fromhex(text.replace(":", "").replace("-", "").replace(".", ""))
    raise ValueError(f"{shown(value)} is not a MAC address such as 00:00:00:00:00:02")


def _prefix(value: _Prefix, version: int, end: str) -> tuple[bytes, int]:
    known = _prefixes[version]
    return known.get(value) or known.keep(value, _parse_prefix(value, version, end), 4 * len(str(value)))


def _parse_prefix(value: _Prefix, version: int, end: str) -> tuple[bytes, int]:
    family, bits = (socket.AF_INET, 32) if version == 4 else (socket.AF_INET6, 128)
    address, slash, mask = value.partition("/") if isinstance(value, str) else (value[0], "/", value[1])
    try:
        packed = socket.inet_pton(family, address.strip())
        if not slash:
            return packed, bits
        length = _prefix_length(mask, family, bits)
    except (OSError, ValueError):
        example = "10.0.0.2 or 10.0.0.0/24" if version == 4 else "fd00::2 or fd00::/64"
        raise FieldError(
            f"match.ipv{version}_{end}",
            f"{shown(value)} is not an IPv{version} address or prefix, such as {example}",
        ) from None
    network = int.from_bytes(packed, "big") >> (bits - length) << (bits - length)
    return (network.to_bytes(len(packed), "big"), length) if length else _ANY


def _prefix_length(mask: str | int, family: int, bits: int) -> int:
    if isinstance(mask, int) or mask.strip().isdigit():
        return parse_integer(mask, 0, bits)
    host_bits: int = int.from_bytes(socket.inet_pton(family, mask.strip()), "big") ^ (2**bits - 1)
    if host_bits & (host_bits + 1):
        raise ValueError("the mask has gaps")
    return bits - host_bits.bit_length()


def widenings(given: MatchRequest) -> list[str]:
    """A sentence for each address of a valid match that names one host, while its mask takes in others."""
    found: list[str] = []
    for value in (given.ipv4_src, given.ipv4_dst, given.ipv6_src, given.ipv6_dst):
        if value and ("/" in value or isinstance(value, tuple)):
            break
    else:
        return found  # the usual case, kept quick for large arrays
    for version, end, value in (
        (4, "src", given.ipv4_src),
        (4, "dst", given.ipv4_dst),
        (6, "src", given.ipv6_src),
        (6, "dst", given.ipv6_dst),
    ):
        if value is None or (isinstance(value, str) and "/" not in value):
            continue
        address = (value.partition("/")[0] if isinstance(value, str) else value[0]).strip()
        host, _ = _prefix(address, version, end)
        network, length = _prefix(value, version, end)
        if host != (network or bytes(len(host))):
            covered = f"all of {_format_prefix(network, length)}" if network else "any address"
            found.append(
                f"ipv{version}_{end} {shown(value)} matches {covered}; for that one host, write {address}"
            )
    return found


def match_fields(match: Match) -> dict[str, int | str]:
    """The match as replies show it. Parsing the result gives the same match."""
    fields: dict[str, int | str] = {}
    if match.eth_src:
        fields["eth_src"] = match.eth_src.hex(":")
    if match.eth_dst:
        fields["eth_dst"] = match.eth_dst.hex(":")
    if match.eth_type is not None:
        fields["eth_type"] = match.eth_type
    if match.vlan_vid is not None:
        fields["vlan_vid"] = match.vlan_vid or _VLAN_PRESENT
    if match.vlan_pcp is not None:
        fields["vlan_pcp"] = match.vlan_pcp
    ipv4 = match.eth_type == ETH_IPV4
    if match.ip_src:
        fields["ipv4_src" if ipv4 else "ipv6_src"] = _format_prefix(match.ip_src, match.ip_src_len)
    if match.ip_dst:
        fields["ipv4_dst" if ipv4 else "ipv6_dst"] = _format_prefix(match.ip_dst, match.ip_dst_len)
    if match.ip_dscp is not None:
        fields["ip_dscp"] = match.ip_dscp
    if match.ip_proto is not None:
        fields["ip_proto"] = match.ip_proto
    if match.l4_src is not None:
        fields["tcp_src" if match.ip_proto == IP_TCP else "udp_src"] = (
            match.l4_src if match.l4_src_last is None else f"{match.l4_src}-{match.l4_src_last}"
        )
    if match.l4_dst is not None:
        fields["tcp_dst" if match.ip_proto == IP_TCP else "udp_dst"] = (
            match.l4_dst if match.l4_dst_last is None else f"{match.l4_dst}-{match.l4_dst_last}"
        )
    return fields


def _format_prefix(packed: bytes, length: int) -> str:
    address = socket.inet_ntoa(packed) if len(packed) == 4 else socket.inet_ntop(socket.AF_INET6, packed)
    return address if length == 8 * len(packed) else f"{address}/{length}"
