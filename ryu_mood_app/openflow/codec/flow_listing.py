"""Reads the flow entries that others wrote, and spells them as ovs-ofctl does."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from ipaddress import ip_address
from typing import Callable, NamedTuple

from ryu_mood_app.openflow.codec import messages

_TABLE_STATS = 3
_ENTRY = struct.Struct("!HBxI4xH10xQ16x2xH")  # length, table, age, priority, cookie, the match's length
_BASIC = 0x8000
_GOTO, _WRITE_ACTIONS, _APPLY_ACTIONS, _EXPERIMENTER = 1, 3, 4, 0xFFFF
_OUTPUT, _GROUP = 0, 22
_PORT_NAMES = dict(
    enumerate(("IN_PORT", "TABLE", "NORMAL", "FLOOD", "ALL", "CONTROLLER", "LOCAL"), messages.IN_PORT)
)


class Field(NamedTuple):
    number: int  # as in oxm.py; -1 for an extension
    value: bytes
    mask: bytes  # empty where every bit counts


class ListedEntry(NamedTuple):
    table: int
    priority: int
    cookie: int
    fields: tuple[Field, ...]
    actions: tuple[str, ...]  # only those that send the packet somewhere, so none for a drop rule

    def selector(self) -> str:
        return ",".join([f"table={self.table}", f"priority={self.priority}", *map(_spell, self.fields)])

    def is_spelt_in_full(self) -> bool:
        return all(field.number in _SPELLINGS for field in self.fields)

    def __str__(self) -> str:
        return f"{self.selector()} actions={','.join(self.actions) or 'drop'}"


def table_sizes_request(xid: int) -> bytes:
    return messages.message(messages.MULTIPART_REQUEST, xid, struct.pack("!HH4x", _TABLE_STATS, 0))


def table_sizes(data: bytes) -> dict[int, int]:
    """How many entries each table holds, whoever wrote them."""
    return dict(struct.iter_unpack("!B3xI16x", data[: len(data) - len(data) % 24]))


def entries_request(xid: int, *, table: int, cookie: int | None) -> bytes:
    """With no `cookie`, for all entries."""
    mask, anything = 0 if cookie is None else 2**64 - 1, messages.ANY
    body = struct.pack("!B3xII4xQQHH4x", table, anything, anything, cookie or 0, mask, 1, 4)
    return messages.message(
        messages.MULTIPART_REQUEST, xid, struct.pack("!HH4x", messages.FLOW_STATS, 0) + body
    )


def foreign_entries(part: bytes) -> Iterator[tuple[ListedEntry, int]]:
    """The entries without this app's cookie in one part of a reply, each with its age in seconds."""
    at = 0
    while at + _ENTRY.size <= len(part):
        length, table, age_s, priority, cookie, match_length = _ENTRY.unpack_from(part, at)
        if length < _ENTRY.size:
            raise ValueError("a flow entry is shorter than its header")
        if cookie != messages.COOKIE:
            rest = part[at + 48 : at + length]
            fields, instructions = rest[4:match_length], rest[match_length + 7 & ~7 :]
            yield ListedEntry(table, priority, cookie, (*_fields(fields),), (*_actions(instructions),)), age_s
        at += length


def _fields(data: bytes) -> Iterator[Field]:
    while len(data) >= 4:
        family, code, size = struct.unpack_from("!HBB", data)
        payload, data = data[4 : 4 + size], data[4 + size :]
        split = size // 2 if code & 1 else size
        yield Field(code >> 1 if family == _BASIC else -1, payload[:split], payload[split:])


def _items(data: bytes) -> Iterator[tuple[int, bytes]]:
    """The type and the body of each instruction, or of each action."""
    while len(data) >= 4:
        kind, length = struct.unpack_from("!HH", data)
        yield kind, data[4:length]
        data = data[max(length, 4) :]


def _actions(instructions: bytes) -> Iterator[str]:
    for kind, body in _items(instructions):
        if kind == _GOTO:
            yield f"goto_table:{_number(body[:1])}"
        elif kind == _EXPERIMENTER:
            yield "..."
        for action, argument in _items(body[4:]) if kind in (_WRITE_ACTIONS, _APPLY_ACTIONS) else ():
            target = int.from_bytes(argument[:4], "big")
            if action == _OUTPUT:
                yield _PORT_NAMES.get(target, f"output:{target}")
            elif action == _GROUP:
                yield f"group:{target}"
            elif action == _EXPERIMENTER:  # such as resubmit
                yield "..."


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


_SPELLINGS: dict[int, tuple[str, Callable[[bytes], str]]] = {
    0: ("in_port", _port), 2: ("metadata", _hex), 3: ("eth_dst", _mac), 4: ("eth_src", _mac),
    5: ("eth_type", _hex), 6: ("vlan_vid", _hex), 7: ("vlan_pcp", _number), 8: ("ip_dscp", _number),
    9: ("ip_ecn", _number), 10: ("ip_proto", _number), 11: ("ip_src", _ip), 12: ("ip_dst", _ip),
    13: ("tcp_src", _number), 14: ("tcp_dst", _number), 15: ("udp_src", _number), 16: ("udp_dst", _number),
    19: ("icmp_type", _number), 20: ("icmp_code", _number), 21: ("arp_op", _number), 22: ("arp_spa", _ip),
    23: ("arp_tpa", _ip), 26: ("ipv6_src", _ip), 27: ("ipv6_dst", _ip), 29: ("icmpv6_type", _number),
}  # fmt: skip


def _spell(field: Field) -> str:
    if field.number not in _SPELLINGS:
        return "..."
    name, spell = _SPELLINGS[field.number]
    return f"{name}={'/'.join(map(spell, filter(None, field[1:])))}"
