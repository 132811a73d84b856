"""Finds the hosts that each side of a match names."""

from __future__ import annotations

from functools import lru_cache
from ipaddress import ip_address
from typing import Optional

from msgspec import Struct

from ryu_mood_app.model.causes import Cause, Ends, Verdict
from ryu_mood_app.model.values import Match, Port, short_dpid
from ryu_mood_app.network.records import Host
from ryu_mood_app.network.topology import Topology

_MAC_BYTES, _IPV4_BYTES = 6, 4


class End(Struct, frozen=True, gc=False):
    """The source or the destination of a match."""

    exact: bool = False  # it names one address, not a prefix or anyone
    host: Optional[Host] = None  # the lowest of the known hosts
    ports: frozenset[Port] = frozenset()  # where they all are
    absence: Optional[Verdict] = None  # why a host that was seen cannot be reached now
    is_contested: bool = False  # hosts on several ports have used the address, so `host` may not be the one

    @property
    def located(self) -> Host | None:
        """The one host that it names, if that is known."""
        return self.host if self.exact else None

    @property
    def is_unseen(self) -> bool:
        """It names one address, and no host that can be reached is known to have it."""
        return self.exact and self.host is None


ANYONE = End()
_UNSEEN = End(exact=True)


class Locator:
    """Looks ends up in one topology."""

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        # The cache is bounded, since users choose its keys.
        self._locate_prefix = lru_cache(maxsize=2**12)(self._hosts_of_prefix)
        self._absent: dict[bytes, Host] = {}  # by MAC and IP address: remembered, but out of reach now
        for mac in topology.remembered.keys() - topology.hosts.keys():
            host = topology.remembered[mac]
            for address in (mac, *host.addresses):
                self._absent[address] = host

    def source(self, match: Match) -> End:
        return self._locate(Ends.SOURCE, match.eth_src, match.ip_src, match.ip_src_len)

    def target(self, match: Match) -> End:
        return self._locate(Ends.TARGET, match.eth_dst, match.ip_dst, match.ip_dst_len)

    def _locate(self, side: Ends, mac: bytes, address: bytes, prefix_len: int) -> End:
        if mac:
            host = self._topology.hosts.get(mac)
        elif not address:
            return ANYONE
        elif prefix_len < 8 * len(address):
            return self._locate_prefix(address, prefix_len)
        else:
            host = self._topology.by_address.get(address)
        if host is None:
            return self._missing(side, mac or address)
        is_contested = not mac and address in self._topology.contested
        return End(exact=True, host=host, ports=frozenset([host.at]), is_contested=is_contested)

    def _missing(self, side: Ends, address: bytes) -> End:
        host = self._absent.get(address)
        if host is None:
            return _UNSEEN
        fabric = self._topology.fabric
        if fabric.role(host.at) in ("probing", "link"):  # its old port works, so it may be anywhere
            return _UNSEEN
        cause = Cause.HOST_PORT_DOWN if host.at.dpid in fabric.switches else Cause.HOST_SWITCH_AWAY
        absence = cause.verdict(
            side, address=address_text(address), port=host.at, switch=short_dpid(host.at.dpid)
        )
        return End(exact=True, absence=absence)

    def _hosts_of_prefix(self, network: bytes, prefix_len: int) -> End:
        hosts = self._topology.hosts_in(network, prefix_len)
        if not hosts:
            return ANYONE
        return End(exact=False, host=hosts[0], ports=frozenset(host.at for host in hosts))


def unseen(match: Match, source: End, target: End) -> tuple[bytes, ...]:
    """The addresses that the match names and at which no host is known."""
    addresses = []
    if source.is_unseen:
        addresses.append(match.eth_src or match.ip_src)
    if target.is_unseen:
        addresses.append(match.eth_dst or match.ip_dst)
    return tuple(address for address in addresses if not is_group(address))


def is_group(address: bytes) -> bool:
    """Whether a MAC, IPv4 or IPv6 address is for multicast or broadcast."""
    if not address:
        return False
    first_byte = address[0]
    if len(address) == _MAC_BYTES:
        return bool(first_byte & 1)
    if len(address) == _IPV4_BYTES and 224 <= first_byte <= 239:
        return True
    return first_byte == 0xFF  # IPv4's broadcast address, or IPv6 multicast


def address_text(address: bytes) -> str:
    if len(address) == _MAC_BYTES:
        return address.hex(":")
    return str(ip_address(address))
