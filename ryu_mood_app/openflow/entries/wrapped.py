"""The entries that sample frames whose IP header a switch cannot see. switch/blind_spots.py reads them."""

from __future__ import annotations

from ryu_mood_app.model.settings import Settings
from ryu_mood_app.openflow.codec import oxm
from ryu_mood_app.openflow.codec.headers import WRAPPED_TYPES
from ryu_mood_app.openflow.entries.pipeline import (
    COPY,
    EDGE,
    SAMPLE,
    UNDECLARED,
    Entries,
    Entry,
    demands_table,
    mark,
)
from ryu_mood_app.openflow.entries.placement import Tap

WRAPPED_SLOT = -1  # their taps open and close as a demand's do, under a slot that no demand has
_PRIORITY = 1  # a demand that names only MAC addresses or the outer VLAN still takes such frames


def wrapped_tap(eth_type: int) -> Tap:
    return Tap(from_edge=True, port=eth_type)


def wrapped_fields(eth_type: int) -> bytes:
    return oxm.short(oxm.ETH_TYPE, eth_type)


def wrapped_key(settings: Settings, eth_type: int) -> bytes:
    fields = wrapped_fields(eth_type)
    if settings.forwarding.is_builtin:  # beside another app, higher entries take what comes over links
        fields += oxm.metadata(EDGE, EDGE)
    return oxm.key(demands_table(settings), _PRIORITY, fields)


def wrapped_entries(settings: Settings, closed: frozenset[Tap]) -> Entries:
    """The frames go on as any with no demand do."""
    if settings.forwarding.is_builtin:
        onward = oxm.goto(UNDECLARED)
        sampled = mark(SAMPLE, UNDECLARED)
    else:
        onward = oxm.goto(settings.table + 1)
        sampled = oxm.apply(COPY) + onward
    for eth_type in WRAPPED_TYPES:
        is_open = wrapped_tap(eth_type) not in closed
        yield wrapped_key(settings, eth_type), Entry(sampled if is_open else onward)
