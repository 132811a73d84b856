"""Finds what is at the far end of each port of one switch.

A port forwards nothing until it is known to be an edge or a link, so a loop never carries a flood. Every
switch of ours turns a probe round in its data plane and also shows it to its controller. The copy tells
the far end who is asking; the echo tells the asker that the link works both ways, even while the far
switch has no controller.

    probing --3 probes lost--> edge --echo--> probing
    probing, edge --a neighbour's probe--> link --15 probes lost--> silent --echo--> link
    any --carrier lost--> down --carrier back--> probing

Losses are counted, not timed, so that a busy controller does not mistake its own delay for a dead link.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from ryu_mood_app.model.values import Port
from ryu_mood_app.network.records import PortRecord, Role, SwitchRecord

_LOST_TO_BE_EDGE = 3
_LOST_TO_BE_SILENT = 15
_LINK_REST_S = 1.0
_RETRY_S = {"probing": 0.1, "link": 0.15, "silent": 1.0, "edge": 5.0}


class PortState(NamedTuple):
    speed_bps: int
    up: bool
    name: str = ""


class Probe(NamedTuple):
    origin: Port
    knows_peer: bool  # if not, the receiver introduces itself at once


@dataclass
class _Watch:
    speed_bps: int = 0
    role: Role = "down"
    peer: Port | None = None
    name: str = ""
    lost: int = 0
    echoed: bool = False
    next_at: float = 0.0


class Prober:
    def __init__(self, dpid: int, remembered: SwitchRecord | None, *, probes: bool) -> None:
        """`remembered` lets a switch that kept its entries forward on without a pause."""
        self.changed = False  # the record may have, since whoever reads it last cleared this
        self._dpid = dpid
        self._probes = probes
        ports = remembered.ports if remembered and probes else {}
        self._watches = {n: _Watch(p.speed_bps, p.role, p.peer, p.name) for n, p in ports.items()}

    def record(self) -> SwitchRecord:
        ports = {n: PortRecord(w.speed_bps, w.role, w.peer, w.name) for n, w in sorted(self._watches.items())}
        return SwitchRecord(self._dpid, up=True, ports=ports)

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
                watch.role = "probing" if self._probes else "edge"

    def doubt_edge(self, number: int) -> None:
        """A new sender appeared. If a link came up here with no loss of carrier, it may be a loop's."""
        self._watches[number].next_at = 0.0

    def due(self, now: float) -> list[Probe]:
        """The probes to send now. Each counts as lost until its echo is heard."""
        probes = []
        for number, watch in self._watches.items():
            if not self._probes or watch.role == "down" or now < watch.next_at:
                continue
            if watch.role == "link" and watch.lost >= _LOST_TO_BE_SILENT:
                watch.role, self.changed = "silent", True
            elif watch.role == "probing":
                patience = _LOST_TO_BE_SILENT if watch.echoed else _LOST_TO_BE_EDGE
                if watch.lost >= patience:
                    watch.role, self.changed = "edge", True
            watch.lost += 1
            watch.next_at = now + _RETRY_S[watch.role]
            probes.append(Probe(Port(self._dpid, number), watch.peer is not None))
        return probes

    def heard(self, number: int, probe: Probe, now: float) -> None:
        watch = self._watches.get(number)
        if watch is None or watch.role == "down":
            return
        before = (watch.role, watch.peer)
        if probe.origin != Port(self._dpid, number):
            if watch.peer != probe.origin:
                watch.role, watch.peer, watch.lost, watch.next_at = "link", probe.origin, 0, now
            elif not probe.knows_peer:
                watch.next_at = now
        elif watch.peer is None:
            watch.role, watch.lost, watch.echoed = "probing", 0, True
            watch.next_at = min(watch.next_at, now + _RETRY_S["probing"])
        else:
            watch.role, watch.lost = "link", 0
            if watch.next_at > now:
                watch.next_at = now + _LINK_REST_S
        self.changed |= (watch.role, watch.peer) != before
