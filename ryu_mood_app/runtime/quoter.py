"""Plans demands that are not stored, on a copy of the loop's tracker."""

from __future__ import annotations

import time
from collections.abc import Sequence

from ryu_mood_app.control.plan import make_plan
from ryu_mood_app.control.quoting import compare
from ryu_mood_app.model.values import Demand
from ryu_mood_app.model.views import Quote
from ryu_mood_app.runtime.loop import EpochLoop

_SEARCH_S = 0.4


class Quoter:
    def __init__(self, loop: EpochLoop) -> None:
        self._loop = loop

    def quote(self, demands: Sequence[Demand]) -> Quote:
        quote, sought = self._quote(demands)
        if sought and self._loop.settings.forwarding == "builtin":
            self._loop.switches.search_once(sought)
            time.sleep(_SEARCH_S)
            quote, _ = self._quote(demands)
        return quote

    def _quote(self, demands: Sequence[Demand]) -> tuple[Quote, set[bytes]]:
        loop = self._loop
        with loop.tracking:
            tracker = loop.tracker.copy()
            tracker.follow(loop.store.state, loop.store.state.touched)
        plan, now = loop.plan, tracker.snapshot()
        tracker.put(demands)
        then = tracker.snapshot()
        before = plan if plan.revision == now.revision else loop.offload(lambda: make_plan(now))
        after, slots = loop.offload(lambda: make_plan(then)), tracker.table.slots
        sought = {address for demand in demands for address in then.columns.routes[slots[demand.id]].sought}
        return compare(before, after, demands, slots), sought
