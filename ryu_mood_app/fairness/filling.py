"""Hands stranded capacity back: progressive filling that settles many ports in each round."""

from __future__ import annotations

import numpy as np

from ryu_mood_app.fairness.groups import Floats, Groups, Ints, water_level

_ROUNDING = 1e-13
_WINDOW = 24  # the fewest ports that a round looks at


def fill(
    ports: Groups, hop_flow: Ints, capacities: Floats, floors: Floats, demands: Floats, weights: Floats
) -> tuple[Floats, Ints]:
    """Raise one level, each flow getting clip(weight * level, floor, demand), and stop flows at full ports.

    `hop_flow` lists the flows of each port. Returns each flow's rate and the port that stopped it, or -1.
    """
    filling = _Filling(ports, hop_flow, capacities, floors, demands, weights)
    window = len(ports)
    while len(filling.open_ports):
        window = max(_WINDOW, 3 * filling.advance(window))
    rates = np.where(filling.rising, demands, filling.rates)
    return rates, np.where(rates < demands * (1 - _ROUNDING), filling.stopped_by, -1)


class _Filling:
    """The level at which a port fills only rises as flows stop elsewhere, so an old one is a lower bound.

    Each round therefore recomputes just the ports with the lowest bounds, and settles each of them whose
    flows cannot be stopped sooner by another port.
    """

    def __init__(
        self,
        ports: Groups,
        hop_flow: Ints,
        capacities: Floats,
        floors: Floats,
        demands: Floats,
        weights: Floats,
    ) -> None:
        self.ports, self.hop_flow, self.capacities = ports, hop_flow, capacities
        self.demands, self.weights = demands, weights
        self.rates = floors.copy()
        self.rising = floors < demands
        self.stopped_by = np.full(len(floors), -1, dtype=np.intp)
        self.levels = np.zeros(len(ports))
        self._best = np.empty(len(floors))

        # Ports that the floors already fill are settled first, which keeps their shares exact.
        congested = ports.sum(demands[hop_flow]) > capacities
        full = congested & (ports.sum(floors[hop_flow]) >= capacities * (1 - _ROUNDING))
        groups, hops = ports.select(np.flatnonzero(full))
        self._stop(hop_flow[hops], groups.spread(np.flatnonzero(full)))
        self.open_ports = np.flatnonzero(congested & ~full)

    def _stop(self, flows: Ints, ports: Ints) -> None:
        self.rising[flows] = False
        self.stopped_by[flows] = ports

    def advance(self, window: int) -> int:
        """One round. Returns how many ports it closed."""
        chosen, waiting, horizon = self.open_ports, self.open_ports[:0], np.inf
        if window < len(chosen):
            ranked = chosen[np.argpartition(self.levels[chosen], window)]
            chosen, waiting, horizon = ranked[:window], ranked[window:], self.levels[ranked[window]]

        groups, hops = self.ports.select(chosen)
        flows = self.hop_flow[hops]
        rising = self.rising[flows]
        room = self.capacities[chosen] - groups.sum(self.rates[flows] * ~rising)
        groups, flows = Groups(groups.sum(rising).astype(np.intp)), flows[rising]
        floors, demands, weights = self.rates[flows], self.demands[flows], self.weights[flows]
        levels = self.levels[chosen] = _levels(groups, room, floors, demands, weights)

        with np.errstate(over="ignore"):
            offers = np.minimum(np.maximum(weights * groups.spread(levels), floors), demands)
            self._best[flows] = np.maximum(weights * horizon, floors)
        np.minimum.at(self._best, flows, offers)
        fills = np.isfinite(levels)
        settled = fills & (groups.sum(offers > self._best[flows]) == 0)

        stopping = groups.spread(settled)
        self.rates[flows[stopping]] = offers[stopping]
        self._stop(flows[stopping], groups.spread(chosen)[stopping])
        still_open = chosen[fills & ~settled]
        self.open_ports = np.concatenate((still_open, waiting))
        return len(chosen) - len(still_open)


def _levels(groups: Groups, room: Floats, floors: Floats, demands: Floats, weights: Floats) -> Floats:
    """The level at which each port's rising flows use up its room; inf if their demands fit."""
    levels = water_level(groups, demands, weights, room)
    held = np.zeros(len(floors), dtype=bool)
    while True:
        # A flow that this level leaves under its floor keeps the floor, which lowers the level for the rest.
        with np.errstate(over="ignore"):
            under = ~held & (weights * groups.spread(levels) < floors)
        if not under.any():
            return levels
        held |= under
        lower = water_level(groups, demands * ~held, weights, room - groups.sum(floors * held))
        levels = np.minimum(levels, lower)
