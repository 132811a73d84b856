"""A port's two stored capacities, each with the name by which the port was given."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple, Optional

from ryu_mood_app.model.state import Change, State
from ryu_mood_app.model.values import Port


class Capacity(NamedTuple):
    bps: int
    name: str = ""  # empty for a port that was given by number


Capacities = dict[Port, Capacity]
Edits = Mapping[Port, Optional[Capacity]]  # None removes one


def sending(state: State) -> Capacities:
    return _joined(state.capacities, state.capacity_names)


def receiving(state: State) -> Capacities:
    return _joined(state.capacities_in, state.capacity_in_names)


def change(sending: Edits, receiving: Edits) -> Change:
    return Change(
        capacities=_rates(sending),
        capacity_names=_names(sending),
        capacities_in=_rates(receiving),
        capacity_in_names=_names(receiving),
    )


def edits(old: Capacities, new: Capacities) -> Edits:
    """What makes `new` from `old`."""
    return {port: new.get(port) for port in sorted({*old, *new}) if old.get(port) != new.get(port)}


def _joined(rates: Mapping[Port, int], names: Mapping[Port, str]) -> Capacities:
    return {port: Capacity(bps, names.get(port, "")) for port, bps in rates.items()}


def _rates(edits: Edits) -> dict[Port, Optional[int]]:
    return {port: None if capacity is None else capacity.bps for port, capacity in edits.items()}


def _names(edits: Edits) -> dict[Port, str]:
    return {port: capacity.name for port, capacity in edits.items() if capacity and capacity.name}
