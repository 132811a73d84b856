"""From each part of an export to the validated values. A refusal names its place in the export."""

from __future__ import annotations

import math
from typing import Any, Callable, Final, TypeVar

from msgspec import Raw

from ryu_mood_app.api import body
from ryu_mood_app.api.call import Call
from ryu_mood_app.api.replies import Refusal, slices
from ryu_mood_app.api.saved_state import (
    SavedCapacity,
    SavedDemand,
    SavedPolicy,
    SavedSettings,
    SavedState,
)
from ryu_mood_app.api.saved_uplinks import SavedSubscriber, SavedUplink
from ryu_mood_app.api.subscriber_admission import SubscriberBatch, check_count
from ryu_mood_app.api.system_routes import parse_rule
from ryu_mood_app.api.uplink_admission import check_uplink
from ryu_mood_app.model.capacities import Capacities, Capacity
from ryu_mood_app.model.matches import parse_match
from ryu_mood_app.model.parse import parse_each, parse_path
from ryu_mood_app.model.port_names import STAND_INS, GivenPort
from ryu_mood_app.model.requests import FieldError, convert, parse_field
from ryu_mood_app.model.state import State
from ryu_mood_app.model.text import parse_name, shown
from ryu_mood_app.model.units import MAX_TTL_S, parse_ttl, parse_weight
from ryu_mood_app.model.uplink_parse import make_uplink
from ryu_mood_app.model.uplinks import Uplink
from ryu_mood_app.model.values import Demand, Policy

VERSIONS: Final = (1, 2, 3)
_OPTIONAL_PARTS = ("capacities_in", "policies", "uplinks", "subscribers")

_S = TypeVar("_S")
_K = TypeVar("_K")
_V = TypeVar("_V")


def read_outline(data: bytes) -> dict[str, Any]:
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


def read_array(outline: dict[str, Any], field: str) -> list[Raw]:
    if field not in outline:
        return []
    if memoryview(outline[field])[0] != ord("["):
        raise FieldError(field, "this is not an array; give one, or [] for none")
    items: list[Raw] = body.split(outline[field], list[Raw])
    return items


def read_rule(call: Call, settings: Raw) -> str | None:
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

    items = read_array(outline, field)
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


def read_uplinks(outline: dict[str, Any]) -> dict[str, Uplink]:
    earlier: dict[str, Uplink] = {}

    def read(saved: SavedUplink) -> tuple[str, Uplink]:
        name = parse_field("name", parse_name, saved.name)
        uplink = make_uplink(name, saved.request(), STAND_INS)
        check_uplink(uplink, earlier)
        earlier[name] = uplink
        return name, uplink

    return _read_table(outline, "uplinks", SavedUplink, "name", read)


def read_subscribers(outline: dict[str, Any], max_demands: int) -> SubscriberBatch:
    items, subscribers = read_array(outline, "subscribers"), SubscriberBatch(numbered=True)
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


def read_capacities(outline: dict[str, Any], field: str) -> Capacities:
    table = _read_table(outline, field, SavedCapacity, "port", _capacity)
    return {given.port: Capacity(bps, given.name) for given, bps in table.items()}


def _capacity(saved: SavedCapacity) -> tuple[GivenPort, int]:
    return parse_field("port", STAND_INS.given, saved.port), saved.capacity_bps


def read_policies(outline: dict[str, Any]) -> dict[str, Policy]:
    return _read_table(outline, "policies", SavedPolicy, "user", _policy)


def _policy(saved: SavedPolicy) -> tuple[str, Policy]:
    weight = parse_field("weight", parse_weight, saved.weight)
    return parse_field("user", parse_name, saved.user), Policy(saved.guarantee_bps, weight)


def read_demand(saved: SavedDemand, now: float) -> Demand:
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
