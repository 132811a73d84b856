"""Ranges of TCP and UDP ports, such as `5000-5100`."""

from __future__ import annotations

import re
from typing import Optional

from ryu_mood_app.model.text import shown
from ryu_mood_app.model.units import parse_integer

PortRange = tuple[Optional[int], Optional[int]]  # as in `Match`: no last for one port, no first for any

MAX_L4_PORT = 0xFFFF
_DASH = re.compile("[-\u2013]")  # editors turn a hyphen between numbers into an en dash


def parse_port_range(value: object) -> PortRange:
    """One port or a range, in canonical form. Raises `ValueError`."""
    ends: list[object] = [*_DASH.split(value, maxsplit=1)] if isinstance(value, str) else [value]
    try:
        first, last = parse_integer(ends[0], 0, MAX_L4_PORT), parse_integer(ends[-1], 0, MAX_L4_PORT)
    except ValueError:
        raise ValueError(
            f'{shown(value)} is not a whole number from 0 to {MAX_L4_PORT}, or a range such as "5000-5100"'
        ) from None
    if first > last:
        raise ValueError(f'{shown(value)} runs backwards; write "{last}-{first}"')
    if (first, last) == (0, MAX_L4_PORT):
        return None, None
    return first, None if first == last else last


def port_masks(first: int, last: int) -> list[tuple[int, int]]:
    """The fewest (value, mask) pairs that cover exactly these ports. A switch needs an entry for each."""
    pairs = []
    while first <= last:
        size = first & -first or MAX_L4_PORT + 1  # the largest aligned block that starts here
        while first + size - 1 > last:
            size //= 2
        pairs.append((first, MAX_L4_PORT & -size))
        first += size
    return pairs
