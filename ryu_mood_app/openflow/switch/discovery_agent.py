"""Discovery on one switch: makes its probes, reads its packet-ins, and publishes what they show."""

from __future__ import annotations

import logging
from collections.abc import Iterable

from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.values import Port, short_dpid
from ryu_mood_app.network.discovery import Prober
from ryu_mood_app.network.ends import is_group
from ryu_mood_app.network.flood_copies import FloodCopies
from ryu_mood_app.network.learning import Sighting
from ryu_mood_app.network.records import PortRecord, SwitchRecord
from ryu_mood_app.openflow.codec import frames, messages, oxm
from ryu_mood_app.openflow.switch.timekeeping import Clock
from ryu_mood_app.openflow.switch.topology_cache import TopologyCache
from ryu_mood_app.store.base import Store

LOG = logging.getLogger(__name__)

_REFUSAL_LASTS_S = 7.0  # longer than between two probes of any port
_CHECK_RECORD_S = 1.0
_MAX_OUTPUTS = 4000  # in one packet-out, which may not exceed 64 KiB


class DiscoveryAgent:
    """Joins a `Prober`, which has no I/O, to the switch's messages and to the store."""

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
        # A switch without the app's entries may have been rewired, or be another with the same dpid.
        remembered = topology_cache.record_of(dpid) if kept_entries else None
        self._may_have_bonds = settings.forwarding.is_normal
        self.prober = Prober(
            dpid, remembered, blocks=settings.forwarding.is_builtin, may_have_bonds=self._may_have_bonds
        )
        self._flood_copies = FloodCopies()
        self._dpid = dpid
        self._store = store
        self._topology_cache = topology_cache
        self._clock = clock
        # The switch's meters limit packet-ins too, but it may have none, or another app may ask for more.
        self._packet_in_limit = _TokenBucket(per_s=2.0 * settings.packet_in_rate)
        self._published: SwitchRecord | None = None
        self._check_record_at = 0.0
        self._segment_warnings: list[str] = []
        self._refusal_warning = ""
        self._refusal_ends_at = 0.0

    def warnings(self) -> list[str]:
        if self._clock.monotonic() < self._refusal_ends_at:
            return [*self._segment_warnings, self._refusal_warning]
        return self._segment_warnings

    def refused(self, error_name: str) -> None:
        """The switch would not send a probe, or a search for a host."""
        now = self._clock.monotonic()
        self._refusal_warning = (
            f"it refuses to send this app's probes ({error_name}), so its links pass for edges and a loop"
            " would carry floods. Make it accept packet-outs"
        )
        if now >= self._refusal_ends_at:
            LOG.warning("switch %s: %s", short_dpid(self._dpid), self._refusal_warning)
        self._refusal_ends_at = now + _REFUSAL_LASTS_S

    def publish(self) -> SwitchRecord:
        """Make the store hold the switch's ports as they are now. Returns their record."""
        record = self.prober.record()
        if record == self._published and record == self._topology_cache.record_of(self._dpid):
            return record
        if self._published is not None:
            self._log_links_gone_silent(self._published, record)
        self._segment_warnings = _segment_warnings(record)
        self._published = record
        self._topology_cache.publish_switch(record)
        return record

    def publish_news(self) -> None:
        """At once if a port changed, and now and then in case another node took the switch for gone."""
        now = self._clock.monotonic()
        if self.prober.changed or now >= self._check_record_at:
            self.prober.changed = False
            self._check_record_at = now + _CHECK_RECORD_S
            self.publish()

    def probes(self, xid: int) -> bytes:
        """The packet-outs for the probes that are due."""
        packet_outs = []
        for probe in self.prober.due(self._clock.monotonic(), self._is_linked_to):
            frame = frames.probe_frame(probe, self._store.secret)
            packet_outs.append(messages.packet_out(xid, oxm.output(probe.origin.port), frame))
        return b"".join(packet_outs)

    def searches(self, xid: int, search_frames: Iterable[bytes]) -> bytes:
        """The packet-outs that send each frame out of every edge port."""
        edge_ports = self.prober.ports_that_are("edge")[:_MAX_OUTPUTS]
        if not edge_ports:
            return b""
        outputs = b"".join(map(oxm.output, edge_ports))
        return b"".join(messages.packet_out(xid, outputs, frame) for frame in search_frames)

    def packet_in(self, port: int, frame: bytes) -> None:
        now = self._clock.monotonic()
        probe = frames.read_probe(frame, self._store.secret)
        if probe is not None:
            self.prober.heard(port, probe, now)
            return
        is_edge = self.prober.is_edge(port)
        # A port that is still being probed shows no host, but copies of its floods may come in by a bond.
        if not is_edge and not self._may_have_bonds:
            return
        if not self._packet_in_limit.take_token(now):
            return
        sighting = frames.read_sighting(frame)
        if sighting is None:
            return
        may_be_copy = self._may_have_bonds and is_group(frame[frames.ETH_DST])
        if may_be_copy and self._flood_copies.is_copy(port, sighting, now):
            return
        if is_edge:
            self._note_sighting(port, sighting)

    def _note_sighting(self, port: int, sighting: Sighting) -> None:
        at = Port(self._dpid, port)
        host = self._topology_cache.topology().remembered.get(sighting.mac)
        if host is None or host.at != at:
            self.prober.doubt_edge(port)
        self._topology_cache.note(at, sighting)

    def _is_linked_to(self, dpid: int) -> bool:
        """Whether links lead from this switch to another. They do to all of its ports, or to none."""
        fabric = self._topology_cache.topology().fabric
        any_port = Port(dpid, 0)
        any_mac = b""
        return bool(fabric.exits(self._dpid, any_port, any_mac))

    def _log_links_gone_silent(self, before: SwitchRecord, after: SwitchRecord) -> None:
        for number, port in after.ports.items():
            is_silent_link = port.role == "silent" and port.peer is not None
            if is_silent_link and port != before.ports.get(number):
                LOG.warning("the link from %s to %s has gone silent", Port(self._dpid, number), port.peer)


class _TokenBucket:
    """Allows so many events a second, and a second's worth at once."""

    def __init__(self, per_s: float) -> None:
        self._per_s = per_s
        self._tokens = per_s
        self._filled_at = 0.0

    def take_token(self, now: float) -> bool:
        """Returns whether there was one."""
        self._tokens = min(self._tokens + self._per_s * (now - self._filled_at), self._per_s)
        self._filled_at = now
        if self._tokens < 1:
            return False
        self._tokens -= 1
        return True


def _segment_warnings(record: SwitchRecord) -> list[str]:
    warnings = []
    for number, port in record.ports.items():
        if port.shared_with:
            warnings.append(_segment_warning(number, port))
    return warnings


def _segment_warning(number: int, port: PortRecord) -> str:
    if port.role == "silent":
        effect = "it is blocked, since it would close a loop"
    else:
        effect = "it counts as an edge, and the controller finds no path across it"
    others = ", ".join(map(str, port.shared_with))
    return f"port {number} shares a bridge or hub with {others}: {effect}. Link the switches in pairs instead"
