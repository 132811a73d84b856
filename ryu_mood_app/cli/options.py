"""Options that are accepted both before and after the subcommand. The later one wins."""

from __future__ import annotations

from typing import Any, Callable, TypeVar

import click

_Command = TypeVar("_Command", bound=Callable[..., Any])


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
    for name, metavar, description in (
        ("--ca-file", "FILE", "Trust this certificate for https.  [default: MOOD_CA_FILE]"),
        ("--url", "URL", "The controller.  [default: MOOD_URL, or http://127.0.0.1:8080]"),
    ):
        option = click.option(name, metavar=metavar, expose_value=False, callback=_remember, help=description)
        command = option(command)
    return command
