"""The switches and the links between them: shortest paths and the tree that floods follow."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property, lru_cache
from hashlib import blake2b

from ryu_mood_app.model.values import MAX_PORT, Port
from ryu_mood_app.network.records import SwitchRecord

# Senders are dealt into buckets by the last bits of their MAC address, so that a few masked entries per
# destination spread host pairs over equal-cost paths.
ECMP_BUCKETS = 8


def ecmp_bucket(mac: bytes) -> int:
    return mac[-1] % ECMP_BUCKETS if mac else 0


class Fabric:
    """Immutable. A link counts only while both of its ends are up and name each other."""

    def __init__(self, records: Mapping[int, SwitchRecord]) -> None:
        self.records = records
        self.switches = {dpid: record for dpid, record in sorted(records.items()) if record.up}
        self.usable = [dpid for dpid, record in self.switches.items() if not record.unusable]
        claimed = {
            Port(dpid, number): port.peer
            for dpid, record in self.switches.items()
            for number, port in sorted(record.ports.items())
            if port.role == "link" and port.peer is not None
        }
        self.links = {near: far for near, far in claimed.items() if claimed.get(far) == near}
        self._outgoing: dict[int, list[tuple[Port, Port]]] = {dpid: [] for dpid in self.switches}
        for near, far in self.links.items():
            self._outgoing[near.dpid].append((near, far))
        self._distances: dict[int, dict[int, int]] = {}

    def role(self, port: Port) -> str | None:
        """None for a port that no running switch has."""
        switch = self.switches.get(port.dpid)
        record = switch.ports.get(port.port) if switch else None
        return record.role if record else None

    def link_ports(self, dpid: int) -> list[int]:
        return [near.port for near, _ in self._outgoing[dpid]]

    def has_links(self, dpid: int) -> bool:
        return bool(self._outgoing[dpid])

    def has_edges(self, dpid: int) -> bool:
        return dpid in self.edge_switches

    def flood_ports(self, dpid: int) -> list[int]:
        ports = sorted(self.switches[dpid].ports.items())
        return [number for number, port in ports if port.role == "edge" or Port(dpid, number) in self.tree]

    def has_dead_port(self, dpid: int) -> bool:
        """Whether a port is down on this switch, or on any that links lead to from it."""
        reached = (self.switches[other] for other in self._distance_to(dpid))
        return any(
            port.role in ("down", "silent") and number <= MAX_PORT
            for switch in reached
            for number, port in switch.ports.items()
        )

    def is_shared(self, port: Port) -> bool:
        """Whether the port meets two or more others at a bridge or a hub."""
        switch = self.switches.get(port.dpid)
        return bool(switch and port.port in switch.ports and switch.ports[port.port].shared_with)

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
        return tuple(closer[card % len(closer)] for card in _shuffled(dpid, mac))

    def path(self, start: int, goal: Port, mac: bytes, bucket: int) -> tuple[Port, ...]:
        """The egress ports that following `exits` leads through, or none."""
        ports: list[Port] = []
        dpid = start
        while exits := self.exits(dpid, goal, mac):
            ports.append(Port(dpid, exits[bucket % len(exits)]))
            if dpid == goal.dpid:
                break
            dpid = self.links[ports[-1]].dpid
        return tuple(ports)

    @cached_property
    def settling(self) -> bool:
        """Some port is still being probed, and its hosts cannot be seen yet."""
        return any(port.role == "probing" for s in self.switches.values() for port in s.ports.values())

    @cached_property
    def edge_ports(self) -> frozenset[Port]:
        switches = self.switches.items()
        return frozenset(
            Port(d, n) for d, s in switches for n, port in s.ports.items() if port.role == "edge"
        )

    @cached_property
    def edge_switches(self) -> frozenset[int]:
        """Those where traffic can enter."""
        return frozenset(port.dpid for port in self.edge_ports)

    @cached_property
    def port_names(self) -> dict[Port, str]:
        switches = self.switches.items()
        return {
            Port(d, n): port.name for d, switch in switches for n, port in switch.ports.items() if port.name
        }

    @property
    def loop_free(self) -> bool:
        return len(self.tree) == len(self.links)

    @cached_property
    def tree(self) -> frozenset[Port]:
        """Both ends of each link of a spanning forest, rooted at the lowest dpids."""
        ends: set[Port] = set()
        reached: set[int] = set()
        for root in self.switches:
            queue = [] if root in reached else [root]
            reached.add(root)
            for dpid in queue:
                for near, far in self._outgoing[dpid]:
                    if far.dpid not in reached:
                        reached.add(far.dpid)
                        queue.append(far.dpid)
                        ends.update((near, far))
        return frozenset(ends)

    def _distance_to(self, goal: int) -> dict[int, int]:
        if goal not in self._distances:
            distance = {goal: 0}
            queue = [goal]
            for dpid in queue:
                for _, far in self._outgoing.get(dpid, ()):
                    if far.dpid not in distance:
                        distance[far.dpid] = distance[dpid] + 1
                        queue.append(far.dpid)
            self._distances[goal] = distance
        return self._distances[goal]


@lru_cache(maxsize=2**15)
def _shuffled(dpid: int, mac: bytes) -> tuple[int, ...]:
    """A run of consecutive numbers, one per bucket, in an order that differs from switch to switch.

    Were the order the same everywhere, buckets that went left once would go left at every later fork.
    """
    digest = blake2b(dpid.to_bytes(8, "big") + mac, digest_size=ECMP_BUCKETS + 1).digest()
    return tuple(
        digest[ECMP_BUCKETS] + bucket for bucket in sorted(range(ECMP_BUCKETS), key=digest.__getitem__)
    )
