"""What the demands leave of each port, and the meters that hold all other traffic to it."""

from __future__ import annotations

from collections.abc import Container, Hashable, Mapping
from dataclasses import dataclass
from typing import Callable

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.control.hops import Hops
from ryu_mood_app.control.snapshot import Snapshot

FLOODS = ("floods",)
# One acknowledgement for each full-sized segment is 4.4% of the data's rate, and more with SACK blocks.
_ACK_FRACTION = 0.05
_MAX_ACK_FRACTION_OF_PORT = 0.1
_LEARNING_FRACTION_OF_PORT = 0.02
_STEPS = 20  # measured use counts in steps of a twentieth, so that jitter rewrites no meter


@dataclass(frozen=True)
class Leftover:
    """What a port that carries demands leaves to other traffic."""

    undeclared_kbit: int
    # On top of that: for the acknowledgements of demands that flow the other way, and for the first
    # packets of a demand or a host that is being learned.
    ack_kbit: int
    floor_kbit: int


def leftovers_of(
    snapshot: Snapshot, hops: Hops, capacities: NDArray[np.float64], allocated: NDArray[np.int64]
) -> dict[int, dict[int, Leftover]]:
    """By dpid and port number."""
    columns = snapshot.columns
    load, _ = hops.totals(allocated)
    tcp_sent, tcp_entering = hops.totals(np.where(columns.tcp, allocated, 0))
    policed = (np.diff(hops.incidence.port_start) > 0) & np.isfinite(capacities)
    learning = _LEARNING_FRACTION_OF_PORT * bool(columns.watched.any())

    leftovers: dict[int, dict[int, Leftover]] = {}
    links = snapshot.topology.fabric.links
    for port, index in snapshot.ports.items():
        if policed[index]:
            capacity = capacities[index]
            far = snapshot.ports.get(links[port]) if port in links else None
            received = tcp_entering[index] if far is None else tcp_sent[far]
            acks = min(_ACK_FRACTION * received, _MAX_ACK_FRACTION_OF_PORT * capacity)
            floor = max(int(capacity * snapshot.settings.best_effort_floor / 1000), 1)
            left = max(int((capacity - load[index]) / 1000), floor)
            room = int(max(acks, learning * capacity) / 1000)
            leftovers.setdefault(port.dpid, {})[port.port] = Leftover(left, room, floor)
    return leftovers


def port_meters(
    leftovers: Mapping[int, Leftover], flood_ports: Container[int], offered_kbit: Callable[[Hashable], float]
) -> dict[Hashable, int]:
    """One switch's meters for undeclared traffic, in kbit/s, given what each was last offered.

    A flood leaves by every port at once, beside each port's own undeclared traffic. Either may have all
    that is spare while the other is idle, and half of it when both want more. Acknowledgements skip a
    port's first meter, so its second has room for them.
    """

    def beside(leftover: Leftover, used_kbit: float) -> int:
        spare = leftover.undeclared_kbit
        return max(int(spare * (1 - round(_STEPS * used_kbit / spare) / _STEPS)), leftover.floor_kbit)

    def unicast_kbit(number: int, leftover: Leftover) -> float:
        first_meter = ("undeclared" if leftover.ack_kbit else "leftover", number)
        return min(offered_kbit(first_meter), leftover.undeclared_kbit / 2)

    rooms = [beside(left, unicast_kbit(n, left)) for n, left in leftovers.items() if n in flood_ports]
    meters: dict[Hashable, int] = {FLOODS: min(rooms)} if rooms else {}
    flooded = min(offered_kbit(FLOODS), meters.get(FLOODS, 0))
    for number, leftover in leftovers.items():
        undeclared = beside(leftover, flooded if number in flood_ports else 0)
        meters["leftover", number] = undeclared + leftover.ack_kbit
        if leftover.ack_kbit:
            meters["undeclared", number] = undeclared
    return meters
