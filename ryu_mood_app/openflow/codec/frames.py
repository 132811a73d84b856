"""The frames that the controller sends to find links and hosts, and what it reads in those it is shown."""

from __future__ import annotations

import hmac
import struct
from ipaddress import ip_address

from ryu_mood_app.model.values import ETH_ARP, ETH_IPV4, ETH_IPV6, ETH_LLDP, IP_ICMPV6, Port
from ryu_mood_app.network.discovery import Probe
from ryu_mood_app.network.learning import Sighting
from ryu_mood_app.network.traces import FIRST_TTLS
from ryu_mood_app.openflow.codec.headers import IPV6_HEADER_SIZE, VLAN_TYPES

OWN_MAC = b"\x02mood\x01"  # locally administered
ECHO_MAC = b"\x02mood\x02"  # a switch puts this on a probe that it turns round
_ETH_BDDP = 0x8942  # LLDP's format under another type, as ONOS and Floodlight use it
PROBE_TYPES = (ETH_LLDP, _ETH_BDDP)

# Ethernet
ETH_DST = slice(0, 6)
_ETH_SRC = slice(6, 12)
_ETH_TYPE = slice(12, 14)
_VLAN_TAG_SIZE = 4
_LEAST_FRAME_SIZE = 60
_GROUP_BIT = 1  # in the first byte of a MAC address
_NO_MAC = bytes(6)
_BROADCAST_MAC = b"\xff" * 6

# ARP
_ARP_FOR_IPV4 = struct.pack("!HHBB", 1, ETH_IPV4, 6, 4)  # hardware type and protocol, and their address sizes
_ARP_REQUEST = 1
_ARP_SENDER_IP = slice(14, 18)

# IPv4 and IPv6
_IPV4_BYTES = 4
_IPV4_TTL_AT = 8
_IPV4_SRC = slice(12, 16)
_IPV6_BYTES = 16
_IPV6_FIRST_WORD = 6 << 28  # the version, with no traffic class or flow label
_IPV6_NEXT_HEADER_AT = 6
_IPV6_HOP_LIMIT_AT = 7
_IPV6_SRC = slice(8, 24)
_OWN_IPV6 = ip_address("fe80::6d:6fff:fe6f:6401").packed
_ALL_NODES = ip_address("ff02::1").packed
_SOLICITED_NODE_PREFIX = ip_address("ff02::1:ff00:0").packed[:-3]  # an address's last 3 bytes complete it
_MULTICAST_MAC_PREFIX = b"\x33\x33"  # an IPv6 group's last 4 bytes complete it

# ICMPv6. The offsets count from the start of the IPv6 header.
NEIGHBOUR_SOLICIT, NEIGHBOUR_ADVERT = 135, 136
_ECHO_REQUEST = 128
_ICMPV6_HEADER = struct.Struct("!BxH")  # type, a code of 0, checksum
_ICMPV6_TYPE_AT = IPV6_HEADER_SIZE
_ND_TARGET = slice(48, 64)
_ND_SOURCE_MAC_OPTION = b"\1\1"  # its type, and its length in units of 8 bytes
_ND_HOP_LIMIT = 255  # a host ignores neighbour discovery with any other

_LEAST_PAYLOAD_SIZE = {ETH_ARP: 28, ETH_IPV4: 20, ETH_IPV6: IPV6_HEADER_SIZE}

# No bridge forwards this LLDP address, and `ryu.topology` listens on another.
_PROBE_HEAD = bytes.fromhex("0180c2000003") + OWN_MAC + ETH_LLDP.to_bytes(2, "big")
_BROADCAST_HEAD = _BROADCAST_MAC + OWN_MAC + _ETH_BDDP.to_bytes(2, "big")
# A probe is a run of LLDP's TLVs, each of which starts with 7 bits of type and 9 of length.
_CHASSIS_ID_TLV = b"\x02\x09\x07"  # locally assigned; the dpid follows
_PORT_ID_TLV = b"\x04\x05\x07"  # locally assigned; the port's number follows
_TIME_TO_LIVE_TLV = b"\x06\x02\x00\x78"  # 120 s
_DESCRIPTION_TLV = b"\x0c\x11"  # the flag `knows_peer` and the signature follow
_END_TLV = bytes(4)  # with two bytes of padding
_PROBE = struct.Struct("!3sQ 3sI 4s 2s?")  # all that is signed
_SIGNATURE_BYTES = 16
_PROBE_BODY = slice(len(_PROBE_HEAD), len(_PROBE_HEAD) + _PROBE.size)
_PROBE_SIGNATURE = slice(_PROBE_BODY.stop, _PROBE_BODY.stop + _SIGNATURE_BYTES)


def probe_frame(probe: Probe, secret: bytes) -> bytes:
    head = _BROADCAST_HEAD if probe.broadcast else _PROBE_HEAD
    dpid, port = probe.origin
    body = _PROBE.pack(
        _CHASSIS_ID_TLV, dpid, _PORT_ID_TLV, port, _TIME_TO_LIVE_TLV, _DESCRIPTION_TLV, probe.knows_peer
    )
    return head + body + _sign(body, secret) + _END_TLV


def read_probe(frame: bytes, secret: bytes) -> Probe | None:
    """None unless this controller or its cluster made the probe, so that a host cannot invent a link."""
    eth_type = int.from_bytes(frame[_ETH_TYPE], "big")
    if eth_type not in PROBE_TYPES:
        return None
    body = frame[_PROBE_BODY]
    if not hmac.compare_digest(frame[_PROBE_SIGNATURE], _sign(body, secret)):
        return None
    _, dpid, _, port, _, _, knows_peer = _PROBE.unpack(body)
    return Probe(Port(dpid, port), knows_peer, broadcast=eth_type == _ETH_BDDP)


def is_own(frame: bytes) -> bool:
    """Whether the controller sent the frame, or is being answered by it."""
    return frame[_ETH_SRC] in (OWN_MAC, ECHO_MAC) or frame[ETH_DST] == OWN_MAC


def _sign(body: bytes, secret: bytes) -> bytes:
    return hmac.digest(secret, body, "sha256")[:_SIGNATURE_BYTES]


def read_sighting(frame: bytes) -> Sighting | None:
    """Who sent a frame. None for one that no host could have sent, or that is cut short."""
    eth_type, payload = _untagged(frame)
    if len(payload) < _LEAST_PAYLOAD_SIZE.get(eth_type, 1):
        return None
    mac = frame[_ETH_SRC]
    if mac[0] & _GROUP_BIT or mac in (_NO_MAC, OWN_MAC, ECHO_MAC) or eth_type in PROBE_TYPES:
        return None
    if eth_type == ETH_ARP and not payload.startswith(_ARP_FOR_IPV4):
        return None
    address, announced = _sender_address(eth_type, payload)
    if not any(address) or ip_address(address).is_multicast:
        address = b""
    return Sighting(mac, address, announced)


def _untagged(frame: bytes) -> tuple[int, bytes]:
    """The type and the payload behind any VLAN tags."""
    type_at = _ETH_TYPE.start
    while True:
        payload_at = type_at + 2
        eth_type = int.from_bytes(frame[type_at:payload_at], "big")
        if eth_type not in VLAN_TYPES:
            return eth_type, frame[payload_at:]
        type_at += _VLAN_TAG_SIZE


def _sender_address(eth_type: int, payload: bytes) -> tuple[bytes, bool]:
    """The sender's own IP address, or an empty one, and whether the frame announces it."""
    if eth_type == ETH_ARP:
        return payload[_ARP_SENDER_IP], True
    if eth_type == ETH_IPV4 and payload[_IPV4_TTL_AT] in FIRST_TTLS:
        return payload[_IPV4_SRC], False
    if eth_type == ETH_IPV6:
        return _ipv6_sender_address(payload)
    return b"", False


def _ipv6_sender_address(packet: bytes) -> tuple[bytes, bool]:
    if packet[_IPV6_NEXT_HEADER_AT] == IP_ICMPV6 and len(packet) >= _ND_TARGET.stop:
        if packet[_ICMPV6_TYPE_AT] == NEIGHBOUR_ADVERT:
            return packet[_ND_TARGET], True
        if packet[_ICMPV6_TYPE_AT] == NEIGHBOUR_SOLICIT:
            return packet[_IPV6_SRC], True
    if packet[_IPV6_HOP_LIMIT_AT] in FIRST_TTLS:
        return packet[_IPV6_SRC], False
    return b"", False


def search_frame(address: bytes) -> bytes:
    """A frame that the host with this IPv4, IPv6 or MAC address will answer."""
    if len(address) == _IPV4_BYTES:
        return _arp_request(address)
    if len(address) == _IPV6_BYTES:
        return _neighbour_solicitation(address)
    return _ping(address)


def _arp_request(address: bytes) -> bytes:
    """It comes from 0.0.0.0, as in RFC 5227, so it is answered on any subnet and enters no host's cache."""
    sender = OWN_MAC + bytes(_IPV4_BYTES)
    target = _NO_MAC + address
    request = _ARP_FOR_IPV4 + _ARP_REQUEST.to_bytes(2, "big") + sender + target
    return _ethernet(_BROADCAST_MAC, ETH_ARP, request)


def _neighbour_solicitation(address: bytes) -> bytes:
    group = _SOLICITED_NODE_PREFIX + address[-3:]
    reserved = bytes(4)
    packet = _icmpv6(group, NEIGHBOUR_SOLICIT, reserved + address + _ND_SOURCE_MAC_OPTION + OWN_MAC)
    return _ethernet(_MULTICAST_MAC_PREFIX + group[-4:], ETH_IPV6, packet)


def _ping(mac: bytes) -> bytes:
    """The host's IP address is not known, but every IPv6 host answers for the group of all nodes."""
    id_and_sequence = bytes(4)
    return _ethernet(mac, ETH_IPV6, _icmpv6(_ALL_NODES, _ECHO_REQUEST, id_and_sequence))


def _ethernet(destination: bytes, eth_type: int, payload: bytes) -> bytes:
    frame = destination + OWN_MAC + eth_type.to_bytes(2, "big") + payload
    return frame.ljust(_LEAST_FRAME_SIZE, b"\0")


def _icmpv6(destination: bytes, icmp_type: int, body: bytes) -> bytes:
    """An IPv6 packet from the controller. `body` has an even length."""
    length = _ICMPV6_HEADER.size + len(body)
    addresses = _OWN_IPV6 + destination
    pseudo_header = addresses + struct.pack("!II", length, IP_ICMPV6)
    checksum = _checksum(pseudo_header + _ICMPV6_HEADER.pack(icmp_type, 0) + body)
    ipv6_header = struct.pack("!IHBB", _IPV6_FIRST_WORD, length, IP_ICMPV6, _ND_HOP_LIMIT) + addresses
    return ipv6_header + _ICMPV6_HEADER.pack(icmp_type, checksum) + body


def _checksum(data: bytes) -> int:
    # The ones' complement sum of 16-bit words is their number modulo 0xFFFF, and a checksum is its negative.
    return -int.from_bytes(data, "big") % 0xFFFF
