"""Where a demand is metered, and at which ports it is charged."""

from __future__ import annotations

from typing import NamedTuple, Optional

from msgspec import Struct

from ryu_mood_app.model.causes import Owns, Verdict
from ryu_mood_app.model.values import Intake, Line, Match, Port, Resource
from ryu_mood_app.network.traces import Relay
from ryu_mood_app.network.ways import Ways

_PORTS_NAMED = 5


class Hop(NamedTuple):
    dpid: int
    comes: int  # the port by which the flow comes in; 0 where that is not known
    leaves: int


class Route(Struct, frozen=True, gc=False):
    """There are four kinds.

    - Fixed: the topology or a `path` tells the `hops`, and only their switches have entries.
    - Watched: every switch has entries and a meter, and samples of the packets tell the footprint.
    - On an uplink: one of its players is charged on a line alone, and has entries on that switch.
    - None of these: the demand has no entries.
    """

    ports: tuple[Port, ...] = ()  # the footprint
    intakes: tuple[Intake, ...] = ()  # the receiving sides with a capacity, at which it is charged too
    lines: tuple[Line, ...] = ()  # the directions of uplinks, likewise
    charges: tuple[float, ...] = ()  # the part of its share that it holds at each of those; empty: all of it
    verdict: Optional[Verdict] = None  # why there is no footprint
    sought: tuple[bytes, ...] = ()  # addresses, IP or MAC, of hosts that would have to be found
    sources: tuple[Port, ...] = ()  # the edge ports by which the packets are known to come in
    ingress: tuple[int, ...] = ()  # the switches where they first enter; empty: any

    hops: tuple[Hop, ...] = ()
    target: bytes = b""  # with no `path`: the MAC address for which `hops` hold
    goal_has_hosts: bool = False  # with a `path`: some host is known at its last port

    watched: bool = False
    wants_watching: bool = False  # true also where too many demands want it, and this one goes without
    learned_exits: tuple[Port, ...] = ()  # ports that it leaves by; those not in `ports` carry next to none
    ways: Optional[Ways] = None  # where traces tell the footprint
    is_counted: bool = False  # the switches count how much of it takes each way
    relays: tuple[Relay, ...] = ()
    flood_inputs: tuple[Port, ...] = ()  # of a demand for a group: where its floods come into a switch

    # Of a demand with a `path` beside another app, which forwards as it likes.
    exempt: tuple[bytes, ...] = ()  # the MAC addresses of destinations that the path does not cover
    wrong_end: Optional[Verdict] = None  # the destination is not at the path's last port
    off_path: tuple[Port, ...] = ()  # further ports by which its packets were seen to leave

    gateway_ports: tuple[Port, ...] = ()  # of an uplink's player: where its downloads come in

    @property
    def resources(self) -> tuple[Resource, ...]:
        """All at which it is charged, in the order of `charges`."""
        return (*self.ports, *self.intakes, *self.lines)

    @property
    def chain(self) -> bool:
        """Every packet crosses every port of the footprint."""
        return bool(self.hops) and not self.watched

    @property
    def metered(self) -> bool:
        return self.watched or bool(self.hops) or bool(self.lines)

    @property
    def is_cut_off(self) -> bool:
        """Its meter still passes packets, but they do not arrive."""
        return not self.ports and self.ways is not None and self.ways.cut is not None

    @property
    def reason(self) -> str:
        return self.verdict.reason if self.verdict else ""

    def warning(self, match: Match, owns: Owns) -> str | None:
        """Where another app does not follow the demand's path."""
        if self.wrong_end:
            return self.wrong_end.reason_for(match, owns)
        if not self.off_path:
            return None
        ports = ", ".join(map(str, self.off_path[:_PORTS_NAMED]))
        if len(self.off_path) > _PORTS_NAMED:
            ports += f" and {len(self.off_path) - _PORTS_NAMED} more"
        return f"its traffic does not follow the path: it also leaves by {ports}"
