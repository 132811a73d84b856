"""When guarantees can leave a port's other users nothing, and the words for it."""

from __future__ import annotations

from ryu_mood_app.model.units import format_rate

_PRACTICALLY_ALL = 0.95  # of the estate


def crowding_warning(owed_bps: float, requested_bps: float, estate_bps: int) -> str | None:
    """The first two are sums over the port's users, as if none were quiet.

    A user is owed its guarantee as far as it requests.
    """
    if requested_bps <= estate_bps or owed_bps < _PRACTICALLY_ALL * estate_bps or not owed_bps:
        return None
    estate = format_rate(estate_bps)
    if owed_bps >= estate_bps:
        return f"guarantees can take all of the port's {estate}, which leaves nothing for a user without one"
    return (
        f"guarantees can take {format_rate(owed_bps)} of the port's {estate},"
        " which leaves almost nothing for a user without one"
    )
