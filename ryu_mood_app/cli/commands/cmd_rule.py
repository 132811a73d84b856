"""`moodctl rule`."""

from __future__ import annotations

import click

from ryu_mood_app.cli.output import print_json, say
from ryu_mood_app.cli.remote import remote
from ryu_mood_app.client import Client


@click.command("rule")
@click.argument("name", required=False)
@click.option("--reset", is_flag=True, help="Go back to the config file's rule.")
@remote
def command(client: Client, name: str | None, reset: bool, as_json: bool) -> None:
    """Show the sharing rule, or change it to NAME, such as mood, proportional or maxmin."""
    if name is not None and reset:
        raise click.UsageError("give either a rule or --reset")
    if reset or name is not None:
        client.set_rule(name)
    rule = client.status().rule
    if as_json:
        print_json({"rule": rule})
    else:
        say(rule)
