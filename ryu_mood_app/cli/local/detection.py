"""The work of `moodctl capacity detect`: look at every port, set what is shaped, and say so."""

from __future__ import annotations

import time
from contextlib import suppress

from ryu_mood_app.cli.display import count, first_few
from ryu_mood_app.cli.local.qdiscs import Shaper
from ryu_mood_app.cli.local.survey import Finding, Survey
from ryu_mood_app.cli.local.tools import CannotLook
from ryu_mood_app.cli.output import Failure, print_json, print_table, say, warn_of_many
from ryu_mood_app.cli.remote import Exit
from ryu_mood_app.client import Client
from ryu_mood_app.model.port_names import PortNames, join_name
from ryu_mood_app.model.units import format_rate, parse_port
from ryu_mood_app.model.values import MAX_PORT, Port
from ryu_mood_app.model.views import TopologyView

_PORTS_NAMED = 4
_WAIT_FOR_PORTS_S = 5.0
_POLL_S = 0.05


def detect_capacities(client: Client, *, dry_run: bool, as_json: bool) -> None:
    topology = _topology_of_connected_switches(client)
    reported = {parse_port(port): name for port, name in topology.port_names.items()}
    if not reported:
        raise Failure("no switch is connected, so there is no port to look at", Exit.UNWELL)
    names = PortNames.of(reported)
    links = {Port(int(end.dpid, 16), end.port) for link in topology.links for end in (link.a, link.b)}
    try:
        survey = Survey()
    except CannotLook as error:
        raise Failure(str(error), Exit.UNWELL) from None
    findings = {}
    for port in sorted(reported):
        if port.port <= MAX_PORT:
            findings[port] = survey.look_at(port, reported[port], is_link=port in links)

    if not dry_run:
        for port, finding in findings.items():
            if finding.sends:
                client.set_capacity(_lasting_name(port, names), f"{finding.sends.bps}bps")
            if finding.receives:
                client.set_capacity_in(_lasting_name(port, names), f"{finding.receives.bps}bps")
    if as_json:
        _print_json(findings)
    else:
        _print_table(findings, names, dry_run=dry_run)
    _fail_if_unseen(findings)


def _topology_of_connected_switches(client: Client) -> TopologyView:
    """A switch is connected a moment before its ports are known."""
    connected = {switch.dpid for switch in client.status().switches}
    deadline = time.monotonic() + _WAIT_FOR_PORTS_S
    topology = client.topology()
    while not connected <= set(topology.switches) and time.monotonic() < deadline:
        time.sleep(_POLL_S)
        topology = client.topology()
    return topology


def _lasting_name(port: Port, names: PortNames) -> str:
    """The shortest name that means just this port, so that its capacities follow it. Or else its number."""
    for dpid in (None, port.dpid):
        name = join_name(dpid, names.name_of(port))
        with suppress(ValueError):
            given = names.given(name)
            if given.name and given.port == port:
                return name
    return str(port)


def _print_json(findings: dict[Port, Finding]) -> None:
    capacities = {}
    capacities_in = {}
    unseen = {}
    for port, finding in findings.items():
        if finding.sends:
            capacities[str(port)] = finding.sends.bps
        if finding.receives:
            capacities_in[str(port)] = finding.receives.bps
        if finding.unseen:
            unseen[str(port)] = finding.unseen
    print_json({"capacities": capacities, "capacities_in": capacities_in, "unseen": unseen})


def _print_table(findings: dict[Port, Finding], names: PortNames, *, dry_run: bool) -> None:
    rows = []
    for port, finding in findings.items():
        if finding.sends or finding.receives:
            rows.append([str(port), names.name_of(port), _cell(finding.sends), _cell(finding.receives)])
    if rows:
        print_table(["PORT", "NAME", "CAPACITY", "CAPACITY IN"], rows, left=(0, 1))
        verb = "Would set" if dry_run else "Set"
        say(f"{verb} the capacities of {count(len(rows), 'port')}.")
    unshaped = sum(finding == Finding() for finding in findings.values())
    if unshaped:
        say(f"Found no shaping at {count(unshaped, 'port')}, and changed nothing there.")


def _cell(shaper: Shaper | None) -> str:
    return f"{format_rate(shaper.bps)} ({shaper.kind})" if shaper else "-"


def _fail_if_unseen(findings: dict[Port, Finding]) -> None:
    ports_by_cause: dict[str, list[str]] = {}
    for port, finding in findings.items():
        for cause in finding.unseen:
            ports_by_cause.setdefault(cause, []).append(str(port))
    warn_of_many(f"port {first_few(ports, _PORTS_NAMED)}: {cause}" for cause, ports in ports_by_cause.items())
    unseen = sum(bool(finding.unseen) for finding in findings.values())
    if unseen:
        raise Failure(f"could not tell all that shapes {count(unseen, 'port')}", Exit.UNWELL)
