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

OpenFlow shows a bond as separate ports. Without LACP the switch at its far end does not know of it, and
floods a broadcast probe from one member back to the others. Where ports may be bonded, that shows no link.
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
_LINK_INTERVAL_S = 1.0  # between the probes of a link that works, or of a shared segment
_RETRY_S = {"probing": 0.1, "link": 0.15, "silent": 1.0, "edge": 5.0}  # by role, after a probe with no echo
_ONE_WAY_RETRY_S = 0.6  # so slow that the peer, by now an edge, probes again before the link is given up
_BUSY_BPS = 50_000  # several times what probes and their echoes come to
_FEWEST_ON_SEGMENT = 2  # neighbours; a port with only one is an end of a link


class PortState(NamedTuple):
    """What a switch says of one of its ports."""

    speed_bps: int
    up: bool
    name: str = ""
    speed_is_nominal: bool = False


class Probe(NamedTuple):
    """What a probe frame carries."""

    origin: Port
    knows_peer: bool  # if not, the receiver introduces itself at once
    broadcast: bool = False


@dataclass
class _ProbedPort:
    """What the probes have shown of one port so far."""

    speed_bps: int = 0
    role: Role = "down"
    peer: Port | None = None
    name: str = ""
    neighbours: dict[Port, int] = field(default_factory=dict)  # probes sent since each was last heard
    shared: bool = False  # it is on a shared segment
    lost: int = 0  # probes sent since the last echo
    one_way: bool = False  # since the last echo, the peer was heard while our own probes were being lost
    echoes: int = 0  # since the carrier came, while no peer was known
    next_probe_at: float = 0.0
    speed_is_nominal: bool = False

    @classmethod
    def restored(cls, record: PortRecord) -> _ProbedPort:
        return cls(
            speed_bps=record.speed_bps,
            role=record.role,
            peer=record.peer,
            name=record.name,
            neighbours=dict.fromkeys(record.shared_with, 0),
            shared=bool(record.shared_with),
            speed_is_nominal=record.speed_is_nominal,
        )


class Prober:
    """Says which probes one switch should send, and gives each port its role from those that are heard."""

    def __init__(
        self, dpid: int, remembered: SwitchRecord | None, *, blocks: bool, may_have_bonds: bool = False
    ) -> None:
        """`remembered` lets a switch that kept its entries forward on without a break.

        Without `blocks` loops are another app's concern, and a working port is recorded as a link or an edge.
        """
        self.changed = False  # `record` may have changed; its reader clears this
        self._dpid = dpid
        self._blocks = blocks
        self._may_have_bonds = may_have_bonds
        self._ports: dict[int, _ProbedPort] = {}  # by number
        if remembered is not None:
            for number, record in remembered.ports.items():
                self._ports[number] = _ProbedPort.restored(record)

    def record(self) -> SwitchRecord:
        ports = {number: self._port_record(port) for number, port in sorted(self._ports.items())}
        return SwitchRecord(self._dpid, up=True, ports=ports)

    def _port_record(self, port: _ProbedPort) -> PortRecord:
        role = port.role
        if role == "probing" and not self._blocks:
            role = "edge"
        shared_with = tuple(sorted(port.neighbours)) if port.shared else ()
        return PortRecord(port.speed_bps, role, port.peer, port.name, shared_with, port.speed_is_nominal)

    def ports_that_are(self, role: Role) -> list[int]:
        return [number for number, port in self._ports.items() if port.role == role]

    def is_edge(self, number: int) -> bool:
        return number in self._ports and self._ports[number].role == "edge"

    def set_ports(self, port_states: Mapping[int, PortState]) -> None:
        """Take the switch's whole list of ports. Any other port is forgotten."""
        for number in {*self._ports, *port_states}:
            self.set_port(number, port_states.get(number))

    def set_port(self, number: int, state: PortState | None) -> None:
        """Take the switch's news of one port. None says that it was deleted."""
        self.changed = True
        if state is None:
            self._ports.pop(number, None)
        elif not state.up:
            self._ports[number] = _ProbedPort(
                state.speed_bps, name=state.name, speed_is_nominal=state.speed_is_nominal
            )
        else:
            port = self._ports.setdefault(number, _ProbedPort())
            port.speed_bps = state.speed_bps
            port.name = state.name
            port.speed_is_nominal = state.speed_is_nominal
            if port.role == "down":
                port.role = "probing"

    def doubt_edge(self, number: int) -> None:
        """A new sender appeared. If a link came up here with no loss of carrier, it may be a loop's."""
        port = self._ports[number]
        if not port.shared:
            port.next_probe_at = 0.0

    def doubts_a_link(self) -> bool:
        """If so, call `received` with fresh rates about twice a second."""
        return any(port.role == "link" and port.lost >= _LOST_TO_BE_DOUBTED for port in self._ports.values())

    def received(self, bps_by_port: Mapping[int, int]) -> None:
        """Forgive the losses of links that receive traffic. They stay in doubt, so rates keep coming."""
        for number, port in self._ports.items():
            if port.role == "link" and bps_by_port.get(number, 0) >= _BUSY_BPS:
                port.lost = min(port.lost, _LOST_TO_BE_DOUBTED)

    def due(self, now: float, linked_to: Callable[[int], bool] = lambda dpid: False) -> list[Probe]:
        """The probes to send now. Each counts as lost until its echo is heard.

        `linked_to` says whether links lead from this switch to another.
        """
        probes = []
        for number, port in self._ports.items():
            origin = Port(self._dpid, number)
            if port.shared:
                self._set_role(port, self._role_on_segment(port, origin, linked_to))
            if port.role == "down" or now < port.next_probe_at:
                continue
            self._age_neighbours(port)
            self._judge_losses(port)
            probes += _probes_from(port, origin)
            port.lost += 1
            port.next_probe_at = now + self._retry_s(port)
        return probes

    def _role_on_segment(self, port: _ProbedPort, origin: Port, linked_to: Callable[[int], bool]) -> Role:
        """Of the ports that join one group of linked switches to a segment, only the lowest forwards."""
        if not self._blocks:
            return "edge"
        for neighbour in port.neighbours:
            if neighbour < origin and linked_to(neighbour.dpid):
                return "silent"
        return "edge"

    def _retry_s(self, port: _ProbedPort) -> float:
        if port.shared:
            return _LINK_INTERVAL_S
        if port.role == "link" and port.one_way and not self._blocks:
            return _ONE_WAY_RETRY_S
        return _RETRY_S[port.role]

    def heard(self, number: int, probe: Probe, now: float) -> None:
        """Take a probe that came in by a port: a neighbour's, or the echo of the port's own."""
        port = self._ports.get(number)
        if port is None or port.role == "down":
            return
        if self._may_be_from_bond(port, probe):
            return
        if probe.origin != Port(self._dpid, number):
            self._heard_neighbour(port, probe, now)
        elif port.peer is not None:
            self._heard_echo_from_peer(port, now)
        elif not port.shared:
            self._heard_echo_from_unknown(port, probe, now)

    def _may_be_from_bond(self, port: _ProbedPort, probe: Probe) -> bool:
        """Whether the probe may be another member's, or the port's own that another member has echoed."""
        is_own_broadcast = probe.broadcast and probe.origin.dpid == self._dpid
        return self._may_have_bonds and is_own_broadcast and port.peer is None

    def _heard_echo_from_peer(self, port: _ProbedPort, now: float) -> None:
        self._set_role(port, "link")
        port.lost = 0
        port.one_way = False
        # A probe that is due already may be the answer that a neighbour waits for, so it is not put off.
        if port.next_probe_at > now:
            port.next_probe_at = now + _LINK_INTERVAL_S

    def _heard_echo_from_unknown(self, port: _ProbedPort, probe: Probe, now: float) -> None:
        """A switch is at the far end, so the port is no edge. It waits for the switch to say who it is."""
        port.echoes += 1
        # A broadcast may be echoed by another controller's switch, which will never introduce itself.
        waits_for_ever = self._blocks and not probe.broadcast
        if waits_for_ever or port.echoes <= _LOST_TO_BE_SILENT:
            self._set_role(port, "probing")
            port.lost = 0
            port.next_probe_at = min(port.next_probe_at, now + _RETRY_S["probing"])

    def _heard_neighbour(self, port: _ProbedPort, probe: Probe, now: float) -> None:
        heard_before = probe.origin in port.neighbours
        port.neighbours[probe.origin] = 0
        if port.lost > 0:
            port.one_way = True
        if port.shared:
            if not heard_before:
                self.changed = True
        elif port.peer == probe.origin:
            # The link shows life, so its losses are forgiven. One stays, to keep broadcast probes going.
            port.lost = min(port.lost, 1)
        elif heard_before and port.peer is not None:
            # A cable that was moved would not bring the old peer back, so both are there at once.
            self._join_segment(port, now)
        else:
            self._become_link(port, probe.origin, now)
        if not probe.knows_peer:
            port.next_probe_at = now

    def _become_link(self, port: _ProbedPort, peer: Port, now: float) -> None:
        port.role = "link"
        port.peer = peer
        port.lost = 0
        port.next_probe_at = now
        self.changed = True

    def _become_edge(self, port: _ProbedPort) -> None:
        port.role = "edge"
        port.peer = None
        port.echoes = 0
        self.changed = True

    def _join_segment(self, port: _ProbedPort, now: float) -> None:
        port.role = "probing"
        port.peer = None
        port.shared = True
        port.next_probe_at = now
        self.changed = True

    def _leave_segment(self, port: _ProbedPort) -> None:
        port.role = "probing"
        port.shared = False
        port.lost = 0
        port.echoes = 0
        self.changed = True

    def _age_neighbours(self, port: _ProbedPort) -> None:
        """Count one more probe against each neighbour, and forget any that has long been unheard."""
        remaining = {}
        for neighbour, age in port.neighbours.items():
            if age < _LOST_TO_BE_SILENT:
                remaining[neighbour] = age + 1
        some_left = len(remaining) < len(port.neighbours)
        port.neighbours = remaining
        if port.shared and some_left:
            self.changed = True
            if len(remaining) < _FEWEST_ON_SEGMENT:
                self._leave_segment(port)

    def _judge_losses(self, port: _ProbedPort) -> None:
        if port.role == "link" and port.lost >= _LOST_TO_BE_SILENT:
            self._set_role(port, "silent")
        elif port.role == "probing" and port.lost >= _lost_to_be_edge(port):
            self._set_role(port, "edge")
        if port.role == "silent" and not self._blocks:
            self._become_edge(port)

    def _set_role(self, port: _ProbedPort, role: Role) -> None:
        if port.role != role:
            port.role = role
            self.changed = True


def _probes_from(port: _ProbedPort, origin: Port) -> list[Probe]:
    """An LLDP probe, and a broadcast one unless the port is a link whose last probe came back."""
    knows_peer = port.shared or port.peer is not None
    probes = [Probe(origin, knows_peer)]
    if port.role != "link" or port.lost > 0:
        probes.append(Probe(origin, knows_peer, broadcast=True))
    return probes


def _lost_to_be_edge(port: _ProbedPort) -> int:
    """A port that has had an echo leads to a switch, so it is given as long as a link."""
    if port.echoes:
        return _LOST_TO_BE_SILENT
    return _LOST_TO_BE_EDGE
