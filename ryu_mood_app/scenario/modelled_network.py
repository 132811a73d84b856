"""A scenario's network as records in a planner's state, with no switch behind them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from ipaddress import ip_address

import msgspec
import numpy as np

from ryu_mood_app.control.learn import Changes, Duties
from ryu_mood_app.control.plan import Plan
from ryu_mood_app.control.planner import OfflinePlanner
from ryu_mood_app.control.usage import Usage
from ryu_mood_app.fairness.groups import Floats, Ints, Mask
from ryu_mood_app.model.parse import parse_demand
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.state import Change
from ryu_mood_app.model.values import Intake, Policy, Port, Resource
from ryu_mood_app.network.records import Host, PortRecord, SwitchRecord, host_key, switch_key
from ryu_mood_app.network.traces import trace_key
from ryu_mood_app.scenario.definition import Flow, LinkChange, as_posted, changed_flows
from ryu_mood_app.scenario.routers import routed_legs, traces_of
from ryu_mood_app.scenario.wiring import Plug, Wiring

# The model takes no samples, which would keep traces fresh. So it owns no switch, and no trace grows old.
_DUTIES = Duties(leads=True, switches=())


class ModelledNetwork:
    """Tells the controller's own planner what discovery and samples would tell it on the wire."""

    def __init__(
        self,
        wiring: Wiring,
        flows: Sequence[Flow],
        settings: Settings,
        rule: str,
        policies: Mapping[str, Policy],
    ) -> None:
        self.flow_of_slot: Ints = np.empty(0, np.intp)  # -1 for a free slot
        self.cut_off = np.zeros(
            len(flows), bool
        )  # by flow: it crosses a router, and a link on its way is down
        self._wiring = wiring
        self._flows = flows
        self._demands = [parse_demand(as_posted(flow, i, 0, wiring), 0) for i, flow in enumerate(flows)]
        self._requested = np.full(len(flows), np.nan)
        self._cables_down: set[int] = set()
        self._legs = routed_legs(wiring, flows)
        self._planner = OfflinePlanner(replace(settings, rule=rule))

        self.shaped_bps: dict[Resource, int] = {}  # it is replaced at a change, so a reader may keep it
        self._own_links: dict[str, Intake] = {}  # by host, where it shapes the way out of its first port
        shaped_bps: dict[Resource, int] = {}
        for _, port, near, far in self._switch_ports():
            if near.capacity_bps:
                shaped_bps[port] = near.capacity_bps
            if far.capacity_bps and not far.port:
                shaped_bps[Intake(*port)] = far.capacity_bps
                if far.ip == wiring.addresses[far.node]:
                    self._own_links[far.node] = Intake(*port)
        self._shape(shaped_bps)
        learned = {**self._switch_records(), **self._host_records()}
        self._planner.apply(Change(learned=learned, policies=dict(policies)))

    @property
    def plan(self) -> Plan:
        """Made anew when anything has changed."""
        planner = self._planner
        if planner.is_behind:
            planner.replan()
            self._trace_routed_flows()
            planner.replan()
            self.flow_of_slot = np.full(len(planner.plan.allocated), -1, np.intp)
            for index in np.flatnonzero(~np.isnan(self._requested)).tolist():
                slot = planner.tracker.table.slots[self._flows[index].id]
                self.flow_of_slot[slot] = index
        return planner.plan

    def request(self, requested: Floats) -> None:
        """Post, change and remove demands, so that they are these. NaN is no demand."""
        posted, ended = changed_flows(self._requested, requested)
        self._requested = requested
        put = [msgspec.structs.replace(self._demands[i], rate_bps=int(requested[i])) for i in posted]
        if put or ended:
            self._planner.apply(Change(put=put, delete=[self._flows[i].id for i in ended]))

    def change_links(self, changes: Sequence[LinkChange]) -> None:
        for cable, up, capacity_bps in changes:
            if capacity_bps is not None:
                ports = [plug.port for plug in self._wiring.cables[cable] if plug.port]
                intakes = [Intake(*port) for port in ports if Intake(*port) in self.shaped_bps]
                self._shape(dict.fromkeys([*ports, *intakes], capacity_bps))
            if up is None:
                continue
            if up:
                self._cables_down.discard(cable)
            else:
                self._cables_down.add(cable)
            self._planner.publish(self._switch_records())

    def _shape(self, shaped_bps: Mapping[Resource, int]) -> None:
        capacities: dict[Port, int | None] = {}
        capacities_in: dict[Port, int | None] = {}
        for resource, capacity_bps in shaped_bps.items():
            if isinstance(resource, Intake):
                capacities_in[Port(resource.dpid, resource.port)] = capacity_bps
            elif isinstance(resource, Port):
                capacities[resource] = capacity_bps
        self._planner.apply(Change(capacities=capacities, capacities_in=capacities_in))
        self.shaped_bps = {**self.shaped_bps, **shaped_bps}

    def own_link_hops(self) -> Mask:
        """By hop of the plan, whether it is the sender's own link, which lies before the meter."""
        plan = self.plan
        own_link = np.full(len(self._flows), -1)  # by flow, an index among the plan's ports
        if self._own_links:
            for index, flow in enumerate(self._flows):
                if flow.source in self._own_links:
                    own_link[index] = plan.snapshot.ports.get(self._own_links[flow.source], -1)
        return np.asarray(plan.hop_port == own_link[self.flow_of_slot[plan.hop_slot]])

    def end_epoch(self, usage: Usage, now: float) -> None:
        """The meters counted `usage` under the present plan."""
        self._planner.learn(usage, now, _DUTIES)

    def capacities(self) -> Floats:
        """In the order of the plan's ports."""
        plan = self.plan
        capacities = map(plan.snapshot.capacity, plan.ports)
        return np.array([bps for bps, _source in capacities], float)

    def _trace_routed_flows(self) -> None:
        """Only its packets show the way of a flow that crosses a router."""
        state = self._planner.state
        wanted: Changes = {}
        for index, legs in self._legs.items():
            demand = self._demands[index]
            traces = traces_of(demand, legs, self._planner.tracker.topology.fabric)
            self.cut_off[index] = traces is None
            if not traces:
                continue  # a flow that is cut off keeps its last traces, as it does on the wire
            for dpid in self._wiring.dpids.values():
                is_seen = dpid in traces and demand.id in state.demands
                wanted[trace_key(dpid, demand.id)] = msgspec.json.encode(traces[dpid]) if is_seen else None
        changes = {key: value for key, value in wanted.items() if value != state.learned.get(key)}
        if changes:
            self._planner.publish(changes)

    def _switch_ports(self) -> Iterator[tuple[int, Port, Plug, Plug]]:
        """Each port of a switch: its cable's index, the port, its plug and the plug at the far end."""
        for index, (one, other) in enumerate(self._wiring.cables):
            if one.port:
                yield index, one.port, one, other
            if other.port:
                yield index, other.port, other, one

    def _switch_records(self) -> Changes:
        ports: dict[int, dict[int, PortRecord]] = {dpid: {} for dpid in self._wiring.dpids.values()}
        speed_bps = self._wiring.unshaped_bps()
        for cable, port, near, far in self._switch_ports():
            name = f"{near.node}-eth{port.port}"
            if cable in self._cables_down:
                record = PortRecord(speed_bps, "down", name=name)
            elif far.port:
                record = PortRecord(speed_bps, "link", peer=far.port, name=name)
            else:
                record = PortRecord(speed_bps, "edge", name=name)
            ports[port.dpid][port.port] = record
        records: Changes = {}
        for dpid, by_number in ports.items():
            records[switch_key(dpid)] = msgspec.json.encode(SwitchRecord(dpid, up=True, ports=by_number))
        return records

    def _host_records(self) -> Changes:
        records: Changes = {}
        for _, port, _, far in self._switch_ports():
            if far.mac:
                addresses = (ip_address(far.ip).packed,) if far.ip else ()
                records[host_key(far.packed_mac)] = msgspec.json.encode(Host(far.packed_mac, port, addresses))
        return records
