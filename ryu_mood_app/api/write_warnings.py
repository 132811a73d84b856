"""What a write was allowed to do, but its caller may not have meant."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from ipaddress import ip_address

from ryu_mood_app.api.replies import paced, slices
from ryu_mood_app.model.lookalikes import lookalike, plain
from ryu_mood_app.model.prefixes import (
    destination_of,
    source_of,
)
from ryu_mood_app.model.state import State
from ryu_mood_app.model.text import shown
from ryu_mood_app.model.uplinks import Uplink
from ryu_mood_app.model.values import Demand


def new_owner(old: Demand, new: Demand) -> str:
    mend = '; give "user" to keep the owner' if new.user == new.id else ""
    return (
        f"this replaced another user's demand: the owner of {shown(new.id)} was {shown(old.user)}"
        f" and is now {shown(new.user)}{mend}"
    )


def about_names(state: State, demands: Sequence[Demand]) -> Iterator[tuple[str, str]]:
    """Ids and their warnings, for demands that are stored already."""
    by_user: dict[str, list[str]] = {}
    for part in slices(demands):
        for demand in paced(part):
            if demand.user not in by_user:
                by_user[demand.user] = about_user(state, demand.user)
            for warning in by_user[demand.user]:
                yield demand.id, warning
            twin = lookalike(demand.id, state.id_spellings, state.demands) if state.id_spellings else None
            if twin and not (demand.id == demand.user and by_user[demand.user]):
                yield demand.id, twins("ids", demand.id, twin, "they are two demands")
            if "/" in demand.id and not {"", ".", ".."}.isdisjoint(demand.id.split("/")):
                detail = (
                    "a proxy may read this id in a URL as another's; put it in the query, as /demands/-?id="
                )
                yield demand.id, detail


def about_user(state: State, user: str, *, among_subscribers: bool = True) -> list[str]:
    twin = lookalike(user, state.user_spellings, state.ids_by_user) or lookalike(user, {}, state.policies)
    if among_subscribers:
        twin = twin or lookalike(user, {}, state.subscribers)
    return [twins("users", user, twin, "they are two players")] if twin else []


def about_policy(state: State, user: str) -> list[str]:
    if user in state.subscribers:
        return about_user(state, user)
    with suppress(ValueError):
        address = ip_address(user)
        if subscriber := state.subscriber_with(address.packed):
            return [
                f"{address} belongs to the subscriber {shown(subscriber)}, so on an uplink only a policy for"
                " that name applies to it"
            ]
        if (usual := str(address)) != user:
            return [
                f"a host of an `each` demand is named {shown(usual)}, so this policy does not apply to it"
            ]
    plain_user = plain(user)
    for name in paced(list(state.subscribers)):
        if plain(name) == plain_user:
            return [twins("users", user, name, "they are two players")]
    return about_user(state, user)


def about_uplinks(state: State, demands: Sequence[Demand]) -> Iterator[tuple[str, str]]:
    """Ids and their warnings."""
    parents = [demand for demand in demands if demand.each]
    for demand in paced(parents):
        for uplink in list(state.uplinks.values()):
            if outranks(demand, uplink):
                effect = "takes their traffic out of their plans"
                yield demand.id, f"this covers hosts of the uplink {shown(uplink.name)}, and {effect}"
                break


def outranks(demand: Demand, uplink: Uplink) -> bool:
    """Whether this is an `each` demand for hosts of the uplink's `lan`."""
    match = demand.match
    hosts = source_of(match) if demand.each == "source" else destination_of(match)
    return demand.each is not None and any(map(hosts.overlaps, uplink.lan))


def twins(kind: str, name: str, twin: str, effect: str) -> str:
    by_case = name.casefold() == twin.casefold() == plain(name)
    difference = "case" if by_case else "invisible characters or case"
    return f"the {kind} {shown(name)} and {shown(twin)} differ only by {difference}, yet {effect}"
