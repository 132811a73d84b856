"""The OpenFlow 1.3 messages that the app sends and reads, packed and parsed in bulk.

Ryu's codec makes several objects per message, which costs ten times what the switch needs for it. The
tests compare this module with that codec byte for byte.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.openflow.codec import structures as ofp

VERSION = 4
HEADER = struct.Struct("!BBHI")  # version, type, length, xid
MULTIPART_HEAD_SIZE = ofp.MULTIPART_BODY_AT

# ofp_type
HELLO, ERROR, ECHO_REQUEST, ECHO_REPLY, EXPERIMENTER, FEATURES_REQUEST, FEATURES_REPLY = range(7)
PACKET_IN, FLOW_REMOVED, PORT_STATUS, PACKET_OUT, FLOW_MOD = range(10, 15)
TABLE_MOD, MULTIPART_REQUEST, MULTIPART_REPLY, BARRIER_REQUEST, BARRIER_REPLY = range(17, 22)
ROLE_REQUEST = 24
GET_ASYNC_REPLY, SET_ASYNC, METER_MOD = range(27, 30)

# ofp_multipart_type
DESC, FLOW_STATS, AGGREGATE_STATS, TABLE_STATS, PORT_STATS = range(5)
GROUP_DESC = 7
METER_STATS, METER_CONFIG, METER_FEATURES, TABLE_FEATURES, PORT_DESC = range(9, 14)
LAST_FLOW_PART = struct.pack("!HH", FLOW_STATS, 0)  # the type and flags of a flow reply with no more to come

# ofp_meter_mod_command, ofp_meter_flags and ofp_meter_band_type
METER_ADD, METER_MODIFY, METER_DELETE = range(3)
KBPS, PKTPS, BURST, STATS = 1, 2, 4, 8
IN_KBIT = KBPS | BURST | STATS
IN_PACKETS = PKTPS | BURST | STATS
ALL_METER_FLAGS = IN_KBIT | IN_PACKETS
DROP_BAND = 1

# ofp_port_no
IN_PORT = 0xFFFFFFF8
NORMAL = 0xFFFFFFFA
CONTROLLER = 0xFFFFFFFD
ANY = 0xFFFFFFFF  # the same number stands for any group, all meters and no buffer

COOKIE = int.from_bytes(b"mood\0\0\0\0", "big")
# Asked for one exact cookie, Open vSwitch walks every entry that has it, even for a strict deletion. With one
# bit of the mask cleared it looks the entry up instead. Such a mask also covers a cookie that is not ours.
NEIGHBOUR_COOKIE = COOKIE | 1
_QUICK_MASK = ofp.WHOLE_COOKIE ^ COOKIE ^ NEIGHBOUR_COOKIE

# The header; cookie, mask, table, command; two timeouts, left 0; priority, buffer, out port, out group.
_FLOW_MOD = struct.Struct("!BBHI QQBB 4x 2sIII 4x")
# Table, out port, out group, cookie, mask, and the type and length of a match.
_FLOW_STATS_REQUEST = struct.Struct("!B3xII4xQQHH4x")
_ROLE_MASTER = 2

# In the body of an ofp_packet_in. The frame follows the padded match and two more bytes of padding.
_PACKET_IN_HEAD = struct.Struct("!8xQ2xH")  # the cookie, and the length of the match
_PACKET_IN_MATCH_AT = 16
_PACKET_IN_PADDING = 2
_IN_PORT_FIELD = (ofp.OXM_BASIC_CLASS, 0)  # how the header of the field for the in port starts

# In an ofp_hello with its header. Only its first element is read.
_HELLO_ELEMENT_TYPE = slice(8, 10)
_HELLO_BITMAP = slice(12, 16)
_VERSION_BITMAP = b"\0\1"  # an element's type

_ONF_EXPERIMENTER = 0x4F4E4600
_ONF_ROLE_STATUS = 1911


def message(kind: int, xid: int, body: bytes = b"", version: int = VERSION) -> bytes:
    return HEADER.pack(version, kind, HEADER.size + len(body), xid) + body


def xid_of(whole_message: bytes) -> int:
    _, _, _, xid = HEADER.unpack_from(whole_message)
    return int(xid)


def multipart_request(kind: int, xid: int, body: bytes = b"") -> bytes:
    return message(MULTIPART_REQUEST, xid, ofp.MULTIPART_HEAD.pack(kind, 0) + body)


def flow_stats_request(xid: int, *, table: int, cookie: int, cookie_mask: int) -> bytes:
    """Asks for a table's entries, whatever their matches and actions are."""
    empty_match = (ofp.MATCH_TYPE_OXM, ofp.MATCH_FIELDS_AT)
    body = _FLOW_STATS_REQUEST.pack(table, ANY, ANY, cookie, cookie_mask, *empty_match)
    return multipart_request(FLOW_STATS, xid, body)


def request(kind: int, xid: int, table: int = ofp.ALL_TABLES, meter_id: int = ANY) -> bytes:
    """A multipart request: for the app's flow entries, or for one meter or all, or one with no body."""
    if kind == FLOW_STATS:
        return flow_stats_request(xid, table=table, cookie=COOKIE, cookie_mask=ofp.WHOLE_COOKIE)
    if kind in (METER_STATS, METER_CONFIG):
        return multipart_request(kind, xid, struct.pack("!I4x", meter_id))
    return multipart_request(kind, xid)


def master_request(xid: int, generation: int) -> bytes:
    return message(ROLE_REQUEST, xid, struct.pack("!I4xQ", _ROLE_MASTER, generation))


def packet_out(xid: int, actions: bytes, frame: bytes) -> bytes:
    buffer_id = ANY
    in_port = CONTROLLER
    head = struct.pack("!IIH6x", buffer_id, in_port, len(actions))
    return message(PACKET_OUT, xid, head + actions + frame)


def flow_mod(xid: int, key: bytes, instructions: bytes | None, *, quick: bool = False) -> bytes:
    """Add or replace the entry, or with no `instructions` delete it if it is the app's.

    A `quick` deletion would also take an entry with this key and NEIGHBOUR_COOKIE.
    """
    tail = key[ofp.KEY_MATCH_AT :]
    if instructions is None:
        command = ofp.FLOW_DELETE_STRICT
        mask = _QUICK_MASK if quick else ofp.WHOLE_COOKIE
    else:
        command = ofp.FLOW_ADD
        mask = 0
        tail += instructions
    length = _FLOW_MOD.size + len(tail)
    table = key[ofp.KEY_TABLE_AT]
    priority = key[ofp.KEY_PRIORITY]
    head = _FLOW_MOD.pack(
        VERSION, FLOW_MOD, length, xid, COOKIE, mask, table, command, priority, ANY, ANY, ANY
    )
    return head + tail


def _row_type(**fields: str) -> np.dtype[Any]:
    """A structure in network byte order, as a row of an array."""
    return np.dtype([(name, ">" + kind) for name, kind in fields.items()])


_HEADER_FIELDS = {"version": "u1", "kind": "u1", "length": "u2", "xid": "u4"}
_METER_FIELDS = {"command": "u2", "flags": "u2", "id": "u4"}
_BAND_FIELDS = {"band": "u2", "band_length": "u2", "rate": "u4", "burst": "u4", "pad": "u4"}
_BAND_SIZE = _row_type(**_BAND_FIELDS).itemsize
_METER_DELETE_ROW = _row_type(**_HEADER_FIELDS, **_METER_FIELDS)
_METER_MOD_ROW = _row_type(**_HEADER_FIELDS, **_METER_FIELDS, **_BAND_FIELDS)
METER_CONFIG_ROW = _row_type(length="u2", flags="u2", id="u4", **_BAND_FIELDS)
METER_STATS_ROW = _row_type(
    id="u4", length="u2", pad="V6", flows="u4", packets="u8", bytes="u8", seconds="u4", nanoseconds="u4",
    dropped_packets="u8", dropped_bytes="u8",
)  # fmt: skip


def meter_mods(xid: int, *, ids: NDArray[Any], command: Any, flags: Any, rate: Any, burst: Any) -> bytes:
    """One message for each id, numbered from `xid`. The other arguments are arrays or single values."""
    rows = _meter_messages(_METER_MOD_ROW, xid, ids, command)
    rows["flags"] = flags
    rows["band"] = DROP_BAND
    rows["band_length"] = _BAND_SIZE
    rows["rate"] = rate
    rows["burst"] = burst
    return rows.tobytes()


def meter_deletes(xid: int, *, ids: NDArray[Any]) -> bytes:
    return _meter_messages(_METER_DELETE_ROW, xid, ids, METER_DELETE).tobytes()


def _meter_messages(row_type: np.dtype[Any], xid: int, ids: NDArray[Any], command: Any) -> NDArray[Any]:
    rows = np.zeros(len(ids), row_type)
    rows["version"] = VERSION
    rows["kind"] = METER_MOD
    rows["length"] = row_type.itemsize
    rows["xid"] = np.arange(xid, xid + len(ids))
    rows["command"] = command
    rows["id"] = ids
    return rows


def meter_rows(parts: list[bytes], row_type: np.dtype[Any]) -> NDArray[Any]:
    """A reply's meters as one array. Of a meter with several bands, the first is kept."""
    data = b"".join(parts)
    size = row_type.itemsize
    # Where every meter has one band, as the app's own do, the reply already is such an array.
    if len(data) % size == 0:
        rows = np.frombuffer(data, row_type)
        if (rows["length"] == size).all():
            return rows
    assert row_type.fields is not None
    _, length_at, *_ = row_type.fields["length"]
    fitted = [entry[:size].ljust(size, b"\0") for entry in split_rows(data, length_at)]
    return np.frombuffer(b"".join(fitted), row_type)


def split_rows(data: bytes, length_at: int = 0) -> Iterator[bytes]:
    """Splits a run of structures, each of which has its length in two bytes at `length_at`."""
    start = 0
    while start + length_at + 2 <= len(data):
        length = data[start + length_at] << 8 | data[start + length_at + 1]
        if length < ofp.LEAST_ROW_SIZE:
            raise ValueError("a statistics entry is shorter than its header")
        yield data[start : start + length]
        start += length


def flow_entries(part: bytes, cookie: int = COOKIE) -> Iterator[tuple[bytes, bytes]]:
    """The key and the instructions of the entries with a cookie, in one part of a flow statistics reply.

    Some switches ignore the cookie in the request, and list every app's entries.
    """
    wanted = cookie.to_bytes(8, "big")
    length_at = ofp.FLOW_MATCH_AT + ofp.MATCH_LENGTH_AT
    for entry in split_rows(part):
        if entry[ofp.FLOW_STATS_COOKIE] != wanted:
            continue
        match_length = entry[length_at] << 8 | entry[length_at + 1]
        instructions_at = ofp.FLOW_MATCH_AT + ofp.padded(match_length)
        match = entry[ofp.FLOW_MATCH_AT : instructions_at]
        key = entry[ofp.FLOW_STATS_TABLE] + entry[ofp.FLOW_STATS_PRIORITY] + match
        yield key, entry[instructions_at:]


def flow_reply_length(data: bytes, start: int, stated: int) -> int | None:
    """The true length of the flow statistics reply at `start`. None until a byte that follows it has come.

    Some switches put a reply of over 64 KiB in one message, whose length field then wraps. It really ends
    where an entry ends, the field fits, and another message begins.
    """
    at = start + MULTIPART_HEAD_SIZE
    while at + 2 <= len(data):
        if (at - start) % 2**16 == stated and data[at] == VERSION:
            return at - start
        entry_length = data[at] << 8 | data[at + 1]
        if entry_length < ofp.FLOW_STATS_LEAST_SIZE or entry_length % ofp.ALIGNMENT:
            return stated  # not a run of entries at all, which its reader will say
        at += entry_length
    return None


class TableFeatures(NamedTuple):
    """The bits of the metadata that a table can match and write, as masks."""

    metadata_match: int
    metadata_write: int


def table_features(data: bytes) -> dict[int, TableFeatures]:
    """By table id."""
    features = {}
    for entry in split_rows(data):
        if len(entry) >= ofp.TABLE_FEATURES_PROPERTIES_AT:
            masks = struct.unpack_from("!QQ", entry, ofp.TABLE_FEATURES_METADATA_AT)
            features[entry[ofp.TABLE_FEATURES_TABLE_AT]] = TableFeatures(*masks)
    return features


def max_meters(part: bytes) -> int:
    """The first field of an ofp_meter_features. It is 0 for an empty reply."""
    return int.from_bytes(part[:4], "big")


class PacketIn(NamedTuple):
    cookie: int  # of the entry that sent it
    port: int  # by which the frame came in
    frame: bytes


def packet_in(body: bytes) -> PacketIn:
    cookie, match_length = _PACKET_IN_HEAD.unpack_from(body)
    frame_at = _PACKET_IN_MATCH_AT + ofp.padded(match_length) + _PACKET_IN_PADDING
    at = _PACKET_IN_MATCH_AT + ofp.MATCH_FIELDS_AT
    while at < _PACKET_IN_MATCH_AT + match_length:
        oxm_class, field, size = ofp.OXM_HEADER.unpack_from(body, at)
        at += ofp.OXM_VALUE_AT
        if (oxm_class, field) == _IN_PORT_FIELD:
            (port,) = struct.unpack_from("!I", body, at)
            return PacketIn(cookie, port, body[frame_at:])
        at += size
    raise ValueError("a packet-in names no port")


def hello_versions(hello: bytes) -> set[int]:
    """The versions that the sender of a HELLO speaks. With no bitmap, all up to the one in its header."""
    if len(hello) >= _HELLO_BITMAP.stop and hello[_HELLO_ELEMENT_TYPE] == _VERSION_BITMAP:
        bitmap = int.from_bytes(hello[_HELLO_BITMAP], "big")
        return {version for version in range(1, bitmap.bit_length()) if bitmap & (1 << version)}
    return set(range(1, hello[ofp.VERSION_AT] + 1))


def is_role_status(body: bytes) -> bool:
    """Whether an experimenter message is the notice to a demoted master, which Ryu cannot parse."""
    return body.startswith(struct.pack("!II", _ONF_EXPERIMENTER, _ONF_ROLE_STATUS))
