"""What goes back to the caller: JSON, a stream, or an RFC 9457 problem."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from http import HTTPStatus
from typing import Any, Callable, Optional, TypeVar

import msgspec

from ryu_mood_app.model.text import named_path
from ryu_mood_app.model.uplink_views import ImportNote

_T = TypeVar("_T")

JSON = "application/json"
PROBLEM_JSON = "application/problem+json"
SLICE = 200  # items in one turn: a few milliseconds of work
_STRETCH_S = 0.01


@dataclass
class Reply:
    status: int
    body: bytes | Iterable[bytes] = b""
    content_type: str | None = None
    headers: dict[str, str] = field(default_factory=dict)


class Problem(msgspec.Struct, omit_defaults=True):
    """Why a request was refused, and the mend."""

    type: str
    title: str
    status: int
    detail: str
    field: Optional[str] = None
    index: Optional[int] = None  # of the demand or subscriber in an array, from 0
    errors: list[ImportNote] = []  # where an array of subscribers is refused: its faults, the first as above


class Refusal(Exception):
    """Ends a request with a problem. Nothing has changed."""

    def __init__(
        self,
        status: int,
        detail: str,
        *,
        field: str | None = None,
        index: int | None = None,
        headers: dict[str, str] | None = None,
        errors: Sequence[ImportNote] = (),
    ) -> None:
        super().__init__(detail)
        self.status = status
        self.detail = detail
        self.field = field
        self.index = index
        self.headers = headers or {}
        self.errors = list(errors)

    def reply(self) -> Reply:
        return Reply(self.status, self.encode(), PROBLEM_JSON, self.headers)

    def encode(self) -> bytes:
        detail = f"{self.field}: {self.detail}" if self.field else self.detail
        title = HTTPStatus(self.status).phrase
        problem = Problem(
            "about:blank", title, self.status, detail, self.field or None, self.index, self.errors
        )
        return msgspec.json.encode(problem) + b"\n"


def json_reply(value: object, status: int = 200) -> Reply:
    return Reply(status, msgspec.json.encode(value) + b"\n", JSON)


def located(reply: Reply, template: str, name: str) -> Reply:
    """The reply to a write that created what is now under this name."""
    reply.status = 201
    reply.headers["Location"] = f"/mood/v1{named_path(template, name)}"
    return reply


def encode_list(
    items: Sequence[_T], views_of: Callable[[Sequence[_T]], Iterable[Any]] | None = None
) -> msgspec.Raw:
    """A long JSON array of the items or of their views, built in slices."""
    parts = []
    for part in slices(items):
        values = list(paced(views_of(part))) if views_of else part
        parts.append(msgspec.json.encode(values)[1:-1])
    return msgspec.Raw(b"[%b]" % b",".join(parts))


def paced(items: Iterable[_T]) -> Iterator[_T]:
    """For use within a slice, since a caller can make each item a hundred times the usual work."""
    due = time.monotonic() + _STRETCH_S
    for item in items:
        yield item
        if time.monotonic() > due:
            time.sleep(0)
            due = time.monotonic() + _STRETCH_S


def slices(items: Sequence[_T], size: int = SLICE) -> Iterator[Sequence[_T]]:
    """`items` in parts. Other green threads run between two parts."""
    for start in range(0, len(items), size):
        if start:
            time.sleep(0)
        yield items[start : start + size]
