"""What a handler is given: one request, its caller, and the controller behind the API."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar
from urllib.parse import parse_qsl

import msgspec

from ryu_mood_app.api import body
from ryu_mood_app.api.access import Authenticator, Caller
from ryu_mood_app.api.listing import Listing
from ryu_mood_app.api.replies import Refusal
from ryu_mood_app.control.queries import Readings
from ryu_mood_app.model.port_names import PortNames
from ryu_mood_app.model.requests import convert, parse_field
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.text import parse_name, shown
from ryu_mood_app.model.units import parse_dpid, parse_port_number
from ryu_mood_app.model.values import Port
from ryu_mood_app.store.base import Store

_T = TypeVar("_T")


@dataclass
class Services:
    store: Store
    readings: Readings
    settings: Settings
    authenticator: Authenticator
    listing: Listing = field(default_factory=Listing)
    streams: Counter[Caller] = field(default_factory=Counter)  # open event streams
    requests: Counter[tuple[str, int]] = field(default_factory=Counter)  # by route and status

    def problems(self) -> list[str]:
        trouble = self.authenticator.trouble()
        return self.readings.status().problems + ([trouble] if trouble else [])


@dataclass
class Call:
    services: Services
    environ: dict[str, Any]
    identity: Caller | Refusal
    segments: dict[str, str]  # the path's variable parts
    query: Any  # of the route's query type

    @property
    def caller(self) -> Caller:
        if isinstance(self.identity, Refusal):
            raise self.identity
        return self.identity

    def name(self, segment: str) -> str:
        return parse_field(segment, parse_name, self.segments[segment])

    @cached_property
    def port_names(self) -> PortNames:
        return PortNames(lambda: self.services.readings.topology().port_names)

    def port(self) -> Port:
        return Port(
            parse_field("dpid", parse_dpid, self.segments["dpid"]),
            parse_field("port", parse_port_number, self.segments["port"]),
        )

    def data(self) -> bytes:
        limit = body.MAX_BODY_BYTES if self.caller.role == "admin" else body.MAX_USER_BODY_BYTES
        return body.read(self.environ, limit)

    def json(self, shape: type[_T], *, optional: bool = False) -> _T:
        data = self.data()
        return convert({} if optional and not data else body.decode(data), shape)


def parse_query(environ: dict[str, Any], shape: type[_T]) -> _T:
    """An empty value counts as none, so `?user=&limit=&after=` asks for the first page."""
    try:
        text = environ.get("QUERY_STRING", "").encode("latin-1").decode()
        pairs = parse_qsl(text, keep_blank_values=True, errors="strict", max_num_fields=20)
    except ValueError:
        raise Refusal(400, "the query is not a few NAME=VALUE pairs in percent-encoded UTF-8") from None
    known = [parameter.name for parameter in msgspec.structs.fields(shape)]  # type: ignore[arg-type]
    for name, count in Counter(name for name, _ in pairs).items():
        if name not in known:
            takes = ", ".join(known) or "none"
            raise Refusal(400, f"{shown(name)} is an unknown query parameter; this route takes {takes}")
        if count > 1:
            raise Refusal(400, "this parameter is given twice; keep one", field=name)
    return convert({name: value for name, value in pairs if value}, shape, from_text=True)
