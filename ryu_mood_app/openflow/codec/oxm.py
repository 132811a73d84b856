"""Matches and instructions as OpenFlow 1.3 bytes."""

from __future__ import annotations

import struct
from functools import lru_cache

from msgspec.structs import replace

from ryu_mood_app.model.port_ranges import MAX_L4_PORT, port_masks
from ryu_mood_app.model.values import IP_TCP, Match
from ryu_mood_app.openflow.codec.messages import CONTROLLER

IN_PORT, METADATA, ETH_DST, ETH_SRC, ETH_TYPE, VLAN_VID, VLAN_PCP, IP_DSCP = 0, 2, 3, 4, 5, 6, 7, 8
IP_PROTO, IPV4_SRC, TCP_SRC, UDP_SRC, ARP_SPA, IPV6_SRC, ICMPV6_TYPE = 10, 11, 13, 15, 22, 26, 29
_GOTO, _WRITE_METADATA, _APPLY, _METER = 1, 2, 4, 6
_BYTE, _SHORT, _LONG = struct.Struct("!HBBB"), struct.Struct("!HBBH"), struct.Struct("!HBBI")
_KEY = struct.Struct("!BHHH")
_METER_INSTRUCTION = struct.Struct("!HHI")


def field(number: int, value: bytes, mask: bytes = b"") -> bytes:
    return bytes((0x80, 0, number << 1 | bool(mask), len(value) + len(mask))) + value + mask


def byte(number: int, value: int) -> bytes:
    return _BYTE.pack(0x8000, number << 1, 1, value)


def short(number: int, value: int) -> bytes:
    return _SHORT.pack(0x8000, number << 1, 2, value)


def in_port(port: int) -> bytes:
    return _LONG.pack(0x8000, IN_PORT, 4, port)


@lru_cache(maxsize=4096)
def metadata(value: int, mask: int) -> bytes:
    return field(METADATA, value.to_bytes(8, "big"), mask.to_bytes(8, "big"))


def _prefix(address: bytes, length: int, *, destination: bool) -> bytes:
    spare = 8 * len(address) - length
    mask = ((1 << length) - 1 << spare).to_bytes(len(address), "big") if spare else b""
    return field((IPV4_SRC if len(address) == 4 else IPV6_SRC) + destination, address, mask)


def fields(match: Match, *, unicast: bool = False) -> bytes:
    """In the order in which Open vSwitch reports them, so that an audit can compare bytes."""
    parts = b""
    if match.eth_src:
        parts += field(ETH_SRC, match.eth_src)
    if match.eth_dst:
        parts += field(ETH_DST, match.eth_dst)
    elif unicast:
        parts += field(ETH_DST, bytes(6), b"\1" + bytes(5))
    if match.eth_type is not None:
        parts += short(ETH_TYPE, match.eth_type)
    if match.vlan_vid is not None:
        parts += short(VLAN_VID, 0x1000 | match.vlan_vid)
    if match.vlan_pcp is not None:
        parts += byte(VLAN_PCP, match.vlan_pcp)
    if match.ip_src:
        parts += _prefix(match.ip_src, match.ip_src_len, destination=False)
    if match.ip_dst:
        parts += _prefix(match.ip_dst, match.ip_dst_len, destination=True)
    if match.ip_dscp is not None:
        parts += byte(IP_DSCP, match.ip_dscp)
    if match.ip_proto is not None:
        parts += byte(IP_PROTO, match.ip_proto)
        source = TCP_SRC if match.ip_proto == IP_TCP else UDP_SRC
        if match.l4_src is not None:
            parts += short(source, match.l4_src)
        if match.l4_dst is not None:
            parts += short(source + 1, match.l4_dst)
    return parts


def alternatives(match: Match, *, unicast: bool = False) -> list[bytes]:
    """`fields`, once for each pair of the masked ports into which the match's ranges fall."""
    if not match.has_range():
        return [fields(match, unicast=unicast)]
    source = TCP_SRC if match.ip_proto == IP_TCP else UDP_SRC
    rest = fields(replace(match, l4_src=None, l4_dst=None), unicast=unicast)
    sources = _port_blocks(source, match.l4_src, match.l4_src_last)
    return [rest + a + b for a in sources for b in _port_blocks(source + 1, match.l4_dst, match.l4_dst_last)]


def _port_blocks(number: int, first: int | None, last: int | None) -> list[bytes]:
    if first is None:
        return [b""]
    return [
        field(number, value.to_bytes(2, "big"), b"" if mask == MAX_L4_PORT else mask.to_bytes(2, "big"))
        for value, mask in port_masks(first, last or first)
    ]


def key(table: int, priority: int, oxm: bytes = b"") -> bytes:
    return _KEY.pack(table, priority, 1, 4 + len(oxm)) + oxm + bytes(-(4 + len(oxm)) % 8)


def priority_of(entry_key: bytes) -> int:
    return int.from_bytes(entry_key[1:3], "big")


def without_priority(entry_key: bytes) -> bytes:
    """The key of the same table and match, at priority 0."""
    return entry_key[:1] + bytes(2) + entry_key[3:]


def canonical_key(entry_key: bytes) -> tuple[bytes, frozenset[bytes]]:
    """Equal for keys that differ only in the order of their fields, or by a mask of all ones."""
    found, at, end = set(), 7, 3 + int.from_bytes(entry_key[5:7], "big")
    while at + 4 <= end:
        size = entry_key[at + 3]
        item = entry_key[at : at + 4 + size]
        if item[2] & 1 and item[4 + size // 2 :] == b"\xff" * (size // 2):
            item = field(item[2] >> 1, item[4 : 4 + size // 2])
        found.add(item)
        at += 4 + size
    return entry_key[:3], frozenset(found)


def split_instructions(instructions: bytes) -> set[bytes]:
    """A switch runs them in a fixed order, and may list them in any."""
    found, at = set(), 0
    while at + 4 <= len(instructions):
        size = max(int.from_bytes(instructions[at + 2 : at + 4], "big"), 4)
        found.add(instructions[at : at + size])
        at += size
    return found


def meter_in(instructions: bytes) -> int | None:
    meters = [item for item in split_instructions(instructions) if item[1] == _METER and len(item) == 8]
    return int.from_bytes(meters[0][4:], "big") if meters else None


def meter(meter_id: int) -> bytes:
    return _METER_INSTRUCTION.pack(_METER, 8, meter_id)


def apply(*actions: bytes) -> bytes:
    body = b"".join(actions)
    return struct.pack("!HH4x", _APPLY, 8 + len(body)) + body if body else b""


def write_metadata(value: int, mask: int) -> bytes:
    return struct.pack("!HH4xQQ", _WRITE_METADATA, 24, value, mask)


def goto(table: int) -> bytes:
    return struct.pack("!HHB3x", _GOTO, 8, table)


def output(port: int) -> bytes:
    return struct.pack("!HHIH6x", 0, 16, port, 0xFFFF if port == CONTROLLER else 0)


def set_field(oxm: bytes) -> bytes:
    padding = -(4 + len(oxm)) % 8
    return struct.pack("!HH", 25, 4 + len(oxm) + padding) + oxm + bytes(padding)
