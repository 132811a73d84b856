"""`moodctl doctor`: each check says what it found and, where that is wrong, the mend."""

from __future__ import annotations

import re
import shlex
import shutil
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Literal, Optional

import click
from msgspec import Struct
from msgspec.structs import replace

from ryu_mood_app.cli.display import count, first_few, port_name, switch_name
from ryu_mood_app.cli.local.bridge_faults import bridge_faults, connected_bridges
from ryu_mood_app.cli.local.bridges import Bridge, read_bridges
from ryu_mood_app.cli.local.tools import CannotLook, output_of
from ryu_mood_app.cli.output import command_line, print_indented, print_json, printable
from ryu_mood_app.cli.port_sides import beyond_uplinks
from ryu_mood_app.cli.remote import Exit, failure, found, remote, uplinks_of
from ryu_mood_app.cli.unit_slips import overclaimed
from ryu_mood_app.cli.uplink_display import state_cell, summary
from ryu_mood_app.cli.uplink_explanation import DECLARE, mend_of
from ryu_mood_app.client import Client, ClientError, DemandView, PortView, Status, UplinkView
from ryu_mood_app.client._http import is_local
from ryu_mood_app.model.views import DECLARED_SOURCES, SwitchView
from ryu_mood_app.model.waiting import awaits_traffic, is_booked
from ryu_mood_app.model.warning_kinds import SHARE_WITHOUT_CAPACITY, WarningKind, warnings_with_kinds

_Level = Literal["ok", "warn", "fail"]
_COLOURS = {"ok": "green", "warn": "yellow", "fail": "red"}
_NAMED = 5
_SEE_LOG = "see the controller's log"
# The controller states a cause, and then its mend as an instruction.
_MEND = re.compile(
    r"[.;:] (?=(?:if|look|put|link|run|set|move|raise|lower|give|check|upgrade|use|remove|start|free|compact"
    r"|install|send|add|make|mend|delete|restart|fix)\b)",
    re.IGNORECASE,
)
_OVS_WITH_METERS = (2, 10)  # in the kernel datapath; the userspace one has had them since 2.7
_CHECKS = {  # by the kind of a warning in /status
    WarningKind.SWITCH_GONE.value: "switches",
    WarningKind.LINK_DOWN.value: "links",
    WarningKind.PORT_DOWN.value: "ports",
    WarningKind.DEMAND_CUT_OFF.value: "demands",
    WarningKind.NO_CAPACITY.value: "capacities",
}
# The checks of switches, demands and uplinks say more of these than /status does.
_TOLD_IN_FULL = (WarningKind.SWITCH_WARNING.value, WarningKind.DEMAND_FAILED.value, WarningKind.UPLINK.value)


class Finding(Struct):
    check: str
    level: _Level
    detail: str
    mend: Optional[str] = None


def _reported(check: str, level: _Level, sentence: str, otherwise: str | None = _SEE_LOG) -> Finding:
    """A finding in the controller's own words."""
    cause, *mend = _MEND.split(sentence, maxsplit=1)
    return Finding(check, level, cause, mend[0] if mend else otherwise)


@click.command("doctor")
@remote
def command(client: Client, as_json: bool) -> None:
    """Check the framework, Open vSwitch, meters, uplinks and capacities. Exits with 0 if nothing failed."""
    findings: list[Finding] = []
    exit_status = Exit.UNWELL.value
    try:
        bridges = read_bridges()
    except CannotLook:
        bridges = None
    if is_local(client.url):  # this machine says nothing about another
        findings += [*_framework(), *_open_vswitch(bridges)]
    try:
        findings += _controller(client, bridges or [])
    except ClientError as error:
        refusal = failure(error)
        detail, _, mend = refusal.message.partition("; ")
        findings.append(Finding("controller", "fail", detail, mend or None))
        exit_status = refusal.exit_code
    if as_json:
        print_json({"findings": findings})
    else:
        for finding in findings:
            level = click.style(f"{finding.level:<6}", fg=_COLOURS[finding.level])
            print_indented(f"{level}{finding.check:<14}", finding.detail)
            if finding.mend:  # never wrapped, since it may be a command to copy
                click.echo(f"{'':<20}Mend: {printable(finding.mend)}")
    if any(finding.level == "fail" for finding in findings):
        sys.exit(exit_status)


def _framework() -> Iterator[Finding]:
    versions = {name: version for name in ("ryu", "os-ken") if (version := _installed(name))}
    if not versions:
        yield Finding("framework", "fail", "neither Ryu nor OS-Ken is installed", "pip install 'os-ken<4'")
        return
    name, version = next(iter(versions.items()))
    if name == "os-ken" and int(version.partition(".")[0]) >= 4:
        yield Finding("framework", "fail", f"os-ken {version} has no manager", "pip install 'os-ken<4'")
        return
    yield Finding("framework", "ok", f"{name} {version} is installed")
    script = Path(sys.executable).with_name("ryu-manager")
    if script.is_file() and b"ryu_mood_app" not in script.read_bytes():
        yield Finding(
            "framework",
            "warn",
            f"{script} is Ryu's own script, which does not start on a current eventlet",
            "start the controller with `python -m ryu_mood_app`, or install this package again",
        )


def _installed(distribution: str) -> str | None:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return None


def _open_vswitch(bridges: list[Bridge] | None) -> Iterator[Finding]:
    check = "open vswitch"
    if not shutil.which("ovs-vsctl"):
        mend = "if your switches are to run here: sudo apt-get install openvswitch-switch"
        yield Finding(check, "warn", "not installed on this machine", mend)
        return
    version = None
    with suppress(CannotLook):
        version = re.search(r"(\d+)\.(\d+)\S*", output_of("ovs-vsctl", "--version"))
    if version and (int(version[1]), int(version[2])) < _OVS_WITH_METERS:
        yield Finding(check, "warn", f"{version[0]} has no kernel meters", "upgrade to 2.10 or newer")
    installed = f"{version[0] if version else 'it'} is installed"
    if bridges is None:
        # A lab such as scripts/demo runs its own database, so this alone is no fault.
        yield Finding(check, "ok", f"{installed}; its database is not running here, or needs root")
        return
    yield Finding(check, "ok", f"{installed}, with {count(len(bridges), 'bridge')}")
    for bridge in bridges:
        quoted = shlex.quote(bridge.name)
        if bridge.protocols and "OpenFlow13" not in bridge.protocols:
            mend = f"ovs-vsctl add bridge {quoted} protocols OpenFlow13"
            yield Finding(check, "warn", f"bridge {bridge.name} does not speak OpenFlow 1.3", mend)
        if not bridge.has_controller:
            mend = f"ovs-vsctl set-controller {quoted} tcp:127.0.0.1:6653"
            yield Finding(check, "warn", f"bridge {bridge.name} has no controller", mend)


def _controller(client: Client, bridges: list[Bridge]) -> Iterator[Finding]:
    status = client.status()
    yield Finding("controller", "ok", f"{client.url} runs {status.version} on {status.framework}")
    yield from (_reported("controller", "fail", problem) for problem in status.problems)
    warnings = [(text, kind) for text, kind in warnings_with_kinds(status) if kind not in _TOLD_IN_FULL]
    for text, kind in warnings:
        yield _reported(_CHECKS.get(kind, "controller"), "warn", text)
    told = "\n".join(status.problems + [text for text, _ in warnings])
    if WarningKind.NO_CAPACITY.value in status.warning_kinds:
        told += SHARE_WITHOUT_CAPACITY
    yield from _epochs(status)
    if not status.switches:
        mend = "point one at the controller: ovs-vsctl set-controller BRIDGE tcp:CONTROLLER:6653"
        yield Finding("switches", "fail", "no switch is connected", mend)
    elif faults := [fault for switch in status.switches for fault in _switch_faults(switch, told)]:
        yield from faults
    else:
        yield Finding("switches", "ok", f"{count(len(status.switches), 'switch')} connected, with meters")
    for model, number in Counter(s.description for s in status.switches if s.description).most_common(_NAMED):
        yield Finding("switches", "ok", f"{number:,} of the model {model}")
    yield from _bridges(client, status, bridges)
    ports, demands = client.ports(players=False), client.demands()
    uplinks = uplinks_of(client)
    yield from _uplinks(client, uplinks)
    yield from _capacities(ports, demands, uplinks)
    yield from _warnings("ports", ((port_name(port), port.warnings) for port in ports), told, "moodctl ports")
    if demands or not uplinks:
        yield from _demands(demands)
    yield from _warnings("demands", ((d.id, d.warnings) for d in demands), told, "moodctl demand list")


def _bridges(client: Client, status: Status, bridges: list[Bridge]) -> Iterator[Finding]:
    """Of the bridges on this machine, only those that are connected to this controller are judged."""
    if not bridges:
        return
    topology = client.topology()
    ours = connected_bridges(bridges, status, topology)
    faults = list(bridge_faults(ours, status, topology))
    for fault in faults:
        yield Finding("bridges", "warn", fault.detail, fault.mend)
    if ours and not faults:
        yield Finding(
            "bridges", "ok", f"no setting looks wrong on {count(len(ours), 'bridge')} of this machine"
        )


def _warnings(
    check: str, subjects: Iterable[tuple[str, list[str]]], told: str, listing: str
) -> Iterator[Finding]:
    """Each sentence once, with the first port or demand that has it."""
    names: dict[str, list[str]] = {}
    for name, sentences in subjects:
        for sentence in sentences:
            if sentence not in told:
                names.setdefault(sentence, []).append(name)
    for sentence, (first, *others) in list(names.items())[:_NAMED]:
        more = f" and {len(others):,} more" if others else ""
        finding = _reported(check, "warn", sentence, None)
        yield replace(finding, detail=f"{first}{more}: {finding.detail}")
    if len(names) > _NAMED:
        yield Finding(check, "warn", f"{count(len(names) - _NAMED, 'more warning')}", f"{listing} --json")


def _epochs(status: Status) -> Iterator[Finding]:
    if status.timings.total_s > status.epoch_s:
        detail = f"the last epoch of {status.epoch_s:g} s took {status.timings.total_s:.2f} s"
        yield Finding("controller", "warn", detail, "raise `epoch` in the config file")


def _switch_faults(switch: SwitchView, told: str) -> Iterator[Finding]:
    name = f"switch {switch_name(switch.dpid)}"
    if switch.settling:
        yield Finding("switches", "warn", f"{name} {switch.trouble}", "run this again in a moment")
    elif switch.trouble:
        if f"{name} {switch.trouble}" not in told:
            yield _reported("switches", "fail", f"{name} {switch.trouble}")
    elif not switch.max_meters:
        mend = (
            "on Open vSwitch, use Linux 4.18 or newer, or: ovs-vsctl set bridge BRIDGE datapath_type=netdev"
        )
        yield Finding("switches", "fail", f"{name} has no meters", mend)
    for warning in switch.warnings:
        if warning not in told:
            yield _reported("switches", "warn", f"{name}: {warning}")
    if switch.errors:
        yield Finding("switches", "warn", f"{name} has refused {count(switch.errors, 'message')}", _SEE_LOG)


def _uplinks(client: Client, uplinks: list[UplinkView]) -> Iterator[Finding]:
    for uplink in uplinks:
        if uplink.state == "enforced":
            yield Finding("uplinks", "ok", summary(uplink))
        else:
            level: _Level = "fail" if uplink.state == "failed" else "warn"
            yield _reported("uplinks", level, f"{uplink.name} is {state_cell(uplink)}", mend_of(uplink))
    yield from _warnings("uplinks", ((u.name, u.warnings) for u in uplinks), "", "moodctl uplink list")
    subscribers = found(client.subscribers) or []
    if subscribers and not uplinks:
        detail = f"none is declared, so the plans of {count(len(subscribers), 'subscriber')} limit nobody"
        yield Finding("uplinks", "warn", detail, DECLARE)
        return
    outside = [view.name for view in subscribers if view.state == "unroutable" and not view.uplinks]
    if outside:
        detail = f"{count(len(outside), 'subscriber')} with no address in a lan: {first_few(outside, _NAMED)}"
        yield Finding("subscribers", "warn", detail, command_line("explain", "--user", outside[0]))
    warned = ((view.name, view.warnings) for view in subscribers)
    yield from _warnings("subscribers", warned, "", "moodctl subscriber list")


def _capacities(
    ports: list[PortView], demands: list[DemandView], uplinks: list[UplinkView]
) -> Iterator[Finding]:
    used = [port for port in ports if port.player_count]
    # Until there are demands or a line is declared, any port may be the one that matters.
    is_declared = bool(uplinks) or any(port.capacity_source in DECLARED_SOURCES for port in ports)
    suspects = beyond_uplinks(used, demands, uplinks) or ([] if is_declared else ports)
    any_wrong = False
    for wrong, detail in (
        ([p for p in suspects if p.capacity_source == "unknown"], "no known speed, so no limit"),
        (
            [p for p in suspects if p.capacity_source == "reported" and p.warning],
            "only the reported speed, which under Mininet ignores the link's bw",
        ),
        (
            overclaimed(used, demands),
            "claims of over 100 times the capacity, so a unit may be wrong",
        ),
        (
            [p for p in ports if not p.up and p.capacity_source in DECLARED_SOURCES],
            "a capacity, but down or on no connected switch, so a number may be wrong",
        ),
    ):
        if wrong:
            any_wrong = True
            names = ", ".join(map(port_name, wrong[:_NAMED])) + (", ..." if len(wrong) > _NAMED else "")
            mend = (
                f"moodctl capacity set {port_name(wrong[0])}=RATE"
                if wrong[0].up
                else (f"check the link, or: moodctl capacity unset {port_name(wrong[0])}")
            )
            yield Finding("capacities", "warn", f"{count(len(wrong), 'port')} with {detail}: {names}", mend)
    if ports and not any_wrong:
        yield Finding("capacities", "ok", f"none looks wrong, with {count(len(used), 'port')} in use")


def _demands(demands: list[DemandView]) -> Iterator[Finding]:
    states = Counter(demand.state for demand in demands)
    for state in ("failed", "unroutable"):
        if first := next((demand for demand in demands if demand.state == state), None):
            level: _Level = "fail" if state == "failed" else "warn"
            finding = _reported("demands", level, first.reason, f"moodctl demand list --state {state}")
            yield replace(
                finding, detail=f"{states[first.state]:,} {state}, such as {first.id}: {finding.detail}"
            )
    if not states["failed"] and not states["unroutable"]:
        waiting = {"booked for later": is_booked, "only waiting for a first packet": awaits_traffic}
        numbers = {why: sum(map(applies, demands)) for why, applies in waiting.items()}
        reasons = "".join(f"; {number:,} {why}" for why, number in numbers.items() if number)
        yield Finding(
            "demands", "ok", f"{states['enforced']:,} enforced, {states['pending']:,} pending{reasons}"
        )
