"""Where a demand is metered, and at which ports it is charged."""

from __future__ import annotations

from typing import NamedTuple

from msgspec import Struct

from ryu_mood_app.model.values import Port
from ryu_mood_app.model.views import DemandState
from ryu_mood_app.network.traces import Relay


class Hop(NamedTuple):
    dpid: int
    comes: int  # the port by which the flow comes in; 0 where that is not known
    leaves: int


class Route(Struct, frozen=True, gc=False):
    """There are three kinds.

    - Fixed: the topology or a `path` tells the `hops`, and only their switches have entries.
    - Watched: every switch has entries and a meter, and samples of the packets tell the footprint.
    - Neither: the demand has no entries, and `state` and `reason` say why.
    """

    ports: tuple[Port, ...] = ()  # the footprint
    state: DemandState = "pending"  # while there is no footprint
    reason: str = ""
    warning: str = ""
    sought: tuple[bytes, ...] = ()  # addresses, IP or MAC, of hosts that would have to be found
    sources: tuple[Port, ...] = ()  # the edge ports by which the packets are known to come in
    ingress: tuple[int, ...] = ()  # the switches where they first enter; empty: any

    hops: tuple[Hop, ...] = ()
    target: bytes = b""  # with no `path`: the MAC address for which `hops` hold
    goal_has_hosts: bool = False  # with a `path`: some host is known at its last port

    watched: bool = False
    wants_watching: bool = False  # also where too many demands do, and this one goes without
    learned: tuple[Port, ...] = ()  # the footprint's ports that are charged however the packets get there
    relays: tuple[Relay, ...] = ()
    flood_inputs: tuple[Port, ...] = ()  # of a demand for a group: where its floods come into a switch
    exempt: tuple[bytes, ...] = ()

    @property
    def chain(self) -> bool:
        """Every packet crosses every port of the footprint."""
        return bool(self.hops) and not self.watched

    @property
    def metered(self) -> bool:
        return self.watched or bool(self.hops)


def unroutable(reason: str, sought: tuple[bytes, ...] = ()) -> Route:
    return Route(state="unroutable", reason=reason, sought=sought)
