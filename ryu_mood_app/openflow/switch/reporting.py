"""Puts into words what a switch has refused or cannot do."""

from __future__ import annotations

from ryu_mood_app.model.settings import Settings
from ryu_mood_app.openflow.entries.flows import FlowTable
from ryu_mood_app.openflow.meters.meter_table import MeterTable
from ryu_mood_app.openflow.switch.desired_state import FEW_METERS
from ryu_mood_app.openflow.switch.features import SwitchFeatures, unfit_by_error

NO_COUNTERS = (
    "its meters count no bytes: delivered rates are not measured, idle shares are not reclaimed, "
    "and a share that keeps changing can be exceeded"
)


class Faults:
    def __init__(
        self, meters: MeterTable, flows: FlowTable, features: SwitchFeatures, settings: Settings
    ) -> None:
        self.broken = features.unfit(settings)  # why no demand can be enforced
        self.failures: dict[str, str] = {}  # by demand
        self.warnings: set[str] = set()
        self._forwards = settings.forwarding.is_builtin
        self._add_meters(meters, features.meter_shortage(meters.ids))
        self._add_entries(flows)

    def _add_meters(self, meters: MeterTable, shortage: str) -> None:
        for name, reason in {**dict.fromkeys(meters.waiting, shortage), **meters.refused}.items():
            if isinstance(name, str):
                self.failures[name] = reason
            else:
                self.warnings.add(f"other traffic is not limited: it {reason}")
        if self._forwards and len(meters.ids) < FEW_METERS:
            self.warnings.add(f"other traffic is not limited: it has fewer than {FEW_METERS} meters to spare")

    def _add_entries(self, flows: FlowTable) -> None:
        shut = None
        for key, reason in flows.refused.items():
            entry = flows.wanted.get(key)
            if entry and entry.demand is not None:
                self.failures.setdefault(entry.demand, f"refused its flow entry: {reason}")
            elif entry and self._forwards and (unfit := unfit_by_error(reason, entry.instructions)):
                self.broken = self.broken or unfit
            elif entry and self._forwards and key[0] == 0:
                shut = f"refused an entry that lets packets in: {reason}"
            else:
                self.warnings.add(f"a forwarding entry in table {key[0]} is not as it should be: {reason}")
        if self.broken:
            self.failures.clear()  # they all follow from what the switch lacks
        self.broken = self.broken or shut
