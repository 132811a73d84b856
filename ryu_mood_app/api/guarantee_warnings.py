"""Finds the ports at which a guarantee that was just set can leave the other users nothing.

The plan does not have that guarantee yet, and its user may be a host that has not sent anything. So the
guarantees come from the store, and a host that is absent is counted where it would probably play.
"""

from __future__ import annotations

from collections.abc import Iterator
from ipaddress import ip_address, ip_network
from typing import NamedTuple

from ryu_mood_app.api.replies import paced
from ryu_mood_app.api.sight import packed_ip
from ryu_mood_app.control.queries import Readings
from ryu_mood_app.model.crowding import crowding_warning
from ryu_mood_app.model.state import State
from ryu_mood_app.model.values import Demand, Port
from ryu_mood_app.model.views import DECLARED_SOURCES, DemandView, PortRef, PortView

_PORTS_NAMED = 3


class _Place(NamedTuple):
    """A port where the user plays, or would, through this demand."""

    port: PortView
    demand: Demand
    is_certain: bool


def about_guarantee(state: State, readings: Readings, user: str) -> list[str]:
    policy = state.policies.get(user)
    if policy is None or not policy.guarantee_bps:
        return []
    by_port: dict[Port, str] = {}
    for place in _places(state, readings, user):
        port = _port_of(place.port)
        warning = _warning(state, place, user)
        if warning:
            where = f"at port {port}" if place.is_certain else f"if its traffic takes port {port}"
            by_port.setdefault(port, f"{where}, {warning}")
    warnings = list(by_port.values())
    if len(warnings) > _PORTS_NAMED:
        warnings[_PORTS_NAMED:] = [f"the same holds at {len(warnings) - _PORTS_NAMED:,} more of its ports"]
    return warnings


def _places(state: State, readings: Readings, user: str) -> Iterator[_Place]:
    own = [state.demands[demand_id] for demand_id in sorted(state.ids_by_user.get(user, ()))]
    own = [demand for demand in own if not demand.each]
    largest_by_port: dict[PortRef, Demand] = {}
    for demand, view in zip(own, readings.demands(own)):
        for ref in view.path:
            if ref not in largest_by_port or demand.rate_bps > largest_by_port[ref].rate_bps:
                largest_by_port[ref] = demand
    for ref, demand in largest_by_port.items():
        for port in _views(readings, [ref]):
            yield _Place(port, demand, is_certain=True)

    parents = _each_demands_of(state, user)
    for demand, view in zip(parents, readings.demands(parents)):
        yield from _places_of_host(readings, demand, view, user)


def _each_demands_of(state: State, user: str) -> list[Demand]:
    """Those that make a host of this name a player."""
    if not packed_ip(user) or str(ip_address(user)) != user:
        return []
    parents = [demand for demand in list(state.demands.values()) if demand.each]
    return [demand for demand in paced(parents) if _hosts_among(demand, [user])]


def _hosts_among(demand: Demand, users: list[str]) -> list[str]:
    """The users whose names are addresses in the prefix of an `each` demand."""
    match = demand.match
    if demand.each == "source":
        prefix = ip_network((match.ip_src, match.ip_src_len))
    else:
        prefix = ip_network((match.ip_dst, match.ip_dst_len))
    first, last = prefix.network_address.packed, prefix.broadcast_address.packed
    hosts = []
    for user in paced(users):
        address = packed_ip(user)
        if len(address) == len(first) and first <= address <= last:
            hosts.append(user)
    return hosts


def _places_of_host(readings: Readings, demand: Demand, view: DemandView, user: str) -> list[_Place]:
    ports = _views(readings, view.path)
    if view.pinned:
        return [_Place(port, demand, is_certain=True) for port in ports]

    playing = [port for port in ports if any(player.user == user for player in port.players)]
    if playing:
        return [_Place(port, demand, is_certain=True) for port in playing]

    if ports:
        # The path also has each host's own port, which this host would not cross.
        most = max(port.player_count for port in ports)
        likely = [port for port in ports if port.player_count >= min(most, view.hosts)]
    else:
        # No host has shown the way yet. The ports that were given a capacity are the ones to be shared.
        configured = []
        for port in readings.ports(players=False):
            if port.capacity_source in DECLARED_SOURCES:
                configured.append(PortRef(port.dpid, port.port))
        likely = _views(readings, configured)
    return [_Place(port, demand, is_certain=False) for port in likely]


def _warning(state: State, place: _Place, user: str) -> str | None:
    port, demand = place.port, place.demand
    if port.capacity_source == "unknown":
        return None
    requests = {player.user: player.requested_bps for player in port.players}
    requests.setdefault(user, demand.rate_bps)
    if demand.each:
        for host in _hosts_among(demand, list(state.policies)):
            requests.setdefault(host, demand.rate_bps)
    elif len(requests) == 1:
        return None

    owed_bps = 0
    for name, requested_bps in requests.items():
        policy = state.policies.get(name)
        if policy:
            owed_bps += min(policy.guarantee_bps, requested_bps)
    all_requested_bps = sum(requests.values())
    if demand.each:
        all_requested_bps += demand.rate_bps  # another host may come at any moment
    return crowding_warning(owed_bps, all_requested_bps, port.estate_bps)


def _views(readings: Readings, refs: list[PortRef]) -> list[PortView]:
    """With their players. A path may name a port that no switch reports."""
    views = [readings.port(_port_of(ref)) for ref in paced(refs)]
    return [view for view in views if view is not None]


def _port_of(ref: PortRef | PortView) -> Port:
    return Port(int(ref.dpid, 16), ref.port)
