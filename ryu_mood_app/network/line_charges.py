"""Makes an ordinary demand a player on the lines whose ports it leaves or enters by."""

from __future__ import annotations

from msgspec.structs import replace

from ryu_mood_app.model.prefixes import Prefix, destination_of, is_within, parts_within, source_of
from ryu_mood_app.model.settings import Forwarding
from ryu_mood_app.model.values import Direction, Intake, Line, Match, Port
from ryu_mood_app.network.demand_route import Route
from ryu_mood_app.network.traces import Traces
from ryu_mood_app.network.uplink_sites import Site, UplinkSites


def after_failover(all_sites: UplinkSites, traces: Traces) -> Traces:
    """A demand that used a port which has failed will use another of its uplink, and keeps its share."""
    if not all_sites.spares:
        return traces
    moved = {}
    for dpid, trace in traces.items():
        ports = {all_sites.spares.get(port, port) for port in trace.ports}
        ingresses = {ingress.port: ingress for ingress in trace.ingresses}
        for ingress in trace.ingresses:
            spare = all_sites.spares.get(Port(dpid, ingress.port))
            if spare is not None:
                del ingresses[ingress.port]
                ingresses.setdefault(spare.port, replace(ingress, port=spare.port))
        moved[dpid] = replace(trace, ports=tuple(sorted(ports)), ingresses=tuple(ingresses.values()))
    return moved


def with_lines(all_sites: UplinkSites, route: Route, match: Match, forwarding: Forwarding) -> Route:
    """`route`, which has its intakes and charges already, with its lines and theirs."""
    if not all_sites.sites or not route.ports:
        return route
    charges = route.charges or (1.0,) * len(route.resources)
    source = source_of(match)
    destination = destination_of(match)
    parts: dict[Line, float] = {}
    for crossed, charge in zip(route.resources, charges):
        lines = []
        if isinstance(crossed, Port):
            lines = _lines(all_sites, all_sites.at(crossed), "up", near=source, far=destination)
        elif isinstance(crossed, Intake):
            sites = all_sites.at(Port(crossed.dpid, crossed.port))
            lines = _lines(all_sites, sites, "down", near=destination, far=source)
        for line in lines:
            parts[line] = min(parts.get(line, 0) + charge, 1.0)
    unseen = _unseen_ways_in(all_sites, route, destination, forwarding)
    parts.update(dict.fromkeys(_lines(all_sites, unseen, "down", near=destination, far=source), 1.0))
    if not parts:
        return route
    all_charges = (*charges, *parts.values()) if route.charges else ()
    return replace(route, lines=tuple(parts), charges=all_charges)


def _unseen_ways_in(
    all_sites: UplinkSites, route: Route, destination: Prefix, forwarding: Forwarding
) -> list[Site]:
    """The uplinks whose downloads the demand may take, with no sample to show whether it does."""
    if forwarding.is_builtin and route.hops and not route.hops[0].comes:
        dpid = route.hops[0].dpid  # where a path starts, its entries take no samples
    elif route.ingress and not route.sources:
        dpid = route.ingress[0]
    else:
        return []
    sites = []
    for site in all_sites.on_switch(dpid):
        if set(site.ports).isdisjoint(route.ports) and parts_within(destination, site.uplink.lan):
            sites.append(site)
    return sites


def _lines(
    all_sites: UplinkSites, sites: list[Site], direction: Direction, *, near: Prefix, far: Prefix
) -> list[Line]:
    """Of uplinks that share a port, the demand's addresses on the `near` side pick, if they can."""
    if not sites or (far.network and is_within(far, all_sites.gateways(sites[0].dpid).lan)):
        return []
    picked = [site for site in sites if any(near.overlaps(prefix) for prefix in site.uplink.lan)]
    return [site.line(direction) for site in picked or sites]
