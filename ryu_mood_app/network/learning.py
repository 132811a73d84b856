"""Learns where hosts are from the frames they send."""

from __future__ import annotations

from typing import NamedTuple

from msgspec.structs import replace

from ryu_mood_app.model.values import Port
from ryu_mood_app.network.records import Host
from ryu_mood_app.network.topology import Topology

# Beyond these the oldest is forgotten, so a host that invents addresses crowds out only its own port.
MAX_HOSTS_PER_PORT = 256
MAX_ADDRESSES_PER_HOST = 32


class Sighting(NamedTuple):
    mac: bytes
    address: bytes  # empty where the frame showed none
    announced: bool  # by ARP or neighbour discovery; a data packet's source may only be passing through


def learn(topology: Topology, at: Port, sighting: Sighting, now: float) -> dict[bytes, Host | None]:
    """The hosts that `sighting` changes, by MAC address. None forgets one."""
    mac, address, announced = sighting
    changes: dict[bytes, Host | None] = {}
    known = topology.remembered.get(mac)
    host = known
    if host is None or host.at != at:
        host = Host(mac, at, known.addresses if known else (), since=now)
        neighbours = sorted((h.since, h.mac) for h in topology.remembered.values() if h.at == at)
        changes.update((oldest, None) for _, oldest in neighbours[: 1 - MAX_HOSTS_PER_PORT])
    owner = topology.by_address.get(address)
    if address and (announced or owner is None):
        if address not in host.addresses:
            host = replace(host, addresses=(*host.addresses, address)[-MAX_ADDRESSES_PER_HOST:])
        if owner is not None and owner.mac != mac:
            rest = tuple(other for other in owner.addresses if other != address)
            changes.setdefault(owner.mac, replace(owner, addresses=rest))
    if host != known:
        changes[mac] = host
    return changes


def displaced(topology: Topology) -> list[bytes]:
    """Hosts whose port has gone from its running switch, or has turned out to be a link."""
    fabric = topology.fabric
    return [
        mac
        for mac, host in topology.remembered.items()
        if host.at.dpid in fabric.switches and fabric.role(host.at) in (None, "link")
    ]
