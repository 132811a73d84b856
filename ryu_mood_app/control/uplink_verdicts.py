"""Decides an uplink's state from those of its players, as verdict.py does for a demand."""

from __future__ import annotations

from collections.abc import Iterable

from ryu_mood_app.control.plan import Plan
from ryu_mood_app.control.verdict import Verdicts
from ryu_mood_app.model.causes import Cause, Verdict
from ryu_mood_app.model.text import shown
from ryu_mood_app.model.units import format_rate
from ryu_mood_app.model.uplinks import MOST_FOR_MINIMUMS, Uplink
from ryu_mood_app.model.values import Line

_WORST_FIRST = ("unroutable", "failed", "pending")


def worst(verdicts: Iterable[Verdict]) -> Verdict | None:
    """None if all are `enforced`."""
    amiss = [verdict for verdict in verdicts if verdict.state != "enforced"]
    return min(amiss, key=lambda verdict: _WORST_FIRST.index(verdict.state), default=None)


def uplink_verdict(verdicts: Verdicts, uplink: Uplink) -> Verdict:
    """Of an uplink that is in the plan. It has failed if any of its players has.

    It is `pending` until its switch has confirmed its last change, but not each time that a share moves.
    """
    snapshot = verdicts.plan.snapshot
    fault = snapshot.sites.fault(uplink)
    if fault is not None:
        return fault
    found = list(verdicts.of(list(snapshot.new_hosts_slots[uplink.name].values())))
    found += _failed_subscriber(verdicts, uplink)
    return worst(found) or Cause.ALL_METERED.verdict()


def _failed_subscriber(verdicts: Verdicts, uplink: Uplink) -> list[Verdict]:
    """The first, if any."""
    plan = verdicts.plan
    site = plan.snapshot.sites.sites[uplink.name]
    report = verdicts.reports.get(site.dpid)
    if report is None or not report.failures:
        return []
    for line in (site.line("down"), site.line("up")):
        slots = plan.slots_at(line)
        for slot in slots[plan.snapshot.columns.of_subscriber[slots]].tolist():
            player = plan.demand_in(slot)
            if player.id in report.failures:
                (verdict,) = verdicts.of([slot])
                return [Cause.SUBSCRIBER_FAILED.verdict(subscriber=shown(player.user), reason=verdict.reason)]
    return []


def minimums_warning(plan: Plan, line: Line) -> list[str]:
    minimums, index = plan.division.minimums, plan.snapshot.ports[line]
    if minimums is None or not minimums.is_oversold[index]:
        return []
    total, estate = format_rate(minimums.total_bps[index]), format_rate(plan.division.estates[index])
    return [
        f"the minimums for {line.direction} add up to {total}, and may take {MOST_FOR_MINIMUMS:.0%} of"
        f" {estate}: when too many are busy, all shrink together"
    ]
