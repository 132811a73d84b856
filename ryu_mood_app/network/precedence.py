"""Which of two overlapping matches takes a packet. docs/architecture.md states the rule."""

from __future__ import annotations

import struct

from ryu_mood_app.model.port_ranges import MAX_L4_PORT
from ryu_mood_app.model.values import Match

_TIES = 16  # ranks for each number of fixed bits
MAX_RANK = 431 * _TIES  # above that of any match

# Packed with the weightiest byte first, these compare as tuples would, in a third of the memory.
_NARROWNESS = struct.Struct("!HBB6?HH")
_POSITION = struct.Struct("!HH")


def rank_of(match: Match) -> int:
    """Higher for a match that fixes more bits, and then for one that names the source, or a port."""
    bits = (
        48 * (bool(match.eth_src) + bool(match.eth_dst))
        + 16 * (match.eth_type is not None)
        + 13 * (match.vlan_vid is not None)
        + 3 * (match.vlan_pcp is not None)
        + match.ip_src_len
        + match.ip_dst_len
        + 6 * (match.ip_dscp is not None)
        + 8 * (match.ip_proto is not None)
        + (0 if match.l4_src is None else _port_bits(match.l4_src, match.l4_src_last))
        + (0 if match.l4_dst is None else _port_bits(match.l4_dst, match.l4_dst_last))
    )
    by_source = 8 * (match.ip_src_len > match.ip_dst_len) + 4 * bool(match.eth_src)
    return _TIES * bits + by_source + 2 * (match.l4_dst is not None) + (match.l4_src is not None)


def _port_bits(first: int, last: int | None) -> int:
    return 16 if last is None else max(16 - (last - first).bit_length(), 1)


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
    """On both sides. That is how a switch reads every fragment, so such a match cannot help taking them."""
    return not match.l4_src and not match.l4_dst
