"""`moodctl ports`."""

from __future__ import annotations

import click

from ryu_mood_app.cli import lenders
from ryu_mood_app.cli.display import (
    CAPACITY_SOURCES,
    capacity,
    count,
    named_port,
    port_name,
    print_players,
    print_ports,
)
from ryu_mood_app.cli.output import (
    command_line,
    note,
    print_fields,
    print_json,
    print_table,
    say,
    warn,
    warn_of_many,
)
from ryu_mood_app.cli.port_sides import beyond_uplinks
from ryu_mood_app.cli.remote import PORT, port_names, remote, uplinks_of
from ryu_mood_app.cli.stored_ports import find_given
from ryu_mood_app.client import Client, PortView, UplinkView
from ryu_mood_app.model.units import format_rate
from ryu_mood_app.model.views import PortRef


@click.command("ports")
@click.argument("port", type=PORT, required=False, metavar="[PORT]")
@remote
def command(client: Client, port: str | None, as_json: bool) -> None:
    """Show every port, or how one is divided among its users."""
    if port:
        view = client.port(str(find_given(client, port_names(client), port).port))
        if as_json:
            print_json(view)
        else:
            _print_port(view)
            _note_uplinks(uplinks_of(client), [view])
        return
    ports = client.ports(players=as_json)
    if as_json:
        print_json({"ports": ports})
    elif not ports:
        say("No ports yet: no switch is connected. `moodctl doctor` may say why.")
    else:
        print_ports(ports)
        _print_receiving_sides(ports)
        uplinks = uplinks_of(client)
        _note_uplinks(uplinks, ports)
        doubtful = [view for view in ports if view.warning and view.player_count]
        if doubtful and uplinks:
            doubtful = beyond_uplinks(doubtful, client.demands(), uplinks)
        if doubtful:
            warn(f"the capacity of {count(len(doubtful), 'port')} in use may be wrong; run `moodctl doctor`")
        warn_of_many(
            f"port {named_port(view, view.name)}: {line}" for view in ports for line in view.warnings
        )


def _note_uplinks(uplinks: list[UplinkView], ports: list[PortView]) -> None:
    for uplink in uplinks:
        its = [port for port in ports if PortRef(port.dpid, port.port) in uplink.found_ports]
        if its:
            names = " and ".join(named_port(port, port.name) for port in its)
            show = command_line("uplink", "show", uplink.name)
            note(f"Uplink {uplink.name} is at {names}. Its players are not counted here: see `{show}`.")


def _print_receiving_sides(ports: list[PortView]) -> None:
    rows = []
    for port in ports:
        side = port.receiving
        if side is not None:
            rates = (side.claimed_bps, side.allocated_bps, side.delivered_bps)
            row = [f"{port_name(port)}:in", capacity(side), side.player_count, *map(format_rate, rates)]
            rows.append([*row, f"{side.mood:.2f}", port.name or "-"])
    if rows:
        say()
        header = ["RECEIVING", "CAPACITY", "USERS", "CLAIMED", "ALLOCATED", "DELIVERED", "MOOD", "NAME"]
        print_table(header, rows, left=(0, 7), spare=("DELIVERED", "USERS"))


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
    warnings = [port.warning, *port.warnings]
    if port.receiving is not None:
        _print_receiving_side(port.receiving)
        warnings += port.receiving.warnings
    for line in dict.fromkeys(filter(None, warnings)):
        warn(line)


def _print_receiving_side(side: PortView) -> None:
    fields = {
        "can receive": capacity(side),
        "claimed": f"{format_rate(side.claimed_bps)} by {count(side.player_count, 'user')}",
        "delivered": f"{format_rate(side.delivered_bps)}, by the meters of those demands",
        "mood": f"{side.mood:.3f}",
    }
    if lenders.has_quiet(side):
        fields["lending"] = lenders.of_port(side)
    say()
    print_fields(fields.items())
    if side.players:
        say()
        print_players(side.players)
