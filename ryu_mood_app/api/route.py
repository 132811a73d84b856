"""What the route table says of each route."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Callable, Literal

from msgspec import Struct

from ryu_mood_app.api.call import Call
from ryu_mood_app.api.replies import JSON, Reply

Need = Literal["nothing", "read", "write", "admin"]


class NoQuery(Struct):
    pass


@dataclass(frozen=True)
class Route:
    need: Need
    handler: Callable[[Call], Reply]
    reply: Any = None  # None: no body
    body: Any = None
    query: type[Struct] = NoQuery
    statuses: tuple[int, ...] = (200,)
    media_type: str = JSON
