"""The time up to which bookings have started.

Nodes' clocks differ, yet all must make the same plan from the same revision. So no node starts a booking by
its own clock: the leader stores a time, and a booking holds while its start is not after that time.

The stored time follows the leader's clock in both directions. If it only rose, a clock that had once been
ahead would start every later booking at once, until the true time caught up.
"""

from __future__ import annotations

from collections.abc import Mapping

CLOCK_KEY = "clock"  # a learned value
# A clock may be set back this far, or a new leader's be this far behind, and no running booking stops.
_SLACK_S = 5.0


def stored_time(learned: Mapping[str, bytes]) -> float:
    return float(learned.get(CLOCK_KEY) or 0)


def time_to_store(learned: Mapping[str, bytes], next_start: float, now: float) -> dict[str, bytes]:
    """What the leader should publish. Mostly nothing, since each new revision costs every node a plan."""
    booking_is_due = next_start <= now
    clock_went_back = stored_time(learned) > now + _SLACK_S
    if booking_is_due or clock_went_back:
        return {CLOCK_KEY: repr(now).encode()}
    return {}
