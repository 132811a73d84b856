"""Reads a scenario's `demands`, and the events that change them."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ryu_mood_app.fairness.groups import Floats
from ryu_mood_app.model.text import parse_name, shown
from ryu_mood_app.model.units import parse_integer, parse_rate
from ryu_mood_app.scenario.clock import Clock
from ryu_mood_app.scenario.definition import MAX_FLOWS, Flow, Rates, Source
from ryu_mood_app.scenario.wiring import Wiring
from ryu_mood_app.scenario.yaml_fields import Field, hint

TRAFFIC_KEYS = ("traffic", "sends", "connections")
_KEYS = ("user", "from", "to", "rate", "id", "start", "stop", *TRAFFIC_KEYS)
_TRAFFIC = ("udp", "cubic", "bbr", "reno")


class Sends(NamedTuple):
    """What a sender offers: a fraction of its request, plus a rate."""

    fraction: float = 0.0
    bps: float = 0.0

    def of(self, requested: Floats) -> Floats:
        return np.rint(self.fraction * requested + self.bps)


def parse_fraction(text: str) -> float:
    """From `150%` or `1.5`."""
    parts = re.fullmatch(r"(\d{1,9}(?:\.\d{0,20}|,\d{1,2})?|\.\d{1,20}) ?(%?)", text)
    if not parts:
        raise ValueError(f"{shown(text)} is not a fraction; write one like 150% or 1.5")
    return float(parts[1].replace(",", ".")) / (100 if parts[2] else 1)


def parse_sends(text: str) -> Sends:
    if text.endswith("%"):
        return Sends(fraction=parse_fraction(text))
    try:
        return Sends(bps=parse_rate(text))
    except ValueError as error:
        raise ValueError(f"{error}. A part of the request is written like 150%") from None


def read_traffic(fields: Mapping[str, Field]) -> tuple[str, int, Sends]:
    """The kind of traffic, the number of connections, and how much is sent."""
    if "traffic" in fields and fields["traffic"].text().lower() == "tcp":
        raise fields["traffic"].error("name TCP's congestion control: cubic, bbr or reno")
    traffic = fields["traffic"].one_of(_TRAFFIC) if "traffic" in fields else "udp"
    connections = 1
    if field := fields.get("connections"):
        connections = field.read(lambda text: parse_integer(text, 1, 128))
        if traffic == "udp" and connections > 1:
            raise field.error("only TCP has connections; add `traffic: cubic`")
    unsaid = Sends(fraction=1) if traffic == "udp" else Sends(bps=math.inf)
    return traffic, connections, fields["sends"].read(parse_sends) if "sends" in fields else unsaid


class _Plan(NamedTuple):
    start: int
    stop: int
    rates: dict[int, int]  # by epoch
    sends: dict[int, Sends]


def listed_demands(listing: Field, events: Sequence[Field], wiring: Wiring, clock: Clock) -> Source:
    """`events` are those that name a demand."""
    flows: list[Flow] = []
    plans: dict[str, _Plan] = {}
    uses: Counter[str] = Counter()
    if len(listing.items()) > MAX_FLOWS:
        raise listing.error(f"a scenario holds at most {MAX_FLOWS:,} demands")
    for item in listing.items():
        fields = item.fields(_KEYS, required=("from", "to", "rate"))
        source, target = fields["from"].read(wiring.host), fields["to"].read(wiring.host)
        if source == target:
            raise fields["to"].error("this is the sender too; choose another host")
        names = {key: fields[key].read(parse_name) for key in ("user", "id") if key in fields}
        user = names.get("user") or names.get("id") or wiring.label(source)
        uses[user] += 1
        id_ = names.get("id") or (user if uses[user] == 1 else f"{user[:190]}-{uses[user]}")
        if id_ in plans:
            raise item.error(f"two demands have the id {shown(id_)}; give this one another `id`")
        start = clock.moment(fields["start"]) if "start" in fields else 0
        stop = clock.epoch_of(fields["stop"]) if "stop" in fields else clock.epochs
        if stop <= start:
            raise fields["stop"].error("a demand must stop at least one epoch after its start")
        traffic, connections, sends = read_traffic(fields)
        flows.append(Flow(id_, user, source, target, traffic, connections))
        plans[id_] = _Plan(start, stop, {start: fields["rate"].read(parse_rate)}, {start: sends})
    for event in events:
        _add_change(event, plans, clock)

    epochs = sorted({0}.union(*({plan.stop, *plan.rates, *plan.sends} for plan in plans.values())))
    if len(epochs) * len(flows) > 10**7:
        raise listing.error("too many demands change at too many times; use a series of matrices")
    requested, sent = np.full((len(epochs), len(flows)), np.nan), np.zeros((len(epochs), len(flows)))
    row = {epoch: index for index, epoch in enumerate(epochs)}
    for column, plan in enumerate(plans.values()):
        for epoch, rate_bps in sorted(plan.rates.items()):
            requested[row[epoch] : row[plan.stop], column] = rate_bps
        for epoch, sends in sorted(plan.sends.items()):
            span = slice(row[epoch], row[plan.stop])
            sent[span, column] = sends.of(requested[span, column])
    rates = {epoch: Rates(requested[index], sent[index]) for epoch, index in row.items()}
    return Source(flows, lambda _: rates)


def _add_change(event: Field, plans: Mapping[str, _Plan], clock: Clock) -> None:
    fields = event.fields(("at", "demand", "rate", "sends"), required=("at", "demand"))
    id_, epoch = fields["demand"].read(parse_name), clock.moment(fields["at"])
    if id_ not in plans:
        raise fields["demand"].error(f"no demand under `demands` has the id {shown(id_)}; {hint(id_, plans)}")
    if not plans[id_].start <= epoch < plans[id_].stop:
        raise fields["at"].error(f"{shown(id_)} has no demand then; choose a time between its start and stop")
    if len(fields) == 2:
        raise event.error("say what changes: add `rate` or `sends`")
    if "rate" in fields:
        plans[id_].rates[epoch] = fields["rate"].read(parse_rate)
    if "sends" in fields:
        plans[id_].sends[epoch] = fields["sends"].read(parse_sends)
