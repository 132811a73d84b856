"""Says which demand a packet belongs to, by the rule that the switches' priorities follow."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple, Optional, Union

from msgspec import Struct

from ryu_mood_app.model.values import IP_UDP, Demand, Match
from ryu_mood_app.network.precedence import precedence

IP_FRAGMENT = 44  # the protocol that a switch reads in all but the first fragment of an IPv6 packet


class HostDemand(Demand, frozen=True, gc=False, kw_only=True):
    """One host's part of an `each` demand. It is planned like any demand, but never stored."""

    parent: Demand


class Packet(Struct, gc=False):
    """The headers that a match can name. Every fragment has ports 0 and 0, as a switch reads it."""

    eth_src: bytes
    eth_dst: bytes
    eth_type: int
    vlan_vid: Optional[int] = None
    vlan_pcp: Optional[int] = None
    ip_src: bytes = b""
    ip_dst: bytes = b""
    ip_dscp: Optional[int] = None
    ip_proto: Optional[int] = None
    ttl: int = 0
    l4_src: int = 0
    l4_dst: int = 0
    fragment: bool = False


def strength(demand: Demand) -> tuple[bytes, bool]:
    """Greater for the demand that takes a packet. A host stands just above its `each` demand."""
    if isinstance(demand, HostDemand):
        return precedence(demand.parent.match), True
    return precedence(demand.match), False


def misses_fragments(match: Match) -> bool:
    """A fragment shows no ports. TCP avoids fragments, but a large UDP datagram is sent in several."""
    return match.ip_proto == IP_UDP and (match.l4_src is not None or match.l4_dst is not None)


def network_of(address: bytes, prefix_len: int) -> bytes:
    spare = 8 * len(address) - prefix_len
    if not prefix_len or spare < 0:
        return b""
    return (int.from_bytes(address, "big") >> spare << spare).to_bytes(len(address), "big")


class _Shape(NamedTuple):
    """Which fields a match fixes, apart from ports."""

    eth_src: bool
    eth_dst: bool
    eth_type: bool
    vlan_vid: bool
    vlan_pcp: bool
    ip_src_len: int
    ip_dst_len: int
    ip_dscp: bool
    ip_proto: bool


def _shape(m: Match) -> tuple[object, ...]:
    return (
        bool(m.eth_src), bool(m.eth_dst), m.eth_type is not None, m.vlan_vid is not None,
        m.vlan_pcp is not None, m.ip_src_len, m.ip_dst_len, m.ip_dscp is not None, m.ip_proto is not None,
    )  # fmt: skip


def group_of(m: Match) -> int:
    """The same number for matches that differ only in their ports."""
    # As text, since Python hashes a missing field and some numbers alike.
    return hash(
        f"{m.eth_src!r}{m.eth_dst!r}{m.eth_type},{m.vlan_vid},{m.vlan_pcp}{m.ip_src!r}{m.ip_src_len}"
        f"{m.ip_dst!r}{m.ip_dst_len},{m.ip_dscp},{m.ip_proto}"
    )


def _match_for(packet: Packet, shape: _Shape) -> Match:
    """The one match of this shape that covers the packet."""
    return Match(
        packet.eth_src if shape.eth_src else b"",
        packet.eth_dst if shape.eth_dst else b"",
        packet.eth_type if shape.eth_type else None,
        (-1 if packet.vlan_vid is None else packet.vlan_vid) if shape.vlan_vid else None,
        packet.vlan_pcp if shape.vlan_pcp else None,
        network_of(packet.ip_src, shape.ip_src_len),
        shape.ip_src_len,
        network_of(packet.ip_dst, shape.ip_dst_len),
        shape.ip_dst_len,
        packet.ip_dscp if shape.ip_dscp else None,
        packet.ip_proto if shape.ip_proto else None,
    )


def example_of(m: Match) -> Packet:
    """A packet that the match covers, apart from its ports."""
    packet = Packet(m.eth_src, m.eth_dst, m.eth_type or 0, m.vlan_vid, m.vlan_pcp, m.ip_src, m.ip_dst)
    packet.ip_dscp, packet.ip_proto = m.ip_dscp, m.ip_proto
    return packet


def covers_ports(match: Match, packet: Packet) -> bool:
    sides = (
        (packet.l4_src, match.l4_src, match.l4_src_last),
        (packet.l4_dst, match.l4_dst, match.l4_dst_last),
    )
    return all(first is None or first <= port <= (last or first) for port, first, last in sides)


_Ports = Optional[tuple[Optional[int], Optional[int]]]  # None: members that have to be tried one by one
_Group = dict[_Ports, set[int]]


def _ports_of(match: Match) -> _Ports:
    return None if match.has_range() else (match.l4_src, match.l4_dst)


class Classifier:
    """An index of slots by match. A lookup costs one probe for each shape of match that is in use."""

    def __init__(self) -> None:
        self._shapes: Counter[tuple[object, ...]] = Counter()
        # Most groups have one member, which is kept bare to save memory.
        self._groups: dict[int, Union[int, _Group]] = {}

    def __copy__(self) -> Classifier:
        twin = Classifier()
        twin._shapes = self._shapes.copy()
        twin._groups = {
            group: held if isinstance(held, int) else {ports: set(slots) for ports, slots in held.items()}
            for group, held in self._groups.items()
        }
        return twin

    def add(self, match: Match, slot: int) -> int:
        """Returns the match's group."""
        self._shapes[_shape(match)] += 1
        group = group_of(match)
        if group not in self._groups:
            self._groups[group] = slot
        else:
            members = self._groups[group] = self._by_ports(group)
            members.setdefault(_ports_of(match), set()).add(slot)
        return group

    def remove(self, match: Match, slot: int) -> int:
        """Returns the match's group."""
        shape, group = _shape(match), group_of(match)
        self._shapes[shape] -= 1
        if not self._shapes[shape]:
            del self._shapes[shape]
        members = self._by_ports(group)
        ports = None if slot in members.get(None, ()) else _ports_of(match)
        members[ports].remove(slot)
        if not members[ports]:
            del members[ports]
        if not members:
            del self._groups[group]
        return group

    def groups(self, packet: Packet) -> list[int]:
        """Those whose matches cover the packet in everything but its ports."""
        found = (group_of(_match_for(packet, _Shape._make(fields))) for fields in self._shapes)
        return [group for group in found if group in self._groups]

    def members(self, group: int) -> list[int]:
        held = self._groups.get(group, {})
        return [held] if isinstance(held, int) else [slot for slots in held.values() for slot in slots]

    def candidates(self, group: int, packet: Packet) -> list[int]:
        """The members that may cover the packet's ports."""
        members, source, target = self._by_ports(group), packet.l4_src, packet.l4_dst
        keys = (None, (None, None), (source, None), (None, target), (source, target))
        return [slot for ports in keys for slot in members.get(ports, ())]

    def _by_ports(self, group: int) -> _Group:
        held = self._groups[group]
        return {None: {held}} if isinstance(held, int) else held
