"""Pages of demands in order of id, at a cost that depends on the page and not on the store."""

from __future__ import annotations

from bisect import bisect_left, bisect_right, insort
from itertools import islice

from ryu_mood_app.model.state import State
from ryu_mood_app.model.values import Demand

_FEW_TO_INSERT = 200
_FEW_TO_SORT = 2000


class Listing:
    def __init__(self) -> None:
        self._ids: list[str] = []  # sorted; may still hold ids that are gone
        self._state: State | None = None
        self._membership = 0

    def page(self, state: State, *, user: str | None, after: str, count: int) -> list[Demand]:
        own = state.ids_by_user.get(user, ()) if user is not None else None
        ids = sorted(own) if own is not None and len(own) <= _FEW_TO_SORT else self._sorted(state)
        later = (ids[position] for position in range(bisect_right(ids, after), len(ids)))
        wanted = filter((state.demands if own is None else own).__contains__, later)
        return [state.demands[demand_id] for demand_id in islice(wanted, count)]

    def _sorted(self, state: State) -> list[str]:
        changes = state.membership - self._membership
        if state is not self._state or len(self._ids) + changes > 1.25 * len(state.demands):
            self._ids = sorted(state.demands)
        elif changes:
            # A dict keeps its order of insertion, so whatever is new is among its last `changes` keys.
            new = [key for key in islice(reversed(state.demands), changes) if not self._holds(key)]
            if len(new) <= _FEW_TO_INSERT:
                for demand_id in new:
                    insort(self._ids, demand_id)
            else:
                self._ids += new
                self._ids.sort()
        self._state, self._membership = state, state.membership
        return self._ids

    def _holds(self, demand_id: str) -> bool:
        position = bisect_left(self._ids, demand_id)
        return self._ids[position : position + 1] == [demand_id]
