"""Decides which demands of the queues of range_queue.py get no flow entries."""

from __future__ import annotations

from typing import Callable

from ryu_mood_app.control import range_queue
from ryu_mood_app.control.demand_table import DemandTable
from ryu_mood_app.control.range_queue import Queue
from ryu_mood_app.model.causes import Cause
from ryu_mood_app.model.values import Demand
from ryu_mood_app.network.demand_route import Route

_STEPS_PER_TURN = 1000


class Withholding:
    """Keeps every user's queue, and knows which part of it has no room."""

    def __init__(self, take_turn: Callable[[], None]) -> None:
        self._take_turn = take_turn
        self._queues: dict[str, Queue] = {}  # by user
        self._withheld: dict[str, Queue] = {}  # by user: the part of its queue that has no room
        self._unsettled: set[str] = set()  # users whose `_withheld` may be out of date

    def copy(self) -> Withholding:
        twin = Withholding(self._take_turn)
        twin._queues = dict(self._queues)
        twin._withheld = dict(self._withheld)
        twin._unsettled = set(self._unsettled)
        return twin

    def set_queue(self, key: str, value: bytes | None) -> None:
        """Take in a queue as it is stored."""
        user = key.removeprefix(range_queue.PREFIX)
        self._queues[user] = range_queue.decode(value)
        self._unsettled.add(user)

    def touch(self, demand: Demand | None) -> None:
        """Call when a demand comes, goes, changes or is routed again."""
        if demand is not None and demand.id in self._queues.get(demand.user, ()):
            self._unsettled.add(demand.user)

    def settle(self, table: DemandTable, entries_of: Callable[[Demand], int]) -> list[Demand]:
        """Call after a run of changes. Returns the demands that have lost or gained their room."""
        changed: set[str] = set()
        for user in self._unsettled:
            before = self._withheld.get(user, {})
            after = self._without_room(user, table, entries_of)
            self._withheld[user] = after
            differences = before.items() ^ after.items()
            changed.update(demand_id for demand_id, _ in differences)
            self._take_turn()
        self._unsettled = set()
        demands = map(table.held, sorted(changed))
        return [demand for demand in demands if demand is not None]

    def route(self, demand: Demand, wanted: Route) -> Route:
        """`wanted`, or else a route with no entries, no meter and no share."""
        withheld = self._withheld.get(demand.user)
        if not withheld or demand.id not in withheld or not wanted.metered:
            return wanted
        verdict = Cause.TOO_MANY_ENTRIES.verdict(allowance=withheld[demand.id])
        # It still counts as wanting a watch. That count decides routes, and routes decide what is withheld.
        return Route(verdict=verdict, wants_watching=wanted.wants_watching)

    def _without_room(self, user: str, table: DemandTable, entries_of: Callable[[Demand], int]) -> Queue:
        withheld: Queue = {}
        total = 0
        is_full = False
        for count, (demand_id, allowance) in enumerate(self._queues[user].items(), 1):
            if not count % _STEPS_PER_TURN:
                self._take_turn()
            demand = table.held(demand_id)
            if demand is None or not range_queue.is_queued(demand, user):
                continue
            entries = entries_of(demand)
            if entries > allowance:  # too large even alone, so the others do not wait behind it
                withheld[demand_id] = allowance
                continue
            total += entries
            # A small one may not pass a large one, or it would be pushed out once the large one had room.
            if total > allowance:
                is_full = True
            if is_full:
                withheld[demand_id] = allowance
        return withheld
