"""`moodctl capacity`."""

from __future__ import annotations

import re
from collections.abc import Sequence

import click

from ryu_mood_app.cli.display import CAPACITY_SOURCES, capacity, port_name
from ryu_mood_app.cli.local.detection import detect_capacities
from ryu_mood_app.cli.output import print_json, print_table, say, warn
from ryu_mood_app.cli.readers.columns import rate_unit
from ryu_mood_app.cli.remote import PORT, port_names, remote
from ryu_mood_app.cli.stored_ports import find_given
from ryu_mood_app.client import Client
from ryu_mood_app.model.port_names import GivenPort, is_port_name
from ryu_mood_app.model.units import format_rate, parse_rate
from ryu_mood_app.model.values import Port

_in_option = click.option(
    "--in", "receiving", is_flag=True, help="What the ports can receive, in place of what they can send."
)


@click.group("capacity")
def command() -> None:
    """Set, detect, unset and list port capacities."""


@command.command("set")
@click.argument("words", nargs=-1, required=True, metavar="PORT=RATE...")
@_in_option
@remote
def set_(client: Client, words: Sequence[str], receiving: bool, as_json: bool) -> None:
    """Say what ports can send. This wins over the config file and the reported speed.

    A port that is given by name keeps its capacity when its number changes.

    \b
    moodctl capacity set 1:4=10Mbps s2-eth1=1Gbps
    moodctl capacity set --in s1-eth1=4Mbps
    """
    capacities = _parse(words, client)
    for given, capacity_bps in capacities.items():
        if receiving:
            client.set_capacity_in(str(given), f"{capacity_bps}bps")
            done = f"Port {given.port} can receive {format_rate(capacity_bps)}."
        else:
            client.set_capacity(str(given), f"{capacity_bps}bps")
            done = f"Port {given.port} has a capacity of {format_rate(capacity_bps)}."
        if not as_json:
            say(done)
    by_number = {str(given.port): capacity_bps for given, capacity_bps in capacities.items()}
    up = {port_name(port) for port in client.ports(players=False) if port.up}
    for port in by_number:
        if port not in up and any(other.startswith(port.partition(":")[0] + ":") for other in up):
            warn(f"port {port} is down, or its switch has no such port")
    if as_json:
        print_json({"capacities_in" if receiving else "capacities": by_number})


@command.command()
@click.option("--dry-run", is_flag=True, help="Show what is shaped, and set nothing.")
@remote
def detect(client: Client, dry_run: bool, as_json: bool) -> None:
    """Set capacities from what tc shapes on this machine, as under Mininet.

    A port's own qdisc gives what it can send, and the one at its host's end what it can receive. Run this
    as root, on the machine that has the switches. Ports that are not shaped stay as they are.
    """
    detect_capacities(client, dry_run=dry_run, as_json=as_json)


@command.command()
@click.argument("ports", nargs=-1, required=True, type=PORT, metavar="PORT...")
@_in_option
@remote
def unset(client: Client, ports: Sequence[str], receiving: bool, as_json: bool) -> None:
    """Go back to the config file's capacity, or to the reported speed."""
    names = port_names(client)
    found = [find_given(client, names, port) for port in ports]
    for given in found:
        if receiving:
            client.set_capacity_in(str(given), None)
            done = f"Port {given.port} has no limit on what it receives."
        else:
            client.set_capacity(str(given), None)
            done = f"Port {given.port} is back to its configured or reported capacity."
        if not as_json:
            say(done)
    if as_json:
        by_number = dict.fromkeys(str(given.port) for given in found)
        print_json({"capacities_in" if receiving else "capacities": by_number})


@command.command("list")
@remote
def list_(client: Client, as_json: bool) -> None:
    """List each port's capacity and where it comes from."""
    ports = client.ports(players=False)
    receiving = {port_name(p): p.capacity_in_bps for p in ports if p.capacity_in_bps is not None}
    if as_json:
        known = {port_name(p): None if p.capacity_source == "unknown" else p.capacity_bps for p in ports}
        print_json({"capacities": known, "capacities_in": receiving} if receiving else {"capacities": known})
        return
    header = ["PORT", "CAPACITY", "SOURCE", "NAME"]
    if receiving:
        header.append("CAPACITY IN")
    rows = []
    for port in ports:
        row = [port_name(port), capacity(port), CAPACITY_SOURCES[port.capacity_source], port.name or "-"]
        if receiving:
            row.append("-" if port.capacity_in_bps is None else format_rate(port.capacity_in_bps))
        rows.append(row)
    print_table(header, rows, left=(0, 2, 3))


def _parse(words: Sequence[str], client: Client) -> dict[GivenPort, int]:
    """Check them all before any is set. `1:4 10 Mbit/s` and the config file's commas are accepted too."""
    pairs: list[list[str]] = []
    for word in re.sub(r"=|,(?=\w+:|[A-Za-z])", " ", " ".join(words)).split():
        word = word.rstrip(",")
        is_unit = bool(pairs) and len(pairs[-1]) == 2 and rate_unit(word) is not None
        if ":" in word or not pairs or (len(pairs[-1]) > 1 and is_port_name(word) and not is_unit):
            pairs.append([])
        pairs[-1].append(word)
    names = port_names(client)
    capacities: dict[GivenPort, int] = {}
    by_number: dict[Port, int] = {}
    try:
        for written, *rate in pairs or [[""]]:
            given = find_given(client, names, PORT(written))
            if not rate:
                raise ValueError(f"port {given.port} has no rate; write {given}=10Mbps")
            capacities[given] = parse_rate(" ".join(rate))
            if by_number.setdefault(given.port, capacities[given]) != capacities[given]:
                raise ValueError(f"port {given.port} has two capacities; keep one")
    except ValueError as error:
        raise click.UsageError(str(error)) from error
    return capacities
