"""`moodctl demand`."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from functools import partial
from typing import Any, get_args

import click

from ryu_mood_app.cli.display import PortLabels, count, print_demands
from ryu_mood_app.cli.lenders import demand_fields
from ryu_mood_app.cli.options import GLANCE_S, wait_option
from ryu_mood_app.cli.output import note, print_fields, print_json, say, warn, warn_of_many
from ryu_mood_app.cli.readers.demand_input import demand_options, from_file, from_words
from ryu_mood_app.cli.readers.reader import FileOptions, file_options
from ryu_mood_app.cli.remote import NAME, demands_of, found, port_names, remote
from ryu_mood_app.client import Client, ClientError, NotEnforced
from ryu_mood_app.model.parse import match_fields
from ryu_mood_app.model.units import format_rate, format_time
from ryu_mood_app.model.values import Demand
from ryu_mood_app.model.views import DemandState, DemandView
from ryu_mood_app.model.waiting import awaits_traffic, is_booked

_LISTED_AFTER_IMPORT = 20


@click.group("demand")
def command() -> None:
    """Add, list, show, renew, remove and import demands."""


@command.command()
@click.argument("words", nargs=-1, metavar="RATE FIELD=VALUE...")
@demand_options
@wait_option
@remote
def add(client: Client, words: Sequence[str], wait: float | None, as_json: bool, **named: Any) -> None:
    """Add a demand, or replace one.

    \b
    moodctl demand add 13Mbps ipv4_src=10.0.0.2 udp_dst=5201 --id video --user bob
    moodctl demand add 20Mbps ipv4_src=10.1.0.0/16 --each source --id uploads
    moodctl demand add 1Gbps tcp_dst=5000-5100 --starts-at +2h --ttl 30min
    """
    stored = client.add(from_words(words, **named))
    for sentence in (told := stored.warnings):
        warn(sentence)
    (demand,) = _settled(client, [stored], wait, as_json)
    if as_json:
        print_json(demand)
    else:
        print_demands([demand], PortLabels(client))
    warn_of_many(demand.warnings[len(told) :])
    _note_waiting([demand])


@command.command("import")
@click.argument("file")
@file_options
@click.option("--dry-run", is_flag=True, help="Check the file and send nothing.")
@wait_option
@remote
def import_(
    client: Client,
    file: str,
    how: FileOptions,
    dry_run: bool,
    wait: float | None,
    as_json: bool,
) -> None:
    """Add every demand in a CSV, .xlsx or JSON file, or none.

    Columns are id, user, rate, ttl, path, each, starts_at, lends and match fields, or everyday titles such
    as Source IP and Bandwidth (Mbps). FILE may be - for standard input.
    """
    batch = from_file(file, how, port_names(client))
    if dry_run:
        batch.warn_as_a_write_would()
        if as_json:
            print_json({"demands": list(map(_as_understood, batch.demands, batch.parsed))})
        else:
            say(f"{batch.name} holds {count(len(batch.demands), 'valid demand')}. Nothing was sent.")
        return
    with batch.naming_places():
        stored = client.add_many(batch.demands)
    warn_of_many(f"{batch.locate(at)}: {line}" for at, view in enumerate(stored) for line in view.warnings)
    brief = len(stored) > _LISTED_AFTER_IMPORT
    demands = _settled(client, stored, wait, as_json or brief)
    if as_json:
        print_json({"demands": demands})
        return
    say(f"Imported {count(len(demands), 'demand')} from {batch.name}.")
    if not brief:
        print_demands(demands, PortLabels(client))
    _note_waiting(demands)


@command.command("list")
@click.option("--user", type=NAME, metavar="USER", help="Only this user's.")
@click.option("--state", type=click.Choice(get_args(DemandState)), help="Only those in this state.")
@remote
def list_(client: Client, user: str | None, state: str | None, as_json: bool) -> None:
    """List the demands."""
    listed = demands_of(client, user) if user else client.demands()
    demands = [demand for demand in listed if state in (None, demand.state)]
    if as_json:
        print_json({"demands": demands})
    elif demands:
        print_demands(demands, PortLabels(client))
        warn_of_many(f"{demand.id}: {line}" for demand in demands for line in demand.warnings)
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
    labels = PortLabels(client)
    fields = {
        "id": demand.id,
        "user": demand.user,
        "match": match or "(hidden: it is another user's)",
        "each": demand.each
        and f"{demand.each}, with {count(demand.hosts, 'active host')}; the request is each one's",
        "state": f"{demand.state}: {demand.reason}".removesuffix(": "),
        "requested": format_rate(demand.requested_bps),
        "effective": format_rate(demand.effective_bps),
        "allocated": format_rate(demand.allocated_bps),
        "confirmed": format_rate(demand.confirmed_bps),
        "delivered": format_rate(demand.delivered_bps),
        "path": (", ".join(map(labels.full, demand.path)) or "-") + (", pinned" if demand.pinned else ""),
        "bottleneck": labels.bottleneck(demand, full=True),
        "starts": demand.starts_at,
        "expires": demand.expires_at or "never",
        **demand_fields(demand),
    }
    print_fields([*(pair for pair in fields.items() if pair[1]), *(("warning", w) for w in demand.warnings)])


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
@click.option("--all", "everything", is_flag=True, help="Withdraw every demand that this token may.")
@remote
def remove(client: Client, ids: Sequence[str], user: str | None, everything: bool, as_json: bool) -> None:
    """Withdraw demands."""
    if bool(ids) == bool(user or everything):
        raise click.UsageError("give either ids or --user or --all")
    if everything and not user:
        number = client.remove_all()
        if as_json:
            print_json({"count": number})
        else:
            say(f"Removed {count(number, 'demand')}.")
        return
    removed = [demand.id for demand in demands_of(client, user)] if user else _existing(client, ids)
    for demand_id in removed:
        found(partial(client.remove, demand_id))  # one that expired meanwhile must not keep the rest
        if not as_json:
            say(f"Removed {demand_id}.")
    if as_json:
        print_json({"removed": removed})
    elif not removed:
        say(f"{user} has no demands.")


def _existing(client: Client, ids: Sequence[str]) -> list[str]:
    """Look each one up first, so that a mistyped id stops the command before it changes anything."""
    return [client.demand(demand_id).id for demand_id in dict.fromkeys(ids)]


def _settled(client: Client, stored: list[DemandView], wait: float | None, hurry: bool) -> list[DemandView]:
    """The demands after the wait, with the warnings that only the reply to the write had."""
    demands = stored
    if wait is not None:
        demands = client.wait_enforced([demand.id for demand in stored], timeout=wait, before_traffic=True)
    elif not hurry:
        with contextlib.suppress(ClientError):  # they were stored, even if one has expired since
            with contextlib.suppress(NotEnforced):
                started = [demand.id for demand in stored if not is_booked(demand)]
                client.wait_enforced(started, timeout=GLANCE_S, before_traffic=True)
            demands = [client.demand(demand.id) for demand in stored]
    for before, after in zip(stored, demands):
        after.warnings = list(dict.fromkeys(before.warnings + after.warnings))
    return demands


def _note_waiting(demands: list[DemandView]) -> None:
    if any(map(awaits_traffic, demands)):
        note("Nothing is wrong: a demand that waits for its first packet gets its share once traffic flows.")


def _as_understood(given: dict[str, Any], demand: Demand) -> dict[str, Any]:
    understood = {
        "id": demand.id,
        "user": demand.user,
        "rate": f"{demand.rate_bps}bps",
        "ttl": demand.ttl,
        "match": match_fields(demand.match),
        "path": list(map(str, demand.path)),
        "each": demand.each,
        "starts_at": demand.starts_at and format_time(demand.starts_at),
        "lends": demand.lends,
    }
    return {name: value for name, value in understood.items() if given.get(name) is not None}
