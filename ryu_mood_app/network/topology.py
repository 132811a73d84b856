"""The fabric with the hosts on it."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TypeVar

import msgspec

from ryu_mood_app.model.values import Port
from ryu_mood_app.network.fabric import Fabric
from ryu_mood_app.network.records import (
    HOST_PREFIX,
    SWITCH_PREFIX,
    Host,
    SwitchRecord,
    dpid_of_key,
    mac_of_key,
)

_K = TypeVar("_K")
_R = TypeVar("_R")

_IPV4_BYTES = 4
_IPV6_BYTES = 16


class Topology:
    """Immutable. A host counts only while its port is a working edge port, but is remembered meanwhile."""

    def __init__(self, fabric: Fabric | None = None, remembered: Mapping[bytes, Host] | None = None) -> None:
        self.fabric = fabric or Fabric({})
        self.remembered = remembered or {}
        edges = self.fabric.edge_ports
        self.hosts = {mac: host for mac, host in self.remembered.items() if host.at in edges}
        self.by_address = _by_address(self.hosts.values())

    def updated(self, learned: Mapping[str, bytes], keys: Iterable[str]) -> Topology:
        """This topology after the values under `keys` changed. The fabric is kept if only hosts did."""
        record_keys = [key for key in keys if key.startswith((SWITCH_PREFIX, HOST_PREFIX))]
        if not record_keys:
            return self
        switches = dict(self.fabric.records)
        hosts = dict(self.remembered)
        for key in record_keys:
            if key.startswith(SWITCH_PREFIX):
                _load(switches, dpid_of_key(key), learned.get(key), SwitchRecord)
            else:
                _load(hosts, mac_of_key(key), learned.get(key), Host)
        if switches != self.fabric.records:
            return Topology(Fabric(switches), hosts)
        if hosts != self.remembered:
            return Topology(self.fabric, hosts)
        return self

    def hosts_in(self, network: bytes, prefix_len: int) -> list[Host]:
        """The host of each known address in a subnet, in the order of the addresses."""
        addresses = self._sorted_addresses[len(network)]
        start = bisect_left(addresses, network)
        stop = bisect_right(addresses, _last_address(network, prefix_len))
        return [self.by_address[address] for address in addresses[start:stop]]

    @cached_property
    def host_ports(self) -> frozenset[Port]:
        """Where hosts were last seen, whether or not those ports work now."""
        return frozenset(host.at for host in self.remembered.values())

    @cached_property
    def contested(self) -> frozenset[bytes]:
        """The addresses that hosts on several ports have used."""
        return frozenset(address for host in self.hosts.values() for address in host.contested)

    @cached_property
    def _sorted_addresses(self) -> dict[int, list[bytes]]:
        """By their length in bytes, which keeps IPv4 and IPv6 apart."""
        by_length = {}
        for length in (_IPV4_BYTES, _IPV6_BYTES):
            by_length[length] = sorted(address for address in self.by_address if len(address) == length)
        return by_length


def _by_address(hosts: Iterable[Host]) -> dict[bytes, Host]:
    """Of two hosts that claim an address, the newer has it."""
    holders: dict[bytes, Host] = {}
    for host in hosts:
        for address in host.addresses:
            holder = holders.get(address)
            if holder is None or (holder.since, holder.mac) < (host.since, host.mac):
                holders[address] = host
    return holders


def _last_address(network: bytes, prefix_len: int) -> bytes:
    host_bits = 8 * len(network) - prefix_len
    host_mask = (1 << host_bits) - 1
    return (int.from_bytes(network, "big") | host_mask).to_bytes(len(network), "big")


def _load(records: dict[_K, _R], key: _K, value: bytes | None, kind: type[_R]) -> None:
    """Decode a stored value into `records`, or with None remove the record."""
    if value is None:
        records.pop(key, None)
    else:
        records[key] = msgspec.json.decode(value, type=kind)
