"""Says which demand a packet belongs to, by the rule that the switches' priorities follow.

The *shape* of a match says which fields it fixes, and a *group* is the matches that differ only in their
ports. Of each shape, just one group can cover a given packet, so a lookup tries each shape once.
"""

from __future__ import annotations

from collections import Counter
from itertools import chain
from typing import NamedTuple, Optional, Union

from msgspec import Struct

from ryu_mood_app.model.prefixes import network_of
from ryu_mood_app.model.values import IP_UDP, Demand, Match
from ryu_mood_app.network.precedence import port_bounds, precedence

IP_FRAGMENT = 44  # the protocol that a switch reads in all but the first fragment of an IPv6 packet
_UNTAGGED = -1  # no match has this VLAN id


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


def _shape_fields(match: Match) -> tuple[object, ...]:
    """The fields of a `_Shape`. This runs for every demand, and a bare tuple is quicker to make."""
    return (
        bool(match.eth_src),
        bool(match.eth_dst),
        match.eth_type is not None,
        match.vlan_vid is not None,
        match.vlan_pcp is not None,
        match.ip_src_len,
        match.ip_dst_len,
        match.ip_dscp is not None,
        match.ip_proto is not None,
    )


def group_of(match: Match) -> int:
    """The same number for matches that differ only in their ports."""
    # The fields are hashed as text, since Python hashes a missing field and some numbers alike.
    return hash(
        f"{match.eth_src!r}{match.eth_dst!r}{match.eth_type},{match.vlan_vid},{match.vlan_pcp}"
        f"{match.ip_src!r}{match.ip_src_len}{match.ip_dst!r}{match.ip_dst_len},"
        f"{match.ip_dscp},{match.ip_proto}"
    )


def _match_for(packet: Packet, shape: _Shape) -> Match:
    """The one match of this shape that covers the packet."""
    vlan_vid = _UNTAGGED if packet.vlan_vid is None else packet.vlan_vid
    return Match(
        eth_src=packet.eth_src if shape.eth_src else b"",
        eth_dst=packet.eth_dst if shape.eth_dst else b"",
        eth_type=packet.eth_type if shape.eth_type else None,
        vlan_vid=vlan_vid if shape.vlan_vid else None,
        vlan_pcp=packet.vlan_pcp if shape.vlan_pcp else None,
        ip_src=network_of(packet.ip_src, shape.ip_src_len),
        ip_src_len=shape.ip_src_len,
        ip_dst=network_of(packet.ip_dst, shape.ip_dst_len),
        ip_dst_len=shape.ip_dst_len,
        ip_dscp=packet.ip_dscp if shape.ip_dscp else None,
        ip_proto=packet.ip_proto if shape.ip_proto else None,
    )


def example_of(match: Match) -> Packet:
    """A packet that the match covers, apart from its ports."""
    return Packet(
        eth_src=match.eth_src,
        eth_dst=match.eth_dst,
        eth_type=match.eth_type or 0,
        vlan_vid=match.vlan_vid,
        vlan_pcp=match.vlan_pcp,
        ip_src=match.ip_src,
        ip_dst=match.ip_dst,
        ip_dscp=match.ip_dscp,
        ip_proto=match.ip_proto,
    )


def covers_ports(match: Match, packet: Packet) -> bool:
    src_first, src_last, dst_first, dst_last = port_bounds(match)
    return src_first <= packet.l4_src <= src_last and dst_first <= packet.l4_dst <= dst_last


# A group's slots are kept by their source and destination port, of which None stands for any.
_PortsKey = Optional[tuple[Optional[int], Optional[int]]]
_SlotsByPorts = dict[_PortsKey, set[int]]
_ANY_PACKET = None  # the key of the slots that are candidates whatever ports a packet has


def _ports_key(match: Match) -> _PortsKey:
    if match.has_range():
        return _ANY_PACKET
    return match.l4_src, match.l4_dst


class Classifier:
    """An index of slots by match."""

    def __init__(self) -> None:
        self._shapes: Counter[tuple[object, ...]] = Counter()  # how many matches have each
        # Most groups have one slot, which is kept bare to save memory.
        self._groups: dict[int, Union[int, _SlotsByPorts]] = {}

    def __copy__(self) -> Classifier:
        twin = Classifier()
        twin._shapes = self._shapes.copy()
        twin._groups = self._groups.copy()
        for group, held in self._groups.items():
            if not isinstance(held, int):
                twin._groups[group] = {ports: set(slots) for ports, slots in held.items()}
        return twin

    def add(self, match: Match, slot: int) -> int:
        """Returns the match's group."""
        self._shapes[_shape_fields(match)] += 1
        group = group_of(match)
        if group not in self._groups:
            self._groups[group] = slot
            return group
        by_ports = self._by_ports(group)
        by_ports.setdefault(_ports_key(match), set()).add(slot)
        self._groups[group] = by_ports
        return group

    def remove(self, match: Match, slot: int) -> int:
        """Returns the match's group."""
        shape = _shape_fields(match)
        self._shapes[shape] -= 1
        if not self._shapes[shape]:
            del self._shapes[shape]

        group = group_of(match)
        by_ports = self._by_ports(group)
        # A group's first slot was kept without its ports, so it is not under its match's own key.
        ports = _ANY_PACKET if slot in by_ports.get(_ANY_PACKET, ()) else _ports_key(match)
        by_ports[ports].remove(slot)
        if not by_ports[ports]:
            del by_ports[ports]
        if not by_ports:
            del self._groups[group]
        return group

    def groups(self, packet: Packet) -> list[int]:
        """The groups whose matches cover the packet in everything but its ports."""
        found = []
        for fields in self._shapes:
            group = group_of(_match_for(packet, _Shape._make(fields)))
            if group in self._groups:
                found.append(group)
        return found

    def members(self, group: int) -> list[int]:
        """The group's slots."""
        held = self._groups.get(group, {})
        if isinstance(held, int):
            return [held]
        return list(chain.from_iterable(held.values()))

    def candidates(self, groups: list[int], packet: Packet) -> list[int]:
        """The groups' slots that may cover the packet's ports. `covers_ports` tells which do."""
        source, destination = packet.l4_src, packet.l4_dst
        keys = (_ANY_PACKET, (None, None), (source, None), (None, destination), (source, destination))
        found: list[int] = []
        for group in groups:
            by_ports = self._by_ports(group)
            for ports in keys:
                found.extend(by_ports.get(ports, ()))
        return found

    def _by_ports(self, group: int) -> _SlotsByPorts:
        held = self._groups[group]
        if isinstance(held, int):
            return {_ANY_PACKET: {held}}
        return held
