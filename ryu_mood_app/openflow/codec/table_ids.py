"""Finds and changes the table ids in OpenFlow 1.3 messages. All else in a message is left as it is."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import Callable, Optional

from ryu_mood_app.openflow.codec import messages
from ryu_mood_app.openflow.codec import structures as ofp

ALL_TABLES = ofp.ALL_TABLES

# By a message's type, where its table id is. The only multipart request meant is the one for flows.
TABLE_AT = {
    messages.PACKET_IN: 15,
    messages.FLOW_REMOVED: 19,
    messages.TABLE_MOD: 8,
    messages.MULTIPART_REQUEST: 16,
}

# Three of Open vSwitch's experimenter actions name a table.
_NICIRA = bytes.fromhex("00002320")
_NICIRA_SUBTYPE_AT = 8
_RESUBMIT_TABLE, _LEARN, _CONNTRACK = 14, 16, 35
_NICIRA_TABLE_AT = {_RESUBMIT_TABLE: 12, _LEARN: 26, _CONNTRACK: 18}

# The properties of a table's features that list the tables to which it can go.
_NEXT_TABLES, _NEXT_TABLES_MISS = 2, 3

Renumber = Callable[[int], Optional[int]]  # None: the table is hidden


def short(data: bytes | bytearray, at: int) -> int:
    """The number in two bytes."""
    (value,) = struct.unpack_from("!H", data, at)
    return int(value)


def with_byte(message: bytes, at: int, value: int) -> bytes:
    """A copy with one byte changed."""
    return message[:at] + bytes([value]) + message[at + 1 :]


def named_tables(flow: bytes) -> list[int]:
    """The tables that a flow mod's instructions go to or write to."""
    return [flow[at] for at in _offsets_in_instructions(flow)]


def renumbered_flow_mod(flow: bytes, renumber: Renumber) -> bytes:
    offsets = [ofp.FLOW_MOD_TABLE_AT, *_offsets_in_instructions(flow)]
    return _renumbered(flow, offsets, renumber)


def deletion_of(flow: bytes) -> bytes:
    """The flow mod that deletes just the entry which `flow` adds."""
    deletion = bytearray(flow[: _instructions_at(flow)])
    struct.pack_into("!H", deletion, ofp.LENGTH_AT, len(deletion))
    deletion[ofp.FLOW_MOD_COMMAND_AT] = ofp.FLOW_DELETE_STRICT
    deletion[ofp.FLOW_MOD_BUFFER_ID] = ofp.ANY_ID
    deletion[ofp.FLOW_MOD_OUT_PORT] = ofp.ANY_ID
    deletion[ofp.FLOW_MOD_OUT_GROUP] = ofp.ANY_ID
    return bytes(deletion)


def renumbered_reply(reply: bytes, renumber: Renumber) -> bytes:
    """One part of a multipart reply, less the rows of hidden tables, and this app's entries in any table."""
    kind = short(reply, ofp.MULTIPART_TYPE_AT)
    # A row of flow statistics has its table where a row of table features does.
    table_at = ofp.TABLE_STATS_TABLE_AT if kind == messages.TABLE_STATS else ofp.TABLE_FEATURES_TABLE_AT
    body = [reply[ofp.MULTIPART_TYPE_AT : ofp.MULTIPART_BODY_AT]]
    for row in _rows(reply):
        if renumber(row[table_at]) is None:
            continue
        if kind == messages.FLOW_STATS and _is_our_entry(row):
            continue
        offsets = [table_at]
        if kind == messages.FLOW_STATS:
            offsets += _offsets_in_instructions(row)
        elif kind == messages.TABLE_FEATURES:
            offsets += _offsets_in_properties(row)
        body.append(_renumbered(row, offsets, renumber))
    return messages.message(messages.MULTIPART_REPLY, messages.xid_of(reply), b"".join(body))


def _is_our_entry(row: bytes) -> bool:
    return int.from_bytes(row[ofp.FLOW_STATS_COOKIE], "big") == messages.COOKIE


def flow_counts(reply: bytes) -> list[tuple[int, int]]:
    """The packets and bytes of each entry in one part of a flow statistics reply."""
    return [struct.unpack_from("!QQ", row, ofp.FLOW_STATS_COUNTS_AT) for row in _rows(reply)]


def _rows(reply: bytes) -> Iterator[bytes]:
    """The rows of table statistics are all of one size. Other rows start with their length."""
    at = ofp.MULTIPART_BODY_AT
    while at < len(reply):
        if short(reply, ofp.MULTIPART_TYPE_AT) == messages.TABLE_STATS:
            length = ofp.TABLE_STATS_ROW.size
        else:
            length = max(short(reply, at), ofp.LEAST_ROW_SIZE)
        yield reply[at : at + length]
        at += length


def _renumbered(data: bytes, offsets: list[int], renumber: Renumber) -> bytes:
    """With the table id at each offset changed. A hidden table keeps its id."""
    edited = bytearray(data)
    for at in offsets:
        if data[at] == ALL_TABLES:
            continue
        table = renumber(data[at])
        if table is not None:
            edited[at] = table
    return bytes(edited)


def _instructions_at(flow: bytes) -> int:
    """`flow` is a flow mod or a row of flow statistics."""
    match_length = short(flow, ofp.FLOW_MATCH_AT + ofp.MATCH_LENGTH_AT)
    return ofp.FLOW_MATCH_AT + ofp.padded(match_length)


def _elements(data: bytes, start: int, end: int) -> Iterator[tuple[int, int, int]]:
    """The type, start and end of each element in a list of instructions, actions or properties."""
    while start + ofp.ELEMENT_BODY_AT <= min(end, len(data)):
        kind, stated_length = ofp.ELEMENT_HEADER.unpack_from(data, start)
        length = max(stated_length, ofp.ELEMENT_BODY_AT)  # a length of 0 would never let the loop end
        yield kind, start, start + length
        start += ofp.padded(length)


def _offsets_in_instructions(flow: bytes) -> list[int]:
    """Where an entry's instructions name a table. In an action, ALL_TABLES means this table, or none."""
    offsets = []
    for kind, start, end in _elements(flow, _instructions_at(flow), len(flow)):
        if kind == ofp.GOTO_TABLE:
            offsets.append(start + ofp.ELEMENT_BODY_AT)
        elif kind in (ofp.WRITE_ACTIONS, ofp.APPLY_ACTIONS):
            offsets += _offsets_in_actions(flow, start + ofp.ACTIONS_AT, end)
    return [at for at in offsets if flow[at] != ALL_TABLES]


def _offsets_in_actions(flow: bytes, start: int, end: int) -> Iterator[int]:
    for kind, action_at, _ in _elements(flow, start, end):
        if kind != ofp.EXPERIMENTER_TYPE or not flow.startswith(_NICIRA, action_at + ofp.ELEMENT_BODY_AT):
            continue
        subtype = short(flow, action_at + _NICIRA_SUBTYPE_AT)
        if subtype in _NICIRA_TABLE_AT:
            yield action_at + _NICIRA_TABLE_AT[subtype]


def _offsets_in_properties(features: bytes) -> Iterator[int]:
    """Where a table's features name the tables to which it can go, one in each byte."""
    for kind, start, end in _elements(features, ofp.TABLE_FEATURES_PROPERTIES_AT, len(features)):
        if kind in (_NEXT_TABLES, _NEXT_TABLES_MISS):
            yield from range(start + ofp.ELEMENT_BODY_AT, end)
