"""Counts how the traffic of demands whose ways fork divides at one switch. control/crossings.py uses it."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from ryu_mood_app.control.plan import Plan
from ryu_mood_app.control.switch_report import WayCounts
from ryu_mood_app.model.values import Port
from ryu_mood_app.openflow.codec import oxm
from ryu_mood_app.openflow.entries import pipeline
from ryu_mood_app.openflow.entries.tags import tags_of
from ryu_mood_app.openflow.switch.entry_rates import EntryRates
from ryu_mood_app.openflow.switch.reconciler import Reconciler

# Both bound an epoch's work. A demand that goes uncounted is charged whole.
_MOST_DEMANDS = 200
_REPLY_BYTES_PER_EPOCH = 500_000


class _Way(NamedTuple):
    """What the packets that one entry counts have in common."""

    exit: Port | None  # None where it is not known
    is_before_meter: bool  # the entry also counts those that the demand's meter then drops


class _Counted(NamedTuple):
    """A demand on this switch."""

    fields: bytes  # all of its entries match on these
    ways: dict[bytes, _Way]  # by the entry's key


class WayCounter:
    """Lives as long as a reconciler, and is called on the same thread."""

    def __init__(self, dpid: int, reconciler: Reconciler, rates: EntryRates) -> None:
        self.counts: dict[str, WayCounts] = {}  # by demand, for the last epoch
        self._dpid = dpid
        self._reconciler = reconciler
        self._rates = rates
        self._plan: Plan | None = None
        self._demands: dict[str, _Counted] = {}
        self._epochs_to_skip = 0

    def follow(self, plan: Plan) -> None:
        """Call after each push. New entries are read at once, so that the next epoch has their rates."""
        if plan is self._plan:
            return
        self._plan = plan
        before = self._demands
        self._demands = {}
        for slot in np.flatnonzero(plan.snapshot.columns.counted)[:_MOST_DEMANDS].tolist():
            if self._is_on_route(plan, slot):
                self._demands[plan.demand_in(slot).id] = self._counted(plan, slot)
        self._rates.keep_only({key for demand in self._demands.values() for key in demand.ways})
        if not self._epochs_to_skip:
            self._read([demand for id_, demand in self._demands.items() if demand != before.get(id_)])

    def measure(self) -> None:
        """Call at the end of an epoch, just after the meters were read."""
        self.counts = {}  # a new one, since a published report holds the old
        if self._epochs_to_skip:
            self._epochs_to_skip -= 1
            return
        rates = self._read(list(self._demands.values()))
        self._epochs_to_skip = self._rates.reply_bytes // _REPLY_BYTES_PER_EPOCH
        for demand_id, demand in self._demands.items():
            if demand.ways.keys() <= rates.keys():
                self.counts[demand_id] = self._counts_of(demand_id, demand, rates)

    def _read(self, demands: list[_Counted]) -> dict[bytes, float]:
        filters = {demand.fields for demand in demands if demand.ways}
        return self._rates.read(filters, [key for demand in demands for key in demand.ways])

    def _is_on_route(self, plan: Plan, slot: int) -> bool:
        route = plan.snapshot.columns.routes[slot]
        links = plan.snapshot.topology.fabric.links
        far_ends = [links[port] for port in route.learned_exits if port in links]
        return any(port.dpid == self._dpid for port in (*route.sources, *route.learned_exits, *far_ends))

    def _counted(self, plan: Plan, slot: int) -> _Counted:
        demand = plan.demand_in(slot)
        fabric = plan.snapshot.topology.fabric
        number_of_tag = {tag: number for number, tag in tags_of(fabric).exits[self._dpid].items()}
        ways = {}
        for key, entry in self._reconciler.desired.demand_entries(plan, slot):
            if plan.snapshot.settings.forwarding.is_builtin:
                if entry.demand is not None:  # the others are for acknowledgements
                    number = number_of_tag.get(oxm.value_in(key, oxm.METADATA) & pipeline.EXIT)
                    port = None if number is None else Port(self._dpid, number)
                    ways[key] = _Way(port, is_before_meter=entry.meter == demand.id)
            else:
                far_end = fabric.links.get(Port(self._dpid, oxm.value_in(key, oxm.IN_PORT)))
                if far_end is not None:
                    ways[key] = _Way(far_end, is_before_meter=False)
        # Its entries for port ranges and fragments differ in their ports, and for IPv6 in their protocol.
        addresses = replace(demand.match.without_ports(), ip_proto=None)
        return _Counted(oxm.fields(addresses), ways)

    def _counts_of(self, demand_id: str, demand: _Counted, rates: dict[bytes, float]) -> WayCounts:
        passed_bps, offered_bps = self._reconciler.meter_rates(demand_id) or (0, 0)
        passing = passed_bps / offered_bps if offered_bps else 1.0
        bps_by_exit: Counter[Port | None] = Counter()
        for key, way in demand.ways.items():
            bps_by_exit[way.exit] += round(rates[key] * (passing if way.is_before_meter else 1))
        relayed_bps, _ = self._reconciler.meter_rates(pipeline.relay_meter(demand_id)) or (0, 0)
        return WayCounts(
            by_exit=[(port, bps) for port, bps in bps_by_exit.items() if port is not None],
            elsewhere_bps=bps_by_exit[None],
            relayed_bps=round(relayed_bps),
        )
