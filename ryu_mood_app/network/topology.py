"""The fabric with the hosts on it."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TypeVar

import msgspec

from ryu_mood_app.network.fabric import Fabric
from ryu_mood_app.network.records import HOST_PREFIX, SWITCH_PREFIX, Host, SwitchRecord

_K = TypeVar("_K")
_R = TypeVar("_R")


class Topology:
    """Immutable. A host counts only while its port is a working edge port, but is remembered meanwhile."""

    def __init__(self, fabric: Fabric | None = None, remembered: Mapping[bytes, Host] | None = None) -> None:
        self.fabric = fabric or Fabric({})
        self.remembered = remembered or {}
        edges = self.fabric.edge_ports
        self.hosts = {mac: host for mac, host in self.remembered.items() if host.at in edges}
        self.by_address: dict[bytes, Host] = {}
        for host in self.hosts.values():
            for address in host.addresses:
                rival = self.by_address.setdefault(address, host)
                if rival is not host and (rival.since, rival.mac) < (host.since, host.mac):
                    self.by_address[address] = host  # of two that claim an address, the newer has it

    def updated(self, learned: Mapping[str, bytes], keys: Iterable[str]) -> Topology:
        """This topology after the values under `keys` changed. The fabric is kept if only hosts did."""
        ours = [key for key in keys if key.startswith((SWITCH_PREFIX, HOST_PREFIX))]
        if not ours:
            return self
        switches, hosts = dict(self.fabric.records), dict(self.remembered)
        for key in ours:
            name = key.partition("/")[2]
            if key.startswith(SWITCH_PREFIX):
                _load(switches, int(name, 16), learned.get(key), SwitchRecord)
            else:
                _load(hosts, bytes.fromhex(name), learned.get(key), Host)
        if switches != self.fabric.records:
            return Topology(Fabric(switches), hosts)
        return self if hosts == self.remembered else Topology(self.fabric, hosts)

    def hosts_in(self, network: bytes, prefix_len: int) -> list[Host]:
        spare_bits = 8 * len(network) - prefix_len
        last = (int.from_bytes(network, "big") | (1 << spare_bits) - 1).to_bytes(len(network), "big")
        ordered = self._ordered_addresses[len(network)]
        inside = ordered[bisect_left(ordered, network) : bisect_right(ordered, last)]
        return [self.by_address[address] for address in inside]

    @cached_property
    def _ordered_addresses(self) -> dict[int, list[bytes]]:
        return {size: sorted(a for a in self.by_address if len(a) == size) for size in (4, 16)}


def _load(records: dict[_K, _R], key: _K, value: bytes | None, kind: type[_R]) -> None:
    if value is None:
        records.pop(key, None)
    else:
        records[key] = msgspec.json.decode(value, type=kind)
