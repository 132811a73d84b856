"""Uplinks and subscribers, already validated. Their JSON form is also the stored format."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Optional

from msgspec import Struct

from ryu_mood_app.model.port_names import GivenPort
from ryu_mood_app.model.prefixes import Prefix, parts_within
from ryu_mood_app.model.values import Direction, Port

# The minimums on a line take at most this much of it together, so that nobody who sends gets nothing.
MOST_FOR_MINIMUMS = 0.9


class Uplink(Struct, frozen=True, omit_defaults=True):
    """The way from a LAN to everywhere else."""

    name: str
    ports: tuple[Port, ...]  # they face the gateway, and are on one switch
    port_names: tuple[str, ...]  # each port's given name, or "" for a number
    down_bps: int
    up_bps: int
    lan: tuple[Prefix, ...]  # no two overlap, within one uplink or across all
    default_down_bps: Optional[int] = None  # None: the whole line
    default_up_bps: Optional[int] = None

    @property
    def given_ports(self) -> list[GivenPort]:
        return [GivenPort(port, name) for port, name in zip(self.ports, self.port_names)]

    def capacity_bps(self, direction: Direction) -> int:
        return self.down_bps if direction == "down" else self.up_bps

    def default_plan_bps(self, direction: Direction) -> int:
        """The plan of whoever was given none."""
        bps = self.default_down_bps if direction == "down" else self.default_up_bps
        return self.capacity_bps(direction) if bps is None else bps


class Subscriber(Struct, frozen=True, gc=False, omit_defaults=True):
    """One player on an uplink, whatever its addresses. No two subscribers have an address in common."""

    name: str
    prefixes: tuple[Prefix, ...] = ()
    macs: tuple[bytes, ...] = ()
    down_bps: Optional[int] = None  # None: the uplink's default plan
    up_bps: Optional[int] = None
    min_down_bps: int = 0
    min_up_bps: int = 0

    @property
    def addresses(self) -> list[str]:
        """As people write them."""
        return [*map(str, self.prefixes), *(mac.hex(":") for mac in self.macs)]

    @property
    def packed_addresses(self) -> list[Prefix | bytes]:
        return [*self.prefixes, *self.macs]

    def plan_bps(self, uplink: Uplink, direction: Direction) -> int:
        bps = self.down_bps if direction == "down" else self.up_bps
        return uplink.default_plan_bps(direction) if bps is None else bps

    def minimum_bps(self, direction: Direction) -> int:
        return self.min_down_bps if direction == "down" else self.min_up_bps

    def prefixes_in(self, uplink: Uplink) -> tuple[Prefix, ...]:
        """Its addresses, as far as they are in the uplink's `lan`."""
        parts: list[Prefix] = []
        for prefix in self.prefixes:
            parts += parts_within(prefix, uplink.lan)
        return tuple(dict.fromkeys(parts))

    def uplinks_among(self, uplinks: Iterable[Uplink]) -> list[Uplink]:
        """Those on which it is a player. Its IP addresses pick them; a MAC address alone may use any."""
        uplinks = list(uplinks)
        picked = [uplink for uplink in uplinks if self.prefixes_in(uplink)]
        if picked or not self.macs:
            return picked
        return uplinks
