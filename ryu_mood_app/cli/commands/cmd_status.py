"""`moodctl status`."""

from __future__ import annotations

import click

from ryu_mood_app.cli import lenders
from ryu_mood_app.cli.display import count, port_name, switch_name
from ryu_mood_app.cli.output import Failure, print_fields, print_json, print_table, say, warn, warn_of_many
from ryu_mood_app.cli.remote import Exit, remote, uplinks_of
from ryu_mood_app.cli.uplink_display import summary
from ryu_mood_app.client import Client, PortView, Status, UplinkView
from ryu_mood_app.model.warning_kinds import WarningKind, warnings_with_kinds


@click.command("status")
@remote
def command(client: Client, as_json: bool) -> None:
    """Show the controller and its switches. Exits with 6 if it reports a problem."""
    status = client.status()
    if as_json:
        print_json(status)
    else:
        _print_status(client.url, status, client.ports(players=False), uplinks_of(client))
        for line, kind in warnings_with_kinds(status):
            if kind != WarningKind.SWITCH_WARNING.value:  # those follow, from the switches' own lists
                warn(line)
        warn_of_many(
            f"switch {switch_name(switch.dpid)}: {line}"
            for switch in status.switches
            for line in switch.warnings
            if not any(line in told for told in status.problems)
        )
    if status.problems:
        raise Failure("; ".join(status.problems), Exit.UNWELL)


def _lending(ports: list[PortView]) -> str:
    """A lender lends at every port of its path, so a sum over the ports would count it several times."""
    most = max(ports, key=lambda port: (port.quiet_count, port.lent_bps))
    text = f"at port {port_name(most)}, {lenders.of_port(most)}"
    if len(ports) > 1:
        text += f"; `moodctl ports` shows {count(len(ports) - 1, 'more port')}"
    return text


def _print_status(url: str, status: Status, ports: list[PortView], uplinks: list[UplinkView]) -> None:
    fields = {
        "controller": f"ryu-mood-app {status.version} on {status.framework}, {status.role}",
        "dashboard": f"{url}/mood/",
        "store": status.store,
        "forwarding": status.forwarding,
        "rule": status.rule + (", reclaiming idle capacity" if status.reclaim_idle else ""),
        "epoch": f"{status.epoch}, one every {status.epoch_s:g} s; "
        f"the last took {1000 * status.timings.total_s:.1f} ms; {status.late_epochs} late",
        "load": f"{count(status.demands, 'demand')} of {count(status.users, 'user')}",
    }
    if uplinks:  # its subscribers are users, though they have no demands
        fields["load"] = f"{count(status.demands, 'demand')} and {count(status.users, 'named user')}"
    lending_ports = [port for port in ports if lenders.has_quiet(port)]
    if lending_ports:
        fields["lending"] = _lending(lending_ports)
    print_fields([*fields.items(), *(("uplink", summary(uplink)) for uplink in uplinks)])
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
