"""Keeps what was given by a port's name on the port that has the name now.

The planner knows only numbers. So the store holds each such port by number, with the given name beside it,
and `Mover` works out the change that brings the numbers up to date. What has no port to be on waits at the
name's stand-in, a port that no switch has.

To make something else follow its ports, store its given names, pass each through `Mover.follow`, and add the
result in `Mover.change`.
"""

from __future__ import annotations

from collections.abc import Container

from msgspec.structs import replace

from ryu_mood_app.model import capacities
from ryu_mood_app.model.capacities import Capacities, Capacity
from ryu_mood_app.model.port_names import (
    LONGEST_REPORTED,
    GivenPort,
    PortNames,
    join_name,
    split_name,
    stand_in,
)
from ryu_mood_app.model.state import Change, State
from ryu_mood_app.model.text import shown
from ryu_mood_app.model.uplinks import Uplink
from ryu_mood_app.model.values import Demand, Port


class Mover:
    """For one look at the network. `connected` has the dpids of the switches that surely exist."""

    def __init__(self, names: PortNames, connected: Container[int] = ()) -> None:
        self._names = names
        self._connected = connected
        self._followed: dict[GivenPort, GivenPort] = {}
        self.news: set[str] = set()  # a sentence for each move
        self.obstacles: set[str] = set()  # a sentence for each capacity that cannot move to its port

    def change(self, state: State) -> Change:
        sending, receiving = capacities.sending(state), capacities.receiving(state)
        change = capacities.change(
            capacities.edits(sending, self.capacities(sending, "capacity")),
            capacities.edits(receiving, self.capacities(receiving, "capacity_in")),
        )
        ids: set[str] = set()
        for hop in state.ids_by_named_hop:
            if self.follow(hop) != hop:
                ids.update(state.ids_by_named_hop[hop])
                self._tell("paths", hop, self.follow(hop))
        change.put = [self.demand(state.demands[demand_id]) for demand_id in sorted(ids)]
        for name, uplink in state.uplinks.items():
            moved = self.uplink(uplink)
            if moved != uplink:
                change.uplinks[name] = moved
        return change

    def follow(self, given: GivenPort) -> GivenPort:
        """Where a stored port belongs now, and the name to keep for it."""
        if not given.name:
            return given
        if given not in self._followed:
            self._followed[given] = self._follow(given)
        return self._followed[given]

    def demand(self, demand: Demand) -> Demand:
        if not demand.path_names:
            return demand
        hops = [self.follow(GivenPort(*hop)) for hop in zip(demand.path, demand.path_names)]
        names = tuple(hop.name for hop in hops)
        return replace(demand, path=tuple(hop.port for hop in hops), path_names=names if any(names) else ())

    def uplink(self, uplink: Uplink) -> Uplink:
        ports = []
        for old in uplink.given_ports:
            ports.append(self.follow(old))
            self._tell(f"place in uplink {shown(uplink.name)}", old, self.follow(old))
        return replace(
            uplink,
            ports=tuple(given.port for given in ports),
            port_names=tuple(given.name for given in ports),
        )

    def capacities(self, stored: Capacities, field: str) -> Capacities:
        """All that move leave their ports before any arrives, so two names may swap their numbers."""
        placed: Capacities = {}
        moving: list[tuple[GivenPort, int]] = []
        for port, capacity in stored.items():
            old = GivenPort(port, capacity.name)
            if self.follow(old).port == port:
                placed[port] = Capacity(capacity.bps, self.follow(old).name)
                self._tell(field, old, self.follow(old))
            else:
                moving.append((old, capacity.bps))
        for old, bps in sorted(moving):
            new = self.follow(old)
            if new.port in placed:
                self.obstacles.add(
                    f"{shown(old.name)} is port {new.port}, which has a {field} of its own; that one holds"
                    " until it is unset, or is set again by name"
                )
                new = GivenPort(stand_in(old.name), old.name)
            placed[new.port] = Capacity(bps, new.name)
            self._tell(field, old, new)
        return placed

    def _follow(self, given: GivenPort) -> GivenPort:
        found = self._names.find(given.name)
        if given.port in found:
            return GivenPort(given.port, self._narrowed(given, found))
        if len(found) == 1:
            return GivenPort(found[0], given.name)
        if self._names.name_of(given.port):  # another port has taken the number, and must inherit nothing
            return GivenPort(stand_in(given.name), given.name)
        return given

    def _narrowed(self, given: GivenPort, found: list[Port]) -> str:
        """A name that other ports have too must not lead to one of them when its own port goes away."""
        dpid = given.port.dpid
        name = split_name(given.name)[1]
        twins = [port for port in found if port != given.port]
        if len(name) >= LONGEST_REPORTED and any(twin.dpid == dpid for twin in twins):
            return ""  # two long names were cut to the same, so only the number tells them apart
        # A switch whose dpid has changed shows under both for a while, but is connected under one.
        if dpid in self._connected and any(t.dpid != dpid and t.dpid in self._connected for t in twins):
            return join_name(dpid, name)
        return given.name

    def _tell(self, what: str, old: GivenPort, new: GivenPort) -> None:
        if new == old:
            return
        if new.port == old.port:
            event = f"kept as {new} from now on, since another port has that name too"
        elif new.port == stand_in(new.name):
            event = f"taken off port {old.port}, which is no longer that port"
        elif old.port == stand_in(old.name):
            event = f"put on port {new.port}"
        else:
            event = f"moved from port {old.port} to {new.port}"
        self.news.add(f"the {what} of {shown(old.name)}: {event}")
