"""The epoch loop: store -> snapshot -> plan -> switches, and counters -> satisfaction.

Epochs keep to a fixed beat on the monotonic clock. Between two of them a new plan is made only for something
learned, or for a write that finds the controller at rest. Under churn, therefore, shares
change once an epoch, and the log says what the meters were.
"""

from __future__ import annotations

import logging
import threading
import time

import msgspec
import numpy as np

from ryu_mood_app.control import range_queue
from ryu_mood_app.control.booking_clock import time_to_store
from ryu_mood_app.control.each import IdleHosts
from ryu_mood_app.control.plan import Plan, make_plan
from ryu_mood_app.control.port_views import capacity_warning
from ryu_mood_app.control.reclaim import Reclaimer
from ryu_mood_app.control.satisfaction import user_records
from ryu_mood_app.control.splits import next_splits
from ryu_mood_app.control.tracker import SPLITS_KEY, TRIMS_KEY, Tracker
from ryu_mood_app.control.usage import Usage
from ryu_mood_app.control.wire_check import WireCheck
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.state import Touched
from ryu_mood_app.model.turn_taking import take_turn
from ryu_mood_app.model.units import format_time
from ryu_mood_app.model.values import Port
from ryu_mood_app.model.views import Timings, UserRecord
from ryu_mood_app.openflow.registry import SwitchRegistry
from ryu_mood_app.runtime.outcome import Outcome, OutcomeFeed
from ryu_mood_app.runtime.peers import Peers
from ryu_mood_app.runtime.sampler import Sampler
from ryu_mood_app.store.base import RunBlocking, Store
from ryu_mood_app.store.satisfaction_log import SatisfactionLog

LOG = logging.getLogger(__name__)

_AT_REST_EPOCHS = 1.5
_LEAST_PAUSE_S = 0.02
_MAX_PATIENCE_S = 2.0
_MAX_WARNINGS = 10


class EpochLoop:
    def __init__(
        self, settings: Settings, store: Store, switches: SwitchRegistry, run_blocking: RunBlocking
    ) -> None:
        self.settings = settings
        self.store = store
        self.switches = switches
        self.run_blocking = run_blocking
        self.peers = Peers(store, settings)
        self.log = SatisfactionLog(settings, run_blocking)
        self.tracker = Tracker(settings, take_turn)
        self.tracking = threading.Lock()  # held while the tracker is between two revisions
        self._reclaimer = Reclaimer()
        self._wire_check = WireCheck()
        self._idle_hosts = IdleHosts(settings.each_idle)
        self._sampler = Sampler(settings, store, self.tracker)
        self._changed = threading.Event()
        self._running = True
        self._written_at = self._rested_at = -np.inf
        self._warned: set[Port] = set()
        store.on_change, switches.on_sample = self._on_change, self._sampler.see

        if store.is_leader():
            store.expire(
                time.time(), [d.id for d in store.state.demands.values() if d.expires_at is not None]
            )
        self._store_the_time(time.time())
        store.state.take_touched()
        self.tracker.follow(store.state, Touched(set(store.state.demands), set(store.state.learned)))
        self.plan = make_plan(self.tracker.snapshot())
        usage = Usage.gather(self.plan.snapshot.columns.serial, [])
        epoch = max(self.log.last_epoch, store.last_epoch())
        self.outcomes = OutcomeFeed(Outcome(self.plan, self.tracker.table.slots, usage, epoch))
        switches.push(self.plan, epoch_began=False)

    def run(self) -> None:
        period = self.settings.epoch
        due = time.monotonic() + period
        while self._running:
            now = time.monotonic()
            if now >= due:
                self._run_epoch()
                due += period
                if time.monotonic() > due + period / 4:  # too late to catch up with the beat
                    due = time.monotonic() + min(period, _LEAST_PAUSE_S)
            elif now < self._rested_at:
                time.sleep(min(self._rested_at, due) - now)
            elif self._changed.wait(due - now):
                self._changed.clear()
                if self._cannot_wait():
                    woke_at = time.monotonic()
                    self._store_the_time(time.time())
                    self._replan(epoch_began=False)
                    # Rest as long as the replan took, so that bursts of changes cannot starve REST calls.
                    self._rested_at = time.monotonic() + max(time.monotonic() - woke_at, _LEAST_PAUSE_S)

    def stop(self) -> None:
        self._running = False
        self._changed.set()

    def tick(self) -> None:
        """Call about ten times a second, apart from `run`."""
        self.switches.tick()
        self.peers.tell(self.switches.reports())
        self.peers.listen()

    def _on_change(self) -> None:
        self._changed.set()
        if self.store.clustered:
            self.switches.ownership_may_have_changed()

    def _cannot_wait(self) -> bool:
        state = self.store.state
        at_rest = time.monotonic() - self._written_at > _AT_REST_EPOCHS * self.settings.epoch
        # A queue is stored as a learned value, but is part of a write, and waits as that does.
        learned = any(not key.startswith(range_queue.PREFIX) for key in state.touched.learned)
        return state.revision != self.plan.revision and (at_rest or learned)

    def _store_the_time(self, now: float) -> None:
        """Call before every plan, so that none starts a booking by a time that the clock has gone back on."""
        if not self.store.is_leader():
            return
        if learned := time_to_store(self.store.state.learned, self.tracker.next_booking(), now):
            self.store.publish(learned)

    def _replan(self, *, epoch_began: bool) -> Timings:
        state, timings, began = self.store.state, Timings(), time.monotonic()
        if state.revision != self.plan.revision:
            with self.tracking:
                # Only now: what changed during the wait for the lock belongs to this revision too.
                touched = state.take_touched()
                if touched.demands or not touched.learned:
                    self._written_at = began
                    if not epoch_began:
                        self.switches.read_counters()
                self.tracker.follow(state, touched)
                snapshot = self.tracker.snapshot()
            timings.route_s = time.monotonic() - began
            fault, self.plan = self.plan.rule_fault, self.run_blocking(lambda: make_plan(snapshot, self.plan))
            if self.plan.rule_fault and not fault:
                LOG.error("%s; the last shares stay in force", self.plan.rule_fault)
            self.outcomes.publish(plan=self.plan)
            timings.share_s = time.monotonic() - began - timings.route_s
            self._warn_of_guessed_capacities()
        self.switches.push(self.plan, epoch_began=epoch_began)
        return timings

    def _run_epoch(self) -> None:
        began, now, ending = time.monotonic(), time.time(), self.plan
        self.switches.measure()
        if self.store.is_leader() and (expired := self.tracker.table.expired(now)):
            self.store.expire(now, expired)
        self._store_the_time(now)
        timings = self._replan(epoch_began=True)
        planned = time.monotonic()
        rollout = self.switches.rollout
        assert rollout is not None
        # A slow switch is waited for only so long, or the beat and the other switches would wait too.
        patience_s = min(self.settings.epoch, _MAX_PATIENCE_S)
        rollout.measured.wait(began + 0.6 * patience_s - planned)
        measured = time.monotonic()
        epoch, records = self._account(ending, now)
        timings.log_s = time.monotonic() - measured
        rollout.finished.wait(began + 0.95 * patience_s - time.monotonic())

        ended_at = time.monotonic()
        timings.switches_s = max((rollout.finished.ended_at or ended_at) - planned, 0)
        timings.total_s = ended_at - began
        late = timings.total_s > self.settings.epoch or rollout.finished.ended_at is None
        late_epochs = self.outcomes.latest.late_epochs + late
        self.outcomes.publish(
            epoch=epoch, records=records, timings=timings, late_epochs=late_epochs, ended_at=ended_at
        )

    def _account(self, plan: Plan, now: float) -> tuple[int, list[UserRecord]]:
        """Log the epoch that ended at `now`: the plan that was then in force, and what was counted."""
        columns, store = plan.snapshot.columns, self.store
        own = self.switches.measurements()
        usage = Usage.gather(columns.serial, own, columns)
        self.peers.tell_usage(plan, usage)
        if theirs := self.peers.measurements(plan, self.tracker.table.slots):
            usage = Usage.gather(columns.serial, [*theirs, *own], columns)
        wire = self._wire_check.observe(plan, usage, self.peers.reports(self.switches.reports()))
        self.outcomes.publish(usage=usage, wire=wire)
        leader = store.is_leader()
        self._sampler.end_epoch(plan, usage)
        if leader:
            self._follow_traffic(plan, usage)

        # A follower counts along with the leader, so it goes on from the right number if it takes over.
        last = self.outcomes.latest.epoch
        epoch = max(last, store.last_epoch()) + 1 if leader else max(last + 1, store.last_epoch())
        take_turn()
        records = user_records(plan, usage, epoch=epoch, time=format_time(now))
        take_turn()
        self.log.append(records, write=leader and store.claim_epoch(epoch))
        return epoch, records

    def _follow_traffic(self, plan: Plan, usage: Usage) -> None:
        """Publish what the next plan should take from the last epoch's counters."""
        idle = self._idle_hosts.keys(plan.snapshot.columns, usage, time.monotonic())
        learned: dict[str, bytes | None] = dict.fromkeys(idle)
        if (splits := next_splits(plan, usage)) != self.tracker.splits:
            learned[SPLITS_KEY] = msgspec.json.encode(splits)
        if self.settings.reclaim_idle and (trims := self._reclaimer.trims(plan, usage)) != self.tracker.trims:
            learned[TRIMS_KEY] = msgspec.json.encode(trims)
        if learned:
            self.store.publish(learned)

    def _warn_of_guessed_capacities(self) -> None:
        plan = self.plan
        used = np.flatnonzero(np.diff(plan.incidence.port_start)).tolist()
        fresh = [port for index in used if (port := plan.ports[index]) not in self._warned]
        warnings = {
            port: text for port in fresh if (text := capacity_warning(port, *plan.snapshot.capacity(port)))
        }
        self._warned.update(warnings)
        for text in list(warnings.values())[:_MAX_WARNINGS]:
            LOG.warning("%s", text)
        if len(warnings) > _MAX_WARNINGS:
            LOG.warning(
                "%d more ports have no configured capacity: see /mood/v1/ports", len(warnings) - _MAX_WARNINGS
            )
