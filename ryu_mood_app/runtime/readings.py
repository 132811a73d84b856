"""Answers the REST API from the loop's last outcome and the switches' reports."""

from __future__ import annotations

import time
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import replace
from ipaddress import ip_address
from typing import Callable

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app import __version__
from ryu_mood_app.control.demand_views import fill_view, fragment_warning, unplanned_view
from ryu_mood_app.control.plan import Plan
from ryu_mood_app.control.port_views import PortViews, port_ref
from ryu_mood_app.control.snapshot import Snapshot
from ryu_mood_app.control.verdict import SwitchReport, Verdicts
from ryu_mood_app.hosting import framework
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.turn_taking import take_turn
from ryu_mood_app.model.values import MAX_PORT, Demand, Match, Port, format_dpid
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
from ryu_mood_app.network.classifier import misses_fragments
from ryu_mood_app.openflow.registry import SwitchRegistry
from ryu_mood_app.runtime.outcome import OutcomeFeed
from ryu_mood_app.runtime.peers import Peers
from ryu_mood_app.store.base import Store
from ryu_mood_app.store.satisfaction_log import SatisfactionLog

_OVERDUE_S = 10.0


class LiveReadings:
    def __init__(
        self,
        settings: Settings,
        store: Store,
        outcomes: OutcomeFeed,
        *,
        peers: Peers,
        switches: SwitchRegistry,
        log: SatisfactionLog,
        quote: Callable[[Sequence[Demand], float | None, int | None], Quote],
        sharing_fragments: Callable[[Match], tuple[Demand | None, int]],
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
        self._sources: tuple[object, object] = (None, None)
        self._delivered: NDArray[np.int64] = np.zeros(0, np.int64)
        self._port_views: PortViews | None = None

    def demand(self, demand: Demand, *, brief: bool = False) -> DemandView:
        view, outcome = unplanned_view(demand, time.time()), self._outcomes.latest
        columns = outcome.plan.snapshot.columns
        slot = outcome.slots.get(demand.id, len(columns.demands))
        planned = columns.demands[slot] if slot < len(columns.demands) else None
        if planned is None or planned.id != demand.id:
            return view
        plan = self._current_plan()
        view.allocated_bps, view.delivered_bps = plan.allocated.item(slot), self._delivered.item(slot)
        if not brief and (planned is demand or _same_but_for_lease(planned, demand)):
            fill_view(view, slot, self._verdicts(plan), self._delivered)
            if slot in outcome.wire.warnings and outcome.usage.serial[slot] == columns.serial[slot]:
                view.warnings.append(outcome.wire.warnings[slot])
            if misses_fragments(demand.match):
                view.warnings += fragment_warning(demand, *self._sharing_fragments(demand.match))
        return view

    def demand_states(self) -> dict[str, int]:
        counts = self._verdicts(self._outcomes.latest.plan).count()
        counts["pending"] += max(len(self._store.state.demands) - sum(counts.values()), 0)
        return counts

    def ports(self, *, players: bool) -> list[PortView]:
        snapshot = self._stored_capacities()
        switches = snapshot.topology.fabric.switches
        reported = (
            Port(dpid, number)
            for dpid, switch in switches.items()
            for number in switch.ports
            if number <= MAX_PORT
        )
        claimed, views, work = self._views().claimed(), [], 0
        for port in sorted({*reported, *claimed, *snapshot.capacities, *snapshot.settings.capacities}):
            views.append(self._port_view(port, snapshot, players=players))
            work += 10 + len(views[-1].players)
            if work > 3000:
                work = 0
                take_turn()
        return views

    def port(self, port: Port) -> PortView | None:
        snapshot = self._stored_capacities()
        if snapshot.capacity(port)[1] == "unknown" and snapshot.topology.fabric.role(port) is None:
            return None
        return self._port_view(port, snapshot, players=True)

    def users(self) -> list[UserRecord]:
        return self._outcomes.latest.records

    def user(self, name: str) -> UserRecord | None:
        records = self._outcomes.latest.records
        index = bisect_left([record.user for record in records], name)
        return records[index] if index < len(records) and records[index].user == name else None

    def history(self, name: str, limit: int) -> list[UserRecord]:
        return self._log.history(name, limit)

    def quote(self, demands: Sequence[Demand], at: float | None, allowance: int | None) -> Quote:
        return self._quote(demands, at, allowance)

    def topology(self) -> TopologyView:
        topology = self._outcomes.latest.plan.snapshot.topology
        return TopologyView(
            switches=[format_dpid(dpid) for dpid in topology.fabric.switches],
            links=[LinkView(port_ref(a), port_ref(b)) for a, b in topology.fabric.links.items() if a < b],
            hosts=[
                HostView(mac.hex(":"), [str(ip_address(a)) for a in host.addresses], port_ref(host.at))
                for mac, host in sorted(topology.hosts.items())
            ],
            port_names={str(port): name for port, name in topology.fabric.port_names.items()},
        )

    def status(self) -> Status:
        outcome, store, settings = self._outcomes.latest, self._store, self._settings
        nodes = store.nodes()
        owners = {dpid: node.name for node in nodes for dpid in node.owns}
        connected = sorted({dpid for node in nodes for dpid in node.connected})
        silent_s = time.monotonic() - outcome.ended_at
        overdue = (
            f"no epoch has ended for {silent_s:.0f} s" if silent_s > 3 * settings.epoch + _OVERDUE_S else None
        )
        fault = outcome.plan.rule_fault
        rule_fault = fault and f"{fault}; the last shares stay in force until the rule is mended or changed"
        return Status(
            version=__version__,
            framework=self._framework,
            role="standalone" if not store.clustered else "leader" if store.is_leader() else "follower",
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
            users=len(store.state.ids_by_user),
            switches=[self._switch(dpid, owners.get(dpid)) for dpid in connected],
            nodes=[
                NodeView(n.name, n.leader, [*map(format_dpid, n.connected)], [*map(format_dpid, n.owns)])
                for n in nodes
            ],
            problems=[
                *filter(None, [overdue, rule_fault, *store.problems(), self._log.trouble()]),
                *self._peers.problems(),
                *(problem for _, report in sorted(self._reports().items()) for problem in report.problems),
                *outcome.wire.problems,
            ],
        )

    def wait_for_epoch(self, after: int, timeout: float) -> int:
        return self._outcomes.wait_for_epoch(after, timeout)

    def _switch(self, dpid: int, owner: str | None) -> SwitchView:
        record = self._outcomes.latest.plan.snapshot.topology.fabric.switches.get(dpid)
        unreported = SwitchReport(
            trouble=(record.unusable if record else None) or "has no controller at the moment"
        )
        report = self._reports().get(dpid, unreported)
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
        report = self._reports().get(port.dpid)
        sent_bps = report.sent_bps.get(port.port) if report else None
        view = self._views().view(port, *snapshot.capacity(port), players=players, sent_bps=sent_bps)
        if gap := self._outcomes.latest.wire.by_port.get(port):
            view.warnings = [*view.warnings, gap]
        return view

    def _reports(self) -> Mapping[int, SwitchReport]:
        return self._peers.reports(self._switches.reports())

    def _verdicts(self, plan: Plan) -> Verdicts:
        return Verdicts(plan, self._reports(), self._outcomes.latest.slots)

    def _current_plan(self) -> Plan:
        """Also renews what is derived from it."""
        plan, usage = self._outcomes.latest.plan, self._outcomes.latest.usage
        if self._sources[0] is not plan or self._sources[1] is not usage:
            self._sources, self._port_views = (plan, usage), None
            self._delivered = usage.delivered_to(plan.snapshot.columns.serial)
        return plan

    def _views(self) -> PortViews:
        plan = self._current_plan()
        self._port_views = self._port_views or PortViews(plan, self._delivered)
        return self._port_views

    def _stored_capacities(self) -> Snapshot:
        """A capacity reads back as soon as it is written, an epoch before the shares may follow it."""
        return replace(self._outcomes.latest.plan.snapshot, capacities=self._store.state.capacities)


def _same_but_for_lease(a: Demand, b: Demand) -> bool:
    return a.rate_bps == b.rate_bps and all(
        getattr(a, name) == getattr(b, name) for name in ("user", "match", "path", "each", "starts_at")
    )
