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

VERSION = 4
HEADER = struct.Struct("!BBHI")  # version, type, length, xid
MULTIPART_HEAD_SIZE = 16
LAST_FLOW_PART = struct.pack("!HH", 1, 0)  # how its body starts: flow statistics, with no more to come
HELLO, ERROR, ECHO_REQUEST, ECHO_REPLY, EXPERIMENTER, FEATURES_REQUEST, FEATURES_REPLY = range(7)
PACKET_IN, PORT_STATUS, PACKET_OUT, FLOW_MOD = 10, 12, 13, 14
MULTIPART_REQUEST, MULTIPART_REPLY, BARRIER_REQUEST, BARRIER_REPLY = 18, 19, 20, 21
ROLE_REQUEST, METER_MOD = 24, 29
FLOW_STATS, METER_STATS, METER_CONFIG, METER_FEATURES, TABLE_FEATURES, PORT_DESC = 1, 9, 10, 11, 12, 13
METER_ADD, METER_MODIFY, METER_DELETE = range(3)
KBPS, PKTPS, BURST, STATS = 1, 2, 4, 8  # a meter's flags
IN_KBIT, IN_PACKETS = KBPS | BURST | STATS, PKTPS | BURST | STATS
ALL_METER_FLAGS = IN_KBIT | IN_PACKETS
IN_PORT, CONTROLLER, ANY = 0xFFFFFFF8, 0xFFFFFFFD, 0xFFFFFFFF

COOKIE = int.from_bytes(b"mood\0\0\0\0", "big")
_ALL_BITS = 2**64 - 1
# Asked for one exact cookie, Open vSwitch walks every entry that has it, even for a strict deletion. With one
# bit of the mask cleared it looks the entry up instead. That mask also covers this cookie, which is not ours.
NEIGHBOUR_COOKIE = COOKIE | 1
_QUICK_MASK = _ALL_BITS ^ COOKIE ^ NEIGHBOUR_COOKIE
_FLOW_MOD = struct.Struct("!BBHIQQBBHH2sIIIH2x")
_FLOW_ADD, _FLOW_DELETE_STRICT = 0, 4


def message(kind: int, xid: int, body: bytes = b"", version: int = VERSION) -> bytes:
    return HEADER.pack(version, kind, HEADER.size + len(body), xid) + body


def request(kind: int, xid: int, table: int = 0xFF, meter_id: int = ANY) -> bytes:
    """A multipart request: for the app's flow entries, or for one meter or all, or one with no body."""
    body = b""
    if kind == FLOW_STATS:
        body = struct.pack("!B3xII4xQQHH4x", table, ANY, ANY, COOKIE, _ALL_BITS, 1, 4)
    elif kind in (METER_STATS, METER_CONFIG):
        body = struct.pack("!I4x", meter_id)
    return message(MULTIPART_REQUEST, xid, struct.pack("!HH4x", kind, 0) + body)


def master_request(xid: int, generation: int) -> bytes:
    return message(ROLE_REQUEST, xid, struct.pack("!I4xQ", 2, generation))


def packet_out(xid: int, actions: bytes, frame: bytes) -> bytes:
    return message(PACKET_OUT, xid, struct.pack("!IIH6x", ANY, CONTROLLER, len(actions)) + actions + frame)


def flow_mod(xid: int, key: bytes, instructions: bytes | None, *, quick: bool = False) -> bytes:
    """Add or replace the entry, or with no `instructions` delete it if it is the app's.

    A key is the table (one byte), the priority (two) and the match, as they are on the wire.
    A `quick` deletion would also take an entry with this key and NEIGHBOUR_COOKIE.
    """
    if instructions is None:
        command, mask = _FLOW_DELETE_STRICT, _QUICK_MASK if quick else _ALL_BITS
    else:
        command, mask = _FLOW_ADD, 0
    tail = key[3:] + (instructions or b"")
    length = _FLOW_MOD.size + len(tail)
    return (
        _FLOW_MOD.pack(
            VERSION, FLOW_MOD, length, xid, COOKIE, mask, key[0], command, 0, 0, key[1:3], ANY, ANY, ANY, 0
        )
        + tail
    )


def _layout(**fields: str) -> np.dtype[Any]:
    return np.dtype([(name, ">" + kind) for name, kind in fields.items()])


_HEAD = {
    "version": "u1",
    "kind": "u1",
    "length": "u2",
    "xid": "u4",
    "command": "u2",
    "flags": "u2",
    "id": "u4",
}
_BAND = {"band": "u2", "band_length": "u2", "rate": "u4", "burst": "u4", "pad": "u4"}
_METER_DELETE, _METER_MOD = _layout(**_HEAD), _layout(**_HEAD, **_BAND)
METER_CONFIG_ROW = _layout(length="u2", flags="u2", id="u4", **_BAND)
METER_STATS_ROW = _layout(
    id="u4", length="u2", pad="V6", flows="u4", packets="u8", bytes="u8", seconds="u4", nanoseconds="u4",
    dropped_packets="u8", dropped_bytes="u8",
)  # fmt: skip
DROP_BAND = 1


def meter_mods(xid: int, *, ids: NDArray[Any], command: Any, flags: Any, rate: Any, burst: Any) -> bytes:
    """One message for each id, numbered from `xid`. The other arguments are arrays or single values."""
    rows = _meter_rows(_METER_MOD, xid, ids, command)
    rows["flags"], rows["rate"], rows["burst"] = flags, rate, burst
    rows["band"], rows["band_length"] = DROP_BAND, 16
    return rows.tobytes()


def meter_deletes(xid: int, *, ids: NDArray[Any]) -> bytes:
    return _meter_rows(_METER_DELETE, xid, ids, METER_DELETE).tobytes()


def _meter_rows(layout: np.dtype[Any], xid: int, ids: NDArray[Any], command: Any) -> NDArray[Any]:
    rows = np.zeros(len(ids), layout)
    rows["version"], rows["kind"], rows["length"] = VERSION, METER_MOD, layout.itemsize
    rows["xid"], rows["command"], rows["id"] = np.arange(xid, xid + len(ids)), command, ids
    return rows


def meter_rows(parts: list[bytes], layout: np.dtype[Any]) -> NDArray[Any]:
    """A reply's meters as one array. Of a meter with several bands, the first is kept."""
    data, size = b"".join(parts), layout.itemsize
    if len(data) % size == 0:
        rows = np.frombuffer(data, layout)
        if (rows["length"] == size).all():
            return rows
    entries = _entries(data, layout.fields["length"][1] if layout.fields else 0)
    return np.frombuffer(b"".join(entry[:size].ljust(size, b"\0") for entry in entries), layout)


def _entries(data: bytes, length_at: int) -> Iterator[bytes]:
    start = 0
    while start + length_at + 2 <= len(data):
        length = data[start + length_at] << 8 | data[start + length_at + 1]
        if length < 8:
            raise ValueError("a statistics entry is shorter than its header")
        yield data[start : start + length]
        start += length


def flow_entries(part: bytes, cookie: int = COOKIE) -> Iterator[tuple[bytes, bytes]]:
    """The key and the instructions of the entries with a cookie, in one part of a flow statistics reply.

    Some switches ignore the cookie in the request, and list every app's entries.
    """
    wanted = cookie.to_bytes(8, "big")
    for entry in _entries(part, 0):
        if entry[24:32] == wanted:
            end = 48 + ((entry[50] << 8 | entry[51]) + 7 & ~7)
            yield entry[2:3] + entry[12:14] + entry[48:end], entry[end:]


def flow_reply_length(data: bytes, start: int, stated: int) -> int | None:
    """The true length of the flow statistics reply at `start`. None until a byte that follows it has come.

    Some switches put a reply of over 64 KiB in one message, whose length field then wraps. It really ends
    where an entry ends, the field fits, and another message begins.
    """
    at = start + MULTIPART_HEAD_SIZE
    while at + 2 <= len(data):
        if (at - start) % 2**16 == stated and data[at] == VERSION:
            return at - start
        length = data[at] << 8 | data[at + 1]
        if length < 56 or length % 8:
            return stated  # not a run of entries at all, which its reader will say
        at += length
    return None


class TableFeatures(NamedTuple):
    metadata_match: int  # a mask
    metadata_write: int


def table_features(data: bytes) -> dict[int, TableFeatures]:
    """By table id."""
    return {
        entry[2]: TableFeatures(*struct.unpack_from("!QQ", entry, 40))
        for entry in _entries(data, 0)
        if len(entry) >= 64
    }


def max_meters(part: bytes) -> int:
    return int.from_bytes(part[:4], "big")


class PacketIn(NamedTuple):
    cookie: int
    port: int
    frame: bytes


def packet_in(body: bytes) -> PacketIn:
    cookie, length = struct.unpack_from("!8xQ2xH", body)
    at = 20
    while at < 16 + length:
        header, size = struct.unpack_from("!3sB", body, at)
        if header == b"\x80\0\0":
            return PacketIn(cookie, struct.unpack_from("!I", body, at + 4)[0], body[18 + (length + 7 & ~7) :])
        at += 4 + size
    raise ValueError("a packet-in names no port")


def hello_versions(hello: bytes) -> set[int]:
    """The versions that the sender of a HELLO speaks."""
    if len(hello) >= 16 and hello[8:10] == b"\0\1":
        bitmap = int.from_bytes(hello[12:16], "big")
        return {version for version in range(1, 32) if bitmap >> version & 1}
    return set(range(1, hello[0] + 1))


def is_role_status(body: bytes) -> bool:
    """The notice to a demoted master, which Ryu cannot parse."""
    return body[:8] == struct.pack("!II", 0x4F4E4600, 1911)
