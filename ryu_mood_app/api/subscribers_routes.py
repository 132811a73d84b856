"""The routes under /subscribers."""

from __future__ import annotations

from bisect import bisect_right
from typing import Annotated, Callable, Optional
from urllib.parse import parse_qsl

import msgspec
from msgspec import Meta, Struct
from msgspec.structs import replace

from ryu_mood_app.api import body
from ryu_mood_app.api.call import Call
from ryu_mood_app.api.conditions import tagged
from ryu_mood_app.api.replies import Refusal, Reply, encode_list, json_reply, located, paced
from ryu_mood_app.api.saved_uplinks import saved_subscriber
from ryu_mood_app.api.subscriber_admission import SubscriberBatch, check_count
from ryu_mood_app.api.subscriber_warnings import about_subscribers
from ryu_mood_app.model.prefixes import is_within
from ryu_mood_app.model.requests import FieldError, SubscriberRequest, parse_field
from ryu_mood_app.model.state import Change, State
from ryu_mood_app.model.text import parse_name, shown
from ryu_mood_app.model.uplink_parse import parse_subscriber_address
from ryu_mood_app.model.uplink_views import SubscriberChanges, SubscriberView
from ryu_mood_app.model.uplinks import Subscriber


class SubscriberQuery(Struct):
    limit: Annotated[int, Meta(ge=1, le=10_000, description="a page size from 1 to 10,000")] = 1000
    after: Annotated[str, Meta(description="the `next` of the page before")] = ""
    address: Annotated[Optional[str], Meta(description="only the one that has this IP or MAC address")] = None


class SubscriberImportQuery(Struct):
    sync: Annotated[bool, Meta(description="true or false: whether to remove who is not listed")] = False
    dry_run: Annotated[bool, Meta(description="true or false: whether only to say what would change")] = False


class SubscriberPage(Struct):
    subscribers: list[SubscriberView]
    next: Optional[str]


def page(call: Call) -> Reply:
    """List subscribers in order of name."""
    query: SubscriberQuery = call.query
    sight = call.services.sight
    if query.address is None:
        by_name = dict(call.services.store.state.subscribers)
    else:
        by_name = {subscriber.name: subscriber for subscriber in _with_address(call, query.address)}
    if sight is not None:
        by_name = {sight.name_of(name): subscriber for name, subscriber in paced(by_name.items())}
    names = sorted(by_name)
    later = names[bisect_right(names, query.after) :]
    listed = [by_name[name] for name in later[: query.limit]]
    cursor = later[query.limit - 1] if len(later) > query.limit else None
    views = encode_list(listed, call.services.readings.subscribers)
    return json_reply({"subscribers": views, "next": cursor})


def _with_address(call: Call, text: str) -> list[Subscriber]:
    state, sight = call.services.store.state, call.services.sight
    address = parse_field("address", parse_subscriber_address, text)
    packed = address if isinstance(address, bytes) else address.network
    if sight is not None and not sight.owns(packed):
        raise Refusal(403, "a user's token may ask only about its own addresses", field="address")
    name = state.subscriber_with(packed)
    if name is None:
        return []
    subscriber = state.subscribers[name]
    if isinstance(address, bytes) or is_within(address, subscriber.prefixes):
        return [subscriber]
    return []


def get(call: Call) -> Reply:
    """Read a subscriber, and how it fares in each direction."""
    name = call.name("name")
    subscribers, sight = call.services.store.state.subscribers, call.services.sight
    player = name if sight is None else sight.player_named(name, subscribers)
    subscriber = None if player is None else subscribers.get(player)
    if subscriber is None:
        raise _unknown(name)
    (view,) = call.services.readings.subscribers([subscriber])
    # The tag is a hash of the subscriber, from which hidden addresses could be guessed.
    return tagged(json_reply(view), subscriber if call.caller.may_see(subscriber.name) else None)


def put(call: Call) -> Reply:
    """Add a subscriber, or replace it. A plan that is left out goes back to the uplink's default."""
    name, given = call.name("name"), call.json(SubscriberRequest)
    return _store_one(call, name, lambda _state: given)


def patch(call: Call) -> Reply:
    """Change some fields of a subscriber, and keep the rest. Null removes a plan or a minimum."""
    name, fields = call.name("name"), body.decode_patch(call.data())

    def request(state: State) -> SubscriberRequest:
        return body.patched(saved_subscriber(_find(state, name)).request(), fields)

    return _store_one(call, name, request)


def delete(call: Call) -> Reply:
    """Remove a subscriber. Its addresses go back to the default plan."""
    name = call.name("name")

    def decide(state: State) -> Change:
        call.conditions.check(_find(state, name), f"the subscriber {shown(name)}")
        return Change(subscribers={name: None})

    call.write(decide)
    return Reply(204)


def post(call: Call) -> Reply:
    """Import an array of subscribers, all or nothing. Each replaces the one of its name."""
    query: SubscriberImportQuery = call.query
    store, max_demands = call.services.store, call.services.settings.max_demands
    # Elsewhere an empty value counts as none, but here that would write what was only to be tried.
    if ("dry_run", "") in parse_qsl(call.environ.get("QUERY_STRING", ""), keep_blank_values=True):
        raise FieldError("dry_run", "give true or false")
    batch = _read_batch(call)
    old: dict[str, Subscriber] = {}

    def decide(state: State) -> Change:
        nonlocal old
        call.conditions.check(bool(state.subscribers) or None, "the list of subscribers")
        change = batch.change(state, max_demands, sync=query.sync)
        old = {name: state.subscribers[name] for name in change.subscribers if name in state.subscribers}
        return change

    if query.dry_run:
        store.sync()
        edits = decide(store.state).subscribers
    else:
        edits = call.write(decide).subscribers
    added = [name for name in edits if name not in old]
    changed = [name for name in old if edits[name] is not None]
    removed = sorted(name for name in old if edits[name] is None)
    unchanged = len(batch.rows) - len(added) - len(changed)
    warnings = about_subscribers(store.state, batch.rows, old)
    return json_reply(SubscriberChanges(added, changed, removed, unchanged, warnings))


def _read_batch(call: Call) -> SubscriberBatch:
    data, max_demands = call.data(), call.services.settings.max_demands
    if data.lstrip().startswith(b"{"):
        raise Refusal(400, "this route takes an array of subscribers; for one, use PUT /subscribers/NAME")
    items = body.split(data, list[msgspec.Raw])
    # A store that is over a lowered limit can still be imported again.
    if len(items) > len(call.services.store.state.subscribers):
        check_count(len(items), max_demands)
    batch = SubscriberBatch(numbered=True)
    body.read_each(items, SubscriberRequest, batch.add, batch.skip)
    batch.close()
    return batch


def _store_one(call: Call, name: str, request: Callable[[State], SubscriberRequest]) -> Reply:
    batch = SubscriberBatch(numbered=False)
    old: Subscriber | None = None

    def decide(state: State) -> Change:
        nonlocal batch, old
        old = state.subscribers.get(name)
        batch = SubscriberBatch.of_one(_named(request(state), name))
        call.conditions.check(old, f"the subscriber {shown(name)}")
        return batch.change(state, call.services.settings.max_demands)

    call.write(decide)
    subscriber = batch.rows[name].subscriber
    (view,) = call.services.readings.subscribers([subscriber])
    notes = about_subscribers(call.services.store.state, batch.rows, {} if old is None else {name: old})
    view.warnings = [note.detail for note in notes]  # the view's own are about the subscriber as it was
    reply = tagged(json_reply(view), subscriber)
    return located(reply, "/subscribers/{name}", name) if old is None else reply


def _named(given: SubscriberRequest, name: str) -> SubscriberRequest:
    if given.name is not None and parse_field("name", parse_name, given.name) != name:
        detail = f"the body says {shown(given.name)} and the URL says {shown(name)}; leave the field out"
        raise FieldError("name", detail)
    return replace(given, name=name)


def _find(state: State, name: str) -> Subscriber:
    subscriber = state.subscribers.get(name)
    if subscriber is None:
        raise _unknown(name)
    return subscriber


def _unknown(name: str) -> Refusal:
    return Refusal(404, f"there is no subscriber {shown(name)}", field="name")
