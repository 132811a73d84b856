"""How each demand fares, as the API shows it."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.control.port_views import port_ref
from ryu_mood_app.control.quoting import bottleneck_of
from ryu_mood_app.control.verdict import Verdicts
from ryu_mood_app.model.parse import match_fields
from ryu_mood_app.model.units import format_time
from ryu_mood_app.model.values import Demand, Port
from ryu_mood_app.model.views import DemandView, PortRef
from ryu_mood_app.network.classifier import HostDemand

_CACHED_PORTS = 16


def unplanned_view(demand: Demand, now: float) -> DemandView:
    starts_at = None if demand.starts_at is None else format_time(demand.starts_at)
    booked = demand.starts_at is not None and demand.starts_at > now
    return DemandView(
        id=demand.id,
        user=demand.user,
        match=match_fields(demand.match),
        requested_bps=demand.rate_bps,
        effective_bps=demand.rate_bps,
        allocated_bps=0,
        confirmed_bps=0,
        delivered_bps=0,
        path=_refs(demand.path),
        pinned=bool(demand.path),
        bottleneck=None,
        ttl=demand.ttl,
        expires_at=None if demand.expires_at is None else format_time(demand.expires_at),
        state="pending",
        reason=f"it is booked, and starts at {starts_at}" if booked else "waiting for the next epoch",
        each=demand.each,
        starts_at=starts_at,
    )


def fill_view(view: DemandView, slot: int, verdicts: Verdicts, delivered: NDArray[np.int64]) -> None:
    """Add what the plan and the switches say of the demand in `slot`."""
    plan = verdicts.plan
    route = plan.snapshot.columns.routes[slot]
    view.state, view.reason = verdicts.of(slot, view.id)
    view.effective_bps = int(plan.snapshot.effective[slot])
    view.bottleneck = bottleneck_of(plan, slot)
    view.warnings = verdicts.warnings(slot, view.id)
    if route.ports:
        view.path = _refs(route.ports)
    if view.state == "enforced":
        view.confirmed_bps = verdicts.confirmed_bps(slot, view.id)
    if view.each:
        _add_hosts(view, slot, verdicts, delivered)


def _add_hosts(view: DemandView, parent: int, verdicts: Verdicts, delivered: NDArray[np.int64]) -> None:
    plan, columns = verdicts.plan, verdicts.plan.snapshot.columns
    slots = np.flatnonzero(columns.parent == parent)
    if columns.finds_hosts[parent]:
        view.effective_bps = view.confirmed_bps = 0
    elif columns.watched[parent]:
        view.warnings.append(
            f"it has {len(slots)} hosts, as many as each_max_hosts allows: any more share one claim"
        )
    view.hosts = len(slots)
    view.effective_bps += int(plan.snapshot.effective[slots].sum())
    view.allocated_bps += int(plan.allocated[slots].sum())
    view.delivered_bps += int(delivered[slots].sum())
    if not view.pinned:
        used = np.unique(plan.hop_port[columns.parent[plan.hop_slot] == parent]).tolist()
        view.path = _refs(
            tuple(sorted({*columns.routes[parent].ports, *(plan.ports[index] for index in used)}))
        )
    limits = plan.sharing.bottleneck[slots]
    if (limits >= 0).any():
        view.bottleneck = port_ref(plan.ports[int(np.bincount(limits[limits >= 0]).argmax())])
    for slot in slots.tolist():
        host = columns.demands[slot]
        assert host is not None
        state, reason = verdicts.of(slot, host.id)
        if state == "enforced":
            view.confirmed_bps += verdicts.confirmed_bps(slot, host.id)
        elif state == "failed" and view.state != "failed":
            view.state, view.reason = state, f"for host {host.user}, {reason}"
    if view.state != "enforced":
        view.confirmed_bps = 0


def fragment_warning(demand: Demand, first: Demand | None, rivals: int) -> list[str]:
    """`rivals` demands could own a fragment of this one's traffic, and `first` does. Others go unnamed."""
    if first is None or rivals < 2:
        return []
    own = demand.id == (first.parent.id if isinstance(first, HostDemand) else first.id)
    others, owner = rivals - 1, "this one" if own else "another"
    return [
        f"fragments show no ports, so those of its traffic and of {others} other UDP demand(s) all count "
        f"against {owner}: the one with the most specific match, and then the first by id"
    ]


def _refs(ports: tuple[Port, ...]) -> list[PortRef]:
    return _short_refs(ports) if len(ports) <= _CACHED_PORTS else [port_ref(port) for port in ports]


@lru_cache(maxsize=4096)
def _short_refs(ports: tuple[Port, ...]) -> list[PortRef]:
    return [port_ref(port) for port in ports]
