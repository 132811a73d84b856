"""Finds, among many flow entries, one that shares packets with a demand.

A match becomes two integers, a value and a mask, with a fixed place for each field. Two matches overlap
when their values agree under both masks. Entries are grouped by mask, so a search costs one lookup for
each shape of entry and not for each entry.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Generic, NamedTuple, TypeVar

from ryu_mood_app.model.values import Match
from ryu_mood_app.openflow.codec import oxm
from ryu_mood_app.openflow.codec.flow_listing import Field

_T = TypeVar("_T")
_PLACE_BITS = 128
# TCP and UDP share a place, and so do IPv4 and IPv6: the protocol and the type tell them apart.
_PLACES = {
    oxm.IN_PORT: 0, oxm.ETH_DST: 1, oxm.ETH_SRC: 2, oxm.ETH_TYPE: 3, oxm.VLAN_VID: 4, oxm.VLAN_PCP: 5,
    oxm.IP_DSCP: 6, oxm.IP_PROTO: 7, oxm.IPV4_SRC: 8, oxm.IPV4_SRC + 1: 9, oxm.IPV6_SRC: 8,
    oxm.IPV6_SRC + 1: 9, oxm.TCP_SRC: 10, oxm.TCP_SRC + 1: 11, oxm.UDP_SRC: 10, oxm.UDP_SRC + 1: 11,
}  # fmt: skip


class Packets(NamedTuple):
    """A set of packets. Where it is not `exact`, it is a larger one than the match covers."""

    value: int
    mask: int
    exact: bool

    def contains(self, other: Packets) -> bool:
        return self.exact and not self.mask & ~other.mask and self.value == other.value & self.mask


def of_entry(fields: Iterable[Field]) -> Packets:
    value, mask, exact = 0, 0, True
    for field in fields:
        if field.number in _PLACES:
            shift = _PLACE_BITS * _PLACES[field.number]
            bits = int.from_bytes(field.mask or b"\xff" * len(field.value), "big")
            value |= (int.from_bytes(field.value, "big") & bits) << shift
            mask |= bits << shift
        else:
            exact = False
    return Packets(value, mask, exact)


def of_demand(match: Match, *, in_port: int = 0) -> Packets:
    """An `in_port` of 0 stands for any. A range of ports is widened to the block that holds it."""
    vlan = None if match.vlan_vid is None else 0x1000 | match.vlan_vid
    value, mask = 0, 0
    for number, wanted, width, spare in (
        (oxm.IN_PORT, in_port or None, 32, 0),
        (oxm.ETH_DST, _integer(match.eth_dst), 48, 0),
        (oxm.ETH_SRC, _integer(match.eth_src), 48, 0),
        (oxm.ETH_TYPE, match.eth_type, 16, 0),
        (oxm.VLAN_VID, vlan, 16, 0),
        (oxm.VLAN_PCP, match.vlan_pcp, 8, 0),
        (oxm.IP_DSCP, match.ip_dscp, 8, 0),
        (oxm.IP_PROTO, match.ip_proto, 8, 0),
        (
            oxm.IPV4_SRC,
            _integer(match.ip_src),
            8 * len(match.ip_src),
            8 * len(match.ip_src) - match.ip_src_len,
        ),
        (
            oxm.IPV4_SRC + 1,
            _integer(match.ip_dst),
            8 * len(match.ip_dst),
            8 * len(match.ip_dst) - match.ip_dst_len,
        ),
        (oxm.TCP_SRC, match.l4_src, 16, _spread(match.l4_src, match.l4_src_last)),
        (oxm.TCP_SRC + 1, match.l4_dst, 16, _spread(match.l4_dst, match.l4_dst_last)),
    ):
        if wanted is not None:
            bits, shift = (1 << width) - (1 << spare), _PLACE_BITS * _PLACES[number]
            value |= (wanted & bits) << shift
            mask |= bits << shift
    return Packets(value, mask, not match.has_range())


def _integer(packed: bytes) -> int | None:
    return int.from_bytes(packed, "big") if packed else None


def _spread(first: int | None, last: int | None) -> int:
    return 0 if first is None or last is None else (first ^ last).bit_length()


class OverlapIndex(Generic[_T]):
    def __init__(self, items: Iterable[tuple[Packets, _T]]) -> None:
        """Of the items that have one mask and overlap a demand, the first is the one that is found."""
        self._by_mask: dict[int, list[tuple[Packets, _T]]] = {}
        self._lookups: dict[tuple[int, int], dict[int, tuple[Packets, _T]]] = {}
        for item in items:
            self._by_mask.setdefault(item[0].mask, []).append(item)

    def overlapping(self, packets: Packets) -> list[tuple[Packets, _T]]:
        """At most one item for each mask."""
        found = []
        for mask, items in self._by_mask.items():
            common = mask & packets.mask
            lookup = self._lookups.get((mask, common))
            if lookup is None:
                lookup = self._lookups[mask, common] = {item[0].value & common: item for item in items[::-1]}
            if item := lookup.get(packets.value & common):
                found.append(item)
        return found
