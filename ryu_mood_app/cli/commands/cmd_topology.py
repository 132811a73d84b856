"""`moodctl topology`."""

from __future__ import annotations

import click

from ryu_mood_app.cli.display import count, named_port, port_name, switch_name
from ryu_mood_app.cli.output import print_json, print_table, say
from ryu_mood_app.cli.remote import remote
from ryu_mood_app.client import Client
from ryu_mood_app.model.views import PortRef


@click.command("topology")
@remote
def command(client: Client, as_json: bool) -> None:
    """Show the switches, the links between them, and where each host is."""
    view = client.topology()
    if as_json:
        print_json(view)
        return
    if not view.switches:
        say("No switch is connected. `moodctl doctor` may say why.")
        return

    def label(port: PortRef) -> str:
        return named_port(port, view.port_names.get(port_name(port)))

    totals = {"switch": len(view.switches), "link": len(view.links), "host": len(view.hosts)}
    say(", ".join(count(number, noun) for noun, number in totals.items()))
    names: dict[str, list[str]] = {switch_name(dpid): [] for dpid in view.switches}
    for port, name in view.port_names.items():
        names.get(port.rpartition(":")[0], []).append(name)
    say()
    print_table(
        ["SWITCH", "PORTS"], ([at, " ".join(ports) or "-"] for at, ports in names.items()), left=(0, 1)
    )
    if view.links:
        say()
        print_table(["LINK", "TO"], ([label(link.a), label(link.b)] for link in view.links), left=(0, 1))
    if view.hosts:
        hosts = sorted(view.hosts, key=lambda host: (host.at.dpid, host.at.port, host.mac))
        say()
        rows = ([host.mac, label(host.at), " ".join(host.addresses) or "-"] for host in hosts)
        print_table(["HOST", "AT", "ADDRESSES"], rows, left=(0, 1, 2))
