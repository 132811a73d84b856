"""/state: everything that users stored, as one versioned document, out and back in.

An export has the lowest version that holds it, as `store/encoding.py` counts them. So older releases import
what they can enforce, and refuse the rest by its version.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Annotated, Any, Callable, Final, Literal, Optional, TypeVar, cast

import msgspec
from msgspec import Meta, Raw, Struct

from ryu_mood_app.api import body
from ryu_mood_app.api.admission import Batch
from ryu_mood_app.api.call import Call
from ryu_mood_app.api.replies import JSON, Refusal, Reply, encode_list, json_reply, slices
from ryu_mood_app.api.saved_uplinks import Bps, SavedSubscriber, SavedUplink, saved_subscriber, saved_uplink
from ryu_mood_app.api.subscriber_admission import SubscriberBatch, check_count
from ryu_mood_app.api.system_routes import parse_rule
from ryu_mood_app.api.uplink_admission import check_uplink
from ryu_mood_app.model import capacities
from ryu_mood_app.model.capacities import Capacities, Capacity
from ryu_mood_app.model.matches import parse_match
from ryu_mood_app.model.name_moves import Mover
from ryu_mood_app.model.parse import exported_fields, exported_port, parse_each, parse_path
from ryu_mood_app.model.port_names import STAND_INS, GivenPort, stand_in
from ryu_mood_app.model.requests import FieldError, MatchRequest, Request, convert, parse_field
from ryu_mood_app.model.state import Change, State
from ryu_mood_app.model.text import parse_name, shown
from ryu_mood_app.model.units import MAX_TTL_S, parse_ttl, parse_weight
from ryu_mood_app.model.uplink_parse import make_uplink
from ryu_mood_app.model.uplinks import Subscriber, Uplink
from ryu_mood_app.model.values import Demand, Policy
from ryu_mood_app.store import encoding

VERSIONS: Final = (1, 2, 3)
_OPTIONAL_PARTS = ("capacities_in", "policies", "uplinks", "subscribers")

_S = TypeVar("_S")
_K = TypeVar("_K")
_V = TypeVar("_V")
_Version = Literal[1, 2, 3]
_Time = Annotated[datetime, Meta(tz=True)]


class SavedDemand(Request, frozen=True):
    id: str
    user: str
    rate_bps: Bps
    match: MatchRequest
    path: Annotated[tuple[str, ...], Meta(description="a list of DPID:PORT, or of names where given so")] = ()
    ttl: Optional[float] = None
    expires_at: Annotated[Optional[_Time], Meta(description="an RFC 3339 time with its zone")] = None
    each: Optional[Literal["source", "destination"]] = None
    starts_at: Annotated[Optional[_Time], Meta(description="an RFC 3339 time with its zone")] = None
    lends: Annotated[Optional[bool], Meta(description="true or false")] = None


class SavedCapacity(Request, frozen=True):
    port: Annotated[str, Meta(description="DPID:PORT, or its name where given so", examples=["1:4"])]
    capacity_bps: Bps


class SavedPolicy(Struct, forbid_unknown_fields=True, gc=False):
    user: str
    guarantee_bps: Bps = 0
    weight: float = 1.0


class SavedSettings(Struct, forbid_unknown_fields=True):
    rule: Optional[str] = None


class SavedState(Struct, forbid_unknown_fields=True, omit_defaults=True, kw_only=True):
    version: _Version
    settings: SavedSettings
    capacities: list[SavedCapacity]
    capacities_in: list[SavedCapacity] = []
    policies: list[SavedPolicy] = []
    uplinks: list[SavedUplink] = []
    subscribers: list[SavedSubscriber] = []
    demands: list[SavedDemand]


class ImportQuery(Struct):
    replace: Annotated[bool, Meta(description="true or false: whether to discard what is stored")] = False


class Imported(Struct, omit_defaults=True):
    demands: int
    capacities: int
    expired: int  # demands left out because their lease had run out
    policies: int = 0
    capacities_in: int = 0
    uplinks: int = 0
    subscribers: int = 0
    waiting: int = 0  # names whose ports are not found yet


def export(call: Call) -> Reply:
    """Export everything that users stored, as it is at one moment."""
    state = call.services.store.state
    policies = [SavedPolicy(user, p.guarantee_bps, p.weight) for user, p in sorted(state.policies.items())]
    settings, demands = SavedSettings(state.settings.get("rule")), list(state.demands.values())
    sending, receiving = _saved(capacities.sending(state)), _saved(capacities.receiving(state))
    tables = Change(
        policies=dict(state.policies),
        capacities_in=dict(state.capacities_in),
        uplinks=dict(state.uplinks),
        subscribers=dict(state.subscribers),
    )
    uplinks = [saved_uplink(uplink) for _, uplink in sorted(state.uplinks.items())]
    subscribers = dict(state.subscribers)
    head = SavedState(
        version=_lowest_version(tables, demands),
        settings=settings,
        capacities=sending,
        capacities_in=receiving,
        policies=policies,
        uplinks=uplinks,
        subscribers=_saved_subscribers(subscribers),
        demands=[],
    )
    return Reply(200, _document(head, demands), JSON)


def _saved(table: Capacities) -> list[SavedCapacity]:
    return [SavedCapacity(exported_port(port, name), bps) for port, (bps, name) in sorted(table.items())]


def _saved_subscribers(subscribers: dict[str, Subscriber]) -> list[SavedSubscriber]:
    if not subscribers:
        return []  # the default, which the export leaves out
    encoded = encode_list(
        sorted(subscribers), lambda names: (saved_subscriber(subscribers[n]) for n in names)
    )
    return cast(list[SavedSubscriber], encoded)  # msgspec copies a `Raw` out as it is


def _lowest_version(tables: Change, demands: list[Demand]) -> _Version:
    version = encoding.version_needed([tables])
    for part in slices(demands):
        version = max(version, encoding.version_needed([Change(put=list(part))]))
    return cast(_Version, version)


def _document(head: SavedState, demands: Sequence[Demand]) -> Iterator[bytes]:
    yield msgspec.json.encode(head).removesuffix(b"]}")
    for number, part in enumerate(slices(demands)):
        lines = b",\n".join(msgspec.json.encode(exported_fields(demand)) for demand in part)
        yield (b",\n" if number else b"\n") + lines
    yield b"]}\n"


def restore(call: Call) -> Reply:
    """Import an export, all or nothing."""
    max_demands = call.services.settings.max_demands
    limit = body.state_limit(call.services.settings)
    outline = _outline(body.read(call.environ, limit, "raise max_demands, which sets that limit"))
    rule = _read_rule(call, outline["settings"])
    # Every name is read as its stand-in, and moved to its port if a switch has that already.
    mover = Mover(call.port_names)
    sending = mover.capacities(_read_capacities(outline, "capacities"), "capacity")
    receiving = mover.capacities(_read_capacities(outline, "capacities_in"), "capacity_in")
    policies = _read_table(outline, "policies", SavedPolicy, "user", _policy)
    uplinks = {name: mover.uplink(uplink) for name, uplink in _read_uplinks(outline).items()}
    subscribers = _read_subscribers(outline, max_demands)
    items = _array(outline, "demands")
    if len(items) > max_demands:
        detail = (
            f"the export has {len(items):,} demands, and max_demands is {max_demands:,}; raise the option"
        )
        raise Refusal(409, detail)
    now = time.time()
    batch = Batch(call.caller, State(), numbered=True)
    body.read_each(items, SavedDemand, lambda saved: batch.add(mover.demand(_demand(saved, now))))
    batch.check_bookings(State())
    live = [d for part in slices(batch.demands) for d in part if d.expires_at is None or d.expires_at > now]
    kept = {demand.id for part in slices(live) for demand in part}

    def decide(state: State) -> Change:
        tables = [state.demands, state.capacities, state.capacities_in, state.settings, state.policies]
        in_use = any([*tables, state.uplinks, state.subscribers])
        call.conditions.check(in_use or None, "stored state")
        if in_use and not call.query.replace:
            detail = (
                "the controller already holds demands, capacities, policies, uplinks, subscribers or a rule"
            )
            detail += "; ?replace=true discards them"
            raise Refusal(409, detail, field="replace")
        change = capacities.change(
            {**dict.fromkeys(state.capacities), **sending},
            {**dict.fromkeys(state.capacities_in), **receiving},
        )
        change.put = live
        change.delete = [demand_id for demand_id in state.demands if demand_id not in kept]
        change.settings = {**dict.fromkeys(state.settings), "rule": rule}
        change.policies = {**dict.fromkeys(state.policies), **policies}
        change.uplinks = {**dict.fromkeys(state.uplinks), **uplinks}
        change.subscribers = subscribers.change(state, max_demands, sync=True).subscribers
        return change

    change = call.write(decide)
    counts = Imported(
        demands=len(live),
        capacities=len(sending),
        expired=len(items) - len(live),
        policies=len(policies),
        capacities_in=len(receiving),
        uplinks=len(uplinks),
        subscribers=len(subscribers.rows),
        waiting=_count_waiting(change),
    )
    return json_reply(counts)


def _count_waiting(change: Change) -> int:
    named = {*change.capacity_names.items(), *change.capacity_in_names.items()}
    for uplink in filter(None, change.uplinks.values()):
        named.update(uplink.given_ports)
    for part in slices(change.put):
        for demand in part:
            named.update(zip(demand.path, demand.path_names))
    return sum(port == stand_in(name) for port, name in named)


def _outline(data: bytes) -> dict[str, Any]:
    outline: dict[str, Any] = body.split(data, dict[str, Raw])
    version = body.decode(bytes(outline.get("version", b"null")))
    if version not in VERSIONS or isinstance(version, bool):
        detail = f"this release imports version 1, 2 or 3 of what GET /state gives, not {shown(version)}"
        raise Refusal(400, detail, field="version")
    fields = [field for field in SavedState.__struct_fields__ if field not in _OPTIONAL_PARTS]
    if set(outline).difference(_OPTIONAL_PARTS) != set(fields):
        detail = f"an export has exactly the fields {', '.join(fields)}"
        raise Refusal(400, f"{detail}, and may have {', '.join(_OPTIONAL_PARTS)}")
    # msgspec silently keeps the last of two equal keys. The lost one shows as a colon too many.
    if _colons(data) != len(outline) + sum(map(_colons, outline.values())):
        raise Refusal(400, "the export has a duplicate key at its top level; keep one")
    return outline


def _colons(data: bytes | Raw) -> int:
    view = memoryview(data)
    return sum(bytes(view[part[0] : part[-1] + 1]).count(b":") for part in slices(range(len(view)), 2**20))


def _array(outline: dict[str, Any], field: str) -> list[Raw]:
    if field not in outline:
        return []
    if memoryview(outline[field])[0] != ord("["):
        raise FieldError(field, "this is not an array; give one, or [] for none")
    items: list[Raw] = body.split(outline[field], list[Raw])
    return items


def _read_rule(call: Call, settings: Raw) -> str | None:
    try:
        rule = convert(body.decode(bytes(settings)), SavedSettings).rule
        return None if rule is None else parse_rule(call, rule)
    except FieldError as error:
        raise FieldError(f"settings.{error.field}".rstrip("."), error.reason) from None


def _read_table(
    outline: dict[str, Any], field: str, shape: type[_S], key_field: str, read: Callable[[_S], tuple[_K, _V]]
) -> dict[_K, _V]:
    table: dict[_K, _V] = {}

    def take(saved: _S) -> None:
        key, value = read(saved)
        if key in table:
            raise FieldError(key_field, f"{key} is listed twice; keep one")
        table[key] = value

    items = _array(outline, field)
    try:
        body.read_each(items, shape, take)
    except Refusal as refusal:
        raise _within(field, shape, refusal) from None
    return table


def _within(part: str, shape: Any, refusal: Refusal) -> Refusal:
    """Names the place as the export has it. `index` is kept for demands."""
    field = refusal.field or ""
    if f"{field}_bps" in shape.__struct_fields__ and not refusal.detail.startswith("unknown field"):
        field += "_bps"
    place = part if refusal.index is None else f"{part}[{refusal.index}].{field}".rstrip(".")
    return Refusal(refusal.status, refusal.detail, field=place)


def _read_uplinks(outline: dict[str, Any]) -> dict[str, Uplink]:
    earlier: dict[str, Uplink] = {}

    def read(saved: SavedUplink) -> tuple[str, Uplink]:
        name = parse_field("name", parse_name, saved.name)
        uplink = make_uplink(name, saved.request(), STAND_INS)
        check_uplink(uplink, earlier)
        earlier[name] = uplink
        return name, uplink

    return _read_table(outline, "uplinks", SavedUplink, "name", read)


def _read_subscribers(outline: dict[str, Any], max_demands: int) -> SubscriberBatch:
    items, subscribers = _array(outline, "subscribers"), SubscriberBatch(numbered=True)
    try:
        check_count(len(items), max_demands)
        body.read_each(
            items, SavedSubscriber, lambda saved: subscribers.add(saved.request()), subscribers.skip
        )
        subscribers.close()
        subscribers.change(State(), max_demands)
    except Refusal as refusal:
        raise _within("subscribers", SavedSubscriber, refusal) from None
    return subscribers


def _read_capacities(outline: dict[str, Any], field: str) -> Capacities:
    table = _read_table(outline, field, SavedCapacity, "port", _capacity)
    return {given.port: Capacity(bps, given.name) for given, bps in table.items()}


def _capacity(saved: SavedCapacity) -> tuple[GivenPort, int]:
    return parse_field("port", STAND_INS.given, saved.port), saved.capacity_bps


def _policy(saved: SavedPolicy) -> tuple[str, Policy]:
    weight = parse_field("weight", parse_weight, saved.weight)
    return parse_field("user", parse_name, saved.user), Policy(saved.guarantee_bps, weight)


def _demand(saved: SavedDemand, now: float) -> Demand:
    expires_at = saved.expires_at.timestamp() if saved.expires_at else None
    starts_at = saved.starts_at.timestamp() if saved.starts_at else None
    if (expires_at is None) != (saved.ttl is None):
        raise FieldError("expires_at", "ttl and expires_at go together; give both or neither")
    if expires_at is not None and expires_at > max(now, starts_at or 0) + 2 * MAX_TTL_S:
        raise FieldError("expires_at", "this is further ahead than any lease reaches")
    if starts_at is not None and not 0 < starts_at <= min(now + 2 * MAX_TTL_S, expires_at or math.inf):
        raise FieldError("starts_at", "this is too far from now, or after expires_at")
    match = parse_match(saved.match)
    path = parse_path(saved.path, STAND_INS)
    return Demand(
        id=parse_field("id", parse_name, saved.id),
        user=parse_field("user", parse_name, saved.user),
        rate_bps=saved.rate_bps,
        match=match,
        path=path.ports,
        ttl=None if saved.ttl is None else parse_field("ttl", parse_ttl, saved.ttl),
        expires_at=expires_at,
        each=saved.each and parse_each(saved.each, match),
        starts_at=starts_at,
        lends=saved.lends,
        path_names=path.names,
    )
