"""Brings one switch's desired entries and meters from one plan to the next, at the cost of what changed."""

from __future__ import annotations

import math
from collections.abc import Hashable
from functools import partial
from typing import Callable

import numpy as np

from ryu_mood_app.control.leftovers import port_meters
from ryu_mood_app.control.plan import Plan
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.turn_taking import take_turn
from ryu_mood_app.openflow.codec import messages
from ryu_mood_app.openflow.entries import external, forwarding, metering, pipeline
from ryu_mood_app.openflow.entries.flows import FlowTable
from ryu_mood_app.openflow.entries.pipeline import Entries, Entry
from ryu_mood_app.openflow.entries.placement import EVERY_TAP, Placement
from ryu_mood_app.openflow.entries.tags import tags_of
from ryu_mood_app.openflow.entries.taps import Sampled, Taps
from ryu_mood_app.openflow.meters.meter_table import MeterTable
from ryu_mood_app.openflow.switch.timekeeping import SYSTEM_CLOCK, Clock

# With fewer ids than this, all go to demands.
FEW_METERS = 16
_TURN_EVERY = 300
_MAX_COPIES = 10  # between two pushes, in multiples of `packet_in_rate`
_RELAY_STEP = 1.01


class DesiredState:
    def __init__(
        self, dpid: int, settings: Settings, flows: FlowTable, meters: MeterTable, clock: Clock = SYSTEM_CLOCK
    ) -> None:
        self.plan: Plan | None = None
        self.taps = Taps(settings.epoch)
        self._copies = 0
        self._dpid = dpid
        self._clock = clock
        self._settings = settings
        self._flows = flows
        self._meters = meters
        self._forwards = settings.forwarding.is_builtin
        self._polices = self._forwards and len(meters.ids) >= FEW_METERS
        self._port_meters: dict[Hashable, int] = {}
        self._relay_meters: dict[Hashable, int] = {}  # each with its demand's slot
        # Entries that no demand owns, in groups, each with the values that it was made from.
        self._groups: dict[Hashable, tuple[object, list[tuple[bytes, Entry]]]] = {}
        if not self._forwards:
            flows.put(external.fixed_entries(settings.table))
        elif not self._polices:
            flows.put((key, Entry(entry.instructions)) for key, entry in forwarding.fixed_entries())
        else:
            flows.put(forwarding.fixed_entries())
            for name, times in pipeline.PACKET_IN_METERS.items():
                meters.want(name, flags=messages.IN_PACKETS, share=times * settings.packet_in_rate)

    def follow(self, plan: Plan) -> None:
        fabric = plan.snapshot.topology.fabric
        if self._forwards:
            self._follow_ports(plan)
            self._follow_hosts(plan)
        else:
            self._set_group(
                "ports", fabric, lambda: external.port_entries(self._settings.table, fabric, self._dpid)
            )
        self._follow_demands(plan)
        self.plan, self._copies = plan, 0

    def copied(self, sampled: Sampled | None) -> None:
        """An entry has sent the controller a copy. With no meter on copies, too many close every entry."""
        now = self._clock.monotonic()
        self._copies += 1
        if sampled:
            self.taps.close(sampled, now)
        if self._copies == _MAX_COPIES * self._settings.packet_in_rate and self.plan and not self._forwards:
            for slot in self.plan.watched.tolist():
                self.taps.close(Sampled(slot, EVERY_TAP, 0.0), now)

    def _follow_ports(self, plan: Plan) -> None:
        fabric, dpid = plan.snapshot.topology.fabric, self._dpid
        leftovers = plan.leftovers.get(dpid, {}) if self._polices else {}
        meters = port_meters(leftovers, set(fabric.flood_ports(dpid)), self._offered_kbit)
        self._meters.release(self._port_meters.keys() - meters.keys())
        for name, kbit in meters.items():
            self._meters.want(name, share=kbit)
        self._port_meters, names = meters, frozenset(meters)
        self._set_group("ports", (fabric, names), lambda: forwarding.port_entries(fabric, dpid, names))

    def _offered_kbit(self, name: Hashable) -> float:
        rates = self._meters.rates(name)
        return rates[1] / 1000 if rates else 0.0

    def _follow_hosts(self, plan: Plan) -> None:
        topology, before = plan.snapshot.topology, self.plan.snapshot.topology if self.plan else None
        if topology is before:
            return
        fabric, known = topology.fabric, before.hosts if before else {}
        for mac in known.keys() - topology.hosts.keys():
            self._flows.drop(self._groups.pop(mac)[1])
        same_fabric = before is not None and before.fabric is fabric
        hosts = [
            host for mac, host in topology.hosts.items() if not same_fabric or known.get(mac) is not host
        ]
        for count, host in enumerate(hosts, 1):
            self._set_group(
                host.mac, (fabric, host), partial(forwarding.host_entries, fabric, self._dpid, host)
            )
            if not count % _TURN_EVERY:
                take_turn()

    def _set_group(self, name: Hashable, made_from: object, make: Callable[[], Entries]) -> None:
        old_source, old_entries = self._groups.get(name, (None, []))
        if old_source != made_from:
            self._flows.drop(old_entries)
            self._groups[name] = (made_from, list(make()))
            self._flows.put(self._groups[name][1])

    def _follow_demands(self, plan: Plan) -> None:
        before, retapped = self.plan, self.taps.take_changes(self._clock.monotonic())
        slots = sorted({*self._moved(plan), *retapped})
        unused: set[Hashable] = set()
        # Out before in: a new demand may have the very match of one that has gone.
        for count, slot in enumerate(slots if before else (), 1):
            entries = self._entries(before, slot)
            self._flows.drop(entries)
            unused.update(entry.meter for _, entry in entries)
            if slot in retapped:
                self.taps.write(slot, retapped[slot])
            if before and _identity(before, slot) != _identity(plan, slot):
                self.taps.forget(slot)
            if not count % _TURN_EVERY:
                take_turn()
        for count, slot in enumerate(slots, 1):
            entries = self._entries(plan, slot)
            self._flows.put(entries)
            for name in {entry.meter for _, entry in entries if entry.meter is not None}:
                unused.discard(name)
                if isinstance(name, str):
                    self._meters.want(name, slot=slot)
                else:
                    self._relay_meters[name] = slot
            if not count % _TURN_EVERY:
                take_turn()
        unused.discard(None)
        self._meters.release(unused)
        for name in unused & self._relay_meters.keys():
            del self._relay_meters[name]
        for name, slot in self._relay_meters.items() if plan is not before else ():
            self._meters.want(name, share=_relay_kbit(int(plan.kbit[slot])))

    def _moved(self, plan: Plan) -> list[int]:
        before, dpid = self.plan, self._dpid
        if plan is before:
            return []
        moved = plan.moved_since(before, dpid)
        old, new = (before or plan).snapshot.topology.fabric, plan.snapshot.topology.fabric
        if new is not old:
            # A watched demand's entries depend on the switch's ports, and everyone's on the ports' tags.
            stale = plan.watched if tags_of(new).agree(tags_of(old), dpid) else plan.moved_since(None, dpid)
            moved = np.union1d(moved, stale)
        slots: list[int] = moved.tolist()
        return slots

    def _entries(self, plan: Plan | None, slot: int) -> list[tuple[bytes, Entry]]:
        if plan is None or slot >= len(plan.kbit):
            return []
        columns = plan.snapshot.columns
        demand, route = columns.demands[slot], columns.routes[slot]
        if demand is None or not route.metered:
            return []
        placement = Placement(
            demand,
            route,
            plan.snapshot.topology.fabric,
            self._dpid,
            dropped=not plan.kbit[slot],
            owns_fragments=bool(columns.owns_fragments[slot]),
            tier=int(columns.tier[slot]),
            closed=self.taps.closed(slot),
        )
        if self._forwards:
            return list(metering.demand_entries(placement))
        return list(external.demand_entries(self._settings.table, placement))


def _relay_kbit(share_kbit: int) -> int:
    """1% to 2% above the share, since what one meter let through can reach the next in a bunch.

    The rate moves in steps, so that a share that changes by a hair does not rewrite this meter too.
    """
    return math.ceil(_RELAY_STEP ** (math.floor(math.log(max(share_kbit, 1), _RELAY_STEP)) + 2))


def _identity(plan: Plan, slot: int) -> object:
    columns = plan.snapshot.columns
    demand = columns.demands[slot] if slot < len(columns.demands) else None
    return demand and (columns.serial[slot], demand.match, demand.path)
