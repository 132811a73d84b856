"""From a snapshot to what every meter should be."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.control.demand_columns import NO_PARENT, resized
from ryu_mood_app.control.division import Division
from ryu_mood_app.control.hops import Hops
from ryu_mood_app.control.leftovers import Leftover, leftovers_of
from ryu_mood_app.control.snapshot import Snapshot
from ryu_mood_app.fairness import RuleError
from ryu_mood_app.fairness.multiport import Incidence, Sharing, share_network
from ryu_mood_app.model.values import Demand, Port, Resource

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]
Fractions = dict[int, float]  # by dpid: the part of a demand's share that the switch's meter gets

# Where a watched demand is not known to enter. The meter's bucket lets the first packets show that it does.
_UNUSED_KBIT = 1
_NO_SLOTS: Ints = np.empty(0, np.int64)


@dataclass(frozen=True)
class _Moves:
    """The slots whose flow entries may differ between two plans."""

    everywhere: Ints  # a watched demand has entries on every switch
    by_dpid: dict[int, Ints]


@dataclass(frozen=True)
class Plan:
    """Immutable. Arrays are by slot unless they say otherwise."""

    snapshot: Snapshot
    hops: Hops
    division: Division
    sharing: Sharing
    quiet: Bools  # the demand is a lender that claims nothing for now
    set_aside_bps: Floats  # by port index: taken off the estate for the quiet lenders' use
    allocated: Ints  # the demand's share, in bit/s; 0 for a quiet lender
    quiet_meter_bps: Floats  # the meter that a lender has while it is quiet
    # What its meters should pass together; 0 drops everything. It is the share, rounded down, unless the
    # demand is a quiet lender or its ports are not known yet.
    kbit: Ints
    fractions: dict[int, Fractions]  # by slot, of demands that enter at several switches
    placed_at: Ints  # the revision at which the demand's flow entries last changed
    changed_at: Ints  # the revision at which its flow entries or its meter last changed
    leftovers: dict[int, dict[int, Leftover]]  # by dpid and port number
    rule_fault: str | None  # why the rule gave no shares, so that the last ones were kept
    is_parting: bool = False  # no plan will follow, so no meter may be left off its rate for a while
    _moves: dict[int, _Moves] = field(default_factory=dict)  # by earlier revision, since every switch asks

    @property
    def revision(self) -> int:
        return self.snapshot.revision

    @property
    def incidence(self) -> Incidence:
        return self.hops.incidence

    @property
    def hop_slot(self) -> Ints:
        return self.hops.hop_slot

    @property
    def hop_port(self) -> Ints:
        return self.hops.hop_port

    @cached_property
    def ports(self) -> list[Resource]:
        """By port index. Any other resource is divided as a port is, and has an index among them."""
        return list(self.snapshot.ports)

    @cached_property
    def port_dpids(self) -> NDArray[np.uint64]:
        """By port index."""
        return np.array([port.dpid for port in self.ports], np.uint64)

    @cached_property
    def routed(self) -> Bools:
        """Which demands have a footprint."""
        return self.snapshot.columns.routed

    @cached_property
    def watched(self) -> Ints:
        """The slots of the demands that have entries on every switch."""
        return np.flatnonzero(self.snapshot.columns.watched)

    @cached_property
    def hosts(self) -> Ints:
        """The slots of the hosts of all `each` demands."""
        return np.flatnonzero(self.snapshot.columns.parent != NO_PARENT)

    @cached_property
    def new_hosts(self) -> list[int]:
        """The slots of the players that take the new hosts of all uplinks."""
        return [slot for slots in self.snapshot.new_hosts_slots.values() for slot in slots.values()]

    @cached_property
    def unlent_bps(self) -> Ints:
        """The shares that there would be if nobody lent."""
        if not self.quiet.any():
            return self.allocated
        try:
            sharing = self.division.share(np.zeros_like(self.quiet), np.zeros_like(self.set_aside_bps))
        except RuleError:
            return self.allocated
        return whole_bps(sharing.allocation)

    def claimed_ports(self) -> list[Port]:
        player_counts = np.diff(self.incidence.port_start)
        claimed = [self.ports[index] for index in np.flatnonzero(player_counts).tolist()]
        return [port for port in claimed if isinstance(port, Port)]

    def slots_at(self, resource: Resource) -> Ints:
        """Of the demands that are charged there."""
        slots: Ints = self.hop_slot[self.hop_port == self.snapshot.ports.get(resource, -1)]
        return slots

    def is_held_to_plan(self, slot: int) -> bool:
        """Whether a subscriber's own demand claims less than it asks for, since the plan has no more."""
        return bool(
            self.routed[slot] and self.division.requests[slot] < self.snapshot.columns.requested[slot]
        )

    def limit_of(self, slot: int) -> int:
        """The index of the resource that holds a demand below its request. Negative if none does."""
        index: int = self.sharing.bottleneck.item(slot)
        if index < 0 and not self.quiet[slot] and self.is_held_to_plan(slot):
            return self.snapshot.ports[self.snapshot.columns.routes[slot].lines[0]]
        return index

    def hosts_of(self, parent: int) -> Ints:
        hosts: Ints = self.hosts[self.snapshot.columns.parent[self.hosts] == parent]
        return hosts

    def demand_in(self, slot: int) -> Demand:
        """Of a slot that is not free."""
        demand = self.snapshot.columns.demands[slot]
        assert demand is not None
        return demand

    def slot_of(self, demand_id: str, hint: int | None) -> int | None:
        """Checks a slot that the tracker gave, since the tracker may be ahead of this plan."""
        demands = self.snapshot.columns.demands
        if hint is None or hint >= len(demands):
            return None
        planned = demands[hint]
        if planned is None or planned.id != demand_id:
            return None
        return hint

    def kbit_at(self, dpid: int) -> Ints:
        """By slot, the part of the share that one switch's meter gets. Only a watched demand has several."""
        columns = self.snapshot.columns
        slots = self.watched[self.routed[self.watched]]
        if not len(slots):
            return self.kbit
        whole = self.kbit[slots]
        if_it_enters_at_one = np.where(columns.ingress[slots] == dpid, whole, 0)
        if_it_may_enter_anywhere = whole // max(len(self.snapshot.topology.fabric.edge_switches), 1)
        kbit = self.kbit.copy()
        kbit[slots] = np.where(columns.split[slots], if_it_may_enter_anywhere, if_it_enters_at_one)
        for slot, fractions in self.fractions.items():
            kbit[slot] = round(self.kbit[slot] * fractions.get(dpid, 0))
        kbit[slots] = np.where(whole > 0, np.maximum(kbit[slots], _UNUSED_KBIT), 0)
        return kbit

    def moved_since(self, earlier: Plan | None, dpid: int) -> Ints:
        """The slots whose flow entries on one switch may differ between the two plans."""
        revision = earlier.revision if earlier else -1
        if revision not in self._moves:
            self._moves[revision] = _find_moves(self, earlier)
        moves = self._moves[revision]
        return np.union1d(moves.by_dpid.get(dpid, _NO_SLOTS), moves.everywhere)


def _find_moves(plan: Plan, earlier: Plan | None) -> _Moves:
    """A demand that has moved concerns the switches of both its old and its new route."""
    if earlier is None:
        plans = [plan]
        has_moved = np.ones(len(plan.kbit), bool)
    else:
        plans = [plan, earlier]
        has_moved = plan.placed_at != resized(earlier.placed_at, len(plan.kbit), -1)
    if not has_moved.any():
        return _Moves(_NO_SLOTS, {})

    everywhere = np.concatenate([each.watched[has_moved[each.watched]] for each in plans])
    groups: dict[int, list[Ints]] = {}
    for each in plans:
        moved_hops = has_moved[each.hop_slot]
        slots, ports = each.hop_slot[moved_hops], each.hop_port[moved_hops]
        by_port = np.argsort(ports, kind="stable")
        port_indices, starts = np.unique(ports[by_port], return_index=True)
        for index, group in zip(port_indices.tolist(), np.split(slots[by_port], starts[1:])):
            groups.setdefault(each.ports[index].dpid, []).append(group)
    return _Moves(everywhere, {dpid: np.concatenate(parts) for dpid, parts in groups.items()})


def whole_bps(rates: NDArray[Any]) -> Ints:
    """Rounded down, so that no port is oversubscribed, but not past a whole number missed by float error."""
    return np.asarray(rates * (1 + 1e-12), np.int64)


def make_plan(snapshot: Snapshot, previous: Plan | None = None) -> Plan:
    if previous is not None and previous.hops.version == (snapshot.hops_version, len(snapshot.ports)):
        hops = previous.hops
    else:
        hops = Hops(snapshot)

    division = Division(snapshot, hops)
    quiet = division.stored_quiet()
    set_aside_bps, halvings = division.stored_loans()
    set_aside_bps = division.affordable(set_aside_bps, quiet)
    try:
        sharing = division.share(quiet, set_aside_bps)
        rule_fault = None
    except RuleError as error:
        estates = division.estates - set_aside_bps
        sharing = _last_shares(snapshot, hops, division.claims(quiet), estates, previous)
        rule_fault = str(error)

    allocated = whole_bps(sharing.allocation)
    # A plain demand that has just come is protected at once, ahead of the loans that will allow for it.
    quiet_meter_bps = division.quiet_meter_bps(np.maximum(halvings, division.halvings(quiet)))
    meter_bps = np.where(quiet, whole_bps(quiet_meter_bps), allocated)
    kbit = _meter_kbit(snapshot, division, meter_bps)
    fractions = _fractions(snapshot)
    placed_at, changed_at = _last_changes(snapshot, kbit, fractions, previous)
    return Plan(
        snapshot=snapshot,
        hops=hops,
        division=division,
        sharing=sharing,
        quiet=quiet,
        set_aside_bps=set_aside_bps,
        allocated=allocated,
        quiet_meter_bps=quiet_meter_bps,
        kbit=kbit,
        fractions=fractions,
        placed_at=placed_at,
        changed_at=changed_at,
        leftovers=leftovers_of(snapshot, hops, division, allocated, meter_bps, set_aside_bps),
        rule_fault=rule_fault,
    )


def parting_plan(plan: Plan) -> Plan:
    """What to leave on the switches when nobody will follow their counters: no lender is held back."""
    division = plan.division
    reserved_bps = np.where(division.lenders, 0, plan.allocated)
    meter_bps = np.where(division.lenders, whole_bps(division.open_bps), plan.allocated)
    nothing_aside = np.zeros_like(plan.set_aside_bps)
    return replace(
        plan,
        kbit=_meter_kbit(plan.snapshot, division, meter_bps),
        leftovers=leftovers_of(plan.snapshot, plan.hops, division, reserved_bps, meter_bps, nothing_aside),
        is_parting=True,
    )


def _meter_kbit(snapshot: Snapshot, division: Division, meter_bps: Ints) -> Ints:
    columns = snapshot.columns
    routed = columns.routed
    kbit = meter_bps // 1000
    # A lender, or a host of `each`, keeps a meter even with no share: only that shows that it sends.
    is_host = (columns.parent != NO_PARENT) & ~columns.on_uplink
    kbit[(kbit == 0) & routed & (division.lenders | is_host)] = 1
    # Until its ports are known a demand has no share, and is held to its request.
    is_being_learned = columns.watched & ~routed
    kbit[is_being_learned] = columns.requested[is_being_learned] // 1000
    return kbit


def _last_changes(
    snapshot: Snapshot, kbit: Ints, fractions: dict[int, Fractions], previous: Plan | None
) -> tuple[Ints, Ints]:
    """The plan's `placed_at` and `changed_at`."""
    if previous is None:
        return snapshot.columns.placed_at, snapshot.columns.placed_at
    size = len(kbit)
    kbit_before = resized(previous.kbit, size, 0)

    placed_at = np.maximum(snapshot.columns.placed_at, resized(previous.placed_at, size, -1))
    # No meter takes a rate of 0, so such a demand has other entries, which drop its packets.
    placed_at[(kbit == 0) != (kbit_before == 0)] = snapshot.revision

    changed_at = np.maximum(placed_at, resized(previous.changed_at, size, -1))
    changed_at[kbit != kbit_before] = snapshot.revision
    for slot, split in fractions.items():
        if split != previous.fractions.get(slot):
            changed_at[slot] = snapshot.revision
    return placed_at, changed_at


def _last_shares(
    snapshot: Snapshot, hops: Hops, claims: Floats, estates: Floats, previous: Plan | None
) -> Sharing:
    """Each demand keeps its share, as far as that still fits. New ones divide the rest by the mood value."""
    size = len(claims)
    had_share = np.zeros(size, bool)
    old_shares = np.zeros(size)
    if previous is not None:
        serial_if_claiming = np.where(previous.routed & ~previous.quiet, previous.snapshot.columns.serial, -1)
        had_share = resized(serial_if_claiming, size, -1) == snapshot.columns.serial
        still_claimed = np.minimum(resized(previous.sharing.allocation, size, 0), claims)
        old_shares = np.where(had_share, still_claimed, 0.0)

    kept = share_network(hops.incidence, old_shares, estates, "mood").allocation
    spare = np.maximum(estates - hops.loads(kept), 0)
    new_claims = np.where(had_share, 0.0, claims)
    new_shares = share_network(hops.incidence, new_claims, spare, "mood").allocation

    # The ports' views also need rights and moods, which only a division of all the claims gives.
    sharing = share_network(hops.incidence, claims, estates, "mood")
    sharing.allocation = kept + new_shares
    return sharing


def _fractions(snapshot: Snapshot) -> dict[int, Fractions]:
    """By slot, of the demands that are known to enter at several switches."""
    columns = snapshot.columns
    fractions = {}
    for slot in np.flatnonzero(columns.split & columns.routed).tolist():
        demand, switches = columns.demands[slot], columns.routes[slot].ingress
        if demand is not None and switches:
            fractions[slot] = _split_among(switches, snapshot.learned.splits.get(demand.id, {}))
    return fractions


def _split_among(switches: tuple[int, ...], last: Fractions) -> Fractions:
    """The last split that was learned. A switch that is new to it gets an even part, from the others."""
    if last.keys() == set(switches):
        return {dpid: last[dpid] for dpid in switches}
    fractions = dict.fromkeys(switches, 1 / len(switches))
    known = [dpid for dpid in switches if last.get(dpid)]
    if known:
        scale = len(known) / len(switches) / sum(last[dpid] for dpid in known)
        for dpid in known:
            fractions[dpid] = last[dpid] * scale
    return fractions
