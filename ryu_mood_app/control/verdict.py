"""Whether a demand is enforced: the plan set against what each switch has confirmed."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Optional

import numpy as np
from msgspec import Struct

from ryu_mood_app.control.plan import Plan
from ryu_mood_app.model.values import short_dpid
from ryu_mood_app.model.views import DemandState

NOTHING = -1


class SwitchReport(Struct, frozen=True, omit_defaults=True):
    """What the node that owns a switch knows of it."""

    revision: int = NOTHING  # it holds the plan of this revision, apart from `failures`
    trouble: Optional[str] = None  # why it holds none
    broken: bool = False  # the trouble is a refusal, which waiting will not mend
    settling: bool = False  # the trouble ends by itself in a moment
    failures: dict[str, str] = {}  # by demand
    paced_kbit: dict[str, int] = {}  # meters that run below their share for now
    warnings: list[str] = []
    max_meters: int = 0
    meters: int = 0
    entries: int = 0
    errors: int = 0
    demand_warnings: dict[str, str] = {}  # by demand: faults that do not stop it
    description: str = ""  # its maker, model and software
    sent_bps: dict[int, int] = {}  # by port, in the last epoch; without ports that have no counter
    congested: list[int] = []  # ports that dropped packets on the way out in the last epoch
    undeclared_bps: dict[int, int] = {}  # by port, what its own meter passed in the last epoch
    flooded_bps: int = 0  # the same for the meter of floods
    problems: list[str] = []  # whole sentences; any makes the controller unhealthy


_UNHEARD = SwitchReport(trouble="has no controller at the moment")


class Verdicts:
    def __init__(self, plan: Plan, reports: Mapping[int, SwitchReport], slots: Mapping[str, int]) -> None:
        self.plan = plan
        self.reports = reports
        self._slots = slots

    def of(self, slot: int, demand_id: str) -> tuple[DemandState, str]:
        route = self.plan.snapshot.columns.routes[slot]
        if not route.ports:
            return route.state, route.reason
        waiting = None
        needed = self.plan.changed_at[slot]  # its meter is on the first switch only
        for dpid, _ in route.ports:
            report = self.reports.get(dpid, _UNHEARD)
            if report.broken or demand_id in report.failures:
                return "failed", f"switch {short_dpid(dpid)} {report.failures.get(demand_id, report.trouble)}"
            if report.revision < needed and waiting is None:
                waiting = f"switch {short_dpid(dpid)} {report.trouble or 'has not confirmed it yet'}"
            needed = self.plan.placed_at[slot]
        if waiting:
            return "pending", waiting
        if self.plan.kbit[slot] == 0:
            return "enforced", "its share is under 1 kbit/s, and the switch confirmed an entry that drops it"
        return "enforced", "the switch confirmed its meter"

    def confirmed_bps(self, slot: int, demand_id: str) -> int:
        """Of a demand that is enforced."""
        report = self.reports[self.plan.snapshot.columns.routes[slot].ports[0].dpid]
        return 1000 * report.paced_kbit.get(demand_id, int(self.plan.kbit[slot]))

    def count(self) -> dict[str, int]:
        """`of` for every demand. Those that all their switches have confirmed are counted in bulk."""
        plan, columns = self.plan, self.plan.snapshot.columns
        reports = [self.reports.get(port.dpid, _UNHEARD) for port in plan.ports]
        confirmed = np.array([report.revision for report in reports], np.int64)[plan.hop_port]
        first = plan.hop_port == columns.hops[plan.hop_slot, 0]
        behind = confirmed < np.where(first, plan.changed_at[plan.hop_slot], plan.placed_at[plan.hop_slot])
        broken = np.array([report.broken for report in reports], bool)[plan.hop_port]

        states = np.full(len(plan.kbit), "", "U10")
        states[plan.hop_slot] = "enforced"
        states[plan.hop_slot[behind]] = "pending"
        states[plan.hop_slot[broken]] = "failed"
        doubtful = np.flatnonzero((columns.serial > 0) & (columns.hops[:, 0] < 0)).tolist()
        for report in self.reports.values():
            doubtful += [self._slots.get(demand_id, len(states)) for demand_id in report.failures]
        for slot in doubtful:
            if slot < len(states) and (demand := columns.demands[slot]):
                states[slot] = self.of(slot, demand.id)[0]
        return {
            state: int((states == state).sum()) for state in ("pending", "enforced", "unroutable", "failed")
        }
