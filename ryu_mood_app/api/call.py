"""What a handler is given: one request, its caller, and the controller behind the API."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Callable, TypeVar
from urllib.parse import parse_qsl

import msgspec

from ryu_mood_app.api import absent_ports, body
from ryu_mood_app.api.access import Authenticator, Caller
from ryu_mood_app.api.audit import AuditLog
from ryu_mood_app.api.conditions import Conditions
from ryu_mood_app.api.listing import Listing
from ryu_mood_app.api.replies import Refusal
from ryu_mood_app.api.sight import Sight
from ryu_mood_app.api.user_readings import UserReadings
from ryu_mood_app.control.queries import Readings
from ryu_mood_app.model.port_names import STAND_INS, GivenPort, PortNames, UnknownPort
from ryu_mood_app.model.request_limits import MAX_BODY_BYTES
from ryu_mood_app.model.requests import convert, parse_field
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.state import Change, State
from ryu_mood_app.model.text import parse_name, shown
from ryu_mood_app.model.units import parse_dpid
from ryu_mood_app.model.views import Status
from ryu_mood_app.store.base import Store, StoreUnavailable

_T = TypeVar("_T")


@dataclass
class Services:
    store: Store
    readings: Readings
    settings: Settings
    authenticator: Authenticator
    audit: AuditLog
    listing: Listing = field(default_factory=Listing)
    streams: Counter[Caller] = field(default_factory=Counter)  # open event streams
    requests: Counter[tuple[str, int]] = field(default_factory=Counter)  # by route and status
    sight: Sight | None = None  # None for a caller that sees every address

    def as_seen_by(self, identity: Caller | Refusal) -> Services:
        """For a user's token, a copy whose readings hide other hosts."""
        if isinstance(identity, Refusal) or identity.user is None:
            return self
        sight = Sight(identity, self.store, lambda: self.readings.topology().hosts)
        return replace(self, readings=UserReadings(self.readings, sight), sight=sight)

    def status(self) -> Status:
        """The controller's, with the API's own problems added."""
        status = self.readings.status()
        own = filter(None, [self.authenticator.trouble(), self.audit.trouble()])
        return msgspec.structs.replace(status, problems=[*status.problems, *own])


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

    def port(self) -> GivenPort:
        """From `{dpid}/{port}` or from `{name}`. A name that has a capacity counts while its port is away."""
        field = "name" if "name" in self.segments else "port"
        dpid = None if field == "name" else parse_field("dpid", parse_dpid, self.segments["dpid"])
        text = self.segments[field]

        def read(names: PortNames) -> GivenPort:
            return names.given(text) if dpid is None else names.on_switch(dpid, text)

        try:
            return read(self.port_names)
        except UnknownPort as error:
            remembered = absent_ports.find(self.services.store.state, read(STAND_INS).name)
            if remembered is None:
                raise Refusal(404, str(error), field=field) from None
            return remembered
        except ValueError as error:
            raise Refusal(400, str(error), field=field) from None

    @cached_property
    def conditions(self) -> Conditions:
        return Conditions(self.environ)

    def write(self, decide: Callable[[State], Change]) -> Change:
        """`Store.write`, with its line in the audit log."""
        store, audit, change = self.services.store, self.services.audit, Change()

        def remember(state: State) -> Change:
            nonlocal change
            change = Change()  # an earlier attempt may have got further than this one does
            change = decide(state)
            return change

        try:
            store.write(remember)
        except StoreUnavailable:
            if store.clustered:
                audit.record(change, self.caller, self.environ, acknowledged=False)
            raise
        audit.record(change, self.caller, self.environ)
        return change

    def data(self) -> bytes:
        limit = MAX_BODY_BYTES if self.caller.role == "admin" else body.MAX_USER_BODY_BYTES
        return body.read(self.environ, limit)

    def json(self, shape: type[_T], *, optional: bool = False) -> _T:
        data = self.data()
        return convert({} if optional and not data else body.decode(data), shape)


def parse_query(environ: dict[str, Any], shape: type[_T], segments: dict[str, str]) -> _T:
    """An empty value counts as none, so `?user=&limit=&after=` asks for the first page.

    Of the path's variable `segments`, one that is `-` is filled in from the parameter of its name. A proxy
    may decode `%2F` and resolve `..` in a path, but it leaves a query alone.
    """
    try:
        text = environ.get("QUERY_STRING", "").encode("latin-1").decode()
        pairs = parse_qsl(text, keep_blank_values=True, errors="strict", max_num_fields=20)
    except ValueError:
        raise Refusal(400, "the query is not a few NAME=VALUE pairs in percent-encoded UTF-8") from None
    known = [parameter.name for parameter in msgspec.structs.fields(shape)]  # type: ignore[arg-type]
    movable = [name for name, text in segments.items() if text == "-"]
    for name, count in Counter(name for name, _ in pairs).items():
        if name not in known and name not in movable:
            takes = ", ".join(known) or "none"
            raise Refusal(400, f"{shown(name)} is an unknown query parameter; this route takes {takes}")
        if count > 1:
            raise Refusal(400, "this parameter is given twice; keep one", field=name)
    segments.update(pair for pair in pairs if pair[0] in movable)
    return convert({name: value for name, value in pairs if value and name in known}, shape, from_text=True)
