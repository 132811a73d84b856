"""From a snapshot to what every meter should be."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.control.demand_table import resized
from ryu_mood_app.control.hops import Hops
from ryu_mood_app.control.leftovers import Leftover, leftovers_of
from ryu_mood_app.control.snapshot import Snapshot
from ryu_mood_app.fairness import RuleError
from ryu_mood_app.fairness.multiport import Incidence, Sharing, share_network
from ryu_mood_app.model.values import Port

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]

# Where a watched demand is not known to enter. The meter's bucket lets the first packets show that it does.
_UNUSED_KBIT = 1
_NO_SLOTS: Ints = np.empty(0, np.int64)


@dataclass(frozen=True)
class Plan:
    """Immutable. Arrays are by slot unless they say otherwise."""

    snapshot: Snapshot
    hops: Hops
    sharing: Sharing
    allocated: Ints
    kbit: Ints  # the rate of the demand's meters together; 0 drops everything
    fractions: dict[int, dict[int, float]]  # by slot and dpid, of demands that enter at several switches
    placed_at: Ints  # the revision at which the demand's flow entries last changed
    changed_at: Ints  # the same, or its meter
    leftovers: dict[int, dict[int, Leftover]]  # by dpid and port number
    rule_fault: str | None  # why the rule gave no shares, so that the last ones were kept
    _moves: dict[int, dict[int, Ints]] = field(default_factory=dict)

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
    def ports(self) -> list[Port]:
        return list(self.snapshot.ports)

    @cached_property
    def watched(self) -> Ints:
        """The slots of the demands that have entries on every switch."""
        return np.flatnonzero(self.snapshot.columns.watched)

    def kbit_at(self, dpid: int) -> Ints:
        """By slot, the rate of the demand's meter on one switch."""
        columns = self.snapshot.columns
        slots = self.watched[columns.routed[self.watched]] if len(self.watched) else _NO_SLOTS
        if not len(slots):
            return self.kbit
        kbit, whole = self.kbit.copy(), self.kbit[slots]
        even = whole // max(len(self.snapshot.topology.fabric.edge_switches), 1)
        part = np.where(columns.split[slots], even, np.where(columns.ingress[slots] == dpid, whole, 0))
        kbit[slots] = part
        for slot, fractions in self.fractions.items():
            kbit[slot] = round(self.kbit[slot] * fractions.get(dpid, 0))
        kbit[slots] = np.where(whole > 0, np.maximum(kbit[slots], _UNUSED_KBIT), 0)
        return kbit

    def moved_since(self, earlier: Plan | None, dpid: int) -> Ints:
        """The slots whose flow entries on one switch may differ between the two plans."""
        key = earlier.revision if earlier else -1
        if key not in self._moves:
            self._moves[key] = self._find_moves(earlier)
        moves = self._moves[key]
        return np.union1d(moves.get(dpid, _NO_SLOTS), moves[_EVERY_SWITCH])

    def _find_moves(self, earlier: Plan | None) -> dict[int, Ints]:
        moved = np.ones(len(self.kbit), bool)
        if earlier:
            moved = self.placed_at != resized(earlier.placed_at, len(moved), -1)
        by_switch: dict[int, list[Ints]] = {_EVERY_SWITCH: [_NO_SLOTS]}
        for plan in filter(None, (self, earlier)) if moved.any() else ():
            by_switch[_EVERY_SWITCH].append(plan.watched[moved[plan.watched]])
            hops = moved[plan.hop_slot]
            slots, ports = plan.hop_slot[hops], plan.hop_port[hops]
            order = np.argsort(ports, kind="stable")
            indices, starts = np.unique(ports[order], return_index=True)
            for index, group in zip(indices.tolist(), np.split(slots[order], starts[1:])):
                by_switch.setdefault(plan.ports[index].dpid, []).append(group)
        return {dpid: np.concatenate(groups) for dpid, groups in by_switch.items()}


_EVERY_SWITCH = -1


def whole_bps(rates: NDArray[Any]) -> Ints:
    """Rounded down, so that no port is oversubscribed, but not past a whole number missed by float error."""
    return np.asarray(rates * (1 + 1e-12), np.int64)


def make_plan(snapshot: Snapshot, previous: Plan | None = None) -> Plan:
    columns, routed = snapshot.columns, snapshot.columns.routed
    same_hops = previous and previous.hops.version == (snapshot.hops_version, len(snapshot.ports))
    hops = previous.hops if previous and same_hops else Hops(snapshot)

    capacities = np.array(
        [np.inf if source == "unknown" else bps for bps, source in map(snapshot.capacity, snapshot.ports)],
        float,
    )
    estates = capacities * (1 - snapshot.settings.headroom)
    claims, fault = np.where(routed, snapshot.effective, 0.0), None
    try:
        sharing = share_network(hops.incidence, claims, estates, snapshot.rule, *_policies(snapshot))
    except RuleError as error:
        sharing, fault = _last_shares(snapshot, hops, claims, estates, previous), str(error)
    allocated = whole_bps(sharing.allocation)
    # A trimmed demand, or a host of `each`, keeps a meter even with no share: only that shows that it sends.
    counted = routed & ((snapshot.effective < columns.requested) | (columns.parent >= 0))
    kbit = np.maximum(allocated // 1000, counted)
    learning = columns.watched & ~routed
    kbit[learning] = columns.requested[learning] // 1000
    fractions = _fractions(snapshot)

    placed_at = changed_at = columns.placed_at
    if previous is not None:
        size, revision = len(kbit), snapshot.revision
        before = resized(previous.kbit, size, 0)
        placed_at = np.maximum(placed_at, resized(previous.placed_at, size, -1))
        placed_at[(kbit == 0) != (before == 0)] = revision
        changed_at = np.maximum(placed_at, resized(previous.changed_at, size, -1))
        changed_at[kbit != before] = revision
        changed_at[[slot for slot in fractions if fractions[slot] != previous.fractions.get(slot)]] = revision
    leftovers = leftovers_of(snapshot, hops, capacities, allocated)
    return Plan(snapshot, hops, sharing, allocated, kbit, fractions, placed_at, changed_at, leftovers, fault)


def _policies(snapshot: Snapshot) -> tuple[Floats | None, Floats | None]:
    """Guarantees and weights by user code."""
    if not snapshot.policies:
        return None, None
    guarantees, weights = np.zeros(len(snapshot.user_names)), np.ones(len(snapshot.user_names))
    for code, policy in snapshot.policies.items():
        guarantees[code], weights[code] = policy.guarantee_bps, policy.weight
    return guarantees, weights


def _last_shares(
    snapshot: Snapshot, hops: Hops, claims: Floats, estates: Floats, previous: Plan | None
) -> Sharing:
    """Each demand keeps its share, as far as that still fits. New ones divide the rest by the mood value."""
    known, last = np.zeros(len(claims), bool), np.zeros(len(claims))
    if previous is not None:
        before = previous.snapshot.columns
        known = (
            resized(np.where(before.routed, before.serial, -1), len(claims), -1) == snapshot.columns.serial
        )
        last = np.where(known, np.minimum(resized(previous.sharing.allocation, len(claims), 0), claims), 0.0)
    kept = share_network(hops.incidence, last, estates, "mood").allocation
    spare = np.maximum(estates - hops.totals(kept)[0], 0)
    new = share_network(hops.incidence, np.where(known, 0.0, claims), spare, "mood").allocation
    sharing = share_network(hops.incidence, claims, estates, "mood")
    sharing.allocation = kept + new
    return sharing


def _fractions(snapshot: Snapshot) -> dict[int, dict[int, float]]:
    """The last split of each share. A switch that is new to it gets an even part, from the others."""
    columns, found = snapshot.columns, {}
    for slot in np.flatnonzero(columns.split & columns.routed).tolist():
        if switches := columns.routes[slot].ingress:
            last = snapshot.splits.get(slot, {})
            if last.keys() == set(switches):
                found[slot] = {dpid: last[dpid] for dpid in switches}
                continue
            known = {dpid: last[dpid] for dpid in switches if last.get(dpid)}
            scale = len(known) / len(switches) / sum(known.values()) if known else 0
            found[slot] = {
                dpid: known[dpid] * scale if dpid in known else 1 / len(switches) for dpid in switches
            }
    return found
