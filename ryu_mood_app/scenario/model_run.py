"""Plays a scenario with no switch. A change takes effect at once, and a meter passes exactly the share."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ryu_mood_app.control.plan import Plan
from ryu_mood_app.control.satisfaction import user_records
from ryu_mood_app.control.usage import Usage
from ryu_mood_app.fairness.groups import Floats, Ints
from ryu_mood_app.model.units import format_time
from ryu_mood_app.model.views import UserRecord
from ryu_mood_app.scenario.definition import NO_METERS, Rates, Scenario
from ryu_mood_app.scenario.planner import Planner
from ryu_mood_app.scenario.queues import unmetered_bps

_START = 946_684_800  # the model's clock starts in the year 2000, so that its logs are the same each time


@dataclass(frozen=True)
class Epoch:
    rates: Rates
    plan: Plan  # with no meters, the mood value's: it gives the routes, and the rights behind PS
    flow_of_slot: Ints
    delivered_bps: Floats  # by flow
    records: list[UserRecord]


def play_model(scenario: Scenario, rule: str, repeat: int) -> Iterator[Epoch]:
    flows, metered, epoch_s = scenario.flows, rule != NO_METERS, scenario.settings.epoch
    planner = Planner(
        scenario.wiring,
        flows,
        scenario.settings,
        rule if metered else "mood",
        scenario.policies if metered else {},
    )
    connections = np.array([0 if flow.protocol == "udp" else flow.connections for flow in flows], float)
    steps = {step.epoch: step for step in scenario.steps(repeat)}
    last: Plan | None = None
    # Only `reclaim_idle` remembers anything of the warm-up.
    for number in range(-round(scenario.warm_up_s / epoch_s), scenario.epochs):
        if step := steps.pop(max(number, 0), None):
            rates = step.rates
            planner.request(rates.requested)
            planner.change_links(step.links)
        plan, flow_of_slot = planner.plan, planner.flow_of_slot
        if step or plan is not last:
            last, held = plan, flow_of_slot >= 0
            sent = np.where(held & ~planner.cut_off[flow_of_slot], rates.sent[flow_of_slot], 0.0)
            if metered:
                passed = np.minimum(sent, plan.allocated)
            else:
                capacities = planner.capacities()
                passed = unmetered_bps(
                    sent, connections[flow_of_slot], plan.hop_slot, plan.hop_port, capacities
                )
            usage = Usage(plan.snapshot.columns.serial, passed, np.where(np.isinf(sent), passed, sent))
            delivered_bps = np.zeros(len(flows))
            delivered_bps[flow_of_slot[held]] = passed[held]
        if number >= 0:
            time = format_time(_START + (number + 1) * epoch_s)
            records = user_records(plan, usage, epoch=number + 1, time=time)
            yield Epoch(rates, plan, flow_of_slot, delivered_bps, records)
        if metered:
            planner.observe(usage)
