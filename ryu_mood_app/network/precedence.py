"""Which of two overlapping matches takes a packet. docs/architecture.md states the rule."""

from __future__ import annotations

import struct

from ryu_mood_app.model.port_ranges import MAX_L4_PORT
from ryu_mood_app.model.values import Match

# The bits that a match fixes by naming a field.
_MAC_BITS = 48
_ETH_TYPE_BITS = 16
_VLAN_VID_BITS = 13  # the id, and that the frame is tagged
_VLAN_PCP_BITS = 3
_DSCP_BITS = 6
_PROTO_BITS = 8
_PORT_BITS = 16
_MOST_FIXED_BITS = 430  # every field, with two whole IPv6 addresses

# These order the matches that fix equally many bits. Each outweighs all that follow it together.
_FOR_LONGER_SOURCE_PREFIX = 8
_FOR_SOURCE_MAC = 4
_FOR_DESTINATION_PORT = 2
_FOR_SOURCE_PORT = 1
_RANKS_PER_BIT = 16

MAX_RANK = (_MOST_FIXED_BITS + 1) * _RANKS_PER_BIT  # above the rank of any match

# Packed with the weightiest byte first, these compare as tuples would, in a third of the memory.
_NARROWNESS = struct.Struct("!HBB6?HH")
_POSITION = struct.Struct("!HH")


def rank_of(match: Match) -> int:
    """Higher for a match that fixes more bits, and then for one that names the source, or a port."""
    rank = _RANKS_PER_BIT * _fixed_bits(match)
    if match.ip_src_len > match.ip_dst_len:
        rank += _FOR_LONGER_SOURCE_PREFIX
    if match.eth_src:
        rank += _FOR_SOURCE_MAC
    if match.l4_dst is not None:
        rank += _FOR_DESTINATION_PORT
    if match.l4_src is not None:
        rank += _FOR_SOURCE_PORT
    return rank


def _fixed_bits(match: Match) -> int:
    bits = match.ip_src_len + match.ip_dst_len
    if match.eth_src:
        bits += _MAC_BITS
    if match.eth_dst:
        bits += _MAC_BITS
    if match.eth_type is not None:
        bits += _ETH_TYPE_BITS
    if match.vlan_vid is not None:
        bits += _VLAN_VID_BITS
    if match.vlan_pcp is not None:
        bits += _VLAN_PCP_BITS
    if match.ip_dscp is not None:
        bits += _DSCP_BITS
    if match.ip_proto is not None:
        bits += _PROTO_BITS
    if match.l4_src is not None:
        bits += _port_bits(match.l4_src, match.l4_src_last)
    if match.l4_dst is not None:
        bits += _port_bits(match.l4_dst, match.l4_dst_last)
    return bits


def _port_bits(first: int, last: int | None) -> int:
    if last is None:
        return _PORT_BITS
    free_bits = (last - first).bit_length()
    # Even the widest range has to outrank a match that names no port.
    return max(_PORT_BITS - free_bits, 1)


def narrowness(match: Match) -> bytes:
    """Greater for the higher rank, and then for the match that is narrower in the first field that differs.

    No part of it falls when a match is narrowed, so a match that lies within another has the greater.
    """
    src_first, src_last, dst_first, dst_last = port_bounds(match)
    return _NARROWNESS.pack(
        rank_of(match),
        match.ip_src_len,
        match.ip_dst_len,
        bool(match.eth_dst),
        match.vlan_vid is not None,
        match.vlan_pcp is not None,
        match.eth_type is not None,
        match.ip_proto is not None,
        match.ip_dscp is not None,
        MAX_L4_PORT - (dst_last - dst_first),
        MAX_L4_PORT - (src_last - src_first),
    )


def precedence(match: Match) -> bytes:
    """Greater for the match that wins. Two different matches with the same have no packet in common."""
    # Of two ranges that are equally wide, the one that starts lower wins.
    position = _POSITION.pack(MAX_L4_PORT - (match.l4_dst or 0), MAX_L4_PORT - (match.l4_src or 0))
    return narrowness(match) + position


def port_bounds(match: Match) -> tuple[int, int, int, int]:
    """The first and last source port that it covers, and the first and last destination port."""
    return _bounds(match.l4_src, match.l4_src_last) + _bounds(match.l4_dst, match.l4_dst_last)


def _bounds(first: int | None, last: int | None) -> tuple[int, int]:
    if first is None:
        return 0, MAX_L4_PORT
    return first, last or first


def covers_port_zero(match: Match) -> bool:
    """On both sides. A switch reads ports 0 and 0 in every fragment, so such a match always takes them."""
    return not match.l4_src and not match.l4_dst
