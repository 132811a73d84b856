"""Options and argument types that several commands share."""

from __future__ import annotations

import re
import time
from datetime import datetime
from typing import Any, Callable, TypeVar

import click

_Command = TypeVar("_Command", bound=Callable[..., Any])

GLANCE_S = 1.5  # just over the default epoch, so that a person sees the share and not "pending"

wait_option = click.option(
    "--wait",
    type=click.FloatRange(min=0),
    metavar="SECONDS",
    help="Wait up to this long until the switches have confirmed, and exit with 6 if they have not.",
)


def _remember(ctx: click.Context, param: click.Parameter, value: str | None) -> None:
    if value is not None:
        ctx.meta[f"mood.{param.name}"] = value  # `meta` is shared by a group and its subcommands


def remember_json(ctx: click.Context, _param: click.Parameter, value: bool) -> bool:
    return bool(ctx.meta.setdefault("mood.json", True) if value else ctx.meta.get("mood.json"))


def json_option(command: _Command) -> _Command:
    """Add `--json`, which the command receives as `as_json`."""
    return click.option("--json", "as_json", is_flag=True, callback=remember_json, help="Print JSON.")(
        command
    )


def connection_options(command: _Command) -> _Command:
    """These are accepted both before and after the subcommand. The later one wins."""
    for name, metavar, description in (
        ("--ca-file", "FILE", "Trust this certificate for https.  [default: MOOD_CA_FILE]"),
        ("--url", "URL", "The controller.  [default: MOOD_URL, or http://127.0.0.1:8080]"),
    ):
        option = click.option(name, metavar=metavar, expose_value=False, callback=_remember, help=description)
        command = option(command)
    return command


def parsed_by(parse: Callable[[str], object]) -> Callable[[str], Any]:
    """A click type from a parser that raises ValueError."""

    def convert(value: str) -> object:
        try:
            return parse(value)
        except ValueError as error:  # click 8.1 would drop its message
            raise click.BadParameter(str(error)) from error

    return convert


def _time(text: str) -> str:
    """RFC 3339, from that, from a date and time in this machine's zone, or from a wait such as `+2h`."""
    from ryu_mood_app.model.units import format_time, parse_time, parse_ttl

    text = text.strip()
    if re.fullmatch(r"\+?[\d.]+ ?[A-Za-z]+", text):
        return format_time(time.time() + parse_ttl(text))
    if re.fullmatch(r"(19[7-9]|2\d\d)\d-\d\d-\d\d([T ]\d\d:\d\d(:\d\d)?)?", text):
        return format_time(datetime.fromisoformat(text).timestamp())
    try:
        return format_time(parse_time(text))
    except ValueError as error:
        raise ValueError(f"{error}, a local time such as '2030-01-31 09:00', or a wait such as +2h") from None


class _Time(click.types.StringParamType):
    def convert(self, value: str, param: click.Parameter | None, ctx: click.Context | None) -> str:
        return str(parsed_by(_time)(value))


TIME = _Time()
