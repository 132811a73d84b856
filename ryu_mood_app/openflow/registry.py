"""All the switches that are connected to this node."""

from __future__ import annotations

import contextlib
import dataclasses
import logging
from collections import OrderedDict
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Callable

import msgspec
from msgspec.structs import replace

from ryu_mood_app.control.plan import Plan
from ryu_mood_app.control.usage import Measurement
from ryu_mood_app.control.verdict import NOTHING, SwitchReport
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.values import Port, short_dpid
from ryu_mood_app.network.learning import displaced
from ryu_mood_app.network.records import SwitchRecord, host_key, switch_key
from ryu_mood_app.openflow.codec import frames
from ryu_mood_app.openflow.entries.taps import Sampled
from ryu_mood_app.openflow.switch.channel import Channel
from ryu_mood_app.openflow.switch.connection import Connection
from ryu_mood_app.openflow.switch.discovery_agent import TopologyCache
from ryu_mood_app.openflow.switch.rollout import LOWERING_WAIT_S, Rollout
from ryu_mood_app.openflow.switch.timekeeping import SYSTEM_CLOCK, Clock
from ryu_mood_app.store.base import Store

LOG = logging.getLogger(__name__)

STALLED_AFTER_S = 2.0
# A switch forwards on without its controller, so it is routed round only once it has been away this long.
# After a start it is given longer: Open vSwitch waits up to 8 s between attempts to connect.
_AWAY_S, _AWAY_AT_START_S = 2.0, 10.0
_AUDIT_S, _AUDITED_PER_S = 2.5, 5000
_SEARCH_AGAIN_S, _SEARCHES_PER_TICK = 1.0, 10


class SwitchRegistry:
    def __init__(self, store: Store, settings: Settings, clock: Clock = SYSTEM_CLOCK) -> None:
        self.clock = clock
        self.store = store
        self.settings = settings
        self.topology_cache = TopologyCache(store, clock)
        self.rollout: Rollout | None = None
        self.on_sample: Callable[[Port, bytes], Sampled | None] = lambda at, frame: None
        self.last_generations: dict[int, int] = {}  # under which this node was each switch's master
        self._connections: dict[int, list[Connection]] = {}  # the newest, which is last, is the one in use
        self._strangers: dict[object, tuple[int, str]] = {}
        self._reports: dict[int, SwitchReport] | None = None
        self._stalled: set[int] = set()
        self._tidied: object = None
        self._audits_due_until = 0.0
        self._away_since: dict[int, float] = {}
        self._seen: set[int] = set()
        self._sought: frozenset[bytes] = frozenset()
        self._search_queue: OrderedDict[bytes, float] = OrderedDict()  # when each is due

    def serve(self, dpid: int, channel: Channel) -> None:
        """Returns when the connection has ended."""
        switch = Connection(dpid, channel, self)
        rivals = self._connections.setdefault(dpid, [])
        if rivals:
            LOG.warning("a second connection claims to be switch %s; the newer one is used", short_dpid(dpid))
        rivals.append(switch)
        self._connections_changed()
        try:
            switch.run()
        finally:
            rivals.remove(switch)
            if not rivals:
                del self._connections[dpid]
            if self.rollout:
                self.rollout.leave(dpid)
            self._connections_changed()

    @contextlib.contextmanager
    def stranger(self, dpid: int, reason: str) -> Iterator[None]:
        """Hold while a switch is connected that cannot be programmed."""
        LOG.error("switch %s %s", short_dpid(dpid), reason)
        token = object()
        self._strangers[token] = (dpid, reason)
        self._connections_changed()
        try:
            yield
        finally:
            del self._strangers[token]
            self._connections_changed()

    def is_current(self, switch: Connection) -> bool:
        return self._connections.get(switch.dpid, [])[-1:] == [switch]

    def wake(self) -> None:
        for rivals in self._connections.values():
            for switch in rivals:
                switch.wake.set()

    def ownership_may_have_changed(self) -> None:
        for switch in self._current():
            if self.store.generation(switch.dpid) != switch.generation:
                switch.wake.set()

    def measure(self) -> None:
        for switch in self._current():
            switch.measure_due = True
            switch.wake.set()

    def read_counters(self) -> None:
        """Ahead of a plan that will rewrite meters, so that the switches answer while it is made."""
        for switch in self._current():
            switch.reading_due = True
            switch.wake.set()

    def measurements(self) -> list[Measurement]:
        oldest = self.clock.monotonic() - 1.5 * self.settings.epoch
        return [
            dataclasses.replace(reconciler.measurement, dpid=switch.dpid)
            for switch in self._current()
            if (reconciler := switch.reconciler)
            and reconciler.measurement
            and reconciler.measured_at >= oldest
        ]

    def push(self, plan: Plan, *, epoch_began: bool) -> Rollout:
        prompt = [s.dpid for s in self._current() if s.reconciler and s.channel.silence_s() < LOWERING_WAIT_S]
        self.rollout = Rollout(plan, prompt, epoch_began=epoch_began, clock=self.clock)
        self.wake()
        return self.rollout

    def schedule_audit(self, entries: int) -> float:
        """When a switch's next audit is due. In a large network they queue, and so stay evenly spread."""
        now = self.clock.monotonic()
        self._audits_due_until = max(self._audits_due_until, now) + entries / _AUDITED_PER_S
        return max(now + _AUDIT_S, self._audits_due_until)

    def reports(self) -> dict[int, SwitchReport]:
        """Of the switches that this node programs. The same object for as long as none changes."""
        if self._reports is None:
            self._reports = {s.dpid: self._qualified(s.dpid, s.report) for s in self._current() if s.report}
        return self._reports

    def reports_changed(self) -> None:
        self._reports = None

    def tick(self) -> None:
        """Call about ten times a second."""
        stalled = {s.dpid for s in self._current() if s.channel.silence_s() > STALLED_AFTER_S}
        if stalled != self._stalled:
            for dpid in stalled - self._stalled:
                LOG.warning("switch %s has stopped answering", short_dpid(dpid))
                if len(self._connections[dpid]) > 1:
                    self._connections[dpid][-1].channel.hang_up(
                        "it stalled, and an older connection has its dpid"
                    )
            self._stalled = stalled
            self.reports_changed()
        self._publish_strangers()
        if self.store.is_leader():
            self._forget_the_absent()
        if self.rollout:
            self._search(self.rollout.plan.snapshot.sought)

    def search_once(self, addresses: Iterable[bytes]) -> None:
        search_frames = [frames.search_frame(address) for address in islice(addresses, _SEARCHES_PER_TICK)]
        for switch in self._current():
            switch.search(search_frames)

    def _search(self, sought: frozenset[bytes]) -> None:
        """Ask on every edge port for hosts that have not spoken: a few at a time, the newly named first."""
        queue, now = self._search_queue, self.clock.monotonic()
        if sought is not self._sought:
            for address in self._sought - sought:
                del queue[address]
            for address in sought - self._sought:
                queue[address] = now
                queue.move_to_end(address, last=False)
            self._sought = sought
        chosen = [address for address, due in islice(queue.items(), _SEARCHES_PER_TICK) if due <= now]
        for address in chosen:
            queue[address] = now + _SEARCH_AGAIN_S
            queue.move_to_end(address)
        self.search_once(chosen)

    def _current(self) -> list[Connection]:
        return [rivals[-1] for rivals in self._connections.values()]

    def _qualified(self, dpid: int, report: SwitchReport) -> SwitchReport:
        if dpid in self._stalled:
            report = replace(report, revision=NOTHING, trouble="has stopped answering", settling=False)
        if len(self._connections[dpid]) > 1:
            report = replace(report, warnings=[*report.warnings, "another connection has the same dpid"])
        return report

    def _connections_changed(self) -> None:
        self.store.set_connected({*self._connections, *(dpid for dpid, _ in self._strangers.values())})
        self.reports_changed()
        self.wake()

    def _publish_strangers(self) -> None:
        for dpid, reason in self._strangers.values():
            record = SwitchRecord(dpid, up=True, ports={}, unusable=reason)
            ours = dpid not in self._connections and self.store.generation(dpid) is not None
            if ours and self.topology_cache.topology().fabric.records.get(dpid) != record:
                self.store.publish({switch_key(dpid): msgspec.json.encode(record)})

    def _forget_the_absent(self) -> None:
        topology, now = self.topology_cache.topology(), self.clock.monotonic()
        connected = {dpid for node in self.store.nodes() for dpid in node.connected}
        self._seen |= connected
        absent = topology.fabric.switches.keys() - connected
        self._away_since = {dpid: self._away_since.get(dpid, now) for dpid in absent}
        for dpid, since in self._away_since.items():
            if now - since >= (_AWAY_S if dpid in self._seen else _AWAY_AT_START_S):
                record = replace(topology.fabric.switches[dpid], up=False)
                self.store.publish({switch_key(dpid): msgspec.json.encode(record)})
        if topology is not self._tidied:
            self._tidied = topology
            if gone := displaced(topology):
                self.store.publish(dict.fromkeys(map(host_key, gone)))
