"""Finds the hosts that each side of a match names."""

from __future__ import annotations

from functools import lru_cache
from ipaddress import ip_address

from msgspec import Struct

from ryu_mood_app.model.values import Match, Port, short_dpid
from ryu_mood_app.network.records import Host
from ryu_mood_app.network.topology import Topology


class End(Struct, frozen=True, gc=False):
    exact: bool = False  # it names one address, not a prefix or anyone
    host: Host | None = None  # the lowest of the known hosts
    ports: frozenset[Port] = frozenset()  # where they all are
    absence: str = ""  # why a host that was seen cannot be reached now

    @property
    def located(self) -> Host | None:
        """The one host that it names, if that is known."""
        return self.host if self.exact else None


_ANYONE, _UNSEEN = End(), End(exact=True)


class Locator:
    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self._within = lru_cache(maxsize=2**12)(self._locate_prefix)  # bounded, since users choose the keys
        absent = topology.remembered.keys() - topology.hosts.keys()
        self._absent = {
            name: host
            for mac in absent
            for host in [topology.remembered[mac]]
            for name in (mac, *host.addresses)
        }

    def source(self, match: Match) -> End:
        return self._locate(match.eth_src, match.ip_src, match.ip_src_len)

    def target(self, match: Match) -> End:
        return self._locate(match.eth_dst, match.ip_dst, match.ip_dst_len)

    def _locate(self, mac: bytes, address: bytes, prefix_len: int) -> End:
        if not mac and (not address or prefix_len < 8 * len(address)):
            return self._within(address, prefix_len) if address else _ANYONE
        host = self._topology.hosts.get(mac) if mac else self._topology.by_address.get(address)
        if host:
            return End(True, host, frozenset([host.at]))
        away = self._absent.get(mac or address)
        if away is None or self._topology.fabric.role(away.at) in ("probing", "link"):
            return _UNSEEN
        where = f"{address_text(mac or address)} was last seen at {away.at}"
        if away.at.dpid in self._topology.fabric.switches:
            return End(True, absence=f"{where}, which is down")
        return End(True, absence=f"{where}, and switch {short_dpid(away.at.dpid)} is not connected")

    def _locate_prefix(self, network: bytes, prefix_len: int) -> End:
        hosts = self._topology.hosts_in(network, prefix_len)
        return End(False, hosts[0], frozenset(host.at for host in hosts)) if hosts else _ANYONE


def unseen(match: Match, source: End, target: End) -> tuple[bytes, ...]:
    """The addresses that the match names and at which no host is known."""
    sides = ((source, match.eth_src or match.ip_src), (target, match.eth_dst or match.ip_dst))
    return tuple(name for end, name in sides if end.exact and end.host is None and not is_group(name))


def is_group(address: bytes) -> bool:
    """Whether a MAC, IPv4 or IPv6 address is for multicast or broadcast."""
    if len(address) == 6:
        return bool(address[0] & 1)
    return bool(address) and (address[0] == 0xFF or (len(address) == 4 and address[0] >> 4 == 0xE))


def address_text(address: bytes) -> str:
    return address.hex(":") if len(address) == 6 else str(ip_address(address))
