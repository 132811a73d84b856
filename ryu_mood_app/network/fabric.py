"""The switches and the links between them: shortest paths and the tree that floods follow."""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Mapping
from functools import cached_property, lru_cache
from hashlib import blake2b

from ryu_mood_app.model.values import MAX_PORT, Port
from ryu_mood_app.network.records import PortRecord, SwitchRecord

# Senders are dealt into buckets by the last bits of their MAC address, so that a few masked entries per
# destination spread host pairs over equal-cost paths.
ECMP_BUCKETS = 8


def ecmp_bucket(mac: bytes) -> int:
    """The bucket of a sender. An unknown one, whose address is empty, is in the first."""
    if not mac:
        return 0
    return mac[-1] % ECMP_BUCKETS


class Fabric:
    """Immutable. A link counts only while both of its ends are up and name each other."""

    def __init__(self, records: Mapping[int, SwitchRecord]) -> None:
        self.records = records
        self.switches = {dpid: record for dpid, record in sorted(records.items()) if record.up}
        self.usable = [dpid for dpid, record in self.switches.items() if not record.unusable]
        self.links = self._find_links()  # by each end, the other end
        self._outgoing: dict[int, list[tuple[Port, Port]]] = {dpid: [] for dpid in self.switches}
        for near, far in self.links.items():
            self._outgoing[near.dpid].append((near, far))
        self._distances: dict[int, dict[int, int]] = {}  # by the dpid that they lead to

    def _find_links(self) -> dict[Port, Port]:
        peers = {}
        for dpid, switch in self.switches.items():
            # The order of the links decides the tree and the paths, so it must be the same on every node.
            for number, record in sorted(switch.ports.items()):
                if record.role == "link" and record.peer is not None:
                    peers[Port(dpid, number)] = record.peer
        return {near: far for near, far in peers.items() if peers.get(far) == near}

    def _port_record(self, port: Port) -> PortRecord | None:
        switch = self.switches.get(port.dpid)
        if switch is None:
            return None
        return switch.ports.get(port.port)

    def _port_records(self) -> Iterator[tuple[int, int, PortRecord]]:
        """The dpid, number and record of every port of the running switches."""
        for dpid, switch in self.switches.items():
            for number, record in switch.ports.items():
                yield dpid, number, record

    def role(self, port: Port) -> str | None:
        """None for a port that no running switch has."""
        record = self._port_record(port)
        if record is None:
            return None
        return record.role

    def link_ports(self, dpid: int) -> list[int]:
        return [near.port for near, _ in self._outgoing[dpid]]

    def has_links(self, dpid: int) -> bool:
        return bool(self._outgoing[dpid])

    def has_edges(self, dpid: int) -> bool:
        return dpid in self.edge_switches

    def flood_ports(self, dpid: int) -> list[int]:
        """The switch's edge ports, and its links that are on the tree."""
        numbers = []
        for number, record in sorted(self.switches[dpid].ports.items()):
            if record.role == "edge" or Port(dpid, number) in self.tree:
                numbers.append(number)
        return numbers

    def has_dead_port(self, dpid: int) -> bool:
        """Whether a port is down on this switch, or on any that links lead to from it."""
        for reached in self._distance_to(dpid):
            for number, record in self.switches[reached].ports.items():
                if record.role in ("down", "silent") and number <= MAX_PORT:
                    return True
        return False

    def is_shared(self, port: Port) -> bool:
        """Whether the port meets two or more others at a bridge or a hub."""
        record = self._port_record(port)
        return record is not None and bool(record.shared_with)

    def exits(self, dpid: int, goal: Port, mac: bytes) -> tuple[int, ...]:
        """The port by which each bucket leaves `dpid` for the host `mac` at `goal`.

        One port where all buckets agree, and none where there is no way.
        """
        if dpid == goal.dpid:
            return (goal.port,)
        distance = self._distance_to(goal.dpid)
        if dpid not in distance:
            return ()
        closer = [near.port for near, far in self._outgoing[dpid] if distance[far.dpid] < distance[dpid]]
        if len(closer) == 1:
            return (closer[0],)
        return tuple(closer[number % len(closer)] for number in _shuffled(dpid, mac))

    def path(self, start: int, goal: Port, mac: bytes, bucket: int) -> tuple[Port, ...]:
        """The egress ports that following `exits` leads through, or none."""
        ports: list[Port] = []
        dpid = start
        while True:
            exits = self.exits(dpid, goal, mac)
            if not exits:
                break
            port = Port(dpid, exits[bucket % len(exits)])
            ports.append(port)
            if dpid == goal.dpid:
                break
            dpid = self.links[port].dpid
        return tuple(ports)

    @cached_property
    def settling(self) -> bool:
        """Some port is still being probed, and its hosts cannot be seen yet."""
        return any(record.role == "probing" for _, _, record in self._port_records())

    @cached_property
    def edge_ports(self) -> frozenset[Port]:
        records = self._port_records()
        return frozenset(Port(dpid, number) for dpid, number, record in records if record.role == "edge")

    @cached_property
    def edge_switches(self) -> frozenset[int]:
        """The switches where traffic can enter."""
        return frozenset(port.dpid for port in self.edge_ports)

    @cached_property
    def port_names(self) -> dict[Port, str]:
        records = self._port_records()
        return {Port(dpid, number): record.name for dpid, number, record in records if record.name}

    @cached_property
    def links_checksum(self) -> int:
        return zlib.crc32(repr([(*near, *far) for near, far in self.links.items()]).encode())

    @property
    def loop_free(self) -> bool:
        return len(self.tree) == len(self.links)

    @cached_property
    def tree(self) -> frozenset[Port]:
        """Both ends of each link of a spanning forest, rooted at the lowest dpids."""
        ends: set[Port] = set()
        reached: set[int] = set()
        for root in self.switches:
            if root in reached:
                continue
            reached.add(root)
            queue = [root]  # breadth first: it grows while it is walked
            for dpid in queue:
                for near, far in self._outgoing[dpid]:
                    if far.dpid not in reached:
                        reached.add(far.dpid)
                        queue.append(far.dpid)
                        ends.update((near, far))
        return frozenset(ends)

    def _distance_to(self, goal: int) -> dict[int, int]:
        """By dpid, how many links away each switch is. Switches with no way to `goal` are left out."""
        if goal in self._distances:
            return self._distances[goal]
        distance = {goal: 0}
        queue = [goal]  # breadth first: it grows while it is walked
        for dpid in queue:
            for _, far in self._outgoing.get(dpid, ()):
                if far.dpid not in distance:
                    distance[far.dpid] = distance[dpid] + 1
                    queue.append(far.dpid)
        self._distances[goal] = distance
        return distance


@lru_cache(maxsize=2**15)
def _shuffled(dpid: int, mac: bytes) -> tuple[int, ...]:
    """A run of consecutive numbers, one per bucket, in an order that differs from switch to switch.

    Were the order the same everywhere, buckets that went left once would go left at every later fork.
    """
    digest = blake2b(dpid.to_bytes(8, "big") + mac, digest_size=ECMP_BUCKETS + 1).digest()
    *sort_keys, start = digest
    order = sorted(range(ECMP_BUCKETS), key=lambda bucket: sort_keys[bucket])
    # The run starts anywhere, so that with 3 ways out it is not always the same ones that get more buckets.
    return tuple(start + bucket for bucket in order)
