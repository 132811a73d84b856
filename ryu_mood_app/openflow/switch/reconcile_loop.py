"""The round that a connection makes while this node owns its switch: measure, push, audit, inspect, wait."""

from __future__ import annotations

from functools import partial

from msgspec.structs import replace

from ryu_mood_app.control.plan import Plan
from ryu_mood_app.control.switch_report import SwitchReport
from ryu_mood_app.openflow.entries.pipeline import demands_table
from ryu_mood_app.openflow.switch.blind_spots import BlindSpots
from ryu_mood_app.openflow.switch.connection_state import JUST_CONNECTED, ConnectionState
from ryu_mood_app.openflow.switch.discovery_agent import DiscoveryAgent
from ryu_mood_app.openflow.switch.entry_rates import EntryRates
from ryu_mood_app.openflow.switch.inspector import Inspector
from ryu_mood_app.openflow.switch.outside_counter import OutsideCounter
from ryu_mood_app.openflow.switch.reconciler import Reconciler
from ryu_mood_app.openflow.switch.rollout import Countdown, Rollout
from ryu_mood_app.openflow.switch.way_counter import WayCounter

_SHORTEST_WAIT_S = 0.1


class ReconcileLoop:
    """Decides when the reconciler and the inspector work, and publishes what they find as one report."""

    def __init__(
        self, state: ConnectionState, reconciler: Reconciler, inspector: Inspector, discovery: DiscoveryAgent
    ) -> None:
        self._state = state
        self._node = state.node
        self._reconciler = reconciler
        self._inspector = inspector
        self._discovery = discovery
        settings, clock = state.node.settings, state.node.clock
        entry_rates = partial(EntryRates, state.channel, demands_table(settings), clock)
        self._way_counter = WayCounter(state.dpid, reconciler, entry_rates())
        self._outside_counter = OutsideCounter(state.dpid, entry_rates())
        self._blind_spots = BlindSpots(settings, entry_rates(), clock, state.node.demand_of)
        state.blind_spots = self._blind_spots
        self._pushed: Rollout | None = None  # the last one that the switch was sent
        self._reconciler_report = JUST_CONNECTED
        self._audit_at = state.node.schedule_audit(entries=0)
        self._repair_due = False

    def run(self) -> None:
        """Returns when another connection or node has taken the switch over."""
        while not self._state.ownership.is_superseded():
            self._state.wake.clear()
            self._make_round()

    def _make_round(self) -> None:
        if self._pushed is not None:
            self._read_counters_if_asked(self._pushed.plan)
        now = self._node.clock.monotonic()
        self._take_part_in_rollout(now)
        if self._inspector.link_check_due(self._discovery.prober):
            self._inspector.check_links(self._discovery.prober)

        if self._pushed is not None:
            plan = self._pushed.plan
            if self._is_audit_due(now):
                self._audit(plan)
                if self._repair_due:
                    return  # the next round, which makes the repair, starts at once
            if now >= self._inspector.due_at:
                self._inspector.inspect(plan, self._reconciler_report.entries)
                self._publish(plan)
        self._wait_for_next_round()

    def _read_counters_if_asked(self, plan: Plan) -> None:
        state = self._state
        if state.reading_due and state.measurement_due is None:
            state.reading_due = False
            self._reconciler.read_counters()
        # This is no `elif`, since an epoch may have ended while the switch answered the reading.
        if state.measurement_due is not None:
            self._measure(plan, state.measurement_due)

    def _measure(self, plan: Plan, counted: Countdown) -> None:
        self._state.measurement_due = None
        self._state.reading_due = False
        try:
            self._reconciler.measure()
            self._inspector.measure(self._reconciler)
            self._way_counter.measure()
            self._outside_counter.measure(plan)
            self._blind_spots.measure()
            self._publish(plan)
        finally:
            counted.arrive(self._state.dpid)  # also after a disconnect, or the plan would wait in vain

    def _take_part_in_rollout(self, now: float) -> None:
        """The epoch and the other switches wait for this one, so it answers even with nothing to push."""
        dpid = self._state.dpid
        rollout = self._node.rollout
        assert rollout is not None
        # A plan that takes the switch for absent would empty it.
        is_planned = dpid in rollout.plan.snapshot.topology.fabric.switches
        if is_planned and self._is_push_due(rollout, now) and self._state.ownership.may_write():
            self._push(rollout)
        rollout.leave(dpid)

    def _is_push_due(self, rollout: Rollout, now: float) -> bool:
        is_new = rollout is not self._pushed
        is_retry_due = now >= self._reconciler.retry_at
        return is_new or self._repair_due or is_retry_due or self._reconciler.desired.taps.changed

    def _push(self, rollout: Rollout) -> None:
        is_new = rollout is not self._pushed
        self._reconciler.push(rollout, epoch_began=rollout.epoch_began and is_new)
        self._reconciler_report = self._reconciler.report()
        if self._pushed is None:  # nothing may read `enforced` before the first inspection
            self._inspector.inspect(rollout.plan, self._reconciler_report.entries)
        self._state.reconciler = self._reconciler
        self._pushed = rollout
        self._repair_due = False
        self._publish(rollout.plan)
        self._way_counter.follow(rollout.plan)

    def _is_audit_due(self, now: float) -> bool:
        if self._repair_due:  # it would only find the same again
            return False
        return self._reconciler.suspects_tampering or now >= self._audit_at

    def _audit(self, plan: Plan) -> None:
        self._repair_due = self._reconciler.audit()
        self._audit_at = self._node.schedule_audit(self._reconciler_report.entries)
        if self._repair_due:
            self._reconciler_report = self._reconciler.report()
            self._publish(plan)

    def _publish(self, plan: Plan) -> None:
        report = self._inspector.add_findings(self._reconciler_report, plan)
        warnings = [*report.warnings, *self._discovery.warnings()]
        report = replace(
            report,
            warnings=warnings,
            way_counts=self._way_counter.counts,
            outside_bps=self._outside_counter.outside_bps,
        )
        self._state.set_report(self._with_blind_spots(report))

    def _with_blind_spots(self, report: SwitchReport) -> SwitchReport:
        """A demand has failed if the switch sees none of its traffic, and has a warning if it sees some."""
        report = replace(report, untagged_ports=self._blind_spots.untagged_ports())
        hidden = self._blind_spots.hidden_demands()
        if not hidden:
            return report
        failures, warnings = dict(report.failures), dict(report.demand_warnings)
        for demand_id, sentence in hidden.items():
            _, offered_bps = self._reconciler.meter_rates(demand_id) or (0, 0)
            findings = warnings if offered_bps else failures
            findings.setdefault(demand_id, sentence)
        return replace(report, failures=failures, demand_warnings=warnings)

    def _wait_for_next_round(self) -> None:
        next_due_at = min(self._audit_at, self._reconciler.retry_at, self._inspector.due_at)
        seconds = next_due_at - self._node.clock.monotonic()
        self._state.wait_for_work(max(seconds, _SHORTEST_WAIT_S))
