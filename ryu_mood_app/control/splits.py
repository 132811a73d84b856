"""Divides a share among the switches where its demand enters, by what each is offered.

A meter that drops shows that its senders want more, but not how much: TCP offers little more than it gets.
So the switches that drop nothing get what they use and a margin, and the others divide the rest evenly.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ryu_mood_app.control.learned_values import Splits
from ryu_mood_app.control.plan import Fractions, Plan
from ryu_mood_app.control.usage import Rates, Usage
from ryu_mood_app.fairness import allocate

_MARGIN = 1.03
_KEPT_IDLE = 0.02  # of the share, among all its switches, so that a sender who wakes is not cut off
_DROPPING = 0.002  # of what is offered
_LEAST_CHANGE = 0.005


def next_splits(plan: Plan, usage: Usage) -> Splits:
    """The fractions for the next epoch, given what each switch counted under `plan` in the last."""
    splits: Splits = {}
    for slot, fractions in plan.fractions.items():
        demand_id = plan.demand_in(slot).id
        share_bps = plan.allocated.item(slot)
        if plan.quiet[slot]:
            share_bps = 1000 * plan.kbit.item(slot)  # it has no share, so its open meter is what is split
        counted = usage.parts.get(slot, {})
        # A switch that is new to the demand has counted only a part of an epoch.
        has_same_switches = plan.snapshot.learned.splits.get(demand_id, {}).keys() == fractions.keys()
        all_have_counted = fractions.keys() <= counted.keys()
        if has_same_switches and all_have_counted and share_bps:
            splits[demand_id] = _adjusted(fractions, counted, share_bps)
        else:
            splits[demand_id] = fractions
    return splits


def _adjusted(fractions: Fractions, counted: Mapping[int, Rates], share_bps: int) -> Fractions:
    delivered = np.array([counted[dpid].delivered_bps for dpid in fractions]) / share_bps
    offered = np.array([counted[dpid].offered_bps for dpid in fractions]) / share_bps
    is_dropping = offered - delivered > _DROPPING * offered
    if not is_dropping.any():
        return fractions

    enough = np.maximum(_MARGIN * offered, _KEPT_IDLE / len(fractions))
    wanted = np.where(is_dropping, 1.0, enough)
    divided = np.asarray(allocate(wanted, 1.0, "maxmin"))
    largest_change = np.abs(divided - list(fractions.values())).max()
    if largest_change < _LEAST_CHANGE:
        return fractions
    return dict(zip(fractions, divided.round(5).tolist()))
