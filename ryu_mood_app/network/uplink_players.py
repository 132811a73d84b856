"""Brings an uplink's players down to demands, so that plans, switches and logs treat them as any other.

In each direction an uplink has one for each subscriber, and one that takes the *new hosts*: the addresses of
`lan` that nobody else has. That one is an `each` demand, whose hosts become players from their first packet.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Optional

from msgspec.structs import replace

from ryu_mood_app.model.prefixes import Prefix, with_destination, with_source
from ryu_mood_app.model.uplinks import Subscriber, Uplink
from ryu_mood_app.model.values import DIRECTIONS, Demand, Direction, Match

_SEPARATOR = "\x1e"  # no name holds a control character, so no stored demand has such an id
_NO_MATCH = Match()


class UplinkPlayer(Demand, frozen=True, gc=False, kw_only=True):
    """One player's traffic in one direction. It is never stored. Its addresses stand in for a `match`."""

    uplink: str
    direction: Direction
    prefixes: tuple[Prefix, ...]
    macs: tuple[bytes, ...] = ()
    lan: tuple[Prefix, ...] = ()  # with `macs`: they take only these addresses
    minimum_bps: int = 0
    parent: Optional[UplinkPlayer] = None  # of a host: the player that took its first packet

    def by_prefix(self) -> list[Match]:
        return [self._match(prefix) for prefix in self.prefixes]

    def by_mac(self) -> list[Match]:
        return [self._match(prefix, mac) for mac in self.macs for prefix in self.lan]

    def _match(self, prefix: Prefix, mac: bytes = b"") -> Match:
        if self.direction == "down":
            return with_destination(Match(eth_dst=mac), prefix)
        return with_source(Match(eth_src=mac), prefix)


def new_hosts_id(uplink: str, direction: Direction) -> str:
    return f"{_SEPARATOR}{uplink}{_SEPARATOR}{direction}"


def new_hosts_user(uplink: str) -> str:
    return f"{uplink}:new-hosts"


def subscriber_id(uplink: str, direction: Direction, subscriber: str) -> str:
    return f"{new_hosts_id(uplink, direction)}{_SEPARATOR}{subscriber}"


def new_hosts_players(uplink: Uplink) -> list[UplinkPlayer]:
    return [
        UplinkPlayer(
            id=new_hosts_id(uplink.name, direction),
            user=new_hosts_user(uplink.name),
            rate_bps=uplink.default_plan_bps(direction),
            match=_NO_MATCH,
            each="destination" if direction == "down" else "source",
            lends=True,
            uplink=uplink.name,
            direction=direction,
            prefixes=uplink.lan,
        )
        for direction in DIRECTIONS
    ]


def host_player(parent: UplinkPlayer, host_id: str, user: str, address: bytes) -> UplinkPlayer:
    return replace(
        parent, id=host_id, user=user, each=None, prefixes=(Prefix.of_address(address),), parent=parent
    )


def subscriber_players(subscriber: Subscriber, uplinks: Iterable[Uplink]) -> list[UplinkPlayer]:
    players = []
    for uplink in subscriber.uplinks_among(uplinks):
        prefixes = subscriber.prefixes_in(uplink)
        for direction in DIRECTIONS:
            player = UplinkPlayer(
                id=subscriber_id(uplink.name, direction, subscriber.name),
                user=subscriber.name,
                rate_bps=subscriber.plan_bps(uplink, direction),
                match=_NO_MATCH,
                lends=True,
                uplink=uplink.name,
                direction=direction,
                prefixes=prefixes,
                macs=subscriber.macs,
                lan=uplink.lan if subscriber.macs else (),
                minimum_bps=subscriber.minimum_bps(direction),
            )
            players.append(player)
    return players
