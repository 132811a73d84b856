"""`moodctl demand`."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from http import HTTPStatus
from typing import Any, get_args

import click

from ryu_mood_app.cli.display import count, path_name, port_name, print_demands
from ryu_mood_app.cli.output import print_fields, print_json, say
from ryu_mood_app.cli.readers.demand_input import demand_options, file_options, from_file, from_words
from ryu_mood_app.cli.remote import NAME, remote
from ryu_mood_app.client import ApiError, Client, ClientError, NotEnforced
from ryu_mood_app.model.parse import match_fields, parse_demand
from ryu_mood_app.model.units import format_rate
from ryu_mood_app.model.views import DemandState, DemandView

_GLANCE_S = 1.5  # just over the default epoch, so that a person sees the share and not "pending"
_LISTED_AFTER_IMPORT = 20

_wait_option = click.option(
    "--wait",
    type=click.FloatRange(min=0),
    metavar="SECONDS",
    help="Wait up to this long until the switches have confirmed, and exit with 6 if they have not.",
)


@click.group("demand")
def command() -> None:
    """Add, list, show, renew, remove and import demands."""


@command.command()
@click.argument("words", nargs=-1, metavar="RATE FIELD=VALUE...")
@demand_options
@_wait_option
@remote
def add(client: Client, words: Sequence[str], wait: float | None, as_json: bool, **named: Any) -> None:
    """Add a demand, or replace one.

    \b
    moodctl demand add 13Mbps ipv4_src=10.0.0.2 udp_dst=5201 --id video --user bob
    """
    (demand,) = _settled(client, [client.add(from_words(words, **named))], wait, as_json)
    if as_json:
        print_json(demand)
    else:
        print_demands([demand])


@command.command("import")
@click.argument("file")
@file_options
@click.option("--dry-run", is_flag=True, help="Check the file and send nothing.")
@_wait_option
@remote
def import_(
    client: Client,
    file: str,
    encoding: str | None,
    ignore: Sequence[str],
    dry_run: bool,
    wait: float | None,
    as_json: bool,
) -> None:
    """Add every demand in a CSV or JSON file, or none.

    CSV columns are id, user, rate, ttl, path and match field names. FILE may be - for standard input.
    """
    batch = from_file(file, encoding, ignore)
    if dry_run:
        if as_json:
            print_json({"demands": [_as_understood(demand) for demand in batch.demands]})
        else:
            say(f"{batch.name} holds {count(len(batch.demands), 'valid demand')}. Nothing was sent.")
        return
    with batch.naming_places():
        demands = client.add_many(batch.demands)
    brief = len(demands) > _LISTED_AFTER_IMPORT
    demands = _settled(client, demands, wait, as_json or brief)
    if as_json:
        print_json({"demands": demands})
        return
    say(f"Imported {count(len(demands), 'demand')} from {batch.name}.")
    if not brief:
        print_demands(demands)


@command.command("list")
@click.option("--user", type=NAME, metavar="USER", help="Only this user's.")
@click.option("--state", type=click.Choice(get_args(DemandState)), help="Only those in this state.")
@remote
def list_(client: Client, user: str | None, state: str | None, as_json: bool) -> None:
    """List the demands."""
    demands = [demand for demand in client.demands(user) if state in (None, demand.state)]
    if as_json:
        print_json({"demands": demands})
    elif demands:
        print_demands(demands)
    else:
        say("No such demands." if user or state else "No demands yet. Add one with `moodctl demand add`.")


@command.command()
@click.argument("demand_id", type=NAME, metavar="ID")
@remote
def show(client: Client, demand_id: str, as_json: bool) -> None:
    """Show all of one demand."""
    demand = client.demand(demand_id)
    if as_json:
        print_json(demand)
        return
    match = " ".join(f"{name}={value}" for name, value in (demand.match or {}).items())
    print_fields(
        {
            "id": demand.id,
            "user": demand.user,
            "match": match or "(hidden: it is another user's)",
            "state": f"{demand.state}: {demand.reason}".removesuffix(": "),
            "requested": format_rate(demand.requested_bps),
            "effective": format_rate(demand.effective_bps),
            "allocated": format_rate(demand.allocated_bps),
            "confirmed": format_rate(demand.confirmed_bps),
            "delivered": format_rate(demand.delivered_bps),
            "path": path_name(demand.path) + (" (pinned)" if demand.pinned else ""),
            "bottleneck": port_name(demand.bottleneck),
            "expires": demand.expires_at or "never",
        }.items()
    )


@command.command()
@click.argument("ids", nargs=-1, required=True, type=NAME, metavar="ID...")
@remote
def renew(client: Client, ids: Sequence[str], as_json: bool) -> None:
    """Start the leases of these demands again."""
    demands = [client.renew(demand_id) for demand_id in _existing(client, ids)]
    if as_json:
        print_json({"demands": demands})
        return
    for demand in demands:
        until = demand.expires_at
        say(f"Renewed {demand.id} until {until}." if until else f"{demand.id} has no ttl and never expires.")


@command.command()
@click.argument("ids", nargs=-1, type=NAME, metavar="[ID]...")
@click.option("--user", type=NAME, metavar="USER", help="Withdraw all of this user's demands.")
@remote
def remove(client: Client, ids: Sequence[str], user: str | None, as_json: bool) -> None:
    """Withdraw demands."""
    if bool(ids) == bool(user):
        raise click.UsageError("give either ids or --user")
    removed = _existing(client, ids) if ids else [demand.id for demand in client.demands(user)]
    for demand_id in removed:
        try:
            client.remove(demand_id)
        except ApiError as error:
            if error.status != HTTPStatus.NOT_FOUND:  # one that expired meanwhile must not keep the rest
                raise
        if not as_json:
            say(f"Removed {demand_id}.")
    if as_json:
        print_json({"removed": removed})
    elif not removed:
        say(f"{user} has no demands.")


def _existing(client: Client, ids: Sequence[str]) -> list[str]:
    """Look each one up first, so that a mistyped id stops the command before it changes anything."""
    return [client.demand(demand_id).id for demand_id in dict.fromkeys(ids)]


def _settled(client: Client, demands: list[DemandView], wait: float | None, hurry: bool) -> list[DemandView]:
    ids = [demand.id for demand in demands]
    if wait is not None:
        return client.wait_enforced(ids, timeout=wait)
    if hurry:
        return demands
    with contextlib.suppress(ClientError):  # they were stored, even if one has expired since
        with contextlib.suppress(NotEnforced):
            return client.wait_enforced(ids, timeout=_GLANCE_S)
        return [client.demand(demand_id) for demand_id in ids]
    return demands


def _as_understood(given: dict[str, Any]) -> dict[str, Any]:
    demand = parse_demand(given, 0.0)
    understood = {
        "id": demand.id,
        "user": demand.user,
        "rate": f"{demand.rate_bps}bps",
        "ttl": demand.ttl,
        "match": match_fields(demand.match),
        "path": list(map(str, demand.path)),
    }
    return {name: value for name, value in understood.items() if given.get(name) is not None}
