"""Words for who is lending, and how much."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeVar

from ryu_mood_app.model.units import format_rate
from ryu_mood_app.model.views import DemandView, PlayerView, PortView, UserRecord

User = TypeVar("User", PlayerView, UserRecord)


def has_quiet(view: PortView | DemandView) -> bool:
    """A port may lend with no quiet user, where only some of a user's demands are quiet."""
    if isinstance(view, PortView):
        return bool(view.quiet_count or view.lent_bps or view.set_aside_bps)
    return view.quiet or view.quiet_hosts > 0


def busy_and_quiet(users: Sequence[User]) -> tuple[list[User], list[User]]:
    """The first keep their order. Of the quiet, those that use most come first."""
    busy = [user for user in users if not user.quiet]
    quiet = [user for user in users if user.quiet]
    quiet.sort(key=lambda user: -user.allocated_bps)
    return busy, quiet


def user_cell(user: PlayerView | UserRecord | DemandView) -> str:
    words = []
    if user.quiet:
        words.append("quiet")
    if user.lent_bps:
        words.append(f"lends {format_rate(user.lent_bps)}")
    return ", ".join(words) or "-"


def demand_cell(demand: DemandView) -> str:
    if not demand.quiet_hosts:
        return user_cell(demand)
    if not demand.lent_bps:
        return f"{demand.quiet_hosts:,} quiet"
    return f"{demand.quiet_hosts:,} quiet, lending {format_rate(demand.lent_bps)}"


def quiet_sum(users: Sequence[User], *, more: bool = False) -> str:
    """Such as `200 quiet users, using 1 Mbit/s and lending 8 Mbit/s`."""
    adjective = "more quiet" if more else "quiet"
    noun = "user" if len(users) == 1 else "users"
    use = format_rate(sum(user.allocated_bps for user in users))
    lent = format_rate(sum(user.lent_bps for user in users))
    return f"{len(users):,} {adjective} {noun}, using {use} and lending {lent}"


def of_port(port: PortView) -> str:
    lenders = "quiet demands"
    if port.quiet_count:
        lenders = f"{port.quiet_count:,} of {port.player_count:,} users quiet"
    return (
        f"{lenders}; {format_rate(port.lent_bps)} lent,"
        f" and {format_rate(port.set_aside_bps)} set aside for what they use"
    )


def demand_fields(demand: DemandView) -> dict[str, str]:
    """What `demand show` adds for a lender, or says in other words."""
    if not demand.lends:
        return {}
    if not has_quiet(demand):
        return {"lending": "nothing now; it lends what it leaves unused while it is quiet"}
    fields = {"lending": demand_cell(demand)}
    if demand.quiet:
        fields["effective"] = f"{format_rate(demand.effective_bps)}, which is what it uses"
        fields["allocated"] = f"{format_rate(demand.allocated_bps)}, which is all that it wants now"
    if demand.state != "enforced":
        return fields
    if demand.each:  # the sum of many open meters is no rate that could ever flow
        fields["confirmed"] = "a meter for each host; a quiet host's stays open, so that it can start at once"
    else:
        fields["confirmed"] = f"{format_rate(demand.confirmed_bps)}, left open so that it can start at once"
    return fields
