"""Everything a plan is computed from, as the store holds it in memory."""

from __future__ import annotations

from typing import Optional, TypeVar

from msgspec import Struct

from ryu_mood_app.model.values import Demand, Match, Policy, Port

_K = TypeVar("_K")
_V = TypeVar("_V")


class Change(Struct):
    """One all-or-nothing write. `None` removes a key."""

    put: list[Demand] = []
    delete: list[str] = []
    capacities: dict[Port, Optional[int]] = {}
    settings: dict[str, Optional[str]] = {}  # set while running, such as "rule"
    learned: dict[str, Optional[bytes]] = {}  # such as the topology; opaque to the store
    policies: dict[str, Optional[Policy]] = {}  # by user


class Touched(Struct):
    """The keys that changed since the epoch loop last looked."""

    demands: set[str] = set()
    learned: set[str] = set()


class State:
    """Only the store calls `apply`; all others read."""

    def __init__(self) -> None:
        self.revision = 0  # rises with every change, and is the same on every node for the same content
        self.demands: dict[str, Demand] = {}
        self.id_by_match: dict[Match, str] = {}  # demands with no `starts_at`
        self.bookings_by_match: dict[Match, set[str]] = {}  # the others, which may share a match in turn
        self.ids_by_user: dict[str, set[str]] = {}
        self.capacities: dict[Port, int] = {}
        self.policies: dict[str, Policy] = {}
        self.settings: dict[str, str] = {}
        self.learned: dict[str, bytes] = {}
        self.membership = 0  # rises when an id comes or goes, so that a sorted listing can be kept
        self.touched = Touched()

    def apply(self, change: Change, revision: int) -> None:
        for demand_id in change.delete:
            if old := self.demands.pop(demand_id, None):
                self._unindex(old)
                self.membership += 1
        for demand in change.put:
            old = self.demands.get(demand.id)
            self.demands[demand.id] = demand
            if old is None:
                self.membership += 1
            elif old.match == demand.match and old.user == demand.user and old.starts_at == demand.starts_at:
                continue
            else:
                self._unindex(old)
            if demand.starts_at is None:
                self.id_by_match[demand.match] = demand.id
            else:
                self.bookings_by_match.setdefault(demand.match, set()).add(demand.id)
            self.ids_by_user.setdefault(demand.user, set()).add(demand.id)
        _merge(self.capacities, change.capacities)
        _merge(self.policies, change.policies)
        _merge(self.settings, change.settings)
        _merge(self.learned, change.learned)
        self.touched.demands.update(change.delete, [demand.id for demand in change.put])
        self.touched.learned.update(change.learned)
        self.revision = revision

    def take_touched(self) -> Touched:
        touched, self.touched = self.touched, Touched()
        return touched

    def _unindex(self, demand: Demand) -> None:
        # Two demands may swap matches in one change, so the entry may already be the other's.
        if self.id_by_match.get(demand.match) == demand.id:
            del self.id_by_match[demand.match]
        if demand.starts_at is not None:
            _discard(self.bookings_by_match, demand.match, demand.id)
        _discard(self.ids_by_user, demand.user, demand.id)


def _discard(index: dict[_K, set[str]], key: _K, demand_id: str) -> None:
    ids = index[key]
    ids.discard(demand_id)
    if not ids:
        del index[key]


def _merge(target: dict[_K, _V], updates: dict[_K, Optional[_V]]) -> None:
    for key, value in updates.items():
        if value is None:
            target.pop(key, None)
        else:
            target[key] = value
