"""`moodctl token`: edits the tokens file, which a running controller rereads by itself."""

from __future__ import annotations

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import get_args

import click
import msgspec

from ryu_mood_app.api import tokens
from ryu_mood_app.cli.options import TIME, json_option, parsed_by
from ryu_mood_app.cli.output import Failure, note, print_json, print_table, say
from ryu_mood_app.model.text import parse_name, shown
from ryu_mood_app.model.units import format_rate, format_time, parse_rate
from ryu_mood_app.model.uplink_parse import Address, parse_address

_DEFAULT_MAX_DEMANDS = 100

_file_option = click.option(
    "--file",
    "path",
    type=click.Path(dir_okay=False, path_type=Path),
    envvar="MOOD_TOKENS_FILE",
    required=True,
    help="The controller's tokens_file.  [default: MOOD_TOKENS_FILE]",
)


@click.group("token")
def command() -> None:
    """Make, list and revoke access tokens. These commands edit a file and need no controller."""


@command.command()
@click.argument("name", type=parsed_by(parse_name))
@click.option("--role", type=click.Choice(get_args(tokens.Role)), default="user", show_default=True)
@click.option(
    "--user",
    type=parsed_by(parse_name),
    metavar="NAME",
    help="The user it acts as. A subscriber's token needs no --address.  [default: NAME]",
)
@click.option(
    "--address",
    "addresses",
    type=parsed_by(parse_address),
    multiple=True,
    metavar="ADDRESS",
    help="A source that is the user's: an IP address, a prefix or a MAC. Repeat it for more.",
)
@click.option(
    "--max-rate", type=parsed_by(parse_rate), metavar="RATE", help="The most its demands may add up to."
)
@click.option(
    "--max-demands",
    type=click.IntRange(0, 10**9),
    metavar="N",
    help=f"The most demands it may hold.  [default: {_DEFAULT_MAX_DEMANDS}]",
)
@click.option("--receive", is_flag=True, help="Also let it ask for traffic to its addresses: downloads.")
@click.option(
    "--expires",
    type=TIME,
    metavar="TIME",
    help="When it stops working, such as 2030-01-31 or +90d.  [default: never]",
)
@_file_option
@json_option
def add(
    name: str,
    role: tokens.Role,
    user: str | None,
    addresses: tuple[Address, ...],
    max_rate: int | None,
    max_demands: int | None,
    receive: bool,
    expires: str | None,
    path: Path,
    as_json: bool,
) -> None:
    """Make a token and print it. Only its hash is kept, so it cannot be shown again."""
    secret = tokens.new_secret()
    token = tokens.Token(name, role, tokens.digest(secret), format_time(time.time()))
    token.expires = expires
    if token.expired(time.time()):
        raise click.BadParameter(f"{expires} has passed", param_hint="--expires")
    if role == "user":
        if not addresses and not user:
            raise click.UsageError(
                "a user's token needs --address, or --user with a subscriber's name;"
                " for an operator's, give --role admin"
            )
        token.user = user or name
        token.addresses = [tokens.format_address(address) for address in addresses]
        token.max_demands = _DEFAULT_MAX_DEMANDS if max_demands is None else max_demands
        token.max_rate_bps = max_rate
        token.receive = receive
    elif user or addresses or receive or max_rate is not None or max_demands is not None:
        raise click.UsageError(
            "--user, --address, --receive, --max-rate and --max-demands go with --role user only"
        )
    with _as_failure(), tokens.editing(Path(os.path.expanduser(path)), create=True) as known:
        for other in known:
            _check_apart(token, addresses, other)
        known.append(token)
    if as_json:
        print_json({**_listed(token), "token": secret})
    else:
        say(secret)
        note(f"Added {name} to {path}. Keep the token: it is not shown again.")
        note("A controller heeds tokens only if its option tokens_file names that file.")
    if role == "user" and not addresses:
        note(f"It owns the addresses of subscriber {user}, and none while there is no such subscriber.")


@command.command("list")
@_file_option
@json_option
def list_tokens(path: Path, as_json: bool) -> None:
    """List the tokens, without their secrets."""
    with _as_failure():
        known = tokens.load(Path(os.path.expanduser(path)))
    if as_json:
        print_json({"tokens": [_listed(token) for token in known]})
        return
    rows = [
        (
            token.name,
            token.role,
            token.user or "-",
            ", ".join(token.addresses) or "-",
            "-" if token.max_rate_bps is None else format_rate(token.max_rate_bps),
            "-" if token.max_demands is None else token.max_demands,
            token.created[:10],
            "yes" if token.receive else "-",
            "expired" if token.expired(time.time()) else (token.expires or "never")[:10],
        )
        for token in known
    ]
    header = ("NAME", "ROLE", "USER", "ADDRESSES", "MAX RATE", "MAX DEMANDS", "CREATED", "RECEIVE", "EXPIRES")
    print_table(header, rows, left=range(4), spare=("CREATED", "MAX DEMANDS", "MAX RATE"))


@command.command()
@click.argument("name", type=parsed_by(parse_name))
@_file_option
@json_option
def remove(name: str, path: Path, as_json: bool) -> None:
    """Revoke a token. Its user's demands stay."""
    with _as_failure(), tokens.editing(Path(os.path.expanduser(path)), create=False) as known:
        found = next((token for token in known if token.name == name), None)
        if found is None:
            raise Failure(f"{path} has no token named {shown(name)}; `moodctl token list` shows them")
        known.remove(found)
    if as_json:
        print_json(_listed(found))
    else:
        say(f"Removed {name}.")


def _check_apart(token: tokens.Token, addresses: tuple[Address, ...], other: tokens.Token) -> None:
    if other.name == token.name:
        raise Failure(
            f"there is already a token named {shown(token.name)}; remove it, or choose another name"
        )
    if other.user != token.user:
        for theirs in map(parse_address, other.addresses):
            if any(_overlap(ours, theirs) for ours in addresses):
                raise Failure(
                    f"{tokens.format_address(theirs)} is {shown(other.user)}'s already;"
                    " give addresses that do not overlap, or each could throttle the other"
                )


def _overlap(a: Address, b: Address) -> bool:
    return (
        a == b if isinstance(a, bytes) or isinstance(b, bytes) else a.version == b.version and a.overlaps(b)
    )


def _listed(token: tokens.Token) -> dict[str, object]:
    return {name: value for name, value in msgspec.structs.asdict(token).items() if name != "sha256"}


@contextmanager
def _as_failure() -> Iterator[None]:
    try:
        yield
    except tokens.TokensError as error:
        raise Failure(str(error)) from None
