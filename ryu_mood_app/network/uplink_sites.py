"""Where the uplinks are in the fabric, and which packets cross their lines.

An uplink is declared, and nothing about it is learned. Its players are metered on the switch that has its
ports, whatever becomes of those ports, so that a gateway's failover changes no entry and no meter.
"""

from __future__ import annotations

from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

from ryu_mood_app.model.causes import Cause, Verdict
from ryu_mood_app.model.port_names import stand_in
from ryu_mood_app.model.prefixes import (
    Prefix,
    destination_of,
    is_within,
    parts_within,
    source_of,
    with_destination,
    with_source,
)
from ryu_mood_app.model.uplinks import Uplink
from ryu_mood_app.model.values import DIRECTIONS, Direction, Line, Match, Port, short_dpid
from ryu_mood_app.network.classifier import Packet
from ryu_mood_app.network.demand_route import Route
from ryu_mood_app.network.ends import is_group
from ryu_mood_app.network.fabric import Fabric


class Site(NamedTuple):
    """An uplink whose switch is running."""

    uplink: Uplink
    dpid: int
    ports: tuple[Port, ...]  # those of its ports that are on this switch, or were last

    def line(self, direction: Direction) -> Line:
        return Line(self.dpid, self.uplink.name, direction)


class Gateways(NamedTuple):
    """What all the uplinks of one switch have together. Traffic within `lan` is local, and is not metered."""

    lan: tuple[Prefix, ...] = ()
    ports: tuple[int, ...] = ()
    all_lans: tuple[tuple[Prefix, ...], ...] = ()  # the `lan` of every switch that has an uplink

    def local_parts(self, match: Match) -> list[Match]:
        """Narrows a match until it takes nothing that passes an uplink, on whatever switch."""
        parts = []
        may_pass_one = False
        for lan in self.all_lans:
            of_family = [prefix for prefix in lan if match.eth_type in (None, prefix.eth_type)]
            sources = parts_within(source_of(match), of_family)
            destinations = parts_within(destination_of(match), of_family)
            may_pass_one = may_pass_one or bool(sources or destinations)
            for source, destination in product(sources, destinations):
                if source.eth_type == destination.eth_type:
                    parts.append(with_destination(with_source(match, source), destination))
        return parts if may_pass_one else [match]


NO_GATEWAYS = Gateways()
_WORKING = ("edge", "link")
_NO_UPLINK = Route(verdict=Cause.NO_UPLINK.verdict())


class UplinkSites:
    """Immutable, for one fabric."""

    def __init__(self, uplinks: Mapping[str, Uplink], fabric: Fabric) -> None:
        self.uplinks = uplinks
        self.sites: dict[str, Site] = {}  # by name
        self._fabric = fabric
        self._by_port: dict[Port, list[Site]] = {}
        self._gateways: dict[int, Gateways] = {}
        self._routes: dict[tuple[str, Direction], Route] = {}
        for name in sorted(uplinks):
            site = _site_of(uplinks[name], fabric)
            if site is not None:
                self._add(site)
            for direction in DIRECTIONS:
                self._routes[name, direction] = self._route(uplinks[name], site, direction)
        self.ports = frozenset(self._by_port)
        self._all_lans = tuple(gateways.lan for gateways in self._gateways.values())
        self.spares = self._find_spares()

    def _add(self, site: Site) -> None:
        self.sites[site.uplink.name] = site
        for port in site.ports:
            self._by_port.setdefault(port, []).append(site)
        others = self._gateways.get(site.dpid, NO_GATEWAYS)
        numbers = sorted({*others.ports, *(port.port for port in site.ports)})
        self._gateways[site.dpid] = Gateways(others.lan + site.uplink.lan, tuple(numbers))

    def _find_spares(self) -> dict[Port, Port]:
        """For each port that does not work, another of its uplink that does."""
        spares = {}
        for site in self.sites.values():
            working = [port for port in site.ports if self._fabric.role(port) in _WORKING]
            for port in site.ports:
                if working and port not in working:
                    spares[port] = working[0]
        return spares

    def _route(self, uplink: Uplink, site: Site | None, direction: Direction) -> Route:
        if site is None:
            return Route(verdict=self.fault(uplink))
        gateway_ports = site.ports if direction == "down" else ()
        return Route(lines=(site.line(direction),), ingress=(site.dpid,), gateway_ports=gateway_ports)

    def routes_as(self, other: UplinkSites) -> bool:
        """Whether every demand has the same route under both. A line's rate has no say in that."""
        return self is other or (self._routes == other._routes and self._lans() == other._lans())

    def _lans(self) -> dict[str, tuple[Prefix, ...]]:
        return {name: uplink.lan for name, uplink in self.uplinks.items()}

    def gateways(self, dpid: int) -> Gateways:
        if not self.sites:
            return NO_GATEWAYS
        return self._gateways.get(dpid, NO_GATEWAYS)._replace(all_lans=self._all_lans)

    def at(self, port: Port) -> list[Site]:
        return self._by_port.get(port, [])

    def player_route(self, uplink: str, direction: Direction) -> Route:
        return self._routes.get((uplink, direction), _NO_UPLINK)

    def fault(self, uplink: Uplink) -> Verdict | None:
        """Why no traffic can pass the uplink, if none can yet."""
        fabric = self._fabric
        site = self.sites.get(uplink.name)
        ports = " or ".join(map(str, uplink.given_ports))
        if site is None:
            for port, name in uplink.given_ports:
                if port != stand_in(name):
                    return Cause.SWITCH_AWAY.verdict(switch=short_dpid(port.dpid))
            if not fabric.switches:
                return Cause.NO_SWITCH.verdict()
            return Cause.UPLINK_PORTS_MISSING.verdict(ports=ports)
        roles = {fabric.role(port) for port in site.ports}
        if roles == {None}:
            return Cause.UPLINK_PORTS_MISSING.verdict(ports=ports)
        if roles <= {None, "down", "silent"}:
            return Cause.LINK_DOWN.verdict(port=" and ".join(map(str, uplink.given_ports)))
        if roles.isdisjoint(_WORKING):
            return Cause.PROBING.verdict(port=ports)
        return None

    def crossed_by(self, at: Port, packet: Packet) -> tuple[Site, Direction] | None:
        """The line that a packet takes which arrives at a port, if no demand takes it. As the entries do."""
        gateways = self.gateways(at.dpid)
        if not packet.ip_src or is_group(packet.eth_dst):
            return None
        source, destination = Prefix.of_address(packet.ip_src), Prefix.of_address(packet.ip_dst)
        if at.port in gateways.ports:
            direction: Direction = "down"
            near, far, sites = destination, source, self.at(at)
        else:
            direction = "up"
            near, far, sites = source, destination, self.on_switch(at.dpid)
        if is_within(far, gateways.lan):
            return None
        for site in sites:
            if is_within(near, site.uplink.lan):
                return site, direction
        return None

    def on_switch(self, dpid: int) -> list[Site]:
        return [site for site in self.sites.values() if site.dpid == dpid]


def _site_of(uplink: Uplink, fabric: Fabric) -> Site | None:
    """Names can lead to several switches, if a port has moved. The first that has its port counts."""
    running = [port for port in uplink.ports if port.dpid in fabric.switches]
    if not running:
        return None
    present = [port for port in running if fabric.role(port) is not None]
    dpid = (present or running)[0].dpid
    return Site(uplink, dpid, tuple(port for port in running if port.dpid == dpid))
