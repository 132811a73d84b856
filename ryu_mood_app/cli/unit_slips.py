"""Finds the ports that are asked for so much that a rate or the capacity probably has the wrong unit."""

from __future__ import annotations

from collections import Counter

from ryu_mood_app.model.views import DemandView, PortRef, PortView
from ryu_mood_app.model.waiting import is_booked

_SUSPECT_ABOVE = 100  # times the capacity, for all requests together
# Any number of lenders, or hosts of an `each` demand, may ask for the whole line, or generously round it up.
_USUAL_UP_TO = 10  # times the capacity, for one of them


def overclaimed(ports: list[PortView], demands: list[DemandView]) -> list[PortView]:
    by_ref = {PortRef(port.dpid, port.port): port for port in ports if port.capacity_source != "unknown"}
    asked_bps: Counter[PortRef] = Counter()
    overbooked_on_purpose = set()
    for demand in demands:
        if demand.state == "unroutable" or is_booked(demand):
            continue
        for ref in by_ref.keys() & demand.path:
            asked_bps[ref] += _doubtful_bps(demand, by_ref[ref])
            if demand.lends or demand.each:
                overbooked_on_purpose.add(ref)

    found = []
    for ref, port in by_ref.items():
        total_bps = asked_bps[ref] if ref in overbooked_on_purpose else port.claimed_bps
        if total_bps > _SUSPECT_ABOVE * port.capacity_bps:
            found.append(port)
    return found


def _doubtful_bps(demand: DemandView, port: PortView) -> int:
    """Requests count, and not claims, so that a slip shows while the lenders are quiet too."""
    if not demand.lends and not demand.each:
        return demand.requested_bps
    if demand.requested_bps <= _USUAL_UP_TO * port.capacity_bps:
        return 0
    hosts_here = min(demand.hosts, port.player_count)
    return demand.requested_bps * max(hosts_here, 1)
