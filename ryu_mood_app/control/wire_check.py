"""Sets each claimed port's transmit counter against what the meters let through to it.

A barrier shows that a switch holds the entries, not that packets meet them. This check needs no knowledge
of the cause: a port that sends too little is behind a black hole, and one that sends too much is fed past
the meters. It works with bounds, so that whatever cannot be known keeps it silent:

- At most, a port sends what its demands' meters, its own meter and the flood meter passed. A port with no
  meter of its own has no upper bound. Nor has a tunnel or a patch port, which counts what meters drop.
- At least, it sends what was passed for demands whose every packet crosses it, unless an earlier port may
  have dropped that, or its capacity is lower. Drops in a queue show in no counter of Open vSwitch, so a
  port whose capacity is not configured is only expected to send something.

Counters are read at slightly different moments, and in a cluster an epoch apart. So a gap counts only when
it has lasted.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.control.demand_columns import NO_PARENT
from ryu_mood_app.control.plan import Plan
from ryu_mood_app.control.switch_report import SwitchReport
from ryu_mood_app.control.usage import Usage
from ryu_mood_app.model.units import format_rate
from ryu_mood_app.model.values import Port
from ryu_mood_app.model.views import DECLARED_SOURCES

LOG = logging.getLogger(__name__)

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]

# A gap is reported once it has lasted for both of these.
_LASTING_S = 5.0
_LASTING_EPOCHS = 3
_CLEARING_EPOCHS = 2  # without the gap, before its report is taken back
_TOLERANCE = 0.25  # covers the headers of offloaded segments, checksums, tags and a refilled bucket
_CHATTER_BPS = 50_000  # probes, ARP and neighbour discovery meet no meter
_LEAST_BPS = 4 * _CHATTER_BPS  # a smaller gap is not judged
_QUEUE_BITS = 1000 * 1514 * 8  # Linux's default queue, which a port may still be draining
_MAX_PROBLEMS = 10

# A port is taken to lose no packets if it sends nearly all that arrives, and its queue is not crowded.
_LEAST_SENT_OF_ARRIVING = 0.95
_MOST_SENT_OF_ARRIVING = 1.1
_FULL_FRACTION_OF_CAPACITY = 0.9


@dataclass(frozen=True)
class Findings:
    """The gaps that have lasted, as sentences for the controller's health, the demands and the ports."""

    problems: list[str] = field(default_factory=list)
    warnings: dict[int, str] = field(default_factory=dict)  # by slot of the plan that was observed
    by_port: dict[Port, str] = field(default_factory=dict)


class _Readings(NamedTuple):
    """In bit/s, by the plan's port index. NaN stands for what is not known."""

    sent: Floats
    undeclared: Floats
    flooded: Floats
    capacity: Floats  # known only where it is configured, and the port does not say that it drops
    overcounted: Floats  # the most that its counter may show beyond what it sent


class _Mismatch(NamedTuple):
    """One epoch in which a port did not send what the meters passed for it."""

    sent_bps: float
    passed_bps: float


@dataclass
class _Gap:
    """A port's run of mismatches in one direction."""

    sends_too_much: bool
    epochs: int = 0
    bits: float = 0.0  # the sum of the differences
    clean_epochs: int = 0  # since the last mismatch
    problem: str = ""  # once it has lasted

    def has_lasted(self, epoch_s: float) -> bool:
        if self.epochs < max(math.ceil(_LASTING_S / epoch_s), _LASTING_EPOCHS):
            return False
        may_be_draining = self.sends_too_much and self.bits <= _QUEUE_BITS
        return not may_be_draining


class WireCheck:
    """Follows each port's gap from epoch to epoch."""

    def __init__(self) -> None:
        self._gaps: dict[Port, _Gap] = {}

    def observe(self, plan: Plan, usage: Usage, reports: Mapping[int, SwitchReport]) -> Findings:
        """Call once an epoch, with the plan that was in force and what was counted under it."""
        mismatches = _mismatches(plan, usage, _read(plan, reports))
        if plan.snapshot.settings.forwarding.is_normal:
            mismatches = _not_explained_by_bonds(mismatches, reports)
        for port in self._gaps.keys() - mismatches.keys():
            self._note_clean_epoch(port)
        for port, mismatch in mismatches.items():
            self._note_mismatch(port, mismatch, plan.snapshot.settings.epoch)
        return self._findings(plan)

    def _note_clean_epoch(self, port: Port) -> None:
        gap = self._gaps[port]
        gap.clean_epochs += 1
        if not gap.problem:
            del self._gaps[port]
        elif gap.clean_epochs >= _CLEARING_EPOCHS:
            del self._gaps[port]
            LOG.info("port %s sends what the meters let through again", port)

    def _note_mismatch(self, port: Port, mismatch: _Mismatch, epoch_s: float) -> None:
        sends_too_much = mismatch.sent_bps > mismatch.passed_bps
        gap = self._gaps.get(port)
        if gap is None or gap.sends_too_much != sends_too_much:
            gap = _Gap(sends_too_much)
            self._gaps[port] = gap
        gap.epochs += 1
        gap.clean_epochs = 0
        gap.bits += abs(mismatch.sent_bps - mismatch.passed_bps) * epoch_s
        if not gap.has_lasted(epoch_s):
            return
        is_news = not gap.problem
        gap.problem = _problem(port, mismatch)
        if is_news:
            LOG.warning("wire check: %s", gap.problem)

    def _findings(self, plan: Plan) -> Findings:
        problems = {port: gap.problem for port, gap in sorted(self._gaps.items()) if gap.problem}
        warnings: dict[int, str] = {}
        for port, problem in problems.items():
            warnings.update(dict.fromkeys(_slots_to_warn(plan, port), problem))
        listed = list(problems.values())[:_MAX_PROBLEMS]
        unlisted = len(problems) - len(listed)
        if unlisted:
            listed.append(f"{unlisted} more ports do not send what the meters let through")
        return Findings(listed, warnings, problems)


def _slots_to_warn(plan: Plan, port: Port) -> list[int]:
    """The demands that are charged at the port, and the `each` demands of the hosts among them."""
    slots = plan.slots_at(port)
    parents = plan.snapshot.columns.parent[slots]
    return [*slots.tolist(), *parents[parents != NO_PARENT].tolist()]


def _read(plan: Plan, reports: Mapping[int, SwitchReport]) -> _Readings:
    """What the switches report of the ports that carry demands."""
    unknown = np.full((len(_Readings._fields), len(plan.ports)), np.nan)
    readings = _Readings(*unknown)
    readings.overcounted[:] = 0
    readings.sent[[not isinstance(resource, Port) for resource in plan.ports]] = 0
    for port in plan.claimed_ports():
        index = plan.snapshot.ports[port]
        report = reports.get(port.dpid)
        if report is None or report.trouble:
            continue
        readings.sent[index] = report.sent_bps.get(port.port, np.nan)
        readings.undeclared[index] = report.undeclared_bps.get(port.port, np.nan)
        readings.flooded[index] = report.flooded_bps
        if _counts_before_the_meters(plan, port, report):
            readings.overcounted[index] = np.inf
        capacity, source = plan.snapshot.capacity(port)
        if source in DECLARED_SOURCES and port.port not in report.congested:
            readings.capacity[index] = capacity
    return readings


def _counts_before_the_meters(plan: Plan, port: Port, report: SwitchReport) -> bool:
    """Open vSwitch credits a tunnel or a patch port with every packet bound for it, even if a meter drops it.

    OpenFlow tells no port's type. But these have no device, and so neither a speed nor a count of drops.
    """
    if port.port not in report.without_drop_counter:
        return False
    switch = plan.snapshot.topology.fabric.switches.get(port.dpid)
    record = switch.ports.get(port.port) if switch else None
    return record is None or not record.speed_bps


def _mismatches(plan: Plan, usage: Usage, readings: _Readings) -> dict[Port, _Mismatch]:
    """The ports that are outside their bounds. Any comparison with NaN is false, which keeps them out."""
    sent = readings.sent
    most = _upper_bounds(plan, usage, readings)
    too_much = sent - readings.overcounted > (1 + _TOLERANCE) * most + _LEAST_BPS

    least = _lower_bounds(plan, usage, readings)
    due = np.fmin(least, readings.capacity)
    sends_nothing = sent < _CHATTER_BPS
    sends_under_due = sent < (1 - _TOLERANCE) * due
    too_little = np.where(np.isnan(readings.capacity), sends_nothing, sends_under_due)
    too_little &= due >= _LEAST_BPS

    passed = np.where(too_much, most, least)
    mismatches = {}
    for index in np.flatnonzero(too_much | too_little).tolist():
        port = plan.ports[index]
        if isinstance(port, Port):  # no other resource has a transmit counter
            mismatches[port] = _Mismatch(sent[index], passed[index])
    return mismatches


def _not_explained_by_bonds(
    mismatches: dict[Port, _Mismatch], reports: Mapping[int, SwitchReport]
) -> dict[Port, _Mismatch]:
    """NORMAL sends by any member of a bond, and OpenFlow does not show which ports are members."""
    unexplained = {}
    for port, mismatch in mismatches.items():
        sent_by_switch_bps = sum(reports[port.dpid].sent_bps.values())
        if sent_by_switch_bps < (1 - _TOLERANCE) * mismatch.passed_bps:
            unexplained[port] = mismatch
    return unexplained


def _upper_bounds(plan: Plan, usage: Usage, readings: _Readings) -> Floats:
    """By port, the most that it can have sent, in bit/s."""
    columns = plan.snapshot.columns
    delivered = usage.delivered_bps
    # A watched demand may have meters on switches whose counts are missing.
    uncertain = columns.watched | np.isnan(delivered)
    allowed = np.where(plan.quiet & np.isnan(delivered), plan.quiet_meter_bps, plan.allocated)
    passed = np.where(uncertain, np.fmax(delivered, allowed), delivered)
    passed[columns.relayed] *= 2  # its packets may cross a port again after the router
    leaving, _ = plan.hops.totals(passed)
    return leaving + readings.undeclared + readings.flooded


def _lower_bounds(plan: Plan, usage: Usage, readings: _Readings) -> Floats:
    """By port, the least that it should have sent, in bit/s."""
    undeclared = np.nan_to_num(readings.undeclared)
    # Most demands are idle, and only those whose meters passed something add to the bound.
    slots = np.flatnonzero(usage.delivered_bps > 0)
    demand, port = plan.hops.of(slots)

    # These three are by hop. Every packet of a demand on a fixed route crosses all of the demand's ports.
    delivered = usage.delivered_bps[slots][demand]
    on_fixed_route = ~plan.snapshot.columns.watched[slots][demand]
    is_first = np.diff(demand, prepend=-1) != 0

    arriving = _by_port(plan, port, delivered * on_fixed_route) + undeclared
    lossy = _may_lose_packets(readings, arriving)[port]
    reached = _has_no_lossy_hop_before(lossy, is_first)

    # A watched demand's packets cross some of its ports. If all are idle, the first is held to account.
    sent_by_demand = np.bincount(demand, readings.sent[port])
    all_idle = sent_by_demand[demand] < _CHATTER_BPS

    expected = np.where(on_fixed_route, reached, all_idle & is_first)
    return _by_port(plan, port, delivered * expected) + undeclared


def _may_lose_packets(readings: _Readings, arriving: Floats) -> Bools:
    """By port. It is also true of a port whose counter is missing."""
    sent = readings.sent
    sends_what_arrives = sent >= _LEAST_SENT_OF_ARRIVING * arriving
    # A queue that other traffic fills may drop a demand's packets and still send more than was passed.
    sends_little_else = sent <= _MOST_SENT_OF_ARRIVING * arriving + _CHATTER_BPS
    has_room = sent < _FULL_FRACTION_OF_CAPACITY * readings.capacity
    lossless: Bools = sends_what_arrives & (sends_little_else | has_room)
    return ~lossless


def _has_no_lossy_hop_before(lossy: Bools, is_first: Bools) -> Bools:
    """By hop, whether none of the same demand's earlier hops is lossy.

    Hops are sorted by slot, and a fixed route's are in the order in which packets cross them.
    """
    lossy_before: NDArray[np.int64] = np.cumsum(lossy) - lossy  # counted over all demands
    # The count never falls, so a running maximum carries its value at a first hop to the demand's others.
    lossy_before_demand = np.maximum.accumulate(lossy_before * is_first)
    none_between: Bools = lossy_before == lossy_before_demand
    return none_between


def _by_port(plan: Plan, port_of_hop: NDArray[np.int64], by_hop: Floats) -> Floats:
    return np.bincount(port_of_hop, by_hop, len(plan.ports)).astype(float)


def _problem(port: Port, mismatch: _Mismatch) -> str:
    if mismatch.sent_bps > mismatch.passed_bps:
        cause = (
            "some traffic bypasses the meters. Look for entries that are not this app's, and for other"
            " senders on the port's interface"
        )
    else:
        cause = (
            "packets are lost on the way. Look for entries that drop or divert them, and check the port"
            " and its capacity"
        )
    sent = rough_rate(mismatch.sent_bps)
    passed = rough_rate(mismatch.passed_bps)
    return f"port {port} sends {sent}, but the meters let {passed} through to it: {cause}"


def rough_rate(bps: float) -> str:
    """To two significant digits."""
    rounded = float(f"{bps:.2g}")
    return format_rate(int(rounded))
