"""Finds the matches that have a packet in common with a given one, without trying them all.

Matches that fix the same bits are of one `Kind`. Two matches can overlap only if they agree in the bits that
both fix, so a kind indexes its members by the bits that it has in common with whichever kind asks.

A range of ports counts as the one or two aligned blocks, of the next power of two, that hold it. The index
can therefore offer a range that only comes near, which `ports_meet` then tells.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Callable, NamedTuple, Union

from msgspec import Struct

from ryu_mood_app.model.port_ranges import MAX_L4_PORT
from ryu_mood_app.model.values import ETH_IPV6, Match
from ryu_mood_app.network.classifier import IP_FRAGMENT
from ryu_mood_app.network.precedence import covers_port_zero, port_bounds, rank_of

# Where each field starts, when a match is written as one number. The destination port is at 0.
_L4_SRC, _PROTO, _DSCP, _TYPE, _PCP, _VID = 16, 32, 40, 48, 64, 68
_IP_DST, _IP_SRC, _ETH_DST, _ETH_SRC = 80, 208, 336, 384

NO_TIER = -1  # of a member that is new


class Form(NamedTuple):
    """What the matches of one kind have in common."""

    rank: int
    mask: int  # the bits that they fix
    ranged: bool


def form_of(match: Match) -> Form:
    src_first, src_last, dst_first, dst_last = port_bounds(match)
    mask = (
        _prefix_mask(48 * bool(match.eth_src), 48) << _ETH_SRC
        | _prefix_mask(48 * bool(match.eth_dst), 48) << _ETH_DST
        | _prefix_mask(match.ip_src_len, 128) << _IP_SRC
        | _prefix_mask(match.ip_dst_len, 128) << _IP_DST
        | 0xFFF * (match.vlan_vid is not None) << _VID
        | 0x7 * (match.vlan_pcp is not None) << _PCP
        | 0xFFFF * (match.eth_type is not None) << _TYPE
        | 0x3F * (match.ip_dscp is not None) << _DSCP
        | 0xFF * (match.ip_proto is not None) << _PROTO
        | _block_mask(src_first, src_last) << _L4_SRC
        | _block_mask(dst_first, dst_last)
    )
    return Form(rank_of(match), mask, ranged=match.has_range())


def _prefix_mask(length: int, width: int) -> int:
    return (1 << width) - (1 << width - length)


def _block_mask(first: int, last: int) -> int:
    return MAX_L4_PORT & -(1 << (last - first).bit_length())


class Member(Struct, gc=False):
    slot: int
    match: Match
    owns_fragments: bool
    precedence: bytes
    kind: Kind
    tier: int = NO_TIER

    def keys(self, mask: int) -> set[int]:
        """The values that its packets have in these bits, all of which it fixes."""
        match = self.match
        portless = (
            int.from_bytes(match.eth_src, "big") << _ETH_SRC
            | int.from_bytes(match.eth_dst, "big") << _ETH_DST
            | int.from_bytes(match.ip_src.ljust(16, b"\0"), "big") << _IP_SRC
            | int.from_bytes(match.ip_dst.ljust(16, b"\0"), "big") << _IP_DST
            | (match.vlan_vid or 0) << _VID
            | (match.vlan_pcp or 0) << _PCP
            | (match.eth_type or 0) << _TYPE
            | (match.ip_dscp or 0) << _DSCP
        )
        protocol = (match.ip_proto or 0) << _PROTO
        src_first, src_last, dst_first, dst_last = port_bounds(match)
        keys = set()
        for source in (src_first, src_last):
            for destination in (dst_first, dst_last):
                keys.add((portless | protocol | source << _L4_SRC | destination) & mask)
        if self.owns_fragments:
            keys.add((portless | protocol) & mask)
            if match.eth_type == ETH_IPV6:
                keys.add((portless | IP_FRAGMENT << _PROTO) & mask)
        return keys

    def ports_meet(self, other: Member) -> bool:
        if self._takes_fragments() and other._takes_fragments():
            return True
        src_first, src_last, dst_first, dst_last = port_bounds(self.match)
        their_src_first, their_src_last, their_dst_first, their_dst_last = port_bounds(other.match)
        sources_meet = src_first <= their_src_last and their_src_first <= src_last
        return sources_meet and dst_first <= their_dst_last and their_dst_first <= dst_last

    def _takes_fragments(self) -> bool:
        return self.owns_fragments or covers_port_zero(self.match)


Bucket = Mapping[int, Mapping[int, Member]]  # by tier and slot


class _Index:
    """The members of one kind, by their keys under one mask."""

    def __init__(self, mask: int, asker: Kind) -> None:
        self.asker = asker
        self.mask = mask
        # Most keys have one member, which is kept bare to save memory.
        self._held: dict[int, Union[Member, dict[int, dict[int, Member]]]] = {}

    def add(self, member: Member) -> None:
        for key in member.keys(self.mask):
            held = self._held.get(key)
            if held is None:
                self._held[key] = member
                continue
            if isinstance(held, Member):
                held = self._held[key] = {held.tier: {held.slot: held}}
            held.setdefault(member.tier, {})[member.slot] = member

    def remove(self, member: Member) -> None:
        for key in member.keys(self.mask):
            held = self._held[key]
            if not isinstance(held, Member):
                del held[member.tier][member.slot]
                if not held[member.tier]:
                    del held[member.tier]
            if held is member or not held:
                del self._held[key]

    def bucket(self, key: int) -> Bucket:
        held = self._held.get(key, {})
        if isinstance(held, Member):
            return {held.tier: {held.slot: held}}
        return held


class Kind:
    """The matches of one form. A member's tier must not change while it is listed here."""

    def __init__(self, form: Form) -> None:
        self.form = form
        self.count = 0  # of its matches, whether they are listed or not
        self.top_tier = form.rank - 1  # no member is above this
        self.top_precedence = b""  # nor above this
        self.bottom_precedence = b"\xff"  # nor below this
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
        if mask not in self._indices:
            # An index outlives its asker until now, so that a demand that comes and goes costs only one.
            self._indices = {bits: index for bits, index in self._indices.items() if index.asker.count}
            index = self._indices[mask] = _Index(mask, asker)
            for member in self.listed.values():
                index.add(member)
                step()
        return self._indices[mask]
