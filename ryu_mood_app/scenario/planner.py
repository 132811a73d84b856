"""The controller's own routing and planning, on a network that exists only as records in its state."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from ipaddress import ip_address

import msgspec
import numpy as np

from ryu_mood_app.control.plan import Plan, make_plan
from ryu_mood_app.control.reclaim import Reclaimer
from ryu_mood_app.control.tracker import TRIMS_KEY, Tracker
from ryu_mood_app.control.usage import Usage
from ryu_mood_app.fairness.groups import Floats, Ints
from ryu_mood_app.model.parse import parse_demand
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.state import Change, State
from ryu_mood_app.model.values import Policy, Port
from ryu_mood_app.network.records import Host, PortRecord, SwitchRecord, host_key, switch_key
from ryu_mood_app.network.traces import trace_key
from ryu_mood_app.scenario.definition import Flow, LinkChange, as_posted, changed_flows
from ryu_mood_app.scenario.routers import routed_legs, traces_of
from ryu_mood_app.scenario.wiring import Plug, Wiring

_VETH_BPS = 10**10  # what a Mininet port reports


class Planner:
    def __init__(
        self,
        wiring: Wiring,
        flows: Sequence[Flow],
        settings: Settings,
        rule: str,
        policies: Mapping[str, Policy],
    ) -> None:
        self._wiring, self._flows = wiring, flows
        self._demands = [parse_demand(as_posted(flow, i, 0, wiring), 0) for i, flow in enumerate(flows)]
        self._requested = np.full(len(flows), np.nan)
        self._down: set[int] = set()
        self._state, self._tracker = State(), Tracker(replace(settings, rule=rule))
        self._reclaimer = Reclaimer() if settings.reclaim_idle else None
        self._plan: Plan | None = None
        self.flow_of_slot: Ints = np.empty(0, np.intp)  # -1 for a free slot
        self._legs = routed_legs(wiring, flows)
        self.cut_off = np.zeros(
            len(flows), bool
        )  # by flow: it crosses a router, and a link on its way is down
        plugs = [plug for cable in wiring.cables for plug in cable]
        self._apply(
            Change(
                capacities={
                    plug.port: plug.capacity_bps for plug in plugs if plug.port and plug.capacity_bps
                },
                learned={**self._switch_records(), **self._host_records()},
                policies=dict(policies),
            )
        )

    @property
    def plan(self) -> Plan:
        """Made anew when anything has changed."""
        if self._plan is None or self._plan.revision != self._state.revision:
            self._tracker.follow(self._state, self._state.take_touched())
            if self._legs:
                self._learn_footprints()
            self._plan = make_plan(self._tracker.snapshot(), self._plan)
            slots = self._tracker.table.slots
            self.flow_of_slot = np.full(len(self._plan.allocated), -1, np.intp)
            for index in np.flatnonzero(~np.isnan(self._requested)).tolist():
                self.flow_of_slot[slots[self._flows[index].id]] = index
        return self._plan

    def request(self, requested: Floats) -> None:
        """Post, change and remove demands, so that they are these. NaN is no demand."""
        posted, ended = changed_flows(self._requested, requested)
        self._requested = requested
        put = [msgspec.structs.replace(self._demands[i], rate_bps=int(requested[i])) for i in posted]
        if put or ended:
            self._apply(Change(put=put, delete=[self._flows[i].id for i in ended]))

    def change_links(self, changes: Sequence[LinkChange]) -> None:
        for cable, up, capacity_bps in changes:
            if capacity_bps is not None:
                ports = [plug.port for plug in self._wiring.cables[cable] if plug.port]
                self._apply(Change(capacities=dict.fromkeys(ports, capacity_bps)))
            if up is not None:
                (self._down.discard if up else self._down.add)(cable)
                self._apply(Change(learned=self._switch_records()))

    def observe(self, usage: Usage) -> None:
        """End an epoch in which the meters counted this."""
        if self._reclaimer and (trims := self._reclaimer.trims(self.plan, usage)) != self._tracker.trims:
            self._apply(Change(learned={TRIMS_KEY: msgspec.json.encode(trims)}))

    def capacities(self) -> Floats:
        """In the order of the plan's ports."""
        return np.array([self.plan.snapshot.capacity(port)[0] for port in self.plan.ports], float)

    def _learn_footprints(self) -> None:
        """A flow that is cut off keeps its last traces, as it does on the wire."""
        learned: dict[str, bytes | None] = {}
        for index, legs in self._legs.items():
            demand = self._demands[index]
            traces = traces_of(demand, legs, self._tracker.topology.fabric)
            self.cut_off[index] = traces is None
            for dpid in self._wiring.dpids.values() if traces else ():
                trace = traces.get(dpid) if traces and demand.id in self._state.demands else None
                learned[trace_key(dpid, demand.id)] = msgspec.json.encode(trace) if trace else None
        if changes := {key: value for key, value in learned.items() if value != self._state.learned.get(key)}:
            self._apply(Change(learned=changes))
            self._tracker.follow(self._state, self._state.take_touched())

    def _apply(self, change: Change) -> None:
        self._state.apply(change, self._state.revision + 1)

    def _plugs(self) -> list[tuple[int, Port, Plug, Plug]]:
        """Each switch port, with its cable's index, its plug and the plug at the far end."""
        return [
            (index, near.port, near, far)
            for index, cable in enumerate(self._wiring.cables)
            for near, far in (cable, cable[::-1])
            if near.port
        ]

    def _switch_records(self) -> dict[str, bytes | None]:
        ports: dict[int, dict[int, PortRecord]] = {dpid: {} for dpid in self._wiring.dpids.values()}
        for index, port, near, far in self._plugs():
            name = f"{near.node}-eth{port.port}"
            ports[port.dpid][port.port] = (
                PortRecord(_VETH_BPS, "down", None, name)
                if index in self._down
                else PortRecord(_VETH_BPS, "link" if far.port else "edge", far.port, name)
            )
        return {
            switch_key(dpid): msgspec.json.encode(SwitchRecord(dpid, True, ports[dpid])) for dpid in ports
        }

    def _host_records(self) -> dict[str, bytes | None]:
        hosts = [
            Host(far.packed_mac, port, (ip_address(far.ip).packed,) if far.ip else ())
            for _, port, _, far in self._plugs()
            if far.mac
        ]
        return {host_key(host.mac): msgspec.json.encode(host) for host in hosts}
