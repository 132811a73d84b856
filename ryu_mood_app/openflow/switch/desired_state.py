"""Brings one switch's books from one plan to the next, at a cost in proportion to what changed."""

from __future__ import annotations

from collections.abc import Hashable
from itertools import chain
from typing import Callable

import numpy as np

from ryu_mood_app.control.plan import Plan
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.openflow.codec import messages
from ryu_mood_app.openflow.switch.flows import FlowTable
from ryu_mood_app.openflow.switch.meters import MeterTable
from ryu_mood_app.openflow.switch.rollout import take_turn
from ryu_mood_app.openflow.tables import pipeline
from ryu_mood_app.openflow.tables.pipeline import Entries, Entry

# With fewer ids than this, all go to demands.
FEW_METERS = 16
_TURN_EVERY = 500


class DesiredState:
    def __init__(self, dpid: int, settings: Settings, flows: FlowTable, meters: MeterTable) -> None:
        self.plan: Plan | None = None
        self._dpid = dpid
        self._settings = settings
        self._flows = flows
        self._meters = meters
        self._forwards = settings.forwarding == "builtin"
        self._polices = self._forwards and len(meters.ids) >= FEW_METERS
        self._port_meters: dict[Hashable, int] = {}
        # Entries that no demand owns, in groups, each with the values that it was made from.
        self._groups: dict[Hashable, tuple[object, list[tuple[bytes, Entry]]]] = {}
        if not self._forwards:
            flows.put(pipeline.external_entries(settings.table))
        elif not self._polices:
            flows.put((key, Entry(entry.instructions)) for key, entry in pipeline.fixed_entries())
        else:
            flows.put(pipeline.fixed_entries())
            for name in pipeline.PACKET_IN_METERS:
                meters.want(name, flags=messages.IN_PACKETS, share=settings.packet_in_rate)

    def follow(self, plan: Plan) -> None:
        if plan is not self.plan:
            if self._forwards:
                self._follow_network(plan)
            self._follow_demands(plan)
            self.plan = plan

    def _follow_network(self, plan: Plan) -> None:
        topology, dpid = plan.snapshot.topology, self._dpid
        fabric = topology.fabric
        meters = pipeline.port_meters(plan.leftovers.get(dpid, {})) if self._polices else {}
        self._meters.release(self._port_meters.keys() - meters.keys())
        for name, kbit in meters.items():
            self._meters.want(name, share=kbit)
        self._port_meters, names = meters, frozenset(meters)
        self._set_group("ports", (fabric, names), lambda: pipeline.port_entries(fabric, dpid, names))

        before = self.plan.snapshot.topology if self.plan else None
        if topology is not before:
            for mac in before.hosts.keys() - topology.hosts.keys() if before else ():
                self._flows.drop(self._groups.pop(mac)[1])
            for count, host in enumerate(topology.hosts.values(), 1):
                self._set_group(host.mac, (fabric, host), lambda: pipeline.host_entries(fabric, dpid, host))  # noqa: B023
                if not count % _TURN_EVERY:
                    take_turn()

    def _set_group(self, name: Hashable, made_from: object, make: Callable[[], Entries]) -> None:
        old_source, old_entries = self._groups.get(name, (None, []))
        if old_source != made_from:
            self._flows.drop(old_entries)
            self._groups[name] = (made_from, list(make()))
            self._flows.put(self._groups[name][1])

    def _follow_demands(self, plan: Plan) -> None:
        slots = plan.moved_since(self.plan).get(self._dpid, np.empty(0, int)).tolist()
        chunks = [slots[start : start + _TURN_EVERY] for start in range(0, len(slots), _TURN_EVERY)]
        unmetered: set[Hashable] = set()
        # Out before in: a new demand may have the very match of one that has gone.
        for chunk in chunks if self.plan else ():
            take_turn()
            entries = list(chain.from_iterable(self._entries(self.plan, slot) for slot in chunk))
            self._flows.drop(entries)
            unmetered.update(entry.meter for _, entry in entries)
        for chunk in chunks:
            take_turn()
            for slot in chunk:
                entries = list(self._entries(plan, slot))
                self._flows.put(entries)
                if entries and (name := entries[0][1].meter) is not None:
                    self._meters.want(name, slot=slot)
                    unmetered.discard(name)
        self._meters.release(unmetered - {None})

    def _entries(self, plan: Plan | None, slot: int) -> Entries:
        """The entry with the demand's meter, if this switch has it, comes first."""
        if plan is None or slot >= len(plan.kbit):
            return ()
        demand, route = plan.snapshot.columns.demands[slot], plan.snapshot.columns.routes[slot]
        if demand is None or not route.ports:
            return ()
        dropped = not plan.kbit[slot]
        if self._forwards:
            return pipeline.demand_entries(demand, route, self._dpid, dropped=dropped)
        return pipeline.external_demand_entries(
            self._settings.table, demand, route, self._dpid, dropped=dropped
        )
