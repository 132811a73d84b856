"""Answers the REST API's questions about demands, from one outcome and one set of switches' reports."""

from __future__ import annotations

import time
from collections.abc import Container, Iterator, Sequence
from typing import Callable, Optional

from ryu_mood_app.control.demand_views import fill_view, fragment_warning, unplanned_view
from ryu_mood_app.control.shown_rates import ShownRates
from ryu_mood_app.control.verdict import Verdicts
from ryu_mood_app.model.causes import Owns
from ryu_mood_app.model.values import Demand, Match
from ryu_mood_app.model.views import DemandView
from ryu_mood_app.model.warning_kinds import SHARE_WITHOUT_CAPACITY
from ryu_mood_app.network.classifier import misses_fragments
from ryu_mood_app.runtime.outcome import Outcome

# The demand that owns the fragments of a match's traffic, and how many could.
SharingFragments = Callable[[Match], tuple[Optional[Demand], int]]


def demand_views(
    demands: Sequence[Demand],
    outcome: Outcome,
    verdicts: Verdicts,
    shown: ShownRates,
    *,
    capacity_known: bool,
    unjudged: Container[str],
    owns: Owns,
    sharing_fragments: SharingFragments,
) -> Iterator[DemandView]:
    """As `Readings.demands`. `verdicts` and `shown` are for the outcome's plan."""
    plan = outcome.plan
    slots = [plan.slot_of(demand.id, outcome.slots.get(demand.id)) for demand in demands]
    # A demand that was replaced since the plan shows its old share, but is `pending` again.
    judged = []
    for demand, slot in zip(demands, slots):
        if (
            slot is not None
            and demand.id not in unjudged
            and _same_but_for_lease(plan.demand_in(slot), demand)
        ):
            judged.append(slot)
    verdict_of = dict(zip(judged, verdicts.of(judged)))

    now = time.time()
    for demand, slot in zip(demands, slots):
        # It stays `pending` unless it has a verdict below.
        view = unplanned_view(demand, now, reclaim_idle=plan.snapshot.settings.reclaim_idle)
        if slot is not None:
            view.allocated_bps = shown.allocated.item(slot)
            view.delivered_bps = shown.delivered.item(slot)
        if slot in verdict_of:
            fill_view(view, slot, verdict_of[slot], verdicts, shown, owns)
            view.warnings += _wire_warnings(outcome, slot)
            if misses_fragments(demand.match):
                view.warnings += fragment_warning(demand, *sharing_fragments(demand.match))
            if not capacity_known and view.allocated_bps:
                view.warnings.append(SHARE_WITHOUT_CAPACITY)
        yield view


def _wire_warnings(outcome: Outcome, slot: int) -> list[str]:
    """The wire was checked under an earlier plan, in which the slot may have held another demand."""
    warning = outcome.wire.warnings.get(slot)
    if warning is None or outcome.usage.serial[slot] != outcome.plan.snapshot.columns.serial[slot]:
        return []
    return [warning]


def _same_but_for_lease(planned: Demand, stored: Demand) -> bool:
    if planned is stored:
        return True
    return (
        planned.rate_bps == stored.rate_bps
        and planned.user == stored.user
        and planned.match == stored.match
        and planned.path == stored.path
        and planned.each == stored.each
        and planned.lends == stored.lends
        and planned.starts_at == stored.starts_at
    )
