"""Keeps the `warnings` of `/status`, and logs each once when it appears and once when it clears."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Callable

from ryu_mood_app.control.plan import Plan
from ryu_mood_app.control.switch_report import SwitchReport
from ryu_mood_app.control.uplink_check import Gaps
from ryu_mood_app.control.uplink_verdicts import uplink_verdict
from ryu_mood_app.control.verdict import Verdicts
from ryu_mood_app.model.text import shown
from ryu_mood_app.model.warning_kinds import WarningKind
from ryu_mood_app.runtime.network_faults import Fault, NetworkFaults

LOG = logging.getLogger(__name__)

_LOOK_EVERY_S = 0.5
_WAIT_PER_WORK = 49  # so with many demands, looking takes a fiftieth of the time
_LONGEST_WAIT_S = 10.0
_LASTING_S = 2.0  # a network that starts or stops passes through faults that are shorter
_LISTED_OF_A_KIND = 5
_LOGGED_AT_ONCE = 20
_MORE = {
    WarningKind.SWITCH_GONE: "more switches have gone",
    WarningKind.LINK_DOWN: "more links are down",
    WarningKind.PORT_DOWN: "more ports have a capacity, but are down or missing",
    WarningKind.UPLINK: "more warnings are listed with their uplinks",
    WarningKind.SWITCH_WARNING: "more warnings are listed with their switches",
    WarningKind.OLD_NODE: "more nodes have to be upgraded",
}

_Key = tuple[WarningKind, Hashable]


@dataclass(frozen=True)
class Warnings:
    """As the fields of a `Status`."""

    sentences: list[str] = field(default_factory=list)
    kinds: list[str] = field(default_factory=list)
    counts: dict[str, int] = field(default_factory=dict)


class StatusWarnings:
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._network = NetworkFaults()
        self._due_at = -math.inf
        self._found_at: dict[_Key, float] = {}
        self._standing: dict[_Key, Fault] = {}

    def is_due(self) -> bool:
        return self._clock() >= self._due_at

    def look(
        self,
        plan: Plan,
        reports: Mapping[int, SwitchReport],
        not_lending: Sequence[str],
        gaps: Gaps | None = None,
    ) -> Warnings:
        """`not_lending` names the nodes of a release that cannot lend."""
        now = self._clock()
        faults = self._network.find(plan, reports, now) + _old_nodes(plan, not_lending)
        faults += _uplink_faults(plan, reports, gaps or {})
        standing = self._lasting(faults, now)
        self._log_changes(standing)
        self._standing = standing
        work_s = self._clock() - now
        wait_s = max(_LOOK_EVERY_S, _WAIT_PER_WORK * work_s)
        self._due_at = now + min(wait_s, _LONGEST_WAIT_S)
        return _listed(list(standing.values()))

    def _lasting(self, faults: list[Fault], now: float) -> dict[_Key, Fault]:
        found = {(fault.kind, fault.subject): fault for fault in faults}
        self._found_at = {key: self._found_at.get(key, now) for key in found}
        return {key: fault for key, fault in found.items() if now - self._found_at[key] >= _LASTING_S}

    def _log_changes(self, standing: dict[_Key, Fault]) -> None:
        appeared = []
        for key, fault in standing.items():
            # A switch's own warning is logged where it is found.
            if key not in self._standing and fault.kind is not WarningKind.SWITCH_WARNING:
                appeared.append(fault.sentence)
        cleared = [f"cleared: {fault.what}" for key, fault in self._standing.items() if key not in standing]
        _log_some(logging.WARNING, appeared, "%d more warnings have appeared")
        _log_some(logging.INFO, cleared, "%d more warnings have cleared")


def _log_some(level: int, lines: list[str], about_the_rest: str) -> None:
    for line in lines[:_LOGGED_AT_ONCE]:
        LOG.log(level, "%s", line)
    if len(lines) > _LOGGED_AT_ONCE:
        LOG.log(level, about_the_rest, len(lines) - _LOGGED_AT_ONCE)


def _uplink_faults(plan: Plan, reports: Mapping[int, SwitchReport], gaps: Gaps) -> Iterator[Fault]:
    uplinks = plan.snapshot.roster.uplinks
    if not uplinks:
        return
    verdicts = Verdicts(plan, reports)
    for name, uplink in uplinks.items():
        verdict = uplink_verdict(verdicts, uplink)
        if verdict.state in ("unroutable", "failed"):
            # A reason can name a host, and users read these.
            what = f"uplink {shown(name)} is {verdict.state}"
            yield Fault(WarningKind.UPLINK, name, what, "Run `moodctl uplink list` to see why")
        for gap in gaps.get(name, ()):
            yield Fault(WarningKind.UPLINK, (name, gap.kind), f"uplink {shown(name)}: {gap.what}", gap.mend)


def _old_nodes(plan: Plan, names: Sequence[str]) -> list[Fault]:
    if not plan.snapshot.columns.lends.any():
        return []
    return [
        Fault(WarningKind.OLD_NODE, name, f"nothing is lent until node {name} is upgraded") for name in names
    ]


def _listed(faults: list[Fault]) -> Warnings:
    warnings = Warnings()
    for kind in WarningKind:
        of_kind = [fault for fault in faults if fault.kind is kind]
        if not of_kind:
            continue
        # The line that sums up the rest is only worth its place for two or more.
        listed = of_kind if len(of_kind) <= _LISTED_OF_A_KIND + 1 else of_kind[:_LISTED_OF_A_KIND]
        sentences = [fault.sentence for fault in listed]
        if len(listed) < len(of_kind):
            sentences.append(f"{len(of_kind) - len(listed):,} {_MORE[kind]}")
        warnings.sentences.extend(sentences)
        warnings.kinds.extend([kind.value] * len(sentences))
        warnings.counts[kind.value] = sum(fault.number for fault in of_kind)
    return warnings
