"""`moodctl status`."""

from __future__ import annotations

import click

from ryu_mood_app.cli.display import count, switch_name
from ryu_mood_app.cli.output import Failure, print_fields, print_json, print_table, say, warn, warn_of_many
from ryu_mood_app.cli.remote import Exit, remote
from ryu_mood_app.client import Client, Status


@click.command("status")
@remote
def command(client: Client, as_json: bool) -> None:
    """Show the controller and its switches. Exits with 6 if it reports a problem."""
    status = client.status()
    if as_json:
        print_json(status)
    else:
        _print_status(client.url, status)
        for line in status.warnings:
            warn(line)
        warn_of_many(
            f"switch {switch_name(switch.dpid)}: {line}"
            for switch in status.switches
            for line in switch.warnings
            if not any(line in told for told in status.warnings + status.problems)
        )
    if status.problems:
        raise Failure("; ".join(status.problems), Exit.UNWELL)


def _print_status(url: str, status: Status) -> None:
    print_fields(
        {
            "controller": f"ryu-mood-app {status.version} on {status.framework}, {status.role}",
            "dashboard": f"{url}/mood/",
            "store": status.store,
            "forwarding": status.forwarding,
            "rule": status.rule + (", reclaiming idle capacity" if status.reclaim_idle else ""),
            "epoch": f"{status.epoch}, one every {status.epoch_s:g} s; "
            f"the last took {1000 * status.timings.total_s:.1f} ms; {status.late_epochs} late",
            "load": f"{count(status.demands, 'demand')} of {count(status.users, 'user')}",
        }.items()
    )
    say()
    if status.switches:
        print_table(
            ["SWITCH", "METERS", "MAX METERS", "ENTRIES", "ERRORS", "STATE", "MODEL"],
            (
                [
                    switch_name(switch.dpid),
                    *(switch.meters, switch.max_meters, switch.entries, switch.errors),
                    switch.trouble or "connected",
                    switch.description or "-",
                ]
                for switch in status.switches
            ),
            left=(0, 5, 6),
            spare=("MAX METERS", "ENTRIES"),
        )
    else:
        say("No switch is connected.")
    if status.role != "standalone":
        say()
        print_table(
            ["NODE", "ROLE", "OWNS"],
            (
                [node.name, "leader" if node.leader else "follower", " ".join(map(switch_name, node.owns))]
                for node in status.nodes
            ),
            left=(0, 1, 2),
        )
