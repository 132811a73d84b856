"""Which addresses are a user's own, and the aliases under which it sees other hosts.

A host of an uplink or of an `each` demand is a player named by its IP address, and a subscriber's name may
hold an address too. Other users may read such a player's claim and share, but not its name. An alias is a
keyed hash of the name, so it cannot be guessed from one, and is the same on every node and after a restart.
"""

from __future__ import annotations

import hashlib
import re
import socket
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import Callable

from ryu_mood_app.api.access import Caller
from ryu_mood_app.api.admission import covers, own_addresses
from ryu_mood_app.api.replies import paced
from ryu_mood_app.model.matches import parse_mac
from ryu_mood_app.model.prefixes import Prefix
from ryu_mood_app.model.uplink_parse import Address
from ryu_mood_app.model.uplinks import Subscriber
from ryu_mood_app.model.views import HostView
from ryu_mood_app.store.base import Store

_ALIAS_PREFIX = "host-"
_IPV4 = r"\d{1,3}(?:\.\d{1,3}){3}"
_WITH_COLONS = rf"(?:[0-9a-f]{{0,4}}:){{2,7}}(?:{_IPV4}|[0-9a-f]{{1,4}}|(?<=::))"  # a MAC or IPv6 address
_OTHER_MAC = r"(?:[0-9a-f]{2}-){5}[0-9a-f]{2}|(?:[0-9a-f]{4}\.){2}[0-9a-f]{4}"
_ADDRESS_IN_NAME = re.compile(f"{_WITH_COLONS}|{_IPV4}|{_OTHER_MAC}", re.IGNORECASE)
# In a sentence. That may quote a name with an address within a word, such as pc10.0.0.5 or pc_fd00::5.
MAYBE_ADDRESS = re.compile(
    rf"(?<![^\W_]){_WITH_COLONS}(?![^\W_])|(?<!\d)(?:{_IPV4}|{_OTHER_MAC})(?!\d)", re.IGNORECASE
)


class Sight:
    """Of one request with a user's token."""

    def __init__(self, caller: Caller, store: Store, hosts: Callable[[], list[HostView]]) -> None:
        self.caller = caller
        self._store = store
        self._hosts = hosts
        self._subscriber: Subscriber | None = None
        self._addresses = caller.addresses

    def owns(self, address: bytes) -> bool:
        """Whether a packed MAC or IP address is the user's. A MAC's owner also owns its host's addresses."""
        if any(covers(own, address, address, 8 * len(address)) for own in self._own()):
            return True
        return address in self._addresses_of_own_macs

    def has_address_in(self, prefix: Prefix) -> bool:
        prefixes = [Prefix.of_address(address) for address in self._addresses_of_own_macs]
        for own in self._own():
            if not isinstance(own, bytes):
                prefixes.append(Prefix(own.network_address.packed, own.prefixlen))
        return any(map(prefix.overlaps, prefixes))

    def _own(self) -> tuple[Address, ...]:
        """As they are now, since an event stream is one long request."""
        subscriber = self._store.state.subscribers.get(self.caller.user or "")
        if subscriber is not self._subscriber:
            self._subscriber, self._addresses = subscriber, own_addresses(self.caller, subscriber)
            vars(self).pop("_addresses_of_own_macs", None)
        return self._addresses

    @cached_property
    def _addresses_of_own_macs(self) -> set[bytes]:
        macs = {own.hex(":") for own in self._own() if isinstance(own, bytes)}
        if not macs:
            return set()
        own_hosts = [host for host in self._hosts() if host.mac in macs]
        addresses = {packed_ip(address) for host in own_hosts for address in host.addresses}
        # A router's MAC address may stand for another subscriber's IP address.
        state, user = self._store.state, self.caller.user
        return {address for address in addresses if state.subscriber_with(address) in (None, user)}

    def name_of(self, player: str) -> str:
        """The name under which the user sees a player."""
        state = self._store.state
        if player == self.caller.user:
            return player
        if player in state.ids_by_user and player not in state.subscribers:
            return player  # an admin chose it, and every token reads it in that user's demands
        if address := packed_ip(player):
            is_hidden = not self.owns(address)
        else:
            is_hidden = _ADDRESS_IN_NAME.search(player) is not None
        return _alias(player, self._store.secret) if is_hidden else player

    def player_named(self, name: str, players: Iterable[str]) -> str | None:
        """Undoes `name_of`. None for a hidden address, so that asking for one does not show if it is used."""
        if name.startswith(_ALIAS_PREFIX):
            for player in paced(list(players)):
                if _alias(player, self._store.secret) == name:
                    return player
        return name if self.name_of(name) == name else None


def packed_ip(text: str) -> bytes:
    """Empty if the text is no IP address. `ipaddress` would take ten times as long for each player."""
    try:
        return socket.inet_pton(socket.AF_INET6 if ":" in text else socket.AF_INET, text)
    except (OSError, ValueError):
        return b""


def packed_address(text: str) -> bytes:
    """Empty if the text is neither a MAC nor an IP address."""
    if text.count(":") == 5 or text.count("-") == 5 or text.count(".") == 2:
        with suppress(ValueError):
            return parse_mac(text)
    return packed_ip(text)


@lru_cache(maxsize=2**14)
def _alias(player: str, secret: bytes) -> str:
    digest = hashlib.blake2b(player.encode(), key=secret, person=b"alias", digest_size=6)
    return _ALIAS_PREFIX + digest.hexdigest()
