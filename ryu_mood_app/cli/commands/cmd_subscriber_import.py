"""`moodctl subscriber import`."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import click
import msgspec

from ryu_mood_app.cli.display import count, first_few
from ryu_mood_app.cli.options import parsed_by
from ryu_mood_app.cli.output import Failure, note, print_json, print_table, say, warn
from ryu_mood_app.cli.readers.columns import rate_unit
from ryu_mood_app.cli.readers.listed_subscribers import Remark, Roster, Spot
from ryu_mood_app.cli.readers.reader import FileOptions, file_options
from ryu_mood_app.cli.readers.subscriber_input import read_roster
from ryu_mood_app.cli.readers.subscriber_rows import MOST_FAULTS
from ryu_mood_app.cli.remote import remote
from ryu_mood_app.cli.subscriber_differences import Difference, differences, in_words
from ryu_mood_app.client import ApiError, Client, ClientError, SubscriberChanges
from ryu_mood_app.model.text import shown
from ryu_mood_app.model.units import parse_rate_unit
from ryu_mood_app.model.uplink_views import ImportNote

_FAULTS_SHOWN = 50
_DOUBTS_SHOWN = 20  # of each kind
_SUBSCRIBERS_SHOWN = 20  # of the added, of the changed and of the removed


def _unit(text: str) -> str:
    unit = rate_unit(text.strip())
    if not unit:
        raise ValueError(f"{shown(text)} is not a unit such as Mbps or kbit/s")
    parse_rate_unit(unit)  # refuses bytes
    return unit


@click.command("import")
@click.argument("file")
@click.option("--sync", is_flag=True, help="Also remove every subscriber that the file does not list.")
@click.option("--dry-run", is_flag=True, help="Show what would change, and change nothing.")
@click.option("--unit", type=parsed_by(_unit), metavar="UNIT", help="Of rates that have none, such as Mbps.")
@click.option("--name-column", metavar="NAME", help="The column that names the subscribers.")
@file_options
@remote
def import_subscribers(
    client: Client,
    file: str,
    sync: bool,
    dry_run: bool,
    unit: str | None,
    name_column: str | None,
    how: FileOptions,
    as_json: bool,
) -> None:
    """Set every subscriber in a CSV, .xlsx or JSON file, or none.

    FILE is LibreQoS's ShapedDevices.csv, or a sheet with titles such as Flat, IP address, Download (Mbps)
    and Upload (Mbps). It may be - for standard input.
    """
    stored = functools.cache(client.subscribers)
    roster = read_roster(file, how, unit=unit, name_title=name_column, staying=tuple if sync else stored)
    _doubt_unlimited(client, roster)
    for doubts in roster.doubts.values():
        _warn_of(doubts)
    changes = _send(client, roster, sync=sync, dry_run=dry_run)
    if not dry_run:
        if as_json:
            print_json(changes)
        else:
            _print_done(roster, changes)
        return
    if as_json:
        found = differences(roster, stored(), changes.added + changes.changed + changes.removed)
        print_json({**msgspec.structs.asdict(changes), "differences": found})
        return
    names = [name for group in _groups(changes).values() for name in group[:_SUBSCRIBERS_SHOWN]]
    _print_dry_run(changes, differences(roster, stored(), names))


def _doubt_unlimited(client: Client, roster: Roster) -> None:
    """An unlimited subscriber gets the default plan, which is the whole line unless the uplink has one."""
    uplinks = functools.cache(lambda: client.uplinks(players=False))
    for field, rate in roster.rates():
        if rate.bps is not None:
            continue
        for uplink in uplinks():
            if getattr(uplink, f"default_{field}_bps") is not None:
                held = f"its {field}loads are held to the default plan of {uplink.name}; give a rate for more"
                roster.add_doubt("unlimited", Spot(rate.row, rate.column), held)


def _send(client: Client, roster: Roster, *, sync: bool, dry_run: bool) -> SubscriberChanges:
    """A faulty file is still sent for a dry run, so that the controller's faults are named with ours."""
    if not roster.subscribers:
        if roster.faults:
            raise _refusal(roster)
        loss = ", so --sync would remove them all" if sync else ""
        raise Failure(f"{roster.table.name} holds no subscribers{loss}; nothing was changed")
    requests = [listed.request() for listed in roster.subscribers]
    try:
        changes = client.import_subscribers(requests, sync=sync, dry_run=dry_run or bool(roster.faults))
    except ClientError as error:
        errors = error.errors if isinstance(error, ApiError) else []
        located = [roster.located(fault) for fault in errors if fault.index is not None]
        roster.faults += located
        if not roster.faults:
            raise
        raise _refusal(roster, has_more=len(located) < len(errors)) from error
    _pass_on(roster, changes.warnings)
    if roster.faults:
        raise _refusal(roster)
    return changes


def _pass_on(roster: Roster, warnings: Sequence[ImportNote]) -> None:
    """Field by field, so that many addresses outside the lan do not hide a minimum that does not fit."""
    by_field: dict[str, list[Remark]] = {}
    for doubt in warnings:
        if doubt.index is not None:
            field = (doubt.field or "").partition("[")[0]
            by_field.setdefault(field, []).append(roster.located(doubt))
    for doubts in by_field.values():
        _warn_of(doubts)
    for doubt in warnings:
        if doubt.index is None:
            warn(doubt.detail)


def _refusal(roster: Roster, *, has_more: bool = False) -> Failure:
    """Prints the faults, and gives the last word."""
    for line in _first(roster.faults, _FAULTS_SHOWN):
        note(line)
    faults = count(len(roster.faults), "fault")
    if has_more or len(roster.faults) >= MOST_FAULTS:
        faults = f"at least {faults}"
    return Failure(f"{roster.table.name} has {faults}; nothing was changed")


def _warn_of(doubts: Sequence[Remark]) -> None:
    for line in _first(doubts, _DOUBTS_SHOWN):
        warn(line)


def _first(remarks: Iterable[Remark], most: int) -> Iterator[str]:
    """In the file's order. The rest are given by their rows, as far as that is short."""
    ordered = sorted(remarks, key=lambda remark: remark.row)
    for remark in ordered[:most]:
        yield remark.text
    if rest := ordered[most:]:
        rows = list(dict.fromkeys(str(remark.row) for remark in rest))
        yield f"and {len(rest):,} more, in {'row' if len(rows) == 1 else 'rows'} {first_few(rows, most)}"


def _groups(changes: SubscriberChanges) -> dict[str, list[str]]:
    return {"add": changes.added, "change": changes.changed, "remove": changes.removed}


def _print_done(roster: Roster, changes: SubscriberChanges) -> None:
    say(
        f"Imported {count(len(roster.subscribers), 'subscriber')} from {roster.table.name}:"
        f" {len(changes.added):,} added, {len(changes.changed):,} changed, {changes.unchanged:,} unchanged."
    )
    if changes.removed:
        names = first_few(list(map(shown, changes.removed)), _SUBSCRIBERS_SHOWN)
        say(f"Removed {count(len(changes.removed), 'subscriber')}: {names}.")


def _print_dry_run(changes: SubscriberChanges, found: dict[str, dict[str, Difference]]) -> None:
    rows: list[Sequence[Any]] = []
    for verb, names in _groups(changes).items():
        for name in names[:_SUBSCRIBERS_SHOWN]:
            for field, difference in found[name].items():
                old, new = in_words(field, difference)
                rows.append(
                    (verb, name, field, "-" if verb == "add" else old, "-" if verb == "remove" else new)
                )
    if rows:
        print_table(("WOULD", "SUBSCRIBER", "FIELD", "OLD", "NEW"), rows, left=range(5), keys=3)
    if any(len(names) > _SUBSCRIBERS_SHOWN for names in _groups(changes).values()):
        say(f"These are the first {_SUBSCRIBERS_SHOWN} of each kind; --json has them all.")
    say(
        f"Would add {count(len(changes.added), 'subscriber')}, change {len(changes.changed):,}, remove"
        f" {len(changes.removed):,} and leave {changes.unchanged:,} unchanged. Nothing was changed."
    )
