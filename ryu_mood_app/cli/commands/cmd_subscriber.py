"""`moodctl subscriber`. cmd_subscriber_import.py has its `import`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import click

from ryu_mood_app.cli import partial_writes
from ryu_mood_app.cli.commands.cmd_subscriber_import import import_subscribers
from ryu_mood_app.cli.display import count
from ryu_mood_app.cli.options import wait_option
from ryu_mood_app.cli.output import command_line, note, print_json, say, warn_of_many
from ryu_mood_app.cli.partial_writes import RATE_OR_NONE
from ryu_mood_app.cli.remote import NAME, found, remote
from ryu_mood_app.cli.uplink_display import print_subscriber, print_subscribers
from ryu_mood_app.client import Client
from ryu_mood_app.model.text import shown


@click.group("subscriber")
def command() -> None:
    """Set, list, show, remove and import an uplink's subscribers."""


command.add_command(import_subscribers)


@command.command("set")
@click.argument("name", type=NAME, metavar="NAME")
@click.argument("addresses", nargs=-1, metavar="[ADDRESS]...")
@click.option(
    "--down",
    type=RATE_OR_NONE,
    metavar="RATE",
    help="Its plan for downloads; `none` for the uplink's default plan, 0 to block.",
)
@click.option("--up", type=RATE_OR_NONE, metavar="RATE", help="The same, for uploads.")
@click.option(
    "--min-down", type=RATE_OR_NONE, metavar="RATE", help="What it is sure of on a full line, or `none`."
)
@click.option("--min-up", type=RATE_OR_NONE, metavar="RATE", help="The same, for uploads.")
@wait_option
@remote
def set_(
    client: Client,
    name: str,
    addresses: Sequence[str],
    wait: float | None,
    as_json: bool,
    **rates: str | None,
) -> None:
    """Add a subscriber, or change one. An address is an IP address, a prefix or a MAC address.

    What is left out stays as it is. Addresses that are given replace the old ones.

    \b
    moodctl subscriber set flat7 10.0.1.5 fd00:0:0:5::/64 --down 10Mbps --up 2Mbps
    moodctl subscriber set flat7 --min-down 1Mbps
    """
    fields = partial_writes.given_fields({"addresses": partial_writes.listed(addresses), **rates})
    if not fields:
        raise click.UsageError(f"give what to set, as in: {_with_address(name, {'down': 'RATE'})}")
    stored = partial_writes.if_it_exists(lambda: client.change_subscriber(name, fields))
    if stored is None:
        if "addresses" not in fields:
            raise click.UsageError(
                f"there is no subscriber {shown(name)} yet, and a new one needs an address:\n"
                f"  {_with_address(name, fields)}"
            )
        stored = client.set_subscriber(name, fields)
    subscriber = partial_writes.settled(stored, client.subscriber, wait, hurry=as_json)
    if as_json:
        print_json(subscriber)
    else:
        print_subscriber(subscriber)
    warn_of_many(subscriber.warnings)


@command.command("list")
@remote
def list_(client: Client, as_json: bool) -> None:
    """List the subscribers, with a row for each direction."""
    subscribers = client.subscribers()
    if as_json:
        print_json({"subscribers": subscribers})
    elif subscribers:
        print_subscribers(subscribers)
        warn_of_many(f"{view.name}: {line}" for view in subscribers for line in view.warnings)
    else:
        say("No subscribers yet. Add them with `moodctl subscriber set` or `moodctl subscriber import`.")


@command.command()
@click.argument("name", type=NAME, metavar="NAME")
@remote
def show(client: Client, name: str, as_json: bool) -> None:
    """Show all of one subscriber."""
    subscriber = client.subscriber(name)
    if as_json:
        print_json(subscriber)
    else:
        print_subscriber(subscriber)
        if demands := client.demands(subscriber.name):
            explain = command_line("explain", "--user", subscriber.name)
            note(f"That leaves out its {count(len(demands), 'demand')}; `{explain}` has everything.")
        warn_of_many(subscriber.warnings)


@command.command()
@click.argument("names", nargs=-1, type=NAME, metavar="[NAME]...")
@click.option("--all", "everyone", is_flag=True, help="Remove every subscriber.")
@remote
def remove(client: Client, names: Sequence[str], everyone: bool, as_json: bool) -> None:
    """Remove subscribers. Their addresses go back to the uplink's default plan."""
    if bool(names) == everyone:
        raise click.UsageError("give either names or --all")
    if everyone:
        removed = client.import_subscribers([], sync=True).removed
        if not as_json:
            say(f"Removed {count(len(removed), 'subscriber')}.")
    else:
        # Each is looked up first, so that a mistyped name stops the command before it changes anything.
        removed = [client.subscriber(name).name for name in dict.fromkeys(names)]
        for name in removed:
            found(partial(client.remove_subscriber, name))
            if not as_json:
                say(f"Removed {name}.")
    if as_json:
        print_json({"removed": removed})


def _with_address(name: str, rates: Mapping[str, Any]) -> str:
    words = ["subscriber", "set", name, "ADDRESS"]
    for field, rate in rates.items():
        if rate is not None:
            words += [f"--{field.replace('_', '-')}", rate]
    return command_line(*words)
