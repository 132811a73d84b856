"""Demands in JSON: as the API takes them, or as `demand list --json` and `state export` print them."""

from __future__ import annotations

import json
import re
import time
from collections import Counter
from typing import Any

from ryu_mood_app.cli.output import Failure, warn, warn_of_many
from ryu_mood_app.cli.readers.columns import read_title
from ryu_mood_app.model.requests import DemandRequest
from ryu_mood_app.model.text import shown
from ryu_mood_app.model.units import parse_time
from ryu_mood_app.model.views import DemandView

_ONLY_IN_REPLIES = {*DemandView.__struct_fields__} - {*DemandRequest.__struct_fields__, "requested_bps"}
_STATE_PARTS = {"capacities": "capacities", "policies": "policies", "settings": "rule"}
_WRAPPER_KEYS = {"demands", "next", "version", *_STATE_PARTS}


def is_json(text: str, name: str) -> bool:
    return bool(re.match(r'\s*(\{\s*["}\n]|\[\s*[{\]]|//|/\*)', text)) or name.lower().endswith(".json")


def parse_json(text: str, name: str) -> list[Any]:
    """The values in the text: one for a JSON file, one a line for JSON Lines."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(members := dict(pairs)) < len(pairs):
            ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
            raise Failure(f"{name}: the key {shown(key)} is twice in one object")
        return members

    decoder, space = json.JSONDecoder(object_pairs_hook=unique), re.compile(r"\s*(//.*\s*)*")
    values, end = [], 0
    try:
        while (gap := space.match(text, end)) and gap.end() < len(text):
            value, end = decoder.raw_decode(text, gap.end())
            values.append(value)
    except json.JSONDecodeError as error:
        stray_comma = re.match(r",\s*[\]}]", text[len(text[: error.pos + 1].rstrip("]} \t\n")) - 1 :])
        cause = "remove the comma after the last item" if stray_comma else error.msg
        raise Failure(f"{name}, line {error.lineno}, column {error.colno}: not JSON: {cause}") from error
    except (RecursionError, ValueError) as error:
        raise Failure(f"{name} is nested too deeply, or holds too long a number") from error
    return values


def parse_demands(text: str, name: str) -> dict[int, Any]:
    """Each demand as a request, by its number in the file. The requests are not checked yet."""
    listed = [demand for value in parse_json(text, name) for demand in _unwrapped(value, name)]
    expired = {number for number, given in enumerate(listed, 1) if _has_passed(given, "expires_at")}
    warn_of_many(f"{name}, demand {number} is left out: its lease has run out" for number in sorted(expired))
    if len(expired) == len(listed):
        raise Failure(f"{name} holds no demands")
    return {
        number: _request(given, f"{name}, demand {number}") if isinstance(given, dict) else given
        for number, given in enumerate(listed, 1)
        if number not in expired
    }


def _unwrapped(value: Any, name: str) -> list[Any]:
    if isinstance(value, dict) and "demands" in value and value.keys() <= _WRAPPER_KEYS:
        if value.get("next") is not None:
            warn(f"{name} is one page of a longer list; `moodctl demand list --json` prints all of it")
        held = (
            word for part, word in _STATE_PARTS.items() if value.get(part) not in (None, [], {"rule": None})
        )
        if rest := " and ".join(held):
            warn(f"only the demands of {name} are read; `moodctl state import` also loads its {rest}")
        value = value["demands"]
    return value if isinstance(value, list) else [value]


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
    if not ("requested_bps" in given or "rate_bps" in given):
        return request
    if "match" in given and given["match"] is None:
        raise Failure(f"{place}: its match was hidden from whoever listed it; list it with an admin's token")
    if given.get("pinned") is False:
        request.pop("path", None)  # the controller found it, and should do so again
    if _has_passed(given, "starts_at"):
        del request["starts_at"]  # the lease starts again, from now
    return {key: value for key, value in request.items() if key not in _ONLY_IN_REPLIES and value is not None}
