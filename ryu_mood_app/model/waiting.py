"""The two ways in which a demand is `pending` though nothing is wrong and the switches have nothing to do."""

from __future__ import annotations

import time

from ryu_mood_app.model.units import parse_time
from ryu_mood_app.model.views import DemandView, QuotedDemand

UNSEEN = "no host has been seen at"  # how the reason begins while the controller asks for a named host


def awaits_traffic(demand: DemandView) -> bool:
    """Its meters are confirmed, but the controller must see its packets to learn which ports they use."""
    return demand.state == "pending" and _needs_traffic(demand.reason)


def awaits_host(demand: DemandView) -> bool:
    """It awaits traffic, but needs none if a host that it names answers the controller's search."""
    return awaits_traffic(demand) and demand.reason.startswith(UNSEEN)


def would_await_traffic(demand: QuotedDemand) -> bool:
    """Its quote of 0 only means that its ports, or its hosts, are not known yet."""
    return not demand.allocated_bps and _needs_traffic(demand.reason or "")


def is_booked(demand: DemandView) -> bool:
    """Whether it waits for its start, going by this machine's clock."""
    return (
        demand.state == "pending"
        and demand.starts_at is not None
        and parse_time(demand.starts_at) > time.time()
    )


def _needs_traffic(reason: str) -> bool:
    return "until its first packet" in reason or "only once they send" in reason
