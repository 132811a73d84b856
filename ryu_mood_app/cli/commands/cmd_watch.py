"""`moodctl watch`."""

from __future__ import annotations

import contextlib
import itertools
import json
import shutil
import sys
from collections.abc import Callable, Iterator, Sequence

import click
import msgspec

from ryu_mood_app.cli import lenders
from ryu_mood_app.cli.display import count, print_players, print_ports, print_records
from ryu_mood_app.cli.output import say
from ryu_mood_app.cli.remote import PORT, find_port, port_names, remote, uplinks_of
from ryu_mood_app.cli.uplink_display import lines_of, print_line_players, state_cell
from ryu_mood_app.client import Client, PortView, Status, UplinkView, UserRecord
from ryu_mood_app.model.routeless import has_route, routed_dfs
from ryu_mood_app.model.units import format_rate

_FRAME_LINES = 12  # headings, notes, gaps and the cursor's line
_LINE_FRAME = 2  # more such lines for each direction of an uplink
_WARNINGS_SHOWN = 3


@click.command("watch")
@click.argument("port", type=PORT, required=False, metavar="[PORT]")
@click.option("--count", "epochs", type=click.IntRange(min=1), help="Stop after this many epochs.")
@remote
def command(client: Client, port: str | None, epochs: int | None, as_json: bool) -> None:
    """Follow the uplinks, the ports in use and their users, or one port, until Ctrl-C.

    The worst off come first, and quiet lenders are summed up. With --json, each epoch is one line.
    """
    port = port and find_port(port_names(client), port)
    with contextlib.suppress(KeyboardInterrupt):
        for status in itertools.islice(_epochs(client), epochs):
            ports = (
                [client.port(port)] if port else [p for p in client.ports(players=False) if p.player_count]
            )
            users = [] if port else client.users()
            uplinks = [] if port else uplinks_of(client, players=True)
            if as_json:
                frame = {"epoch": status.epoch, "rule": status.rule, "ports": ports, "users": users}
                if uplinks:
                    frame["uplinks"] = uplinks
                click.echo(json.dumps(msgspec.to_builtins(frame)))
            else:
                _draw(status, ports, users, uplinks)


def _epochs(client: Client) -> Iterator[Status]:
    status = client.status()
    yield status
    for event in client.events():
        if event["epoch"] > status.epoch:  # skip those that ended while the last was being drawn
            status = client.status()
            yield status


def _draw(
    status: Status, ports: list[PortView], users: list[UserRecord], uplinks: Sequence[UplinkView] = ()
) -> None:
    room = max(shutil.get_terminal_size().lines - _FRAME_LINES, 4) if sys.stdout.isatty() else sys.maxsize
    click.clear()  # does nothing in a pipe
    load = (count(len(status.switches), "switch"), count(status.demands, "demand"))
    say(f"Epoch {status.epoch}, rule {status.rule}, {', '.join(load)}", bold=True)
    for problem in status.problems:
        say(f"Problem: {problem}")
    for warning in status.warnings[:_WARNINGS_SHOWN]:
        say(f"Warning: {warning}")
    _note_rest(len(status.warnings) - _WARNINGS_SHOWN, "more warning")
    room = max(room - min(len(status.warnings), _WARNINGS_SHOWN + 1), 4)
    say()
    if uplinks:
        if not status.demands:
            _draw_uplinks(uplinks, room)
            return
        room //= 2
        _draw_uplinks(uplinks, room)
    shown = sorted(ports, key=lambda port: port.mood)[: max(room // 3, room - len(users))]
    if ports:
        print_ports(shown)
        _note_rest(len(ports) - len(shown), "more port")
    else:
        say("No port carries a demand.")
        if not users:
            return
    say()
    room -= len(shown)
    if users:
        users = sorted(users, key=lambda user: (has_route(user), user.ps, routed_dfs(user)))
        _draw_users(users, print_records, room)
    else:
        players = sorted(ports[0].players, key=lambda player: (player.ps, player.dfs))
        _draw_users(players, print_players, room)
    if not sys.stdout.isatty():
        say()


def _draw_uplinks(uplinks: Sequence[UplinkView], room: int) -> None:
    """Each direction has its own players, since `users` would add the two up."""
    rows = max(room // (2 * len(uplinks)) - _LINE_FRAME, 1)
    for uplink in uplinks:
        if uplink.state != "enforced":
            say(f"Uplink {uplink.name} is {state_cell(uplink)}")
        for direction, line in lines_of(uplink).items():
            use = f"{format_rate(line.delivered_bps)} of {format_rate(line.capacity_bps)}"
            say(f"{uplink.name}:{direction} passes {use}, mood {line.mood:.2f}", bold=True)
            players = sorted(line.players, key=lambda player: (player.ps, player.dfs))
            _draw_users([player for player in players if player.requested_bps], print_line_players, rows)
            say()


def _draw_users(
    users: list[lenders.User], print_rows: Callable[[list[lenders.User]], None], room: int
) -> None:
    busy, quiet = lenders.busy_and_quiet(users)
    if quiet:
        room = max(room - 1, 1)
    if busy:
        print_rows(busy[:room])
        _note_rest(len(busy) - room, "more user")
    if quiet:
        say(lenders.quiet_sum(quiet))


def _note_rest(number: int, noun: str) -> None:
    if number > 0:
        say(f"and {count(number, noun)}")
