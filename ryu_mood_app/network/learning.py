"""Learns where hosts are from the frames they send."""

from __future__ import annotations

from collections.abc import Container, Iterable, Iterator
from typing import NamedTuple

from msgspec.structs import replace

from ryu_mood_app.model.values import Port
from ryu_mood_app.network.records import Host
from ryu_mood_app.network.topology import Topology

# Beyond these the oldest is forgotten, so a host that invents addresses crowds out only its own port.
MAX_HOSTS_PER_PORT = 4096
MAX_ADDRESSES_PER_HOST = 32


class Sighting(NamedTuple):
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
    known = topology.remembered
    changed: dict[bytes, Host] = {}
    owners: dict[bytes, bytes] = {}  # by address, the MAC that took it in this batch
    entered: set[Port] = set()
    for at, (mac, address, announced) in sightings:
        host = changed.get(mac) or known.get(mac)
        if host is None or host.at != at:
            # A shared segment carries the frames of every switch's hosts, so it proves no move.
            if host and topology.fabric.is_shared(at) and topology.fabric.role(host.at) == "edge":
                continue
            host = Host(mac, at, host.addresses if host else (), since=now)
            entered.add(at)
        holder = topology.by_address.get(address)
        owner = owners.get(address, holder.mac if holder else None)
        has_room = len(host.addresses) < MAX_ADDRESSES_PER_HOST
        if address and (announced or (owner is None and has_room)):
            host = _with_address(host, address, named)
            owners[address] = mac
            if owner is not None and owner != mac:
                loser = changed.get(owner) or known[owner]
                changed[owner] = replace(loser, addresses=tuple(a for a in loser.addresses if a != address))
        changed[mac] = host
    forgotten = dict.fromkeys(_crowded_out({**known, **changed}.values(), entered, named) if entered else ())
    changes: dict[bytes, Host | None] = {**changed, **forgotten}
    return {mac: host for mac, host in changes.items() if host != known.get(mac)}


def _with_address(host: Host, address: bytes, named: Container[bytes]) -> Host:
    if address in host.addresses:
        return host
    excess = max(len(host.addresses) + 1 - MAX_ADDRESSES_PER_HOST, 0)
    oldest = [other for other in host.addresses if other not in named][:excess]
    return replace(host, addresses=(*(other for other in host.addresses if other not in oldest), address))


def _crowded_out(hosts: Iterable[Host], ports: set[Port], named: Container[bytes]) -> Iterator[bytes]:
    by_port: dict[Port, list[Host]] = {port: [] for port in ports}
    for host in hosts:
        if host.at in by_port:
            by_port[host.at].append(host)
    for neighbours in by_port.values():
        excess = len(neighbours) - MAX_HOSTS_PER_PORT
        for host in sorted(neighbours, key=lambda host: host.since) if excess > 0 else ():
            if host.mac not in named and not any(address in named for address in host.addresses):
                yield host.mac
                excess -= 1
                if not excess:
                    break


def displaced(topology: Topology) -> list[bytes]:
    """Hosts whose port has gone from its running switch, or has turned out to be a link."""
    fabric = topology.fabric
    return [
        mac
        for mac, host in topology.remembered.items()
        if host.at.dpid in fabric.switches and fabric.role(host.at) in (None, "link")
    ]
