"""`moodctl uplink`."""

from __future__ import annotations

import ipaddress
from collections.abc import Mapping, Sequence
from typing import Any

import click

from ryu_mood_app.cli import partial_writes
from ryu_mood_app.cli.options import wait_option
from ryu_mood_app.cli.output import command_line, print_json, say, warn_of_many
from ryu_mood_app.cli.partial_writes import RATE, RATE_OR_NONE
from ryu_mood_app.cli.remote import NAME, remote
from ryu_mood_app.cli.uplink_display import lines_of, print_line, print_uplink, print_uplinks
from ryu_mood_app.client import Client
from ryu_mood_app.model.text import shown

# What a new uplink needs, and how the command line gives it.
_NEEDED = {"ports": "PORT", "down": "--down RATE", "up": "--up RATE", "lan": "--lan PREFIX"}


@click.group("uplink")
def command() -> None:
    """Set, list, show and remove the lines that a LAN shares."""


@command.command("set")
@click.argument("name", type=NAME, metavar="NAME")
@click.argument("ports", nargs=-1, metavar="[PORT]...")
@click.option("--down", type=RATE, metavar="RATE", help="What the line carries to the LAN.")
@click.option("--up", type=RATE, metavar="RATE", help="What the line carries from the LAN.")
@click.option("--lan", multiple=True, metavar="PREFIX", help="The hosts that share it. Repeat it for more.")
@click.option(
    "--default-down",
    type=RATE_OR_NONE,
    metavar="RATE",
    help="The plan of whoever has none; `none` for the whole line, 0 to block.",
)
@click.option("--default-up", type=RATE_OR_NONE, metavar="RATE", help="The same, for uploads.")
@wait_option
@remote
def set_(
    client: Client,
    name: str,
    ports: Sequence[str],
    lan: Sequence[str],
    wait: float | None,
    as_json: bool,
    **rates: str | None,
) -> None:
    """Declare an uplink, or change one. Its ports face the gateway.

    What is left out stays as it is. Ports or prefixes that are given replace the old ones.

    \b
    moodctl uplink set wan s1-eth4 --down 16Mbps --up 4Mbps --lan 10.0.0.0/16
    moodctl uplink set wan --down 8Mbps
    """
    fields = partial_writes.given_fields({"ports": _ports(ports), **rates, "lan": partial_writes.listed(lan)})
    if not fields:
        raise click.UsageError(f"give what to set, as in: {_whole_command(name, fields)}")
    if any(uplink.name == name for uplink in client.uplinks(players=False)):
        stored = client.change_uplink(name, fields)
    else:
        _check_complete(name, fields)
        stored = client.set_uplink(name, fields)
    uplink = partial_writes.settled(stored, client.uplink, wait, hurry=as_json)
    if as_json:
        print_json(uplink)
    else:
        print_uplink(uplink)
    warn_of_many(uplink.warnings)


@command.command("list")
@remote
def list_(client: Client, as_json: bool) -> None:
    """List the uplinks."""
    uplinks = client.uplinks(players=as_json)
    if as_json:
        print_json({"uplinks": uplinks})
    elif uplinks:
        print_uplinks(uplinks)
        warn_of_many(f"{uplink.name}: {line}" for uplink in uplinks for line in uplink.warnings)
    else:
        say("No uplinks yet. Declare one with `moodctl uplink set`.")


@command.command()
@click.argument("name", type=NAME, metavar="NAME")
@remote
def show(client: Client, name: str, as_json: bool) -> None:
    """Show how an uplink is divided in each direction. Idle players are only counted."""
    uplink = client.uplink(name)
    if as_json:
        print_json(uplink)
        return
    print_uplink(uplink)
    for direction in lines_of(uplink):
        say()
        print_line(uplink, direction)
    warn_of_many(uplink.warnings)


@command.command()
@click.argument("name", type=NAME, metavar="NAME")
@remote
def remove(client: Client, name: str, as_json: bool) -> None:
    """Stop dividing an uplink. Its subscribers stay stored."""
    client.remove_uplink(name)
    if as_json:
        print_json({"removed": [name]})
    else:
        say(f"Removed {name}, so its plans limit nobody now. Any subscribers stay stored.")


def _ports(words: Sequence[str]) -> list[str]:
    ports = partial_writes.listed(words)
    for port in ports:
        try:
            ipaddress.ip_interface(port)
        except ValueError:
            continue
        raise click.UsageError(f"{shown(port)} is not a port; write --lan before each prefix")
    return ports


def _check_complete(name: str, fields: Mapping[str, Any]) -> None:
    missing = [words for field, words in _NEEDED.items() if field not in fields]
    if missing:
        raise click.UsageError(
            f"there is no uplink {shown(name)} yet, and a new one also needs {', '.join(missing)}:\n"
            f"  {_whole_command(name, fields)}"
        )


def _whole_command(name: str, fields: Mapping[str, Any]) -> str:
    """What was typed, with a placeholder for each thing that a new uplink still needs."""
    words = ["uplink", "set", name, *fields.get("ports", ["PORT"])]
    words += ["--down", fields.get("down", "RATE"), "--up", fields.get("up", "RATE")]
    for prefix in fields.get("lan", ["PREFIX"]):
        words += ["--lan", prefix]
    for direction in ("down", "up"):
        if plan := fields.get(f"default_{direction}"):
            words += [f"--default-{direction}", plan]
    return command_line(*words)
