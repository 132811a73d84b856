"""One run's measures for each epoch and user, in the same form for the wire and the model."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ryu_mood_app.fairness.groups import Floats, Mask, ratio
from ryu_mood_app.model.routeless import routed_claim_bps
from ryu_mood_app.model.views import UserRecord
from ryu_mood_app.scenario.definition import Scenario
from ryu_mood_app.scenario.model_run import Epoch

# A run's samples.npy holds them in this order.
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
Measures = dict[str, Floats]  # by name: a row for each epoch and a column for each user; NaN for none


class MeasureRecorder:
    """Fills in a run's `measures`, an epoch at a time."""

    def __init__(self, scenario: Scenario, *, metered: bool) -> None:
        self._metered = metered
        self._column_of_user = {user: column for column, user in enumerate(scenario.users)}
        self._user_count = len(self._column_of_user)
        self._user_of_flow = np.array([self._column_of_user[flow.user] for flow in scenario.flows])
        self.measures = {name: np.full((scenario.epochs, self._user_count), np.nan) for name in MEASURES}

    def add(self, number: int, model: Epoch, delivered_bps: Floats, records: Sequence[UserRecord]) -> None:
        """`delivered_bps` by flow and `records` are the wire's, or else the model's own."""
        row = self._logged(model, records)
        row["delivered_bps"] = self._sum_by_user(model, delivered_bps)
        row["model_bps"] = self._sum_by_user(model, model.delivered_bps)
        row["delivered_dfs"] = _dfs(row["delivered_bps"], row["claim_bps"])
        row["delivered_ps"] = self._delivered_ps(model, delivered_bps, row["delivered_dfs"])
        if not self._metered:  # the queues do the allocating
            row["allocated_bps"] = row["delivered_bps"]
            row["ps"] = row["delivered_ps"]
        row["dfs"] = _dfs(row["allocated_bps"], row["claim_bps"])

        # Time with no route says nothing about a rule, so it has no satisfaction. Nor has a quiet lender,
        # which has all that it wants under any rule.
        in_game = row["routed_bps"] > 0
        for record in records:
            if record.quiet:
                in_game[self._column_of_user[record.user]] = False
        for name in ("ps", "dfs", "delivered_ps", "delivered_dfs"):
            row[name] = np.where(in_game, row[name], np.nan)
        demand_counts = self._sum_by_user(model, np.ones(len(self._user_of_flow)))
        for name in MEASURES:
            self.measures[name][number] = np.where(demand_counts > 0, row[name], np.nan)

    def _sum_by_user(self, model: Epoch, by_flow: Floats) -> Floats:
        """Over the flows that have a demand in this epoch."""
        has_demand = ~np.isnan(model.rates.requested)
        counted = np.where(has_demand, by_flow, 0)
        return np.bincount(self._user_of_flow, counted, self._user_count).astype(float)

    def _logged(self, model: Epoch, records: Sequence[UserRecord]) -> dict[str, Floats]:
        """The measures that the controller logs, by user. One with no record has the scenario's request."""
        requested = self._sum_by_user(model, model.rates.requested)
        routed = requested.copy()
        claim = requested.copy()
        allocated = np.full(self._user_count, np.nan)
        ps = np.full(self._user_count, np.nan)
        for record in records:
            user = self._column_of_user[record.user]
            requested[user] = record.requested_bps
            routed[user] = record.requested_bps if record.routed_bps is None else record.routed_bps
            claim[user] = routed_claim_bps(record)
            allocated[user] = record.allocated_bps
            ps[user] = record.ps
        return {
            "requested_bps": requested,
            "routed_bps": routed,
            "claim_bps": claim,
            "allocated_bps": allocated,
            "ps": ps,
        }

    def _delivered_ps(self, model: Epoch, delivered_bps: Floats, delivered_dfs: Floats) -> Floats:
        """PS as the controller logs it, with what arrived in the place of what was allocated.

        It is the user's lowest PS at the ports that limit its flows. A user whom no port limits has the
        rights 0 and its request, so its PS is its DFS.
        """
        plan = model.plan
        sharing = plan.sharing
        flow_of_hop = model.flow_of_slot[plan.hop_slot]
        player_of_hop = plan.incidence.player_of_hop

        # The rights are those of a user's busy flows alone.
        arrived_by_hop = np.where(plan.quiet[plan.hop_slot], 0, delivered_bps[flow_of_hop])
        arrived = np.bincount(player_of_hop, arrived_by_hop, len(sharing.claim))
        between_rights = ratio(arrived - sharing.min_right, sharing.max_right - sharing.min_right, 1.0)
        ps_of_player = np.clip(between_rights, 0, 1)

        is_bottleneck = plan.hop_port == sharing.bottleneck[plan.hop_slot]
        limited_users = self._user_of_flow[flow_of_hop[is_bottleneck]]
        lowest = np.full(self._user_count, np.nan)
        np.fmin.at(lowest, limited_users, ps_of_player[player_of_hop[is_bottleneck]])
        return np.where(np.isnan(lowest), delivered_dfs, lowest)


def was_quiet(run: Measures) -> Mask:
    """By epoch and user. It needs no measure of its own: only a quiet lender has a route but no DFS."""
    return np.asarray((run["routed_bps"] > 0) & np.isnan(run["delivered_dfs"]))


def _dfs(got_bps: Floats, claim_bps: Floats) -> Floats:
    return np.minimum(ratio(got_bps, claim_bps, 1.0), 1)
