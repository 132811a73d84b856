"""Decides which resources a route is charged at, and for what part of its demand's share at each.

A route with one way is charged whole everywhere. One that forks is charged as its demand's stored `Charges`
say, which control/charging.py learns from counters while the demand is busy. Without them it too is charged
whole. With them, a way that they do not list is not charged at all: so a stray packet by a slow way costs a
stream nothing, until the counters show that more has followed it.
"""

from __future__ import annotations

from collections.abc import Container

from msgspec import Struct
from msgspec.structs import replace

from ryu_mood_app.model.values import Intake, Port, Resource
from ryu_mood_app.network.demand_route import Route
from ryu_mood_app.network.fabric import Fabric

CHARGES_PREFIX = "charges/"
# A demand is cut off, though it has other ways, once so much of its traffic is for one that is lost.
_CUT_OFF_FROM = 0.75


class Charges(Struct, frozen=True):
    """The field names are a stored format."""

    scope: int  # of the demand, as in its traces
    links: int  # `Fabric.links_checksum` when they were counted; traffic moves when links come or go
    parts: dict[str, float]  # by the resource's name, the part of the traffic that crosses it


def intakes_of(
    route: Route, exits: tuple[Port, ...], fabric: Fabric, limited: Container[Port]
) -> tuple[Intake, ...]:
    """The receiving sides that the packets cross, of the ports that are `limited` there."""
    arrivals = [*route.sources, *(fabric.links[port] for port in exits if port in fabric.links)]
    return tuple(Intake(*port) for port in dict.fromkeys(arrivals) if port in limited)


def forks(route: Route, intakes: tuple[Intake, ...]) -> bool:
    """Whether some resource may carry only a part of the traffic. Each of several senders' own links does."""
    if route.ways is None:
        return False
    return route.ways.forks or (bool(intakes) and len(route.ways.entrances) > 1)


def charged(route: Route, charges: Charges | None, fabric: Fabric, limited: Container[Port]) -> Route:
    """`route` with its intakes and its charges. `limited` is as `Snapshot.limited_intakes`."""
    if not route.ports:
        return route
    intakes = intakes_of(route, route.ports, fabric, limited)
    whole = replace(route, intakes=intakes) if intakes else route
    if charges is None or route.ways is None or not forks(route, intakes):
        return whole

    def part_at(resource: Resource) -> float:
        return charges.parts.get(str(resource), 0.0)

    cut = route.ways.cut
    if cut is not None and max(map(part_at, cut.lost)) >= _CUT_OFF_FROM:
        return replace(route, ports=(), verdict=cut.verdict, is_counted=True)
    ports = tuple(filter(part_at, route.ports))
    if charges.links != fabric.links_checksum or not ports:
        return replace(whole, is_counted=True)
    intakes = tuple(filter(part_at, intakes))
    parts = (*map(part_at, ports), *map(part_at, intakes))
    if min(parts) == 1:
        parts = ()
    return replace(route, ports=ports, intakes=intakes, charges=parts, is_counted=True)
