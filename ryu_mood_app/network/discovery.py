"""Finds what is at the far end of each port of one switch.

A port forwards nothing until it is known to be an edge or a link, so a loop never carries a flood. Every
switch of ours sends a probe back from its data plane and also copies it to its controller. The copy tells
the far end who is asking; the echo tells the asker that the link works both ways, even while the far
switch has no controller.

    probing --3 probes lost--> edge --echo--> probing
    probing, edge --a neighbour's probe--> link --15 probes lost--> silent --echo--> link
    any --carrier lost--> down --carrier back--> probing

Losses are counted, not timed, so that a busy controller does not mistake its own delay for a dead link.
A congested link loses probes too, so losses are forgiven while the port receives traffic or the peer's
probes. A link that is dead in either direction leaves one end with neither, and one end is enough.

Beside another app a lost link becomes an edge. But a port that a spanning tree blocks still receives floods,
whose senders would seem to have moved there. It also hears its peer, so it waits longer and stays a link.

A probe is LLDP, which bridges and ports with an LLDP agent consume. So wherever LLDP has not come back, a
broadcast probe follows it. A port that hears several switches is on a shared segment, which no link can
describe. It is an edge, unless that would close a loop.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Callable, NamedTuple

from ryu_mood_app.model.values import Port
from ryu_mood_app.network.records import PortRecord, Role, SwitchRecord

_LOST_TO_BE_EDGE = 3
_LOST_TO_BE_DOUBTED = 5
_LOST_TO_BE_SILENT = 15
_LINK_REST_S = 1.0
_RETRY_S = {"probing": 0.1, "link": 0.15, "silent": 1.0, "edge": 5.0}
_ONE_WAY_RETRY_S = 0.6  # so slow that the peer, by now an edge, probes again before the link is given up
_BUSY_BPS = 50_000  # several times what probes and their echoes come to


class PortState(NamedTuple):
    speed_bps: int
    up: bool
    name: str = ""


class Probe(NamedTuple):
    origin: Port
    knows_peer: bool  # if not, the receiver introduces itself at once
    broadcast: bool = False


@dataclass
class _Watch:
    speed_bps: int = 0
    role: Role = "down"
    peer: Port | None = None
    name: str = ""
    neighbours: dict[Port, int] = field(default_factory=dict)  # probes sent since each was last heard
    shared: bool = False
    lost: int = 0
    one_way: bool = False  # since the last echo, the peer was heard while our own probes were being lost
    echoes: int = 0  # since the carrier came, while no peer was known
    next_at: float = 0.0


class Prober:
    def __init__(self, dpid: int, remembered: SwitchRecord | None, *, blocks: bool) -> None:
        """`remembered` lets a switch that kept its entries forward on without a pause.

        Without `blocks` loops are another app's concern, and a working port is recorded as a link or an edge.
        """
        self.changed = False  # the record may have, since whoever reads it last cleared this
        self._dpid = dpid
        self._blocks = blocks
        self._watches = {
            n: _Watch(
                p.speed_bps, p.role, p.peer, p.name, dict.fromkeys(p.shared_with, 0), bool(p.shared_with)
            )
            for n, p in (remembered.ports if remembered else {}).items()
        }

    def record(self) -> SwitchRecord:
        ports = {number: self._port_record(watch) for number, watch in sorted(self._watches.items())}
        return SwitchRecord(self._dpid, up=True, ports=ports)

    def _port_record(self, watch: _Watch) -> PortRecord:
        role = "edge" if watch.role == "probing" and not self._blocks else watch.role
        shared_with = tuple(sorted(watch.neighbours)) if watch.shared else ()
        return PortRecord(watch.speed_bps, role, watch.peer, watch.name, shared_with)

    def ports_that_are(self, role: Role) -> list[int]:
        return [number for number, watch in self._watches.items() if watch.role == role]

    def is_edge(self, number: int) -> bool:
        return number in self._watches and self._watches[number].role == "edge"

    def set_ports(self, port_states: Mapping[int, PortState]) -> None:
        for number in {*self._watches, *port_states}:
            self.set_port(number, port_states.get(number))

    def set_port(self, number: int, carrier: PortState | None) -> None:
        self.changed = True
        if carrier is None:
            self._watches.pop(number, None)
        elif not carrier.up:
            self._watches[number] = _Watch(carrier.speed_bps, name=carrier.name)
        else:
            watch = self._watches.setdefault(number, _Watch())
            watch.speed_bps, watch.name = carrier.speed_bps, carrier.name
            if watch.role == "down":
                watch.role = "probing"

    def doubt_edge(self, number: int) -> None:
        """A new sender appeared. If a link came up here with no loss of carrier, it may be a loop's."""
        if not self._watches[number].shared:
            self._watches[number].next_at = 0.0

    def doubts_a_link(self) -> bool:
        """If so, call `received` with fresh rates about twice a second."""
        return any(w.role == "link" and w.lost >= _LOST_TO_BE_DOUBTED for w in self._watches.values())

    def received(self, bps_by_port: Mapping[int, int]) -> None:
        for number, watch in self._watches.items():
            if watch.role == "link" and bps_by_port.get(number, 0) >= _BUSY_BPS:
                watch.lost = min(watch.lost, _LOST_TO_BE_DOUBTED)

    def due(self, now: float, linked_to: Callable[[int], bool] = lambda dpid: False) -> list[Probe]:
        """The probes to send now. Each counts as lost until its echo is heard.

        `linked_to` says whether links lead from this switch to another.
        """
        probes = []
        for number, watch in self._watches.items():
            port = Port(self._dpid, number)
            if watch.shared:
                # Of the ports that join one group of linked switches to a segment, only the lowest forwards.
                loops = self._blocks and any(n < port and linked_to(n.dpid) for n in watch.neighbours)
                self._set_role(watch, "silent" if loops else "edge")
            if watch.role == "down" or now < watch.next_at:
                continue
            self._age_neighbours(watch)
            self._judge_losses(watch)
            knows_peer = watch.shared or watch.peer is not None
            probes.append(Probe(port, knows_peer))
            if watch.role != "link" or watch.lost:
                probes.append(Probe(port, knows_peer, broadcast=True))
            watch.lost += 1
            watch.next_at = now + self._retry_s(watch)
        return probes

    def _retry_s(self, watch: _Watch) -> float:
        if watch.shared:
            return _LINK_REST_S
        if watch.role == "link" and watch.one_way and not self._blocks:
            return _ONE_WAY_RETRY_S
        return _RETRY_S[watch.role]

    def heard(self, number: int, probe: Probe, now: float) -> None:
        watch = self._watches.get(number)
        if watch is None or watch.role == "down":
            return
        if probe.origin != Port(self._dpid, number):
            self._heard_neighbour(watch, probe, now)
        elif watch.peer is not None:
            self._set_role(watch, "link")
            watch.lost, watch.one_way = 0, False
            if watch.next_at > now:
                watch.next_at = now + _LINK_REST_S
        elif not watch.shared:
            watch.echoes += 1
            # A broadcast may be echoed by another controller's switch, which will never introduce itself.
            if (self._blocks and not probe.broadcast) or watch.echoes <= _LOST_TO_BE_SILENT:
                self._set_role(watch, "probing")
                watch.lost, watch.next_at = 0, min(watch.next_at, now + _RETRY_S["probing"])

    def _heard_neighbour(self, watch: _Watch, probe: Probe, now: float) -> None:
        returning = probe.origin in watch.neighbours
        watch.neighbours[probe.origin] = 0
        watch.one_way |= watch.lost > 0
        if watch.shared:
            self.changed |= not returning
        elif watch.peer == probe.origin:
            watch.lost = min(watch.lost, 1)
        elif returning and watch.peer is not None:  # a cable that was moved would not bring the old peer back
            watch.role, watch.peer, watch.shared, watch.next_at = "probing", None, True, now
            self.changed = True
        else:
            watch.role, watch.peer, watch.lost, watch.next_at = "link", probe.origin, 0, now
            self.changed = True
        if not probe.knows_peer:
            watch.next_at = now

    def _age_neighbours(self, watch: _Watch) -> None:
        before = len(watch.neighbours)
        watch.neighbours = {n: age + 1 for n, age in watch.neighbours.items() if age < _LOST_TO_BE_SILENT}
        if watch.shared and len(watch.neighbours) < before:
            self.changed = True
            if len(watch.neighbours) < 2:
                watch.role, watch.shared, watch.lost, watch.echoes = "probing", False, 0, 0

    def _judge_losses(self, watch: _Watch) -> None:
        if watch.role == "link" and watch.lost >= _LOST_TO_BE_SILENT:
            self._set_role(watch, "silent")
        elif watch.role == "probing" and watch.lost >= (
            _LOST_TO_BE_SILENT if watch.echoes else _LOST_TO_BE_EDGE
        ):
            self._set_role(watch, "edge")
        if watch.role == "silent" and not self._blocks:
            watch.role, watch.peer, watch.echoes, self.changed = "edge", None, 0, True

    def _set_role(self, watch: _Watch, role: Role) -> None:
        self.changed |= watch.role != role
        watch.role = role
