"""Whether a demand is enforced: the plan set against what each switch has confirmed."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Optional

import numpy as np
from msgspec import Struct

from ryu_mood_app.control.plan import Plan
from ryu_mood_app.control.tolerance import METER_TOLERANCE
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
    paced_kbit: dict[str, int] = {}  # by demand, rates on the switch that may differ from the share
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
        plan, route = self.plan, self.plan.snapshot.columns.routes[slot]
        if not route.metered or (not route.ports and route.state != "pending"):
            return route.state, route.reason
        waiting, metering = None, self._metering(slot)
        for dpid in dict.fromkeys([*metering, *(port.dpid for port in route.ports)]):
            report = self.reports.get(dpid, _UNHEARD)
            if report.broken or demand_id in report.failures:
                return "failed", f"switch {short_dpid(dpid)} {report.failures.get(demand_id, report.trouble)}"
            confirmed = report.revision >= plan.placed_at[slot] and (
                dpid not in metering
                or report.revision >= plan.changed_at[slot]
                or self._near_enough(slot, demand_id, report)
            )
            if not confirmed and waiting is None:
                waiting = f"switch {short_dpid(dpid)} {report.trouble or 'has not confirmed it yet'}"
        if waiting or not metering:
            return "pending", waiting or "no switch has a port with hosts on it yet"
        if plan.snapshot.columns.finds_hosts[slot]:
            return "enforced", "every switch confirmed the entry that finds its hosts"
        if not route.ports:
            return "pending", route.reason
        if self.plan.kbit[slot] == 0:
            return "enforced", "its share is under 1 kbit/s, and the switch confirmed an entry that drops it"
        return "enforced", "the switch confirmed its meter"

    def _near_enough(self, slot: int, demand_id: str, report: SwitchReport) -> bool:
        """Whether the meter that the switch has confirmed is within the tolerance of the new share."""
        share = self.plan.kbit.item(slot)
        on_wire = report.paced_kbit.get(demand_id)
        return on_wire is not None and abs(on_wire - share) <= METER_TOLERANCE * share

    def confirmed_bps(self, slot: int, demand_id: str) -> int:
        """Of a demand that is enforced."""
        kbit, fractions = int(self.plan.kbit[slot]), self.plan.fractions.get(slot)
        metering = self._metering(slot)
        parts = fractions or dict.fromkeys(metering, 1 / len(metering))
        return 1000 * round(
            sum(self.reports[dpid].paced_kbit.get(demand_id, kbit * part) for dpid, part in parts.items())
        )

    def warnings(self, slot: int, demand_id: str) -> list[str]:
        """Faults that do not stop the demand, or do so only on a switch that its traffic does not cross."""
        route = self.plan.snapshot.columns.routes[slot]
        found, crossed = (
            [route.warning] if route.warning else [],
            {*route.ingress, *(p.dpid for p in route.ports)},
        )
        for dpid in self.reports if route.watched else crossed & self.reports.keys():
            report, switch = self.reports[dpid], f"switch {short_dpid(dpid)}"
            if demand_id in report.demand_warnings:
                found.append(f"{switch} {report.demand_warnings[demand_id]}")
            if demand_id in report.failures and route.ingress and dpid not in crossed:
                found.append(
                    f"should it enter at {switch}, it is not metered: that {report.failures[demand_id]}"
                )
        return found

    def _metering(self, slot: int) -> Collection[int]:
        """The switches whose meters its share rests on."""
        snapshot = self.plan.snapshot
        return snapshot.columns.routes[slot].ingress or sorted(snapshot.topology.fabric.edge_switches)

    def count(self) -> dict[str, int]:
        """`of` for every stored demand. Those with a fixed route are counted in bulk."""
        plan, columns = self.plan, self.plan.snapshot.columns
        reports = [self.reports.get(port.dpid, _UNHEARD) for port in plan.ports]
        confirmed = np.array([report.revision for report in reports], np.int64)[plan.hop_port]
        first = np.diff(plan.hop_slot, prepend=-1) != 0
        behind = confirmed < np.where(first, plan.changed_at[plan.hop_slot], plan.placed_at[plan.hop_slot])
        lagging = behind & (confirmed >= plan.placed_at[plan.hop_slot])
        lagging &= np.array([bool(report.paced_kbit) for report in reports], bool)[plan.hop_port]
        behind[lagging] = [
            not ((held := columns.demands[slot]) and self._near_enough(slot, held.id, reports[index]))
            for slot, index in zip(plan.hop_slot[lagging].tolist(), plan.hop_port[lagging].tolist())
        ]
        broken = np.array([report.broken for report in reports], bool)[plan.hop_port]

        states = np.full(len(plan.kbit), "", "U10")
        states[plan.hop_slot] = "enforced"
        states[plan.hop_slot[behind]] = "pending"
        states[plan.hop_slot[broken]] = "failed"
        doubtful = np.flatnonzero((columns.serial > 0) & (columns.watched | ~columns.routed)).tolist()
        for report in self.reports.values():
            doubtful += [self._slots.get(demand_id, len(states)) for demand_id in report.failures]
        for slot in doubtful:
            if slot < len(states) and (demand := columns.demands[slot]):
                states[slot] = self.of(slot, demand.id)[0]
        hosts = columns.parent >= 0
        states[columns.parent[hosts & (states == "failed")]] = "failed"
        states[hosts] = ""
        return {
            state: int((states == state).sum()) for state in ("pending", "enforced", "unroutable", "failed")
        }
