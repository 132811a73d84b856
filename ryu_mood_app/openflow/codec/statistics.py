"""Requests and replies by which the app observes a switch: its description, ports and counters."""

from __future__ import annotations

import struct
from typing import NamedTuple

from ryu_mood_app.model.values import LOCAL_PORT, MAX_PORT
from ryu_mood_app.network.discovery import PortState
from ryu_mood_app.openflow.codec import messages

_DESCRIPTION, _PORT_STATS = 0, 4
_PORT = struct.Struct("!I4x6s2x16sII16xI4x")
_PORT_DELETED = 1
_PORT_ROW = struct.Struct("!I4x16xQQ8xQ8xQ32xII")
_NO_COUNTER, _NO_DURATION = 2**64 - 1, 2**32 - 1


class PortCount(NamedTuple):
    """None stands for what the switch does not count."""

    received_bytes: int | None
    sent_bytes: int | None
    unsent_packets: int  # dropped on the way out, or failed
    age_s: float | None  # of the port, by the switch's own clock


def _request(kind: int, xid: int, body: bytes = b"") -> bytes:
    return messages.message(messages.MULTIPART_REQUEST, xid, struct.pack("!HH4x", kind, 0) + body)


def description_request(xid: int) -> bytes:
    return _request(_DESCRIPTION, xid)


def description(data: bytes) -> str:
    """The maker, the model and the software, as one printable line."""
    return " ".join(filter(None, (_text(data[at : at + 256]) for at in (0, 256, 512))))


def _text(field: bytes) -> str:
    text = field.partition(b"\0")[0].decode(errors="replace")
    return "".join(letter if letter.isprintable() else " " for letter in text).strip()


def ports(data: bytes) -> dict[int, PortState]:
    """The ports in a run of port descriptions. Every bridge has a LOCAL port, so it counts only while up."""
    found = {}
    for number, mac, name, config, state, speed_kbit in _PORT.iter_unpack(data):
        # Open vSwitch cannot read an internal port that was moved into another network namespace.
        # It reports the port as down, with no address and no speed, and still carries its traffic.
        up = not (config | state) & 1 or bool(config & state & 1 and not any(mac) and not speed_kbit)
        if 0 < number <= MAX_PORT or (number == LOCAL_PORT and up):
            found[number] = PortState(1000 * speed_kbit, up, _text(name))
    return found


def bridge_name(data: bytes) -> str:
    """Open vSwitch names the LOCAL port after its bridge. Empty if the run of descriptions has none."""
    return next((_text(row[2]) for row in _PORT.iter_unpack(data) if row[0] == LOCAL_PORT), "")


def port_news(body: bytes) -> dict[int, PortState | None]:
    """What a port status message says. None for a port that was deleted."""
    number = _PORT.unpack_from(body, 8)[0]
    return {number: None if body[0] == _PORT_DELETED else ports(body[8 : 8 + _PORT.size]).get(number)}


def port_counts_request(xid: int) -> bytes:
    return _request(_PORT_STATS, xid, struct.pack("!I4x", messages.ANY))


def port_counts(data: bytes) -> dict[int, PortCount]:
    rows = _PORT_ROW.iter_unpack(data[: len(data) - len(data) % _PORT_ROW.size])
    return {
        number: PortCount(
            None if received == _NO_COUNTER else received,
            None if sent == _NO_COUNTER else sent,
            sum(count for count in (dropped, failed) if count != _NO_COUNTER),
            None if seconds == _NO_DURATION else seconds + nanoseconds / 1e9,
        )
        for number, received, sent, dropped, failed, seconds, nanoseconds in rows
    }
