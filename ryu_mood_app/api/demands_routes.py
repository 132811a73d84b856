"""The routes under /demands, and /quote."""

from __future__ import annotations

import re
import time
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Annotated, Callable, Optional

import msgspec
from msgspec import Meta, Struct
from msgspec.structs import replace

from ryu_mood_app.api import absent_ports, body, write_warnings
from ryu_mood_app.api.admission import Batch
from ryu_mood_app.api.call import Call
from ryu_mood_app.api.conditions import tagged
from ryu_mood_app.api.replies import SLICE, Refusal, Reply, encode_list, json_reply, located, paced
from ryu_mood_app.control import range_queue
from ryu_mood_app.model.lookalikes import plain
from ryu_mood_app.model.matches import widenings
from ryu_mood_app.model.parse import make_demand
from ryu_mood_app.model.request_limits import MAX_BATCH
from ryu_mood_app.model.requests import DemandRequest, FieldError, RenewRequest, convert, parse_field
from ryu_mood_app.model.state import Change, State
from ryu_mood_app.model.text import MAX_NAME_LENGTH, parse_name, shown
from ryu_mood_app.model.units import MAX_TTL_S, format_time, parse_time, parse_ttl
from ryu_mood_app.model.values import Demand
from ryu_mood_app.model.views import DemandState, DemandView

MAX_FULL_VIEWS = 500
MAX_SCANNED = 50_000  # for one filtered page
_CLOCK_SKEW_S = 60


class DemandQuery(Struct):
    user: Annotated[Optional[str], Meta(description="only this user's demands")] = None
    limit: Annotated[int, Meta(ge=1, le=10_000, description="a page size from 1 to 10,000")] = 1000
    after: Annotated[str, Meta(description="the `next` of the page before")] = ""
    state: Annotated[Optional[DemandState], Meta(description="pending, enforced, unroutable or failed")] = (
        None
    )
    search: Annotated[
        str,
        Meta(
            max_length=MAX_NAME_LENGTH, description="a part of the id or the user, of at most 200 characters"
        ),
    ] = ""


class RemovalQuery(Struct):
    all: Annotated[bool, Meta(description="true or false: whether to withdraw every demand")] = False
    user: Annotated[Optional[str], Meta(description="withdraw this user's demands")] = None


class Removed(Struct):
    removed: int


class QuoteQuery(Struct):
    at: Annotated[
        Optional[str], Meta(description="an RFC 3339 time; now, or the latest `starts_at`, if left out")
    ] = None


class DemandList(Struct):
    demands: list[DemandView]


class DemandPage(DemandList):
    next: Optional[str]


def post(call: Call) -> Reply:
    """Store one demand or an array, all or nothing. An existing id is replaced, unless If-None-Match is *."""
    batch = _read_batch(call)
    _store(call, batch)
    if batch.numbered:
        return json_reply({"demands": encode_list(batch.demands, partial(_written, call, batch))}, 201)
    return _stored(call, batch, created=True)


def put(call: Call) -> Reply:
    """Create a demand, or replace and renew it."""
    demand_id = call.name("id")
    given = call.json(DemandRequest)
    demand = make_demand(given, time.time(), demand_id, call.caller.user, call.port_names)
    if demand.id != demand_id:
        detail = f"the body says {shown(demand.id)} and the URL says {shown(demand_id)}; leave the field out"
        raise Refusal(400, detail, field="id")
    batch = _new_batch(call, numbered=False)
    batch.add(demand, widenings(given.match))
    return _stored(call, batch, created=_store(call, batch) > 0)


def get(call: Call) -> Reply:
    """Read a demand and how it fares."""
    demand = _find(call.services.store.state, call.name("id"))
    (view,) = _views(call, [demand])
    # The tag is a hash of the demand, from which a hidden match could be guessed.
    return tagged(json_reply(view), demand if call.caller.may_see(demand.user) else None)


def page(call: Call) -> Reply:
    """List demands in order of id. With `state` or `search`, a page may be short though more follow."""
    query: DemandQuery = call.query
    user = None if query.user is None else parse_field("user", parse_name, query.user)
    state, sight = call.services.store.state, call.services.sight
    if user is not None and sight is not None:
        user = sight.player_named(user, state.ids_by_user)
        if user is None:
            return json_reply(DemandPage([], None))
    listed = partial(call.services.listing.page, state, user=user)
    if query.state or query.search:
        views, cursor = _filtered(call, listed)
        return json_reply({"demands": encode_list(views), "next": cursor})
    found = listed(after=query.after, count=query.limit + 1)
    demands = found[: query.limit]
    cursor = demands[-1].id if len(found) > query.limit else None
    return json_reply({"demands": encode_list(demands, partial(_views, call)), "next": cursor})


def _filtered(call: Call, listed: Callable[..., list[Demand]]) -> tuple[list[DemandView], str | None]:
    query: DemandQuery = call.query
    text, after = plain(query.search.strip()), query.after
    name_of = str if call.services.sight is None else call.services.sight.name_of
    views: list[DemandView] = []
    for _ in range(MAX_SCANNED // SLICE):
        demands = listed(after=after, count=SLICE)
        named = [d for d in paced(demands) if text in plain(d.id) or text in plain(name_of(d.user))]
        for view in paced(_views(call, named)):
            if query.state in (None, view.state):
                views.append(view)
        if len(views) > query.limit:
            return views[: query.limit], views[query.limit - 1].id
        if len(demands) < SLICE:
            return views, None
        after = demands[-1].id
        time.sleep(0)
    return views, after


def delete(call: Call) -> Reply:
    """Withdraw a demand."""
    demand_id = call.name("id")
    call.write(lambda state: Change(delete=[_find_own(call, state, demand_id).id]))
    return Reply(204)


def delete_many(call: Call) -> Reply:
    """Withdraw all demands, or all of one user. For a user's token, all means its own."""
    query: RemovalQuery = call.query
    if query.all == (query.user is not None):  # an unset shell variable must not widen one user to all
        raise Refusal(400, "give either ?all=true or ?user=NAME, or an id in the path for one demand")
    user = call.caller.user if query.user is None else parse_field("user", parse_name, query.user)
    if user is not None and not call.caller.may_see(user):
        raise Refusal(403, "only their owner or an admin withdraws a user's demands", field="user")

    def decide(state: State) -> Change:
        ids = list(state.demands if user is None else state.ids_by_user.get(user, ()))
        call.conditions.check(bool(ids) or None, "this list of demands")
        return Change(delete=ids)

    return json_reply(Removed(len(call.write(decide).delete)))


def renew(call: Call) -> Reply:
    """Start a demand's lease again, from now or from its `starts_at`, and change nothing else."""
    demand_id = call.name("id")
    given = call.json(RenewRequest, optional=True).ttl
    new_ttl = None if given is None else parse_field("ttl", parse_ttl, given)
    batch = Batch(call.caller, call.services.store.state, numbered=False)

    def decide(state: State) -> Change:
        nonlocal batch
        old = _find_own(call, state, demand_id)
        ttl = new_ttl or old.ttl
        batch = Batch(call.caller, state, numbered=False)  # checks that its addresses are still the caller's
        start = max(time.time(), old.starts_at or 0)
        batch.add(replace(old, ttl=ttl, expires_at=start + ttl) if ttl else old)
        batch.check(state, call.services.settings.max_demands)  # a longer lease may run into a booking
        return Change(put=batch.demands)

    call.write(decide)
    return _stored(call, batch, created=False)


def quote_demands(call: Call) -> Reply:
    """Say what these demands would get and what others would lose. Nothing changes."""
    now = time.time()
    at = None if call.query.at is None else _quote_time(call.query.at, now)
    batch = _read_batch(call, at)
    batch.check(call.services.store.state, call.services.settings.max_demands)
    at = at or max((demand.starts_at or 0 for demand in batch.demands), default=0)
    quote = call.services.readings.quote(batch.demands, at if at > now else None, _allowance(call))
    lists = {"demands": encode_list(quote.demands), "others": encode_list(quote.others)}
    return json_reply({**msgspec.structs.asdict(quote), **lists})


def _quote_time(text: str, now: float) -> float:
    # A query's "+" arrives as a space.
    at = parse_field("at", parse_time, re.sub(r"(:\d\d(?:\.\d+)?) (\d\d:?\d\d)$", r"\1+\2", text[:100]))
    if at < now - _CLOCK_SKEW_S:
        raise FieldError(
            "at", f"{shown(text)} is past, since it is now {format_time(now)}; give a later time"
        )
    if at > now + MAX_TTL_S:
        raise FieldError("at", f"{shown(text)} is more than ten years ahead; check the year")
    return max(at, now)


def _new_batch(call: Call, *, numbered: bool) -> Batch:
    store = call.services.store
    if call.caller.user is not None and (store.state.uplinks or store.state.subscribers):
        store.sync()  # in a cluster, another node may have just given this user an address
    return Batch(call.caller, store.state, numbered=numbered)


def _read_batch(call: Call, start: float | None = None) -> Batch:
    """With `start`, a demand that names no time of its own is read as a booking for then."""
    data, now, user = call.data(), time.time(), call.caller.user
    start_text = format_time(start) if start and start > now else None
    batch = _new_batch(call, numbered=data.lstrip().startswith(b"["))

    def take(given: DemandRequest) -> None:
        if start_text and given.starts_at is None:
            given = replace(given, starts_at=start_text)
        batch.add(make_demand(given, now, None, user, call.port_names), widenings(given.match))

    if not batch.numbered:
        take(convert(body.decode(data), DemandRequest))
        return batch
    items = body.split(data, list[msgspec.Raw])
    if len(items) > MAX_BATCH:
        raise Refusal(
            413, f"an array has at most {MAX_BATCH:,} demands, not {len(items):,}; send it in parts"
        )
    body.read_each(items, DemandRequest, take)
    return batch


def _store(call: Call, batch: Batch) -> int:
    """Returns how many of the ids are new."""
    added = 0

    def decide(state: State) -> Change:
        nonlocal added
        batch.check_conditions(state, call.conditions)
        added = batch.check(state, call.services.settings.max_demands)
        queues = range_queue.changes(state, batch.demands, _allowance(call))
        return Change(put=batch.demands, learned=queues)

    call.write(decide)
    for old, new in batch.taken_over:
        batch.warnings.setdefault(new.id, []).append(write_warnings.new_owner(old, new))
    for find in (write_warnings.about_names, write_warnings.about_uplinks):
        for demand_id, warning in find(call.services.store.state, batch.demands):
            batch.warnings.setdefault(demand_id, []).append(warning)
    return added


def _allowance(call: Call) -> int | None:
    """The flow entries that the caller's port ranges may take on a switch. None is no bound."""
    caller = call.caller
    if caller.user is None:
        return None
    if caller.max_demands is None:
        return range_queue.allowance_for(call.services.settings.max_demands)
    return range_queue.allowance_for(caller.max_demands)


def _stored(call: Call, batch: Batch, *, created: bool) -> Reply:
    (demand,) = batch.demands
    (view,) = _written(call, batch, [demand])
    reply = tagged(json_reply(view), demand)
    return located(reply, "/demands/{id}", demand.id) if created else reply


def _written(call: Call, batch: Batch, demands: Sequence[Demand]) -> Iterator[DemandView]:
    """The views of some of a batch's demands, with the warnings about the write."""
    unjudged: set[str] = set()
    if len(batch.demands) > MAX_FULL_VIEWS:
        # Following thousands of new rates to the switches would take longer than enforcing them does.
        unjudged = {demand.id for demand in demands if demand.id not in batch.same_rate}
    for view in call.services.readings.demands(demands, unjudged=unjudged):
        if view.id in batch.warnings:
            view.warnings = batch.warnings[view.id] + view.warnings
        yield view


def _views(call: Call, demands: Sequence[Demand]) -> Iterator[DemandView]:
    for demand, view in zip(demands, call.services.readings.demands(demands)):
        if demand.path_names and view.state == "unroutable" and call.caller.may_see(demand.user):
            view.warnings = [*absent_ports.about_path(demand, call.port_names), *view.warnings]
        yield view


def _find(state: State, demand_id: str) -> Demand:
    demand = state.demands.get(demand_id)
    if demand is None:
        raise Refusal(404, f"there is no demand {shown(demand_id)}; it may have expired", field="id")
    return demand


def _find_own(call: Call, state: State, demand_id: str) -> Demand:
    demand = _find(state, demand_id)
    if not call.caller.may_see(demand.user):
        raise Refusal(403, "this demand is another user's; only its owner or an admin changes it", field="id")
    call.conditions.check(demand, f"demand {shown(demand_id)}", field="id")
    return demand
