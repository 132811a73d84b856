"""Finds what is wrong with the network and its demands now, and puts it into words.

A user's token reads these sentences too. So none names a demand, or says where a host is.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from typing import NamedTuple

from ryu_mood_app.control.known_capacity import knows_a_capacity
from ryu_mood_app.control.plan import Plan
from ryu_mood_app.control.snapshot import Snapshot
from ryu_mood_app.control.switch_report import SwitchReport
from ryu_mood_app.control.verdict import Verdicts
from ryu_mood_app.model.values import Port, short_dpid
from ryu_mood_app.model.warning_kinds import NO_CAPACITY_MEND, WarningKind
from ryu_mood_app.network.fabric import Fabric
from ryu_mood_app.runtime.cut_off import count_cut_off
from ryu_mood_app.runtime.outages import GONE_FOR_GOOD_S, START_UP_S, Link, Outages


class Fault(NamedTuple):
    kind: WarningKind
    subject: Hashable  # tells it from others of its kind, and stays the same while its figures change
    what: str
    mend: str = ""
    number: int = 1  # of the things that it stands for

    @property
    def sentence(self) -> str:
        return f"{self.what}. {self.mend}" if self.mend else self.what


class NetworkFaults:
    def __init__(self) -> None:
        self._outages = Outages()
        self._named_ports: dict[str, Port] = {}  # where each name that has a capacity was last seen
        self._unused_since: dict[Hashable, float] = {}  # by the subject of a fault

    def find(self, plan: Plan, reports: Mapping[int, SwitchReport], now: float) -> list[Fault]:
        snapshot = plan.snapshot
        fabric = snapshot.topology.fabric
        self._outages.follow(snapshot.topology, now)
        self._note_named_ports(snapshot)
        configured = {*snapshot.capacities, *snapshot.capacities_in, *snapshot.settings.capacities}
        dead_ports = _dead_ports(fabric, configured | set(self._named_ports.values()))

        faults = [_gone_switch(dpid) for dpid in self._outages.gone_switches]
        faults += [_down_link(fabric, link) for link in self._outages.down_links]
        faults += [_dead_port(fabric, port) for port in dead_ports]
        faults += self._recent(list(self._unused_capacities(snapshot, configured, now)), now)
        faults += _failed_demands(plan, reports)
        faults += _cut_off_demands(plan, set(dead_ports).union(*self._outages.down_links))
        faults += _no_capacity(plan)
        faults += _switches_own(reports)
        return faults

    def _note_named_ports(self, snapshot: Snapshot) -> None:
        names = snapshot.settings.named_capacities
        if names:
            for port, name in snapshot.topology.fabric.port_names.items():
                if name in names:
                    self._named_ports[name] = port

    def _recent(self, faults: list[Fault], now: float) -> list[Fault]:
        """A switch that goes for good leaves its capacities behind, which must not warn for ever."""
        self._unused_since = {fault.subject: self._unused_since.get(fault.subject, now) for fault in faults}
        return [fault for fault in faults if now - self._unused_since[fault.subject] < GONE_FOR_GOOD_S]

    def _unused_capacities(self, snapshot: Snapshot, configured: set[Port], now: float) -> Iterator[Fault]:
        """Those of no connected switch. They are often set before the network starts."""
        started_at = self._outages.started_at
        if started_at is None or now - started_at < START_UP_S:
            return
        known = {*snapshot.topology.fabric.switches, *self._outages.gone_switches}
        for port in sorted(configured):
            if port.dpid not in known:
                what = f"port {port} has a capacity, but switch {short_dpid(port.dpid)} is not connected"
                yield Fault(WarningKind.PORT_DOWN, port, what, "Check the switch, or remove the capacity")
        for name in sorted(snapshot.settings.named_capacities.keys() - self._named_ports.keys()):
            what = f"port {name} has a capacity, but no switch has a port of that name"
            yield Fault(WarningKind.PORT_DOWN, name, what, "Check `capacities` in the config file")


def _gone_switch(dpid: int) -> Fault:
    what = f"switch {short_dpid(dpid)} has gone"
    return Fault(WarningKind.SWITCH_GONE, dpid, what, "Check that it runs, and can reach the controller")


def _down_link(fabric: Fabric, link: Link) -> Fault:
    what = f"the link between {_named(fabric, link[0])} and {_named(fabric, link[1])} is down"
    return Fault(WarningKind.LINK_DOWN, link, what, "Check both ports, and what joins them")


def _dead_ports(fabric: Fabric, ports: set[Port]) -> list[Port]:
    """Those that are down or missing on a running switch."""
    return sorted(
        port for port in ports if port.dpid in fabric.switches and fabric.role(port) in (None, "down")
    )


def _dead_port(fabric: Fabric, port: Port) -> Fault:
    state = "is down" if fabric.role(port) else "its switch has no such port"
    what = f"port {_named(fabric, port)} has a capacity, but {state}"
    return Fault(WarningKind.PORT_DOWN, port, what, "Check the port, or remove the capacity")


def _named(fabric: Fabric, port: Port) -> str:
    name = fabric.port_names.get(port)
    return f"{port} ({name})" if name else str(port)


def _failed_demands(plan: Plan, reports: Mapping[int, SwitchReport]) -> Iterator[Fault]:
    fabric = plan.snapshot.topology.fabric
    all_usable = len(fabric.usable) == len(fabric.switches)
    # Judging every demand is dear, and none can have failed unless a switch refuses something.
    if all_usable and not any(report.failures or report.broken for report in reports.values()):
        return
    failed = Verdicts(plan, reports).count()["failed"]
    if failed:
        what = f"{_demands_have(failed)} failed"
        mend = "Run `moodctl demand list --state failed` to see why"
        yield Fault(WarningKind.DEMAND_FAILED, None, what, mend, failed)


def _cut_off_demands(plan: Plan, out_ports: set[Port]) -> Iterator[Fault]:
    cut_off = count_cut_off(plan, out_ports)
    if cut_off:
        what = f"{_demands_have(cut_off)} no route because of an outage"
        mend = "Run `moodctl demand list` to see where"
        yield Fault(WarningKind.DEMAND_CUT_OFF, None, what, mend, cut_off)


def _no_capacity(plan: Plan) -> Iterator[Fault]:
    if plan.routed.any() and not knows_a_capacity(plan.snapshot):
        what = (
            "no port has a capacity, and no switch reports a real speed, so users read as satisfied"
            " whatever the links carry"
        )
        yield Fault(WarningKind.NO_CAPACITY, None, what, NO_CAPACITY_MEND)


def _switches_own(reports: Mapping[int, SwitchReport]) -> Iterator[Fault]:
    for dpid in sorted(reports):
        for warning in reports[dpid].warnings:
            yield Fault(WarningKind.SWITCH_WARNING, (dpid, warning), f"switch {short_dpid(dpid)}: {warning}")


def _demands_have(number: int) -> str:
    return "1 demand has" if number == 1 else f"{number:,} demands have"
