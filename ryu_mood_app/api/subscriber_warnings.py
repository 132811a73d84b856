"""What a write of subscribers was allowed to do, but its caller may not have meant."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from ryu_mood_app.api import doubtful_rates, minimum_warnings, write_warnings
from ryu_mood_app.api.prefix_index import Lans
from ryu_mood_app.api.replies import paced
from ryu_mood_app.api.sight import packed_ip
from ryu_mood_app.api.subscriber_admission import MAX_NOTES, Row
from ryu_mood_app.model.lookalikes import plain
from ryu_mood_app.model.prefixes import (
    Prefix,
    destination_of,
    is_within,
    source_of,
)
from ryu_mood_app.model.state import State
from ryu_mood_app.model.text import shown
from ryu_mood_app.model.uplink_views import ImportNote
from ryu_mood_app.model.uplinks import Subscriber, Uplink
from ryu_mood_app.model.values import DIRECTIONS, Direction, Match


def about_subscribers(
    state: State, rows: Mapping[str, Row], old: Mapping[str, Subscriber]
) -> list[ImportNote]:
    """`old` has those that the write changes or removes. `state` may be from before the write or after it."""
    lans = Lans(state.uplinks.values())
    others = [stored for name, stored in state.subscribers.items() if name not in rows and name not in old]
    notes = []
    if rows and not lans.uplinks:
        notes.append(
            ImportNote("there is no uplink yet, so no plan is enforced; `moodctl uplink set` adds one")
        )
    notes += _first_few(_outside_lan(lans, rows), "addresses outside every lan")
    notes += _first_few(_sums_of_minimums(lans, rows, others), "lines whose minimums do not fit")
    notes += _first_few(_rates(lans, rows), "doubtful plans and minimums")
    notes += _first_few(_names(state, rows, others), "doubtful names")
    notes += _first_few(_demands_left_behind(state, rows, old), "demands for addresses that were given up")
    return sorted(notes, key=lambda note: (note.index is None, note.index))


def _first_few(notes: Iterator[ImportNote], what: str) -> list[ImportNote]:
    every = list(notes)
    if len(every) > MAX_NOTES:
        every[MAX_NOTES:] = [ImportNote(f"{what} that are not listed: {len(every) - MAX_NOTES:,} more")]
    return every


def _outside_lan(lans: Lans, rows: Mapping[str, Row]) -> Iterator[ImportNote]:
    if not lans.uplinks:
        return
    count = 0
    for name, row in paced(rows.items()):
        for prefix in row.subscriber.prefixes:
            if not lans.hold(prefix):
                count += 1
                field = row.field_of(prefix) if count <= MAX_NOTES else None  # it is slow to find
                outside = "partly outside" if lans.overlap(prefix) else "outside"
                detail = f"{prefix} of {shown(name)} is {outside} every uplink's lan, where no plan holds"
                yield ImportNote(detail, row.place, field)


def _sums_of_minimums(lans: Lans, rows: Mapping[str, Row], others: list[Subscriber]) -> Iterator[ImportNote]:
    """Of the lines on which one of `rows` has a minimum."""
    entitled = [
        row.subscriber for row in rows.values() if row.subscriber.min_down_bps or row.subscriber.min_up_bps
    ]
    if not entitled:
        return
    for excess in minimum_warnings.excesses(lans, [*others, *entitled]):
        field = f"min_{excess.direction}"
        if excess.crossed_by in rows:
            detail = f"the minimum of {shown(excess.crossed_by)} is the first that does not fit: {excess}"
            yield ImportNote(detail, rows[excess.crossed_by].place, field)
            continue
        for subscriber in paced(entitled):
            if subscriber.minimum_bps(excess.direction) and excess.uplink in lans.uplinks_of(subscriber):
                yield ImportNote(str(excess), rows[subscriber.name].place, field)
                break


def _rates(lans: Lans, rows: Mapping[str, Row]) -> Iterator[ImportNote]:
    for row in paced(rows.values()):
        uplinks = lans.uplinks_of(row.subscriber)
        for direction in DIRECTIONS:
            if detail := _about_plan(row.subscriber, uplinks, direction):
                yield ImportNote(detail, row.place, direction)
            if not row.subscriber.minimum_bps(direction):
                continue
            for uplink in uplinks:
                if detail := minimum_warnings.about_own_minimum(row.subscriber, uplink, direction):
                    yield ImportNote(detail, row.place, f"min_{direction}")


def _about_plan(subscriber: Subscriber, uplinks: list[Uplink], direction: Direction) -> str | None:
    plan_bps = subscriber.down_bps if direction == "down" else subscriber.up_bps
    if plan_bps is None:
        return None
    if plan_bps == 0:
        doubt: str | None = "is 0, which blocks it; leave it out for the default plan"
    else:
        line_bps = max((uplink.capacity_bps(direction) for uplink in uplinks), default=None)
        doubt = doubtful_rates.about_plan(plan_bps, line_bps)
    return doubt and f"the {direction} plan of {shown(subscriber.name)} {doubt}"


def _names(state: State, rows: Mapping[str, Row], others: list[Subscriber]) -> Iterator[ImportNote]:
    first_spellings = {plain(other.name): other.name for other in others}
    for name, row in paced(rows.items()):
        first = first_spellings.setdefault(plain(name), name)
        if first != name:
            doubts = [write_warnings.twins("subscribers", name, first, "they are two players")]
        else:
            doubts = write_warnings.about_user(state, name, among_subscribers=False)
        address = packed_ip(name)
        if address and not is_within(Prefix.of_address(address), row.subscriber.prefixes):
            doubts.append(f"{shown(name)} is the name of a host, yet not one of its own addresses")
        for doubt in doubts:
            yield ImportNote(doubt, row.place, "name")


def _demands_left_behind(
    state: State, rows: Mapping[str, Row], old: Mapping[str, Subscriber]
) -> Iterator[ImportNote]:
    """A demand stays when its user gives up the address, and would meter the address's next owner."""
    for name, before in paced(old.items()):
        row = rows.get(name)
        now = Subscriber(name) if row is None else row.subscriber
        demands = [state.demands[demand_id] for demand_id in sorted(state.ids_by_user.get(name, ()))]
        for demand in paced(demands):
            if _is_for(demand.match, before) and not _is_for(demand.match, now):
                detail = f"the demand {shown(demand.id)} of {shown(name)} is for an address that it gives up"
                yield ImportNote(f"{detail}; withdraw the demand", None if row is None else row.place)


def _is_for(match: Match, subscriber: Subscriber) -> bool:
    if match.eth_src in subscriber.macs or match.eth_dst in subscriber.macs:
        return True
    ends = (source_of(match), destination_of(match))
    return any(is_within(end, subscriber.prefixes) for end in ends)
