"""Answers the REST API from the last plan and the switches' reports."""

from __future__ import annotations

import time
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from ipaddress import ip_address

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app import __version__
from ryu_mood_app.control.plan import Plan, make_plan
from ryu_mood_app.control.ports import PortViews, port_ref
from ryu_mood_app.control.quote import bottleneck_of, compare
from ryu_mood_app.control.snapshot import Snapshot
from ryu_mood_app.control.verdict import SwitchReport, Verdicts
from ryu_mood_app.model.parse import match_fields
from ryu_mood_app.model.units import format_time
from ryu_mood_app.model.values import Demand, Port, format_dpid
from ryu_mood_app.model.views import (
    DemandView,
    HostView,
    LinkView,
    NodeView,
    PortRef,
    PortView,
    Quote,
    Status,
    SwitchView,
    TopologyView,
    UserRecord,
)
from ryu_mood_app.openflow import framework
from ryu_mood_app.openflow.turns import take_turn
from ryu_mood_app.runtime.loop import EpochLoop

_SEARCH_S = 0.4
_OVERDUE_S = 10.0


@lru_cache(maxsize=4096)
def _path_refs(ports: tuple[Port, ...]) -> list[PortRef]:
    return [port_ref(port) for port in ports]


class LiveReadings:
    def __init__(self, loop: EpochLoop) -> None:
        self._loop = loop
        self._framework = framework.title()
        self._sources: tuple[object, object] = (None, None)
        self._delivered: NDArray[np.int64] = np.zeros(0, np.int64)
        self._port_views: PortViews | None = None

    def demand(self, demand: Demand) -> DemandView:
        view = DemandView(
            id=demand.id,
            user=demand.user,
            match=match_fields(demand.match),
            requested_bps=demand.rate_bps,
            effective_bps=demand.rate_bps,
            allocated_bps=0,
            confirmed_bps=0,
            delivered_bps=0,
            path=_path_refs(demand.path),
            pinned=bool(demand.path),
            bottleneck=None,
            ttl=demand.ttl,
            expires_at=None if demand.expires_at is None else format_time(demand.expires_at),
            state="pending",
            reason="waiting for the next epoch",
        )
        plan = self._current_plan()
        columns = plan.snapshot.columns
        slot = self._loop.tracker.table.slots.get(demand.id, len(columns.demands))
        planned = columns.demands[slot] if slot < len(columns.demands) else None
        if planned is None or planned.id != demand.id:
            return view
        view.allocated_bps, view.delivered_bps = int(plan.allocated[slot]), int(self._delivered[slot])
        if planned is demand or _same_but_for_lease(planned, demand):
            verdicts = self._verdicts(plan)
            view.state, view.reason = verdicts.of(slot, demand.id)
            view.effective_bps = int(plan.snapshot.effective[slot])
            view.path = _path_refs(columns.routes[slot].ports or demand.path)
            view.bottleneck = bottleneck_of(plan, slot)
            if view.state == "enforced":
                view.confirmed_bps = verdicts.confirmed_bps(slot, demand.id)
        return view

    def demand_states(self) -> dict[str, int]:
        counts = self._verdicts(self._loop.plan).count()
        counts["pending"] += max(len(self._loop.store.state.demands) - sum(counts.values()), 0)
        return counts

    def ports(self, *, players: bool) -> list[PortView]:
        snapshot = self._stored_capacities()
        switches = snapshot.topology.fabric.switches
        reported = (Port(dpid, number) for dpid, switch in switches.items() for number in switch.ports)
        port_views, views, work = self._views(), [], 0
        for port in sorted({*reported, *snapshot.capacities, *snapshot.settings.capacities}):
            views.append(port_views.view(port, *snapshot.capacity(port), players=players))
            work += 10 + len(views[-1].players)
            if work > 3000:
                work = 0
                take_turn()
        return views

    def port(self, port: Port) -> PortView | None:
        snapshot = self._stored_capacities()
        capacity, source = snapshot.capacity(port)
        if source == "unknown" and snapshot.topology.fabric.role(port) is None:
            return None
        return self._views().view(port, capacity, source, players=True)

    def users(self) -> list[UserRecord]:
        return self._loop.records

    def user(self, name: str) -> UserRecord | None:
        records = self._loop.records
        index = bisect_left([record.user for record in records], name)
        return records[index] if index < len(records) and records[index].user == name else None

    def history(self, name: str, limit: int) -> list[UserRecord]:
        return self._loop.log.history(name, limit)

    def quote(self, demands: Sequence[Demand]) -> Quote:
        quote, sought = self._quote(demands)
        if sought and self._loop.settings.forwarding == "builtin":
            self._loop.fleet.search_once(sought)
            time.sleep(_SEARCH_S)
            quote, _ = self._quote(demands)
        return quote

    def topology(self) -> TopologyView:
        topology = self._loop.plan.snapshot.topology
        return TopologyView(
            switches=[format_dpid(dpid) for dpid in topology.fabric.switches],
            links=[LinkView(port_ref(a), port_ref(b)) for a, b in topology.fabric.links.items() if a < b],
            hosts=[
                HostView(mac.hex(":"), [str(ip_address(a)) for a in host.addresses], port_ref(host.at))
                for mac, host in sorted(topology.hosts.items())
            ],
        )

    def status(self) -> Status:
        loop, store, settings = self._loop, self._loop.store, self._loop.settings
        nodes = store.nodes()
        owners = {dpid: node.name for node in nodes for dpid in node.owns}
        connected = sorted({dpid for node in nodes for dpid in node.connected})
        silent_s = time.monotonic() - loop.ended_at
        overdue = (
            f"no epoch has ended for {silent_s:.0f} s" if silent_s > 3 * settings.epoch + _OVERDUE_S else None
        )
        return Status(
            version=__version__,
            framework=self._framework,
            role="standalone" if not store.clustered else "leader" if store.is_leader() else "follower",
            node=store.node_name,
            store="etcd" if store.clustered else "sqlite",
            forwarding=settings.forwarding,
            rule=store.state.settings.get("rule", settings.rule),
            reclaim_idle=settings.reclaim_idle,
            epoch=loop.epoch,
            epoch_s=settings.epoch,
            late_epochs=loop.late_epochs,
            timings=loop.timings,
            demands=len(store.state.demands),
            users=len(store.state.ids_by_user),
            switches=[self._switch(dpid, owners.get(dpid)) for dpid in connected],
            nodes=[
                NodeView(n.name, n.leader, [*map(format_dpid, n.connected)], [*map(format_dpid, n.owns)])
                for n in nodes
            ],
            problems=[*filter(None, [overdue, store.trouble(), loop.log.trouble()]), *loop.peers.problems()],
        )

    def wait_for_epoch(self, after: int, timeout: float) -> int:
        loop = self._loop
        with loop.epoch_ended:
            loop.epoch_ended.wait_for(lambda: loop.epoch > after, timeout)
        return loop.epoch

    def _switch(self, dpid: int, owner: str | None) -> SwitchView:
        loop = self._loop
        record = loop.plan.snapshot.topology.fabric.switches.get(dpid)
        unreported = SwitchReport(
            trouble=(record.unusable if record else None) or "has no controller at the moment"
        )
        report = loop.peers.reports(loop.fleet.reports()).get(dpid, unreported)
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
        )

    def _quote(self, demands: Sequence[Demand]) -> tuple[Quote, set[bytes]]:
        loop = self._loop
        with loop.tracking:
            tracker = loop.tracker.copy()
            tracker.follow(loop.store.state, loop.store.state.touched)
        plan, now = loop.plan, tracker.snapshot()
        tracker.put(demands)
        then = tracker.snapshot()
        before = plan if plan.revision == now.revision else loop.offload(lambda: make_plan(now))
        after, slots = loop.offload(lambda: make_plan(then)), tracker.table.slots
        sought = {address for demand in demands for address in then.columns.routes[slots[demand.id]].sought}
        return compare(before, after, demands, slots), sought

    def _verdicts(self, plan: Plan) -> Verdicts:
        loop = self._loop
        return Verdicts(plan, loop.peers.reports(loop.fleet.reports()), loop.tracker.table.slots)

    def _current_plan(self) -> Plan:
        """Also renews what is derived from it."""
        plan, usage = self._loop.plan, self._loop.usage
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
        return replace(self._loop.plan.snapshot, capacities=self._loop.store.state.capacities)


def _same_but_for_lease(a: Demand, b: Demand) -> bool:
    return (a.rate_bps, a.user, a.match, a.path) == (b.rate_bps, b.user, b.match, b.path)
