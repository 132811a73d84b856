"""How each demand fares, as the API shows it."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ryu_mood_app.control.demand_warnings import hosts_warnings, untagged_warning, warnings_of
from ryu_mood_app.control.plan import Plan
from ryu_mood_app.control.port_views import port_ref
from ryu_mood_app.control.shown_rates import ShownRates
from ryu_mood_app.control.verdict import Verdicts, verdict_without_plan
from ryu_mood_app.model.causes import Owns, Verdict
from ryu_mood_app.model.parse import match_fields
from ryu_mood_app.model.units import format_time
from ryu_mood_app.model.values import Demand, Port
from ryu_mood_app.model.views import DemandView, PortRef, QuotedDemand
from ryu_mood_app.network.classifier import HostDemand

_LONGEST_CACHED_PATH = 16


def unplanned_view(demand: Demand, now: float, *, reclaim_idle: bool) -> DemandView:
    verdict = verdict_without_plan(demand, now)
    return DemandView(
        id=demand.id,
        user=demand.user,
        match=match_fields(demand.match),
        requested_bps=demand.rate_bps,
        effective_bps=demand.rate_bps,
        allocated_bps=0,
        confirmed_bps=0,
        delivered_bps=0,
        path=port_refs(demand.path),
        pinned=bool(demand.path),
        bottleneck=None,
        ttl=demand.ttl,
        expires_at=_time_text(demand.expires_at),
        state=verdict.state,
        reason=verdict.reason,
        each=demand.each,
        starts_at=_time_text(demand.starts_at),
        cause=verdict.cause.code,
        lends=demand.is_lender(reclaim_idle=reclaim_idle),
        lends_given=demand.lends is not None,
    )


def fill_view(
    view: DemandView, slot: int, verdict: Verdict, verdicts: Verdicts, shown: ShownRates, owns: Owns
) -> None:
    """Add what the plan and the switches say of the demand in `slot`."""
    plan = verdicts.plan
    route = plan.snapshot.columns.routes[slot]
    view.state = verdict.state
    view.cause = verdict.cause.code
    view.reason = verdict.reason_for(plan.demand_in(slot).match, owns)
    view.warnings = warnings_of(plan, verdicts.reports, slot, owns)
    view.effective_bps = shown.effective.item(slot)
    view.quiet = plan.quiet.item(slot)
    view.lent_bps = shown.lent.item(slot)
    set_limit(view, plan, plan.limit_of(slot))
    if route.ports:
        view.path = port_refs(route.ports)
        view.charges = list(route.charges[: len(route.ports)])
    if view.state == "enforced":
        view.confirmed_bps = verdicts.confirmed_bps(slot)
    if view.each:
        _add_hosts(view, slot, verdicts, shown)
        view.warnings += _hosts_troubles(view, slot, verdicts)
    match = plan.demand_in(slot).match
    if (match.vlan_vid is not None or match.vlan_pcp is not None) and not view.delivered_bps:
        view.warnings += untagged_warning(plan, verdicts.reports, slot)


def set_limit(view: DemandView | QuotedDemand, plan: Plan, port_index: int) -> None:
    """Name the resource that limits a demand. A negative index means that none does."""
    if port_index >= 0:
        resource = plan.ports[port_index]
        view.bottleneck = port_ref(plan.snapshot.port_of(resource))
        view.limited_by = str(resource)


def _add_hosts(view: DemandView, parent: int, verdicts: Verdicts, shown: ShownRates) -> None:
    """An `each` demand shows the sums over its hosts, and the port that limits most of them."""
    plan = verdicts.plan
    columns = plan.snapshot.columns
    hosts = plan.hosts_of(parent)
    if columns.finds_hosts[parent]:
        view.effective_bps = 0
        view.confirmed_bps = 0
    elif columns.watched[parent]:
        view.warnings.append(
            f"it has {len(hosts)} hosts, as many as each_max_hosts allows: any more share one claim"
        )
    view.hosts = len(hosts)
    view.quiet_hosts = int(plan.quiet[hosts].sum())
    claims_itself = plan.routed[parent] and not plan.quiet[parent]
    view.quiet = view.quiet_hosts == view.hosts > 0 and not claims_itself
    view.effective_bps += int(shown.effective[hosts].sum())
    view.allocated_bps += int(shown.allocated[hosts].sum())
    view.delivered_bps += int(shown.delivered[hosts].sum())
    view.lent_bps += int(shown.lent[hosts].sum())
    if view.state == "enforced":
        view.confirmed_bps += _confirmed_bps(hosts.tolist(), verdicts)

    if not view.pinned:
        _, port_indices = plan.hops.of(hosts)
        resources = [plan.ports[index] for index in np.unique(port_indices).tolist()]
        ports = {port for port in resources if isinstance(port, Port)}
        ports.update(columns.routes[parent].ports)
        view.path = port_refs(tuple(sorted(ports)))
        view.charges = []

    bottlenecks = plan.sharing.bottleneck[hosts]
    bottlenecks = bottlenecks[bottlenecks >= 0]
    if len(bottlenecks):
        set_limit(view, plan, int(np.bincount(bottlenecks).argmax()))


def _hosts_troubles(view: DemandView, parent: int, verdicts: Verdicts) -> list[str]:
    warnings = hosts_warnings(verdicts.reports, view.id)
    unroutable = verdicts.unroutable_hosts(verdicts.plan.hosts_of(parent)).tolist()
    if unroutable and view.state != "unroutable":
        (verdict,) = verdicts.of(unroutable[:1])
        host = verdicts.plan.demand_in(unroutable[0]).user
        warnings.append(
            f"{len(unroutable)} of its {view.hosts} hosts have no route, and no share;"
            f" for host {host}, {verdict.discreet_reason or verdict.reason}"
        )
    return warnings


def _confirmed_bps(slots: list[int], verdicts: Verdicts) -> int:
    total_bps = 0
    for slot, verdict in zip(slots, verdicts.of(slots)):
        if verdict.state == "enforced":
            total_bps += verdicts.confirmed_bps(slot)
    return total_bps


def fragment_warning(demand: Demand, owner: Demand | None, candidates: int) -> list[str]:
    """So many `candidates` could own a fragment of this demand's traffic, and `owner` does.

    The others may be another user's, so they are not named.
    """
    if owner is None or candidates < 2:
        return []
    if isinstance(owner, HostDemand):
        owner = owner.parent
    charged = "this one" if owner.id == demand.id else "another"
    return [
        f"fragments show no ports, so those of its traffic and of {candidates - 1} other UDP demand(s) all "
        f"count against {charged}: the one with the most specific match, and then the first by id"
    ]


def port_refs(ports: tuple[Port, ...]) -> list[PortRef]:
    """Many demands share a short path, so those lists are shared too, and must not be changed."""
    if len(ports) <= _LONGEST_CACHED_PATH:
        return _cached_refs(ports)
    return [port_ref(port) for port in ports]


@lru_cache(maxsize=4096)
def _cached_refs(ports: tuple[Port, ...]) -> list[PortRef]:
    return [port_ref(port) for port in ports]


def _time_text(unix_time: float | None) -> str | None:
    return None if unix_time is None else format_time(unix_time)
