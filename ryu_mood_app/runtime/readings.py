"""Answers the REST API from the loop's last outcome and the switches' reports."""

from __future__ import annotations

import time
from bisect import bisect_left
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from ipaddress import ip_address
from typing import Callable, Literal

from ryu_mood_app import __version__
from ryu_mood_app.control.known_capacity import knows_a_capacity
from ryu_mood_app.control.plan import Plan
from ryu_mood_app.control.port_views import PortViews, port_ref
from ryu_mood_app.control.shown_rates import ShownRates
from ryu_mood_app.control.snapshot import Snapshot
from ryu_mood_app.control.switch_report import UNHEARD, SwitchReport
from ryu_mood_app.control.uplink_readings import UplinkViews
from ryu_mood_app.control.usage import Usage
from ryu_mood_app.control.verdict import Verdicts
from ryu_mood_app.hosting import framework
from ryu_mood_app.model.causes import Owns, owns_everything
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.turn_taking import take_turn
from ryu_mood_app.model.uplink_views import SubscriberView, UplinkView
from ryu_mood_app.model.uplinks import Subscriber, Uplink
from ryu_mood_app.model.values import MAX_PORT, Demand, Intake, Port, format_dpid
from ryu_mood_app.model.views import (
    DemandView,
    HostView,
    LinkView,
    NodeView,
    PortView,
    Quote,
    Status,
    SwitchView,
    TopologyView,
    UserRecord,
)
from ryu_mood_app.network.records import Host
from ryu_mood_app.openflow.registry import SwitchRegistry
from ryu_mood_app.runtime.demand_readings import SharingFragments, demand_views
from ryu_mood_app.runtime.outcome import OutcomeFeed
from ryu_mood_app.runtime.peers import Peers
from ryu_mood_app.store.base import Node, Store
from ryu_mood_app.store.satisfaction_log import SatisfactionLog

# The loop counts as stuck once no epoch has ended for both of these together.
_OVERDUE_EPOCHS = 3
_OVERDUE_S = 10.0


class LiveReadings:
    """The running controller's side of `Readings`, which describes the methods."""

    def __init__(
        self,
        settings: Settings,
        store: Store,
        outcomes: OutcomeFeed,
        *,
        peers: Peers,
        switches: SwitchRegistry,
        log: SatisfactionLog,
        quote: Callable[[Sequence[Demand], float | None, int | None, Owns], Quote],
        sharing_fragments: SharingFragments,
    ) -> None:
        self._settings = settings
        self._store = store
        self._outcomes = outcomes
        self._peers = peers
        self._switches = switches
        self._log = log
        self._quote = quote
        self._sharing_fragments = sharing_fragments
        self._framework = framework.title()
        # These are derived from the newest outcome and reports, and kept for as long as those stand.
        self._measured: _Measured | None = None
        self._verdicts: Verdicts | None = None

    def demands(
        self, demands: Sequence[Demand], *, unjudged: Container[str] = (), owns: Owns = owns_everything
    ) -> Iterator[DemandView]:
        return demand_views(
            demands,
            self._outcomes.latest,
            self._current_verdicts(),
            self._current_measured().shown,
            capacity_known=self._current_measured().capacity_known,
            unjudged=unjudged,
            owns=owns,
            sharing_fragments=self._sharing_fragments,
        )

    def demand_states(self) -> dict[str, int]:
        counts = self._current_verdicts().count()
        unplanned = len(self._store.state.demands) - sum(counts.values())
        counts["pending"] += max(unplanned, 0)
        return counts

    def ports(self, *, players: bool) -> list[PortView]:
        snapshot = self._with_stored_capacities()
        ports = {*self._outcomes.latest.plan.claimed_ports(), *snapshot.capacities}
        ports.update(snapshot.settings.capacities, snapshot.capacities_in)
        for dpid, switch in snapshot.topology.fabric.switches.items():
            ports.update(Port(dpid, number) for number in switch.ports if number <= MAX_PORT)
        views = []
        for port in sorted(ports):
            views.append(self._port_view(port, snapshot, players=players))
            take_turn()
        return views

    def port(self, port: Port) -> PortView | None:
        snapshot = self._with_stored_capacities()
        _, source = snapshot.capacity(port)
        has_capacity = source != "unknown" or port in snapshot.capacities_in
        if not has_capacity and snapshot.topology.fabric.role(port) is None:
            return None
        return self._port_view(port, snapshot, players=True)

    def uplinks(self, uplinks: Sequence[Uplink], *, players: bool) -> list[UplinkView]:
        gaps, uplink_views = self._outcomes.latest.uplink_gaps, self._uplink_views()
        views = []
        for uplink in uplinks:
            view = uplink_views.uplink(uplink, players=players)
            standing = [gap for gap in gaps.get(uplink.name, ()) if gap.holds_for(uplink)]
            view.warnings[:0] = [f"{gap.what}. {gap.mend}" for gap in standing]
            views.append(view)
            take_turn()
        return views

    def subscribers(self, subscribers: Sequence[Subscriber]) -> list[SubscriberView]:
        return self._uplink_views().subscribers(subscribers, self._store.state.uplinks)

    def _uplink_views(self) -> UplinkViews:
        measured = self._current_measured()
        slots = self._outcomes.latest.slots
        return UplinkViews(self._current_verdicts(), measured.shown, measured.port_views, slots)

    def planned_rule(self) -> str | None:
        plan = self._outcomes.latest.plan
        return None if plan.rule_fault else plan.snapshot.rule

    def users(self) -> list[UserRecord]:
        return self._outcomes.latest.records

    def user(self, name: str) -> UserRecord | None:
        records = self._outcomes.latest.records
        index = bisect_left([record.user for record in records], name)
        if index < len(records) and records[index].user == name:
            return records[index]
        return None

    def history(self, name: str, limit: int) -> list[UserRecord]:
        return self._log.history(name, limit)

    def quote(
        self, demands: Sequence[Demand], at: float | None, allowance: int | None, owns: Owns = owns_everything
    ) -> Quote:
        return self._quote(demands, at, allowance, owns)

    def topology(self) -> TopologyView:
        topology = self._outcomes.latest.plan.snapshot.topology
        fabric = topology.fabric
        return TopologyView(
            switches=_formatted(fabric.switches),
            links=[LinkView(port_ref(a), port_ref(b)) for a, b in fabric.links.items() if a < b],
            hosts=[_host_view(topology.hosts[mac]) for mac in sorted(topology.hosts)],
            port_names={str(port): name for port, name in fabric.port_names.items()},
        )

    def status(self) -> Status:
        outcome, store, settings = self._outcomes.latest, self._store, self._settings
        nodes = store.nodes()
        owners: dict[int, str] = {}
        connected: set[int] = set()
        for node in nodes:
            owners.update(dict.fromkeys(node.owns, node.name))
            connected.update(node.connected)
        return Status(
            version=__version__,
            framework=self._framework,
            role=self._role(),
            node=store.node_name,
            store="etcd" if store.clustered else "sqlite",
            forwarding=settings.forwarding.value,
            rule=store.state.settings.get("rule", settings.rule),
            reclaim_idle=settings.reclaim_idle,
            epoch=outcome.epoch,
            epoch_s=settings.epoch,
            late_epochs=outcome.late_epochs,
            timings=outcome.timings,
            demands=len(store.state.demands),
            users=len(store.state.ids_by_user)
            + sum(name not in store.state.ids_by_user for name in store.state.subscribers),
            switches=[self._switch(dpid, owners.get(dpid)) for dpid in sorted(connected)],
            nodes=[_node_view(node) for node in nodes],
            problems=self._problems(),
            warnings=outcome.warnings.sentences,
            warning_kinds=outcome.warnings.kinds,
            warning_counts=outcome.warnings.counts,
        )

    def wait_for_epoch(self, after: int, timeout: float) -> int:
        return self._outcomes.wait_for_epoch(after, timeout)

    def _role(self) -> Literal["standalone", "leader", "follower"]:
        if not self._store.clustered:
            return "standalone"
        return "leader" if self._store.is_leader() else "follower"

    def _problems(self) -> list[str]:
        outcome = self._outcomes.latest
        problems = []
        silent_s = time.monotonic() - outcome.ended_at
        if silent_s > _OVERDUE_EPOCHS * self._settings.epoch + _OVERDUE_S:
            problems.append(f"no epoch has ended for {silent_s:.0f} s")
        rule_fault = outcome.plan.rule_fault
        if rule_fault:
            problems.append(
                f"{rule_fault}; the last shares stay in force until the rule is mended or changed"
            )
        problems += self._store.problems()
        log_trouble = self._log.trouble()
        if log_trouble:
            problems.append(log_trouble)
        problems += self._peers.problems()
        # A leader of the older release trims claims by itself, and leaves in the store what was lent before.
        if self._settings.reclaim_idle or outcome.plan.quiet.any():
            for name in self._peers.not_lending():
                problems.append(f"node {name} does not know lending, so shares may differ: upgrade it")
        reports = self._reports()
        for dpid in sorted(reports):
            problems += reports[dpid].problems
        return problems + outcome.wire.problems

    def _switch(self, dpid: int, owner: str | None) -> SwitchView:
        report = self._reports().get(dpid, UNHEARD)
        record = self._outcomes.latest.plan.snapshot.topology.fabric.switches.get(dpid)
        if report is UNHEARD and record is not None and record.unusable:
            report = SwitchReport(trouble=record.unusable)
        return SwitchView(
            dpid=format_dpid(dpid),
            connected=True,
            owner=owner,
            trouble=report.trouble,
            max_meters=report.max_meters,
            meters=report.meters,
            entries=report.entries,
            errors=report.errors,
            settling=report.settling,
            warnings=report.warnings,
            description=report.description,
        )

    def _port_view(self, port: Port, snapshot: Snapshot, *, players: bool) -> PortView:
        sent_bps = self._reports().get(port.dpid, UNHEARD).sent_bps.get(port.port)
        capacity, source = snapshot.capacity(port)
        views = self._current_measured().port_views
        view = views.view(port, capacity, source, players=players, sent_bps=sent_bps)
        if port in snapshot.capacities_in:
            view.capacity_in_bps = snapshot.capacities_in[port]
            view.receiving = views.view(Intake(*port), view.capacity_in_bps, "rest", players=players)
        wire_problem = self._outcomes.latest.wire.by_port.get(port)
        if wire_problem:
            view.warnings = [*view.warnings, wire_problem]
        return view

    def _reports(self) -> Mapping[int, SwitchReport]:
        return self._peers.reports(self._switches.reports())

    def _current_verdicts(self) -> Verdicts:
        plan, reports = self._outcomes.latest.plan, self._reports()
        kept = self._verdicts
        if kept is None or kept.plan is not plan or kept.reports is not reports:
            kept = self._verdicts = Verdicts(plan, reports)
        return kept

    def _current_measured(self) -> _Measured:
        outcome = self._outcomes.latest
        kept = self._measured
        if kept is None or kept.plan is not outcome.plan or kept.usage is not outcome.usage:
            kept = self._measured = _Measured(outcome.plan, outcome.usage)
        return kept

    def _with_stored_capacities(self) -> Snapshot:
        """A capacity reads back as soon as it is written, an epoch before the shares may follow it."""
        state = self._store.state
        snapshot = self._outcomes.latest.plan.snapshot
        return replace(snapshot, capacities=state.capacities, capacities_in=state.capacities_in)


class _Measured:
    """The last epoch's counters, laid over the newest plan."""

    def __init__(self, plan: Plan, usage: Usage) -> None:
        self.plan = plan
        self.usage = usage
        self.shown = ShownRates(plan, usage)

    @cached_property
    def port_views(self) -> PortViews:
        return PortViews(self.plan, self.shown)

    @cached_property
    def capacity_known(self) -> bool:
        return knows_a_capacity(self.plan.snapshot)


def _host_view(host: Host) -> HostView:
    addresses = [str(ip_address(address)) for address in host.addresses]
    return HostView(host.mac.hex(":"), addresses, port_ref(host.at))


def _node_view(node: Node) -> NodeView:
    return NodeView(node.name, node.leader, _formatted(node.connected), _formatted(node.owns))


def _formatted(dpids: Iterable[int]) -> list[str]:
    return [format_dpid(dpid) for dpid in dpids]
