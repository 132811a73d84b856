"""What some demands would get, and what that would cost the other users."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ryu_mood_app.control.plan import Plan
from ryu_mood_app.control.port_views import port_ref
from ryu_mood_app.model.values import Demand
from ryu_mood_app.model.views import PortRef, Quote, QuotedDemand, QuotedUser


def bottleneck_of(plan: Plan, slot: int) -> PortRef | None:
    index = plan.sharing.bottleneck[slot]
    return port_ref(plan.ports[index]) if index >= 0 else None


def compare(
    before: Plan,
    after: Plan,
    demands: Sequence[Demand],
    slots: Mapping[str, int],
    take_turn: Callable[[], None],
) -> Quote:
    """`take_turn` is called often, to let other green threads run."""
    quoted = []
    for demand in demands:
        take_turn()
        slot = slots.get(demand.id)
        if slot is None:
            reason = "it does not hold at the time of the quote"
            quoted.append(QuotedDemand(demand.id, demand.user, demand.rate_bps, 0, [], None, reason))
            continue
        route, hosts = after.snapshot.columns.routes[slot], 0
        if demand.each:
            hosts = int(after.allocated[after.snapshot.columns.parent == slot].sum())
        unknown = "its hosts are known only once they send" if demand.each and not hosts else None
        quoted.append(
            QuotedDemand(
                id=demand.id,
                user=demand.user,
                requested_bps=demand.rate_bps,
                allocated_bps=int(after.allocated[slot]) + hosts,
                path=[port_ref(port) for port in route.ports],
                bottleneck=bottleneck_of(after, slot),
                reason=route.reason or unknown,
            )
        )
    asking = {demand.user for demand in demands}
    now, then = _by_user(before), _by_user(after)
    take_turn()
    others = [
        QuotedUser(user, bps, then.get(user, 0), bps - then.get(user, 0))
        for user, bps in now.items()
        if user not in asking and bps != then.get(user, 0)
    ]
    return Quote(after.snapshot.rule, quoted, sorted(others, key=lambda other: (-other.loss_bps, other.user)))


def _by_user(plan: Plan) -> dict[str, int]:
    totals = np.bincount(plan.snapshot.columns.user, plan.allocated)
    return {plan.snapshot.user_names[code]: int(totals[code]) for code in np.flatnonzero(totals).tolist()}
