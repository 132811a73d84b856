"""From a snapshot to what every meter should be."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.control.demand_table import resized
from ryu_mood_app.control.snapshot import Snapshot
from ryu_mood_app.fairness.multiport import Incidence, Sharing, share_network
from ryu_mood_app.model.values import Port

Ints = NDArray[np.int64]

# One acknowledgement for each full-sized segment is 4.4% of the data's rate, and more with SACK blocks.
_ACK_FRACTION = 0.05
_MAX_ACK_FRACTION_OF_PORT = 0.1


@dataclass(frozen=True)
class Leftover:
    """What a port that carries demands leaves to other traffic."""

    undeclared_kbit: int
    ack_kbit: int  # on top of that, for the acknowledgements of demands that flow the other way
    floor_kbit: int


@dataclass(frozen=True)
class Plan:
    """Immutable. Arrays are by slot unless they say otherwise."""

    snapshot: Snapshot
    hop_slot: Ints  # by hop
    hop_port: Ints  # by hop
    incidence: Incidence
    sharing: Sharing
    allocated: Ints
    kbit: Ints  # the meter's rate; 0 drops everything
    placed_at: Ints  # the revision at which the demand's flow entries last changed
    changed_at: Ints  # the same, or its meter
    leftovers: dict[int, dict[int, Leftover]]  # by dpid and port number
    _moves: dict[int, dict[int, Ints]] = field(default_factory=dict)

    @property
    def revision(self) -> int:
        return self.snapshot.revision

    @cached_property
    def ports(self) -> list[Port]:
        return list(self.snapshot.ports)

    def kbit_at(self, dpid: int) -> Ints:
        """By slot, the rate of the demand's meter on one switch."""
        return self.kbit

    def moved_since(self, earlier: Plan | None) -> dict[int, Ints]:
        """By dpid, the slots whose flow entries on that switch may differ between the two plans."""
        key = earlier.revision if earlier else -1
        if key not in self._moves:
            plans = [self, earlier] if earlier else [self]
            moved = (
                self.placed_at != resized(plans[-1].placed_at, len(self.placed_at), -1) if earlier else None
            )
            by_switch: dict[int, list[Ints]] = {}
            for plan in plans:
                hops = slice(None) if moved is None else moved[plan.hop_slot]
                slots, ports = plan.hop_slot[hops], plan.hop_port[hops]
                order = np.argsort(ports, kind="stable")
                indices, starts = np.unique(ports[order], return_index=True)
                for index, group in zip(indices.tolist(), np.split(slots[order], starts[1:])):
                    by_switch.setdefault(plan.ports[index].dpid, []).append(group)
            self._moves[key] = {dpid: np.unique(np.concatenate(groups)) for dpid, groups in by_switch.items()}
        return self._moves[key]


def whole_bps(rates: NDArray[Any]) -> Ints:
    """Rounded down, so that no port is oversubscribed, but not past a whole number missed by float error."""
    return np.asarray(rates * (1 + 1e-12), np.int64)


def make_plan(snapshot: Snapshot, previous: Plan | None = None) -> Plan:
    columns = snapshot.columns
    if (
        previous is not None
        and previous.snapshot.layout == snapshot.layout
        and _same_ports(previous, snapshot)
    ):
        hop_slot, hop_port, incidence = previous.hop_slot, previous.hop_port, previous.incidence
    else:
        used = columns.hops >= 0
        hop_slot, hop_port = np.nonzero(used)[0], columns.hops[used].astype(np.int64)
        incidence = Incidence(hop_slot, hop_port, columns.user, len(snapshot.ports))

    capacities = np.array(
        [np.inf if source == "unknown" else bps for bps, source in map(snapshot.capacity, snapshot.ports)],
        float,
    )
    routed = columns.hops[:, 0] >= 0
    estates = capacities * (1 - snapshot.settings.headroom)
    sharing = share_network(incidence, np.where(routed, snapshot.effective, 0.0), estates, snapshot.rule)
    allocated = whole_bps(sharing.allocation)
    # A trimmed demand keeps a meter even with no share, or nothing would show that it is sending again.
    kbit = np.maximum(allocated // 1000, routed & (snapshot.effective < columns.requested))

    placed_at = changed_at = columns.placed_at
    if previous is not None:
        size, revision = len(kbit), snapshot.revision
        before = resized(previous.kbit, size, 0)
        placed_at = np.maximum(placed_at, resized(previous.placed_at, size, -1))
        placed_at[(kbit == 0) != (before == 0)] = revision
        changed_at = np.maximum(placed_at, resized(previous.changed_at, size, -1))
        changed_at[kbit != before] = revision
    leftovers = _leftovers(snapshot, capacities, allocated, hop_slot, hop_port)
    return Plan(
        snapshot, hop_slot, hop_port, incidence, sharing, allocated, kbit, placed_at, changed_at, leftovers
    )


def _same_ports(previous: Plan, snapshot: Snapshot) -> bool:
    return len(previous.snapshot.ports) == len(snapshot.ports)


def _leftovers(
    snapshot: Snapshot, capacities: NDArray[np.float64], allocated: Ints, hop_slot: Ints, hop_port: Ints
) -> dict[int, dict[int, Leftover]]:
    columns, count = snapshot.columns, len(capacities)
    tcp = np.where(columns.tcp, allocated, 0)
    load = np.bincount(hop_port, allocated[hop_slot], count)
    tcp_sent = np.bincount(hop_port, tcp[hop_slot], count)
    tcp_entering = np.bincount(columns.entry + 1, tcp, count + 1)[1:]
    policed = (np.bincount(hop_port, minlength=count) > 0) & np.isfinite(capacities)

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
            leftovers.setdefault(port.dpid, {})[port.port] = Leftover(left, int(acks / 1000), floor)
    return leftovers
