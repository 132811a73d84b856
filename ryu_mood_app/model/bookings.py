"""When demands hold: from `starts_at`, or from always, until `expires_at`, or for ever."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

from ryu_mood_app.model.values import Demand

# Replies give times to the millisecond, and an `expires_at` must serve as the next `starts_at`.
_PRECISION_S = 0.001


def span(demand: Demand) -> tuple[float, float]:
    """The start is included and the end is not, so one booking may begin as another ends."""
    return (
        -math.inf if demand.starts_at is None else demand.starts_at,
        math.inf if demand.expires_at is None else demand.expires_at,
    )


def first_overlap(demands: Iterable[Demand]) -> tuple[Demand, Demand] | None:
    ordered = sorted(demands, key=span)
    pairs = zip(ordered, ordered[1:])
    return next(((one, later) for one, later in pairs if span(later)[0] < span(one)[1] - _PRECISION_S), None)


def peak_bps(demands: Sequence[Demand]) -> int:
    """The most that these demands ask for at any one time."""
    if not any(demand.starts_at for demand in demands):
        return sum(demand.rate_bps for demand in demands)
    steps = []
    for demand in demands:
        start, end = span(demand)
        steps += [(start, demand.rate_bps), (max(end - _PRECISION_S, start + _PRECISION_S), -demand.rate_bps)]
    peak = total = 0
    for _, step in sorted(steps):
        total += step
        peak = max(peak, total)
    return peak
