"""Finds and changes the table ids in OpenFlow 1.3 messages. All else in a message is left as it is."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import Callable, Optional

from ryu_mood_app.openflow.codec import messages

ALL_TABLES = 0xFF
FLOW_REMOVED, TABLE_MOD = 11, 17
AGGREGATE_STATS, TABLE_STATS, TABLE_FEATURES = 2, 3, 12
FLOW_ADD, FLOW_DELETE, FLOW_DELETE_STRICT = 0, 3, 4

# Offsets from the start of a message.
FLOW_MOD_TABLE, FLOW_MOD_COMMAND, FLOW_MOD_MATCH = 24, 25, 48
TABLE_AT = {messages.PACKET_IN: 15, FLOW_REMOVED: 19, TABLE_MOD: 8, messages.MULTIPART_REQUEST: 16}
COOKIE_AT = {messages.PACKET_IN: 16, FLOW_REMOVED: 8}
MULTIPART_BODY = 16

_GOTO, _WRITE_ACTIONS, _APPLY_ACTIONS = 1, 3, 4
_NICIRA = bytes.fromhex("00002320")
_NICIRA_TABLE_AT = {14: 12, 16: 26, 35: 18}  # by subtype: resubmit, learn and ct
_NEXT_TABLES = (2, 3)  # properties of a table's features

Renumber = Callable[[int], Optional[int]]  # None: the table is hidden


def short(data: bytes | bytearray, at: int) -> int:
    return int(struct.unpack_from("!H", data, at)[0])


def with_byte(message: bytes, at: int, value: int) -> bytes:
    return message[:at] + bytes([value]) + message[at + 1 :]


def named_tables(flow: bytes) -> list[int]:
    """The tables that a flow mod's instructions go to or write to."""
    return [flow[at] for at in _references(flow)]


def renumbered_flow_mod(flow: bytes, renumber: Renumber) -> bytes:
    return _renumbered(flow, [FLOW_MOD_TABLE, *_references(flow)], renumber)


def deletion_of(flow: bytes) -> bytes:
    """The flow mod that deletes just the entry which `flow` adds."""
    edited = bytearray(flow[: _instructions_start(flow)])
    struct.pack_into("!H", edited, 2, len(edited))
    edited[FLOW_MOD_COMMAND] = FLOW_DELETE_STRICT
    edited[32:44] = b"\xff" * 12  # any buffer, port and group
    return bytes(edited)


def renumbered_reply(reply: bytes, renumber: Renumber) -> bytes:
    """One part of a multipart reply, less the rows of hidden tables."""
    kind, rows = short(reply, 8), []
    for row in _rows(reply):
        table_at = 0 if kind == TABLE_STATS else 2
        if renumber(row[table_at]) is not None:
            further = {messages.FLOW_STATS: _references, TABLE_FEATURES: _next_tables}.get(kind)
            rows.append(_renumbered(row, [table_at, *(further(row) if further else ())], renumber))
    xid = messages.HEADER.unpack_from(reply)[3]
    return messages.message(messages.MULTIPART_REPLY, xid, reply[8:MULTIPART_BODY] + b"".join(rows))


def flow_counts(reply: bytes) -> list[tuple[int, int]]:
    """The packets and bytes of each entry in one part of a flow statistics reply."""
    return [struct.unpack_from("!QQ", row, 32) for row in _rows(reply)]


def _rows(reply: bytes) -> Iterator[bytes]:
    at = MULTIPART_BODY
    while at < len(reply):
        length = 24 if short(reply, 8) == TABLE_STATS else max(short(reply, at), 8)
        yield reply[at : at + length]
        at += length


def _renumbered(data: bytes, offsets: list[int], renumber: Renumber) -> bytes:
    edited = bytearray(data)
    for at in offsets:
        if data[at] != ALL_TABLES and (table := renumber(data[at])) is not None:
            edited[at] = table
    return bytes(edited)


def _instructions_start(flow: bytes) -> int:
    """A flow mod and a row of flow statistics have their match at the same offset."""
    return FLOW_MOD_MATCH + (short(flow, FLOW_MOD_MATCH + 2) + 7 & ~7)


def _elements(data: bytes, start: int, end: int) -> Iterator[tuple[int, int, int]]:
    """The type, start and end of each element in a list of instructions, actions or properties."""
    while start + 4 <= min(end, len(data)):
        length = max(short(data, start + 2), 4)
        yield short(data, start), start, start + length
        start += length + 7 & ~7


def _references(flow: bytes) -> Iterator[int]:
    for kind, start, end in _elements(flow, _instructions_start(flow), len(flow)):
        offsets = [start + 4] if kind == _GOTO else []
        if kind in (_WRITE_ACTIONS, _APPLY_ACTIONS):
            offsets = [
                at + _NICIRA_TABLE_AT[short(flow, at + 8)]
                for action, at, _ in _elements(flow, start + 8, end)
                if action == 0xFFFF and flow[at + 4 : at + 8] == _NICIRA
                if short(flow, at + 8) in _NICIRA_TABLE_AT
            ]
        yield from (at for at in offsets if flow[at] != ALL_TABLES)


def _next_tables(features: bytes) -> Iterator[int]:
    for kind, start, end in _elements(features, 64, len(features)):
        if kind in _NEXT_TABLES:
            yield from range(start + 4, end)
