"""Everything a plan is computed from, as the store holds it in memory."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Callable, Optional, TypeVar

from msgspec import Struct
from msgspec.structs import replace

from ryu_mood_app.model import lookalikes
from ryu_mood_app.model.port_names import GivenPort
from ryu_mood_app.model.prefixes import Prefix, network_of
from ryu_mood_app.model.uplinks import Subscriber, Uplink
from ryu_mood_app.model.values import Demand, Match, Policy, Port

_K = TypeVar("_K")
_V = TypeVar("_V")

LARGE_CHANGE = 12_000  # demands; a smaller one takes less time than copying the tables
# Of the learned value that says how a lender fares. It goes with its demand, so a new one inherits nothing.
LENDER_PREFIX = "lender/"
_STEP = 1000
_MAC_BYTES = 6
_FLAT_TABLES = ("demands", "id_by_match", "id_spellings", "user_spellings")
_TABLES_OF_SETS = ("bookings_by_match", "ids_by_user", "ids_by_named_hop")


class Change(Struct):
    """One all-or-nothing write. `None` removes a key."""

    put: list[Demand] = []
    delete: list[str] = []
    capacities: dict[Port, Optional[int]] = {}
    settings: dict[str, Optional[str]] = {}  # set while running, such as "rule"
    learned: dict[str, Optional[bytes]] = {}  # such as the topology; opaque to the store
    policies: dict[str, Optional[Policy]] = {}  # by user
    capacities_in: dict[Port, Optional[int]] = {}  # what ports can receive
    # The given names of ports in the two tables of capacities. One that is written without loses its name.
    capacity_names: dict[Port, str] = {}
    capacity_in_names: dict[Port, str] = {}
    uplinks: dict[str, Optional[Uplink]] = {}  # by name
    subscribers: dict[str, Optional[Subscriber]] = {}  # by name


class Touched(Struct):
    """The keys that changed since the epoch loop last looked."""

    demands: set[str] = set()
    learned: set[str] = set()
    subscribers: set[str] = set()


class State:
    """Only the store calls `apply`; all others read."""

    def __init__(self) -> None:
        self.revision = 0  # rises with every change, and is the same on every node for the same content
        self.demands: dict[str, Demand] = {}
        self.id_by_match: dict[Match, str] = {}  # demands with no `starts_at`
        self.bookings_by_match: dict[Match, set[str]] = {}  # the others, which may share a match in turn
        self.ids_by_user: dict[str, set[str]] = {}
        self.ids_by_named_hop: dict[GivenPort, set[str]] = {}
        self.capacities: dict[Port, int] = {}
        self.capacities_in: dict[Port, int] = {}
        self.capacity_names: dict[Port, str] = {}
        self.capacity_in_names: dict[Port, str] = {}
        self.policies: dict[str, Policy] = {}
        self.uplinks: dict[str, Uplink] = {}
        self.subscribers: dict[str, Subscriber] = {}
        self.subscriber_by_address: dict[Prefix | bytes, str] = {}  # bytes: a MAC address
        self.settings: dict[str, str] = {}
        self.learned: dict[str, bytes] = {}
        self.id_spellings: dict[str, tuple[str, ...]] = {}  # see lookalikes.py
        self.user_spellings: dict[str, tuple[str, ...]] = {}
        self.membership = 0  # rises when an id comes or goes, so that a sorted listing can be kept
        self.touched = Touched()

    def apply(self, change: Change, revision: int, take_turn: Callable[[], None] | None = None) -> None:
        """With `take_turn`, a large change is prepared aside while readers run, and then appears at once.

        The caller must keep other changes out until this returns.
        """
        if take_turn and len(change.put) + len(change.delete) > LARGE_CHANGE:
            self._apply_aside(change, take_turn)
        else:
            self._apply_demands(change.put, change.delete)
        for demand_id in change.delete:
            key = LENDER_PREFIX + demand_id
            if self.learned.pop(key, None) is not None:
                self.touched.learned.add(key)
        _merge(self.capacities, change.capacities)
        _merge(self.capacities_in, change.capacities_in)
        _merge(self.capacity_names, {**dict.fromkeys(change.capacities), **change.capacity_names})
        _merge(self.capacity_in_names, {**dict.fromkeys(change.capacities_in), **change.capacity_in_names})
        _merge(self.policies, change.policies)
        _merge(self.uplinks, change.uplinks)
        self._apply_subscribers(change.subscribers)
        _merge(self.settings, change.settings)
        _merge(self.learned, change.learned)
        self.touched.learned.update(change.learned)
        self.revision = revision

    def _apply_demands(self, put: Sequence[Demand], delete: Sequence[str]) -> None:
        for demand_id in delete:
            if old := self.demands.pop(demand_id, None):
                self._unindex(old)
                lookalikes.forget(self.id_spellings, demand_id)
                self.membership += 1
        for demand in put:
            old = self.demands.get(demand.id)
            self.demands[demand.id] = demand
            if old is None:
                lookalikes.remember(self.id_spellings, demand.id)
                self.membership += 1
            elif _is_indexed_alike(old, demand):
                # Many tables have the old values as keys, so equal new ones would only double the memory.
                self.demands[demand.id] = replace(demand, id=old.id, user=old.user, match=old.match)
                continue
            else:
                self._unindex(old)
            self._index(demand)
        self.touched.demands.update(delete, [demand.id for demand in put])

    def _apply_subscribers(self, subscribers: dict[str, Optional[Subscriber]]) -> None:
        """All old addresses go before any new one comes, so that two subscribers may swap theirs."""
        for old in filter(None, map(self.subscribers.get, subscribers)):
            for address in old.packed_addresses:
                self.subscriber_by_address.pop(address, None)
        for new in filter(None, subscribers.values()):
            self.subscriber_by_address.update(dict.fromkeys(new.packed_addresses, new.name))
        _merge(self.subscribers, subscribers)
        self.touched.subscribers.update(subscribers)

    def _apply_aside(self, change: Change, take_turn: Callable[[], None]) -> None:
        draft = State()
        draft.membership = self.membership
        for name in (*_FLAT_TABLES, *_TABLES_OF_SETS):
            setattr(draft, name, getattr(self, name).copy())
            take_turn()
        for name in _TABLES_OF_SETS:
            table = getattr(draft, name)
            for keys in in_steps(list(table), take_turn):
                table.update((key, table[key].copy()) for key in keys)
        for ids in in_steps(change.delete, take_turn):
            draft._apply_demands((), ids)
        for demands in in_steps(change.put, take_turn):
            draft._apply_demands(demands, ())
        for name in (*_FLAT_TABLES, *_TABLES_OF_SETS, "membership"):
            setattr(self, name, getattr(draft, name))
        draft.touched.demands |= self.touched.demands
        self.touched.demands = draft.touched.demands

    def subscriber_with(self, address: bytes) -> str | None:
        """The name of the subscriber that has a packed IP or MAC address."""
        if len(address) == _MAC_BYTES:
            return self.subscriber_by_address.get(address)
        for length in range(8 * len(address), 0, -1):
            name = self.subscriber_by_address.get(Prefix(network_of(address, length), length))
            if name is not None:
                return name
        return None

    def take_touched(self) -> Touched:
        touched, self.touched = self.touched, Touched()
        return touched

    def _index(self, demand: Demand) -> None:
        if demand.path_names:
            for hop in _named_hops(demand):
                self.ids_by_named_hop.setdefault(hop, set()).add(demand.id)
        if demand.starts_at is None:
            self.id_by_match[demand.match] = demand.id
        else:
            self.bookings_by_match.setdefault(demand.match, set()).add(demand.id)
        if demand.user in self.ids_by_user:
            self.ids_by_user[demand.user].add(demand.id)
        else:
            self.ids_by_user[demand.user] = {demand.id}
            lookalikes.remember(self.user_spellings, demand.user)

    def _unindex(self, demand: Demand) -> None:
        if demand.path_names:
            for hop in _named_hops(demand):
                _discard(self.ids_by_named_hop, hop, demand.id)
        # Two demands may swap matches in one change, so the entry may already be the other's.
        if self.id_by_match.get(demand.match) == demand.id:
            del self.id_by_match[demand.match]
        if demand.starts_at is not None:
            _discard(self.bookings_by_match, demand.match, demand.id)
        _discard(self.ids_by_user, demand.user, demand.id)
        if demand.user not in self.ids_by_user:
            lookalikes.forget(self.user_spellings, demand.user)


def in_steps(items: Sequence[_V], take_turn: Callable[[], None]) -> Iterator[Sequence[_V]]:
    for start in range(0, len(items), _STEP):
        yield items[start : start + _STEP]
        take_turn()


def _is_indexed_alike(old: Demand, new: Demand) -> bool:
    if old.path_names != new.path_names or (new.path_names and old.path != new.path):
        return False
    return old.match == new.match and old.user == new.user and old.starts_at == new.starts_at


def _named_hops(demand: Demand) -> set[GivenPort]:
    return {GivenPort(port, name) for port, name in zip(demand.path, demand.path_names) if name}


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
