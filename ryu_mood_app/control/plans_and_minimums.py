"""The two bounds that an uplink's lines have and ports do not: subscribers' plans, and a cap on minimums."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.control.demand_columns import Columns
from ryu_mood_app.control.hops import Hops
from ryu_mood_app.fairness.multiport import Incidence
from ryu_mood_app.model.uplinks import MOST_FOR_MINIMUMS

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]

# A subscriber's own demands leave it the rest of its plan, for its other traffic and for acknowledgements.
MOST_FOR_OWN_DEMANDS = 0.9
# Of a line: neither minimums nor what is set aside take this from the busy players who have no minimum.
_KEPT_FOR_OTHERS = 0.02


def within_plans(requests: Floats, columns: Columns, hops: Hops) -> Floats:
    """By slot, the requests once each subscriber's own demands on a line have come out of its plan.

    They do so even while they lend, or a quiet one would use its part on top of the whole plan.
    """
    is_plan = columns.of_subscriber[hops.hop_slot]
    if not is_plan.any():
        return requests
    player = hops.incidence.player_of_hop
    plan_slots, plan_players = hops.hop_slot[is_plan], player[is_plan]
    plan_bps = np.full(len(hops.incidence.player_user), np.inf)
    plan_bps[plan_players] = requests[plan_slots]

    is_own = ~columns.on_uplink[hops.hop_slot] & np.isfinite(plan_bps[player]) & (requests[hops.hop_slot] > 0)
    if not is_own.any():
        return requests
    own_slots, own_players = hops.hop_slot[is_own], player[is_own]
    asked_bps = np.bincount(own_players, requests[own_slots] * hops.hop_charge[is_own], len(plan_bps))
    granted_bps = np.minimum(asked_bps, MOST_FOR_OWN_DEMANDS * plan_bps)

    bounded = requests.copy()
    np.minimum.at(
        bounded, own_slots, requests[own_slots] * (granted_bps[own_players] / asked_bps[own_players])
    )
    bounded[plan_slots] -= granted_bps[plan_players]
    return bounded


class Minimums:
    """What each player is guaranteed at each resource, by a policy or as a subscriber.

    A line is *oversold* if its players' guarantees would take more of it than they may, were all busy. There
    the quiet players' use is set aside first, and the guarantees of the busy shrink together to fit the rest.
    """

    def __init__(
        self, incidence: Incidence, by_player: Floats, requests: Floats, estates: Floats, is_line: Bools
    ) -> None:
        self.by_player = by_player
        self._incidence = incidence
        self._estates = estates
        self._is_line = is_line & np.isfinite(estates)  # that of an uplink which has gone limits nobody
        self.total_bps = self._by_port(self._as_far_as_claimed(requests))  # by port index
        self.is_oversold: Bools = is_line & (self.total_bps > MOST_FOR_MINIMUMS * estates)

    def owed_bps(self, claims: Floats, set_aside_bps: Floats) -> Floats:
        """By player. `claims` is by slot."""
        owed_bps = self._as_far_as_claimed(claims)
        if not self.is_oversold.any():
            return owed_bps
        total_bps = self._by_port(owed_bps)
        room_bps = MOST_FOR_MINIMUMS * (self._estates - set_aside_bps)
        scale = np.ones(len(total_bps))
        np.divide(room_bps, total_bps, out=scale, where=self.is_oversold & (total_bps > room_bps))
        scaled_bps: Floats = owed_bps * scale[self._incidence.player_port]
        return scaled_bps

    def protected_bps(self, claims: Floats) -> Floats:
        """By port index, what may not be set aside for quiet lenders."""
        protected_bps = self._by_port(self._as_far_as_claimed(claims))
        protected_bps[self._is_line] += _KEPT_FOR_OTHERS * self._estates[self._is_line]
        protected_bps[self.is_oversold] = 0
        return protected_bps

    def _as_far_as_claimed(self, claims: Floats) -> Floats:
        incidence = self._incidence
        return np.minimum(self.by_player, incidence.hops_by_player.sum(incidence.loads(claims)))

    def _by_port(self, by_player: Floats) -> Floats:
        return self._incidence.players_by_port.sum(by_player)
