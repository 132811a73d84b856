"""`If-Match` and `If-None-Match` on writes. A tag covers what was stored, not the figures that follow."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from typing import Any

import msgspec
from msgspec.structs import replace

from ryu_mood_app.api.replies import Refusal, Reply
from ryu_mood_app.model.values import Demand


def etag(stored: object) -> str:
    if isinstance(stored, Demand):
        stored = replace(stored, expires_at=None)  # renewing a lease must not spoil another caller's edit
    return f'"{hashlib.sha256(msgspec.json.encode(stored)).hexdigest()[:16]}"'


def tagged(reply: Reply, stored: object) -> Reply:
    if stored is not None:
        reply.headers["ETag"] = etag(stored)
    return reply


class Conditions:
    """Checked inside the store's write, so that no other write comes between."""

    def __init__(self, environ: Mapping[str, Any]) -> None:
        self._wanted = _tags(environ.get("HTTP_IF_MATCH"))
        self._unwanted = _tags(environ.get("HTTP_IF_NONE_MATCH"))

    def __bool__(self) -> bool:
        return self._wanted is not None or self._unwanted is not None

    def hold_for(self, stored: object) -> bool:
        """`stored` is None if there is nothing yet."""
        return (self._wanted is None or _meets(stored, self._wanted)) and not self._is_unwanted(stored)

    def check(self, stored: object, what: str, *, field: str | None = None, index: int | None = None) -> None:
        if self.hold_for(stored):
            return
        if self._is_unwanted(stored):
            cause = "already exists, and If-None-Match forbids replacing it"
        elif stored is None:
            cause = "does not exist, and If-Match needs it to"
        else:
            cause = "does not have the ETag in If-Match, so it has changed; read it again"
        raise Refusal(412, f"{what} {cause}", field=field, index=index)

    def _is_unwanted(self, stored: object) -> bool:
        return self._unwanted is not None and _meets(stored, self._unwanted)


def _meets(stored: object, tags: set[str]) -> bool:
    return stored is not None and ("*" in tags or etag(stored).strip('"') in tags)


def _tags(header: str | None) -> set[str] | None:
    # A proxy that compresses replies marks their tags as weak, and a shell may remove the quotes.
    return (
        None if header is None else {tag.strip().removeprefix("W/").strip('"') for tag in header.split(",")}
    )
