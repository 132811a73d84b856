"""A scenario once it is read and checked: the network, and what happens in each epoch."""

from __future__ import annotations

import hashlib
import heapq
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ryu_mood_app.fairness.groups import Floats
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.values import Policy
from ryu_mood_app.scenario.wiring import Wiring

NO_METERS = "none"  # stands in the place of a rule's name
FIRST_PORT = 10_000  # each flow has a TCP or UDP port of its own, counted from here
MAX_FLOWS = 20_000


class Flow(NamedTuple):
    """One demand, and the traffic that is sent under it."""

    id: str
    user: str
    source: str
    target: str
    traffic: str  # "udp", or TCP's congestion control
    connections: int

    @property
    def protocol(self) -> str:
        return "udp" if self.traffic == "udp" else "tcp"


class Rates(NamedTuple):
    """In bit/s, by flow."""

    requested: Floats  # NaN where the flow has no demand
    sent: Floats  # infinite where TCP sends all that it can


class LinkChange(NamedTuple):
    cable: int
    up: bool | None = None
    capacity_bps: int | None = None


class Phase(NamedTuple):
    """A span of epochs at one load."""

    start: int
    stop: int
    load: float


@dataclass(frozen=True)
class Source:
    """Some flows, and a function from the repeat to their rates, by the epoch from which those hold.

    The epochs come in order.
    """

    flows: Sequence[Flow]
    rates: Callable[[int], Mapping[int, Rates]]
    phases: Sequence[Phase] = ()


class Step(NamedTuple):
    """All that holds from one epoch on."""

    epoch: int
    rates: Rates
    links: list[LinkChange]


@dataclass
class Scenario:
    path: Path
    text: str
    wiring: Wiring
    rules: list[str]  # with NO_METERS, unless the file turns that off
    epochs: int
    warm_up_s: float
    repeats: int
    seed: int
    options: dict[str, str]  # for the controller's [mood] section
    settings: Settings
    policies: dict[str, Policy] = field(default_factory=dict)
    sources: list[Source] = field(default_factory=list)
    link_changes: dict[int, list[LinkChange]] = field(default_factory=dict)  # by epoch
    inputs: list[Path] = field(default_factory=list)  # the other files that were read
    warnings: list[str] = field(default_factory=list)

    @property
    def flows(self) -> list[Flow]:
        return [flow for source in self.sources for flow in source.flows]

    @property
    def users(self) -> list[str]:
        return list(dict.fromkeys(flow.user for flow in self.flows))

    def steps(self, repeat: int) -> Iterator[Step]:
        """In order, from one for epoch 0. They are the same under every rule."""
        changes = [source.rates(repeat) for source in self.sources]
        current = [by_epoch[0] for by_epoch in changes]
        for epoch, _ in groupby(heapq.merge(sorted(self.link_changes), *changes)):
            current = [by_epoch.get(epoch, before) for by_epoch, before in zip(changes, current)]
            if epoch < self.epochs:
                yield Step(
                    epoch, Rates(*map(np.concatenate, zip(*current))), self.link_changes.get(epoch, [])
                )

    def fingerprint(self, repeat: int) -> str:
        """Differs when anything does that a run's results depend on. The list of rules is not among that."""
        fixed = (
            self.flows,
            self.epochs,
            self.warm_up_s,
            self.seed,
            self.policies,
            sorted((name, text.lower()) for name, text in self.options.items()),
        )
        digest = hashlib.sha256(repr((self.wiring.description(), fixed)).encode())
        for step in self.steps(repeat):
            digest.update(
                repr((step.epoch, step.links)).encode() + np.nan_to_num(step.rates, nan=-1).tobytes()
            )
        for module in self.settings.rule_modules:
            digest.update(Path(module).read_bytes() if module.endswith(".py") else module.encode())
        return digest.hexdigest()


def as_posted(flow: Flow, index: int, rate_bps: float, wiring: Wiring) -> dict[str, Any]:
    """The flow's demand, as `POST /demands` takes it."""
    ends = {"ipv4_src": wiring.addresses[flow.source], "ipv4_dst": wiring.addresses[flow.target]}
    match = {**ends, f"{flow.protocol}_dst": FIRST_PORT + index}
    return {"id": flow.id, "user": flow.user, "rate": f"{rate_bps:.0f}bps", "match": match}


def changed_flows(before: Floats, after: Floats) -> tuple[list[int], list[int]]:
    """The flows whose demand is new or has another rate, and those whose demand has ended."""
    present = ~np.isnan(after)
    posted, ended = present & (before != after), ~present & ~np.isnan(before)
    return np.flatnonzero(posted).tolist(), np.flatnonzero(ended).tolist()
