"""Marks a switch as down once it has been connected to no node for a while. Only the leader does this."""

from __future__ import annotations

from msgspec.structs import replace

from ryu_mood_app.network.topology import Topology
from ryu_mood_app.openflow.switch.topology_cache import TopologyCache
from ryu_mood_app.store.base import Store

# A switch forwards on without its controller, so it is routed round only once it has been away this long.
_AWAY_S = 2.0
# After a start it is given longer: Open vSwitch waits up to 8 s between attempts to connect.
_AWAY_AT_START_S = 10.0


class AbsentSwitches:
    """Remembers since when each switch of the topology has had no connection."""

    def __init__(self, store: Store, topology_cache: TopologyCache) -> None:
        self._store = store
        self._topology_cache = topology_cache
        self._away_since: dict[int, float] = {}
        self._seen_since_start: set[int] = set()

    def mark_down(self, topology: Topology, now: float) -> None:
        connected = self._store.connected_switches()
        self._seen_since_start |= connected
        absent = topology.fabric.switches.keys() - connected
        self._away_since = {dpid: self._away_since.get(dpid, now) for dpid in absent}
        for dpid, since in self._away_since.items():
            if now - since >= self._patience_s(dpid):
                self._topology_cache.publish_switch(replace(topology.fabric.switches[dpid], up=False))

    def _patience_s(self, dpid: int) -> float:
        if dpid in self._seen_since_start:
            return _AWAY_S
        return _AWAY_AT_START_S
