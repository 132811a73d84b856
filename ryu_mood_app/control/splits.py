"""Divides a share among the switches where its demand enters, by what each is offered.

A meter that drops shows that its senders want more, but not how much: TCP offers little more than it gets.
So the switches that drop nothing get what they use and a margin, and the others divide the rest evenly.
"""

from __future__ import annotations

import numpy as np

from ryu_mood_app.control.plan import Plan
from ryu_mood_app.control.tracker import Splits
from ryu_mood_app.control.usage import Usage
from ryu_mood_app.fairness import allocate

_MARGIN = 1.03
_KEPT_IDLE = 0.02  # of the share, among all its switches, so that a sender who wakes is not cut off
_DROPPING = 0.002  # of what is offered
_LEAST_CHANGE = 0.005


def next_splits(plan: Plan, usage: Usage) -> Splits:
    """The fractions for the next epoch, given what each switch counted under `plan` in the last."""
    splits: Splits = {}
    for slot, now in plan.fractions.items():
        demand, counted = plan.snapshot.columns.demands[slot], usage.parts.get(slot, {})
        if demand is None:
            continue
        splits[demand.id] = now
        # A switch that is new to the demand has counted only a part of an epoch.
        settled = plan.snapshot.splits.get(slot, {}).keys() == now.keys()
        if not (settled and now.keys() <= counted.keys() and plan.allocated[slot]):
            continue
        delivered, offered = np.array([counted[dpid] for dpid in now]).T / plan.allocated[slot]
        dropping = offered - delivered > _DROPPING * offered
        if dropping.any():
            wanted = np.where(dropping, 1.0, np.maximum(_MARGIN * offered, _KEPT_IDLE / len(now)))
            fractions = np.asarray(allocate(wanted, 1.0, "maxmin"))
            if np.abs(fractions - list(now.values())).max() >= _LEAST_CHANGE:
                splits[demand.id] = dict(zip(now, fractions.round(5).tolist()))
    return splits
