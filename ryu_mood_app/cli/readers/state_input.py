"""The file of `state import`, checked as JSON and written out compactly without being held as objects."""

from __future__ import annotations

import io
import json

from ryu_mood_app.cli.output import Failure
from ryu_mood_app.cli.readers.files import Text, display_name, read_bytes
from ryu_mood_app.cli.readers.json_stream import JsonStream

_ITEM_NAMES = {
    "demands": "demand",
    "capacities": "capacity",
    "capacities_in": "capacity_in",
    "policies": "policy",
}
_encoder = json.JSONEncoder(ensure_ascii=False, separators=(",", ":"))


def read_export(path: str) -> bytes:
    """The body of the request. The controller checks what is in it."""
    name = display_name(path)
    stream = JsonStream(Text(read_bytes(path), name).pieces(), name)
    foreign = Failure(f"{name} is not from `moodctl state export`; for demands, use `moodctl demand import`")
    body, keys = io.BytesIO(), set[str]()
    for _ in stream.documents():
        if keys or stream.peek() != "{":
            raise foreign
        for key in stream.keys():  # noqa: SIM118
            body.write((b"," if keys else b"{") + _encoded(key) + b":")
            keys.add(key)
            if key in _ITEM_NAMES and stream.peek() == "[":
                _copy_items(stream, body, f"cannot import {name}, {_ITEM_NAMES[key]}")
            else:
                body.write(_encoded(stream.value()))
        if "version" not in keys:
            raise foreign
    if not keys:
        raise foreign
    body.write(b"}")
    return body.getvalue()


def _copy_items(stream: JsonStream, body: io.BytesIO, place: str) -> None:
    body.write(b"[")
    for number, _ in enumerate(stream.items(), 1):
        item = stream.value()
        if not item or not isinstance(item, dict):
            raise Failure(f"{place} {number}: this is not an object with fields, as an export has")
        body.write((b"," if number > 1 else b"") + _encoded(item))
    body.write(b"]")


def _encoded(value: object) -> bytes:
    return _encoder.encode(value).encode(errors="backslashreplace")  # which is JSON's escape for a surrogate
