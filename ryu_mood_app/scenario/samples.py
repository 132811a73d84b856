"""One run's figures for each epoch and user, in the same form for the wire and the model."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ryu_mood_app.fairness.groups import Floats, ratio
from ryu_mood_app.model.views import UserRecord
from ryu_mood_app.scenario.definition import Scenario
from ryu_mood_app.scenario.model_run import Epoch

MEASURES = (
    "requested_bps",
    "routed_bps",
    "allocated_bps",
    "delivered_bps",
    "model_bps",
    "ps",
    "dfs",
    "delivered_ps",
    "delivered_dfs",
)
Samples = dict[str, Floats]  # by measure: a row for each epoch and a column for each user; NaN for none


class Sampler:
    def __init__(self, scenario: Scenario, *, metered: bool) -> None:
        self._metered = metered
        self._columns = {user: column for column, user in enumerate(scenario.users)}
        self._user_of_flow = np.array([self._columns[flow.user] for flow in scenario.flows])
        self.samples = {name: np.full((scenario.epochs, len(self._columns)), np.nan) for name in MEASURES}

    def add(self, number: int, model: Epoch, delivered_bps: Floats, records: Sequence[UserRecord]) -> None:
        """`delivered_bps` by flow and `records` are the wire's, or else the model's own."""
        has_demand = ~np.isnan(model.rates.requested)

        def by_user(by_flow: Floats) -> Floats:
            return np.bincount(
                self._user_of_flow, np.where(has_demand, by_flow, 0), len(self._columns)
            ).astype(float)

        requested, delivered = by_user(model.rates.requested), by_user(delivered_bps)
        routed, allocated, ps = requested.copy(), *np.full((2, len(requested)), np.nan)
        for record in records:
            user = self._columns[record.user]
            requested[user], allocated[user], ps[user] = record.requested_bps, record.allocated_bps, record.ps
            routed[user] = record.requested_bps if record.routed_bps is None else record.routed_bps
        delivered_dfs = np.minimum(ratio(delivered, routed, 1.0), 1)
        delivered_ps = self._delivered_ps(model, delivered_bps, delivered_dfs)
        if not self._metered:  # the queues do the allocating
            allocated, ps = delivered, delivered_ps
        rates = (requested, routed, allocated, delivered, by_user(model.delivered_bps))
        dfs = np.minimum(ratio(allocated, routed, 1.0), 1)
        judged = [np.where(routed > 0, values, np.nan) for values in (ps, dfs, delivered_ps, delivered_dfs)]
        present = by_user(np.ones(len(has_demand))) > 0
        for name, values in zip(MEASURES, (*rates, *judged)):
            self.samples[name][number] = np.where(present, values, np.nan)

    def _delivered_ps(self, model: Epoch, delivered_bps: Floats, otherwise: Floats) -> Floats:
        """PS as the controller logs it, with what arrived in the place of what was allocated.

        A user whom no port limits has the rights 0 and its request, so its PS is its DFS.
        """
        plan, sharing = model.plan, model.plan.sharing
        hop_flow, player_of_hop = model.flow_of_slot[plan.hop_slot], plan.incidence.player_of_hop
        arrived = np.bincount(player_of_hop, delivered_bps[hop_flow], len(sharing.claim))
        ps = np.clip(ratio(arrived - sharing.min_right, sharing.max_right - sharing.min_right, 1.0), 0, 1)
        limiting = plan.hop_port == sharing.bottleneck[plan.hop_slot]
        lowest = np.full(len(otherwise), np.nan)
        np.fmin.at(lowest, self._user_of_flow[hop_flow[limiting]], ps[player_of_hop[limiting]])
        return np.where(np.isnan(lowest), otherwise, lowest)
