"""Requests and replies by which the app observes a switch: its description, ports and counters."""

from __future__ import annotations

import struct
from typing import NamedTuple

from ryu_mood_app.model.values import LOCAL_PORT, MAX_PORT
from ryu_mood_app.network.discovery import PortState
from ryu_mood_app.openflow.codec import messages
from ryu_mood_app.openflow.codec import structures as ofp

# In an ofp_desc: where the maker, the model and the software are, each a text of one size.
_DESCRIPTION_TEXTS_AT = (0, 256, 512)
_DESCRIPTION_TEXT_SIZE = 256

_PORT = struct.Struct("!I4x6s2x16sII16xII")  # ofp_port, as the fields of a `_PortDescription`
_PORT_DOWN = 1  # a bit of its config
_LINK_DOWN = 1  # a bit of its state
_VIRTUAL_KBIT = 10_000_000  # what Linux reports of a veth or a tap

# In the body of an ofp_port_status.
_STATUS_REASON_AT = 0
_STATUS_PORT_AT = 8
_PORT_DELETED = 1  # a reason

# ofp_port_stats: number, bytes received and sent, packets dropped and failed on the way out, and its age.
_PORT_STATS = struct.Struct("!I4x16xQQ8xQ8xQ32xII")
# A switch sets every bit of what it does not count.
_NO_DURATION = 2**32 - 1


class _PortDescription(NamedTuple):
    number: int
    mac: bytes
    name: bytes
    config: int
    state: int
    speed_kbit: int
    max_speed_kbit: int


class PortCount(NamedTuple):
    """None stands for what the switch does not count."""

    received_bytes: int | None
    sent_bytes: int | None
    unsent_packets: int  # dropped on the way out, or failed
    age_s: float | None  # of the port, by the switch's own clock
    counts_unsent: bool


def description_request(xid: int) -> bytes:
    return messages.multipart_request(messages.DESC, xid)


def description(data: bytes) -> str:
    """The maker, the model and the software, as one printable line."""
    texts = []
    for at in _DESCRIPTION_TEXTS_AT:
        text = _text(data[at : at + _DESCRIPTION_TEXT_SIZE])
        if text:
            texts.append(text)
    return " ".join(texts)


def _text(field: bytes) -> str:
    """A zero-terminated string, with a space for each character that cannot be printed."""
    content, _, _ = field.partition(b"\0")
    text = content.decode(errors="replace")
    return "".join(map(_printable, text)).strip()


def _printable(character: str) -> str:
    return character if character.isprintable() else " "


def ports(data: bytes) -> dict[int, PortState]:
    """The ports in a run of port descriptions. Every bridge has a LOCAL port, so it counts only while up."""
    found = {}
    for port in map(_PortDescription._make, _PORT.iter_unpack(data)):
        up = _is_up(port)
        is_ordinary = 0 < port.number <= MAX_PORT
        if is_ordinary or (port.number == LOCAL_PORT and up):
            found[port.number] = PortState(1000 * port.speed_kbit, up, _text(port.name), _is_nominal(port))
    return found


def _is_nominal(port: _PortDescription) -> bool:
    """Whether its speed is made up. A real interface of that speed also tells the highest that it can do."""
    return port.speed_kbit == _VIRTUAL_KBIT and port.max_speed_kbit == 0


def _is_up(port: _PortDescription) -> bool:
    turned_off = bool(port.config & _PORT_DOWN)
    no_carrier = bool(port.state & _LINK_DOWN)
    if not turned_off and not no_carrier:
        return True
    # Open vSwitch cannot read an internal port that was moved into another network namespace.
    # It reports the port as down, with no address and no speed, and still carries its traffic.
    return turned_off and no_carrier and not any(port.mac) and port.speed_kbit == 0


def bridge_name(data: bytes) -> str:
    """Open vSwitch names the LOCAL port after its bridge. Empty if the run of descriptions has none."""
    for port in map(_PortDescription._make, _PORT.iter_unpack(data)):
        if port.number == LOCAL_PORT:
            return _text(port.name)
    return ""


def port_news(body: bytes) -> dict[int, PortState | None]:
    """What a port status message says. None for a port that was deleted, or that `ports` leaves out."""
    packed_port = body[_STATUS_PORT_AT : _STATUS_PORT_AT + _PORT.size]
    number = _PortDescription._make(_PORT.unpack(packed_port)).number
    if body[_STATUS_REASON_AT] == _PORT_DELETED:
        return {number: None}
    return {number: ports(packed_port).get(number)}


def port_counts_request(xid: int) -> bytes:
    return messages.multipart_request(messages.PORT_STATS, xid, struct.pack("!I4x", messages.ANY))


def port_counts(data: bytes) -> dict[int, PortCount]:
    """By port number."""
    counts = {}
    for number, received, sent, dropped, failed, seconds, nanoseconds in ofp.whole_rows(_PORT_STATS, data):
        unsent_packets = 0
        for count in (dropped, failed):
            if count != ofp.NO_COUNTER:
                unsent_packets += count
        age_s = None if seconds == _NO_DURATION else seconds + nanoseconds / 1e9
        counts_unsent = dropped != ofp.NO_COUNTER or failed != ofp.NO_COUNTER
        counts[number] = PortCount(_counted(received), _counted(sent), unsent_packets, age_s, counts_unsent)
    return counts


def _counted(counter: int) -> int | None:
    return None if counter == ofp.NO_COUNTER else counter
