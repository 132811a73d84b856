"""Each user's satisfaction under a plan."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.control.plan import Plan
from ryu_mood_app.control.usage import Usage
from ryu_mood_app.model.views import UserRecord


def user_records(plan: Plan, usage: Usage, *, epoch: int, time: str) -> list[UserRecord]:
    """In the order of the users' names."""
    snapshot, columns = plan.snapshot, plan.snapshot.columns
    names, playing = snapshot.user_names, (columns.serial > 0) & ~columns.finds_hosts
    user = columns.user[playing]

    def by_user(by_slot: NDArray[Any]) -> list[int]:
        sums: list[int] = np.bincount(user, by_slot[playing], len(names)).astype(np.int64).tolist()
        return sums

    requested = by_user(columns.requested)
    routed = by_user(np.where(columns.routed, columns.requested, 0))
    effective = by_user(snapshot.effective)
    allocated = by_user(plan.allocated)
    delivered = by_user(usage.delivered_to(columns.serial))
    unmeasured = by_user(np.isnan(usage.delivered_bps) & (plan.kbit > 0))
    dfs = np.divide(allocated, requested, out=np.ones(len(names)), where=np.array(requested) > 0)
    dfs, ps = dfs.round(9).tolist(), _lowest_ps(plan).round(9).tolist()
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
        )
        for code in sorted(np.flatnonzero(np.bincount(user)).tolist(), key=names.__getitem__)
    ]


def _lowest_ps(plan: Plan) -> NDArray[np.float64]:
    """By user code: the lowest PS at any port that limits one of the user's demands."""
    limiting = plan.incidence.player_of_hop[plan.hop_port == plan.sharing.bottleneck[plan.hop_slot]]
    ps = np.ones(len(plan.snapshot.user_names))
    np.minimum.at(ps, plan.incidence.player_user[limiting], plan.sharing.ps[limiting])
    return ps
