"""Decides the `Charges` to store for each watched demand that is busy. network/charges.py applies them.

A charge rises at once, and falls only when it has been too high for some epochs. It moves in coarse steps,
since each move is a write to the store and to every meter at the port.

A demand with a single way gets charges too. They are all 1, and say that any other way is new.
"""

from __future__ import annotations

from bisect import bisect_left
from collections import deque
from dataclasses import dataclass, field

import msgspec

from ryu_mood_app.control.crossings import crossings_of
from ryu_mood_app.control.plan import Plan
from ryu_mood_app.control.usage import Usage
from ryu_mood_app.network.charges import CHARGES_PREFIX, Charges, forks, intakes_of
from ryu_mood_app.network.demand_route import Route
from ryu_mood_app.network.traces import scope_of

_Parts = dict[str, float]  # by the resource's name

_BUSY_FROM_BPS = 100_000  # fewer packets than this in an epoch say little of their ways
_PATIENCE_EPOCHS = 3
# Twentieths, and under those halves, so that a small port can carry a little of a large demand.
_STEPS: list[float] = [0.05 / 2**halvings for halvings in range(8, 0, -1)] + [
    step / 20 for step in range(1, 21)
]
_ROUNDS_DOWN_WITHIN = 1.04  # of a step, or an even split would be rounded up at both of its ports
# The first count of a way that traffic has moved to includes time before the move.
_MOVED_FROM = 0.25


@dataclass
class _History:
    """What is remembered of a demand for as long as it has charges."""

    slot: int = 0
    counted: deque[_Parts] = field(default_factory=lambda: deque(maxlen=_PATIENCE_EPOCHS))
    idle_epochs: int = 0
    uncounted_epochs: int = 0
    single_way: Route | None = None  # the route, if it did not fork, that the stored charges are for


class Charging:
    def __init__(self) -> None:
        self._histories: dict[str, _History] = {}  # by demand

    def next_charges(self, plan: Plan, usage: Usage, *, is_allowed: bool) -> dict[str, bytes | None]:
        """Call once an epoch. Returns the learned values to change; None removes one."""
        stored = plan.snapshot.learned.charges
        wanted = self._wanted(plan, usage) if is_allowed else {}
        self._histories = {demand_id: self._histories[demand_id] for demand_id in wanted}
        changes: dict[str, bytes | None] = {
            CHARGES_PREFIX + id_: None for id_ in stored.keys() - wanted.keys()
        }
        for demand_id, charges in wanted.items():
            if charges != stored.get(demand_id):
                changes[CHARGES_PREFIX + demand_id] = msgspec.json.encode(charges)
        return changes

    def _wanted(self, plan: Plan, usage: Usage) -> dict[str, Charges]:
        """By demand. An idle one has none, so that its share is there on whichever way it takes next."""
        stored = plan.snapshot.learned.charges
        busy_slots = set(plan.watched[usage.offered_bps[plan.watched] >= _BUSY_FROM_BPS].tolist())
        remembered = {plan.slot_of(id_, history.slot) for id_, history in self._histories.items()}
        wanted = {}
        for slot in busy_slots | remembered:
            if slot is None or plan.snapshot.columns.routes[slot].ways is None:
                continue
            demand_id = plan.demand_in(slot).id
            last = stored.get(demand_id)
            history = self._histories.setdefault(demand_id, _History())
            history.slot = slot
            busy = slot in busy_slots
            history.idle_epochs = 0 if busy else history.idle_epochs + 1
            if busy:
                wanted[demand_id] = _of_busy_demand(plan, usage, slot, last, history)
            elif last is not None and history.idle_epochs < _PATIENCE_EPOCHS:
                wanted[demand_id] = last
        return wanted


def _of_busy_demand(plan: Plan, usage: Usage, slot: int, last: Charges | None, history: _History) -> Charges:
    snapshot = plan.snapshot
    route, fabric = snapshot.columns.routes[slot], snapshot.topology.fabric
    if last is not None and route is history.single_way and last.links == fabric.links_checksum:
        return last
    scope = scope_of(plan.demand_in(slot))
    intakes = intakes_of(route, route.learned_exits, fabric, snapshot.limited_intakes)
    whole = {str(resource): 1.0 for resource in (*route.learned_exits, *intakes)}
    history.single_way = None if forks(route, intakes) else route
    if last is None or last.scope != scope or history.single_way:
        history.counted.clear()
        return Charges(scope, fabric.links_checksum, whole)

    assert route.ways is not None
    lost = [str(port) for port in route.ways.cut.lost] if route.ways.cut else []
    if last.links != fabric.links_checksum:
        # The counters are partly from before the links changed.
        of_lost = {name: last.parts[name] for name in lost if name in last.parts}
        return Charges(scope, fabric.links_checksum, {**whole, **of_lost})

    crossings = crossings_of(plan, usage, slot, intakes) if usage.delivered_bps[slot] > 0 else None
    if crossings is None:
        history.uncounted_epochs += 1
        if history.uncounted_epochs < _PATIENCE_EPOCHS:
            return last
        return Charges(scope, last.links, whole)
    history.uncounted_epochs = 0
    counted = {str(resource): part for resource, part in crossings.parts.items()}
    counted.update(dict.fromkeys(lost, 1 - crossings.arrived))
    history.counted.append(counted)
    return Charges(scope, last.links, _charges_after(last.parts, history.counted))


def _charges_after(last: _Parts, counted: deque[_Parts]) -> _Parts:
    """For the resources of the newest count."""
    charges = {}
    for name, newest in counted[-1].items():
        highest = max(parts.get(name, 0.0) for parts in counted)
        if name not in last and newest >= _MOVED_FROM:
            charges[name] = 1.0
        elif highest > 0:
            charges[name] = _rounded_up(highest)
    return charges


def _rounded_up(part: float) -> float:
    return _STEPS[bisect_left(_STEPS, min(part, 1.0) / _ROUNDS_DOWN_WITHIN)]
