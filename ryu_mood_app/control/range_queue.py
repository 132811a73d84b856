"""Bounds the flow entries that a user's token can put on a switch with port ranges.

A token's quota counts demands, but one demand with ranges can take hundreds of entries. So the demands with
ranges that a user's tokens wrote stand in a queue. They are installed from its head for as long as their
entries fit the token's allowance, and withholding.py holds back the rest.

The queue is a learned value that is stored in the same change as the demands. Every node therefore withholds
the same ones, also after a restart, and none needs the tokens file for that. Only writes change a queue.
Demands that have gone stay in it until the user's next write, and count for nothing.

A newcomer joins behind every demand that holds, and bookings come last, in the order of their starts. So
neither a write nor the start of a booking takes the room of a demand that is installed.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Optional

import msgspec

from ryu_mood_app.control.booking_clock import stored_time
from ryu_mood_app.control.entry_cost import port_blocks
from ryu_mood_app.model.state import State
from ryu_mood_app.model.values import Demand

PREFIX = "ranges/"  # and the user
Queue = dict[str, int]  # head first: each demand's id, and the allowance of the token that wrote it

_ENTRIES_PER_DEMAND = 30
_LEAST_ALLOWANCE = 3000


def allowance_for(max_demands: int) -> int:
    """The flow entries for port ranges of a token that may hold so many demands."""
    return max(_ENTRIES_PER_DEMAND * max_demands, _LEAST_ALLOWANCE)


def decode(value: bytes | None) -> Queue:
    if not value:
        return {}
    return dict(msgspec.json.decode(value, type=list[tuple[str, int]]))


def _encode(queue: Queue) -> bytes | None:
    if not queue:
        return None
    return msgspec.json.encode(list(queue.items()))


def changes(state: State, written: Sequence[Demand], allowance: int | None) -> dict[str, Optional[bytes]]:
    """The learned values to store with these demands. An admin has no `allowance`, and is not queued."""
    by_user: dict[str, dict[str, Demand]] = {}
    for demand in written:
        if demand.match.has_range():
            by_user.setdefault(demand.user, {})[demand.id] = demand
    learned: dict[str, Optional[bytes]] = {}
    for user, demands in by_user.items():
        stored = state.learned.get(PREFIX + user)
        queue = _after_write(decode(stored), state, user, demands, allowance)
        value = _encode(queue)
        if value != stored:
            learned[PREFIX + user] = value
    return learned


def is_queued(demand: Demand, user: str) -> bool:
    """Of a demand whose id is in this user's queue, but which may have changed since."""
    return demand.user == user and demand.match.has_range()


def _after_write(
    before: Queue, state: State, user: str, written: Mapping[str, Demand], allowance: int | None
) -> Queue:
    """The user's queue once these demands are written."""
    queue: Queue = {}
    for demand_id, earlier_allowance in before.items():
        old = state.demands.get(demand_id)
        if old is not None and is_queued(old, user):
            queue[demand_id] = earlier_allowance

    for demand in written.values():
        old = state.demands.get(demand.id)
        if allowance is None:
            queue.pop(demand.id, None)
        elif old is None or _may_cost_more(old, demand):
            queue.pop(demand.id, None)
            queue[demand.id] = allowance
        elif demand.id in queue:
            queue[demand.id] = max(queue[demand.id], allowance)
        elif demand.starts_at != old.starts_at:  # an admin's, which was granted for another time
            queue[demand.id] = allowance

    started_until = stored_time(state.learned)

    def start_of(demand_id: str) -> float:
        demand = written.get(demand_id) or state.demands[demand_id]
        return max(demand.starts_at or 0, started_until)

    # The sort is stable, and all that have started count as starting together.
    return {demand_id: queue[demand_id] for demand_id in sorted(queue, key=start_of)}


def _may_cost_more(old: Demand, new: Demand) -> bool:
    """Such a demand goes to the back of the queue, so that it pushes out none that is installed."""
    if not old.match.has_range() or port_blocks(new.match) > port_blocks(old.match):
        return True
    return old.path != new.path or old.match.without_ports() != new.match.without_ports()
