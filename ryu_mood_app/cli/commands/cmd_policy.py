"""`moodctl policy`."""

from __future__ import annotations

from collections.abc import Sequence

import click

from ryu_mood_app.cli.display import policy_cells
from ryu_mood_app.cli.options import parsed_by
from ryu_mood_app.cli.output import print_json, print_table, say, warn_of_many
from ryu_mood_app.cli.remote import NAME, found, remote
from ryu_mood_app.client import Client, PolicyView
from ryu_mood_app.model.units import parse_rate, parse_weight


@click.group("policy")
def command() -> None:
    """Set, unset and list users' guarantees and weights."""


@command.command("set")
@click.argument("user", type=NAME, metavar="USER")
@click.option(
    "--guarantee", type=parsed_by(parse_rate), metavar="RATE", help="Paid first at each port; 0 for none."
)
@click.option(
    "--weight", type=parsed_by(parse_weight), metavar="NUMBER", help="Against the others' weight of 1."
)
@remote
def set_(client: Client, user: str, guarantee: int | None, weight: float | None, as_json: bool) -> None:
    """Give a user a guarantee, a weight or both. The one that is left out stays as it is.

    \b
    moodctl policy set carol --guarantee 2Mbps
    moodctl policy set 10.1.0.7 --weight 2
    """
    if guarantee is None and weight is None:
        raise click.UsageError("give --guarantee, --weight or both")
    if before := found(lambda: client.policy(user)):
        guarantee = before.guarantee_bps if guarantee is None else guarantee
        weight = before.weight if weight is None else weight
    policy = client.set_policy(
        user, guarantee=None if guarantee is None else f"{guarantee}bps", weight=weight
    )
    _print_policies([policy], policy if as_json else None)


@command.command()
@click.argument("users", nargs=-1, required=True, type=NAME, metavar="USER...")
@remote
def unset(client: Client, users: Sequence[str], as_json: bool) -> None:
    """Go back to no guarantee and a weight of 1. A mistyped name stops it before any changes."""
    users = [client.policy(user).user for user in dict.fromkeys(users)]
    for user in users:
        client.remove_policy(user)
        if not as_json:
            say(f"{user} is back to no guarantee and a weight of 1.")
    if as_json:
        print_json({"removed": users})


@command.command("list")
@remote
def list_(client: Client, as_json: bool) -> None:
    """List the users who have a policy."""
    policies = client.policies()
    if policies or as_json:
        _print_policies(policies, {"policies": policies} if as_json else None)
    else:
        say("No policies: nobody has a guarantee, and every weight is 1.")


def _print_policies(policies: Sequence[PolicyView], json_form: object) -> None:
    if json_form:
        print_json(json_form)
    else:
        rows = ([policy.user, *policy_cells(policy.guarantee_bps, policy.weight)] for policy in policies)
        print_table(["USER", "GUARANTEE", "WEIGHT"], rows)
    warn_of_many(f"{policy.user}: {line}" for policy in policies for line in policy.warnings)
