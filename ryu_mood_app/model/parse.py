"""From a demand as a person or a program wrote it to the validated value."""

from __future__ import annotations

import os
from collections.abc import Sequence
from datetime import datetime, timezone
from typing import Literal, NamedTuple, Union

from ryu_mood_app.model.cache import SizedCache
from ryu_mood_app.model.matches import match_fields, parse_match
from ryu_mood_app.model.port_names import NO_PORT_NAMES, GivenPort, PortNames
from ryu_mood_app.model.requests import (
    DemandRequest,
    FieldError,
    HopRequest,
    PolicyRequest,
    convert,
    parse_field,
)
from ryu_mood_app.model.text import parse_name, shown
from ryu_mood_app.model.units import (
    MAX_TTL_S,
    format_time,
    parse_dpid,
    parse_rate,
    parse_time,
    parse_ttl,
    parse_weight,
)
from ryu_mood_app.model.values import ETH_IPV6, MAX_HOPS, Demand, Match, Policy, Port, format_dpid, short_dpid

__all__ = [
    "FieldError",
    "exported_fields",
    "exported_port",
    "make_demand",
    "make_policy",
    "match_fields",
    "parse_demand",
    "parse_each",
    "parse_path",
    "saved_fields",
    "saved_port",
]

_Hops = tuple[Union[HopRequest, str], ...]


class GivenPath(NamedTuple):
    ports: tuple[Port, ...] = ()
    names: tuple[str, ...] = ()  # as `Demand.path_names`


_NO_PATH = GivenPath()
# Many demands take the same path, and then share one object.
_paths: SizedCache[_Hops, GivenPath] = SizedCache(16 * 2**20)
_HOP_BYTES = 200


def parse_demand(
    mapping: object,
    now: float,
    *,
    default_id: str | None = None,
    default_user: str | None = None,
    port_names: PortNames = NO_PORT_NAMES,
) -> Demand:
    """Raises FieldError. With no default, a missing id is generated and a missing user is the id."""
    return make_demand(convert(mapping, DemandRequest), now, default_id, default_user, port_names)


def make_demand(
    given: DemandRequest,
    now: float,
    default_id: str | None,
    default_user: str | None,
    port_names: PortNames = NO_PORT_NAMES,
) -> Demand:
    field = "id"
    try:
        demand_id = (default_id or os.urandom(8).hex()) if given.id is None else parse_name(given.id)
        field = "user"
        user = (default_user or demand_id) if given.user is None else parse_name(given.user)
        field = "rate"
        rate_bps = parse_rate(given.rate)
        field = "ttl"
        ttl = None if given.ttl is None else parse_ttl(given.ttl)
        field = "starts_at"
        starts_at = None if given.starts_at is None else _start(given.starts_at, ttl, now)
    except ValueError as error:
        raise FieldError(field, str(error)) from None
    match = parse_match(given.match)
    path, names = parse_path(given.path, port_names) if given.path else _NO_PATH
    each = None if given.each is None else parse_each(given.each, match)
    expires_at = None if ttl is None else (starts_at or now) + ttl
    return Demand(
        demand_id, user, rate_bps, match, path, ttl, expires_at, each, starts_at, given.lends, names
    )


def _start(text: str, ttl: float | None, now: float) -> float:
    starts_at = parse_time(text)
    if starts_at > now + MAX_TTL_S:
        raise ValueError(f"{shown(text)} is more than ten years ahead; check the year")
    if ttl is not None and starts_at + ttl <= now:
        raise ValueError(
            f"with its ttl this demand ended at {format_time(starts_at + ttl)}, and it is now"
            f" {format_time(now)}; give a later time, or leave it out to start now"
        )
    return starts_at


def parse_each(text: str, match: Match) -> Literal["source", "destination"]:
    side = text.strip().lower()
    if side not in ("source", "destination"):
        raise FieldError("each", f'{shown(text)} is not a side; write "source" or "destination"')
    if not (match.ip_src if side == "source" else match.ip_dst):
        version, example = (6, "fd00::/64") if match.eth_type == ETH_IPV6 else (4, "10.0.0.0/24")
        field = f"ipv{version}_{'src' if side == 'source' else 'dst'}"
        raise FieldError(
            "each", f"this needs the hosts' prefix in the match; give {field}, such as {example}"
        )
    return "source" if side == "source" else "destination"


def saved_fields(demand: Demand) -> dict[str, object]:
    """The demand as the audit log shows it."""
    saved = {"id": demand.id, "user": demand.user, "rate_bps": demand.rate_bps}
    saved["match"] = match_fields(demand.match)
    if demand.path:
        saved["path"] = [saved_port(port) for port in demand.path]
    if demand.expires_at is not None:
        saved.update(ttl=demand.ttl, expires_at=datetime.fromtimestamp(demand.expires_at, timezone.utc))
    if demand.each:
        saved["each"] = demand.each
    if demand.starts_at is not None:
        saved["starts_at"] = datetime.fromtimestamp(demand.starts_at, timezone.utc)
    if demand.lends is not None:
        saved["lends"] = demand.lends
    return saved


def saved_port(port: Port) -> str:
    return f"{format_dpid(port.dpid)}:{port.port}"


def exported_fields(demand: Demand) -> dict[str, object]:
    saved = saved_fields(demand)
    if demand.path_names:
        saved["path"] = list(map(exported_port, demand.path, demand.path_names))
    return saved


def exported_port(port: Port, given_name: str) -> str:
    """As it was given. Release 1.1.0 imports a name in this place too, but would refuse a further field."""
    can_be_read_back = given_name.count(":") <= 1  # not if the name itself has a colon
    return given_name if given_name and can_be_read_back else saved_port(port)


def make_policy(given: PolicyRequest) -> Policy:
    if given.guarantee is None and given.weight is None:
        raise FieldError("", 'give a guarantee, a weight or both, as in {"guarantee": "2Mbps", "weight": 2}')
    return Policy(
        0 if given.guarantee is None else parse_field("guarantee", parse_rate, given.guarantee),
        1.0 if given.weight is None else parse_field("weight", parse_weight, given.weight),
    )


def parse_path(hops: Sequence[HopRequest | str], port_names: PortNames = NO_PORT_NAMES) -> GivenPath:
    key = tuple(hops)
    if (path := _paths.get(key)) is not None:
        return path
    path = _path(key, port_names)
    if path.names:
        return path  # a name may mean another port tomorrow
    return _paths.keep(key, path, _HOP_BYTES * len(key) + 4 * len(str(key)))


def _path(hops: _Hops, port_names: PortNames) -> GivenPath:
    if len(hops) > MAX_HOPS:
        raise FieldError("path", f"a path has at most {MAX_HOPS} hops, and this one has {len(hops)}")
    by_switch: dict[int, GivenPort] = {}
    for hop in hops:
        try:
            if isinstance(hop, str):
                given = port_names.given(hop)
            else:
                given = port_names.on_switch(parse_dpid(hop.dpid), hop.port)
        except ValueError as error:
            raise FieldError(f"path[{len(by_switch)}]", str(error)) from None
        port = given.port
        if port.dpid in by_switch:
            raise FieldError(
                f"path[{len(by_switch)}]",
                f"switch {short_dpid(port.dpid)} is in the path twice; "
                "list only the port by which the flow leaves it",
            )
        by_switch[port.dpid] = given
    ports = tuple(given.port for given in by_switch.values())
    names = tuple(given.name for given in by_switch.values())
    return GivenPath(ports, names if any(names) else ())
