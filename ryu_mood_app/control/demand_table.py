"""The demands as arrays, updated in place, so that an epoch costs what changed and not what exists."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.model.values import ETH_IPV4, ETH_IPV6, IP_TCP, Demand, Match, Port
from ryu_mood_app.network.routing import Route

NO_ROUTE = Route()


def may_be_tcp(match: Match) -> bool:
    return match.ip_proto in (None, IP_TCP) and match.eth_type in (None, ETH_IPV4, ETH_IPV6)


@dataclass
class Columns:
    """One element per slot. A demand keeps its slot for as long as it exists; a free slot asks for 0."""

    demands: list[Demand | None]
    routes: list[Route]
    serial: NDArray[np.int64]  # tells apart the demands that have held a slot; 0 while it is free
    placed_at: NDArray[np.int64]  # the revision at which the match or the route last changed
    requested: NDArray[np.float64]
    expires_at: NDArray[np.float64]
    user: NDArray[np.int32]
    tcp: NDArray[np.bool_]
    entry: NDArray[np.int32]  # the index of the source's own port, or -1
    hops: NDArray[np.int32]  # a row of port indices, padded with -1

    def resized(self, size: int) -> Columns:
        """A copy with `size` slots."""
        spare = max(size - len(self.demands), 0)
        return Columns(
            self.demands[:size] + [None] * spare,
            self.routes[:size] + [NO_ROUTE] * spare,
            serial=resized(self.serial, size, 0),
            placed_at=resized(self.placed_at, size, -1),
            requested=resized(self.requested, size, 0),
            expires_at=resized(self.expires_at, size, np.inf),
            user=resized(self.user, size, 0),
            tcp=resized(self.tcp, size, False),
            entry=resized(self.entry, size, -1),
            hops=resized(self.hops, size, -1),
        )


def resized(array: NDArray[Any], size: int, fill: float) -> NDArray[Any]:
    result = np.full((size, *array.shape[1:]), fill, array.dtype)
    result[: len(array)] = array[:size]
    return result


class DemandTable:
    def __init__(self) -> None:
        i8, f8, i4 = np.empty(0, np.int64), np.empty(0), np.empty(0, np.int32)
        self.columns = Columns([], [], i8, i8, f8, f8, i4, np.empty(0, bool), i4, np.empty((0, 1), np.int32))
        self.size = 0  # slots ever used
        self.slots: dict[str, int] = {}
        self.ports: dict[Port, int] = {}  # only ports that a switch has had; indices are never reused
        self.user_names: list[str] = []
        self.layout = 0  # rises when a flow's ports or user change
        self.unrouted: set[int] = set()
        self._free_slots: list[int] = []
        self._user_codes: dict[str, int] = {}
        self._user_sizes: list[int] = []
        self._free_users: list[int] = []
        self._serial = 0

    def copy(self) -> DemandTable:
        twin = copy.copy(self)
        vars(twin).update({name: copy.copy(value) for name, value in vars(self).items()})
        twin.columns = self.columns.resized(len(self.columns.demands))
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
                self._leave(old.user)
            columns.user[slot] = self._join(demand.user)
            self.layout += 1
        if route is not None:
            columns.tcp[slot] = may_be_tcp(demand.match)
            self.place(slot, route, revision)

    def remove(self, demand_id: str, revision: int) -> None:
        demand = self.held(demand_id)
        if demand is None:
            return
        slot, columns = self.slots.pop(demand_id), self.columns
        self._leave(demand.user)
        self.place(slot, NO_ROUTE, revision)
        self.unrouted.discard(slot)
        columns.demands[slot] = None
        columns.serial[slot], columns.requested[slot], columns.expires_at[slot] = 0, 0, np.inf
        self._free_slots.append(slot)

    def place(self, slot: int, route: Route, revision: int) -> None:
        columns = self.columns
        if route.ports != columns.routes[slot].ports:
            width = columns.hops.shape[1]
            if len(route.ports) > width:
                columns.hops = np.pad(
                    columns.hops, ((0, 0), (0, len(route.ports) - width)), constant_values=-1
                )
            columns.hops[slot] = [self._index(port) for port in route.ports] + [-1] * (
                width - len(route.ports)
            )
            self.layout += 1
        source_port = route.inputs[0] if route.ports else 0
        columns.entry[slot] = self._index(Port(route.ports[0].dpid, source_port)) if source_port else -1
        columns.routes[slot] = route
        columns.placed_at[slot] = revision
        if route.ports:
            self.unrouted.discard(slot)
        else:
            self.unrouted.add(slot)

    def expired(self, now: float) -> list[str]:
        slots = np.flatnonzero(self.columns.expires_at <= now).tolist()
        return [demand.id for slot in slots if (demand := self.columns.demands[slot])]

    def _index(self, port: Port) -> int:
        return self.ports.setdefault(port, len(self.ports))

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

    def _join(self, user: str) -> int:
        code = self._user_codes.get(user)
        if code is None:
            if not self._free_users:
                self._free_users.append(len(self.user_names))
                self.user_names.append("")
                self._user_sizes.append(0)
            code = self._user_codes[user] = self._free_users.pop()
            self.user_names[code] = user
        self._user_sizes[code] += 1
        return code

    def _leave(self, user: str) -> None:
        code = self._user_codes[user]
        self._user_sizes[code] -= 1
        if not self._user_sizes[code]:
            self._free_users.append(self._user_codes.pop(user))
