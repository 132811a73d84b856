"""Matches and instructions as OpenFlow 1.3 bytes."""

from __future__ import annotations

import struct
from functools import lru_cache
from itertools import product

from msgspec.structs import replace

from ryu_mood_app.model.port_ranges import MAX_L4_PORT, port_masks
from ryu_mood_app.model.values import IP_TCP, Match
from ryu_mood_app.openflow.codec import structures as ofp
from ryu_mood_app.openflow.codec.messages import CONTROLLER

# oxm_ofb_match_fields
IN_PORT = 0
METADATA, ETH_DST, ETH_SRC, ETH_TYPE, VLAN_VID, VLAN_PCP = range(2, 8)
IP_DSCP, IP_ECN, IP_PROTO, IPV4_SRC, IPV4_DST = range(8, 13)
TCP_SRC, TCP_DST, UDP_SRC, UDP_DST = range(13, 17)
ICMPV4_TYPE, ICMPV4_CODE, ARP_OP, ARP_SPA, ARP_TPA = range(19, 24)
IPV6_SRC, IPV6_DST = range(26, 28)
ICMPV6_TYPE = 29

VID_PRESENT = 0x1000  # set in the VLAN id of every tagged frame
_GROUP_BIT = b"\1" + bytes(5)  # of a MAC address
_IPV4_BYTES = 4
_WHOLE_FRAME = 0xFFFF  # OFPCML_NO_BUFFER: how much of a frame an output sends to the controller
_BASIC_HIGH, _BASIC_LOW = ofp.OXM_BASIC_CLASS.to_bytes(2, "big")

# An OXM header and a value of 1, 2 or 4 bytes.
_BYTE_FIELD = struct.Struct("!HBBB")
_SHORT_FIELD = struct.Struct("!HBBH")
_LONG_FIELD = struct.Struct("!HBBI")
_KEY_HEAD = struct.Struct("!BHHH")  # table, priority, and the type and length of the match
_KEY_MATCH_LENGTH = slice(ofp.KEY_MATCH_AT + ofp.MATCH_LENGTH_AT, _KEY_HEAD.size)

# Instructions and actions. Each starts with its type and its length.
_METER = struct.Struct("!HHI")
_APPLY_HEAD = struct.Struct("!HH4x")
_WRITE_METADATA = struct.Struct("!HH4xQQ")
_GOTO = struct.Struct("!HHB3x")
_OUTPUT = struct.Struct("!HHIH6x")
_TYPE_LOW_BYTE_AT = 1


def field(number: int, value: bytes, mask: bytes = b"") -> bytes:
    """One field of a match. With no `mask`, every bit counts."""
    header = bytes((_BASIC_HIGH, _BASIC_LOW, number << 1 | bool(mask), len(value) + len(mask)))
    return header + value + mask


def byte(number: int, value: int) -> bytes:
    """A field whose value takes one byte."""
    return _BYTE_FIELD.pack(ofp.OXM_BASIC_CLASS, number << 1, 1, value)


def short(number: int, value: int) -> bytes:
    """A field whose value takes two bytes."""
    return _SHORT_FIELD.pack(ofp.OXM_BASIC_CLASS, number << 1, 2, value)


def in_port(port: int) -> bytes:
    return _LONG_FIELD.pack(ofp.OXM_BASIC_CLASS, IN_PORT << 1, 4, port)


@lru_cache(maxsize=4096)
def metadata(value: int, mask: int) -> bytes:
    return field(METADATA, value.to_bytes(8, "big"), mask.to_bytes(8, "big"))


def _prefix(ipv4_number: int, ipv6_number: int, address: bytes, prefix_len: int) -> bytes:
    """The field for a prefix, under the number for the address's family."""
    number = ipv4_number if len(address) == _IPV4_BYTES else ipv6_number
    host_bits = 8 * len(address) - prefix_len
    if not host_bits:
        return field(number, address)
    mask = ((1 << prefix_len) - 1) << host_bits
    return field(number, address, mask.to_bytes(len(address), "big"))


def _port_numbers(match: Match) -> tuple[int, int]:
    """The numbers of the fields for the match's source port and destination port."""
    if match.ip_proto == IP_TCP:
        return TCP_SRC, TCP_DST
    return UDP_SRC, UDP_DST


def fields(match: Match, *, unicast: bool = False) -> bytes:
    """In the order in which Open vSwitch reports them, so that an audit can compare bytes.

    With `unicast`, a match that names no destination MAC address leaves out broadcasts and multicasts.
    """
    parts = b""
    if match.eth_src:
        parts += field(ETH_SRC, match.eth_src)
    if match.eth_dst:
        parts += field(ETH_DST, match.eth_dst)
    elif unicast:
        parts += field(ETH_DST, bytes(6), _GROUP_BIT)
    if match.eth_type is not None:
        parts += short(ETH_TYPE, match.eth_type)
    if match.vlan_vid is not None:
        parts += short(VLAN_VID, VID_PRESENT | match.vlan_vid)
    if match.vlan_pcp is not None:
        parts += byte(VLAN_PCP, match.vlan_pcp)
    if match.ip_src:
        parts += _prefix(IPV4_SRC, IPV6_SRC, match.ip_src, match.ip_src_len)
    if match.ip_dst:
        parts += _prefix(IPV4_DST, IPV6_DST, match.ip_dst, match.ip_dst_len)
    if match.ip_dscp is not None:
        parts += byte(IP_DSCP, match.ip_dscp)
    if match.ip_proto is not None:
        parts += byte(IP_PROTO, match.ip_proto)
        source_number, destination_number = _port_numbers(match)
        if match.l4_src is not None:
            parts += short(source_number, match.l4_src)
        if match.l4_dst is not None:
            parts += short(destination_number, match.l4_dst)
    return parts


def alternatives(match: Match, *, unicast: bool = False) -> list[bytes]:
    """`fields`, once for each pair of the masked ports into which the match's ranges fall."""
    if not match.has_range():
        return [fields(match, unicast=unicast)]
    without_ports = fields(replace(match, l4_src=None, l4_dst=None), unicast=unicast)
    source_number, destination_number = _port_numbers(match)
    sources = _port_blocks(source_number, match.l4_src, match.l4_src_last)
    destinations = _port_blocks(destination_number, match.l4_dst, match.l4_dst_last)
    return [without_ports + source + destination for source, destination in product(sources, destinations)]


def _port_blocks(number: int, first: int | None, last: int | None) -> list[bytes]:
    """A field for each aligned block of a range of ports. One empty field where any port will do."""
    if first is None:
        return [b""]
    blocks = []
    for value, mask in port_masks(first, last or first):
        if mask == MAX_L4_PORT:
            blocks.append(short(number, value))
        else:
            blocks.append(field(number, value.to_bytes(2, "big"), mask.to_bytes(2, "big")))
    return blocks


def key(table: int, priority: int, oxm: bytes = b"") -> bytes:
    """What tells a flow entry from every other on its switch. `oxm` is the fields of its match."""
    match_length = ofp.MATCH_FIELDS_AT + len(oxm)
    padding = bytes(-match_length % ofp.ALIGNMENT)
    return _KEY_HEAD.pack(table, priority, ofp.MATCH_TYPE_OXM, match_length) + oxm + padding


def priority_of(entry_key: bytes) -> int:
    return int.from_bytes(entry_key[ofp.KEY_PRIORITY], "big")


def without_priority(entry_key: bytes) -> bytes:
    """The key of the same table and match, at priority 0."""
    return entry_key[: ofp.KEY_PRIORITY.start] + b"\0\0" + entry_key[ofp.KEY_MATCH_AT :]


def canonical_key(entry_key: bytes) -> tuple[bytes, frozenset[bytes]]:
    """Equal for keys that differ only in the order of their fields, or by a mask of all ones."""
    found = set()
    at = _KEY_HEAD.size
    match_end = ofp.KEY_MATCH_AT + int.from_bytes(entry_key[_KEY_MATCH_LENGTH], "big")
    while at + ofp.OXM_VALUE_AT <= match_end:
        field_end = at + ofp.OXM_VALUE_AT + entry_key[at + ofp.OXM_LENGTH_AT]
        one_field = entry_key[at:field_end]
        if one_field[ofp.OXM_FIELD_AT] & ofp.OXM_HAS_MASK:
            one_field = _without_full_mask(one_field)
        found.add(one_field)
        at = field_end
    return entry_key[: ofp.KEY_MATCH_AT], frozenset(found)


def value_in(entry_key: bytes, number: int) -> int:
    """The value of one field of a key's match. 0 where it has no such field."""
    _, found = canonical_key(entry_key)
    for one_field in found:
        if one_field[ofp.OXM_FIELD_AT] >> 1 == number:
            value = one_field[ofp.OXM_VALUE_AT :]
            if one_field[ofp.OXM_FIELD_AT] & ofp.OXM_HAS_MASK:
                value = value[: len(value) // 2]
            return int.from_bytes(value, "big")
    return 0


def _without_full_mask(masked_field: bytes) -> bytes:
    value_size = masked_field[ofp.OXM_LENGTH_AT] // 2
    mask_at = ofp.OXM_VALUE_AT + value_size
    if masked_field[mask_at:] != b"\xff" * value_size:
        return masked_field
    number = masked_field[ofp.OXM_FIELD_AT] >> 1
    return field(number, masked_field[ofp.OXM_VALUE_AT : mask_at])


def split_instructions(instructions: bytes) -> set[bytes]:
    """A switch runs them in a fixed order, and may list them in any."""
    found = set()
    at = 0
    while at + ofp.ELEMENT_BODY_AT <= len(instructions):
        _, stated_length = ofp.ELEMENT_HEADER.unpack_from(instructions, at)
        length = max(stated_length, ofp.ELEMENT_BODY_AT)  # a length of 0 would never let the loop end
        found.add(instructions[at : at + length])
        at += length
    return found


def meter_in(instructions: bytes) -> int | None:
    """The id of the meter that the instructions name, if any."""
    for instruction in split_instructions(instructions):
        if instruction[_TYPE_LOW_BYTE_AT] == ofp.METER and len(instruction) == _METER.size:
            return int.from_bytes(instruction[ofp.ELEMENT_BODY_AT :], "big")
    return None


def meter(meter_id: int) -> bytes:
    return _METER.pack(ofp.METER, _METER.size, meter_id)


def apply(*actions: bytes) -> bytes:
    """The instruction that applies the actions. Empty if there are none."""
    body = b"".join(actions)
    if not body:
        return b""
    return _APPLY_HEAD.pack(ofp.APPLY_ACTIONS, _APPLY_HEAD.size + len(body)) + body


def write_metadata(value: int, mask: int) -> bytes:
    return _WRITE_METADATA.pack(ofp.WRITE_METADATA, _WRITE_METADATA.size, value, mask)


def goto(table: int) -> bytes:
    return _GOTO.pack(ofp.GOTO_TABLE, _GOTO.size, table)


def output(port: int) -> bytes:
    max_len = _WHOLE_FRAME if port == CONTROLLER else 0
    return _OUTPUT.pack(ofp.OUTPUT, _OUTPUT.size, port, max_len)


def set_field(oxm: bytes) -> bytes:
    length = ofp.padded(ofp.ELEMENT_BODY_AT + len(oxm))
    action = ofp.ELEMENT_HEADER.pack(ofp.SET_FIELD, length) + oxm
    return action.ljust(length, b"\0")
