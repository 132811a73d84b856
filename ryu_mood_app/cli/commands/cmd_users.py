"""`moodctl users`."""

from __future__ import annotations

import click

from ryu_mood_app.cli.display import print_records
from ryu_mood_app.cli.output import note, print_json, say, warn
from ryu_mood_app.cli.remote import NAME, demands_of, remote, uplinks_of
from ryu_mood_app.client import Client
from ryu_mood_app.model.warning_kinds import NO_CAPACITY_MEND


@click.command("users")
@click.argument("user", type=NAME, required=False, metavar="[USER]")
@click.option(
    "--last", type=click.IntRange(min=1), default=20, show_default=True, help="Epochs of a user's history."
)
@remote
def command(client: Client, user: str | None, last: int, as_json: bool) -> None:
    """Show every user's satisfaction in the last epoch, or one user's over time."""
    records = client.history(user, last) if user else client.users()
    if user and not records:
        demands_of(client, user)
    if as_json:
        print_json({"users": records})
    elif records:
        print_records(records, over_time=bool(user))
        if not all(record.capacity_known for record in records):
            warn(f"no port had a capacity, so these figures may be more than arrived. {NO_CAPACITY_MEND}")
        if uplinks_of(client):
            note(
                "On an uplink, a user's down and up are added together here."
                " `moodctl subscriber list` and `moodctl uplink show NAME` have them apart."
            )
    elif user:
        say(f"No records of {user}.")
    elif uplinks_of(client):
        say("No users yet: a host of an uplink appears with its first packet.")
    else:
        say("No users yet: a user appears with its first demand.")
