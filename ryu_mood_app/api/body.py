"""Reading a request's JSON: within limits, in any encoding a shell sends, and with no key twice."""

from __future__ import annotations

import io
import json
import re
import socket
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import IO, Any, Callable, TypeVar

import msgspec

from ryu_mood_app.api.replies import Refusal, paced, slices
from ryu_mood_app.model.request_limits import BYTES_PER_VALUE, MAX_BODY_BYTES, MAX_ITEM_BYTES
from ryu_mood_app.model.requests import FieldError, convert
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.text import decode_text, shown

_T = TypeVar("_T")
_Request = TypeVar("_Request", bound=msgspec.Struct)

MAX_USER_BODY_BYTES = 2**20  # for every role but admin
MAX_NESTING = 8
_CHUNK_BYTES = 2**20

_STRING = re.compile(rb'"[^"\\]*(?:\\.[^"\\]*)*"')
_BRACKETS = bytes.maketrans(b"{}", b"[]")
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_LAST_KEY = re.compile(rb'"(\w+)"\s*:\s*-?$')


def state_limit(settings: Settings) -> int:
    """How large an import may be: room for `max_demands` with long paths, indented."""
    return max(MAX_BODY_BYTES, 2048 * settings.max_demands)


def read(environ: dict[str, Any], limit: int, mend: str = "send it in parts") -> bytes:
    """The body as UTF-8. Its content type is ignored, since `curl -d` calls JSON a form."""
    if environ.get("HTTP_CONTENT_ENCODING", "identity").lower() != "identity":
        raise Refusal(415, "a compressed body is not accepted; send plain JSON")
    too_large = Refusal(413, f"the body is over the limit of {limit // 2**20} MiB; {mend}")
    try:
        chunked = "chunked" in environ.get("HTTP_TRANSFER_ENCODING", "").lower()
        length = int(environ.get("CONTENT_LENGTH") or 0)
        if length > limit:
            raise too_large
        data, commas = _receive(environ["wsgi.input"], limit + 1 if chunked else length)
    except socket.timeout:
        raise Refusal(408, "the body came too slowly") from None
    except (OSError, ValueError):
        raise Refusal(400, "the body could not be read; check its Content-Length or its chunks") from None
    if len(data) > limit:
        raise too_large
    if len(data) < length:
        raise Refusal(400, f"the body ended after {len(data)} of its {length} bytes")
    if commas > limit // BYTES_PER_VALUE:
        raise Refusal(413, f"the body has over {limit // BYTES_PER_VALUE:,} values; {mend}")
    try:  # leading blank lines stay, so that a refusal gives the line as the sender's editor counts it
        return (data if data.isascii() and b"\0" not in data else decode_text(data).encode()).rstrip()
    except ValueError as error:
        raise Refusal(400, f"the body cannot be read: {error}") from None


def _receive(stream: IO[bytes], most: int) -> tuple[bytes, int]:
    """The bytes and their number of commas. A quick sender never blocks a read, so this yields itself."""
    received, commas = io.BytesIO(), 0
    while (wanted := min(most - received.tell(), _CHUNK_BYTES)) > 0 and (chunk := stream.read(wanted)):
        received.write(chunk)
        commas += chunk.count(b",")
        if len(chunk) == _CHUNK_BYTES:
            time.sleep(0)
    return received.getvalue(), commas


def _serve_others(data: bytes | msgspec.Raw) -> None:
    """Around each pass over a huge body, rest for long enough that waiting requests are answered."""
    if len(data) > 4 * _CHUNK_BYTES:
        time.sleep(0.005)


def decode(data: bytes) -> Any:
    """One small JSON value."""
    if len(data) > MAX_ITEM_BYTES:
        raise Refusal(
            413, f"one object is at most {MAX_ITEM_BYTES // 1024} KiB; send many demands as an array"
        )
    value = split(data, Any)
    if _nests_too_deep(_STRING.sub(b"", data)):
        raise _too_deep()
    json.loads(data, object_pairs_hook=_refuse_repeats, parse_int=str)
    return value


def decode_patch(data: bytes) -> dict[str, Any]:
    fields = decode(data)
    if not isinstance(fields, dict) or not fields:
        raise Refusal(400, 'give an object with the fields to change, as in {"down": "10Mbps"}')
    return fields


def patched(request: _Request, fields: dict[str, Any]) -> _Request:
    """The request with these fields in place of its own. Raises FieldError."""
    return convert({**msgspec.structs.asdict(request), **fields}, type(request))


def split(data: bytes | msgspec.Raw, shape: Any) -> Any:
    """Decode only the outline of a large document. `shape` has `msgspec.Raw` for the parts to leave."""
    _serve_others(data)
    try:
        outline = msgspec.json.decode(data, type=shape)
    except RecursionError:
        raise _too_deep() from None
    except msgspec.DecodeError as error:
        raise _malformed(bytes(data), str(error)) from None
    _serve_others(data)
    return outline


def read_each(
    items: Sequence[msgspec.Raw],
    shape: type[_T],
    take: Callable[[_T], None],
    skip: Callable[[Refusal], None] | None = None,
) -> None:
    """Pass each element of a long array to `take`, while other threads run. A refusal gets its index.

    With `skip`, an element of another shape does not end the reading, and `skip` is told why it is unfit.
    """
    index = 0
    try:
        for part in slices(items):
            for value in paced(_all_at_once(part, shape) or _one_by_one(part, shape)):
                if not isinstance(value, Refusal):
                    take(value)
                elif skip:
                    skip(value)
                else:
                    raise value
                index += 1
    except FieldError as error:
        raise Refusal(400, error.reason, field=error.field, index=index) from None
    except Refusal as refusal:
        if not refusal.errors:
            refusal.index = index
        raise


def _one_by_one(items: Sequence[msgspec.Raw], shape: type[_T]) -> Iterator[_T | Refusal]:
    for item in items:
        try:
            yield convert(decode(bytes(item)), shape)
        except FieldError as error:
            yield Refusal(400, error.reason, field=error.field)
        except Refusal as refusal:
            yield refusal


def _all_at_once(items: Sequence[msgspec.Raw], shape: type[_T]) -> list[_T] | None:
    """Decode these items in one call. On any doubt return None, and the caller checks them one by one."""
    if max(map(len, items)) > MAX_ITEM_BYTES:
        return None
    data = b"[%b]" % b",".join(items)
    try:
        values: list[_T] = msgspec.json.decode(data, type=list[shape])  # type: ignore[valid-type]
    except (msgspec.DecodeError, RecursionError):
        return None
    # msgspec silently keeps the last of two equal keys. Encoding again then gives fewer quotation marks.
    whole = msgspec.json.encode(values).count(b'"') == data.count(b'"') and b"\\u0022" not in data
    return values if whole else None


def _nests_too_deep(data: bytes) -> bool:
    brackets = data.translate(_BRACKETS, _NOT_BRACKETS)
    for _ in range(MAX_NESTING):
        brackets = brackets.replace(b"[]", b"")
    return bool(brackets)


def _too_deep() -> Refusal:
    return Refusal(400, f"the JSON is nested more than {MAX_NESTING} deep; no request needs that")


def _refuse_repeats(pairs: list[tuple[str, Any]]) -> None:
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            field = key if key.isidentifier() and len(key) < 60 else None
            raise Refusal(400, f"duplicate key {shown(key)} in one object; keep one", field=field)


def _malformed(data: bytes, message: str) -> Refusal:
    if not data:
        return Refusal(400, "the body is empty; send JSON")
    at = re.search(r"\(byte (\d+)\)$", message)
    if not at:
        return Refusal(400, f"the body is not the JSON that this route takes: {shown(message)}")
    offset = int(at[1])
    rest = data[offset : offset + 20].decode(errors="replace")
    line = data.count(b"\n", 0, offset) + 1
    column = len(data[data.rfind(b"\n", 0, offset) + 1 : offset].decode(errors="replace")) + 1
    place = f"line {line}, column {column}"
    if word := re.match(r"-?(NaN|Infinity)", rest):
        key = _LAST_KEY.search(data[max(offset - 80, 0) : offset])
        detail = f"{word[1]} at {place} is not a finite number; give one"
        return Refusal(400, detail, field=key[1].decode() if key else None)
    cause = message[: at.start()].removeprefix("JSON is malformed: ").strip()
    hint = "; names and text need double quotes, which a shell may have removed" if b'"' not in data else ""
    return Refusal(400, f"the body is not JSON: {cause} at {place}, near {shown(rest)}{hint}")
