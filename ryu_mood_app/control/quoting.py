"""What some demands would get, and what that would cost the other users."""

from __future__ import annotations

from collections.abc import Container

import numpy as np

from ryu_mood_app.control.demand_views import port_refs, set_limit
from ryu_mood_app.control.plan import Plan
from ryu_mood_app.model.causes import Cause, Owns
from ryu_mood_app.model.values import Demand
from ryu_mood_app.model.views import QuotedDemand, QuotedUser


def quoted_demand(demand: Demand, plan: Plan, slot: int | None, owns: Owns) -> QuotedDemand:
    """What a plan that includes the demand gives it. With no `slot`, it does not hold in that plan."""
    quoted = QuotedDemand(
        demand.id, demand.user, demand.rate_bps, allocated_bps=0, path=[], bottleneck=None, reason=None
    )
    verdict = None
    if slot is None:
        verdict = Cause.NOT_AT_THAT_TIME.verdict()
    else:
        route = plan.snapshot.columns.routes[slot]
        quoted.allocated_bps = plan.allocated.item(slot)
        quoted.path = port_refs(route.ports)
        set_limit(quoted, plan, plan.limit_of(slot))
        if demand.each:
            hosts_bps = int(plan.allocated[plan.hosts_of(slot)].sum())
            quoted.allocated_bps += hosts_bps
            if not hosts_bps:
                verdict = Cause.AWAITING_SENDERS.verdict()
        if route.verdict:
            verdict = route.verdict
    if verdict:
        quoted.cause = verdict.cause.code
        quoted.reason = verdict.reason_for(demand.match, owns)
    return quoted


def affected_users(before: Plan, after: Plan, asking: Container[str]) -> list[QuotedUser]:
    """The users, but for those who ask, whose allocation differs in the two plans. Largest loss first."""
    allocated_after = _allocated_by_user(after)
    affected = []
    for user, before_bps in _allocated_by_user(before).items():
        after_bps = allocated_after.get(user, 0)
        if user not in asking and after_bps != before_bps:
            affected.append(QuotedUser(user, before_bps, after_bps, loss_bps=before_bps - after_bps))
    return sorted(affected, key=lambda other: (-other.loss_bps, other.user))


def _allocated_by_user(plan: Plan) -> dict[str, int]:
    totals = np.bincount(plan.snapshot.columns.user, plan.allocated)
    return {plan.snapshot.user_names[code]: int(totals[code]) for code in np.flatnonzero(totals).tolist()}
