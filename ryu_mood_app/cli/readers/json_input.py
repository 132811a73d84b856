"""Demands in JSON: as the API takes them, or as `demand list --json` and `state export` print them."""

from __future__ import annotations

import re
import time
from array import array
from collections.abc import Iterator
from typing import Any

from ryu_mood_app.cli.output import Failure, warn, warn_of_many
from ryu_mood_app.cli.readers.columns import read_title
from ryu_mood_app.cli.readers.files import Text
from ryu_mood_app.cli.readers.json_stream import JsonStream
from ryu_mood_app.cli.readers.truth_words import truth_of
from ryu_mood_app.model.requests import DemandRequest
from ryu_mood_app.model.text import shown
from ryu_mood_app.model.units import parse_time
from ryu_mood_app.model.views import DemandView

_ONLY_IN_REPLIES = {*DemandView.__struct_fields__} - {*DemandRequest.__struct_fields__, "requested_bps"}
_STATE_PARTS = {"capacities": "capacities", "policies": "policies", "settings": "rule"}
_WRAPPER_KEYS = {"demands", "next", "version", *_STATE_PARTS}


def is_json(text: Text, name: str) -> bool:
    start = next(filter(str.strip, text.pieces()), "")
    return bool(re.match(r'\s*(\{\s*["}\n]|\[\s*[{\]]|//|/\*)', start)) or name.lower().endswith(".json")


def parse_demands(text: Text, name: str) -> Iterator[tuple[int, Any]]:
    """Each demand as a request, with its number in the file. The requests are not checked yet."""
    number, expired = 0, array("q")
    for number, given in enumerate(_listed(JsonStream(text.pieces(), name), name), 1):
        if _has_passed(given, "expires_at"):
            expired.append(number)
        else:
            yield number, _request(given, f"{name}, demand {number}") if isinstance(given, dict) else given
    warn_of_many(f"{name}, demand {each} is left out: its lease has run out" for each in expired)
    if len(expired) == number:
        raise Failure(f"{name} holds no demands")


def _listed(stream: JsonStream, name: str) -> Iterator[Any]:
    for _ in stream.documents():
        yield from _in_object(stream, name) if stream.peek() == "{" else stream.one_or_many()


def _in_object(stream: JsonStream, name: str) -> Iterator[Any]:
    """An object is one demand, or it wraps them."""
    members: dict[str, Any] = {}
    wraps = False
    for key in stream.keys():  # noqa: SIM118
        if key == "demands" and members.keys() <= _WRAPPER_KEYS:
            wraps = True
            yield from stream.one_or_many()
        elif key in _STATE_PARTS and stream.peek() == "[":
            members[key] = sum(1 for _ in stream.one_or_many())
        else:
            members[key] = stream.value()
    if not wraps:
        yield members
        return
    if strangers := members.keys() - _WRAPPER_KEYS:
        raise Failure(f"{name}: the key {shown(min(strangers))} does not belong beside demands; remove it")
    if members.get("next") is not None:
        warn(f"{name} is one page of a longer list; `moodctl demand list --json` prints all of it")
    held = (word for part, word in _STATE_PARTS.items() if members.get(part) not in (None, 0, {"rule": None}))
    if rest := " and ".join(held):
        warn(f"only the demands of {name} are read; `moodctl state import` also loads its {rest}")


def _has_passed(given: Any, field: str) -> bool:
    try:
        return isinstance(given.get(field), str) and parse_time(given[field]) <= time.time()
    except (AttributeError, ValueError):
        return False


def _request(given: dict[str, Any], place: str) -> dict[str, Any]:
    request = dict(given)
    for key in given.keys() - _ONLY_IN_REPLIES - {*DemandRequest.__struct_fields__}:
        heading, value = read_title(key), given[key]
        if heading and heading.column == "rate" and heading.unit and type(value) in (int, float):
            if "rate" in request:
                raise Failure(f"{place}: it gives its rate twice; remove {key}")
            request["rate"] = f"{request.pop(key)}{heading.unit}"
    if "lends" in given:
        request["lends"] = _lends(given["lends"])
    if not ("requested_bps" in given or "rate_bps" in given):
        return request
    if "match" in given and given["match"] is None:
        raise Failure(f"{place}: its match was hidden from whoever listed it; list it with an admin's token")
    if given.get("pinned") is False:
        request.pop("path", None)  # the controller found it, and should do so again
    if request.pop("lends_given", None) is False:
        request.pop("lends", None)  # a default applied, and should do so again
    if _has_passed(given, "starts_at"):
        del request["starts_at"]  # the lease starts again, from now
    return {key: value for key, value in request.items() if key not in _ONLY_IN_REPLIES and value is not None}


def _lends(value: object) -> object:
    """JSON that was made from a table holds its cells' words. Other values stay, for the check to refuse."""
    if value == "":
        return None
    if isinstance(value, (str, int, float)) and (truth := truth_of(str(value))) is not None:
        return truth
    return value
