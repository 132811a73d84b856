"""Brings one switch's desired entries and meters from one plan to the next, at the cost of what changed."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping
from functools import partial
from typing import Callable, NamedTuple, TypeVar

import numpy as np

from ryu_mood_app.control.leftovers import port_meters
from ryu_mood_app.control.plan import Plan
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.turn_taking import take_turn
from ryu_mood_app.network.records import Host
from ryu_mood_app.network.topology import Topology
from ryu_mood_app.network.uplink_players import UplinkPlayer
from ryu_mood_app.openflow.codec import messages
from ryu_mood_app.openflow.entries import external, forwarding, metering, pipeline, uplink_entries
from ryu_mood_app.openflow.entries.flows import FlowTable
from ryu_mood_app.openflow.entries.pipeline import Entries, Entry
from ryu_mood_app.openflow.entries.placement import EVERY_TAP, Placement, Tap
from ryu_mood_app.openflow.entries.tags import tags_of
from ryu_mood_app.openflow.entries.taps import Sampled, Taps
from ryu_mood_app.openflow.entries.wrapped import WRAPPED_SLOT, wrapped_entries
from ryu_mood_app.openflow.meters.meter_table import MeterTable
from ryu_mood_app.openflow.switch.timekeeping import SYSTEM_CLOCK, Clock

# With fewer ids than this, all go to demands.
FEW_METERS = 16
_ITEMS_PER_TURN = 300
_MAX_COPIES = 10  # between two pushes, in multiples of `packet_in_rate`
_RELAY_STEP = 1.01
_PORTS = "ports"  # names the group of the ports' entries, as a MAC address names a host's
_WRAPPED = "wrapped"
_UPLINKS = "uplinks"

_T = TypeVar("_T")


class _EntryGroup(NamedTuple):
    """Entries that no demand owns. They are made again only when what they were made from has changed."""

    made_from: object
    entries: list[tuple[bytes, Entry]]


class DesiredState:
    """Tells a switch's flow table and meter table what is wanted. It sends nothing."""

    def __init__(
        self, dpid: int, settings: Settings, flows: FlowTable, meters: MeterTable, clock: Clock = SYSTEM_CLOCK
    ) -> None:
        self.plan: Plan | None = None  # the last one that was followed
        self.taps = Taps(settings.epoch)
        self._dpid = dpid
        self._settings = settings
        self._flows = flows
        self._meters = meters
        self._clock = clock
        self._has_meters_to_spare = len(meters.ids) >= FEW_METERS
        self._copies_since_push = 0
        self._port_meters: frozenset[Hashable] = frozenset()
        self._relay_meters: dict[Hashable, int] = {}  # each with its demand's slot
        self._groups: dict[Hashable, _EntryGroup] = {}
        self._want_fixed_entries()

    def follow(self, plan: Plan) -> None:
        """Call for every push. The same plan may come again, since taps open and close between plans."""
        gateways = plan.snapshot.sites.gateways(self._dpid)
        if self._settings.forwarding.is_builtin:
            self._follow_ports(plan)
            self._follow_hosts(plan.snapshot.topology)
        else:
            fabric = plan.snapshot.topology.fabric
            has_uplink = bool(gateways.ports)
            make = partial(
                external.port_entries, self._settings.table, fabric, self._dpid, has_uplink=has_uplink
            )
            self._set_group(_PORTS, (fabric, has_uplink), make)
        self._set_group(_UPLINKS, gateways, partial(uplink_entries.shared_entries, self._settings, gateways))
        self._follow_demands(plan)
        self.plan = plan
        self._copies_since_push = 0

    def copied(self, taps: Iterable[Sampled]) -> None:
        """An entry has sent the controller a copy. `taps` are those that it may have come from."""
        now = self._clock.monotonic()
        self._copies_since_push += 1
        for sampled in taps:
            self.taps.close(sampled, now)
        has_reached_limit = self._copies_since_push == _MAX_COPIES * self._settings.packet_in_rate
        # Beside another app no meter limits the copies, so only closing the taps can.
        if has_reached_limit and not self._settings.forwarding.is_builtin:
            self._close_every_tap(now)

    def _close_every_tap(self, now: float) -> None:
        if self.plan is None:
            return
        for slot in [*self.plan.watched.tolist(), *self.plan.new_hosts]:
            self.taps.close(Sampled(slot, EVERY_TAP, 0.0), now)

    def _want_fixed_entries(self) -> None:
        if not self._settings.forwarding.is_builtin:
            self._flows.put(external.fixed_entries(self._settings.table))
            if self._settings.forwarding.is_normal:
                self._flows.put(external.normal_entries(self._settings.table))
        elif self._has_meters_to_spare:
            self._flows.put(forwarding.fixed_entries())
            for name, multiple in pipeline.PACKET_IN_METERS.items():
                packets_per_s = multiple * self._settings.packet_in_rate
                self._meters.want(name, flags=messages.IN_PACKETS, share=packets_per_s)
        else:
            self._flows.put(_without_meters(forwarding.fixed_entries()))

    def _follow_ports(self, plan: Plan) -> None:
        fabric = plan.snapshot.topology.fabric
        leftovers = plan.leftovers.get(self._dpid, {}) if self._has_meters_to_spare else {}
        kbit_by_name = port_meters(leftovers, set(fabric.flood_ports(self._dpid)), self._offered_kbit)
        names = frozenset(kbit_by_name)
        self._meters.release(self._port_meters - names)
        for name, kbit in kbit_by_name.items():
            self._meters.want(name, share=kbit)
        self._port_meters = names
        self._set_group(_PORTS, (fabric, names), partial(forwarding.port_entries, fabric, self._dpid, names))

    def _offered_kbit(self, meter_name: Hashable) -> float:
        rates = self._meters.rates(meter_name)
        if rates is None:
            return 0.0
        _, offered_bps = rates
        return offered_bps / 1000

    def _follow_hosts(self, topology: Topology) -> None:
        if self.plan is None:
            self._put_hosts(topology, topology.hosts.values())
            return
        before = self.plan.snapshot.topology
        if topology is before:
            return
        for mac in before.hosts.keys() - topology.hosts.keys():
            self._flows.drop(self._groups.pop(mac).entries)
        if topology.fabric is before.fabric:
            self._put_hosts(topology, _changed_hosts(before, topology))
        else:
            self._put_hosts(topology, topology.hosts.values())

    def _put_hosts(self, topology: Topology, hosts: Iterable[Host]) -> None:
        fabric = topology.fabric
        for host in _taking_turns(list(hosts)):
            make = partial(forwarding.host_entries, fabric, self._dpid, host)
            self._set_group(host.mac, (fabric, host), make)

    def _set_group(self, name: Hashable, made_from: object, make: Callable[[], Entries]) -> None:
        old = self._groups.get(name)
        if old is not None:
            if old.made_from == made_from:
                return
            self._flows.drop(old.entries)
        entries = list(make())
        self._groups[name] = _EntryGroup(made_from, entries)
        self._flows.put(entries)

    def _follow_demands(self, plan: Plan) -> None:
        tap_changes = self.taps.take_changes(self._clock.monotonic())
        self._follow_wrapped(tap_changes.pop(WRAPPED_SLOT, self.taps.closed(WRAPPED_SLOT)))
        slots = sorted({*self._changed_slots(plan), *tap_changes})
        # All old entries go before any new one comes: a new demand may have the very match of one that went.
        unused_meters: set[Hashable] = set()
        if self.plan is not None:
            unused_meters = self._drop_demands(self.plan, plan, slots, tap_changes)
        self._put_demands(plan, slots, unused_meters)

        self._meters.release(unused_meters)
        for name in unused_meters & self._relay_meters.keys():
            del self._relay_meters[name]
        if plan is not self.plan:
            for name, slot in self._relay_meters.items():
                self._meters.want(name, share=_relay_kbit(int(plan.kbit[slot])))

    def _follow_wrapped(self, closed: frozenset[Tap]) -> None:
        self.taps.write(WRAPPED_SLOT, closed)
        self._set_group(_WRAPPED, closed, partial(wrapped_entries, self._settings, closed))

    def _drop_demands(
        self, before: Plan, plan: Plan, slots: list[int], tap_changes: Mapping[int, frozenset[Tap]]
    ) -> set[Hashable]:
        """Drop the entries that these slots had under `before`. Returns the meters that they used."""
        meters: set[Hashable] = set()
        for slot in _taking_turns(slots):
            # Old entries are not kept but made again, so a slot's taps may change only after this.
            entries = self.demand_entries(before, slot)
            self._flows.drop(entries)
            meters.update(_meters_of(entries))
            if slot in tap_changes:
                self.taps.write(slot, tap_changes[slot])
            if _traffic_of(before, slot) != _traffic_of(plan, slot):
                self.taps.forget(slot)
        return meters

    def _put_demands(self, plan: Plan, slots: list[int], unused_meters: set[Hashable]) -> None:
        """Want the entries of these slots and their meters, which are taken out of `unused_meters`."""
        for slot in _taking_turns(slots):
            entries = self.demand_entries(plan, slot)
            self._flows.put(entries)
            for name in _meters_of(entries):
                unused_meters.discard(name)
                if isinstance(name, str):  # the demand's own meter, which is named by its id
                    self._meters.want(name, slot=slot)
                else:
                    self._relay_meters[name] = slot

    def _changed_slots(self, plan: Plan) -> list[int]:
        """The slots whose entries on this switch may differ from those under the last plan."""
        before = self.plan
        if plan is before:
            return []
        changed = plan.moved_since(before, self._dpid)
        if before is not None:
            old_fabric = before.snapshot.topology.fabric
            new_fabric = plan.snapshot.topology.fabric
            if new_fabric is not old_fabric:
                # A watched demand's entries depend on the switch's ports, and everyone's on the ports' tags.
                if tags_of(new_fabric).agree(tags_of(old_fabric), self._dpid):
                    stale = plan.watched
                else:
                    stale = plan.moved_since(None, self._dpid)
                changed = np.union1d(changed, stale)
            if plan.snapshot.sites.gateways(self._dpid) != before.snapshot.sites.gateways(self._dpid):
                # The entries for acknowledgements and for exempt hosts keep clear of the uplinks' traffic.
                changed = np.union1d(changed, plan.moved_since(None, self._dpid))
        slots: list[int] = changed.tolist()
        return slots

    def demand_entries(self, plan: Plan, slot: int) -> list[tuple[bytes, Entry]]:
        if slot >= len(plan.kbit):
            return []
        columns = plan.snapshot.columns
        demand = columns.demands[slot]
        route = columns.routes[slot]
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
            gateways=plan.snapshot.sites.gateways(self._dpid),
        )
        if isinstance(demand, UplinkPlayer):
            return list(uplink_entries.player_entries(self._settings, demand, placement))
        if self._settings.forwarding.is_builtin:
            return list(metering.demand_entries(placement))
        return list(external.demand_entries(self._settings.table, placement))


def _taking_turns(items: list[_T]) -> Iterator[_T]:
    """The items, with a turn for the other green threads now and then."""
    for count, item in enumerate(items, 1):
        yield item
        if count % _ITEMS_PER_TURN == 0:
            take_turn()


def _without_meters(entries: Entries) -> Entries:
    for key, entry in entries:
        yield key, Entry(entry.instructions)


def _meters_of(entries: Entries) -> set[Hashable]:
    names = set()
    for _, entry in entries:
        if entry.meter is not None:
            names.add(entry.meter)
    return names


def _changed_hosts(before: Topology, after: Topology) -> list[Host]:
    """A topology shares with the one before it the hosts that did not change."""
    known = before.hosts
    return [host for mac, host in after.hosts.items() if known.get(mac) is not host]


def _relay_kbit(share_kbit: int) -> int:
    """1% to 2% above the share, since what one meter let through can reach the next in a bunch.

    The rate moves in steps, so that a share that changes by a hair does not rewrite this meter too.
    """
    step_below_share = math.floor(math.log(max(share_kbit, 1), _RELAY_STEP))
    return math.ceil(_RELAY_STEP ** (step_below_share + 2))


def _traffic_of(plan: Plan, slot: int) -> object:
    """Equal under two plans if the slot holds the same demand, for the same packets and path."""
    columns = plan.snapshot.columns
    if slot >= len(columns.demands):
        return None
    demand = columns.demands[slot]
    if demand is None:
        return None
    return columns.serial[slot], demand.match, demand.path
