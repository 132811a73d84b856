"""`moodctl quote`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import click

from ryu_mood_app.cli.display import count, path_name, port_name
from ryu_mood_app.cli.output import print_json, print_table, say
from ryu_mood_app.cli.readers.demand_input import Batch, demand_options, file_options, from_file, from_words
from ryu_mood_app.cli.remote import remote
from ryu_mood_app.client import Client, Quote
from ryu_mood_app.model.units import format_rate

_OTHERS_LISTED = 20


@click.command("quote")
@click.argument("words", nargs=-1, metavar="RATE FIELD=VALUE...")
@demand_options
@click.option("--file", metavar="FILE", help="Quote the demands of a CSV or JSON file together.")
@file_options
@remote
def command(
    client: Client,
    words: Sequence[str],
    file: str | None,
    encoding: str | None,
    ignore: Sequence[str],
    as_json: bool,
    **named: Any,
) -> None:
    """Show what a demand would get, and what others would lose. Changes nothing.

    \b
    moodctl quote 5Mbps ipv4_src=10.0.0.3 ipv4_dst=10.0.0.4 --user carol
    """
    if file and (words or any(named.values())):
        raise click.UsageError("give either one demand or --file")
    batch = from_file(file, encoding, ignore) if file else Batch([from_words(words, **named)])
    with batch.naming_places():
        quote = client.quote(batch.demands)
    if as_json:
        print_json(quote)
    else:
        _print_quote(quote)


def _print_quote(quote: Quote) -> None:
    print_table(
        ["ID", "USER", "REQUESTED", "WOULD GET", "BOTTLENECK", "PATH"],
        (
            [
                demand.id,
                demand.user,
                *map(format_rate, (demand.requested_bps, demand.allocated_bps)),
                port_name(demand.bottleneck),
                f"unroutable: {demand.reason}" if demand.reason else path_name(demand.path),
            ]
            for demand in quote.demands
        ),
        left=(0, 1, 4, 5),
    )
    say()
    if not quote.others:
        say("No other user's allocation would change.")
        return
    print_table(
        ["OTHER USER", "NOW", "THEN", "LOSS"],
        (
            [other.user, *map(format_rate, (other.before_bps, other.after_bps, other.loss_bps))]
            for other in quote.others[:_OTHERS_LISTED]
        ),
    )
    if (rest := len(quote.others) - _OTHERS_LISTED) > 0:
        say(f"and {count(rest, 'other user')}; --json lists them all.")
