"""What the commands that call a controller share: the client, its options and the exit statuses."""

from __future__ import annotations

import functools
import re
from enum import IntEnum
from http import HTTPStatus
from typing import Any, Callable, TypeVar

import click

from ryu_mood_app.cli.options import connection_options, json_option, parsed_by
from ryu_mood_app.cli.output import Failure
from ryu_mood_app.client import (
    ApiError,
    Client,
    ClientError,
    DemandView,
    NotEnforced,
    Unreachable,
    UplinkView,
)
from ryu_mood_app.model.port_names import PortNames, UnknownPort, is_port_name
from ryu_mood_app.model.text import parse_name, shown
from ryu_mood_app.model.units import parse_port

_T = TypeVar("_T")


class Exit(IntEnum):
    REFUSED = 1
    # 2 is click's, for a wrong command line.
    UNREACHABLE = 3
    NOT_ALLOWED = 4
    NOT_FOUND = 5
    UNWELL = 6


_EXIT_BY_STATUS: dict[int, Exit] = {
    HTTPStatus.UNAUTHORIZED: Exit.NOT_ALLOWED,
    HTTPStatus.FORBIDDEN: Exit.NOT_ALLOWED,
    HTTPStatus.NOT_FOUND: Exit.NOT_FOUND,
    HTTPStatus.INTERNAL_SERVER_ERROR: Exit.UNWELL,
    HTTPStatus.SERVICE_UNAVAILABLE: Exit.UNWELL,
}


def lacks_uplinks(error: ClientError) -> bool:
    """Whether the controller is of a release that has no routes for uplinks and subscribers."""
    if not isinstance(error, ApiError) or error.status != HTTPStatus.NOT_FOUND:
        return False
    return re.match(r"there is no route \S*/(uplinks|subscribers)\b", error.detail) is not None


def failure(error: ClientError, message: str | None = None) -> Failure:
    if lacks_uplinks(error):
        return Failure("this controller's release has no uplinks or subscribers; upgrade the controller")
    message = message or str(error)
    status = Exit.REFUSED
    if isinstance(error, Unreachable):
        status = Exit.UNREACHABLE
    elif isinstance(error, NotEnforced):
        status = Exit.UNWELL
    elif isinstance(error, ApiError):
        status = _EXIT_BY_STATUS.get(error.status, Exit.REFUSED)
    return Failure(message, status)


def remote(function: Callable[..., None]) -> Callable[..., None]:
    """Call the command with a client first and with `as_json`, and turn refusals into exit statuses."""

    @json_option
    @connection_options
    @functools.wraps(function)
    def run(**arguments: Any) -> None:
        given = click.get_current_context().meta
        try:
            function(Client(given.get("mood.url"), ca_file=given.get("mood.ca_file")), **arguments)
        except ClientError as error:
            raise failure(error) from error

    return run


def port_names(client: Client) -> PortNames:
    """Asks the controller only if a name is looked up."""
    return PortNames(lambda: client.topology().port_names)


def find_port(names: PortNames, text: str) -> str:
    """`DPID:PORT`, for an argument of the type PORT."""
    try:
        return str(names.port(text))
    except ValueError as error:
        raise Failure(
            str(error), Exit.NOT_FOUND if isinstance(error, UnknownPort) else Exit.REFUSED
        ) from error


def found(read: Callable[[], _T]) -> _T | None:
    """None where the controller has no such thing."""
    try:
        return read()
    except ApiError as error:
        if error.status != HTTPStatus.NOT_FOUND:
            raise
    return None


def uplinks_of(client: Client, *, players: bool = False) -> list[UplinkView]:
    """An older controller has none."""
    return found(lambda: client.uplinks(players=players)) or []


def demands_of(client: Client, user: str) -> list[DemandView]:
    """Ends the command for a user who has no demand, no record in the log, no policy and no plan."""
    demands = client.demands(user)
    if demands or client.history(user, 1):
        return demands
    if found(lambda: client.policy(user)) is None and found(lambda: client.subscriber(user)) is None:
        raise Failure(f"there is no user {shown(user)}; `moodctl users` lists them", Exit.NOT_FOUND)
    return demands


PORT = parsed_by(lambda text: text.strip() if is_port_name(text) else str(parse_port(text)))
NAME = parsed_by(parse_name)
