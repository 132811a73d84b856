"""The frames that the controller sends to find links and hosts, and what it reads in those it is shown."""

from __future__ import annotations

import hmac
import struct
from ipaddress import ip_address

from ryu_mood_app.model.values import ETH_ARP, ETH_IPV4, ETH_IPV6, ETH_LLDP, IP_ICMPV6, Port
from ryu_mood_app.network.discovery import Probe
from ryu_mood_app.network.learning import Sighting

OWN_MAC = b"\x02mood\x01"  # locally administered
ECHO_MAC = b"\x02mood\x02"  # a switch puts this on a probe that it turns round
_ETH_BDDP = 0x8942  # LLDP's format under another type, as ONOS and Floodlight use it
PROBE_TYPES = (ETH_LLDP, _ETH_BDDP)
NEIGHBOUR_SOLICIT, NEIGHBOUR_ADVERT = 135, 136
_OWN_IPV6 = ip_address("fe80::6d:6fff:fe6f:6401").packed
_ECHO_REQUEST = 128
# No bridge forwards this LLDP address, and `ryu.topology` listens on another.
_PROBE_HEAD = bytes.fromhex("0180c2000003") + OWN_MAC + ETH_LLDP.to_bytes(2, "big")
_BROADCAST_HEAD = b"\xff" * 6 + OWN_MAC + _ETH_BDDP.to_bytes(2, "big")
# LLDP's chassis id, port id and time to live, then a description: a flag and the signature.
_PROBE = struct.Struct("!3sQ3sI6s?")
_SIGNATURE_BYTES = 16
_VLAN_TAGS = (0x8100, 0x88A8)
# What senders start with. A router decrements it in the packets that it relays for others.
_FIRST_TTLS = (0, 64, 128, 255)


def probe_frame(probe: Probe, secret: bytes) -> bytes:
    (dpid, port), knows_peer, broadcast = probe
    body = _PROBE.pack(b"\x02\x09\x07", dpid, b"\x04\x05\x07", port, b"\x06\x02\x00\x78\x0c\x11", knows_peer)
    return (_BROADCAST_HEAD if broadcast else _PROBE_HEAD) + body + _sign(body, secret) + bytes(4)


def read_probe(frame: bytes, secret: bytes) -> Probe | None:
    """None unless this controller or its cluster made the probe, so that a host cannot invent a link."""
    body, signature = frame[14 : 14 + _PROBE.size], frame[14 + _PROBE.size :][:_SIGNATURE_BYTES]
    kind = int.from_bytes(frame[12:14], "big")
    if kind not in PROBE_TYPES or not hmac.compare_digest(signature, _sign(body, secret)):
        return None
    _, dpid, _, port, _, knows_peer = _PROBE.unpack(body)
    return Probe(Port(dpid, port), knows_peer, broadcast=kind == _ETH_BDDP)


def is_own(frame: bytes) -> bool:
    """Whether the controller sent the frame, or is being answered by it."""
    return frame[6:12] in (OWN_MAC, ECHO_MAC) or frame[:6] == OWN_MAC


def _sign(body: bytes, secret: bytes) -> bytes:
    return hmac.digest(secret, body, "sha256")[:_SIGNATURE_BYTES]


def read_sighting(frame: bytes) -> Sighting | None:
    """Who sent a frame. None for one that no host could have sent, or that is cut short."""
    mac, at = frame[6:12], 12
    while int.from_bytes(frame[at : at + 2], "big") in _VLAN_TAGS:
        at += 4
    kind, body = int.from_bytes(frame[at : at + 2], "big"), frame[at + 2 :]
    if len(body) < {ETH_ARP: 28, ETH_IPV4: 20, ETH_IPV6: 40}.get(kind, 1):
        return None
    if mac[0] & 1 or mac in (bytes(6), OWN_MAC, ECHO_MAC) or kind in PROBE_TYPES:
        return None
    address, announced = b"", False
    if kind == ETH_ARP:
        if body[:6] != b"\0\1\x08\0\6\4":
            return None
        address, announced = body[14:18], True
    elif kind == ETH_IPV4:
        address = body[12:16] if body[8] in _FIRST_TTLS else b""
    elif kind == ETH_IPV6:
        announced = (
            len(body) >= 64 and body[6] == IP_ICMPV6 and body[40] in (NEIGHBOUR_SOLICIT, NEIGHBOUR_ADVERT)
        )
        address = body[48:64] if announced and body[40] == NEIGHBOUR_ADVERT else body[8:24]
        address = address if announced or body[7] in _FIRST_TTLS else b""
    usable = any(address) and not ip_address(address).is_multicast
    return Sighting(mac, address if usable else b"", announced)


def search_frame(address: bytes) -> bytes:
    """A frame that the host with this IPv4, IPv6 or MAC address will answer."""
    if len(address) == 4:
        # From 0.0.0.0, as in RFC 5227: answered on any subnet, and entered in no host's cache.
        request = struct.pack("!HHBBH6s10x4s", 1, ETH_IPV4, 6, 4, 1, OWN_MAC, address)
        return _ethernet(b"\xff" * 6, ETH_ARP, request)
    if len(address) == 16:
        group = ip_address("ff02::1:ff00:0").packed[:13] + address[-3:]
        solicit = _icmpv6(group, NEIGHBOUR_SOLICIT, bytes(4) + address + b"\1\1" + OWN_MAC)
        return _ethernet(b"\x33\x33" + group[-4:], ETH_IPV6, solicit)
    return _ethernet(address, ETH_IPV6, _icmpv6(ip_address("ff02::1").packed, _ECHO_REQUEST, bytes(4)))


def _ethernet(destination: bytes, kind: int, payload: bytes) -> bytes:
    return (destination + OWN_MAC + kind.to_bytes(2, "big") + payload).ljust(60, b"\0")


def _icmpv6(destination: bytes, kind: int, body: bytes) -> bytes:
    """An IPv6 packet from the controller. `body` has an even length."""
    length, ends = 4 + len(body), _OWN_IPV6 + destination
    words = int.from_bytes(ends + struct.pack("!IIB3x", length, IP_ICMPV6, kind) + body, "big")
    checksum = -words % 0xFFFF  # the ones' complement sum of 16-bit words is their number modulo 0xFFFF
    header = struct.pack("!IHBB", 6 << 28, length, IP_ICMPV6, 255)
    return header + ends + struct.pack("!BxH", kind, checksum) + body
