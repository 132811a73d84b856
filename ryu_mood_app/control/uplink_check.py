"""Sets the counters of each uplink's ports against what its players' meters passed.

An uplink can be declared wrongly, and its switch will confirm the entries all the same. Three gaps show that:

- Much of what its ports carry has neither end in `lan`, as behind a NAT.
- Downloads come in by other ports, and meet no meter, as when it names the wrong port.
- Its ports send far less than the meters passed, as when there is another gateway.

Traffic within `lan` may cross the ports too, so it proves nothing that they carry more. The counters are read
at slightly different moments, so a gap counts only when it has lasted.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.control.plan import Plan
from ryu_mood_app.control.switch_report import OTHER_PORTS, STRAY_DOWNLOADS, SwitchReport
from ryu_mood_app.control.usage import Usage
from ryu_mood_app.control.wire_check import rough_rate
from ryu_mood_app.model.uplinks import Uplink
from ryu_mood_app.model.values import Direction, Line, Port
from ryu_mood_app.network.uplink_sites import Site

_LASTING_S = 4.0
_LASTING_EPOCHS = 3
# A wrong declaration is still wrong while nobody sends. So a warning outlasts its gap, or a change ends it.
_REMEMBERED_S = 60.0
_MUCH = 0.25  # of what the ports carry, or of what the meters passed
_LEAST_BPS = 100_000  # above probes, ARP and neighbour discovery


class Gap(NamedTuple):
    kind: str
    what: str
    mend: str
    uplink: Uplink  # as it was declared then

    def holds_for(self, uplink: Uplink | None) -> bool:
        return uplink is not None and (uplink.ports, uplink.lan) == (self.uplink.ports, self.uplink.lan)


Gaps = dict[str, list[Gap]]  # those that have lasted, by uplink


@dataclass
class _Run:
    """The epochs in which an uplink has had one kind of gap."""

    first: Gap
    epochs: int = 0  # in a row
    clean_epochs: int = 0  # since the last
    lasting: Gap | None = None


class UplinkCheck:
    def __init__(self) -> None:
        self._runs: dict[tuple[str, str], _Run] = {}  # by uplink and kind

    def observe(self, plan: Plan, usage: Usage) -> Gaps:
        """Call once an epoch, with what was counted under `plan`."""
        uplinks = plan.snapshot.roster.uplinks
        epoch_s = plan.snapshot.settings.epoch
        for run in self._runs.values():
            run.clean_epochs += 1
        for gap in _gaps(plan, usage):
            run = self._runs.setdefault((gap.uplink.name, gap.kind), _Run(gap))
            run.epochs += 1
            run.clean_epochs = 0
            if run.lasting or run.epochs >= max(math.ceil(_LASTING_S / epoch_s), _LASTING_EPOCHS):
                run.lasting = gap

        warnings: Gaps = {}
        for (name, kind), run in list(self._runs.items()):
            most_clean_epochs = _REMEMBERED_S / epoch_s if run.lasting else 0
            if run.clean_epochs > most_clean_epochs or not run.first.holds_for(uplinks.get(name)):
                del self._runs[name, kind]
            elif run.lasting:
                warnings.setdefault(name, []).append(run.lasting)
        return warnings


def carried_bps(site: Site, direction: Direction, report: SwitchReport) -> int | None:
    """What its ports received or sent in the last epoch. None if none has a counter."""
    by_port = report.received_bps if direction == "down" else report.sent_bps
    counted = [by_port[port.port] for port in site.ports if port.port in by_port]
    return sum(counted) if counted else None


def _gaps(plan: Plan, usage: Usage) -> Iterator[Gap]:
    sites = plan.snapshot.sites
    if not sites.sites:
        return
    delivered_bps = np.nan_to_num(usage.delivered_bps)
    passed_bps = _by_line(plan, delivered_bps)
    offered_bps = _by_line(plan, np.nan_to_num(usage.offered_bps))
    # An ordinary demand is charged for its peaks, so only the uplink's own players are sure to cross it.
    players_bps = _by_line(plan, delivered_bps * plan.snapshot.columns.on_uplink)

    for site in sites.sites.values():
        report = usage.reports.get(site.dpid)
        if report is None or report.trouble or sites.fault(site.uplink):
            continue
        sent_bps, received_bps = carried_bps(site, "up", report), carried_bps(site, "down", report)
        if sent_bps is None or received_bps is None:
            continue
        sharing_ports = {other.line("up") for port in site.ports for other in sites.at(port)}
        unexplained_bps = sent_bps - sum(passed_bps[line] for line in sharing_ports)
        # What comes in by other ports may as well be for another network on the same switch.
        outside_up_bps = min(report.outside_bps.get(OTHER_PORTS, 0), unexplained_bps)
        outside_down_bps = sum(report.outside_bps.get(port.port, 0) for port in site.ports)
        if _is_much(outside_down_bps, received_bps) or _is_much(outside_up_bps, sent_bps):
            yield _outside(site, min(outside_down_bps, received_bps) + max(outside_up_bps, 0))
        up_bps = players_bps[site.line("up")]
        if _is_much(up_bps - sent_bps, up_bps):
            yield _elsewhere(site, up_bps, sent_bps)
        # Where the uplink is a router's port, each download comes in twice: first by the gateway's.
        relayed_bps = sum(offered_bps[other.line("down")] for other in sites.on_switch(site.dpid))
        stray_bps = report.outside_bps.get(STRAY_DOWNLOADS, 0)
        if stray_bps - relayed_bps >= max(relayed_bps, _LEAST_BPS):  # since that count may be off by half
            yield _stray(site, stray_bps, _likely_port(plan, report, site, stray_bps))


def _by_line(plan: Plan, by_slot: NDArray[np.float64]) -> dict[Line, float]:
    by_port = plan.hops.loads(by_slot)
    return {line: by_port[index] for line, index in plan.snapshot.ports.items() if isinstance(line, Line)}


def _is_much(part_bps: float, whole_bps: float) -> bool:
    return part_bps >= max(_MUCH * whole_bps, _LEAST_BPS)


def _outside(site: Site, bps: float) -> Gap:
    return Gap(
        "outside",
        f"much of its traffic, {rough_rate(bps)}, is from outside lan and is not limited",
        "If addresses are translated (NAT) before its ports, declare it on the port that leads from the hosts"
        " to the NAT. Otherwise add the missing prefix to lan, which may be that of IPv6",
        site.uplink,
    )


def _elsewhere(site: Site, passed_bps: float, sent_bps: float) -> Gap:
    return Gap(
        "elsewhere",
        f"its meters passed {rough_rate(passed_bps)} of uploads, but its ports sent {rough_rate(sent_bps)}",
        "Its ports must be those of all gateways, and lan must have every local network. If a router on the"
        " same switch relays the hosts' packets, they are metered twice: declare it on that router's port",
        site.uplink,
    )


def _likely_port(plan: Plan, report: SwitchReport, site: Site, stray_bps: int) -> str:
    """The one other port that received enough to have brought the stray downloads. Empty unless it is one."""
    gateways = plan.snapshot.sites.gateways(site.dpid)
    busy = [number for number, bps in report.received_bps.items() if bps >= stray_bps / 2]
    others = [Port(site.dpid, number) for number in busy if number not in gateways.ports]
    if len(others) != 1:
        return ""
    return plan.snapshot.topology.fabric.port_names.get(others[0], str(others[0]))


def _stray(site: Site, bps: int, likely_port: str) -> Gap:
    likely = f", most likely {likely_port}" if likely_port else ""
    return Gap(
        "stray",
        f"{rough_rate(bps)} for lan comes in from elsewhere by another port{likely}, and is not limited",
        "If that port faces the gateway, make it the uplink's. If it has a local network, add that to lan",
        site.uplink,
    )
