"""Reads a scenario's `random`: one demand for each user, drawn anew for each repeat."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle

import numpy as np

from ryu_mood_app.analysis.simulation import DISTRIBUTIONS
from ryu_mood_app.model.units import parse_integer
from ryu_mood_app.scenario.clock import Clock
from ryu_mood_app.scenario.definition import MAX_FLOWS, Flow, FlowGroup, Scenario
from ryu_mood_app.scenario.scaled_rates import LoadGauge, ScaledRates, check_rate_count, read_phases
from ryu_mood_app.scenario.traffic_keys import TRAFFIC_KEYS, Traffic, read_traffic
from ryu_mood_app.scenario.wiring import Wiring
from ryu_mood_app.scenario.yaml_fields import Field, Fields

_KEYS = ("users", "distribution", "load", "every", "from", "to", *TRAFFIC_KEYS)
_DEFAULT_USERS = 3
_MATCH_FIELDS = {"from": "ipv4_src", "to": "ipv4_dst"}


def random_demands(field: Field, scenario: Scenario, clock: Clock) -> FlowGroup:
    fields = field.fields(_KEYS, required=["load"])
    users = fields.read("users", _parse_users, _DEFAULT_USERS)
    distribution = fields.one_of("distribution", DISTRIBUTIONS, default="uniform")
    traffic = read_traffic(fields)
    flows = _read_flows(field, fields, users, traffic, scenario.wiring)
    phases = read_phases(fields["load"], clock)
    gauge = LoadGauge(scenario, flows, field)
    draw_epochs: Sequence[int] = [0]
    if "every" in fields:
        draw_epochs = clock.every(fields["every"])
    check_rate_count(field, flows=len(flows), steps=len(draw_epochs) + len(phases))

    def rates(repeat: int) -> ScaledRates:
        # The rule has no say in the seed, so every rule meets the same draws.
        random = np.random.default_rng([scenario.seed, repeat])
        table = np.empty((len(draw_epochs), users))
        for row in table:
            row[:] = DISTRIBUTIONS[distribution](random, users)
            row /= gauge.load(row)
        return ScaledRates(draw_epochs, table, phases, traffic.sends)

    return FlowGroup(flows, rates, phases)


def _parse_users(text: str) -> int:
    return parse_integer(text, 1, MAX_FLOWS)


def _read_flows(field: Field, fields: Fields, users: int, traffic: Traffic, wiring: Wiring) -> list[Flow]:
    """The users take the listed hosts in turn."""
    sources = _read_hosts(field, fields, "from", wiring)
    targets = _read_hosts(field, fields, "to", wiring)
    flows = []
    for number, source, target in zip(range(1, users + 1), cycle(sources), cycle(targets)):
        user = f"u{number}"
        if source == target:
            raise field.error(f"{user} would send from {source} to itself; change `from` or `to`")
        flows.append(Flow(user, user, source, target, traffic.kind, traffic.connections))
    return flows


def _read_hosts(field: Field, fields: Fields, key: str, wiring: Wiring) -> list[str]:
    """The hosts under `from` or `to`, or else the ones that the demo uses on this topology."""
    if key in fields:
        return [item.read(wiring.host) for item in fields[key].items(commas=True)]
    match_field = _MATCH_FIELDS[key]
    try:
        return [wiring.host(demand["match"][match_field]) for demand in wiring.topo.example()]
    except (AttributeError, ValueError):  # a plain Mininet topology has no `example`
        raise field.error(f"add `{key}`, a host or a list of hosts") from None
