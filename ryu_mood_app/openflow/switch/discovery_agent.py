"""Discovery on one switch: sends its probes, reads its packet-ins, and publishes what they show."""

from __future__ import annotations

import logging
from collections.abc import Container, Iterable

import msgspec

from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.values import Port, short_dpid
from ryu_mood_app.network.discovery import Prober
from ryu_mood_app.network.learning import Sighting, learn
from ryu_mood_app.network.records import PortRecord, SwitchRecord, host_key, switch_key
from ryu_mood_app.network.topology import Topology
from ryu_mood_app.openflow.codec import frames, messages, oxm
from ryu_mood_app.openflow.switch.timekeeping import Clock
from ryu_mood_app.store.base import Store

LOG = logging.getLogger(__name__)

_REST_PER_WORK = 9  # so learning takes at most a tenth of the time
_LEAST_REST_S = 0.02
_REFUSAL_LASTS_S = 7.0  # longer than between two probes of any port


class TopologyCache:
    """The topology as the store has it now, which may be newer than the last plan's."""

    def __init__(self, store: Store, clock: Clock) -> None:
        self._clock = clock
        self._store = store
        self._topology = Topology()
        self._learned: dict[str, bytes] = {}
        self._revision = -1
        self._sightings: dict[tuple[Port, Sighting], None] = {}  # in order, each once
        self._rested_at = 0.0

    def topology(self) -> Topology:
        state = self._store.state
        if state.revision != self._revision:
            keys = {key for key, _ in self._learned.items() ^ state.learned.items()}
            self._topology = self._topology.updated(state.learned, keys)
            self._learned, self._revision = dict(state.learned), state.revision
        return self._topology

    def note(self, at: Port, sighting: Sighting) -> None:
        self._sightings[at, sighting] = None

    def learn_hosts(self, named: Container[bytes]) -> None:
        """Publish what the sightings of all switches show. A batch costs about as much as one sighting."""
        began = self._clock.monotonic()
        if not self._sightings or began < self._rested_at:
            return
        sightings, self._sightings = self._sightings, {}
        if changes := learn(self.topology(), sightings, self._clock.unix_time(), named):
            self._store.publish(
                {host_key(mac): msgspec.json.encode(host) if host else None for mac, host in changes.items()}
            )
            self.topology()
            ended = self._clock.monotonic()
            self._rested_at = ended + max(_REST_PER_WORK * (ended - began), _LEAST_REST_S)


class DiscoveryAgent:
    def __init__(
        self,
        dpid: int,
        store: Store,
        topology_cache: TopologyCache,
        settings: Settings,
        *,
        kept_entries: bool,
        clock: Clock,
    ) -> None:
        """A switch without the app's entries may have been rewired, or be another with the same dpid."""
        remembered = topology_cache.topology().fabric.records.get(dpid) if kept_entries else None
        self.prober = Prober(dpid, remembered, blocks=settings.forwarding.is_builtin)
        self._dpid = dpid
        self._clock = clock
        self._store = store
        self._topology_cache = topology_cache
        # The switch's meters limit packet-ins too, but it may have none, or another app may ask for more.
        self._rate = 2.0 * settings.packet_in_rate
        self._credit, self._credited_at = self._rate, 0.0
        self._published: SwitchRecord | None = None
        self._check_at = 0.0
        self._segment_warnings: list[str] = []
        self._refusal, self._refused_until = "", 0.0

    def warnings(self) -> list[str]:
        refusing = self._clock.monotonic() < self._refused_until
        return [*self._segment_warnings, self._refusal] if refusing else self._segment_warnings

    def refused(self, error: str) -> None:
        """The switch would not send a probe, or a search for a host."""
        now = self._clock.monotonic()
        self._refusal = (
            f"it refuses to send this app's probes ({error}), so its links pass for edges and a loop would"
            " carry floods. Make it accept packet-outs"
        )
        if now >= self._refused_until:
            LOG.warning("switch %s: %s", short_dpid(self._dpid), self._refusal)
        self._refused_until = now + _REFUSAL_LASTS_S

    def publish(self) -> SwitchRecord:
        record = self.prober.record()
        if record != self._published or record != self._topology_cache.topology().fabric.records.get(
            self._dpid
        ):
            for number, port in record.ports.items():
                before = self._published.ports.get(number) if self._published else port
                if port.role == "silent" and port.peer and before != port:
                    LOG.warning("the link from %s to %s has gone silent", Port(self._dpid, number), port.peer)
            self._segment_warnings = [
                _segment_warning(n, port) for n, port in record.ports.items() if port.shared_with
            ]
            self._published = record
            self._store.publish({switch_key(self._dpid): msgspec.json.encode(record)})
        return record

    def publish_news(self) -> None:
        """At once if a port changed, and now and then in case another node took the switch for gone."""
        if self.prober.changed or self._clock.monotonic() >= self._check_at:
            self.prober.changed, self._check_at = False, self._clock.monotonic() + 1.0
            self.publish()

    def probes(self, xid: int) -> bytes:
        return b"".join(
            messages.packet_out(
                xid, oxm.output(probe.origin.port), frames.probe_frame(probe, self._store.secret)
            )
            for probe in self.prober.due(self._clock.monotonic(), self._linked_to)
        )

    def _linked_to(self, dpid: int) -> bool:
        return bool(self._topology_cache.topology().fabric.exits(self._dpid, Port(dpid, 0), b""))

    def searches(self, xid: int, search_frames: Iterable[bytes]) -> bytes:
        edges = b"".join(map(oxm.output, self.prober.ports_that_are("edge")[:4000]))
        return b"".join(messages.packet_out(xid, edges, frame) for frame in search_frames) if edges else b""

    def packet_in(self, port: int, frame: bytes) -> None:
        now = self._clock.monotonic()
        if probe := frames.read_probe(frame, self._store.secret):
            self.prober.heard(port, probe, now)
            return
        self._credit = min(self._credit + self._rate * (now - self._credited_at), self._rate)
        self._credited_at = now
        if self._credit < 1 or not self.prober.is_edge(port):
            return
        self._credit -= 1
        if sighting := frames.read_sighting(frame):
            at, host = Port(self._dpid, port), self._topology_cache.topology().remembered.get(sighting.mac)
            if host is None or host.at != at:
                self.prober.doubt_edge(port)
            self._topology_cache.note(at, sighting)


def _segment_warning(number: int, port: PortRecord) -> str:
    effect = (
        "it is blocked, since it would close a loop"
        if port.role == "silent"
        else "it counts as an edge, and the controller finds no path across it"
    )
    others = ", ".join(map(str, port.shared_with))
    return f"port {number} shares a bridge or hub with {others}: {effect}. Link the switches in pairs instead"
