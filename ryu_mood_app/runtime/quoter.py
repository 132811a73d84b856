"""Plans demands that are not stored, on a copy of the loop's tracker."""

from __future__ import annotations

import time
from collections.abc import Sequence

from ryu_mood_app.control import range_queue
from ryu_mood_app.control.plan import make_plan
from ryu_mood_app.control.quoting import compare
from ryu_mood_app.model.turn_taking import take_turn
from ryu_mood_app.model.values import Demand
from ryu_mood_app.model.views import Quote
from ryu_mood_app.runtime.loop import EpochLoop

_SEARCH_S = 0.4


class Quoter:
    def __init__(self, loop: EpochLoop) -> None:
        self._loop = loop

    def quote(self, demands: Sequence[Demand], at: float | None, allowance: int | None) -> Quote:
        quote, sought = self._quote(demands, at, allowance)
        if sought:
            self._loop.switches.search_once(sought)
            time.sleep(_SEARCH_S)
            quote, _ = self._quote(demands, at, allowance)
        return quote

    def _quote(
        self, demands: Sequence[Demand], at: float | None, allowance: int | None
    ) -> tuple[Quote, set[bytes]]:
        loop = self._loop
        with loop.tracking:
            tracker = loop.tracker.copy()
            queues = range_queue.changes(loop.store.state, demands, allowance)
            tracker.follow(loop.store.state, loop.store.state.touched)
        if at is not None:
            tracker.skip_to(at)
        plan, without = loop.plan, tracker.snapshot()
        take_turn()
        tracker.start_bookings(time.time())
        tracker.put(demands)
        for key, value in queues.items():
            tracker.withholding.learn(key, value)
        including, slots = tracker.snapshot(), tracker.table.slots
        current = at is None and plan.revision == without.revision
        before = plan if current else loop.run_blocking(lambda: make_plan(without))
        after = loop.run_blocking(lambda: make_plan(including))
        routes = [including.columns.routes[slots[demand.id]] for demand in demands if demand.id in slots]
        sought = {address for route in routes if not route.ports for address in route.sought}
        return compare(before, after, demands, slots, take_turn), sought
