"""The topology that all of a node's connections read, and the hosts that they add to it."""

from __future__ import annotations

from collections.abc import Container, Mapping

import msgspec

from ryu_mood_app.model.values import Port
from ryu_mood_app.network.learning import Sighting, learn
from ryu_mood_app.network.records import Host, SwitchRecord, host_key, switch_key
from ryu_mood_app.network.topology import Topology
from ryu_mood_app.openflow.switch.timekeeping import Clock
from ryu_mood_app.store.base import Store

_WAIT_PER_WORK = 9  # so learning takes at most a tenth of the time
_SHORTEST_WAIT_S = 0.02


class TopologyCache:
    """The topology as the store has it now, which may be newer than the last plan's."""

    def __init__(self, store: Store, clock: Clock) -> None:
        self._store = store
        self._clock = clock
        self._topology = Topology()
        self._learned: dict[str, bytes] = {}  # what `_topology` was made from
        self._revision = -1
        self._sightings: dict[tuple[Port, Sighting], None] = {}  # in order, each once
        self._learn_again_at = 0.0

    def topology(self) -> Topology:
        state = self._store.state
        if state.revision != self._revision:
            differing_items = self._learned.items() ^ state.learned.items()
            changed_keys = {key for key, _ in differing_items}
            self._topology = self._topology.updated(state.learned, changed_keys)
            self._learned = dict(state.learned)
            self._revision = state.revision
        return self._topology

    def record_of(self, dpid: int) -> SwitchRecord | None:
        return self.topology().fabric.records.get(dpid)

    def publish_switch(self, record: SwitchRecord) -> None:
        self._store.publish({switch_key(record.dpid): msgspec.json.encode(record)})

    def note(self, at: Port, sighting: Sighting) -> None:
        """Keep a sighting for the next `learn_hosts`."""
        self._sightings[at, sighting] = None

    def learn_hosts(self, named: Container[bytes]) -> None:
        """Publish what the sightings of all switches show. A batch costs about as much as one sighting."""
        began = self._clock.monotonic()
        if not self._sightings or began < self._learn_again_at:
            return
        sightings = self._sightings
        self._sightings = {}
        changes = learn(self.topology(), sightings, self._clock.unix_time(), named)
        if not changes:
            return
        self._publish_hosts(changes)
        self.topology()  # brought up to date here, so that the cost counts as learning's
        ended = self._clock.monotonic()
        self._learn_again_at = ended + max(_WAIT_PER_WORK * (ended - began), _SHORTEST_WAIT_S)

    def _publish_hosts(self, changes: Mapping[bytes, Host | None]) -> None:
        """`changes` is by MAC address, with None for a host that is to be forgotten."""
        learned: dict[str, bytes | None] = {}
        for mac, host in changes.items():
            learned[host_key(mac)] = None if host is None else msgspec.json.encode(host)
        self._store.publish(learned)
