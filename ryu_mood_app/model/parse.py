"""From a demand as a person or a program wrote it to the validated value."""

from __future__ import annotations

import os
from collections.abc import Sequence
from functools import lru_cache

from ryu_mood_app.model.matches import match_fields, parse_match
from ryu_mood_app.model.requests import DemandRequest, FieldError, HopRequest, convert
from ryu_mood_app.model.text import parse_name
from ryu_mood_app.model.units import parse_dpid, parse_port, parse_port_number, parse_rate, parse_ttl
from ryu_mood_app.model.values import MAX_HOPS, Demand, Port, short_dpid

__all__ = ["FieldError", "make_demand", "match_fields", "parse_demand", "parse_path"]


def parse_demand(
    mapping: object, now: float, *, default_id: str | None = None, default_user: str | None = None
) -> Demand:
    """Raises FieldError. With no default, a missing id is generated and a missing user is the id."""
    return make_demand(convert(mapping, DemandRequest), now, default_id, default_user)


def make_demand(given: DemandRequest, now: float, default_id: str | None, default_user: str | None) -> Demand:
    field = "id"
    try:
        demand_id = (default_id or os.urandom(8).hex()) if given.id is None else parse_name(given.id)
        field = "user"
        user = (default_user or demand_id) if given.user is None else parse_name(given.user)
        field = "rate"
        rate_bps = parse_rate(given.rate)
        field = "ttl"
        ttl = None if given.ttl is None else parse_ttl(given.ttl)
    except ValueError as error:
        raise FieldError(field, str(error)) from None
    match = parse_match(given.match)
    path = parse_path(given.path) if given.path else ()
    return Demand(demand_id, user, rate_bps, match, path, ttl, None if ttl is None else now + ttl)


def parse_path(hops: Sequence[HopRequest | str]) -> tuple[Port, ...]:
    return _path(tuple(hops))


@lru_cache(maxsize=8192)  # many demands take the same path, and then share one object
def _path(hops: tuple[HopRequest | str, ...]) -> tuple[Port, ...]:
    if len(hops) > MAX_HOPS:
        raise FieldError("path", f"a path has at most {MAX_HOPS} hops, and this one has {len(hops)}")
    by_switch: dict[int, Port] = {}
    for hop in hops:
        try:
            port = parse_port(hop) if isinstance(hop, str) else _port(hop.dpid, hop.port)
        except ValueError as error:
            raise FieldError(f"path[{len(by_switch)}]", str(error)) from None
        if port.dpid in by_switch:
            raise FieldError(
                f"path[{len(by_switch)}]",
                f"switch {short_dpid(port.dpid)} is in the path twice; "
                "list only the port by which the flow leaves it",
            )
        by_switch[port.dpid] = port
    return tuple(by_switch.values())


def _port(dpid: object, port: object) -> Port:
    return Port(parse_dpid(dpid), parse_port_number(port))
