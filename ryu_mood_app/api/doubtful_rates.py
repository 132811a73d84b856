"""Rates that are allowed, but more likely have the wrong unit, as `16kbps` for `16Mbps` has."""

from __future__ import annotations

from collections.abc import Iterator

from ryu_mood_app.model.units import format_rate
from ryu_mood_app.model.uplinks import Uplink
from ryu_mood_app.model.values import DIRECTIONS

_LEAST_USUAL_BPS = 64_000  # one telephone channel, which is also the usual rate after a data cap
_UNUSUAL_RATIO = 100  # a wrong unit is off by 1,000, and the most lopsided real lines by about 50


def about_line(uplink: Uplink) -> Iterator[str]:
    for direction in DIRECTIONS:
        bps = uplink.capacity_bps(direction)
        other_bps = uplink.capacity_bps("up" if direction == "down" else "down")
        if bps < _LEAST_USUAL_BPS:
            yield f"{direction} is only {format_rate(bps)}; check its unit"
        elif bps * _UNUSUAL_RATIO < other_bps:
            down, up = format_rate(uplink.down_bps), format_rate(uplink.up_bps)
            yield f"down is {down} and up is {up}; check the units"


def about_plan(plan_bps: int, line_bps: int | None) -> str | None:
    """The end of a sentence that names the plan. `line_bps` is None where no uplink carries it."""
    if 0 < plan_bps < _LEAST_USUAL_BPS:
        return f"is only {format_rate(plan_bps)}; check its unit"
    if line_bps is not None and plan_bps > _UNUSUAL_RATIO * line_bps:
        return f"is {format_rate(plan_bps)}, on a line of {format_rate(line_bps)}; check the units"
    return None
