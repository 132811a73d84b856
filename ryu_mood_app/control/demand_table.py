"""The demands in their slots, updated in place, so that an epoch costs what changed and not what exists."""

from __future__ import annotations

import copy
from typing import Callable, NamedTuple

import numpy as np

from ryu_mood_app.control.codes import Codes
from ryu_mood_app.control.demand_columns import NO_FOOTPRINT, NO_PARENT, NO_ROUTE, Columns
from ryu_mood_app.control.fragment_owners import FragmentOwners
from ryu_mood_app.model.values import ETH_IPV4, ETH_IPV6, IP_TCP, Demand, Match, Port, Resource
from ryu_mood_app.network.classifier import (
    Classifier,
    HostDemand,
    Packet,
    covers_ports,
    group_of,
    misses_fragments,
    strength,
)
from ryu_mood_app.network.demand_route import Route
from ryu_mood_app.network.tiers import Change, Tiers
from ryu_mood_app.network.uplink_players import UplinkPlayer


class Footprint(NamedTuple):
    """What planning needs of a route, with port indices in place of ports."""

    ports: tuple[int, ...] = ()  # the ways out, then the intakes, and then the lines
    sources: tuple[int, ...] = ()  # the edge ports in
    charges: tuple[float, ...] = ()  # at each of `ports`; empty where all are 1


_EMPTY_FOOTPRINT = Footprint()
_FIRST_SLOTS = 16
_WEAKER_THAN_ANY = (b"", False)  # as `strength` measures it


def may_be_tcp(match: Match) -> bool:
    return match.ip_proto in (None, IP_TCP) and match.eth_type in (None, ETH_IPV4, ETH_IPV6)


def _charged_as(route: Route) -> tuple[object, ...]:
    """Equal for routes with the same footprint."""
    return route.ports, route.intakes, route.lines, route.sources, route.charges


class DemandTable:
    """Gives each demand a slot of the columns, and keeps the columns and the indices over them in step."""

    def __init__(self) -> None:
        self.columns = Columns()
        self.size = 0  # slots ever used
        self.slots: dict[str, int] = {}  # by demand
        self.ports: dict[Resource, int] = {}  # only ports that a switch has had; indices are never reused
        self.users = Codes("")
        self.footprints = Codes(_EMPTY_FOOTPRINT)
        self.footprints.take(_EMPTY_FOOTPRINT)  # so that NO_FOOTPRINT is never given to another
        self.hops_version = 0  # rises when a demand's ports or user change
        self.matches = 0  # rises when a match comes or goes
        self.seeking: set[int] = set()  # the slots whose route waits for a host to be found
        self.wanting_watch = 0  # how many routes want watching
        self._classifier = Classifier()
        self._fragment_owners = FragmentOwners(self._classifier)
        self._tiers: Tiers | None = Tiers()
        self._rematched: set[int] = set()  # slots with a new match or fragments, and so maybe a new tier
        self._free_slots: list[int] = []
        self._last_serial = 0

    def copy(self) -> DemandTable:
        """For working out shares. No switch is written from a copy, so its tiers are not kept up."""
        twin = copy.copy(self)
        for name, value in vars(self).items():
            setattr(twin, name, copy.copy(value))
        twin.columns = self.columns.resized(len(self.columns.demands))
        twin._fragment_owners = self._fragment_owners.copy(twin._classifier)
        twin._tiers = None
        return twin

    def held(self, demand_id: str) -> Demand | None:
        """The demand with this id, if the table has it."""
        slot = self.slots.get(demand_id)
        if slot is None:
            return None
        return self.columns.demands[slot]

    def put(self, demand: Demand, route: Route | None, revision: int) -> None:
        """Add or replace a demand. With no `route`, its match and path are as they were."""
        slot = self.slots.get(demand.id)
        if slot is None:
            slot = self._take_slot()
            self.slots[demand.id] = slot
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
        if isinstance(demand, UplinkPlayer):
            self._set_player(slot, demand)
        elif route is not None:
            self._rematch(slot, old, demand)
            columns.tcp[slot] = may_be_tcp(demand.match)
            if isinstance(demand, HostDemand):
                columns.parent[slot] = self.slots[demand.parent.id]
        if route is not None:
            self.place(slot, route, revision)

    def remove(self, demand_id: str, revision: int) -> None:
        demand = self.held(demand_id)
        if demand is None:
            return
        slot = self.slots.pop(demand_id)
        self.users.release(demand.user)
        if not isinstance(demand, UplinkPlayer):
            self._rematch(slot, demand, None)
        self.place(slot, NO_ROUTE, revision)
        self._free_slot(slot)

    def set_lending(self, demand: Demand, *, lends: bool, turned: bool) -> None:
        slot = self.slots[demand.id]
        self.columns.lends[slot] = lends
        self.columns.starts_quiet[slot] = bool(demand.each) or isinstance(demand, (HostDemand, UplinkPlayer))
        self.columns.turned[slot] = turned

    def place(self, slot: int, route: Route, revision: int) -> None:
        """Give the demand in a slot a new route."""
        columns = self.columns
        old = columns.routes[slot]
        columns.routes[slot] = route
        columns.placed_at[slot] = revision
        columns.ingress[slot] = route.ingress[0] if route.ingress else 0
        if _charged_as(route) != _charged_as(old):
            self._change_footprint(slot, old, route)
        if route.watched or old.watched:
            self._set_watching(slot, route)
        if route.metered != old.metered:
            self._reconsider_fragments(slot)
        self.wanting_watch += route.wants_watching - old.wants_watching
        if route.sought:
            self.seeking.add(slot)
        else:
            self.seeking.discard(slot)

    def settle(self, revision: int, take_turn: Callable[[], None]) -> None:
        """Call after a run of changes. Settles who owns fragments, and then the tiers, which depend on it."""
        for slot in self._fragment_owners.settle(self.columns, take_turn):
            self.columns.placed_at[slot] = revision
            self._rematched.add(slot)
        rematched = self._rematched
        self._rematched = set()
        if not rematched:
            return
        if self._tiers is not None:
            new_tiers = self._tiers.settle(map(self._tier_change, rematched), take_turn)
            moved = list(new_tiers)
            self.columns.tier[moved] = list(new_tiers.values())
            self.columns.placed_at[moved] = revision
        self._align_hosts(revision)

    def sharing_fragments(self, match: Match) -> tuple[Demand | None, int]:
        """The demand that owns the fragments of this match's traffic, and how many could."""
        return self._fragment_owners.sharing(self.columns, match)

    def classify(self, packet: Packet, goal: Port | None) -> int | None:
        """The slot of the demand that takes the packet. With a `goal`, one with a path must end there."""
        columns = self.columns
        groups = self._classifier.groups(packet)
        fragment_takers = []
        if packet.fragment:
            fragment_takers = self._fragment_owners.takers(columns, groups, packet)

        winner = None
        winning_strength = _WEAKER_THAN_ANY
        for slot in fragment_takers + self._classifier.candidates(groups, packet):
            demand = columns.demands[slot]
            if demand is None or not columns.routes[slot].metered:
                continue
            if goal is not None and demand.path and demand.path[-1] != goal:
                continue
            if slot not in fragment_takers and not covers_ports(demand.match, packet):
                continue
            its_strength = strength(demand)
            if its_strength > winning_strength:
                winner = slot
                winning_strength = its_strength
        return winner

    def expired(self, now: float) -> list[str]:
        """The ids of the demands whose leases have run out."""
        demand_ids = []
        for slot in np.flatnonzero(self.columns.expires_at <= now).tolist():
            demand = self.columns.demands[slot]
            if demand is not None:
                demand_ids.append(demand.id)
        return demand_ids

    def _take_slot(self) -> int:
        if self._free_slots:
            slot = self._free_slots.pop()
        else:
            slot = self.size
            self.size += 1
            if slot == len(self.columns.demands):
                self.columns = self.columns.resized(2 * slot + _FIRST_SLOTS)
        self._last_serial += 1
        self.columns.serial[slot] = self._last_serial
        return slot

    def _free_slot(self, slot: int) -> None:
        columns = self.columns
        columns.demands[slot] = None
        columns.serial[slot] = 0
        columns.requested[slot] = 0
        columns.expires_at[slot] = np.inf
        columns.parent[slot] = NO_PARENT
        columns.on_uplink[slot] = False
        columns.of_subscriber[slot] = False
        columns.minimum[slot] = 0
        columns.lends[slot] = False
        columns.turned[slot] = False
        self._free_slots.append(slot)

    def _set_player(self, slot: int, player: UplinkPlayer) -> None:
        """It has no match, so the classifier and the tiers do not know it."""
        columns = self.columns
        columns.on_uplink[slot] = True
        columns.of_subscriber[slot] = player.parent is None and not player.each
        columns.minimum[slot] = player.minimum_bps
        columns.tcp[slot] = False
        if player.parent is not None:
            columns.parent[slot] = self.slots[player.parent.id]

    def _rematch(self, slot: int, old: Demand | None, new: Demand | None) -> None:
        """Index the slot under the match of `new`, in place of the match of `old`."""
        self.matches += 1
        self._rematched.add(slot)
        self.columns.owns_fragments[slot] = False
        if old is not None:
            group = self._classifier.remove(old.match, slot)
            if misses_fragments(old.match):
                self._fragment_owners.unsettle(group)
        if new is not None:
            group = self._classifier.add(new.match, slot)
            if misses_fragments(new.match):
                self._fragment_owners.unsettle(group)

    def _change_footprint(self, slot: int, old: Route, route: Route) -> None:
        codes = self.columns.footprint
        if old.ports or old.lines:
            self.footprints.release(self.footprints.values[codes[slot]])
        if route.ports or route.lines:
            resources = self._port_indices(route.resources)
            footprint = Footprint(resources, self._port_indices(route.sources), route.charges)
            codes[slot] = self.footprints.take(footprint)
        else:
            codes[slot] = NO_FOOTPRINT
        self.hops_version += 1

    def _port_indices(self, ports: tuple[Resource, ...]) -> tuple[int, ...]:
        """A port that is new to the table gets the next index."""
        indices = []
        for port in ports:
            indices.append(self.ports.setdefault(port, len(self.ports)))
        return tuple(indices)

    def _set_watching(self, slot: int, route: Route) -> None:
        """Write the columns that only a watched route sets."""
        columns = self.columns
        demand = columns.demands[slot]
        is_each = demand is not None and bool(demand.each)
        columns.watched[slot] = route.watched
        columns.relayed[slot] = bool(route.relays)
        columns.counted[slot] = route.is_counted
        columns.cut_off[slot] = route.is_cut_off
        columns.split[slot] = route.watched and len(route.ingress) != 1
        columns.finds_hosts[slot] = route.watched and is_each and not route.ports

    def _reconsider_fragments(self, slot: int) -> None:
        """Call when a demand gains or loses its entries, without which it cannot own fragments."""
        demand = self.columns.demands[slot]
        if demand is not None and misses_fragments(demand.match):
            self.columns.owns_fragments[slot] = False
            self._rematched.add(slot)
            self._fragment_owners.unsettle(group_of(demand.match))

    def _tier_change(self, slot: int) -> Change:
        """What the tiers need to know of a slot. A host has no tier of its own, so it shows no match."""
        demand = self.columns.demands[slot]
        if demand is None or isinstance(demand, (HostDemand, UplinkPlayer)):
            return slot, None, False
        return slot, demand.match, bool(self.columns.owns_fragments[slot])

    def _align_hosts(self, revision: int) -> None:
        """A host has the tier of its `each` demand, and owns its fragments if the `each` demand does."""
        columns = self.columns
        hosts = np.flatnonzero((columns.parent != NO_PARENT) & ~columns.on_uplink)
        parents = columns.parent[hosts]
        for column in (columns.tier, columns.owns_fragments):
            inherited = column[parents]
            changed = hosts[column[hosts] != inherited]
            columns.placed_at[changed] = revision
            column[hosts] = inherited
