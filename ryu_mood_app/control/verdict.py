"""Decides each demand's state: the plan set against what the switches have confirmed.

`Verdicts._causes` chooses the cause of a demand that is in the plan, and `verdict_without_plan` that of any
other. model/causes.py has the states and the sentences.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from typing import Callable, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.control.demand_columns import NO_PARENT
from ryu_mood_app.control.plan import Plan
from ryu_mood_app.control.switch_report import UNHEARD, SwitchReport
from ryu_mood_app.control.tolerance import METER_TOLERANCE
from ryu_mood_app.model.causes import Cause, Verdict
from ryu_mood_app.model.units import format_time
from ryu_mood_app.model.values import Demand, short_dpid
from ryu_mood_app.model.views import DemandState

Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

# An array holds a cause as its place in this list.
_CAUSES = list(Cause)
_NUMBERS = {cause: number for number, cause in enumerate(_CAUSES)}
_IS_FAILURE = np.array([cause.state == "failed" for cause in _CAUSES])
# A host of an `each` demand whose own port is down has only been switched off.
_IS_HOST_TROUBLE = np.array([c.state == "unroutable" and c is not Cause.HOST_PORT_DOWN for c in _CAUSES])
_NONE = -1
_COUNTED_AT_ONCE = 10_000  # demands; more would only take more memory

_NEXT_EPOCH = Cause.NEXT_EPOCH.verdict()
_WITHOUT_FACTS = {
    cause: cause.verdict()
    for cause in (Cause.METERED, Cause.DROPPED, Cause.FINDING_HOSTS, Cause.NO_EDGE_PORT)
}


def verdict_without_plan(demand: Demand, now: float) -> Verdict:
    """Of a demand that is stored, but that no plan covers."""
    if demand.starts_at is not None and demand.starts_at > now:
        return Cause.BOOKED.verdict(time=format_time(demand.starts_at))
    return _NEXT_EPOCH


class _Needs(NamedTuple):
    """One element for each switch that a demand needs. Those that meter it come before those it crosses."""

    position: Ints  # of the demand, among those that are being judged
    slot: Ints
    switch: Ints  # an index into `Verdicts._dpids`
    revision: Ints  # the oldest plan that has the demand on that switch as it is now


class Verdicts:
    """For one plan and one set of reports. Ask about many slots at once, since the work is done in arrays."""

    def __init__(self, plan: Plan, reports: Mapping[int, SwitchReport]) -> None:
        self.plan = plan
        self.reports = reports
        self._columns = plan.snapshot.columns
        fabric = plan.snapshot.topology.fabric
        self._edge_switches = sorted(fabric.edge_switches)

        # The reports as arrays, in the order of `_dpids`.
        self._dpids = np.union1d(np.array(list(fabric.switches), np.uint64), plan.port_dpids)
        self._switch_of_port = np.searchsorted(self._dpids, plan.port_dpids)
        self._by_switch = [reports.get(dpid, UNHEARD) for dpid in self._dpids.tolist()]
        self._confirmed_revision = np.array([report.revision for report in self._by_switch], np.int64)
        self._is_broken = np.array([report.broken for report in self._by_switch], bool)
        # The element at the end is for an index of `_NONE`.
        self._has_trouble = np.array([*(bool(report.trouble) for report in self._by_switch), False])
        self._lists_failures = np.array([bool(report.failures) for report in self._by_switch], bool)
        self._lists_rates = np.array([bool(report.meter_kbit) for report in self._by_switch], bool)

    def of(self, slots: list[int]) -> Iterator[Verdict]:
        """The verdicts of the demands in these slots, in order."""
        if not slots:
            return
        numbers, culprits = self._causes(np.array(slots, np.int64))
        for slot, number, culprit in zip(slots, numbers.tolist(), culprits.tolist()):
            yield self._worded(slot, _CAUSES[number], culprit)

    def count(self) -> dict[str, int]:
        """How many of the plan's demands are in each state. Hosts count only through their `each` demand."""
        columns = self._columns
        is_stored = (columns.serial > 0) & (columns.parent == NO_PARENT) & ~columns.on_uplink
        slots = np.flatnonzero(is_stored)
        counts = dict.fromkeys(get_args(DemandState), 0)
        for start in range(0, len(slots), _COUNTED_AT_ONCE):
            numbers, _ = self._causes(slots[start : start + _COUNTED_AT_ONCE])
            for cause, count in zip(_CAUSES, np.bincount(numbers).tolist()):
                counts[cause.state] += count
        return counts

    def confirmed_bps(self, slot: int) -> int:
        """The rates of an enforced demand's meters, added up."""
        demand_id = self.plan.demand_in(slot).id
        fractions = self.plan.fractions.get(slot)
        if not fractions:
            metering = self._metering(slot)
            fractions = dict.fromkeys(metering, 1 / len(metering))
        total_kbit = 0.0
        for dpid, fraction in fractions.items():
            planned_kbit = self.plan.kbit.item(slot) * fraction
            total_kbit += self.reports[dpid].meter_kbit.get(demand_id, planned_kbit)
        return 1000 * round(total_kbit)

    def unroutable_hosts(self, hosts: Ints) -> Ints:
        """Those of these hosts of `each` demands that have no route, other than by being switched off."""
        numbers, _ = self._routing_causes(hosts)
        unroutable: Ints = hosts[(numbers != _NONE) & _IS_HOST_TROUBLE[numbers]]
        return unroutable

    def _causes(self, slots: Ints) -> tuple[Ints, Ints]:
        """Each demand's cause, and its culprit: the switch or the host that the cause is about, if any."""
        columns = self._columns
        needs = self._needs(slots)
        refusing = _first_of_each(len(slots), needs.position, needs.switch, self._is_refused(needs))
        awaited = _first_of_each(len(slots), needs.position, needs.switch, self._is_unconfirmed(needs))
        is_needed_nowhere = np.bincount(needs.position, minlength=len(slots)) == 0
        routing_cause, routing_decides = self._routing_causes(slots)

        # The first line that applies to a demand gives its cause.
        cases = [
            (routing_decides, routing_cause),
            (refusing != _NONE, _NUMBERS[Cause.SWITCH_ERROR]),
            (self._has_trouble[awaited], _NUMBERS[Cause.SWITCH_NOT_READY]),
            (awaited != _NONE, _NUMBERS[Cause.UNCONFIRMED]),
            (is_needed_nowhere, _NUMBERS[Cause.NO_EDGE_PORT]),
            (columns.finds_hosts[slots], _NUMBERS[Cause.FINDING_HOSTS]),
            (routing_cause != _NONE, routing_cause),
            (self.plan.kbit[slots] == 0, _NUMBERS[Cause.DROPPED]),
        ]
        numbers = np.full(len(slots), _NUMBERS[Cause.METERED])
        for applies, number in reversed(cases):
            numbers = np.where(applies, number, numbers)
        culprits = np.where(refusing != _NONE, refusing, awaited)
        culprits[routing_decides] = _NONE

        if len(self.plan.hosts):
            self._add_hosts_troubles(slots, numbers, culprits)
        return numbers, culprits

    def _add_hosts_troubles(self, slots: Ints, numbers: Ints, culprits: Ints) -> None:
        """An `each` demand has failed if one of its hosts has. It is unroutable if all of them are."""
        parents = self._columns.parent
        hosts = self.plan.hosts[np.isin(parents[self.plan.hosts], slots)]
        if not len(hosts):
            return
        of_hosts, _ = self._causes(hosts)

        def first_host(chosen: Bools) -> Ints:
            first: Ints = _first_of_each(len(parents), parents[hosts], hosts, chosen)[slots]
            return first

        unroutable_host = first_host(_IS_HOST_TROUBLE[of_hosts])
        has_no_route = (unroutable_host != _NONE) & (first_host(self.plan.routed[hosts]) == _NONE)
        has_no_route &= numbers == _NUMBERS[Cause.FINDING_HOSTS]
        numbers[has_no_route] = _NUMBERS[Cause.HOSTS_UNROUTABLE]
        culprits[has_no_route] = unroutable_host[has_no_route]

        failed_host = first_host(_IS_FAILURE[of_hosts])
        fails_by_host = (failed_host != _NONE) & ~_IS_FAILURE[numbers]
        numbers[fails_by_host] = _NUMBERS[Cause.HOST_FAILED]
        culprits[fails_by_host] = failed_host[fails_by_host]

    def _routing_causes(self, slots: Ints) -> tuple[Ints, Bools]:
        """The cause of each demand that has no footprint, and whether it stands whatever switches say.

        It does unless the demand is watched and `pending`. Such a demand has entries for them to confirm.
        """
        numbers = np.full(len(slots), _NONE)
        routing_decides = np.zeros(len(slots), bool)
        for position in np.flatnonzero(~self.plan.routed[slots]).tolist():
            route = self._columns.routes[slots[position]]
            if route.verdict is not None:
                numbers[position] = _NUMBERS[route.verdict.cause]
                routing_decides[position] = not route.metered or route.verdict.state != "pending"
        return numbers, routing_decides

    def _needs(self, slots: Ints) -> _Needs:
        """A switch that meters a demand must have its rate. One that it crosses needs only its entries."""
        plan = self.plan
        meter_positions, meter_dpids = self._meters(slots)
        hop_positions, hop_ports = plan.hops.of(slots)
        meter_slots, hop_slots = slots[meter_positions], slots[hop_positions]
        meter_switches = np.searchsorted(self._dpids, meter_dpids)
        return _Needs(
            position=np.concatenate([meter_positions, hop_positions]),
            slot=np.concatenate([meter_slots, hop_slots]),
            switch=np.concatenate([meter_switches, self._switch_of_port[hop_ports]]),
            revision=np.concatenate([plan.changed_at[meter_slots], plan.placed_at[hop_slots]]),
        )

    def _meters(self, slots: Ints) -> tuple[Ints, NDArray[np.uint64]]:
        """For each meter that a demand's share rests on: the demand's position, and the switch's dpid."""
        columns = self._columns
        has_entries = self.plan.routed[slots] | columns.watched[slots]
        is_split = columns.split[slots]
        single = np.flatnonzero(has_entries & ~is_split)

        split_positions: list[int] = []
        split_dpids: list[int] = []
        for position in np.flatnonzero(is_split).tolist():
            metering = self._metering(slots[position])
            split_positions += [position] * len(metering)
            split_dpids += metering
        positions = np.concatenate([single, np.array(split_positions, np.int64)])
        dpids = np.concatenate([columns.ingress[slots[single]], np.array(split_dpids, np.uint64)])
        return positions, dpids

    def _metering(self, slot: int) -> Collection[int]:
        """The switches where the demand enters. Until that is known, it may be any that has hosts."""
        return self._columns.routes[slot].ingress or self._edge_switches

    def _is_refused(self, needs: _Needs) -> Bools:
        is_refused = self._where(needs, self._lists_failures[needs.switch], self._has_failed_there)
        is_refused |= self._is_broken[needs.switch]
        return is_refused

    def _is_unconfirmed(self, needs: _Needs) -> Bools:
        confirmed = self._confirmed_revision[needs.switch]
        is_behind: Bools = confirmed < needs.revision
        # A switch that lacks only the newest rate is not waited for, if its meter is close to that rate.
        lacks_only_rate = is_behind & (confirmed >= self.plan.placed_at[needs.slot])
        is_close = self._where(needs, lacks_only_rate & self._lists_rates[needs.switch], self._is_close)
        is_behind[is_close] = False
        return is_behind

    def _where(self, needs: _Needs, candidates: Bools, test: Callable[[int, SwitchReport], bool]) -> Bools:
        """Which of the candidates pass a test that cannot be done in arrays."""
        slots, switches = needs.slot[candidates].tolist(), needs.switch[candidates].tolist()
        passed = np.zeros(len(candidates), bool)
        passed[candidates] = [test(slot, self._by_switch[switch]) for slot, switch in zip(slots, switches)]
        return passed

    def _has_failed_there(self, slot: int, report: SwitchReport) -> bool:
        return self.plan.demand_in(slot).id in report.failures

    def _is_close(self, slot: int, report: SwitchReport) -> bool:
        """Whether the meter that the switch has confirmed is within the tolerance of the new share."""
        share_kbit = self.plan.kbit.item(slot)
        rate_kbit = report.meter_kbit.get(self.plan.demand_in(slot).id)
        return rate_kbit is not None and abs(rate_kbit - share_kbit) <= METER_TOLERANCE * share_kbit

    def _worded(self, slot: int, cause: Cause, culprit: int) -> Verdict:
        if cause in _WITHOUT_FACTS:
            return _WITHOUT_FACTS[cause]
        if cause in (Cause.HOST_FAILED, Cause.HOSTS_UNROUTABLE):
            (of_host,) = self.of([culprit])
            reason = of_host.discreet_reason or of_host.reason
            return cause.verdict(host=self.plan.demand_in(culprit).user, reason=reason)
        if culprit == _NONE:
            of_route = self._columns.routes[slot].verdict
            assert of_route is not None
            return of_route

        report, switch = self._by_switch[culprit], short_dpid(self._dpids.item(culprit))
        if cause is Cause.SWITCH_ERROR:
            error = report.failures.get(self.plan.demand_in(slot).id, report.trouble)
            return cause.verdict(switch=switch, error=error)
        return cause.verdict(switch=switch, trouble=report.trouble)


def _first_of_each(count: int, groups: NDArray[np.integer], values: Ints, chosen: Bools) -> Ints:
    """For each of `count` groups, the first of its chosen values. `_NONE` where none is chosen."""
    firsts = np.full(count, _NONE)
    if chosen.any():
        found, index = np.unique(groups[chosen], return_index=True)
        firsts[found] = values[chosen][index]
    return firsts
