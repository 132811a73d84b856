"""Each user's satisfaction under a plan."""

from __future__ import annotations

import numpy as np

from ryu_mood_app.control.plan import Plan
from ryu_mood_app.control.usage import Usage
from ryu_mood_app.model.views import UserRecord


def user_records(plan: Plan, usage: Usage, *, epoch: int, time: str) -> list[UserRecord]:
    """In the order of the users' names."""
    snapshot, columns = plan.snapshot, plan.snapshot.columns
    names, held = snapshot.user_names, columns.serial > 0
    user = columns.user[held]

    requested, effective, allocated, delivered, unmeasured = (
        np.bincount(user, values[held], len(names)).astype(np.int64)
        for values in (
            columns.requested,
            snapshot.effective,
            plan.allocated,
            usage.delivered_to(columns.serial),
            np.isnan(usage.delivered_bps) & (plan.kbit > 0),
        )
    )
    dfs = np.divide(allocated, requested, out=np.ones(len(names)), where=requested > 0)
    limiting = plan.incidence.player_of_hop[plan.hop_port == plan.sharing.bottleneck[plan.hop_slot]]
    ps = np.ones(len(names))
    np.minimum.at(ps, plan.incidence.player_user[limiting], plan.sharing.ps[limiting])

    codes = sorted(np.flatnonzero(np.bincount(user)).tolist(), key=names.__getitem__)
    figures = (requested, effective, allocated, delivered, dfs.round(9), ps.round(9), unmeasured == 0)
    return [
        UserRecord(
            time, epoch, names[code], snapshot.rule, asked, claim, share, got, fraction, rate, measured=whole
        )
        for code, asked, claim, share, got, fraction, rate, whole in zip(
            codes, *(figure[codes].tolist() for figure in figures)
        )
    ]
