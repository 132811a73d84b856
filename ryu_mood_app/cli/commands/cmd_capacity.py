"""`moodctl capacity`."""

from __future__ import annotations

import re
from collections.abc import Sequence

import click

from ryu_mood_app.cli.display import CAPACITY_SOURCES, capacity, port_name
from ryu_mood_app.cli.output import print_json, print_table, say, warn
from ryu_mood_app.cli.readers.columns import rate_unit
from ryu_mood_app.cli.remote import PORT, find_port, port_names, remote
from ryu_mood_app.client import Client
from ryu_mood_app.model.port_names import PortNames, is_port_name
from ryu_mood_app.model.units import format_rate, parse_rate


@click.group("capacity")
def command() -> None:
    """Set, unset and list port capacities."""


@command.command("set")
@click.argument("words", nargs=-1, required=True, metavar="PORT=RATE...")
@remote
def set_(client: Client, words: Sequence[str], as_json: bool) -> None:
    """Say what ports can send. This wins over the config file and the reported speed.

    \b
    moodctl capacity set 1:4=10Mbps s2-eth1=1Gbps
    """
    capacities = _parse(words, port_names(client))
    for port, capacity_bps in capacities.items():
        client.set_capacity(port, f"{capacity_bps}bps")
        if not as_json:
            say(f"Port {port} has a capacity of {format_rate(capacity_bps)}.")
    up = {port_name(port) for port in client.ports(players=False) if port.up}
    for port in capacities:
        if port not in up and any(other.startswith(port.partition(":")[0] + ":") for other in up):
            warn(f"port {port} is down, or its switch has no such port")
    if as_json:
        print_json({"capacities": capacities})


@command.command()
@click.argument("ports", nargs=-1, required=True, type=PORT, metavar="PORT...")
@remote
def unset(client: Client, ports: Sequence[str], as_json: bool) -> None:
    """Go back to the config file's capacity, or to the reported speed."""
    names = port_names(client)
    ports = [find_port(names, port) for port in ports]
    for port in ports:
        client.set_capacity(port, None)
        if not as_json:
            say(f"Port {port} is back to its configured or reported capacity.")
    if as_json:
        print_json({"capacities": dict.fromkeys(ports)})


@command.command("list")
@remote
def list_(client: Client, as_json: bool) -> None:
    """List each port's capacity and where it comes from."""
    ports = client.ports(players=False)
    if as_json:
        known = {port_name(p): None if p.capacity_source == "unknown" else p.capacity_bps for p in ports}
        print_json({"capacities": known})
    else:
        rows = (
            [port_name(port), capacity(port), CAPACITY_SOURCES[port.capacity_source], port.name or "-"]
            for port in ports
        )
        print_table(["PORT", "CAPACITY", "SOURCE", "NAME"], rows, left=(0, 2, 3))


def _parse(words: Sequence[str], names: PortNames) -> dict[str, int]:
    """Check them all before any is set. `1:4 10 Mbit/s` and the config file's commas are accepted too."""
    pairs: list[list[str]] = []
    for word in re.sub(r"=|,(?=\w+:|[A-Za-z])", " ", " ".join(words)).split():
        word = word.rstrip(",")
        is_unit = bool(pairs) and len(pairs[-1]) == 2 and rate_unit(word) is not None
        if ":" in word or not pairs or (len(pairs[-1]) > 1 and is_port_name(word) and not is_unit):
            pairs.append([])
        pairs[-1].append(word)
    try:
        capacities: dict[str, int] = {}
        for written, *rate in pairs or [[""]]:
            port = find_port(names, PORT(written))
            if not rate:
                raise ValueError(f"port {port} has no rate; write {port}=10Mbps")
            capacity_bps = parse_rate(" ".join(rate))
            if capacities.setdefault(port, capacity_bps) != capacity_bps:
                raise ValueError(f"port {port} has two capacities; keep one")
    except ValueError as error:
        raise click.UsageError(str(error)) from error
    return capacities
