"""Finds the matches that have a packet in common with a given one, without trying them all.

Matches that fix the same bits are of one `Kind`. Two matches can overlap only if they agree in the bits that
both fix, so a kind indexes its members by the bits that it has in common with whichever kind asks.

A range of ports counts as the one or two aligned blocks, of the next power of two, that hold it. The index
can therefore offer a range that only comes near, which `ports_overlap` then tells.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Callable, NamedTuple, Union

from msgspec import Struct

from ryu_mood_app.model.port_ranges import MAX_L4_PORT
from ryu_mood_app.model.values import ETH_IPV6, Match
from ryu_mood_app.network.classifier import IP_FRAGMENT
from ryu_mood_app.network.precedence import covers_port_zero, port_bounds, rank_of

# The lowest bit of each field, when a match is written as one number. The destination port starts at 0.
_L4_SRC_AT = 16
_PROTO_AT = 32
_DSCP_AT = 40
_ETH_TYPE_AT = 48
_VLAN_PCP_AT = 64
_VLAN_VID_AT = 68
_IP_DST_AT = 80
_IP_SRC_AT = 208
_ETH_DST_AT = 336
_ETH_SRC_AT = 384

_MAC_MASK = 2**48 - 1
_IP_BYTES = 16  # an IPv4 address takes the first four, so that prefixes of both families start alike
_IP_BITS = 8 * _IP_BYTES

NO_TIER = -1  # of a member that is new


class Form(NamedTuple):
    """What the matches of one kind have in common."""

    rank: int
    mask: int  # the bits that they fix
    has_range: bool  # of ports


def form_of(match: Match) -> Form:
    return Form(rank_of(match), _mask_of(match), match.has_range())


def _mask_of(match: Match) -> int:
    """The bits that the match fixes."""
    src_first, src_last, dst_first, dst_last = port_bounds(match)
    mask = _block_mask(dst_first, dst_last)
    mask |= _block_mask(src_first, src_last) << _L4_SRC_AT
    mask |= _prefix_mask(match.ip_dst_len) << _IP_DST_AT
    mask |= _prefix_mask(match.ip_src_len) << _IP_SRC_AT
    if match.ip_proto is not None:
        mask |= 0xFF << _PROTO_AT
    if match.ip_dscp is not None:
        mask |= 0x3F << _DSCP_AT
    if match.eth_type is not None:
        mask |= 0xFFFF << _ETH_TYPE_AT
    if match.vlan_pcp is not None:
        mask |= 0x7 << _VLAN_PCP_AT
    if match.vlan_vid is not None:
        mask |= 0xFFF << _VLAN_VID_AT
    if match.eth_dst:
        mask |= _MAC_MASK << _ETH_DST_AT
    if match.eth_src:
        mask |= _MAC_MASK << _ETH_SRC_AT
    return mask


def _prefix_mask(prefix_len: int) -> int:
    host_bits = _IP_BITS - prefix_len
    return ((1 << prefix_len) - 1) << host_bits


def _block_mask(first: int, last: int) -> int:
    """The mask of the smallest aligned blocks that are as wide as the range of ports."""
    free_bits = (last - first).bit_length()
    return (MAX_L4_PORT >> free_bits) << free_bits


class Member(Struct, gc=False):
    """One demand's match, with what its tier depends on."""

    slot: int
    match: Match
    owns_fragments: bool
    precedence: bytes
    kind: Kind
    tier: int = NO_TIER

    def keys(self, mask: int) -> set[int]:
        """The values that its packets have in the bits of `mask`, all of which it fixes."""
        match = self.match
        without_protocol = (
            int.from_bytes(match.eth_src, "big") << _ETH_SRC_AT
            | int.from_bytes(match.eth_dst, "big") << _ETH_DST_AT
            | int.from_bytes(match.ip_src.ljust(_IP_BYTES, b"\0"), "big") << _IP_SRC_AT
            | int.from_bytes(match.ip_dst.ljust(_IP_BYTES, b"\0"), "big") << _IP_DST_AT
            | (match.vlan_vid or 0) << _VLAN_VID_AT
            | (match.vlan_pcp or 0) << _VLAN_PCP_AT
            | (match.eth_type or 0) << _ETH_TYPE_AT
            | (match.ip_dscp or 0) << _DSCP_AT
        )
        without_ports = without_protocol | (match.ip_proto or 0) << _PROTO_AT
        src_first, src_last, dst_first, dst_last = port_bounds(match)
        keys = set()
        # A range lies in at most two blocks, so its two ends give them all.
        for source in (src_first, src_last):
            for destination in (dst_first, dst_last):
                keys.add((without_ports | source << _L4_SRC_AT | destination) & mask)
        if self.owns_fragments:
            keys.add(without_ports & mask)
            if match.eth_type == ETH_IPV6:
                keys.add((without_protocol | IP_FRAGMENT << _PROTO_AT) & mask)
        return keys

    def ports_overlap(self, other: Member) -> bool:
        """Whether one packet can have ports that both cover. A fragment counts as such a packet."""
        if self._takes_fragments() and other._takes_fragments():
            return True
        src_first, src_last, dst_first, dst_last = port_bounds(self.match)
        their_src_first, their_src_last, their_dst_first, their_dst_last = port_bounds(other.match)
        sources_overlap = src_first <= their_src_last and their_src_first <= src_last
        destinations_overlap = dst_first <= their_dst_last and their_dst_first <= dst_last
        return sources_overlap and destinations_overlap

    def _takes_fragments(self) -> bool:
        return self.owns_fragments or covers_port_zero(self.match)


_ByTier = dict[int, dict[int, Member]]  # by tier, and then by slot


class _Index:
    """The members of one kind, by their keys under one mask."""

    def __init__(self, mask: int, asker: Kind) -> None:
        self.asker = asker  # the kind for which the index was made
        self.mask = mask
        # Most keys have one member, which is kept bare to save memory.
        self._held: dict[int, Union[Member, _ByTier]] = {}

    def add(self, member: Member) -> None:
        for key in member.keys(self.mask):
            held = self._held.get(key)
            if held is None:
                self._held[key] = member
                continue
            if isinstance(held, Member):
                held = {held.tier: {held.slot: held}}
                self._held[key] = held
            in_tier = held.setdefault(member.tier, {})
            in_tier[member.slot] = member

    def remove(self, member: Member) -> None:
        for key in member.keys(self.mask):
            held = self._held[key]
            if isinstance(held, Member):
                if held is member:
                    del self._held[key]
                continue
            del held[member.tier][member.slot]
            if not held[member.tier]:
                del held[member.tier]
            if not held:
                del self._held[key]

    def by_tier(self, key: int) -> Mapping[int, Mapping[int, Member]]:
        """The members that have this key, by tier and then by slot."""
        held = self._held.get(key, {})
        if isinstance(held, Member):
            return {held.tier: {held.slot: held}}
        return held


class Kind:
    """The matches of one form. A member's tier must not change while it is listed here."""

    def __init__(self, form: Form) -> None:
        self.form = form
        self.count = 0  # of its matches, whether they are listed or not
        # These three are bounds on the listed members. They do not shrink when a member is removed.
        self.top_tier = form.rank - 1
        self.top_precedence = b""
        self.bottom_precedence = b"\xff"
        self.listed: dict[int, Member] = {}  # by slot
        self._indices: dict[int, _Index] = {}  # by mask

    def add(self, member: Member) -> None:
        self.listed[member.slot] = member
        self.top_precedence = max(self.top_precedence, member.precedence)
        self.bottom_precedence = min(self.bottom_precedence, member.precedence)
        for index in self._indices.values():
            index.add(member)

    def remove(self, member: Member) -> None:
        del self.listed[member.slot]
        for index in self._indices.values():
            index.remove(member)

    def index_for(self, asker: Kind, step: Callable[[], None]) -> _Index:
        """Made when it is first asked for, with a call of `step` for each member, and then kept current."""
        mask = self.form.mask & asker.form.mask
        if mask in self._indices:
            return self._indices[mask]
        # Unused indices are dropped only now, so that a demand that comes and goes has its index made once.
        self._indices = {bits: index for bits, index in self._indices.items() if index.asker.count}
        index = _Index(mask, asker)
        self._indices[mask] = index
        for member in self.listed.values():
            index.add(member)
            step()
        return index
