"""What has been learned of the network, in the form that the store keeps it."""

from __future__ import annotations

from typing import Literal, Optional

from msgspec import Struct

from ryu_mood_app.model.values import Port, format_dpid

SWITCH_PREFIX = "switch/"
HOST_PREFIX = "host/"

# probing: not yet known to be free of loops.
# silent: a link whose probes no longer come back, or a port whose shared segment would close a loop.
Role = Literal["down", "probing", "edge", "link", "silent"]


class PortRecord(Struct, frozen=True, gc=False):
    """A port, and what its probes found at the far end."""

    speed_bps: int
    role: Role
    peer: Optional[Port] = None
    name: str = ""
    shared_with: tuple[Port, ...] = ()  # the others, where three or more ports meet at a bridge or a hub
    speed_is_nominal: bool = False  # it is virtual, and reports this speed whatever it can carry


class SwitchRecord(Struct, frozen=True):
    """A switch and its ports, by number."""

    dpid: int
    up: bool
    ports: dict[int, PortRecord]
    unusable: Optional[str] = None  # why it cannot be programmed at all


class Host(Struct, frozen=True, gc=False):
    """A MAC address, and the edge port where it was last seen."""

    mac: bytes
    at: Port
    addresses: tuple[bytes, ...] = ()  # packed IPv4 and IPv6, oldest first
    since: float = 0.0  # when it was first seen at this port
    # Addresses that it has used while a host on another port had them: in another VLAN, or to take them over.
    contested: tuple[bytes, ...] = ()


def switch_key(dpid: int) -> str:
    return SWITCH_PREFIX + format_dpid(dpid)


def dpid_of_key(key: str) -> int:
    return int(key.removeprefix(SWITCH_PREFIX), 16)


def host_key(mac: bytes) -> str:
    return HOST_PREFIX + mac.hex()


def mac_of_key(key: str) -> bytes:
    return bytes.fromhex(key.removeprefix(HOST_PREFIX))
