"""The life of one connection, on a green thread of its own so that it can delay no other.

    connected --> standing by --this node owns it--> master --ports read, plan knows it--> reconciling
                      ^----------- another connection or another node took over ---------------'

Standing by, it checks that the switch still answers, and keeps its packet-ins from this node's other apps.
"""

from __future__ import annotations

import logging
import struct
import threading
from collections import deque
from typing import Callable, Protocol

from msgspec.structs import replace

from ryu_mood_app.control.verdict import SwitchReport
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.values import Port, short_dpid
from ryu_mood_app.network.discovery import PortState
from ryu_mood_app.openflow.codec import frames, messages, oxm, statistics
from ryu_mood_app.openflow.entries.external import opening_entries
from ryu_mood_app.openflow.entries.taps import Sampled
from ryu_mood_app.openflow.switch.channel import FIRST_XID, UNANSWERED_XID, Channel, Disconnected
from ryu_mood_app.openflow.switch.discovery_agent import DiscoveryAgent, TopologyCache
from ryu_mood_app.openflow.switch.features import read_features
from ryu_mood_app.openflow.switch.foreign_reader import own_tables
from ryu_mood_app.openflow.switch.inspector import Inspector
from ryu_mood_app.openflow.switch.mastership import Mastership, is_for_every_node
from ryu_mood_app.openflow.switch.reconciler import NotOwner, Reconciler
from ryu_mood_app.openflow.switch.rollout import Rollout
from ryu_mood_app.openflow.switch.timekeeping import Clock
from ryu_mood_app.store.base import Store

LOG = logging.getLogger(__name__)

_PING_S = 1.0
_BUSY_S = 0.1
_STARTING = SwitchReport(trouble="has only just connected", settling=True)
_REFUSING = SwitchReport(
    trouble="refuses this node as its master: it has no roles, or remembers a later generation, as from"
    " another cluster. Restart the switch to make it forget"
)


class Registry(Protocol):
    """What a connection needs of the registry that holds it."""

    store: Store
    settings: Settings
    clock: Clock
    topology_cache: TopologyCache
    rollout: Rollout | None
    last_generations: dict[int, int]
    on_sample: Callable[[Port, bytes], Sampled | None]

    def is_current(self, switch: Connection) -> bool: ...

    def schedule_audit(self, entries: int) -> float: ...

    def reports_changed(self) -> None: ...


class Connection:
    def __init__(self, dpid: int, channel: Channel, switches: Registry) -> None:
        self.dpid = dpid
        self.channel = channel
        self.report: SwitchReport | None = None  # None while standing by
        self.reconciler: Reconciler | None = None
        self.wake = threading.Event()
        self.measure_due = self.reading_due = False
        self._switches = switches
        self._clock = switches.clock
        self._discovery: DiscoveryAgent | None = None
        self.generation: int | None = None  # under which this connection is master
        self._mastership = Mastership(channel)
        self._search_frames: deque[bytes] = deque(maxlen=32)
        self._port_news: dict[int, PortState | None] = {}
        self._inspector: Inspector | None = None
        self._failed_on_a_frame = False
        channel.on_message, channel.on_close = self._on_message, self.wake.set
        channel.on_refusal = self._on_refusal

    def run(self) -> None:
        """Returns when the connection has ended."""
        threading.Thread(target=self._probe_or_hang_up, daemon=True).start()
        try:
            while True:
                self.wake.clear()
                if self._switches.is_current(self) and self._switches.store.generation(self.dpid) is not None:
                    self._own()
                if self._switches.store.clustered and not self._switches.settings.forwarding.is_builtin:
                    self._keep_apps_working()
                self._rest(_PING_S)
        except Disconnected as error:
            LOG.warning("switch %s disconnected: %s", short_dpid(self.dpid), error)
        except (ValueError, struct.error, IndexError) as error:
            LOG.error("switch %s dropped, since its reply made no sense: %s", short_dpid(self.dpid), error)
        finally:
            self.channel.hang_up()

    def search(self, search_frames: list[bytes]) -> None:
        self._search_frames.extend(search_frames)

    def _may_write(self) -> bool:
        generation = self._switches.store.generation(self.dpid)
        return generation is not None and generation == self.generation and self._switches.is_current(self)

    def _superseded(self) -> bool:
        """With etcd out of reach nobody takes over, and the switch is still watched, though not written."""
        store = self._switches.store
        generation = store.generation(self.dpid)
        if self._mastership.lost or not self._switches.is_current(self):
            return True
        return generation != self.generation and (generation is not None or not store.in_doubt())

    def _own(self) -> None:
        self.generation = self._switches.store.generation(self.dpid)
        self._set_report(_REFUSING if self._mastership.denied else _STARTING)
        try:
            if self._switches.store.clustered:
                self._claim(self.generation or 0)
            self._reconcile(*self._survey())
        except NotOwner:
            LOG.info("switch %s is not this node's to write", short_dpid(self.dpid))
            self._clock.sleep(0.5)
        finally:
            self._discovery = self._inspector = self.reconciler = self.generation = None
            self._set_report(None)
            self.wake.set()

    def _claim(self, generation: int) -> None:
        was_denied = self._mastership.denied
        if not self._mastership.claim(generation):
            if self._mastership.denied and not was_denied:
                LOG.warning("switch %s %s", short_dpid(self.dpid), _REFUSING.trouble)
            raise NotOwner
        self._switches.last_generations[self.dpid] = generation

    def _keep_apps_working(self) -> None:
        """The other apps of every node may write to the switch, and those of one must get its frames."""
        switches = self._switches
        if self._mastership.lost:
            self._mastership.become_equal()
        if switches.is_current(self) and (switches.store.in_doubt() or switches.store.trouble()):
            self._mastership.stand_in(switches.last_generations.get(self.dpid, 0))

    def _is_for_our_apps(self, frame: bytes) -> bool:
        """Whether this node's other apps are shown a packet-in. mastership.py says why not every node's."""
        store = self._switches.store
        if not store.clustered or self._mastership.held:
            return True
        if is_for_every_node(frame):
            return True
        # A switch that takes no master is still served by its owner.
        return self._mastership.denied and store.generation(self.dpid) is not None

    def _survey(self) -> tuple[Reconciler, Inspector, DiscoveryAgent]:
        """Read the ports, and wait for a plan that knows them. An older one would empty the switch."""
        switches = self._switches
        features = read_features(self.channel)
        first_table = own_tables(switches.settings)[0]
        listed = self._list("entries", messages.request(messages.FLOW_STATS, FIRST_XID, table=first_table))
        # The handshake may just have written these.
        opening = {oxm.canonical_key(key) for key, _ in opening_entries(first_table)}
        held = (oxm.canonical_key(key) for part in listed for key, _ in messages.flow_entries(part))
        kept_entries = any(key not in opening for key in held)
        discovery = self._discovery = DiscoveryAgent(
            self.dpid,
            switches.store,
            switches.topology_cache,
            switches.settings,
            kept_entries=kept_entries,
            clock=self._clock,
        )
        bridge = self._read_ports(discovery)
        inspector = self._inspector = Inspector(
            self.dpid, self.channel, switches.settings, bridge=bridge, clock=self._clock
        )
        while True:
            self.wake.clear()
            if not self._may_write():
                raise NotOwner
            record = discovery.publish()
            if (
                switches.rollout
                and switches.rollout.plan.snapshot.topology.fabric.records.get(self.dpid) == record
            ):
                break
            self._rest(_PING_S)
        LOG.info(
            "switch %s connected, with %d ports and %d meters",
            short_dpid(self.dpid),
            len(record.ports),
            features.max_meters,
        )
        inspector.inspect_before_writing()
        reconciler = Reconciler(
            self.dpid,
            self.channel,
            switches.settings,
            features=features,
            may_write=self._may_write,
            clock=self._clock,
        )
        return reconciler, inspector, discovery

    def _list(self, what: str, request: bytes) -> list[bytes]:
        """The parts of the reply to one multipart request that every switch must answer."""
        replies = self.channel.exchange(request, 1)
        if replies.errors:
            raise Disconnected(f"it refused to list its {what}: {replies.errors[0]}")
        return replies.parts.get(0, [])

    def _read_ports(self, discovery: DiscoveryAgent) -> str:
        """Returns the name of the bridge."""
        # News of a port may be read before this thread gets to the older reply.
        self._port_news.clear()
        descriptions = b"".join(self._list("ports", messages.request(messages.PORT_DESC, FIRST_XID)))
        discovery.prober.set_ports(statistics.ports(descriptions))
        for number, carrier in self._port_news.items():
            discovery.prober.set_port(number, carrier)
        return statistics.bridge_name(descriptions)

    def _reconcile(self, reconciler: Reconciler, inspector: Inspector, discovery: DiscoveryAgent) -> None:
        switches = self._switches
        done: Rollout | None = None
        audit_at = switches.schedule_audit(0)
        repair = False
        reconciled = _STARTING

        def publish(rollout: Rollout) -> None:
            report = inspector.qualify(reconciled, rollout.plan)
            self._set_report(replace(report, warnings=[*report.warnings, *discovery.warnings()]))

        while not self._superseded():
            self.wake.clear()
            if self.reading_due and done and not self.measure_due:
                self.reading_due = False
                reconciler.read_counters()
            if self.measure_due and done:  # an epoch may have begun during that reading
                self.measure_due = self.reading_due = False
                reconciler.measure()
                inspector.measure(reconciler)
                publish(done)
            rollout, now = switches.rollout, self._clock.monotonic()
            assert rollout is not None
            rollout.measured.arrive(self.dpid)
            planned = self.dpid in rollout.plan.snapshot.topology.fabric.switches
            due = (
                rollout is not done or repair or now >= reconciler.retry_at or reconciler.desired.taps.changed
            )
            if due and planned and self._may_write():
                reconciler.push(rollout, epoch_began=rollout.epoch_began and rollout is not done)
                reconciled = reconciler.report()
                if done is None:  # nothing reads `enforced` before the first inspection
                    inspector.inspect(rollout.plan, reconciled.entries)
                self.reconciler, done, repair = reconciler, rollout, False
                publish(done)
            rollout.leave(self.dpid)
            if inspector.link_check_due(discovery.prober):
                inspector.check_links(discovery.prober)
            if done and not repair and (reconciler.suspicious or now >= audit_at):
                repair = reconciler.audit()
                audit_at = switches.schedule_audit(reconciled.entries)
                if repair:
                    reconciled = reconciler.report()
                    publish(done)
                    continue
            if done and now >= inspector.due_at:
                inspector.inspect(done.plan, reconciled.entries)
                publish(done)
            self._rest(
                max(min(audit_at, reconciler.retry_at, inspector.due_at) - self._clock.monotonic(), 0.1)
            )

    def _rest(self, seconds: float) -> None:
        """Wait to be woken, and make sure that a switch that was not heard of lately is still there."""
        if not self.channel.closed:
            self._clock.wait(self.wake, min(seconds, _PING_S))
        if self.channel.closed or self._clock.monotonic() - self.channel.heard_at >= _PING_S:
            self.channel.exchange(b"", 0)

    def _set_report(self, report: SwitchReport | None) -> None:
        if report != self.report:
            self.report = report
            self._switches.reports_changed()

    def _probe_or_hang_up(self) -> None:
        """A switch whose links are no longer watched must not stay `enforced`. It will connect again."""
        try:
            self._probe()
        except Exception:
            LOG.exception("switch %s dropped, since its discovery failed", short_dpid(self.dpid))
            self.channel.hang_up()

    def _probe(self) -> None:
        while not self.channel.closed:
            self._clock.sleep(0.05)
            discovery = self._discovery
            # Until the entries are in, nothing would turn a probe round, and a link would pass for an edge.
            if not (discovery and self.reconciler and self._may_write()):
                continue
            # Nor would a probe's loss mean anything while it queues behind other work.
            if self.channel.silence_s() < _BUSY_S:
                searches = [self._search_frames.popleft() for _ in range(len(self._search_frames))]
                if batch := discovery.probes(UNANSWERED_XID) + discovery.searches(UNANSWERED_XID, searches):
                    self.channel.send_if_free(batch)
            discovery.publish_news()
            self._learn_hosts()
            if self._inspector and self._inspector.link_check_due(discovery.prober):
                self.wake.set()

    def _learn_hosts(self) -> None:
        rollout = self._switches.rollout
        self._switches.topology_cache.learn_hosts(rollout.plan.snapshot.named if rollout else ())

    def _take_sample(self, port: int, frame: bytes) -> None:
        if self.reconciler:
            desired = self.reconciler.desired
            desired.copied(self._switches.on_sample(Port(self.dpid, port), frame))
            if desired.taps.changed:
                self.wake.set()

    def _on_refusal(self, error: str) -> None:
        if self._discovery and error != "OFPBRC_IS_SLAVE":  # which only means that another node took over
            self._discovery.refused(error)

    def _on_packet_in(self, packet: messages.PacketIn) -> bool:
        """Returns whether to keep the packet-in from the other apps."""
        cookie, port, frame = packet
        if self._discovery and self._may_write():
            self._discovery.packet_in(port, frame)
            self._learn_hosts()
            if cookie == messages.COOKIE and not frames.is_own(frame):
                self._take_sample(port, frame)
        return cookie == messages.COOKIE or frames.is_own(frame) or not self._is_for_our_apps(frame)

    def _on_message(self, kind: int, body: bytes) -> bool:
        """Returns whether to keep the message from the framework."""
        try:
            packet = messages.packet_in(body) if kind == messages.PACKET_IN else None
            news = statistics.port_news(body) if kind == messages.PORT_STATUS else {}
        except (ValueError, struct.error, IndexError):
            if kind == messages.PORT_STATUS:  # its ports are read afresh when it connects again
                self.channel.hang_up("its news of a port made no sense")
            return True  # the framework would only log a traceback
        if packet:
            try:
                return self._on_packet_in(packet)
            except Exception:
                # Any host can send the frame, so it must not end the connection or fill the log.
                if not self._failed_on_a_frame:
                    LOG.exception(
                        "switch %s: a frame from port %d was ignored", short_dpid(self.dpid), packet.port
                    )
                self._failed_on_a_frame = True
                return True
        if self._discovery:
            self._port_news.update(news)
            for number, carrier in news.items():
                self._discovery.prober.set_port(number, carrier)
        if kind == messages.EXPERIMENTER and messages.is_role_status(body):
            self._mastership.note_loss()
            self.wake.set()
            return True
        return False
