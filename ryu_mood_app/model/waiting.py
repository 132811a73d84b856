"""Tells from a reply whether a demand is `pending` though nothing is wrong."""

from __future__ import annotations

import time

from ryu_mood_app.model.causes import Cause
from ryu_mood_app.model.units import parse_time
from ryu_mood_app.model.views import DemandView, QuotedDemand

_NEEDS_TRAFFIC = (Cause.AWAITING_TRAFFIC.code, Cause.AWAITING_HOST.code)

# Controllers before 1.2 send no `cause`. These words of their reasons tell it, the first that is found.
_CAUSES_BY_WORDS = {
    "no host has been seen at": Cause.AWAITING_HOST,
    "until its first packet": Cause.AWAITING_TRAFFIC,
    "only once they send": Cause.AWAITING_SENDERS,
    "time of the quote": Cause.NOT_AT_THAT_TIME,
}


def awaits_traffic(demand: DemandView) -> bool:
    """Its meters are confirmed, but the controller must see its packets to learn which ports they use."""
    return demand.state == "pending" and _code_of(demand) in _NEEDS_TRAFFIC


def awaits_host(demand: DemandView) -> bool:
    """It awaits traffic, but needs none if a host that it names answers the controller's search."""
    return demand.state == "pending" and _code_of(demand) == Cause.AWAITING_HOST.code


def is_booked(demand: DemandView) -> bool:
    """Whether it waits for its start. Where the controller gives no cause, this machine's clock decides."""
    if demand.cause is not None:
        return demand.cause == Cause.BOOKED.code
    if demand.state != "pending" or demand.starts_at is None:
        return False
    return parse_time(demand.starts_at) > time.time()


def would_await_traffic(demand: QuotedDemand) -> bool:
    """Its quote of 0 only means that its ports, or its hosts, are not known yet."""
    return not demand.allocated_bps and _code_of(demand) in _NEEDS_TRAFFIC


def would_not_hold(demand: QuotedDemand) -> bool:
    """It has ended, or not started, at the time of the quote."""
    return _code_of(demand) == Cause.NOT_AT_THAT_TIME.code


def _code_of(demand: DemandView | QuotedDemand) -> str | None:
    if demand.cause is not None or demand.reason is None:
        return demand.cause
    for words, cause in _CAUSES_BY_WORDS.items():
        if words in demand.reason:
            return cause.code
    return None
