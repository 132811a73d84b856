"""The epoch loop. Each epoch measures, learns, plans and logs, in that order: see `EpochLoop._run_epoch`.

Epochs keep to a fixed beat on the monotonic clock. Between two of them a new plan is made only for news from
the network, or for a write that finds the controller at rest. Under churn, therefore, shares change once an
epoch, and the log says what the meters were.
"""

from __future__ import annotations

import math
import threading
import time
from dataclasses import replace

from ryu_mood_app.control import range_queue
from ryu_mood_app.control.booking_clock import time_to_store
from ryu_mood_app.control.learn import Changes, Duties
from ryu_mood_app.control.plan import Plan, parting_plan
from ryu_mood_app.control.planner import Planner
from ryu_mood_app.control.rule_memory import cluster_refusal
from ryu_mood_app.control.satisfaction import user_records
from ryu_mood_app.control.tracker import Tracker
from ryu_mood_app.control.uplink_check import UplinkCheck
from ryu_mood_app.control.usage import Usage
from ryu_mood_app.control.wire_check import WireCheck
from ryu_mood_app.fairness import RULES
from ryu_mood_app.model.settings import Settings, StartupError
from ryu_mood_app.model.state import Touched
from ryu_mood_app.model.turn_taking import take_turn
from ryu_mood_app.model.units import format_time
from ryu_mood_app.model.views import Timings, UserRecord
from ryu_mood_app.openflow.registry import SwitchRegistry
from ryu_mood_app.runtime.outcome import Outcome, OutcomeFeed
from ryu_mood_app.runtime.peers import Peers
from ryu_mood_app.runtime.plan_warnings import PlanWarnings
from ryu_mood_app.runtime.sampler import Sampler
from ryu_mood_app.runtime.status_warnings import StatusWarnings
from ryu_mood_app.store.base import RunBlocking, Store
from ryu_mood_app.store.satisfaction_log import SatisfactionLog

_AT_REST_EPOCHS = 1.5  # the controller is at rest after so long with no write
_SHORTEST_REST_S = 0.02

# An epoch waits for others only so long, or one slow switch would hold up the beat and all the rest.
# Its patience is the epoch's length, but at most this, and the deadlines below are fractions of it.
_MAX_PATIENCE_S = 2.0
_COUNTERS_DUE = 0.6
_CONFIRMATIONS_DUE = 0.95
_STORE_WAIT = 0.1
_PARTING_WAIT_S = 3.0


class EpochLoop:
    def __init__(
        self, settings: Settings, store: Store, switches: SwitchRegistry, run_blocking: RunBlocking
    ) -> None:
        _check_stored_rule(store)
        self.settings = settings
        self.store = store
        self.switches = switches
        self.run_blocking = run_blocking
        self.peers = Peers(store, settings)
        self.log = SatisfactionLog(settings, run_blocking)
        self.tracking = threading.Lock()  # held while the tracker is between two revisions
        self.learning = threading.Lock()  # held while a rule's memory may change
        self._patience_s = min(settings.epoch, _MAX_PATIENCE_S)
        self._wire_check = WireCheck()
        self._uplink_check = UplinkCheck()
        self._warnings = PlanWarnings()
        self._status_warnings = StatusWarnings()
        self._changed = threading.Event()
        self._running = True
        self._has_parted = False
        self._written_at = -math.inf
        self._rest_until = -math.inf

        if store.is_leader():
            leased = [demand.id for demand in store.state.demands.values() if demand.expires_at is not None]
            store.expire(time.time(), leased)
        self._store_the_time(time.time(), next_booking=math.inf)
        store.on_change = self._on_change
        self._planner = Planner(settings, store.state, self._publish_and_wait, take_turn)
        self._sampler = Sampler(settings, store, self._planner)
        switches.on_sample = self._sampler.see
        switches.demand_of = self._sampler.demand_of
        switches.on_empty_switch = self._sampler.doubt_switch

        nothing_counted = Usage.gather(self.plan.snapshot.columns.serial, [])
        epoch = max(self.log.last_epoch, store.last_epoch())
        self.outcomes = OutcomeFeed(Outcome(self.plan, self.tracker.table.slots, nothing_counted, epoch))
        switches.push(self.plan, epoch_began=False)

    @property
    def plan(self) -> Plan:
        return self._planner.plan

    @property
    def tracker(self) -> Tracker:
        return self._planner.tracker

    def run(self) -> None:
        due = time.monotonic() + self.settings.epoch
        while self._running:
            now = time.monotonic()
            if now >= due:
                self._run_epoch()
                due = self._next_beat(due)
            elif now < self._rest_until:
                time.sleep(min(self._rest_until, due) - now)
            elif self._changed.wait(due - now):
                self._changed.clear()
                if self._cannot_wait():
                    self._replan_between_epochs()

    def stop(self) -> None:
        self._running = False
        self._changed.set()

    def part(self) -> None:
        """Stop, and open the lenders' meters, unless other nodes will carry on."""
        self.stop()
        if self.store.clustered or not self.plan.division.lenders.any():
            return
        self._has_parted = True
        self.switches.push(parting_plan(self.plan), epoch_began=False).finished.wait(_PARTING_WAIT_S)

    def tick(self) -> None:
        """Call about ten times a second, apart from `run`."""
        self.switches.tick()
        self.peers.tell(self.switches.reports())
        self.peers.listen()
        if self._status_warnings.is_due():
            reports = self.peers.reports(self.switches.reports())
            gaps = self.outcomes.latest.uplink_gaps
            warnings = self._status_warnings.look(self.plan, reports, self.peers.not_lending(), gaps)
            self.outcomes.publish(warnings=warnings)

    def _run_epoch(self) -> None:
        began, now = time.monotonic(), time.time()
        ending_plan = self.plan

        # Measure. Leases and bookings are seen to while the switches answer.
        counted = self.switches.measure()
        self._end_leases(now)
        self._store_the_time(now, self.tracker.next_booking())
        counted.wait(self._left_until(began, _COUNTERS_DUE))
        counted_at = time.monotonic()
        usage = self._gather_usage(ending_plan)

        # Learn.
        with self.learning:
            self._planner.learn(usage, time.monotonic(), self._duties())
        self._sampler.end_epoch()
        learned_at = time.monotonic()

        # Plan.
        timings = self._replan(epoch_began=True)
        planned_at = time.monotonic()
        rollout = self.switches.rollout
        assert rollout is not None

        # Log, while the switches are being written.
        epoch, records = self._log_epoch(ending_plan, usage, now)
        timings.log_s = (learned_at - counted_at) + (time.monotonic() - planned_at)
        rollout.finished.wait(self._left_until(began, _CONFIRMATIONS_DUE))

        ended_at = time.monotonic()
        confirmed_at = rollout.finished.ended_at
        writing_s = max((confirmed_at or ended_at) - planned_at, 0)
        timings.switches_s = (counted_at - began) + writing_s
        timings.total_s = ended_at - began
        late_epochs = self.outcomes.latest.late_epochs
        if confirmed_at is None or timings.total_s > self.settings.epoch:
            late_epochs += 1
        self.outcomes.publish(
            epoch=epoch, records=records, timings=timings, late_epochs=late_epochs, ended_at=ended_at
        )

    def _left_until(self, began: float, deadline: float) -> float:
        return began + deadline * self._patience_s - time.monotonic()

    def _next_beat(self, last_beat: float) -> float:
        period = self.settings.epoch
        beat = last_beat + period
        if time.monotonic() > beat + period / 4:  # too late to catch up, so the beat starts anew
            return time.monotonic() + min(period, _SHORTEST_REST_S)
        return beat

    def _end_leases(self, now: float) -> None:
        if self.store.is_leader():
            expired = self.tracker.table.expired(now)
            if expired:
                self.store.expire(now, expired)

    def _store_the_time(self, now: float, next_booking: float) -> None:
        """Call before every plan, so that none starts a booking by a time that the clock has gone back on."""
        if self.store.is_leader():
            learned = time_to_store(self.store.state.learned, next_booking, now)
            if learned:
                self.store.publish(learned)

    def _gather_usage(self, plan: Plan) -> Usage:
        """What this node's switches counted, which the other nodes are told, and what theirs did."""
        columns = plan.snapshot.columns
        ours = self.switches.measurements()
        usage = Usage.gather(columns.serial, ours, columns)
        self.peers.tell_usage(plan, usage)
        theirs = self.peers.measurements(plan, self.tracker.table.slots)
        if theirs:
            usage = Usage.gather(columns.serial, [*theirs, *ours], columns)
        return replace(usage, reports=self.peers.reports(self.switches.reports()))

    def _duties(self) -> Duties:
        switches = self.plan.snapshot.topology.fabric.switches
        owned = {dpid for dpid in switches if self.store.generation(dpid) is not None}
        return Duties(
            leads=self.store.is_leader(), switches=owned, has_old_nodes=bool(self.peers.not_lending())
        )

    def _publish_and_wait(self, learned: Changes) -> None:
        """In a cluster the values come back by etcd. A plan that missed them would need a second one."""
        self.store.publish(learned)
        began = time.monotonic()
        stored = self.store.state.learned
        while any(stored.get(key) != value for key, value in learned.items()):
            left_s = self._left_until(began, _STORE_WAIT)
            if left_s <= 0:
                return
            self._changed.clear()
            self._changed.wait(left_s)

    def _on_change(self) -> None:
        self._changed.set()
        if self.store.clustered:
            self.switches.ownership_may_have_changed()

    def _cannot_wait(self) -> bool:
        """Whether the store has changed in a way that should not wait for the next epoch."""
        if not self._planner.is_behind:
            return False
        is_at_rest = time.monotonic() - self._written_at > _AT_REST_EPOCHS * self.settings.epoch
        return is_at_rest or _has_news(self.store.state.touched)

    def _replan_between_epochs(self) -> None:
        began = time.monotonic()
        self._store_the_time(time.time(), self.tracker.next_booking())
        self._replan(epoch_began=False)
        # Rest as long as that took, so that bursts of changes cannot starve REST calls.
        ended = time.monotonic()
        self._rest_until = ended + max(ended - began, _SHORTEST_REST_S)

    def _replan(self, *, epoch_began: bool) -> Timings:
        """Make a plan if the store has changed, and send the newest plan to the switches."""
        planner = self._planner
        timings = Timings()
        if planner.is_behind:
            began = time.monotonic()
            with self.tracking:
                # Only now: what changed during the wait for the lock belongs to this revision too.
                if _has_writes(self.store.state.touched):
                    self._written_at = began
                    if not epoch_began:
                        self.switches.read_counters()
                snapshot = planner.route()
            timings.route_s = time.monotonic() - began
            planner.plan = self.run_blocking(lambda: planner.share(snapshot))
            self.outcomes.publish(plan=planner.plan)
            timings.share_s = time.monotonic() - began - timings.route_s
            self._warnings.log_news(planner.plan)
        if not self._has_parted:  # an epoch may have been under way
            self.switches.push(planner.plan, epoch_began=epoch_began)
        return timings

    def _log_epoch(self, plan: Plan, usage: Usage, now: float) -> tuple[int, list[UserRecord]]:
        """Record the epoch that ended at `now`: the plan that was then in force, and what was counted."""
        wire = self._wire_check.observe(plan, usage, usage.reports)
        self.outcomes.publish(usage=usage, wire=wire, uplink_gaps=self._uplink_check.observe(plan, usage))

        is_leader = self.store.is_leader()
        last = self.outcomes.latest.epoch
        if is_leader:
            epoch = max(last, self.store.last_epoch()) + 1
        else:
            # A follower counts along with the leader, so it goes on from the right number if it takes over.
            epoch = max(last + 1, self.store.last_epoch())
        take_turn()
        records = user_records(plan, usage, epoch=epoch, time=format_time(now))
        take_turn()
        self.log.append(records, write=is_leader and self.store.claim_epoch(epoch))
        return epoch, records


def _check_stored_rule(store: Store) -> None:
    """A rule that was set over REST outlasts the file that registered it, which may be gone or changed."""
    rule = store.state.settings.get("rule")
    if rule is None:
        return
    if rule not in RULES:
        raise StartupError(
            f"rule {rule} was set over REST, and is not loaded: add its file to rule_modules. "
            "`moodctl rule --reset` then goes back to the config file's rule"
        )
    refusal = cluster_refusal(rule)
    if store.clustered and refusal:
        raise StartupError(f"{refusal}; it was set over REST")


def _has_writes(touched: Touched) -> bool:
    """Of a state that has changed. A capacity, a policy, an uplink or the rule touches no key."""
    return bool(touched.demands or touched.subscribers) or not touched.learned


def _has_news(touched: Touched) -> bool:
    """A user's queue of port ranges is stored as a learned value, but is part of a write and no news."""
    return any(not key.startswith(range_queue.PREFIX) for key in touched.learned)
