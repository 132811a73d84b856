"""Each user's satisfaction under a plan."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.control.known_capacity import knows_a_capacity
from ryu_mood_app.control.plan import Plan
from ryu_mood_app.control.shown_rates import ShownRates
from ryu_mood_app.control.usage import Usage
from ryu_mood_app.model.views import UserRecord

_DIGITS = 9  # fractions are rounded, so that floating-point error does not show


def user_records(plan: Plan, usage: Usage, *, epoch: int, time: str) -> list[UserRecord]:
    """In the order of the users' names."""
    snapshot = plan.snapshot
    columns = snapshot.columns
    names = snapshot.user_names
    playing = (columns.serial > 0) & ~columns.finds_hosts
    # An uplink's new hosts are nobody, unless they are so busy that they take a share.
    playing[plan.new_hosts] = plan.allocated[plan.new_hosts] > 0
    user_codes = columns.user[playing]

    def by_user(by_slot: NDArray[Any]) -> list[int]:
        """By user code, the sum over the user's demands."""
        sums: list[int] = np.bincount(user_codes, by_slot[playing], len(names)).astype(np.int64).tolist()
        return sums

    requested = by_user(columns.requested)
    routed = by_user(np.where(columns.routed, columns.requested, 0))
    shown = ShownRates(plan, usage)
    effective = by_user(shown.effective)
    allocated = by_user(shown.allocated)
    delivered = by_user(shown.delivered)
    lent = by_user(shown.lent)
    quiet_demands = by_user(plan.quiet)
    claiming_demands = by_user(columns.routed & ~plan.quiet)
    unmeasured = by_user(np.isnan(usage.delivered_bps) & (plan.kbit > 0))
    dfs = _fraction_allocated(allocated, effective).round(_DIGITS).tolist()
    lowest_ps = _lowest_ps(plan)
    lowest_ps[_stranded_users(plan, playing, np.array(routed) > 0)] = 0
    ps = lowest_ps.round(_DIGITS).tolist()
    capacity_known = knows_a_capacity(snapshot)

    demand_counts = np.bincount(user_codes)
    codes_in_use = np.flatnonzero(demand_counts).tolist()
    codes_in_use.sort(key=names.__getitem__)
    return [
        UserRecord(
            time=time,
            epoch=epoch,
            user=names[code],
            rule=snapshot.rule,
            requested_bps=requested[code],
            effective_bps=effective[code],
            allocated_bps=allocated[code],
            delivered_bps=delivered[code],
            dfs=dfs[code],
            ps=ps[code],
            measured=not unmeasured[code],
            routed_bps=routed[code],
            quiet=bool(quiet_demands[code]) and not claiming_demands[code],
            lent_bps=lent[code],
            capacity_known=capacity_known or not routed[code],
        )
        for code in codes_in_use
    ]


def _fraction_allocated(allocated: list[int], claimed: list[int]) -> NDArray[np.float64]:
    """By user code, the DFS. A user who claims nothing is fully satisfied."""
    dfs = np.ones(len(claimed))
    np.divide(allocated, claimed, out=dfs, where=np.array(claimed) > 0)
    return dfs


def _stranded_users(plan: Plan, playing: NDArray[np.bool_], has_route: NDArray[np.bool_]) -> list[int]:
    """The codes of the users who have an `unroutable` demand, and none with a route.

    No port limits them, yet they get nothing. A demand that only waits for its first packet is not held back.
    """
    columns = plan.snapshot.columns
    slots = np.flatnonzero(playing & (columns.requested > 0))
    slots = slots[~has_route[columns.user[slots]]]
    codes = []
    for slot, code in zip(slots.tolist(), columns.user[slots].tolist()):
        verdict = columns.routes[slot].verdict
        if verdict is not None and verdict.state != "pending":
            codes.append(code)
    return codes


def _lowest_ps(plan: Plan) -> NDArray[np.float64]:
    """By user code: the lowest PS at any port that limits one of the user's demands."""
    at_bottleneck = plan.hop_port == plan.sharing.bottleneck[plan.hop_slot]
    limited_players = plan.incidence.player_of_hop[at_bottleneck]
    ps = np.ones(len(plan.snapshot.user_names))
    np.minimum.at(ps, plan.incidence.player_user[limited_players], plan.sharing.ps[limited_players])
    return ps
