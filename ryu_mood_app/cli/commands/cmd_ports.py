"""`moodctl ports`."""

from __future__ import annotations

import click

from ryu_mood_app.cli import lenders
from ryu_mood_app.cli.display import CAPACITY_SOURCES, capacity, count, named_port, print_players, print_ports
from ryu_mood_app.cli.output import print_fields, print_json, say, warn, warn_of_many
from ryu_mood_app.cli.remote import PORT, find_port, port_names, remote
from ryu_mood_app.client import Client, PortView
from ryu_mood_app.model.units import format_rate


@click.command("ports")
@click.argument("port", type=PORT, required=False, metavar="[PORT]")
@remote
def command(client: Client, port: str | None, as_json: bool) -> None:
    """Show every port, or how one is divided among its users."""
    if port:
        view = client.port(find_port(port_names(client), port))
        if as_json:
            print_json(view)
        else:
            _print_port(view)
        return
    ports = client.ports(players=as_json)
    if as_json:
        print_json({"ports": ports})
    elif not ports:
        say("No ports yet: no switch is connected. `moodctl doctor` may say why.")
    else:
        print_ports(ports)
        if doubtful := [view for view in ports if view.warning and view.player_count]:
            warn(f"the capacity of {count(len(doubtful), 'port')} in use may be wrong; run `moodctl doctor`")
        warn_of_many(
            f"port {named_port(view, view.name)}: {line}" for view in ports for line in view.warnings
        )


def _print_port(port: PortView) -> None:
    fields = {
        "port": named_port(port, port.name) + ("" if port.up else " (down)"),
        "capacity": f"{capacity(port)} ({CAPACITY_SOURCES[port.capacity_source]})",
        "claimed": f"{format_rate(port.claimed_bps)} by {count(port.player_count, 'user')}",
        "delivered": f"{format_rate(port.delivered_bps)}, by the meters of those demands",
        "sent": "unknown"
        if port.sent_bps is None
        else f"{format_rate(port.sent_bps)}, by the port's counter",
        "best effort": format_rate(port.best_effort_bps),
        "mood": f"{port.mood:.3f}",
        "fairness": f"Jain's index {port.jain_index:.3f}, players' {port.player_fairness_index:.3f}",
    }
    if lenders.has_quiet(port):
        fields["lending"] = lenders.of_port(port)
    print_fields(fields.items())
    if port.players:
        say()
        print_players(port.players)
    for line in dict.fromkeys(filter(None, [port.warning, *port.warnings])):
        warn(line)
