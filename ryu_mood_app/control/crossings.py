"""Works out from one epoch's counters what part of a demand's traffic crossed each of its resources.

Flow counters lag by a varying time, so they are only ever set against each other: they say how the traffic
that reaches a switch divides among its ways out. That is followed from where the demand enters.

Beside another app, no flow entry of ours sees which host's port a packet leaves by. Nor does any see by which
of several edge ports it came. There the port's own counter gives a bound, so the part errs on the high side.
"""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

from ryu_mood_app.control.plan import Plan
from ryu_mood_app.control.switch_report import UNHEARD
from ryu_mood_app.control.usage import Usage
from ryu_mood_app.model.values import Intake, Port, Resource

# A trickle is under both of these: a part of the demand's traffic, and a part of the resource's capacity.
_TRICKLE_OF_TRAFFIC = 0.01
_TRICKLE_OF_CAPACITY = 0.005
_FULL_FROM = 0.8  # of its capacity. A port that sends so much may have been offered more.
_READING_ERROR = 1.02  # a port and a meter are not read at quite the same moment
_EXPLAINED_FROM = 0.8  # of the traffic
_SETTLED_WITHIN = 1e-4
_MOST_ROUNDS = 100


class Crossings(NamedTuple):
    parts: dict[Resource, float]  # 0 for a trickle
    arrived: float  # the part that left the network by a working port


def crossings_of(plan: Plan, usage: Usage, slot: int, intakes: tuple[Intake, ...]) -> Crossings | None:
    """Of a demand whose meters passed something. None unless all of its switches have counted."""
    demand = _CountedDemand(plan, usage, slot)
    if not demand.is_fully_counted():
        return None
    exits = demand.exit_parts()
    arrived = demand.arrived(exits)
    parts: dict[Resource, float] = {}
    for port, part in exits.items():
        unexplained = 1 - arrived if demand.may_explain_more(port, arrived) else 0
        parts[port] = demand.unless_trickle(port, part + unexplained)
    for intake in intakes:
        parts[intake] = demand.unless_trickle(intake, demand.intake_part(intake, exits))
    return Crossings(parts, arrived)


class _CountedDemand:
    """One demand, with what the switches counted of it."""

    def __init__(self, plan: Plan, usage: Usage, slot: int) -> None:
        self._snapshot = plan.snapshot
        self._links = plan.snapshot.topology.fabric.links
        self._route = plan.snapshot.columns.routes[slot]
        self._reports = usage.reports
        self._delivered_bps: float = usage.delivered_bps.item(slot)
        self._offered_bps: float = usage.offered_bps.item(slot)

        self._counted_bps: dict[Port, int] = {}
        self._leaving_bps: Counter[int] = Counter()  # by dpid, of its counted ways out together
        self._relayed: dict[int, float] = {}  # by dpid, the part that comes back from a router there
        demand_id = plan.demand_in(slot).id
        for dpid, report in usage.reports.items():
            counts = report.way_counts.get(demand_id)
            if counts is None:
                continue
            self._relayed[dpid] = counts.relayed_bps / self._delivered_bps
            self._leaving_bps[dpid] += counts.elsewhere_bps
            for port, bps in counts.by_exit:
                self._counted_bps[port] = bps
                self._leaving_bps[port.dpid] += bps

        self._entering = dict.fromkeys(self._route.ingress, 1.0)  # by dpid, the part that enters there
        for dpid, rates in usage.parts.get(slot, {}).items():
            self._entering[dpid] = rates.delivered_bps / self._delivered_bps

    def is_fully_counted(self) -> bool:
        route = self._route
        switches = {*route.ingress, *(port.dpid for port in (*route.learned_exits, *route.sources))}
        return switches <= self._relayed.keys()

    def exit_parts(self) -> dict[Port, float]:
        """Traffic may cross the same switches in both directions, so this repeats until it settles."""
        exits = self._route.learned_exits
        fractions = {port: self._fraction(port) for port in exits}
        bounds = {port: self._bound(port) for port in exits}
        parts = dict.fromkeys(exits, 0.0)
        for _ in range(_MOST_ROUNDS):
            reaching = self._reaching(parts)
            last = parts
            parts = {port: min(reaching[port.dpid] * fractions[port], bounds[port]) for port in exits}
            if all(parts[port] - last[port] < _SETTLED_WITHIN for port in exits):
                break
        return parts

    def _reaching(self, parts: dict[Port, float]) -> dict[int, float]:
        """By dpid, the part of the traffic that gets to the switch."""
        reaching = {dpid: relayed + self._entering.get(dpid, 0) for dpid, relayed in self._relayed.items()}
        for port, part in parts.items():
            far_end = self._links.get(port)
            if far_end is not None and far_end.dpid in reaching:
                reaching[far_end.dpid] += part
        return reaching

    def _fraction(self, port: Port) -> float:
        """Of the traffic that gets to its switch, how much may leave by the port."""
        leaving_bps = self._leaving_bps[port.dpid]
        if port not in self._counted_bps or not leaving_bps:
            return 1.0
        return self._counted_bps[port] / leaving_bps

    def _bound(self, port: Port) -> float:
        """The most that can have crossed the port."""
        if self._snapshot.settings.forwarding.is_builtin:
            return 1.0  # every way out is counted
        if port in self._counted_bps and self._is_trickle(port, self._counted_bps[port]):
            return self._counted_bps[port] / self._delivered_bps
        sent_bps = self._reports[port.dpid].sent_bps.get(port.port)
        capacity_bps, source = self._snapshot.capacity(port)
        if sent_bps is None or (source != "unknown" and sent_bps >= _FULL_FROM * capacity_bps):
            return 1.0
        return min(_READING_ERROR * sent_bps / self._delivered_bps, 1.0)

    def intake_part(self, intake: Intake, exits: dict[Port, float]) -> float:
        port = Port(intake.dpid, intake.port)
        if port in self._links:
            return exits.get(self._links[port], 0.0)
        if any(relay.port == port for relay in self._route.relays):
            return min(self._relayed[port.dpid], 1.0)
        # The port comes before the meter, so it has also received what the meter dropped.
        received_bps = self._reports.get(port.dpid, UNHEARD).received_bps.get(port.port)
        return 1.0 if received_bps is None else min(received_bps / self._offered_bps, 1.0)

    def arrived(self, exits: dict[Port, float]) -> float:
        left = sum(part for port, part in exits.items() if port not in self._links)
        return min(max(left - sum(self._relayed.values()), 0.0), 1.0)

    def may_explain_more(self, port: Port, arrived: float) -> bool:
        """Whether traffic that no port shows may be this one's, sent by another member of its bond."""
        is_cut = self._route.ways is not None and self._route.ways.cut is not None
        return arrived < _EXPLAINED_FROM and not is_cut and port not in self._counted_bps

    def unless_trickle(self, resource: Resource, part: float) -> float:
        return 0.0 if self._is_trickle(resource, part * self._delivered_bps) else part

    def _is_trickle(self, resource: Resource, bps: float) -> bool:
        capacity_bps, source = self._snapshot.capacity(resource)
        capacities = [] if source == "unknown" else [capacity_bps]
        for site in self._snapshot.sites.at(self._snapshot.port_of(resource)):
            capacities.append(site.uplink.capacity_bps("down" if isinstance(resource, Intake) else "up"))
        is_little_for_port = all(bps <= _TRICKLE_OF_CAPACITY * capacity for capacity in capacities)
        return is_little_for_port and bps < _TRICKLE_OF_TRAFFIC * self._delivered_bps
