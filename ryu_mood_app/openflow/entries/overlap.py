"""Finds, among many flow entries, one that shares packets with a demand.

A match becomes two integers, a value and a mask, with a fixed place for each field. Two matches overlap
when their values agree under both masks. Entries are grouped by mask, so a search costs one lookup for
each shape of entry and not for each entry.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Generic, NamedTuple, TypeVar

from ryu_mood_app.model.values import Match
from ryu_mood_app.openflow.codec import oxm
from ryu_mood_app.openflow.codec.flow_listing import Field

_T = TypeVar("_T")

# In OpenFlow, a destination field has the number after its source field.

_PLACE_BITS = 128
# TCP and UDP share a place, and so do IPv4 and IPv6: the protocol and the type tell them apart.
_PLACES = {
    oxm.IN_PORT: 0,
    oxm.ETH_DST: 1,
    oxm.ETH_SRC: 2,
    oxm.ETH_TYPE: 3,
    oxm.VLAN_VID: 4,
    oxm.VLAN_PCP: 5,
    oxm.IP_DSCP: 6,
    oxm.IP_PROTO: 7,
    oxm.IPV4_SRC: 8,
    oxm.IPV6_SRC: 8,
    oxm.IPV4_DST: 9,
    oxm.IPV6_DST: 9,
    oxm.TCP_SRC: 10,
    oxm.UDP_SRC: 10,
    oxm.TCP_DST: 11,
    oxm.UDP_DST: 11,
}


class Packets(NamedTuple):
    """A set of packets. Where it is not `exact`, it is a larger one than the match covers."""

    value: int
    mask: int
    exact: bool

    def contains(self, other: Packets) -> bool:
        """Whether the match is certain to cover every packet of `other`."""
        fixes_more_bits = self.mask & ~other.mask
        if fixes_more_bits or not self.exact:
            return False
        return self.value == (other.value & self.mask)

    def only(self, number: int) -> Packets:
        """The packets that agree with these in one field, whatever their other fields are."""
        place = ((1 << _PLACE_BITS) - 1) << (_PLACE_BITS * _PLACES[number])
        return Packets(self.value & place, self.mask & place, exact=True)


class _PacketsBuilder:
    """Narrows the set of all packets, one field at a time."""

    def __init__(self) -> None:
        self.value = 0
        self.mask = 0

    def fix(self, number: int, value: int, mask: int) -> None:
        shift = _PLACE_BITS * _PLACES[number]
        self.value |= (value & mask) << shift
        self.mask |= mask << shift

    def fix_address(self, number: int, address: bytes, prefix_len: int) -> None:
        self.fix(number, int.from_bytes(address, "big"), _prefix_mask(8 * len(address), prefix_len))

    def fix_ports(self, number: int, first: int, last: int | None) -> None:
        """A range is widened to the block that holds it."""
        varying_bits = 0 if last is None else (first ^ last).bit_length()
        self.fix(number, first, _prefix_mask(16, 16 - varying_bits))


def of_entry(fields: Iterable[Field]) -> Packets:
    """The packets of a flow entry. A field that no demand can match is left out."""
    packets = _PacketsBuilder()
    exact = True
    for field in fields:
        if field.number in _PLACES:
            mask = field.mask or b"\xff" * len(field.value)
            packets.fix(field.number, int.from_bytes(field.value, "big"), int.from_bytes(mask, "big"))
        else:
            exact = False
    return Packets(packets.value, packets.mask, exact)


def of_demand(match: Match, *, in_port: int = 0) -> Packets:
    """The packets of a demand. An `in_port` of 0 stands for any."""
    packets = _PacketsBuilder()
    if in_port:
        packets.fix(oxm.IN_PORT, in_port, 0xFFFFFFFF)
    if match.eth_dst:
        packets.fix_address(oxm.ETH_DST, match.eth_dst, 48)
    if match.eth_src:
        packets.fix_address(oxm.ETH_SRC, match.eth_src, 48)
    if match.eth_type is not None:
        packets.fix(oxm.ETH_TYPE, match.eth_type, 0xFFFF)
    if match.vlan_vid is not None:
        packets.fix(oxm.VLAN_VID, oxm.VID_PRESENT | match.vlan_vid, 0xFFFF)
    if match.vlan_pcp is not None:
        packets.fix(oxm.VLAN_PCP, match.vlan_pcp, 0xFF)
    if match.ip_dscp is not None:
        packets.fix(oxm.IP_DSCP, match.ip_dscp, 0xFF)
    if match.ip_proto is not None:
        packets.fix(oxm.IP_PROTO, match.ip_proto, 0xFF)
    if match.ip_src:
        packets.fix_address(oxm.IPV4_SRC, match.ip_src, match.ip_src_len)
    if match.ip_dst:
        packets.fix_address(oxm.IPV4_DST, match.ip_dst, match.ip_dst_len)
    if match.l4_src is not None:
        packets.fix_ports(oxm.TCP_SRC, match.l4_src, match.l4_src_last)
    if match.l4_dst is not None:
        packets.fix_ports(oxm.TCP_DST, match.l4_dst, match.l4_dst_last)
    return Packets(packets.value, packets.mask, not match.has_range())


def _prefix_mask(width: int, prefix_len: int) -> int:
    return (1 << width) - (1 << (width - prefix_len))


class OverlapIndex(Generic[_T]):
    """The items that have one mask are found in the order in which they were given."""

    def __init__(self, items: Iterable[tuple[Packets, _T]]) -> None:
        self._by_mask: dict[int, list[tuple[Packets, _T]]] = {}
        # By the items' mask and the part of it that a demand shares: the items, by their value in that part.
        self._lookups: dict[tuple[int, int], dict[int, list[tuple[Packets, _T]]]] = {}
        for packets, item in items:
            self._by_mask.setdefault(packets.mask, []).append((packets, item))

    def overlapping(self, packets: Packets) -> list[tuple[Packets, _T]]:
        """The first item of each mask."""
        return [same_mask[0] for same_mask in self.overlapping_by_mask(packets)]

    def overlapping_by_mask(self, packets: Packets) -> Iterator[list[tuple[Packets, _T]]]:
        """All the items, in one list for each mask."""
        for mask in self._by_mask:
            shared_mask = mask & packets.mask
            lookup = self._lookups.get((mask, shared_mask))
            if lookup is None:
                lookup = self._make_lookup(mask, shared_mask)
            hits = lookup.get(packets.value & shared_mask)
            if hits is not None:
                yield hits

    def _make_lookup(self, mask: int, shared_mask: int) -> dict[int, list[tuple[Packets, _T]]]:
        lookup: dict[int, list[tuple[Packets, _T]]] = {}
        for pair in self._by_mask[mask]:
            packets, _ = pair
            lookup.setdefault(packets.value & shared_mask, []).append(pair)
        self._lookups[mask, shared_mask] = lookup
        return lookup
