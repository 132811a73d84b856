"""`moodctl quote`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import click

from ryu_mood_app.cli.display import PortLabels, count
from ryu_mood_app.cli.options import TIME
from ryu_mood_app.cli.output import print_json, print_table, say
from ryu_mood_app.cli.readers.demand_input import Batch, demand_options, from_file, from_words
from ryu_mood_app.cli.readers.reader import FileOptions, file_options
from ryu_mood_app.cli.remote import port_names, remote
from ryu_mood_app.client import Client, Quote
from ryu_mood_app.model.units import format_rate
from ryu_mood_app.model.views import QuotedDemand
from ryu_mood_app.model.waiting import would_await_traffic, would_not_hold

_OTHERS_LISTED = 20


@click.command("quote")
@click.argument("words", nargs=-1, metavar="RATE FIELD=VALUE...")
@demand_options
@click.option("--file", metavar="FILE", help="Quote the demands of a CSV, .xlsx or JSON file together.")
@click.option(
    "--at", type=TIME, metavar="TIME", help="Count the bookings that will hold then.  [default: its start]"
)
@file_options
@remote
def command(
    client: Client,
    words: Sequence[str],
    file: str | None,
    how: FileOptions,
    at: str | None,
    as_json: bool,
    **named: Any,
) -> None:
    """Show what a demand would get, and what others would lose. Changes nothing.

    \b
    moodctl quote 5Mbps ipv4_src=10.0.0.3 ipv4_dst=10.0.0.4 --user carol
    """
    if file and (words or any(named.values()) or named["lends"] is not None):
        raise click.UsageError("give either one demand or --file")
    batch = from_file(file, how, port_names(client)) if file else Batch([from_words(words, **named)])
    with batch.naming_places():
        quote = client.quote(batch.demands, at=at or named["starts_at"])
    batch.warn_as_a_write_would()
    if as_json:
        print_json(quote)
    else:
        later = bool(at) or any(demand.get("starts_at") for demand in batch.demands)
        _print_quote(quote, PortLabels(client), later=later)


def _print_quote(quote: Quote, labels: PortLabels, *, later: bool) -> None:
    print_table(
        ["ID", "USER", "REQUESTED", "WOULD GET", "BOTTLENECK", "PATH"],
        (
            [
                demand.id,
                demand.user,
                format_rate(demand.requested_bps),
                "not known" if would_await_traffic(demand) else format_rate(demand.allocated_bps),
                labels.bottleneck(demand),
                _route(demand, labels),
            ]
            for demand in quote.demands
        ),
        left=(0, 1, 4, 5),
        spare=("USER",),
    )
    say()
    if unknown := any(map(would_await_traffic, quote.demands)):
        say("What is not known is not counted. To quote it, give a --path, and one host in place of --each.")
    if not quote.others:
        if not unknown:
            say("No other user's allocation would change.")
        return
    print_table(
        ["OTHER USER", *(("WITHOUT", "WITH") if later else ("NOW", "THEN")), "LOSS"],
        (
            [other.user, *map(format_rate, (other.before_bps, other.after_bps, other.loss_bps))]
            for other in quote.others[:_OTHERS_LISTED]
        ),
    )
    if (rest := len(quote.others) - _OTHERS_LISTED) > 0:
        say(f"and {count(rest, 'other user')}; --json lists them all.")


def _route(demand: QuotedDemand, labels: PortLabels) -> str:
    if not demand.reason:
        return " ".join(map(labels.short, demand.path)) or "-"
    if would_await_traffic(demand) or would_not_hold(demand):
        return demand.reason
    return f"unroutable: {demand.reason}"
