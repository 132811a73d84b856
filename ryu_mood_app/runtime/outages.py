"""Remembers which switches and links have worked, to tell which of them are out now.

The topology has only what works, and a port that loses its carrier forgets its peer. So it is this memory
that tells a link that is down from a host that is switched off. It is not stored.

Nothing says that a switch or a link has been taken away for good. One is forgotten when the network shows
that it has been replaced, and at the latest after `GONE_FOR_GOOD_S`.
"""

from __future__ import annotations

from dataclasses import dataclass

from ryu_mood_app.model.values import Port
from ryu_mood_app.network.fabric import Fabric
from ryu_mood_app.network.topology import Topology

GONE_FOR_GOOD_S = 3600.0
# The switches of a network that starts connect one by one, and are given this long.
START_UP_S = 30.0

Link = tuple[Port, Port]  # the lower end first


@dataclass
class _Switch:
    came_at: float
    seen_at: float
    port_names: frozenset[str]


class Outages:
    def __init__(self) -> None:
        self.gone_switches: list[int] = []
        self.down_links: list[Link] = []  # between switches that are both there
        self.started_at: float | None = None  # when a first switch came after a time with none
        self._switches: dict[int, _Switch] = {}
        self._links_seen_at: dict[Link, float] = {}

    def follow(self, topology: Topology, now: float) -> None:
        fabric = topology.fabric
        if not fabric.switches:
            self.started_at = None
        elif self.started_at is None:
            self.started_at = now
        self._note_what_works(fabric, now)
        self._follow_switches(fabric, now)
        self._follow_links(topology, now)

    def _note_what_works(self, fabric: Fabric, now: float) -> None:
        for dpid, record in fabric.switches.items():
            known = self._switches.get(dpid)
            came_at = known.came_at if known else now
            names = frozenset(port.name for port in record.ports.values() if port.name)
            self._switches[dpid] = _Switch(came_at, now, names)
        for near, far in fabric.links.items():
            if near < far:
                self._links_seen_at[near, far] = now

    def _follow_switches(self, fabric: Fabric, now: float) -> None:
        self.gone_switches = []
        for dpid in sorted(self._switches.keys() - fabric.switches.keys()):
            switch = self._switches[dpid]
            if (
                now - switch.seen_at >= GONE_FOR_GOOD_S
                or self._has_new_dpid(switch, fabric)
                or self._is_of_an_earlier_network(dpid, fabric, now)
            ):
                del self._switches[dpid]
            else:
                self.gone_switches.append(dpid)

    def _has_new_dpid(self, gone: _Switch, fabric: Fabric) -> bool:
        """Whether a switch with all of its ports came in its place. Older ones may just be of one model."""
        if not gone.port_names:
            return False
        for dpid in fabric.switches:
            other = self._switches[dpid]
            came_as_it_left = other.came_at > max(gone.came_at, gone.seen_at - START_UP_S)
            if came_as_it_left and gone.port_names <= other.port_names:
                return True
        return False

    def _is_of_an_earlier_network(self, dpid: int, fabric: Fabric, now: float) -> bool:
        """Whether all switches went, and those that run now have no idle port that once led to this one."""
        if self.started_at is None or self._switches[dpid].seen_at >= self.started_at:
            return False
        if now - self.started_at < START_UP_S:
            return False
        for link in self._links_seen_at:
            if dpid in (link[0].dpid, link[1].dpid) and any(_is_dead_end(fabric, end) for end in link):
                return False
        return True

    def _follow_links(self, topology: Topology, now: float) -> None:
        fabric = topology.fabric
        self.down_links = []
        broken = [link for link, seen_at in self._links_seen_at.items() if seen_at < now]
        if not broken:
            return
        host_ports = {host.at for host in topology.hosts.values()}
        for link in sorted(broken):
            has_both_switches = all(end.dpid in fabric.switches for end in link)
            was_removed = has_both_switches and all(fabric.role(end) is None for end in link)
            is_rewired = any(
                end in fabric.links or end in host_ports or fabric.is_shared(end) for end in link
            )
            if was_removed or is_rewired or now - self._links_seen_at[link] >= GONE_FOR_GOOD_S:
                del self._links_seen_at[link]
            elif has_both_switches and any(fabric.role(end) in ("down", "silent") for end in link):
                # Beside another app no port is silent, so a link that a spanning tree blocks is no outage.
                self.down_links.append(link)


def _is_dead_end(fabric: Fabric, port: Port) -> bool:
    """Whether a running switch has the port, and it leads to no host and to no switch that is there."""
    return fabric.role(port) in ("down", "silent", "link") and port not in fabric.links
