"""All the switches that are connected to this node."""

from __future__ import annotations

import contextlib
import dataclasses
import logging
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Callable

from msgspec.structs import replace

from ryu_mood_app.control.plan import Plan
from ryu_mood_app.control.switch_report import NOTHING, STALLED, SwitchReport
from ryu_mood_app.control.usage import Measurement
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.values import Port, short_dpid
from ryu_mood_app.network.classifier import Packet
from ryu_mood_app.network.learning import displaced
from ryu_mood_app.network.records import SwitchRecord, host_key
from ryu_mood_app.network.topology import Topology
from ryu_mood_app.openflow.codec import frames
from ryu_mood_app.openflow.entries.taps import Sampled
from ryu_mood_app.openflow.switch.absent_switches import AbsentSwitches
from ryu_mood_app.openflow.switch.channel import Channel
from ryu_mood_app.openflow.switch.connection import Connection
from ryu_mood_app.openflow.switch.host_search import SEARCHES_PER_TICK, SearchQueue
from ryu_mood_app.openflow.switch.rollout import LOWERING_WAIT_S, Countdown, Rollout
from ryu_mood_app.openflow.switch.timekeeping import SYSTEM_CLOCK, Clock
from ryu_mood_app.openflow.switch.topology_cache import TopologyCache
from ryu_mood_app.store.base import Store

LOG = logging.getLogger(__name__)

STALLED_AFTER_S = 2.0
_MEASUREMENT_LASTS_EPOCHS = 1.5
_AUDIT_EVERY_S = 2.5
_AUDITED_ENTRIES_PER_S = 5000


class SwitchRegistry:
    """The epoch loop's one way to the switches. Only `serve` waits for a switch."""

    def __init__(self, store: Store, settings: Settings, clock: Clock = SYSTEM_CLOCK) -> None:
        self.store = store
        self.settings = settings
        self.clock = clock
        self.topology_cache = TopologyCache(store, clock)
        self.rollout: Rollout | None = None  # of the latest plan
        self.on_sample: Callable[[Port, Packet], Sampled | None] = lambda at, packet: None
        self.demand_of: Callable[[Port, Packet], str | None] = lambda at, packet: None  # gives its id
        self.on_empty_switch: Callable[[int], None] = lambda dpid: None  # one connects without our entries
        self.last_generations: dict[int, int] = {}  # under which this node was each switch's master
        self._connections: dict[int, list[Connection]] = {}  # the newest, which is last, is the one in use
        self._unusable: dict[object, SwitchRecord] = {}  # one for each connection that cannot be programmed
        self._reports: dict[int, SwitchReport] | None = None
        self._stalled: set[int] = set()
        self._audit_queue_ends_at = 0.0
        self._absent_switches = AbsentSwitches(store, self.topology_cache)
        self._checked_for_displaced_hosts: Topology | None = None
        self._search_queue = SearchQueue()

    def serve(self, dpid: int, channel: Channel) -> None:
        """Returns when the connection has ended."""
        connection = Connection(dpid, channel, self)
        same_dpid = self._connections.setdefault(dpid, [])
        if same_dpid:
            LOG.warning("a second connection claims to be switch %s; the newer one is used", short_dpid(dpid))
        same_dpid.append(connection)
        self._connections_changed()
        try:
            connection.run()
        finally:
            same_dpid.remove(connection)
            if not same_dpid:
                del self._connections[dpid]
            if self.rollout is not None:
                self.rollout.leave(dpid)
            self._connections_changed()

    @contextlib.contextmanager
    def unusable_switch(self, dpid: int, reason: str) -> Iterator[None]:
        """Hold while a switch is connected that cannot be programmed."""
        LOG.error("switch %s %s", short_dpid(dpid), reason)
        token = object()  # the dpid would not do as the key, since two connections may share it
        self._unusable[token] = SwitchRecord(dpid, up=True, ports={}, unusable=reason)
        self._connections_changed()
        try:
            yield
        finally:
            del self._unusable[token]
            self._connections_changed()

    def is_current(self, connection: Connection) -> bool:
        """Whether this is the connection in use for its dpid."""
        return connection.dpid in self._connections and self._newest(connection.dpid) is connection

    def wake(self) -> None:
        for same_dpid in self._connections.values():
            for connection in same_dpid:
                connection.wake()

    def ownership_may_have_changed(self) -> None:
        for connection in self._current():
            if connection.ownership.has_changed():
                connection.wake()

    def measure(self) -> Countdown:
        """An epoch has ended. `measurements` has its rates once the countdown has ended."""
        counted = Countdown(self._worth_waiting_for(), self.clock)
        for connection in self._current():
            connection.ask_for_measurement(counted)
        return counted

    def read_counters(self) -> None:
        """Ahead of a plan that will rewrite meters, so that the switches answer while it is made."""
        for connection in self._current():
            connection.ask_for_reading()

    def measurements(self) -> list[Measurement]:
        """The latest of each switch, unless it is too old to stand for the last epoch."""
        oldest = self.clock.monotonic() - _MEASUREMENT_LASTS_EPOCHS * self.settings.epoch
        found = []
        for connection in self._current():
            reconciler = connection.reconciler
            if reconciler is None or reconciler.measurement is None:
                continue
            if reconciler.measured_at >= oldest:
                found.append(dataclasses.replace(reconciler.measurement, dpid=connection.dpid))
        return found

    def push(self, plan: Plan, *, epoch_began: bool) -> Rollout:
        self.rollout = Rollout(plan, self._worth_waiting_for(), epoch_began=epoch_began, clock=self.clock)
        self.wake()
        return self.rollout

    def schedule_audit(self, entries: int) -> float:
        """When a switch's next audit is due. In a large network they queue, and so stay evenly spread."""
        now = self.clock.monotonic()
        starts_at = max(self._audit_queue_ends_at, now)
        self._audit_queue_ends_at = starts_at + entries / _AUDITED_ENTRIES_PER_S
        return max(now + _AUDIT_EVERY_S, self._audit_queue_ends_at)

    def reports(self) -> dict[int, SwitchReport]:
        """Of the switches that this node programs. The same object for as long as none changes."""
        if self._reports is None:
            self._reports = self._gather_reports()
        return self._reports

    def reports_changed(self) -> None:
        self._reports = None

    def tick(self) -> None:
        """Call about ten times a second."""
        self._notice_stalls()
        self._publish_unusable()
        if self.store.is_leader():
            topology = self.topology_cache.topology()
            self._absent_switches.mark_down(topology, self.clock.monotonic())
            self._forget_displaced_hosts(topology)
        if self.rollout is not None:
            sought = self.rollout.plan.snapshot.sought
            self.search_once(self._search_queue.take_due(sought, self.clock.monotonic()))

    def search_once(self, addresses: Iterable[bytes]) -> None:
        """Ask on every edge port for the hosts with the first few of these addresses."""
        search_frames = [frames.search_frame(address) for address in islice(addresses, SEARCHES_PER_TICK)]
        for connection in self._current():
            connection.search(search_frames)

    def _worth_waiting_for(self) -> list[int]:
        """Every switch is measured and gets the plan, but none is awaited that is starting or behind."""
        dpids = []
        for connection in self._current():
            if connection.reconciler is not None and connection.channel.silence_s() < LOWERING_WAIT_S:
                dpids.append(connection.dpid)
        return dpids

    def _newest(self, dpid: int) -> Connection:
        return self._connections[dpid][-1]

    def _current(self) -> list[Connection]:
        return [self._newest(dpid) for dpid in self._connections]

    def _has_several_connections(self, dpid: int) -> bool:
        return len(self._connections[dpid]) > 1

    def _connections_changed(self) -> None:
        unusable = {record.dpid for record in self._unusable.values()}
        self.store.set_connected({*self._connections, *unusable})
        self.reports_changed()
        self.wake()

    def _gather_reports(self) -> dict[int, SwitchReport]:
        """Each connection's own report, with what only the registry can see."""
        reports = {}
        for connection in self._current():
            report = connection.report
            if report is None:
                continue
            if connection.dpid in self._stalled:
                report = replace(report, revision=NOTHING, trouble=STALLED, settling=False)
            if self._has_several_connections(connection.dpid):
                report = replace(report, warnings=[*report.warnings, "another connection has the same dpid"])
            reports[connection.dpid] = report
        return reports

    def _notice_stalls(self) -> None:
        """A stalled connection's thread waits for its reply, so it cannot report the stall itself."""
        stalled = set()
        for connection in self._current():
            if connection.channel.silence_s() > STALLED_AFTER_S:
                stalled.add(connection.dpid)
        if stalled == self._stalled:
            return
        for dpid in stalled - self._stalled:
            LOG.warning("switch %s has stopped answering", short_dpid(dpid))
            if self._has_several_connections(dpid):
                self._newest(dpid).channel.hang_up("it stalled, and an older connection has its dpid")
        self._stalled = stalled
        self.reports_changed()

    def _publish_unusable(self) -> None:
        for record in self._unusable.values():
            has_usable_connection = record.dpid in self._connections
            if has_usable_connection or self.store.generation(record.dpid) is None:
                continue
            if self.topology_cache.record_of(record.dpid) != record:
                self.topology_cache.publish_switch(record)

    def _forget_displaced_hosts(self, topology: Topology) -> None:
        if topology is self._checked_for_displaced_hosts:
            return
        self._checked_for_displaced_hosts = topology
        keys = [host_key(mac) for mac in displaced(topology)]
        if keys:
            self.store.publish(dict.fromkeys(keys, None))
