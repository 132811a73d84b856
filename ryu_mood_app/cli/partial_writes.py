"""What `uplink set` and `subscriber set` share: they change what is given, and keep the rest."""

from __future__ import annotations

import time
from collections.abc import Iterable, Mapping
from http import HTTPStatus
from typing import Any, Callable, TypeVar

import click

from ryu_mood_app.cli.options import GLANCE_S, parsed_by
from ryu_mood_app.cli.output import Failure
from ryu_mood_app.cli.remote import Exit, lacks_uplinks
from ryu_mood_app.client import ApiError, ClientError, SubscriberView, UplinkView
from ryu_mood_app.model.units import parse_rate

_View = TypeVar("_View", UplinkView, SubscriberView)

_POLL_S = 0.1
_NONE = "none"


def _rate(text: str) -> str:
    parse_rate(text)
    return text.strip()


def _rate_or_none(text: str) -> str:
    if text.strip().lower() in (_NONE, "default"):
        return _NONE
    try:
        return _rate(text)
    except ValueError as error:
        raise ValueError(f"{error}. To take it off, write {_NONE}") from None


RATE = parsed_by(_rate)
RATE_OR_NONE = parsed_by(_rate_or_none)


def listed(words: Iterable[str]) -> list[str]:
    """The items of a list that is written with spaces, with commas or with both."""
    words = list(words)
    items = []
    for word in words:
        items += word.replace(",", " ").split()
    if words and not items:  # as from an unset shell variable, which must not read as "keep them"
        raise click.UsageError("an argument is empty")
    return items


def given_fields(options: Mapping[str, object]) -> dict[str, Any]:
    """The body of a request. It lacks what was left out, and has null for what is to be taken off."""
    fields: dict[str, Any] = {}
    for name, value in options.items():
        if value == _NONE:
            fields[name] = None
        elif value:
            fields[name] = value
    return fields


def if_it_exists(call: Callable[[], _View]) -> _View | None:
    """None where nothing has that name. A controller without the route is still an error."""
    try:
        return call()
    except ApiError as error:
        if error.status != HTTPStatus.NOT_FOUND or lacks_uplinks(error):
            raise
    return None


def settled(stored: _View, read: Callable[[str], _View], wait: float | None, hurry: bool) -> _View:
    """The view once the switch has answered, or after a moment. With `wait`, it must be enforced by then."""
    if wait is None and hurry:
        return stored
    deadline = time.monotonic() + (GLANCE_S if wait is None else wait)
    view = stored
    while view.state != "enforced" and time.monotonic() < deadline:
        if wait is None and view.state != "pending":
            break
        time.sleep(_POLL_S)
        try:
            view = read(stored.name)
        except ClientError:
            if wait is not None:
                raise
            break  # it was stored, whatever has happened since
    if wait is not None and view.state != "enforced":
        raise Failure(f"{view.name} is stored, but is {view.state} ({view.reason})", Exit.UNWELL)
    view.warnings = list(dict.fromkeys(stored.warnings + view.warnings))
    return view
