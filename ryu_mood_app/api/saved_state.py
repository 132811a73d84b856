"""The shape of an export. The same types check an import and describe it in the OpenAPI document."""

from __future__ import annotations

from datetime import datetime
from typing import Annotated, Literal, Optional

from msgspec import Meta, Struct

from ryu_mood_app.api.saved_uplinks import Bps, SavedSubscriber, SavedUplink
from ryu_mood_app.model.requests import MatchRequest, Request

Version = Literal[1, 2, 3]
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
    version: Version
    settings: SavedSettings
    capacities: list[SavedCapacity]
    capacities_in: list[SavedCapacity] = []
    policies: list[SavedPolicy] = []
    uplinks: list[SavedUplink] = []
    subscribers: list[SavedSubscriber] = []
    demands: list[SavedDemand]
