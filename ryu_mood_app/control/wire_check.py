"""Sets each claimed port's transmit counter against what the meters let through to it.

A barrier shows that a switch holds the entries, not that packets meet them. This check needs no knowledge
of the cause: a port that sends too little is behind a black hole, and one that sends too much is fed past
the meters. It works with bounds, so that whatever cannot be known keeps it silent:

- At most, a port sends what its demands' meters, its own meter and the flood meter passed. A port with no
  meter of its own has no upper bound.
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

from ryu_mood_app.control.plan import Plan
from ryu_mood_app.control.switch_report import SwitchReport
from ryu_mood_app.control.usage import Usage
from ryu_mood_app.model.units import format_rate
from ryu_mood_app.model.values import Port

LOG = logging.getLogger(__name__)

Floats = NDArray[np.float64]

_LASTING_S, _LASTING_EPOCHS, _CLEARING_EPOCHS = 5.0, 3, 2
_TOLERANCE = 0.25  # covers the headers of offloaded segments, checksums, tags and a refilled bucket
_CHATTER_BPS = 50_000  # probes, ARP and neighbour discovery meet no meter
_LEAST_BPS = 4 * _CHATTER_BPS  # a smaller gap is not judged
_QUEUE_BITS = 1000 * 1514 * 8  # Linux's default queue, which a port may still be draining
_MAX_PROBLEMS = 10


@dataclass(frozen=True)
class Findings:
    problems: list[str] = field(default_factory=list)
    warnings: dict[int, str] = field(default_factory=dict)  # by slot of the plan that was observed
    by_port: dict[Port, str] = field(default_factory=dict)


class _Readings(NamedTuple):
    """By the plan's port index. NaN stands for what is not known."""

    sent: Floats
    undeclared: Floats
    flooded: Floats
    capacity: Floats  # known only where it is configured, and the port does not say that it drops


@dataclass
class _Gap:
    excess: bool
    epochs: int = 0
    bits: float = 0.0
    clean_epochs: int = 0
    problem: str = ""  # once it has lasted


class WireCheck:
    def __init__(self) -> None:
        self._gaps: dict[Port, _Gap] = {}

    def observe(self, plan: Plan, usage: Usage, reports: Mapping[int, SwitchReport]) -> Findings:
        """Call once an epoch, with the plan that was in force and what was counted under it."""
        readings = _read(plan, reports)
        most = _upper_bounds(plan, usage, readings)
        least = _lower_bounds(plan, usage, readings)
        sent = readings.sent
        excess = sent > (1 + _TOLERANCE) * most + _LEAST_BPS
        due = np.fmin(least, readings.capacity)
        short = np.where(np.isnan(readings.capacity), sent < _CHATTER_BPS, sent < (1 - _TOLERANCE) * due)
        short &= due >= _LEAST_BPS
        seen = {
            plan.ports[index]: (sent[index], most[index] if excess[index] else least[index])
            for index in np.flatnonzero(excess | short).tolist()
        }
        self._follow_gaps(seen, plan.snapshot.settings.epoch)
        return self._findings(plan)

    def _follow_gaps(self, seen: Mapping[Port, tuple[float, float]], epoch_s: float) -> None:
        """`seen` has what each port with a gap sent, and what was let through to it."""
        for port in self._gaps.keys() - seen.keys():
            gap = self._gaps[port]
            gap.clean_epochs += 1
            if not gap.problem or gap.clean_epochs >= _CLEARING_EPOCHS:
                del self._gaps[port]
                if gap.problem:
                    LOG.info("port %s sends what the meters let through again", port)
        lasting = max(math.ceil(_LASTING_S / epoch_s), _LASTING_EPOCHS)
        for port, (sent, passed) in seen.items():
            if port not in self._gaps or self._gaps[port].excess != (sent > passed):
                self._gaps[port] = _Gap(excess=sent > passed)
            gap = self._gaps[port]
            gap.epochs, gap.clean_epochs = gap.epochs + 1, 0
            gap.bits += abs(sent - passed) * epoch_s
            if gap.epochs >= lasting and (gap.bits > _QUEUE_BITS or not gap.excess):
                is_news, gap.problem = not gap.problem, _problem(port, sent, passed)
                if is_news:
                    LOG.warning("wire check: %s", gap.problem)

    def _findings(self, plan: Plan) -> Findings:
        problems = {port: gap.problem for port, gap in sorted(self._gaps.items()) if gap.problem}
        warnings: dict[int, str] = {}
        for port, problem in problems.items():
            slots = plan.hop_slot[plan.hop_port == plan.snapshot.ports.get(port, -1)]
            parents = plan.snapshot.columns.parent[slots]  # an `each` demand is warned for its hosts
            warnings.update(dict.fromkeys([*slots.tolist(), *parents[parents >= 0].tolist()], problem))
        listed = list(problems.values())[:_MAX_PROBLEMS]
        if len(problems) > len(listed):
            listed.append(f"{len(problems) - len(listed)} more ports do not send what the meters let through")
        return Findings(listed, warnings, problems)


def _read(plan: Plan, reports: Mapping[int, SwitchReport]) -> _Readings:
    readings = _Readings(*np.full((4, len(plan.ports)), np.nan))
    for index in np.flatnonzero(np.bincount(plan.hop_port)).tolist():
        port = plan.ports[index]
        report = reports.get(port.dpid)
        if report is None or report.trouble:
            continue
        readings.sent[index] = report.sent_bps.get(port.port, np.nan)
        readings.undeclared[index] = report.undeclared_bps.get(port.port, np.nan)
        readings.flooded[index] = report.flooded_bps
        capacity, source = plan.snapshot.capacity(port)
        if source in ("rest", "config") and port.port not in report.congested:
            readings.capacity[index] = capacity
    return readings


def _upper_bounds(plan: Plan, usage: Usage, readings: _Readings) -> Floats:
    columns, delivered = plan.snapshot.columns, usage.delivered_bps
    # A watched demand may have meters on switches whose counts are missing.
    passed = np.where(columns.watched | np.isnan(delivered), np.fmax(delivered, plan.allocated), delivered)
    passed[columns.relayed] *= 2  # its packets may cross a port again after the router
    return _by_port(plan, passed[plan.hop_slot]) + readings.undeclared + readings.flooded


def _lower_bounds(plan: Plan, usage: Usage, readings: _Readings) -> Floats:
    sent, undeclared = readings.sent, np.nan_to_num(readings.undeclared)
    delivered = np.nan_to_num(usage.delivered_bps)[plan.hop_slot]
    chain = ~plan.snapshot.columns.watched[plan.hop_slot]
    arriving = _by_port(plan, delivered * chain) + undeclared
    # A queue that other traffic fills may drop a demand's packets and still send more than was passed.
    uncrowded = (sent <= 1.1 * arriving + _CHATTER_BPS) | (sent < 0.9 * readings.capacity)
    lossy = ~((sent >= 0.95 * arriving) & uncrowded)[plan.hop_port]
    # Hops are sorted by slot, and a chain's are in the order in which packets cross them.
    is_first = np.diff(plan.hop_slot, prepend=-1) != 0
    lossy_so_far: NDArray[np.int64] = np.cumsum(lossy) - lossy
    reached: NDArray[np.bool_] = lossy_so_far == np.maximum.accumulate(lossy_so_far * is_first)
    # Any other demand's packets cross some of its ports, so these cannot all be idle.
    idle = np.bincount(plan.hop_slot, sent[plan.hop_port])[plan.hop_slot] < _CHATTER_BPS
    return _by_port(plan, delivered * np.where(chain, reached, idle & is_first)) + undeclared


def _by_port(plan: Plan, by_hop: Floats) -> Floats:
    return np.bincount(plan.hop_port, by_hop, len(plan.ports)).astype(float)


def _problem(port: Port, sent: float, passed: float) -> str:
    cause = (
        "some traffic bypasses the meters. Look for entries that are not this app's, and for other senders"
        " on the port's interface"
        if sent > passed
        else "packets are lost on the way. Look for entries that drop or divert them, and check the port"
        " and its capacity"
    )
    sends, lets = (format_rate(int(float(f"{bps:.2g}"))) for bps in (sent, passed))
    return f"port {port} sends {sends}, but the meters let {lets} through to it: {cause}"
