"""What the commands that call a controller share: the client, its options and the exit statuses."""

from __future__ import annotations

import functools
from enum import IntEnum
from http import HTTPStatus
from typing import Any, Callable

import click

from ryu_mood_app.cli.display import port_name
from ryu_mood_app.cli.options import connection_options, json_option
from ryu_mood_app.cli.output import Failure
from ryu_mood_app.client import ApiError, Client, ClientError, NotEnforced, Unreachable
from ryu_mood_app.model.text import parse_name
from ryu_mood_app.model.units import parse_port
from ryu_mood_app.model.values import format_dpid
from ryu_mood_app.model.views import PortRef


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


def failure(error: ClientError, message: str | None = None) -> Failure:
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


def _argument(parse: Callable[[str], object]) -> Callable[[str], str]:
    def convert(value: str) -> str:
        try:
            return str(parse(value))
        except ValueError as error:  # click 8.1 would drop its message
            raise click.BadParameter(str(error)) from error

    return convert


def _port(value: str) -> str:
    dpid, port = parse_port(value)
    return port_name(PortRef(format_dpid(dpid), port))


PORT = _argument(_port)
NAME = _argument(parse_name)
