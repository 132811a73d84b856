"""Puts into words what a switch has refused or cannot do, and logs each fault once."""

from __future__ import annotations

import logging
from collections.abc import Mapping

from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.values import short_dpid
from ryu_mood_app.openflow.entries.external import TO_NORMAL
from ryu_mood_app.openflow.entries.flows import FlowTable
from ryu_mood_app.openflow.entries.pipeline import ADMIT, Entry
from ryu_mood_app.openflow.meters.meter_table import MeterTable
from ryu_mood_app.openflow.switch.desired_state import FEW_METERS
from ryu_mood_app.openflow.switch.features import SwitchFeatures, why_unfit_after
from ryu_mood_app.openflow.switch.switch_errors import BAD_ACTION, SwitchError

NO_COUNTERS = (
    "its meters count no bytes: delivered rates are not measured, idle shares are not reclaimed, "
    "and a share that keeps changing can be exceeded"
)


class SwitchFaults:
    """Sorts a switch's faults by what they stop: every demand, one demand, or none."""

    def __init__(self, features: SwitchFeatures, settings: Settings) -> None:
        self.failures: dict[str, str] = {}  # by demand
        self.warnings: set[str] = set()
        self._features = features
        self._forwarding = settings.forwarding
        self._why_unfit = features.why_unfit(settings)
        self._why_nothing_enters: str | None = None

    @property
    def broken(self) -> str | None:
        """Why no demand can be enforced, if none can."""
        return self._why_unfit or self._why_nothing_enters

    def sentences(self) -> set[str]:
        found = {*self.failures.values(), *self.warnings}
        if self.broken:
            found.add(self.broken)
        return found

    def add_meters(self, meters: MeterTable) -> None:
        """Call before `add_entries`, so that a demand that lacks both is told of its meter."""
        reasons = dict.fromkeys(meters.waiting, self._features.meter_shortage(meters.ids))
        reasons.update(meters.refused)
        for name, reason in reasons.items():
            if isinstance(name, str):  # only a demand's meter is named by a string, which is its id
                self.failures[name] = reason
            else:
                self.warnings.add(f"other traffic is not limited: it {reason}")
        if self._forwarding.is_builtin and len(meters.ids) < FEW_METERS:
            self.warnings.add(f"other traffic is not limited: it has fewer than {FEW_METERS} meters to spare")

    def add_entries(self, flows: FlowTable, errors: Mapping[bytes, SwitchError]) -> None:
        """`errors` is by key, and lacks the entries that only wait for their meters."""
        for key, reason in flows.refused.items():
            entry = flows.wanted.get(key)
            if entry is None:  # it was the deletion that the switch refused
                self._warn_of_entry(key, reason)
            elif entry.demand is not None:
                self.failures.setdefault(entry.demand, f"refused its flow entry: {reason}")
            elif entry == TO_NORMAL:
                self._why_nothing_enters = _why_no_normal(key, reason, errors.get(key))
            elif self._forwarding.is_builtin:
                self._add_forwarding_entry(key, entry, reason, errors.get(key))
            else:
                self._warn_of_entry(key, reason)
        if self._why_unfit:
            self.failures.clear()  # they all follow from what the switch lacks

    def _add_forwarding_entry(self, key: bytes, entry: Entry, reason: str, error: SwitchError | None) -> None:
        why_unfit = None
        if error is not None:
            why_unfit = why_unfit_after(error, entry.instructions)
        if why_unfit:
            if self._why_unfit is None:
                self._why_unfit = why_unfit
        elif _table_of(key) == ADMIT:
            self._why_nothing_enters = f"refused an entry that lets packets in: {reason}"
        else:
            self._warn_of_entry(key, reason)

    def _warn_of_entry(self, key: bytes, reason: str) -> None:
        self.warnings.add(f"a forwarding entry in table {_table_of(key)} is not as it should be: {reason}")


class FaultLog:
    """Logs a switch's fault when it appears, and again only if it has been away."""

    def __init__(self, dpid: int, log: logging.Logger) -> None:
        self._dpid = dpid
        self._log = log
        self._present: set[str] = set()

    def log_new(self, faults: set[str]) -> None:
        for fault in sorted(faults - self._present):
            self._log.warning("switch %s: %s", short_dpid(self._dpid), fault)
        self._present = faults


def _why_no_normal(key: bytes, reason: str, error: SwitchError | None) -> str:
    if error is not None and error.kind.type == BAD_ACTION:
        return f"has no NORMAL action ({reason}): set forwarding = builtin, or external beside another app"
    return f"refused the entry in table {_table_of(key)} that forwards with NORMAL: {reason}"


def _table_of(key: bytes) -> int:
    return key[0]
