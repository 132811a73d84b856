"""Finds the lines on which the subscribers' minimums cannot all hold at once."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from ryu_mood_app.api.prefix_index import Lans
from ryu_mood_app.api.replies import paced
from ryu_mood_app.api.sight import packed_ip
from ryu_mood_app.model.prefixes import Prefix
from ryu_mood_app.model.state import State
from ryu_mood_app.model.text import shown
from ryu_mood_app.model.units import format_rate
from ryu_mood_app.model.uplinks import MOST_FOR_MINIMUMS, Subscriber, Uplink
from ryu_mood_app.model.values import DIRECTIONS, Direction

_MOST = f"{MOST_FOR_MINIMUMS:.0%}"


class Excess(NamedTuple):
    """The minimums on one line, which add up to more than it keeps for them."""

    uplink: Uplink
    direction: Direction
    total_bps: int
    crossed_by: str  # the subscriber with whose minimum the sum first goes over

    def __str__(self) -> str:
        return (
            f"the minimums add up to {format_rate(self.total_bps)}, and {_room(self.uplink, self.direction)};"
            " while too many subscribers are busy, their minimums are scaled down together"
        )


def excesses(lans: Lans, subscribers: Sequence[Subscriber]) -> Iterator[Excess]:
    """The minimums are added in the order of `subscribers`."""
    for direction in DIRECTIONS:
        entitled = [subscriber for subscriber in subscribers if subscriber.minimum_bps(direction)]
        all_bps = sum(subscriber.minimum_bps(direction) for subscriber in entitled)
        if any(all_bps > _room_bps(uplink, direction) for uplink in lans.uplinks):
            yield from _excesses(lans, entitled, direction)


def _excesses(lans: Lans, subscribers: Sequence[Subscriber], direction: Direction) -> Iterator[Excess]:
    totals = {uplink.name: 0 for uplink in lans.uplinks}
    crossed_by: dict[str, str] = {}
    for subscriber in paced(subscribers):
        for uplink in lans.uplinks_of(subscriber):
            totals[uplink.name] += _owed_bps(subscriber, uplink, direction)
            if totals[uplink.name] > _room_bps(uplink, direction):
                crossed_by.setdefault(uplink.name, subscriber.name)
    for uplink in lans.uplinks:
        if uplink.name in crossed_by:
            yield Excess(uplink, direction, totals[uplink.name], crossed_by[uplink.name])


def about_guarantee(state: State, user: str) -> list[str]:
    """On an uplink, a policy's guarantee is a minimum in both directions."""
    lans, player = Lans(state.uplinks.values()), _guaranteed(state, user)
    if player is None or not lans.uplinks_of(player):
        return []
    players = dict(state.subscribers)
    for name in paced(list(state.policies)):
        if guaranteed := _guaranteed(state, name):
            players[name] = guaranteed
    warnings = []
    for excess in excesses(lans, list(players.values())):
        if excess.uplink in lans.uplinks_of(player):
            mend = "a subscriber's min_down or min_up holds in one direction only"
            warnings.append(f"with the guarantees, which hold in both directions, {excess}; {mend}")
    return warnings


def _guaranteed(state: State, user: str) -> Subscriber | None:
    """The subscriber or the host of this name, with its guarantee as a minimum. None if it has none."""
    policy = state.policies.get(user)
    if policy is None or not policy.guarantee_bps:
        return None
    player, address = state.subscribers.get(user), packed_ip(user)
    if player is None and address and state.subscriber_with(address) is None:
        player = Subscriber(user, (Prefix.of_address(address),))
    if player is None:
        return None
    down_bps, up_bps = (
        max(player.min_down_bps, policy.guarantee_bps),
        max(player.min_up_bps, policy.guarantee_bps),
    )
    return replace(player, min_down_bps=down_bps, min_up_bps=up_bps)


def about_own_minimum(subscriber: Subscriber, uplink: Uplink, direction: Direction) -> str | None:
    """Why this minimum cannot hold even for a subscriber that is alone."""
    minimum_bps, plan_bps = subscriber.minimum_bps(direction), subscriber.plan_bps(uplink, direction)
    if _owed_bps(subscriber, uplink, direction) > _room_bps(uplink, direction):
        obstacle = f"cannot fit, since {_room(uplink, direction)}"
    elif minimum_bps > plan_bps:
        obstacle = (
            f"is above the default plan of {uplink.name}:{direction}, so it gets {format_rate(plan_bps)}"
        )
    else:
        return None
    return f"the minimum of {shown(subscriber.name)}, {format_rate(minimum_bps)}, {obstacle}"


def _owed_bps(subscriber: Subscriber, uplink: Uplink, direction: Direction) -> int:
    return min(subscriber.minimum_bps(direction), subscriber.plan_bps(uplink, direction))


def _room_bps(uplink: Uplink, direction: Direction) -> int:
    return round(MOST_FOR_MINIMUMS * uplink.capacity_bps(direction))


def _room(uplink: Uplink, direction: Direction) -> str:
    room = format_rate(_room_bps(uplink, direction))
    return f"{uplink.name}:{direction} has {room} for minimums, which is {_MOST} of it"
