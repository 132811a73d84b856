"""The faults that do not stop a demand, or do so only on a switch that its traffic does not cross."""

from __future__ import annotations

from collections.abc import Mapping

from ryu_mood_app.control import each
from ryu_mood_app.control.plan import Plan
from ryu_mood_app.control.plans_and_minimums import MOST_FOR_OWN_DEMANDS
from ryu_mood_app.control.switch_report import SwitchReport
from ryu_mood_app.model.causes import Owns
from ryu_mood_app.model.units import format_rate
from ryu_mood_app.model.values import Port, short_dpid
from ryu_mood_app.model.views import DECLARED_SOURCES
from ryu_mood_app.network.demand_route import Route

_Reports = Mapping[int, SwitchReport]

_RECEIVING_FROM_BPS = 50_000  # above probes, ARP and neighbour discovery
_LAST_PORT_UNKNOWN = (
    "it is charged only on links, since its packets go to no known host, as when another app rewrites"
    " a virtual address: give it a path to have its last port charged too"
)


def warnings_of(plan: Plan, reports: _Reports, slot: int, owns: Owns) -> list[str]:
    demand, route = plan.demand_in(slot), plan.snapshot.columns.routes[slot]
    found = [route.warning(demand.match, owns), _ways_warning(plan, route), _plan_warning(plan, slot)]
    return [*filter(None, found), *switches_warnings(reports, demand.id, route)]


def _plan_warning(plan: Plan, slot: int) -> str | None:
    if not plan.is_held_to_plan(slot):
        return None
    most = format_rate(plan.division.requests[slot])
    return (
        f"it can claim only {most}: a subscriber's own demands come out of its plan, and take at most"
        f" {MOST_FOR_OWN_DEMANDS:.0%} of it"
    )


def _ways_warning(plan: Plan, route: Route) -> str | None:
    if route.ways is None or not route.ports:
        return None
    snapshot = plan.snapshot
    cut = route.ways.cut
    if cut is not None:
        # A host's own port that is down only shows that the host is off, unless the port has a capacity.
        has_capacity = any(snapshot.capacity(port)[1] in DECLARED_SOURCES for port in cut.lost)
        is_switch_away = any(port.dpid not in snapshot.topology.fabric.switches for port in cut.lost)
        if cut.beyond or has_capacity or is_switch_away:
            return f"one of its ways is cut: {cut.verdict.reason}"
    ends_on_links = all(port in snapshot.topology.fabric.links for port in route.learned_exits)
    if ends_on_links and not snapshot.settings.forwarding.is_builtin:
        return _LAST_PORT_UNKNOWN
    return None


def switches_warnings(reports: _Reports, demand_id: str, route: Route) -> list[str]:
    crossed = {port.dpid for port in route.ports}
    crossed.update(route.ingress)
    with_entries = reports.keys() if route.watched else crossed & reports.keys()
    warnings = []
    for dpid in with_entries:
        report = reports[dpid]
        if demand_id in report.demand_warnings:
            warnings.append(f"switch {short_dpid(dpid)} {report.demand_warnings[demand_id]}")
        if demand_id in report.failures and route.ingress and dpid not in crossed:
            failure = report.failures[demand_id]
            warnings.append(
                f"should it enter at switch {short_dpid(dpid)}, it is not metered: that {failure}"
            )
    return warnings


def hosts_warnings(reports: _Reports, demand_id: str) -> list[str]:
    """What each switch first says of the hosts of an `each` demand, and does not say of the demand itself."""
    prefix = each.host_id(demand_id, "")
    warnings = []
    for dpid, report in reports.items():
        for host_id, warning in report.demand_warnings.items():
            if host_id.startswith(prefix) and warning != report.demand_warnings.get(demand_id):
                warnings.append(
                    f"for host {host_id.removeprefix(prefix)}, switch {short_dpid(dpid)} {warning}"
                )
                break
    return warnings


def untagged_warning(plan: Plan, reports: _Reports, slot: int) -> list[str]:
    """For a demand that names a VLAN and whose meter passes nothing. A port's `tag=` shows in no message."""
    route = plan.snapshot.columns.routes[slot]
    receiving = []
    for port in route.sources or sorted(plan.snapshot.topology.fabric.edge_ports):
        if port.dpid in reports and reports[port.dpid].received_bps.get(port.port, 0) >= _RECEIVING_FROM_BPS:
            receiving.append(port)
    if not route.metered or not receiving or not all(_is_untagged(reports, port) for port in receiving):
        return []
    return [
        "it names a VLAN, but the traffic that comes in where it could has no tag, and is not metered."
        " A port with tag= gets its frames untagged: match them by their addresses"
    ]


def _is_untagged(reports: _Reports, port: Port) -> bool:
    return port.port in reports[port.dpid].untagged_ports
