"""The routes under /users, and /whoami."""

from __future__ import annotations

from typing import Annotated, Optional

from msgspec import Meta, Struct

from ryu_mood_app.api.call import Call
from ryu_mood_app.api.replies import Refusal, Reply, encode_list, json_reply
from ryu_mood_app.api.tokens import Role
from ryu_mood_app.model.text import shown
from ryu_mood_app.model.units import format_time
from ryu_mood_app.model.views import UserRecord


class HistoryQuery(Struct):
    limit: Annotated[int, Meta(ge=1, le=10_000, description="a number of records from 1 to 10,000")] = 100


class UserList(Struct):
    users: list[UserRecord]


class Identity(Struct, omit_defaults=True):
    role: Role
    user: Optional[str]  # null unless the role is `user`
    receive: bool = False  # it may ask for traffic to its own addresses
    expires_at: Optional[str] = None


def listing(call: Call) -> Reply:
    """List each user's record of the last epoch."""
    return json_reply({"users": encode_list(call.services.readings.users())})


def get(call: Call) -> Reply:
    """Read one user's record of the last epoch."""
    name = call.name("user")
    record = call.services.readings.user(name)
    if record is None:
        raise Refusal(404, f"{shown(name)} had no demand in the last epoch", field="user")
    return json_reply(record)


def history(call: Call) -> Reply:
    """List a user's latest records, oldest first."""
    records = call.services.readings.history(call.name("user"), call.query.limit)
    return json_reply({"users": encode_list(records)})


def whoami(call: Call) -> Reply:
    """Say what this caller may do."""
    caller = call.caller
    expires_at = None if caller.expires_at is None else format_time(caller.expires_at)
    return json_reply(Identity(caller.role, caller.user, caller.receive, expires_at))
