"""Hands stranded capacity back, by progressive filling.

Theory of operation. One level rises from 0, and each flow follows it at its own slope, between its floor
and its demand. When a port is full, its flows stop where they are and the others go on rising.

Stopping one port at a time would take a pass over the network for each port. Two facts save most of that:

- The level at which a port fills can be solved for directly, if its flows are not stopped elsewhere first.
  Flows that do stop elsewhere leave more room, so that level only rises, and an old one is a lower bound.
- A port is final once no other port can stop one of its flows sooner. Ports that share no rising flow
  become final together.

So each round solves a window of the ports with the lowest bounds, and closes those that are final. The
lowest bound outside the window, the horizon, stands in for all the ports that were not solved.
"""

from __future__ import annotations

import numpy as np

from ryu_mood_app.fairness.groups import Floats, Groups, Ints, water_level

_ROUNDING = 1e-13
_WINDOW_HOPS = 5000  # a round with fewer hops costs little less, as numpy's overhead then dominates
_FEWEST_PORTS, _ENOUGH_PORTS = 3, 24


def fill(
    ports: Groups,
    hop_flow: Ints,
    hop_charge: Floats | None,
    capacities: Floats,
    floors: Floats,
    demands: Floats,
    slopes: Floats,
) -> tuple[Floats, Ints]:
    """Raise one level, each flow getting clip(slope * level, floor, demand), and stop flows at full ports.

    `hop_flow` lists the flows of each port, and `hop_charge` the part of each that crosses it.
    Returns each flow's rate and the port that stopped it, or -1.
    """
    filling = _Filling(ports, hop_flow, hop_charge, capacities, floors, demands, slopes)
    window = len(ports)
    while len(filling.open_ports):
        closed = filling.advance(window)
        window = max(filling.smallest_window(), 3 * closed)
    rates = np.where(filling.rising, demands, filling.rates)
    return rates, np.where(rates < demands * (1 - _ROUNDING), filling.stopped_by, -1)


class _Filling:
    """The state between rounds. A flow's rate is its floor until it stops."""

    def __init__(
        self,
        ports: Groups,
        hop_flow: Ints,
        hop_charge: Floats | None,
        capacities: Floats,
        floors: Floats,
        demands: Floats,
        slopes: Floats,
    ) -> None:
        self.ports, self.hop_flow, self.capacities = ports, hop_flow, capacities
        self.hop_charge = hop_charge
        self.demands, self.slopes = demands, slopes
        self.rates = floors.copy()
        self.rising = floors < demands
        self.stopped_by = np.full(len(floors), -1, dtype=np.intp)
        self.levels = np.zeros(len(ports))  # lower bounds
        self._lowest_offer = np.empty(len(floors))

        # Ports that the floors already fill are closed first, which keeps their shares exact.
        congested = ports.sum(_charged(demands[hop_flow], hop_charge)) > capacities
        floors_load = ports.sum(_charged(floors[hop_flow], hop_charge))
        full = congested & (floors_load >= capacities * (1 - _ROUNDING))
        groups, hops = ports.select(np.flatnonzero(full))
        self._stop(hop_flow[hops], groups.spread(np.flatnonzero(full)))
        self.open_ports = np.flatnonzero(congested & ~full)
        self._hops_per_port = ports.sizes[self.open_ports].sum() / max(len(self.open_ports), 1)

    def smallest_window(self) -> int:
        """Busy ports share flows with most others, so few close in a round and solving many is wasted."""
        return min(max(int(_WINDOW_HOPS / self._hops_per_port), _FEWEST_PORTS), _ENOUGH_PORTS)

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
        charges = _picked(self.hop_charge, hops)
        rising = self.rising[flows]
        room = self.capacities[chosen] - groups.sum(_charged(self.rates[flows] * ~rising, charges))
        groups, kept = groups.where(rising)
        flows, charges = flows[kept], _picked(charges, kept)
        floors, demands, slopes = self.rates[flows], self.demands[flows], self.slopes[flows]
        levels = _levels(
            groups, room, _charged(floors, charges), _charged(demands, charges), _charged(slopes, charges)
        )
        self.levels[chosen] = levels

        # An offer is the rate at which a port would stop a flow. A port is final if no other offers less.
        with np.errstate(over="ignore"):
            offers = np.minimum(np.maximum(slopes * groups.spread(levels), floors), demands)
            self._lowest_offer[flows] = np.maximum(slopes * horizon, floors)
        np.minimum.at(self._lowest_offer, flows, offers)
        fills = np.isfinite(levels)
        final = fills & (groups.sum(offers > self._lowest_offer[flows]) == 0)

        closing, stopping = groups.select(np.flatnonzero(final))
        self.rates[flows[stopping]] = offers[stopping]
        self._stop(flows[stopping], closing.spread(chosen[final]))
        still_open = chosen[fills & ~final]
        self.open_ports = np.concatenate((still_open, waiting))
        return len(chosen) - len(still_open)


def _charged(by_hop: Floats, charges: Floats | None) -> Floats:
    return by_hop if charges is None else by_hop * charges


def _picked(charges: Floats | None, hops: Ints) -> Floats | None:
    return None if charges is None else charges[hops]


def _levels(groups: Groups, room: Floats, floors: Floats, demands: Floats, slopes: Floats) -> Floats:
    """The level at which each port's rising flows use up its room; inf if their demands fit."""
    levels = water_level(groups, demands, slopes, room)
    held = np.zeros(len(floors), dtype=bool)
    while True:
        # A flow that this level leaves under its floor keeps the floor, which lowers the level for the rest.
        with np.errstate(over="ignore"):
            under = ~held & (slopes * groups.spread(levels) < floors)
        if not under.any():
            return levels
        held |= under
        lower = water_level(groups, demands * ~held, slopes, room - groups.sum(floors * held))
        levels = np.minimum(levels, lower)
