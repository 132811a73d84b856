"""Follows the store's changes, routes what they touch, and freezes the result for one allocation.

Whatever a plan depends on comes through the store, even the time at which bookings start. So every node
of a cluster makes the same plan from the same revision.
"""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Callable

import msgspec

from ryu_mood_app.control import each, range_queue
from ryu_mood_app.control.booking_clock import stored_time
from ryu_mood_app.control.demand_table import DemandTable
from ryu_mood_app.control.entry_cost import most_entries
from ryu_mood_app.control.snapshot import Snapshot
from ryu_mood_app.control.withholding import Withholding
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.state import State, Touched
from ryu_mood_app.model.values import Demand, Policy, Port
from ryu_mood_app.network.demand_route import Route
from ryu_mood_app.network.routing import Router
from ryu_mood_app.network.topology import Topology
from ryu_mood_app.network.traces import TRACE_PREFIX, Trace, scope_of, split_trace_key, trace_key

# Learned values that the leader publishes.
TRIMS_KEY, SPLITS_KEY = "trims", "splits"
Trims = dict[str, tuple[int, int]]  # by demand: the rate it asked for when trimmed, and its trimmed claim
Splits = dict[str, dict[int, float]]  # by demand and dpid

MAX_WATCHED_ENTRIES = 250_000  # watched demands times switches
_STEPS_PER_TURN = 1000
_NO_TRACES: dict[int, Trace] = {}


class Tracker:
    def __init__(self, settings: Settings, take_turn: Callable[[], None] = lambda: None) -> None:
        """`take_turn` is called now and then during long work, to let other green threads run."""
        self.table = DemandTable()
        self.booked: dict[str, Demand] = {}  # demands that have not started, and are not in the table
        self.traces: dict[str, dict[int, Trace]] = {}  # by demand and dpid
        self.hosts: dict[str, dict[str, int]] = {}  # by `each` demand and address: the scope that saw it
        self.trims: Trims = {}
        self.splits: Splits = {}
        self.withholding = Withholding(take_turn)
        self._settings = settings
        self._take_turn = take_turn
        self._forwards = settings.forwarding.is_builtin
        self._router = Router(Topology(), forwards=self._forwards)
        self._revision = -1
        self._clock = 0.0  # bookings have started up to this Unix time
        self._rule = settings.rule
        self._capacities: dict[Port, int] = {}
        self._policies: dict[str, Policy] = {}
        self._named = _Named([], -1)

    @property
    def topology(self) -> Topology:
        return self._router.topology

    def copy(self) -> Tracker:
        twin = copy.copy(self)
        twin.table, twin.booked, twin.traces = self.table.copy(), dict(self.booked), dict(self.traces)
        twin.hosts = {demand_id: dict(hosts) for demand_id, hosts in self.hosts.items()}
        twin.withholding = self.withholding.copy()
        return twin

    def follow(self, state: State, touched: Touched) -> None:
        # All of `state` is read before the first turn is given up, so the result belongs to one revision.
        self._revision = state.revision
        self._rule = state.settings.get("rule", self._settings.rule)
        self._capacities, self._policies = dict(state.capacities), dict(state.policies)
        clock = stored_time(state.learned)
        ids = list(touched.demands)
        # A copy of the whole table is quicker than many look-ups.
        stored = (
            state.demands.copy()
            if len(ids) > 20 * _STEPS_PER_TURN
            else {i: state.demands.get(i) for i in ids}
        )
        learned = {key: state.learned.get(key) for key in touched.learned}
        topology = self.topology.updated(state.learned, touched.learned) if learned else self.topology
        traced, hosts = self._learn(learned)

        if topology is not self.topology:
            self._reroute(topology, crowded=self._router.crowded)
        for count, demand_id in enumerate(ids, 1):
            if stored.get(demand_id) is None:
                self._remove(demand_id)
            if not count % _STEPS_PER_TURN:
                self._take_turn()
        self.put(filter(None, map(stored.get, ids)))
        for demand_id, addresses in hosts.items():
            self._follow_hosts(demand_id, addresses)
        self._reroute_slots(
            self.table.slots[name] for name in traced | hosts.keys() if name in self.table.slots
        )
        if clock < self._clock:
            self._turn_back(clock)
        self.start_bookings(clock)

    def put(self, demands: Iterable[Demand]) -> None:
        table = self.table
        for count, demand in enumerate(demands, 1):
            if demand.starts_at is not None and demand.starts_at > self._clock:
                self._remove(demand.id)
                self.booked[demand.id] = demand
                continue
            self.booked.pop(demand.id, None)
            self._put_one(demand)
            if demand.id in self.hosts:
                self._follow_hosts(demand.id, self.hosts[demand.id])
                self._reroute_slots([table.slots[demand.id]])
            if not count % _STEPS_PER_TURN:
                self._take_turn()

    def start_bookings(self, now: float) -> None:
        if now > self._clock:
            self._clock = now
            self.put([demand for demand in self.booked.values() if (demand.starts_at or 0) <= now])

    def skip_to(self, then: float) -> None:
        """Hold what will hold at a later time, as far as leases and bookings tell."""
        self.start_bookings(then)
        for demand_id in self.table.expired(then):
            self._remove(demand_id)

    def next_booking(self) -> float:
        return min((demand.starts_at or 0 for demand in self.booked.values()), default=float("inf"))

    def is_full(self, demand_id: str) -> bool:
        """Of an `each` demand. Further hosts then share one claim, which is the demand's own."""
        return len(self.hosts.get(demand_id, ())) >= self._settings.each_max_hosts

    def void_keys(self) -> list[str]:
        """The learned values whose demand has gone, or has changed its match or path."""

        def scope(demand_id: str) -> int | None:
            demand = self.table.held(demand_id)
            return scope_of(demand) if demand else None

        void = []
        for demand_id, traces in self.traces.items():
            current = scope(demand_id)
            void += [trace_key(dpid, demand_id) for dpid, trace in traces.items() if trace.scope != current]
        for demand_id, hosts in self.hosts.items():
            current = scope(demand_id)
            void += [each.key(demand_id, address) for address, seen in hosts.items() if seen != current]
        return void

    def snapshot(self) -> Snapshot:
        table, switches = self.table, len(self.topology.fabric.usable)
        crowded = switches > 1 and table.wanting_watch * switches > MAX_WATCHED_ENTRIES
        if crowded != self._router.crowded:
            self._reroute(self.topology, crowded=crowded)
        for demand in self.withholding.settle(table, self._entries_of):
            self._place(table.slots[demand.id], demand)
        table.settle(self._revision, self._take_turn)
        columns = table.columns.resized(table.size)
        effective = columns.requested.copy()
        for demand_id, (requested, claim) in self.trims.items():
            slot = table.slots.get(demand_id)
            if slot is not None and effective[slot] == requested:
                effective[slot] = claim
        if self._named.version != table.matches:
            self._named = _Named(columns.demands, table.matches)
        codes = table.users.codes
        return Snapshot(
            revision=self._revision,
            settings=self._settings,
            rule=self._rule,
            topology=self.topology,
            capacities=self._capacities,
            policies={codes[user]: policy for user, policy in self._policies.items() if user in codes},
            columns=columns,
            effective=effective,
            splits={table.slots[name]: parts for name, parts in self.splits.items() if name in table.slots},
            ports=dict(table.ports),
            footprints=list(table.footprints.values),
            user_names=list(table.users.values),
            hops_version=table.hops_version,
            sought=frozenset(address for slot in table.seeking for address in columns.routes[slot].sought),
            named=self._named,
        )

    def _learn(self, learned: Mapping[str, bytes | None]) -> tuple[set[str], dict[str, list[str]]]:
        """Returns the demands whose traces changed, and by `each` demand the hosts that came or went."""
        traced, hosts = set(), dict[str, list[str]]()
        for key, value in learned.items():
            if key.startswith(TRACE_PREFIX):
                dpid, demand_id = split_trace_key(key)
                traces = {at: trace for at, trace in self.traces.pop(demand_id, {}).items() if at != dpid}
                if value is not None:
                    traces[dpid] = msgspec.json.decode(value, type=Trace)
                if traces:
                    self.traces[demand_id] = traces
                traced.add(demand_id)
            elif key.startswith(each.PREFIX):
                demand_id, address = each.split_key(key)
                known = self.hosts.setdefault(demand_id, {})
                known.pop(address, None)
                if value is not None:
                    known[address] = int(value)
                if not known:
                    del self.hosts[demand_id]
                hosts.setdefault(demand_id, []).append(address)
            elif key.startswith(range_queue.PREFIX):
                self.withholding.learn(key, value)
            elif key == TRIMS_KEY and self._settings.reclaim_idle:
                self.trims = msgspec.json.decode(value or b"{}", type=Trims)
            elif key == SPLITS_KEY:
                self.splits = msgspec.json.decode(value or b"{}", type=Splits)
        return traced, hosts

    def _turn_back(self, clock: float) -> None:
        """Bookings that have started too early wait again, as they would on a node that started just now."""
        self._clock = clock
        held = filter(None, self.table.columns.demands)
        self.put([demand for demand in held if demand.starts_at is not None and demand.starts_at > clock])

    def _put_one(self, demand: Demand) -> None:
        old = self.table.held(demand.id)
        self.withholding.touch(old)
        self.withholding.touch(demand)
        same_way = old and old.match == demand.match and old.path == demand.path and old.each == demand.each
        self.table.put(demand, None if same_way else self._route(demand), self._revision)

    def _remove(self, demand_id: str) -> None:
        self.booked.pop(demand_id, None)
        self.withholding.touch(self.table.held(demand_id))
        self.table.remove(demand_id, self._revision)
        if demand_id in self.hosts:
            self._follow_hosts(demand_id, self.hosts[demand_id])

    def _follow_hosts(self, demand_id: str, addresses: Iterable[str]) -> None:
        parent, known = self.table.held(demand_id), self.hosts.get(demand_id, {})
        scope = scope_of(parent) if parent else None
        for address in addresses:
            if parent and known.get(address) == scope:
                self._put_one(each.host_demand(parent, address))
            else:
                self.table.remove(each.host_id(demand_id, address), self._revision)

    def _entries_of(self, demand: Demand) -> int:
        route = self._wanted_route(demand)
        return most_entries(demand.match, route, self.topology.fabric, forwards=self._forwards)

    def _route(self, demand: Demand) -> Route:
        return self.withholding.route(demand, self._wanted_route(demand))

    def _wanted_route(self, demand: Demand) -> Route:
        traces = self.traces.get(demand.id, _NO_TRACES)
        if traces:
            scope = scope_of(demand)
            traces = {dpid: trace for dpid, trace in traces.items() if trace.scope == scope}
        if demand.each and not self.is_full(demand.id):
            return self._router.catch_new_hosts(demand, traces)
        return self._router.route(demand, traces)

    def _reroute(self, topology: Topology, *, crowded: bool) -> None:
        self._router = Router(topology, forwards=self._forwards, crowded=crowded)
        self._reroute_slots(range(self.table.size))

    def _reroute_slots(self, slots: Iterable[int]) -> None:
        columns = self.table.columns
        for count, slot in enumerate(slots, 1):
            demand = columns.demands[slot]
            if demand is not None:
                self.withholding.touch(demand)
                self._place(slot, demand)
            if not count % _STEPS_PER_TURN:
                self._take_turn()

    def _place(self, slot: int, demand: Demand) -> None:
        route = self._route(demand)
        if route != self.table.columns.routes[slot]:
            self.table.place(slot, route, self._revision)


class _Named:
    """The addresses that some demands name. Seldom asked for, so they are gathered only then."""

    def __init__(self, demands: list[Demand | None], version: int) -> None:
        self.version = version
        self._demands = demands

    def __contains__(self, address: object) -> bool:
        return address in self._addresses

    @cached_property
    def _addresses(self) -> frozenset[bytes]:
        matches = (demand.match for demand in self._demands if type(demand) is Demand)
        return frozenset(a for m in matches for a in (m.eth_src, m.eth_dst, m.ip_src, m.ip_dst) if a)
