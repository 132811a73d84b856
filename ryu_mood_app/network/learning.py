"""Learns where hosts are from the frames they send."""

from __future__ import annotations

from collections.abc import Container, Iterable
from typing import NamedTuple

from msgspec.structs import replace

from ryu_mood_app.model.values import Port
from ryu_mood_app.network.records import Host
from ryu_mood_app.network.topology import Topology

# Beyond these the oldest is forgotten, so a host that invents addresses crowds out only its own port.
MAX_HOSTS_PER_PORT = 4096
MAX_ADDRESSES_PER_HOST = 32


class Sighting(NamedTuple):
    """What one frame shows of its sender."""

    mac: bytes
    address: bytes  # empty where the frame showed none
    announced: bool  # by ARP or neighbour discovery; a data packet's source may only be passing through


def learn(
    topology: Topology,
    sightings: Iterable[tuple[Port, Sighting]],
    now: float,
    named: Container[bytes] = frozenset(),
) -> dict[bytes, Host | None]:
    """The hosts that `sightings` change, by MAC address. None forgets one.

    `named` has the MAC and IP addresses that demands name, which are never forgotten to make room.
    A call reads every host once if any is new, so pass sightings in batches.
    """
    batch = _Batch(topology, now, named)
    for at, sighting in sightings:
        batch.add(at, sighting)
    return batch.changes()


class _Batch:
    """The hosts as a run of sightings leaves them. A topology is immutable, so they are kept beside it."""

    def __init__(self, topology: Topology, now: float, named: Container[bytes]) -> None:
        self._topology = topology
        self._now = now
        self._named = named
        self._hosts: dict[bytes, Host] = {}  # by MAC address, the ones that the sightings touched
        self._owners: dict[bytes, bytes] = {}  # by IP address, the MAC address that took it in this batch
        self._entered: set[Port] = set()  # the ports that gained a host

    def add(self, at: Port, sighting: Sighting) -> None:
        mac = sighting.mac
        host = self._host(mac)
        if host is None:
            host = Host(mac, at, since=self._now)
            self._entered.add(at)
        elif host.at != at:
            if not self._proves_move(host, at):
                return
            host = replace(host, at=at, since=self._now)
            self._entered.add(at)
        if sighting.address:
            host = self._claim_address(host, sighting)
        self._hosts[mac] = host

    def changes(self) -> dict[bytes, Host | None]:
        """By MAC address, the hosts that differ from the topology's. None forgets one."""
        known = self._topology.remembered
        hosts: dict[bytes, Host | None] = dict(self._hosts)
        if self._entered:
            all_hosts = {**known, **self._hosts}
            for mac in _crowded_out(all_hosts.values(), self._entered, self._named):
                hosts[mac] = None
        return {mac: host for mac, host in hosts.items() if host != known.get(mac)}

    def _host(self, mac: bytes) -> Host | None:
        if mac in self._hosts:
            return self._hosts[mac]
        return self._topology.remembered.get(mac)

    def _owner(self, address: bytes) -> Host | None:
        if address in self._owners:
            return self._host(self._owners[address])
        holder = self._topology.by_address.get(address)
        if holder is None:
            return None
        return self._host(holder.mac)

    def _proves_move(self, host: Host, seen_at: Port) -> bool:
        """A shared segment carries the frames of every switch's hosts, so it takes none from an edge port."""
        fabric = self._topology.fabric
        return not fabric.is_shared(seen_at) or fabric.role(host.at) != "edge"

    def _claim_address(self, host: Host, sighting: Sighting) -> Host:
        """The host with the sighting's address, if it may have it. Only an announcement displaces another."""
        address = sighting.address
        owner = self._owner(address)
        if owner is not None and owner.at != host.at and address not in host.contested:
            host = replace(host, contested=(*host.contested, address)[-MAX_ADDRESSES_PER_HOST:])
        is_full = len(host.addresses) >= MAX_ADDRESSES_PER_HOST
        if not sighting.announced and (owner is not None or is_full):
            return host
        self._owners[address] = host.mac
        if owner is not None and owner.mac != host.mac:
            self._hosts[owner.mac] = _without_address(owner, address)
        return _with_address(host, address, self._named)


def _with_address(host: Host, address: bytes, named: Container[bytes]) -> Host:
    """To make room, the host loses its oldest addresses that no demand names."""
    if address in host.addresses:
        return host
    excess = max(len(host.addresses) + 1 - MAX_ADDRESSES_PER_HOST, 0)
    unnamed = [other for other in host.addresses if other not in named]
    forgotten = unnamed[:excess]
    kept = [other for other in host.addresses if other not in forgotten]
    return replace(host, addresses=(*kept, address))


def _without_address(host: Host, address: bytes) -> Host:
    return replace(host, addresses=tuple(other for other in host.addresses if other != address))


def _crowded_out(hosts: Iterable[Host], ports: set[Port], named: Container[bytes]) -> list[bytes]:
    """The MAC addresses of the hosts to forget, so that none of `ports` has too many."""
    by_port: dict[Port, list[Host]] = {port: [] for port in ports}
    for host in hosts:
        if host.at in by_port:
            by_port[host.at].append(host)
    forgotten = []
    for hosts_at_port in by_port.values():
        excess = len(hosts_at_port) - MAX_HOSTS_PER_PORT
        if excess > 0:
            forgotten += _oldest_unnamed(hosts_at_port, excess, named)
    return forgotten


def _oldest_unnamed(hosts: list[Host], count: int, named: Container[bytes]) -> list[bytes]:
    """The MAC addresses of up to `count` hosts that no demand names."""
    macs = []
    for host in sorted(hosts, key=lambda host: host.since):
        if host.mac in named or any(address in named for address in host.addresses):
            continue
        macs.append(host.mac)
        if len(macs) == count:
            break
    return macs


def displaced(topology: Topology) -> list[bytes]:
    """Hosts whose port has gone from its running switch, or has turned out to be a link."""
    fabric = topology.fabric
    macs = []
    for mac, host in topology.remembered.items():
        if host.at.dpid in fabric.switches and fabric.role(host.at) in (None, "link"):
            macs.append(mac)
    return macs
