"""Where a request ends and what it is aimed at (RFC 9112).

eventlet guesses where these are in doubt. A proxy in front may guess otherwise, and the two then disagree
on which request a body belongs to.
"""

from __future__ import annotations

import re
from email import errors
from email.message import Message

from ryu_mood_app.api.replies import Refusal
from ryu_mood_app.model.text import shown

_ABSOLUTE_URL = re.compile(r"https?://([^/?#@]+)([/?].*)?", re.IGNORECASE)
# After one of these, the standard library's parser drops headers.
_BROKEN_HEADER = (
    errors.MissingHeaderBodySeparatorDefect,
    errors.FirstHeaderLineIsContinuationDefect,
    errors.InvalidHeaderDefect,
)


def settle_framing(headers: Message) -> None:
    """Leave one plain Content-Length, one plain Transfer-Encoding or neither, or raise `Refusal`."""
    if any(isinstance(defect, _BROKEN_HEADER) for defect in headers.defects):
        raise Refusal(400, "a header is not of the form `Name: value`")
    lengths = set(_take(headers, "Content-Length"))
    codings = [name for name in _take(headers, "Transfer-Encoding") if name not in ("", "identity")]
    if not all(re.fullmatch(r"[0-9]{1,20}", length) for length in lengths):
        raise Refusal(400, "Content-Length is not a number of bytes")
    if len(set(map(int, lengths))) > 1:
        raise Refusal(400, "the request has two different Content-Length headers; send one")
    if unknown := [name for name in codings if name != "chunked"]:
        raise Refusal(501, f"the Transfer-Encoding {shown(unknown[0])} is unknown; use chunked, or none")
    if len(codings) + bool(lengths) > 1:
        raise Refusal(400, "send either one Content-Length or one `Transfer-Encoding: chunked`")
    if lengths:
        headers["Content-Length"] = lengths.pop()
    if codings:
        headers["Transfer-Encoding"] = "chunked"


def local_target(target: str, headers: Message) -> str:
    """The path and query of a request's target. An absolute URL's host replaces the Host header."""
    if target.startswith("/") or target == "*":
        return target
    if not (url := _ABSOLUTE_URL.fullmatch(target)):
        raise Refusal(400, f"{shown(target)} is neither a path nor an http URL")
    del headers["Host"]
    headers["Host"] = url[1]
    return "/" + (url[2] or "").removeprefix("/")


def _take(headers: Message, name: str) -> list[str]:
    """Remove a header, and return the items of all its lines."""
    lines = headers.get_all(name, [])
    del headers[name]
    return [item.strip(" \t").lower() for line in lines for item in str(line).split(",")]
