"""Follows the store's changes, routes what they touch, and freezes the result for one allocation."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Callable

import msgspec
import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.control.demand_table import Columns, DemandTable
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.state import State, Touched
from ryu_mood_app.model.values import Demand, Port
from ryu_mood_app.model.views import CapacitySource
from ryu_mood_app.network.routing import Router
from ryu_mood_app.network.topology import Topology

TRIMS_KEY = "trims"
Trims = dict[str, tuple[int, int]]  # by demand: the rate it asked for when trimmed, and its trimmed claim
_PAUSE_EVERY = 1000


@dataclass(frozen=True)
class Snapshot:
    """One revision of everything that a plan depends on."""

    revision: int
    settings: Settings
    rule: str
    topology: Topology
    capacities: Mapping[Port, int]  # those set over REST
    columns: Columns
    effective: NDArray[np.float64]  # per slot: the claim that the rule sees
    ports: dict[Port, int]
    user_names: list[str]
    layout: int
    sought: frozenset[bytes]

    def capacity(self, port: Port) -> tuple[int, CapacitySource]:
        if port in self.capacities:
            return self.capacities[port], "rest"
        if port in self.settings.capacities:
            return self.settings.capacities[port], "config"
        switch = self.topology.fabric.switches.get(port.dpid)
        record = switch.ports.get(port.port) if switch else None
        return (record.speed_bps, "reported") if record and record.speed_bps else (0, "unknown")


class Tracker:
    def __init__(self, settings: Settings, pause: Callable[[], None] = lambda: None) -> None:
        """`pause` is called now and then during long work, to let other green threads run."""
        self.table = DemandTable()
        self._settings = settings
        self._pause = pause
        self._router = Router(Topology(), forwards=settings.forwarding == "builtin")
        self._revision = -1
        self._rule = settings.rule
        self._capacities: dict[Port, int] = {}
        self.trims: Trims = {}

    def copy(self) -> Tracker:
        twin = copy.copy(self)
        twin.table = self.table.copy()
        return twin

    def follow(self, state: State, touched: Touched) -> None:
        # All of `state` is read before the first pause, so the result belongs to one revision.
        self._revision = state.revision
        self._rule = state.settings.get("rule", self._settings.rule)
        self._capacities = dict(state.capacities)
        changed = {demand_id: state.demands.get(demand_id) for demand_id in touched.demands}
        topology = self._router.topology.updated(state.learned, touched.learned)
        if TRIMS_KEY in touched.learned and self._settings.reclaim_idle:
            self.trims = msgspec.json.decode(state.learned.get(TRIMS_KEY, b"{}"), type=Trims)

        if topology is not self._router.topology:
            self._router = Router(topology, forwards=self._settings.forwarding == "builtin")
            self._reroute()
        for demand_id, demand in changed.items():
            if demand is None:
                self.table.remove(demand_id, self._revision)
        self.put(demand for demand in changed.values() if demand is not None)

    def put(self, demands: Iterable[Demand]) -> None:
        for count, demand in enumerate(demands, 1):
            old = self.table.held(demand.id)
            same_way = old is not None and old.match == demand.match and old.path == demand.path
            self.table.put(demand, None if same_way else self._router.route(demand), self._revision)
            if not count % _PAUSE_EVERY:
                self._pause()

    def snapshot(self) -> Snapshot:
        table = self.table
        columns = table.columns.resized(table.size)
        effective = columns.requested.copy()
        for demand_id, (requested, claim) in self.trims.items():
            slot = table.slots.get(demand_id)
            if slot is not None and effective[slot] == requested:
                effective[slot] = claim
        return Snapshot(
            revision=self._revision,
            settings=self._settings,
            rule=self._rule,
            topology=self._router.topology,
            capacities=self._capacities,
            columns=columns,
            effective=effective,
            ports=dict(table.ports),
            user_names=list(table.user_names),
            layout=table.layout,
            sought=frozenset(address for slot in table.unrouted for address in columns.routes[slot].sought),
        )

    def _reroute(self) -> None:
        columns = self.table.columns
        for slot, demand in enumerate(columns.demands):
            if demand is not None and (route := self._router.route(demand)) != columns.routes[slot]:
                self.table.place(slot, route, self._revision)
            if slot % _PAUSE_EVERY == _PAUSE_EVERY - 1:
                self._pause()
