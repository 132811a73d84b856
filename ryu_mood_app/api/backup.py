"""/state: everything that users stored, as one versioned document, out and back in."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from datetime import datetime, timezone
from typing import Annotated, Any, Final, Literal, Optional

import msgspec
from msgspec import Meta, Raw, Struct

from ryu_mood_app.api import body
from ryu_mood_app.api.admission import Batch
from ryu_mood_app.api.call import Call
from ryu_mood_app.api.replies import JSON, Refusal, Reply, json_reply, slices
from ryu_mood_app.api.system_routes import parse_rule
from ryu_mood_app.model.matches import match_fields, parse_match
from ryu_mood_app.model.parse import parse_path
from ryu_mood_app.model.requests import FieldError, MatchRequest, Request, convert, parse_field
from ryu_mood_app.model.state import Change, State
from ryu_mood_app.model.text import parse_name, shown
from ryu_mood_app.model.units import MAX_TTL_S, parse_port, parse_ttl
from ryu_mood_app.model.values import MAX_RATE_BPS, Demand, Port, format_dpid

VERSION: Final = 1

_Bps = Annotated[int, Meta(ge=0, le=MAX_RATE_BPS, description="a whole number of bit/s, at most 4e12")]
_Time = Annotated[datetime, Meta(tz=True)]


class SavedDemand(Request, frozen=True):
    id: str
    user: str
    rate_bps: _Bps
    match: MatchRequest
    path: Annotated[tuple[str, ...], Meta(description="a list of DPID:PORT")] = ()
    ttl: Optional[float] = None
    expires_at: Annotated[Optional[_Time], Meta(description="an RFC 3339 time with its zone")] = None


class SavedCapacity(Request, frozen=True):
    port: Annotated[str, Meta(description="DPID:PORT", examples=["1:4"])]
    capacity_bps: _Bps


class SavedSettings(Struct, forbid_unknown_fields=True):
    rule: Optional[str] = None


class SavedState(Struct, forbid_unknown_fields=True):
    version: Literal[1]
    settings: SavedSettings
    capacities: list[SavedCapacity]
    demands: list[SavedDemand]


class ImportQuery(Struct):
    replace: Annotated[bool, Meta(description="true or false: whether to discard what is stored")] = False


class Imported(Struct):
    demands: int
    capacities: int
    expired: int  # demands left out because their lease had run out


def export(call: Call) -> Reply:
    """Export every demand, capacity and setting, as they are at one moment."""
    state = call.services.store.state
    capacities = [SavedCapacity(_name(port), bps) for port, bps in sorted(state.capacities.items())]
    head = SavedState(VERSION, SavedSettings(state.settings.get("rule")), capacities, [])
    return Reply(200, _document(head, list(state.demands.values())), JSON)


def _document(head: SavedState, demands: Sequence[Demand]) -> Iterator[bytes]:
    yield msgspec.json.encode(head).removesuffix(b"]}")
    for number, part in enumerate(slices(demands)):
        lines = b",\n".join(msgspec.json.encode(_saved(demand)) for demand in part)
        yield (b",\n" if number else b"\n") + lines
    yield b"]}\n"


def _saved(demand: Demand) -> dict[str, object]:
    saved = {"id": demand.id, "user": demand.user, "rate_bps": demand.rate_bps}
    saved["match"] = match_fields(demand.match)
    if demand.path:
        saved["path"] = [_name(port) for port in demand.path]
    if demand.expires_at is not None:
        saved.update(ttl=demand.ttl, expires_at=datetime.fromtimestamp(demand.expires_at, timezone.utc))
    return saved


def _name(port: Port) -> str:
    return f"{format_dpid(port.dpid)}:{port.port}"


def restore(call: Call) -> Reply:
    """Import an export, all or nothing."""
    max_demands = call.services.settings.max_demands
    limit = body.state_limit(call.services.settings)
    outline = _outline(body.read(call.environ, limit, "raise max_demands, which sets that limit"))
    rule = _read_rule(outline["settings"])
    capacities = _read_capacities(_array(outline, "capacities"))
    items = _array(outline, "demands")
    if len(items) > max_demands:
        detail = (
            f"the export has {len(items):,} demands, and max_demands is {max_demands:,}; raise the option"
        )
        raise Refusal(409, detail)
    now = time.time()
    batch = Batch(call.caller, numbered=True)
    body.read_each(items, SavedDemand, lambda saved: batch.add(_demand(saved, now)))
    live = [d for d in batch.demands if d.expires_at is None or d.expires_at > now]
    kept = {demand.id for demand in live}

    def decide(state: State) -> Change:
        if (state.demands or state.capacities or state.settings) and not call.query.replace:
            detail = "the controller already holds demands, capacities or a rule; ?replace=true discards them"
            raise Refusal(409, detail, field="replace")
        return Change(
            put=live,
            delete=[demand_id for demand_id in state.demands if demand_id not in kept],
            capacities={**dict.fromkeys(state.capacities), **capacities},
            settings={**dict.fromkeys(state.settings), "rule": rule},
        )

    call.services.store.write(decide)
    return json_reply(Imported(len(live), len(capacities), len(items) - len(live)))


def _outline(data: bytes) -> dict[str, Any]:
    outline: dict[str, Any] = body.split(data, dict[str, Raw])
    version = body.decode(bytes(outline.get("version", b"null")))
    if version != VERSION or isinstance(version, bool):
        detail = f"this release imports version {VERSION} of what GET /state gives, not {shown(version)}"
        raise Refusal(400, detail, field="version")
    fields = SavedState.__struct_fields__
    if set(outline) != set(fields):
        raise Refusal(400, f"an export has exactly the fields {', '.join(fields)}")
    # Any further colon belongs to a key that a later one of the same name replaced.
    if data.count(b":") != len(fields) + sum(bytes(part).count(b":") for part in outline.values()):
        raise Refusal(400, "the export has a duplicate key at its top level; keep one")
    return outline


def _array(outline: dict[str, Any], field: str) -> list[Raw]:
    if memoryview(outline[field])[0] != ord("["):
        raise FieldError(field, "this is not an array; give one, or [] for none")
    items: list[Raw] = body.split(outline[field], list[Raw])
    return items


def _read_rule(settings: Raw) -> str | None:
    try:
        rule = convert(body.decode(bytes(settings)), SavedSettings).rule
        return None if rule is None else parse_rule(rule, "rule")
    except FieldError as error:
        raise FieldError(f"settings.{error.field}".rstrip("."), error.reason) from None


def _read_capacities(items: list[Raw]) -> dict[Port, int]:
    capacities: dict[Port, int] = {}

    def take(saved: SavedCapacity) -> None:
        port = parse_field("port", parse_port, saved.port)
        if port in capacities:
            raise FieldError("port", f"{port} is listed twice; keep one")
        capacities[port] = saved.capacity_bps

    try:
        body.read_each(items, SavedCapacity, take)
    except Refusal as refusal:  # `index` is kept for demands
        field = f"capacities[{refusal.index}].{refusal.field or ''}".rstrip(".")
        raise Refusal(refusal.status, refusal.detail, field=field) from None
    return capacities


def _demand(saved: SavedDemand, now: float) -> Demand:
    expires_at = saved.expires_at.timestamp() if saved.expires_at else None
    if (expires_at is None) != (saved.ttl is None):
        raise FieldError("expires_at", "ttl and expires_at go together; give both or neither")
    if expires_at is not None and expires_at > now + 2 * MAX_TTL_S:
        raise FieldError("expires_at", "this is further ahead than any lease reaches")
    return Demand(
        id=parse_field("id", parse_name, saved.id),
        user=parse_field("user", parse_name, saved.user),
        rate_bps=saved.rate_bps,
        match=parse_match(saved.match),
        path=parse_path(saved.path),
        ttl=None if saved.ttl is None else parse_field("ttl", parse_ttl, saved.ttl),
        expires_at=expires_at,
    )
