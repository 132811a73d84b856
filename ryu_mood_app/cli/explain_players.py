"""Finds whom a name or an address stands for on the uplinks, and gathers the paragraphs about it."""

from __future__ import annotations

import ipaddress
import re
from functools import cached_property
from http import HTTPStatus
from typing import Union

from ryu_mood_app.cli import explanation, uplink_explanation
from ryu_mood_app.cli.display import first_few
from ryu_mood_app.cli.port_sides import Side, sides_of_uplinks
from ryu_mood_app.cli.remote import found, uplinks_of
from ryu_mood_app.cli.uplink_display import has_share
from ryu_mood_app.client import ApiError, Client, DemandView, SubscriberView, UplinkView
from ryu_mood_app.model.uplink_parse import parse_address
from ryu_mood_app.model.views import HostView, PlayerView

_Ip = Union[ipaddress.IPv4Address, ipaddress.IPv6Address]

_ADDRESSES_EXPLAINED = 3


def division(
    client: Client, me: PlayerView, side: Side, rule: str, demand: DemandView | None = None
) -> list[str]:
    logged = client.history(me.user, 1)
    if logged and logged[0].rule != rule:
        return [f"The rule has just changed to {rule}; ask again after the next epoch."]
    return explanation.division(me, side, rule, demand)


def as_address(name: str) -> _Ip | bytes | None:
    """Bytes for a MAC address. A prefix stands for its first address."""
    try:
        address = parse_address(name)
    except ValueError:
        return None
    return address if isinstance(address, bytes) else address.network_address


class Players:
    """The uplinks' players as one token sees them. An older controller has none."""

    def __init__(self, client: Client, rule: str) -> None:
        self._client = client
        self._rule = rule
        self._foreign: set[_Ip | bytes | None] = set()

    @cached_property
    def uplinks(self) -> list[UplinkView]:
        return uplinks_of(self._client, players=True)

    def uplink(self, name: str) -> UplinkView | None:
        return next((uplink for uplink in self.uplinks if uplink.name == name), None)

    def subscriber(self, name: str) -> SubscriberView | None:
        """The one of this name, or the one whose traffic this address's is."""
        named = found(lambda: self._client.subscriber(name))
        address = as_address(name)
        if named or address is None:
            return named
        listed = self._subscriber_with(address.hex(":") if isinstance(address, bytes) else str(address))
        if listed or isinstance(address, bytes) or self.is_foreign(name):
            return listed
        return self._subscriber_by_mac_of(address)

    def _subscriber_with(self, address: str) -> SubscriberView | None:
        try:
            subscribers = found(lambda: self._client.subscribers(address=address))
        except ApiError as error:
            if error.field != "address":
                raise
            if error.status == HTTPStatus.FORBIDDEN:
                self._foreign.add(as_address(address))
            return None
        return subscribers[0] if subscribers else None

    def is_foreign(self, name: str) -> bool:
        """Whether `subscriber` found this to be an address that the token may not ask about."""
        return as_address(name) in self._foreign

    def _subscriber_by_mac_of(self, address: _Ip) -> SubscriberView | None:
        uplink = self._uplink_with(address)
        if uplink is None:
            return None
        for host in self._hosts:
            if str(address) in host.addresses:
                subscriber = self._subscriber_with(host.mac)
                if subscriber and uplink.name in subscriber.uplinks:
                    return subscriber
        return None

    @cached_property
    def _hosts(self) -> list[HostView]:
        return self._client.topology().hosts

    def _uplink_with(self, address: _Ip) -> UplinkView | None:
        for uplink in self.uplinks:
            if any(address in ipaddress.ip_network(prefix) for prefix in uplink.lan):
                return uplink
        return None

    def outside_lan(self, name: str) -> list[str]:
        """What to say first of a subscriber's IP address that no uplink limits."""
        address = as_address(name)
        if address is None or isinstance(address, bytes) or not self.uplinks or self._uplink_with(address):
            return []
        return [uplink_explanation.outside_lan(name, self.uplinks)]

    def of_subscriber(self, subscriber: SubscriberView) -> list[str]:
        paragraphs = [uplink_explanation.of_subscriber(subscriber, self.uplinks)]
        for uplink in self.uplinks:
            if uplink.name in subscriber.uplinks:
                paragraphs += self._directions(uplink, subscriber.name, subscriber)
        return paragraphs + [f"Warning: {line}" for line in subscriber.warnings]

    def of_unlisted(self, name: str) -> list[str]:
        """For a name that is no subscriber's. Empty unless it stands for addresses of a `lan`."""
        if self.is_foreign(name):
            return []
        address = as_address(name)
        if isinstance(address, bytes):
            return self._of_mac(address.hex(":")) if self.uplinks else []
        if address is not None:
            return self._of_ip(address)
        for uplink in self.uplinks:
            if name == f"{uplink.name}:new-hosts":
                who = "stands for all the unlisted addresses that are no players yet, which pass one meter"
            elif is_alias(name) and _plays_on(uplink, name):
                who = "is an unlisted host, whose address this token may not see"
            else:
                continue
            state = uplink_explanation.uplink_state(uplink)
            return [f"{name} {who}. {state}", *self._directions(uplink, name)]
        return []

    def _of_ip(self, address: _Ip) -> list[str]:
        uplink = self._uplink_with(address)
        if uplink is None:
            return []
        name = str(address)
        where = f"{name} is in the lan of uplink {uplink.name}, and no subscriber has it"
        state = uplink_explanation.uplink_state(uplink)
        directions = self._directions(uplink, name)
        if _plays_on(uplink, name):
            return [f"{where}, so it is a player of its own. {state}", *directions]
        idle = "It has had no traffic there lately, and becomes a player with its first packet."
        if not has_share(uplink):
            return [f"{where}. {state}", *directions]
        return [f"{where}. {idle} {state}", *directions]

    def _of_mac(self, mac: str) -> list[str]:
        opening = f"No subscriber has the MAC address {mac}, so that device is told by its IP addresses."
        seen = [address for host in self._hosts if host.mac == mac for address in host.addresses]
        in_lan = [address for address in seen if self._uplink_with(ipaddress.ip_address(address))]
        if not seen:
            return [f"{opening} None is known: ask for one of them instead."]
        paragraphs = [f"{opening} It was seen with {first_few(seen, _ADDRESSES_EXPLAINED)}."]
        if not in_lan:
            paragraphs.append(uplink_explanation.outside_lan(seen[0], self.uplinks))
        for address in in_lan[:_ADDRESSES_EXPLAINED]:
            subscriber = self._subscriber_with(address)
            more = (
                self.of_subscriber(subscriber) if subscriber else self._of_ip(ipaddress.ip_address(address))
            )
            if more[0] not in paragraphs:  # two addresses of one subscriber
                paragraphs += more
        return paragraphs

    def _directions(
        self, uplink: UplinkView, player: str, subscriber: SubscriberView | None = None
    ) -> list[str]:
        """What it asks and gets in each direction, and after that the sums of each line that is full."""
        several = subscriber is not None and len(subscriber.uplinks) > 1
        paragraphs = []
        for side in sides_of_uplinks([uplink]):
            terms = uplink_explanation.terms_on(uplink, side, subscriber)
            me = side.player(player) if has_share(uplink) else None
            paragraphs.append(uplink_explanation.of_direction(terms, me, name_uplink=several))
            if me and uplink_explanation.is_held_by_line(terms, me):
                paragraphs += division(self._client, me, side, self._rule)
        return paragraphs + [f"Warning on uplink {uplink.name}: {line}" for line in uplink.warnings]


def is_alias(name: str) -> bool:
    """Whether it is how a user's token sees another's host."""
    return re.fullmatch(r"host-[0-9a-f]{12}", name) is not None


def _plays_on(uplink: UplinkView, name: str) -> bool:
    return any(player.user == name for player in (*uplink.down.players, *uplink.up.players))
