"""Follows the store's changes, routes what they touch, and freezes the result for one plan.

Whatever a plan depends on comes through the store, even the time at which bookings start. So every node
of a cluster makes the same plan from the same revision.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Callable, TypeVar

from ryu_mood_app.control import each, range_queue
from ryu_mood_app.control.booking_clock import stored_time
from ryu_mood_app.control.demand_table import DemandTable
from ryu_mood_app.control.entry_cost import most_entries
from ryu_mood_app.control.learned_values import Concerned, LearnedValues
from ryu_mood_app.control.rule_memory import RuleMemory, memory_for
from ryu_mood_app.control.snapshot import Snapshot
from ryu_mood_app.control.uplink_roster import Roster
from ryu_mood_app.control.withholding import Withholding
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.state import State, Touched
from ryu_mood_app.model.values import DIRECTIONS, Demand, Direction, Policy, Port
from ryu_mood_app.network.charges import charged
from ryu_mood_app.network.demand_route import Route
from ryu_mood_app.network.line_charges import after_failover, with_lines
from ryu_mood_app.network.routing import Router
from ryu_mood_app.network.topology import Topology
from ryu_mood_app.network.traces import Traces, scope_of
from ryu_mood_app.network.uplink_players import UplinkPlayer, new_hosts_id
from ryu_mood_app.network.uplink_sites import UplinkSites

_T = TypeVar("_T")

MAX_WATCHED_ENTRIES = 250_000  # watched demands times switches
_STEPS_PER_TURN = 1000
_MOST_LOOK_UPS = 20_000  # for more demands than this, a copy of the whole table is quicker
_NO_TRACES: Traces = {}


class Tracker:
    """Holds every demand with its route, and keeps both up to date at the cost of what changed."""

    def __init__(self, settings: Settings, take_turn: Callable[[], None] = lambda: None) -> None:
        """`take_turn` is called now and then during long work, to let other green threads run."""
        self.table = DemandTable()
        self.booked: dict[str, Demand] = {}  # demands that have not started, and are not in the table
        self.learned = LearnedValues()
        self.withholding = Withholding(take_turn)
        self._settings = settings
        self._take_turn = take_turn
        self._router = Router(Topology(), settings.forwarding)
        self._roster = Roster()
        self.sites = UplinkSites({}, self.topology.fabric)
        self._limited_intakes: frozenset[Port] = frozenset()
        self._revision = -1
        self._clock = 0.0  # bookings have started up to this Unix time
        self._rule = settings.rule
        self._rule_memory: RuleMemory | None = None
        self._capacities: dict[Port, int] = {}
        self._capacities_in: dict[Port, int] = {}
        self._policies: dict[str, Policy] = {}
        self._named = _NamedAddresses([], -1)

    @property
    def topology(self) -> Topology:
        return self._router.topology

    def copy(self) -> Tracker:
        """For a quote, which changes the copy alone."""
        twin = copy.copy(self)
        twin.table = self.table.copy()
        twin.booked = dict(self.booked)
        twin.withholding = self.withholding.copy()
        return twin

    def follow(self, state: State, touched: Touched) -> None:
        """Take in what has changed in the store."""
        # Other threads may change `state` once this one gives way, so all of it is read first.
        self._revision = state.revision
        self._rule = state.settings.get("rule", self._settings.rule)
        self._capacities = dict(state.capacities)
        self._capacities_in = dict(state.capacities_in)
        self._policies = dict(state.policies)
        clock = stored_time(state.learned)
        # A set's order differs between processes. It would number the ports, and so decide ties among them.
        ids = sorted(touched.demands)
        stored = _stored_demands(state, ids)
        old_roster = self._roster
        subscribers = {name: state.subscribers.get(name) for name in touched.subscribers}
        self._roster = old_roster.updated(state.uplinks, subscribers)
        topology = self.topology
        if touched.learned:
            topology = topology.updated(state.learned, touched.learned)
        concerned = self._read_learned(state, sorted(touched.learned))

        players = self._roster.turnover(old_roster, subscribers, self._take_turn)
        for player_id in self._in_turns(players.gone):
            self._remove(player_id)
        self._follow_network(topology)
        self._follow_demands(ids, stored)
        self.put(players.written)
        self._await_uplinks(old_roster)
        self._follow_learned(concerned)
        if clock < self._clock:
            self._turn_back(clock)
        self.start_bookings(clock)

    def put(self, demands: Iterable[Demand]) -> None:
        for demand in self._in_turns(demands):
            if demand.starts_at is not None and demand.starts_at > self._clock:
                self._remove(demand.id)
                self.booked[demand.id] = demand
                continue
            self.booked.pop(demand.id, None)
            self._put_one(demand)
            if demand.id in self.learned.hosts:
                self._follow_hosts(demand.id, self.learned.hosts[demand.id])
                self._reroute([self.table.slots[demand.id]])

    def make_busy(self, demands: Iterable[Demand]) -> None:
        """For a quote, which says what these demands would get if they sent all that they ask for."""
        columns = self.table.columns
        for demand in demands:
            slot = self.table.slots.get(demand.id)
            if slot is None:
                continue
            columns.turned[slot] = columns.starts_quiet[slot]
            if demand.each:
                columns.turned[columns.parent == slot] = True  # its hosts start as quiet

    def start_bookings(self, now: float) -> None:
        if now > self._clock:
            self._clock = now
            self.put([demand for demand in self.booked.values() if _start_of(demand) <= now])

    def skip_to(self, then: float) -> None:
        """Hold what will hold at a later time, as far as leases and bookings tell."""
        self.start_bookings(then)
        for demand_id in self.table.expired(then):
            self._remove(demand_id)

    def next_booking(self) -> float:
        return min(map(_start_of, self.booked.values()), default=math.inf)

    def is_full(self, demand_id: str) -> bool:
        """Of an `each` demand. Further hosts then share one claim, which is the demand's own."""
        return len(self.learned.hosts.get(demand_id, ())) >= self._settings.each_max_hosts

    def snapshot(self) -> Snapshot:
        self._settle()
        table = self.table
        columns = table.columns.resized(table.size)
        if self._named.version != table.matches:
            self._named = _NamedAddresses(columns.demands, table.matches)
        sought: set[bytes] = set()
        for slot in table.seeking:
            sought.update(columns.routes[slot].sought)
        self._rule_memory = memory_for(self._rule, self._rule_memory)
        codes = table.users.codes
        return Snapshot(
            revision=self._revision,
            settings=self._settings,
            rule=self._rule,
            rule_memory=self._rule_memory,
            topology=self.topology,
            capacities=self._capacities,
            capacities_in=self._capacities_in,
            limited_intakes=self._limited_intakes,
            roster=self._roster,
            sites=self.sites,
            new_hosts_slots={name: self._new_hosts_slots(name) for name in self._roster.uplinks},
            policies={codes[user]: policy for user, policy in self._policies.items() if user in codes},
            columns=columns,
            learned=self.learned,
            ports=dict(table.ports),
            footprints=list(table.footprints.values),
            user_names=list(table.users.values),
            hops_version=table.hops_version,
            sought=frozenset(sought),
            named=self._named,
        )

    def _settle(self) -> None:
        """Decide what depends on all the demands together: which are watched, withheld, and at what tier."""
        table = self.table
        switches = len(self.topology.fabric.usable)
        crowded = switches > 1 and table.wanting_watch * switches > MAX_WATCHED_ENTRIES
        if crowded != self._router.crowded:
            self._reroute_all(self.topology, crowded=crowded)
        for demand in self.withholding.settle(table, self._entries_of):
            self._place(table.slots[demand.id], demand)
        table.settle(self._revision, self._take_turn)

    def _read_learned(self, state: State, keys: Iterable[str]) -> Concerned:
        changes = {key: state.learned.get(key) for key in keys}
        for key, value in changes.items():
            if key.startswith(range_queue.PREFIX):
                self.withholding.set_queue(key, value)
        self.learned, concerned = self.learned.updated(changes)
        return concerned

    def _follow_network(self, topology: Topology) -> None:
        """Route everything again if the network has changed, or where it is limited."""
        old_sites, old_intakes = self.sites, self._limited_intakes
        if topology.fabric is not self.topology.fabric or self._roster.uplinks is not old_sites.uplinks:
            self.sites = UplinkSites(self._roster.uplinks, topology.fabric)
        self._limited_intakes = self.sites.ports.union(self._capacities_in)
        has_other_limits = self._limited_intakes != old_intakes or not self.sites.routes_as(old_sites)
        if topology is not self.topology or has_other_limits:
            self._reroute_all(topology, crowded=self._router.crowded)

    def _await_uplinks(self, before: Roster) -> None:
        """An uplink's state is that of its new hosts. So after any change to it they wait for the switch."""
        for name, uplink in self._roster.uplinks.items():
            if uplink != before.uplinks.get(name):
                slots = list(self._new_hosts_slots(name).values())
                self.table.columns.placed_at[slots] = self._revision

    def _new_hosts_slots(self, uplink: str) -> dict[Direction, int]:
        return {direction: self.table.slots[new_hosts_id(uplink, direction)] for direction in DIRECTIONS}

    def _follow_demands(self, ids: list[str], stored: Mapping[str, Demand]) -> None:
        """Removals come first, so that new demands take the slots that they free."""
        written = []
        for demand_id in self._in_turns(ids):
            demand = stored.get(demand_id)
            if demand is None:
                self._remove(demand_id)
            else:
                written.append(demand)
        self.put(written)

    def _follow_learned(self, concerned: Concerned) -> None:
        for demand_id, addresses in concerned.hosts.items():
            self._follow_hosts(demand_id, addresses)
        # An `each` demand's own route depends on whether it has room for more hosts.
        ids = sorted(concerned.traced | concerned.hosts.keys())
        slots = self.table.slots
        self._reroute(slots[demand_id] for demand_id in ids if demand_id in slots)
        for demand_id in self._in_turns(concerned.lenders):
            lender = self.table.held(demand_id)
            if lender is not None:
                self._follow_lending(lender)

    def _follow_lending(self, demand: Demand) -> None:
        lends = demand.is_lender(reclaim_idle=self._settings.reclaim_idle)
        turned_under = self.learned.turned.get(demand.id)
        turned = lends and turned_under is not None and turned_under == scope_of(demand)
        self.table.set_lending(demand, lends=lends, turned=turned)

    def _follow_hosts(self, demand_id: str, addresses: Iterable[str]) -> None:
        """Each of these addresses is a player if it was seen under the demand's present scope."""
        parent = self.table.held(demand_id)
        scope = scope_of(parent) if parent else None
        seen_under = self.learned.hosts.get(demand_id, {})
        for address in addresses:
            if parent and seen_under.get(address) == scope:
                self._put_one(each.host_demand(parent, address))
            else:
                self.table.remove(each.host_id(demand_id, address), self._revision)

    def _turn_back(self, clock: float) -> None:
        """Bookings that have started too early wait again, as they would on a node that started just now."""
        self._clock = clock
        self.put([demand for demand in self.table.columns.demands if demand and _start_of(demand) > clock])

    def _put_one(self, demand: Demand) -> None:
        old = self.table.held(demand.id)
        self.withholding.touch(old)
        self.withholding.touch(demand)
        if old is not None and _has_same_scope(old, demand):
            self.table.put(demand, None, self._revision)  # it keeps its route
        else:
            self.table.put(demand, self._route(demand), self._revision)
        self._follow_lending(demand)

    def _remove(self, demand_id: str) -> None:
        self.booked.pop(demand_id, None)
        self.withholding.touch(self.table.held(demand_id))
        self.table.remove(demand_id, self._revision)
        if demand_id in self.learned.hosts:
            self._follow_hosts(demand_id, self.learned.hosts[demand_id])

    def _entries_of(self, demand: Demand) -> int:
        route = self._wanted_route(demand)
        return most_entries(demand.match, route, self.topology.fabric, self._settings.forwarding)

    def _route(self, demand: Demand) -> Route:
        return self.withholding.route(demand, self._wanted_route(demand))

    def _wanted_route(self, demand: Demand) -> Route:
        """The route that the demand has unless it is withheld."""
        if isinstance(demand, UplinkPlayer):
            return self.sites.player_route(demand.uplink, demand.direction)
        traces = self.learned.traces.get(demand.id, _NO_TRACES)
        if traces:
            scope = scope_of(demand)
            traces = {dpid: trace for dpid, trace in traces.items() if trace.scope == scope}
            traces = after_failover(self.sites, traces)
        if demand.each and not self.is_full(demand.id):
            return self._router.catch_new_hosts(demand, traces)
        route = self._router.route(demand, traces)
        charges = self.learned.charges.get(demand.id)
        if charges is not None and charges.scope != scope_of(demand):
            charges = None
        if charges is None and not self._limited_intakes:
            return route
        route = charged(route, charges, self.topology.fabric, self._limited_intakes)
        return with_lines(self.sites, route, demand.match, self._settings.forwarding)

    def _reroute_all(self, topology: Topology, *, crowded: bool) -> None:
        self._router = Router(topology, self._settings.forwarding, crowded=crowded)
        self._reroute(range(self.table.size))

    def _reroute(self, slots: Iterable[int]) -> None:
        demands = self.table.columns.demands
        for slot in self._in_turns(slots):
            demand = demands[slot]
            if demand is not None:
                self.withholding.touch(demand)
                self._place(slot, demand)

    def _place(self, slot: int, demand: Demand) -> None:
        route = self._route(demand)
        if route != self.table.columns.routes[slot]:
            self.table.place(slot, route, self._revision)

    def _in_turns(self, items: Iterable[_T]) -> Iterator[_T]:
        for count, item in enumerate(items, 1):
            yield item
            if count % _STEPS_PER_TURN == 0:
                self._take_turn()


def _stored_demands(state: State, ids: list[str]) -> dict[str, Demand]:
    """Has at least those of `ids` that are stored, and does not change when the store does."""
    if len(ids) > _MOST_LOOK_UPS:
        return state.demands.copy()
    return {demand_id: state.demands[demand_id] for demand_id in ids if demand_id in state.demands}


def _has_same_scope(a: Demand, b: Demand) -> bool:
    if isinstance(a, UplinkPlayer) and isinstance(b, UplinkPlayer):
        return (a.prefixes, a.macs, a.lan) == (b.prefixes, b.macs, b.lan)
    return a.match == b.match and a.path == b.path and a.each == b.each


def _start_of(demand: Demand) -> float:
    return demand.starts_at or 0.0


class _NamedAddresses:
    """The addresses that some demands name. Seldom asked for, so they are gathered only then."""

    def __init__(self, demands: list[Demand | None], version: int) -> None:
        self.version = version
        self._demands = demands

    def __contains__(self, address: object) -> bool:
        return address in self._addresses

    @cached_property
    def _addresses(self) -> set[bytes]:
        addresses: set[bytes] = set()
        for demand in self._demands:
            if type(demand) is Demand:  # no user has named a host of an `each` demand
                match = demand.match
                addresses.update((match.eth_src, match.eth_dst, match.ip_src, match.ip_dst))
        addresses.discard(b"")
        return addresses
