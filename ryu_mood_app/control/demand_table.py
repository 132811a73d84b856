"""The demands as arrays, updated in place, so that an epoch costs what changed and not what exists."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Callable

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from ryu_mood_app.control.codes import Codes
from ryu_mood_app.model.values import ETH_IPV4, ETH_IPV6, IP_TCP, Demand, Match, Port
from ryu_mood_app.network.classifier import (
    Classifier,
    HostDemand,
    Packet,
    covers_ports,
    example_of,
    group_of,
    misses_fragments,
    strength,
)
from ryu_mood_app.network.demand_route import Route
from ryu_mood_app.network.precedence import covers_port_zero, narrowness
from ryu_mood_app.network.tiers import Change, Tiers

NO_ROUTE = Route()
Footprint = tuple[tuple[int, ...], tuple[int, ...]]  # as port indices: the way out, and the edge ports in
NO_FOOTPRINT = 0  # its code


def may_be_tcp(match: Match) -> bool:
    return match.ip_proto in (None, IP_TCP) and match.eth_type in (None, ETH_IPV4, ETH_IPV6)


def _fragment_owner(rivals: Iterable[Demand]) -> Demand:
    """The narrowest, and then the first by id. One that covers port 0 comes before others as narrow."""
    by_id = sorted(rivals, key=lambda demand: demand.id)
    return max(by_id, key=lambda demand: (narrowness(demand.match), covers_port_zero(demand.match)))


# Each array's type, and what it holds for a free slot.
_ARRAYS: dict[str, tuple[type, float]] = {
    "serial": (np.int64, 0),
    "placed_at": (np.int64, -1),
    "requested": (np.float64, 0),
    "expires_at": (np.float64, np.inf),
    "user": (np.int32, 0),
    "parent": (np.int32, -1),
    "tier": (np.int16, 0),
    "footprint": (np.int32, NO_FOOTPRINT),
    "ingress": (np.uint64, 0),
    **dict.fromkeys(
        ("tcp", "owns_fragments", "watched", "split", "relayed", "finds_hosts"), (np.bool_, False)
    ),
}


@dataclass
class Columns:
    """One element per slot. A demand keeps its slot for as long as it exists; a free slot asks for 0."""

    demands: list[Demand | None]
    routes: list[Route]
    serial: NDArray[np.int64]  # tells apart the demands that have held a slot; 0 while it is free
    placed_at: NDArray[np.int64]  # the revision at which the match, tier or route last changed
    requested: NDArray[np.float64]
    expires_at: NDArray[np.float64]
    user: NDArray[np.int32]
    parent: NDArray[np.int32]  # of a host of an `each` demand: that demand's slot
    tier: NDArray[np.int16]  # decides its priorities in the switches
    tcp: NDArray[np.bool_]
    owns_fragments: NDArray[np.bool_]
    # The rest repeats what the routes say, for arithmetic in bulk.
    footprint: NDArray[np.int32]
    ingress: NDArray[np.uint64]  # the dpid of the switch where it enters, unless it is `split`
    watched: NDArray[np.bool_]
    split: NDArray[np.bool_]  # it enters at several switches, or at any
    relayed: NDArray[np.bool_]
    finds_hosts: NDArray[np.bool_]  # an `each` demand that only waits for new hosts, and is no player itself

    @classmethod
    def empty(cls) -> Columns:
        arrays: dict[str, Any] = {name: np.empty(0, kind) for name, (kind, _) in _ARRAYS.items()}
        return cls([], [], **arrays)

    def resized(self, size: int) -> Columns:
        """A copy with `size` slots."""
        demands, routes, spare = self.demands[:size], self.routes[:size], size - len(self.demands)
        demands.extend([None] * spare)
        routes.extend([NO_ROUTE] * spare)
        arrays = {name: resized(getattr(self, name), size, free) for name, (_, free) in _ARRAYS.items()}
        return Columns(demands, routes, **arrays)

    @property
    def routed(self) -> NDArray[np.bool_]:
        routed: NDArray[np.bool_] = self.footprint != NO_FOOTPRINT
        return routed


def resized(array: NDArray[Any], size: int, fill: float) -> NDArray[Any]:
    if size <= len(array):
        return array[:size].copy()
    result = np.full((size, *array.shape[1:]), fill, array.dtype)
    result[: len(array)] = array
    return result


class DemandTable:
    def __init__(self) -> None:
        self.columns = Columns.empty()
        self.size = 0  # slots ever used
        self.slots: dict[str, int] = {}
        self.ports: dict[Port, int] = {}  # only ports that a switch has had; indices are never reused
        self.users = Codes("")
        self.footprints: Codes[Footprint] = Codes(((), ()))
        self.footprints.take(((), ()))  # so that NO_FOOTPRINT is never given to another
        self.hops_version = 0  # rises when a flow's ports or user change
        self.matches = 0  # rises when a match comes or goes
        self.seeking: set[int] = set()  # the slots whose route waits for a host to be found
        self.wanting_watch = 0
        self._classifier = Classifier()
        self._unsettled: set[int] = set()  # groups of matches whose fragments may have a new owner
        self._contested: dict[int, tuple[int, int]] = {}  # by group: the owner's slot, and how many could be
        self._tiers: Tiers | None = Tiers()
        self._rematched: set[int] = set()  # slots with a new match or fragments, and so maybe a new tier
        self._free_slots: list[int] = []
        self._serial = 0

    def copy(self) -> DemandTable:
        """For working out shares. No switch is written from a copy, so its tiers are not kept up."""
        twin = copy.copy(self)
        vars(twin).update({name: copy.copy(value) for name, value in vars(self).items()})
        twin.columns = self.columns.resized(len(self.columns.demands))
        twin._tiers = None
        return twin

    def held(self, demand_id: str) -> Demand | None:
        slot = self.slots.get(demand_id)
        return None if slot is None else self.columns.demands[slot]

    def put(self, demand: Demand, route: Route | None, revision: int) -> None:
        """Add or replace a demand. With no `route`, its match and path are as they were."""
        slot = self.slots.get(demand.id)
        if slot is None:
            slot = self.slots[demand.id] = self._take_slot()
        columns = self.columns
        old = columns.demands[slot]
        columns.demands[slot] = demand
        columns.requested[slot] = demand.rate_bps
        if old is None or old.expires_at != demand.expires_at:
            columns.expires_at[slot] = np.inf if demand.expires_at is None else demand.expires_at
        if old is None or old.user != demand.user:
            if old is not None:
                self.users.release(old.user)
            columns.user[slot] = self.users.take(demand.user)
            self.hops_version += 1
        if route is not None:
            self._rematch(slot, old, demand)
            columns.tcp[slot] = may_be_tcp(demand.match)
            if isinstance(demand, HostDemand):
                columns.parent[slot] = self.slots[demand.parent.id]
            self.place(slot, route, revision)

    def remove(self, demand_id: str, revision: int) -> None:
        demand = self.held(demand_id)
        if demand is None:
            return
        slot, columns = self.slots.pop(demand_id), self.columns
        self.users.release(demand.user)
        self._rematch(slot, demand, None)
        self.place(slot, NO_ROUTE, revision)
        columns.demands[slot] = None
        columns.serial[slot], columns.requested[slot], columns.expires_at[slot] = 0, 0, np.inf
        columns.parent[slot] = -1
        self._free_slots.append(slot)

    def place(self, slot: int, route: Route, revision: int) -> None:
        columns = self.columns
        old, demand = columns.routes[slot], columns.demands[slot]
        if route.ports != old.ports or route.sources != old.sources:
            if old.ports:
                self.footprints.release(self.footprints.values[columns.footprint[slot]])
            columns.footprint[slot] = (
                self.footprints.take(self._indices(route)) if route.ports else NO_FOOTPRINT
            )
            self.hops_version += 1
        columns.routes[slot], columns.placed_at[slot] = route, revision
        columns.ingress[slot] = route.ingress[0] if route.ingress else 0
        if route.watched or old.watched:
            columns.watched[slot], columns.relayed[slot] = route.watched, bool(route.relays)
            columns.split[slot] = route.watched and len(route.ingress) != 1
            columns.finds_hosts[slot] = route.watched and not route.ports and bool(demand and demand.each)
        if route.metered != old.metered and demand and misses_fragments(demand.match):
            columns.owns_fragments[slot] = False
            self._rematched.add(slot)
            self._unsettled.add(group_of(demand.match))
        self.wanting_watch += route.wants_watching - old.wants_watching
        if route.sought:
            self.seeking.add(slot)
        else:
            self.seeking.discard(slot)

    def settle(self, revision: int, take_turn: Callable[[], None]) -> None:
        """Call after a run of changes. Settles who owns fragments, and then the tiers, which depend on it."""
        self._choose_fragment_owners(revision, take_turn)
        rematched, self._rematched = self._rematched, set()
        if not rematched:
            return
        if self._tiers is not None:
            moved = self._tiers.settle(map(self._change, rematched), take_turn)
            self.columns.tier[list(moved)] = list(moved.values())
            self.columns.placed_at[list(moved)] = revision
        self._align_hosts(revision)

    def sharing_fragments(self, match: Match) -> tuple[Demand | None, int]:
        """The demand that owns the fragments of this match's traffic, and how many could."""
        owners = self._fragment_owners(self._classifier.groups(example_of(match)))
        demands = filter(None, (self.columns.demands[slot] for slot in owners))
        return max(demands, key=strength, default=None), sum(owners.values())

    def classify(self, packet: Packet, goal: Port | None) -> int | None:
        """The slot of the demand that takes the packet. With a `goal`, a pinned one must end there."""
        columns, groups = self.columns, self._classifier.groups(packet)
        takers = self._fragment_takers(groups, packet) if packet.fragment else []
        best, found = (b"", False), None
        for slot in [*takers, *self._candidates(groups, packet)]:
            demand = columns.demands[slot]
            if demand is None or not columns.routes[slot].metered:
                continue
            if goal and demand.path and demand.path[-1] != goal:
                continue
            covered = slot in takers or covers_ports(demand.match, packet)
            if covered and strength(demand) > best:
                best, found = strength(demand), slot
        return found

    def expired(self, now: float) -> list[str]:
        slots = np.flatnonzero(self.columns.expires_at <= now).tolist()
        return [demand.id for slot in slots if (demand := self.columns.demands[slot])]

    def _candidates(self, groups: list[int], packet: Packet) -> list[int]:
        return [slot for group in groups for slot in self._classifier.candidates(group, packet)]

    def _change(self, slot: int) -> Change:
        demand = self.columns.demands[slot]
        if demand is None or isinstance(demand, HostDemand):
            return slot, None, False
        return slot, demand.match, bool(self.columns.owns_fragments[slot])

    def _align_hosts(self, revision: int) -> None:
        """A host has the tier of its `each` demand, and owns its fragments if that demand owns them."""
        columns = self.columns
        hosts = np.flatnonzero(columns.parent >= 0)
        for column in (columns.tier, columns.owns_fragments):
            due = column[columns.parent[hosts]]
            columns.placed_at[hosts[column[hosts] != due]] = revision
            column[hosts] = due

    def _choose_fragment_owners(self, revision: int, take_turn: Callable[[], None]) -> None:
        """Of matches that differ only in their ports, one owns the fragments."""
        columns = self.columns
        for count, group in enumerate(self._unsettled, 1):
            if not count % 1000:
                take_turn()
            rivals = self._fragment_rivals(group)
            self._contested.pop(group, None)
            if len(rivals) > 1:
                owner = self.slots[_fragment_owner(rivals.values()).id]
                self._contested[group] = (owner, len(rivals))
            else:
                owner = next(iter(rivals), -1)
            for slot in rivals:
                if columns.owns_fragments[slot] != (slot == owner):
                    columns.owns_fragments[slot], columns.placed_at[slot] = slot == owner, revision
                    self._rematched.add(slot)
        self._unsettled = set()

    def _fragment_rivals(self, group: int) -> dict[int, Demand]:
        """By slot. Hosts are left out, since their `each` demand competes for them."""
        rivals = {}
        for slot in self._classifier.members(group):
            demand = self.columns.demands[slot]
            if demand is None or not (demand.each or self.columns.routes[slot].metered):
                continue  # with no entries it can take no fragments
            if misses_fragments(demand.match) and not isinstance(demand, HostDemand):
                rivals[slot] = demand
        return rivals

    def _fragment_takers(self, groups: list[int], fragment: Packet) -> list[int]:
        """The owners of the groups' fragments, and the hosts of those owners that cover this one."""
        takers = []
        for owner in self._fragment_owners(groups):
            takers.append(owner)
            demand = self.columns.demands[owner]
            if demand and demand.each:
                whole = replace(fragment, l4_src=demand.match.l4_src or 0, l4_dst=demand.match.l4_dst or 0)
                takers += [s for s in self._candidates(groups, whole) if self.columns.parent[s] == owner]
        return takers

    def _fragment_owners(self, groups: list[int]) -> dict[int, int]:
        """By the slot of each group's owner, how many of the group could own the fragments."""
        owners: dict[int, int] = {}
        for group in groups:
            if group in self._contested:
                owners.update([self._contested[group]])
            elif group not in self._unsettled:
                owners.update(dict.fromkeys(self._fragment_rivals(group), 1))
        return owners

    def _rematch(self, slot: int, old: Demand | None, new: Demand | None) -> None:
        self.matches += 1
        self._rematched.add(slot)
        for demand, update in ((old, self._classifier.remove), (new, self._classifier.add)):
            if demand is not None:
                group = update(demand.match, slot)
                if misses_fragments(demand.match):
                    self._unsettled.add(group)
        self.columns.owns_fragments[slot] = False

    def _indices(self, route: Route) -> Footprint:
        ports = self.ports
        return (
            tuple([ports.setdefault(port, len(ports)) for port in route.ports]),
            tuple([ports.setdefault(port, len(ports)) for port in route.sources]),
        )

    def _take_slot(self) -> int:
        if self._free_slots:
            slot = self._free_slots.pop()
        else:
            slot = self.size
            self.size += 1
            if slot == len(self.columns.demands):
                self.columns = self.columns.resized(2 * slot + 16)
        self._serial += 1
        self.columns.serial[slot] = self._serial
        return slot
