"""Reads the flow entries that others wrote, and spells them as ovs-ofctl does."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from ipaddress import ip_address
from typing import Callable, NamedTuple

from ryu_mood_app.openflow.codec import messages, oxm
from ryu_mood_app.openflow.codec import structures as ofp

# An ofp_flow_stats up to the fields of its match: length, table, age, priority, cookie, the match's length.
_ENTRY_HEAD = struct.Struct("!HBxI4xH10xQ16x2xH")
_EXTENSION = -1  # in place of the number of a field that is not one of OpenFlow's own
_UNSPELT = "..."  # stands for a field or an action that has no spelling here
_RESERVED_PORTS = ("IN_PORT", "TABLE", "NORMAL", "FLOOD", "ALL", "CONTROLLER", "LOCAL")
_PORT_NAMES = dict(enumerate(_RESERVED_PORTS, start=messages.IN_PORT))


class Field(NamedTuple):
    """One field of a match."""

    number: int  # as in oxm.py; -1 for an extension
    value: bytes
    mask: bytes  # empty where every bit counts


class ListedEntry(NamedTuple):
    """A flow entry as a switch lists it."""

    table: int
    priority: int
    cookie: int
    fields: tuple[Field, ...]
    actions: tuple[str, ...]  # only the ones that send the packet somewhere, so none for a drop rule

    def selector(self) -> str:
        """The table, priority and match, by which ovs-ofctl finds the entry."""
        parts = [f"table={self.table}", f"priority={self.priority}"]
        parts += map(_spell_field, self.fields)
        return ",".join(parts)

    def is_table_miss(self) -> bool:
        return self.priority == 0 and not self.fields

    def is_spelt_in_full(self) -> bool:
        return all(field.number in _SPELLINGS for field in self.fields)

    def __str__(self) -> str:
        actions = ",".join(self.actions) if self.actions else "drop"
        return f"{self.selector()} actions={actions}"


def table_sizes_request(xid: int) -> bytes:
    return messages.multipart_request(messages.TABLE_STATS, xid)


def table_sizes(data: bytes) -> dict[int, int]:
    """How many entries each table holds, whoever wrote them."""
    return dict(ofp.whole_rows(ofp.TABLE_STATS_ROW, data))


def entries_request(xid: int, *, table: int, cookie: int | None) -> bytes:
    """With no `cookie`, for all entries."""
    if cookie is None:
        return messages.flow_stats_request(xid, table=table, cookie=0, cookie_mask=0)
    return messages.flow_stats_request(xid, table=table, cookie=cookie, cookie_mask=ofp.WHOLE_COOKIE)


def foreign_entries(part: bytes) -> Iterator[tuple[ListedEntry, int]]:
    """The entries without this app's cookie in one part of a reply, each with its age in seconds."""
    for row in foreign_rows(part):
        yield read_entry(row)


def foreign_rows(part: bytes) -> Iterator[bytes]:
    """As `foreign_entries`, but each is left as the bytes of its ofp_flow_stats."""
    at = 0
    while at + _ENTRY_HEAD.size <= len(part):
        length, _, _, _, cookie, _ = _ENTRY_HEAD.unpack_from(part, at)
        if length < _ENTRY_HEAD.size:
            raise ValueError("a flow entry is shorter than its header")
        if cookie != messages.COOKIE:
            yield part[at : at + length]
        at += length


def read_entry(row: bytes) -> tuple[ListedEntry, int]:
    """The entry, and its age in seconds."""
    _, table, age_s, priority, cookie, match_length = _ENTRY_HEAD.unpack_from(row)
    match = row[ofp.FLOW_MATCH_AT : ofp.FLOW_MATCH_AT + match_length]
    fields = tuple(read_fields(match[ofp.MATCH_FIELDS_AT :]))
    actions = tuple(_spell_instructions(instructions_of(row)))
    return ListedEntry(table, priority, cookie, fields, actions), age_s


def instructions_of(row: bytes) -> bytes:
    *_, match_length = _ENTRY_HEAD.unpack_from(row)
    return row[ofp.FLOW_MATCH_AT + ofp.padded(match_length) :]


def read_fields(data: bytes) -> Iterator[Field]:
    while len(data) >= ofp.OXM_VALUE_AT:
        oxm_class, number_and_mask_bit, size = ofp.OXM_HEADER.unpack_from(data)
        end = ofp.OXM_VALUE_AT + size
        payload = data[ofp.OXM_VALUE_AT : end]
        number = number_and_mask_bit >> 1 if oxm_class == ofp.OXM_BASIC_CLASS else _EXTENSION
        if number_and_mask_bit & ofp.OXM_HAS_MASK:
            yield Field(number, payload[: size // 2], payload[size // 2 :])
        else:
            yield Field(number, payload, b"")
        data = data[end:]


def elements(data: bytes) -> Iterator[tuple[int, bytes]]:
    """The type and the body of each instruction, or of each action."""
    while len(data) >= ofp.ELEMENT_BODY_AT:
        kind, length = ofp.ELEMENT_HEADER.unpack_from(data)
        yield kind, data[ofp.ELEMENT_BODY_AT : length]
        data = data[max(length, ofp.ELEMENT_BODY_AT) :]


def _spell_instructions(instructions: bytes) -> Iterator[str]:
    """Only what may send the packet somewhere."""
    for kind, body in elements(instructions):
        if kind == ofp.GOTO_TABLE:
            table = body[:1]
            yield f"goto_table:{_number(table)}"
        elif kind in (ofp.WRITE_ACTIONS, ofp.APPLY_ACTIONS):
            yield from _spell_actions(body[ofp.ACTIONS_AT - ofp.ELEMENT_BODY_AT :])
        elif kind == ofp.EXPERIMENTER_TYPE:
            yield _UNSPELT


def _spell_actions(actions: bytes) -> Iterator[str]:
    for kind, body in elements(actions):
        port_or_group = int.from_bytes(body[:4], "big")
        if kind == ofp.OUTPUT:
            yield _PORT_NAMES.get(port_or_group, f"output:{port_or_group}")
        elif kind == ofp.GROUP:
            yield f"group:{port_or_group}"
        elif kind == ofp.EXPERIMENTER_TYPE:  # such as resubmit
            yield _UNSPELT


def _number(value: bytes) -> str:
    return str(int.from_bytes(value, "big"))


def _port(value: bytes) -> str:
    return _PORT_NAMES.get(int.from_bytes(value, "big"), _number(value))


def _hex(value: bytes) -> str:
    return "0x" + value.hex()


def _mac(value: bytes) -> str:
    return value.hex(":")


def _ip(value: bytes) -> str:
    return str(ip_address(value))


# By a field's number, its name and how its value and mask are written.
_SPELLINGS: dict[int, tuple[str, Callable[[bytes], str]]] = {
    oxm.IN_PORT: ("in_port", _port),
    oxm.METADATA: ("metadata", _hex),
    oxm.ETH_DST: ("eth_dst", _mac),
    oxm.ETH_SRC: ("eth_src", _mac),
    oxm.ETH_TYPE: ("eth_type", _hex),
    oxm.VLAN_VID: ("vlan_vid", _hex),
    oxm.VLAN_PCP: ("vlan_pcp", _number),
    oxm.IP_DSCP: ("ip_dscp", _number),
    oxm.IP_ECN: ("ip_ecn", _number),
    oxm.IP_PROTO: ("ip_proto", _number),
    oxm.IPV4_SRC: ("ip_src", _ip),
    oxm.IPV4_DST: ("ip_dst", _ip),
    oxm.TCP_SRC: ("tcp_src", _number),
    oxm.TCP_DST: ("tcp_dst", _number),
    oxm.UDP_SRC: ("udp_src", _number),
    oxm.UDP_DST: ("udp_dst", _number),
    oxm.ICMPV4_TYPE: ("icmp_type", _number),
    oxm.ICMPV4_CODE: ("icmp_code", _number),
    oxm.ARP_OP: ("arp_op", _number),
    oxm.ARP_SPA: ("arp_spa", _ip),
    oxm.ARP_TPA: ("arp_tpa", _ip),
    oxm.IPV6_SRC: ("ipv6_src", _ip),
    oxm.IPV6_DST: ("ipv6_dst", _ip),
    oxm.ICMPV6_TYPE: ("icmpv6_type", _number),
}


def _spell_field(field: Field) -> str:
    if field.number not in _SPELLINGS:
        return _UNSPELT
    name, spell = _SPELLINGS[field.number]
    parts = [spell(part) for part in (field.value, field.mask) if part]
    return f"{name}={'/'.join(parts)}"
