"""Which addresses are a user's own, and the aliases under which it sees other hosts.

A host of an `each` demand is a player named by its IP address. Other users may read its claim and its share,
but not that name. An alias is a keyed hash of the address, so it cannot be guessed from one, and is the same
on every node and after a restart.
"""

from __future__ import annotations

import hashlib
import socket
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import Callable

from ryu_mood_app.api.access import Caller
from ryu_mood_app.api.admission import covers
from ryu_mood_app.api.replies import paced
from ryu_mood_app.model.matches import parse_mac
from ryu_mood_app.model.views import HostView
from ryu_mood_app.store.base import Store

_ALIAS_PREFIX = "host-"


class Sight:
    """Of one request with a user's token."""

    def __init__(self, caller: Caller, store: Store, hosts: Callable[[], list[HostView]]) -> None:
        self.caller = caller
        self._store = store
        self._hosts = hosts

    def owns(self, address: bytes) -> bool:
        """Whether a packed MAC or IP address is the user's. A MAC's owner also owns its host's addresses."""
        if any(covers(own, address, address, 8 * len(address)) for own in self.caller.addresses):
            return True
        return address in self._addresses_of_own_macs

    @cached_property
    def _addresses_of_own_macs(self) -> set[bytes]:
        macs = {own.hex(":") for own in self.caller.addresses if isinstance(own, bytes)}
        if not macs:
            return set()
        own_hosts = [host for host in self._hosts() if host.mac in macs]
        return {packed_ip(address) for host in own_hosts for address in host.addresses}

    def name_of(self, player: str) -> str:
        """The name under which the user sees a player."""
        if player == self.caller.user or player in self._store.state.ids_by_user:
            return player  # an admin chose it, and every token reads it in that user's demands
        address = packed_ip(player)
        if not address or self.owns(address):
            return player
        return _alias(player, self._store.secret)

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
    if text.count(":") == 5:
        with suppress(ValueError):
            return parse_mac(text)
    return packed_ip(text)


@lru_cache(maxsize=2**14)
def _alias(player: str, secret: bytes) -> str:
    digest = hashlib.blake2b(player.encode(), key=secret, person=b"alias", digest_size=6)
    return _ALIAS_PREFIX + digest.hexdigest()
