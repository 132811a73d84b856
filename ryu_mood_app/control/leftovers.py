"""What the demands leave of each port, and the meters that hold all other traffic to it."""

from __future__ import annotations

import math
from collections.abc import Container, Hashable, Mapping
from dataclasses import dataclass
from typing import Callable

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.control.demand_columns import NO_PARENT
from ryu_mood_app.control.division import Division
from ryu_mood_app.control.hops import Hops
from ryu_mood_app.control.snapshot import Snapshot
from ryu_mood_app.model.values import Port

FLOODS = ("floods",)  # the key of the meter for floods
# One acknowledgement for each full-sized segment is 4.4% of the data's rate, and more with SACK blocks.
_ACK_FRACTION = 0.05
_MAX_ACK_FRACTION_OF_PORT = 0.1
_LEARNING_FRACTION_OF_PORT = 0.02
_STEPS = 20  # measured use counts in steps of a twentieth, so that jitter rewrites no meter


@dataclass(frozen=True)
class Leftover:
    """What a port that carries demands leaves to other traffic."""

    undeclared_kbit: int
    # Room on top of `undeclared_kbit`, for the acknowledgements of demands that flow the other way, and
    # for the first packets of a demand or a host that is being learned.
    ack_kbit: int
    floor_kbit: int  # undeclared traffic gets this much however full the port is
    # Where hosts lend, those that are not known yet have a meter of their own. It passes all that plain
    # demands leave, so that they can use the line while the controller is away. Elsewhere this is 0.
    newcomers_kbit: int = 0
    busy_lenders: int = 0  # counted only where newcomers have a meter


def leftovers_of(
    snapshot: Snapshot,
    hops: Hops,
    division: Division,
    allocated_bps: NDArray[np.int64],
    meter_bps: NDArray[np.int64],
    set_aside_bps: NDArray[np.float64],
) -> dict[int, dict[int, Leftover]]:
    """By dpid and port number. `set_aside_bps` is by port index, and the other two are by slot."""
    columns = snapshot.columns
    capacities = division.capacities
    shared_bps = hops.loads(allocated_bps)
    unallocated_bps = capacities - shared_bps - set_aside_bps
    newcomers_bps, busy_lenders = _room_for_newcomers(snapshot, hops, division, allocated_bps)
    # A quiet lender may start at any moment, so its acknowledgements need room though it has no share.
    tcp_sent_bps, tcp_entering_bps = hops.totals(np.where(columns.tcp, meter_bps, 0))
    tcp_sent_bps = np.minimum(tcp_sent_bps, capacities)
    carries_demands = np.diff(hops.incidence.port_start) > 0
    policed = carries_demands & np.isfinite(capacities)
    learning = bool(columns.watched.any())
    links = snapshot.topology.fabric.links

    leftovers: dict[int, dict[int, Leftover]] = {}
    for port, index in snapshot.ports.items():
        if not policed[index] or not isinstance(port, Port):
            continue
        # TCP that comes in by a port is acknowledged out of it. Over a link, the far end has sent it.
        far_end = links.get(port)
        if far_end is not None and far_end in snapshot.ports:
            tcp_received_bps = tcp_sent_bps[snapshot.ports[far_end]]
        else:
            tcp_received_bps = tcp_entering_bps[index]
        capacity_bps = capacities[index]
        # No meter takes a rate of 0.
        floor_kbit = max(int(capacity_bps * snapshot.settings.best_effort_floor / 1000), 1)
        on_switch = leftovers.setdefault(port.dpid, {})
        on_switch[port.port] = Leftover(
            undeclared_kbit=max(int(unallocated_bps[index] / 1000), floor_kbit),
            ack_kbit=_ack_kbit(capacity_bps, tcp_received_bps, learning=learning),
            floor_kbit=floor_kbit,
            newcomers_kbit=math.ceil(newcomers_bps[index] / 1000),
            busy_lenders=int(busy_lenders[index]),
        )
    return leftovers


def _room_for_newcomers(
    snapshot: Snapshot, hops: Hops, division: Division, allocated_bps: NDArray[np.int64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """By port index: what plain demands leave, and how many lenders are busy. Both 0 where no host lends."""
    lending_hosts = division.lenders & (snapshot.columns.parent != NO_PARENT)
    if not lending_hosts.any():
        none = np.zeros(len(division.capacities))
        return none, none
    host_count, _ = hops.totals(lending_hosts)
    reserved_bps = hops.loads(np.where(division.plain, allocated_bps, 0))
    busy_lenders, _ = hops.totals(division.lenders & (allocated_bps > 0))
    capacities = division.capacities
    room_bps = np.maximum(capacities - reserved_bps, _LEARNING_FRACTION_OF_PORT * capacities)
    return np.where(host_count > 0, room_bps, 0), np.where(host_count > 0, busy_lenders, 0)


def _ack_kbit(capacity_bps: float, tcp_received_bps: float, *, learning: bool) -> int:
    room_bps = min(_ACK_FRACTION * tcp_received_bps, _MAX_ACK_FRACTION_OF_PORT * capacity_bps)
    if learning:
        room_bps = max(room_bps, _LEARNING_FRACTION_OF_PORT * capacity_bps)
    return int(room_bps / 1000)


def port_meters(
    leftovers: Mapping[int, Leftover], flood_ports: Container[int], offered_kbit: Callable[[Hashable], float]
) -> dict[Hashable, int]:
    """One switch's meters for undeclared traffic, in kbit/s, given what each was last offered.

    A flood leaves by every port at once, beside each port's own undeclared traffic. Either may have all
    that is spare while the other is idle, and half of it when both want more. Acknowledgements skip a
    port's first meter, so its second has room for them.
    """
    meters: dict[Hashable, int] = {}
    flood_kbit = _flood_meter_kbit(leftovers, flood_ports, offered_kbit)
    flooded_kbit = 0.0
    if flood_kbit is not None:
        meters[FLOODS] = flood_kbit
        flooded_kbit = min(offered_kbit(FLOODS), flood_kbit)
    for number, leftover in leftovers.items():
        used_by_floods_kbit = flooded_kbit if number in flood_ports else 0
        unicast_kbit = _remaining_kbit(leftover, used_by_floods_kbit)
        meters["leftover", number] = unicast_kbit + leftover.ack_kbit
        if leftover.ack_kbit:
            meters["undeclared", number] = unicast_kbit
        if leftover.newcomers_kbit:
            name = ("unknown hosts", number)
            meters[name] = _newcomers_meter_kbit(leftover, offered_kbit(name))
    return meters


def _newcomers_meter_kbit(leftover: Leftover, offered_kbit: float) -> int:
    """A few first packets find the meter open. Newcomers that keep coming, as in a scan, get one share."""
    share_kbit = math.ceil(leftover.newcomers_kbit / (leftover.busy_lenders + 1))
    if offered_kbit > share_kbit:
        return share_kbit
    return leftover.newcomers_kbit


def _flood_meter_kbit(
    leftovers: Mapping[int, Leftover], flood_ports: Container[int], offered_kbit: Callable[[Hashable], float]
) -> int | None:
    """The least that undeclared unicast leaves at any port that floods. None if no such port has demands."""
    remaining_kbit = []
    for number, leftover in leftovers.items():
        if number not in flood_ports:
            continue
        # A port with no room for acknowledgements has only its "leftover" meter.
        first_meter = "undeclared" if leftover.ack_kbit else "leftover"
        unicast_kbit = min(offered_kbit((first_meter, number)), leftover.undeclared_kbit / 2)
        remaining_kbit.append(_remaining_kbit(leftover, unicast_kbit))
    return min(remaining_kbit, default=None)


def _remaining_kbit(leftover: Leftover, used_kbit: float) -> int:
    """What is left for floods when unicast uses so much, or for unicast when floods do."""
    used_steps = round(_STEPS * used_kbit / leftover.undeclared_kbit)
    unused_fraction = 1 - used_steps / _STEPS
    return max(int(leftover.undeclared_kbit * unused_fraction), leftover.floor_kbit)
