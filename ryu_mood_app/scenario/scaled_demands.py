"""Reads a scenario's `random` and `matrix`: demands that are scaled to a load on the busiest link."""

from __future__ import annotations

import glob
import heapq
import os
import re
from array import array
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle, groupby
from pathlib import Path

import numpy as np
from mininet.util import natural

from ryu_mood_app.analysis.simulation import DISTRIBUTIONS
from ryu_mood_app.fairness.groups import Floats
from ryu_mood_app.model.units import parse_integer, parse_rate
from ryu_mood_app.model.values import MAX_RATE_BPS
from ryu_mood_app.scenario.clock import Clock
from ryu_mood_app.scenario.definition import MAX_FLOWS, Flow, Phase, Rates, Scenario, Source
from ryu_mood_app.scenario.listed_demands import TRAFFIC_KEYS, Sends, parse_fraction, read_traffic
from ryu_mood_app.scenario.matrices import MAX_RATES, TOO_MANY_RATES, Series
from ryu_mood_app.scenario.modelled_network import ModelledNetwork
from ryu_mood_app.scenario.yaml_fields import Field

_MAX_LOAD = 100


class _Gauge:
    """Tells how loaded the busiest port would be, on the routes that the controller chooses."""

    def __init__(self, scenario: Scenario, flows: Sequence[Flow], field: Field) -> None:
        planner = ModelledNetwork(scenario.wiring, flows, scenario.settings, "proportional", {})
        planner.request(np.ones(len(flows)))
        self._hop_port, self._capacities = planner.plan.hop_port, planner.capacities()
        self._hop_flow = planner.flow_of_slot[planner.plan.hop_slot]
        if not len(self._hop_port):
            raise field.error("none of these demands crosses a switch, so there is no link to load")

    def load(self, values: Floats) -> float:
        carried = np.bincount(self._hop_port, values[self._hop_flow], len(self._capacities))
        return float((carried / self._capacities).max())


class _Scaled(Mapping[int, Rates]):
    """Rates by the epoch from which they hold. There may be millions, so each is made on demand."""

    def __init__(self, starts: Sequence[int], table: Floats, phases: Sequence[Phase], sends: Sends) -> None:
        """`table` is for a load of 1. Its rows take turns, one at each of `starts`."""
        self._starts, self._table, self._sends = starts, table, sends
        self._phase_starts = [phase.start for phase in phases]
        self._loads = [phase.load for phase in phases]

    def __iter__(self) -> Iterator[int]:
        return (epoch for epoch, _ in groupby(heapq.merge(self._starts, self._phase_starts)))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __getitem__(self, epoch: int) -> Rates:
        step, phase = bisect_right(self._starts, epoch) - 1, bisect_right(self._phase_starts, epoch) - 1
        if epoch not in (self._starts[step], self._phase_starts[phase]):
            raise KeyError(epoch)
        requested = np.rint(self._table[step % len(self._table)] * self._loads[phase])
        return Rates(requested, np.where(requested > 0, self._sends.of(requested), 0.0))


def random_demands(field: Field, scenario: Scenario, clock: Clock) -> Source:
    fields = field.fields(("users", "distribution", "load", "every", "from", "to", *TRAFFIC_KEYS), ["load"])
    count = fields["users"].read(lambda text: parse_integer(text, 1, MAX_FLOWS)) if "users" in fields else 3
    name = fields["distribution"].one_of(DISTRIBUTIONS) if "distribution" in fields else "uniform"
    traffic, connections, sends = read_traffic(fields)
    pairs = zip(
        range(1, count + 1), *(cycle(_hosts(field, fields, side, scenario)) for side in ("from", "to"))
    )
    flows = [Flow(f"u{n}", f"u{n}", source, target, traffic, connections) for n, source, target in pairs]
    if loop := next((flow for flow in flows if flow.source == flow.target), None):
        raise field.error(f"{loop.user} would send from {loop.source} to itself; change `from` or `to`")
    phases, gauge = _phases(fields["load"], clock), _Gauge(scenario, flows, field)
    starts = range(0, clock.epochs, clock.span(fields["every"]) if "every" in fields else clock.epochs)
    _check_size(field, len(flows) * (len(starts) + len(phases)))

    def rates(repeat: int) -> _Scaled:
        random = np.random.default_rng([scenario.seed, repeat])
        table = np.empty((len(starts), count))
        for row in table:
            row[:] = DISTRIBUTIONS[name](random, count)
            row /= gauge.load(row)
        return _Scaled(starts, table, phases, sends)

    return Source(flows, rates, phases)


def _hosts(field: Field, fields: Mapping[str, Field], side: str, scenario: Scenario) -> list[str]:
    wiring = scenario.wiring
    if side in fields:
        return [item.read(wiring.host) for item in fields[side].items(commas=True)]
    try:
        key = "ipv4_src" if side == "from" else "ipv4_dst"
        return [wiring.host(demand["match"][key]) for demand in wiring.topo.example()]
    except (AttributeError, ValueError):
        raise field.error(f"add `{side}`, a host or a list of hosts") from None


def matrix_demands(field: Field, scenario: Scenario, clock: Clock) -> Source:
    fields = field.fields(("file", "topohub", "load", "unit", "every", "user", *TRAFFIC_KEYS))
    if ("file" in fields) == ("topohub" in fields):
        raise field.error("give either `file`, for one matrix or a series, or `topohub`, a network's name")
    every = range(0, clock.epochs, clock.span(fields["every"])) if "every" in fields else None
    series = Series(scenario.wiring, playable=len(every) if every else clock.epochs)
    if "topohub" in fields:
        fields["topohub"].read(series.add_topohub)
    for item in fields["file"].items() if "file" in fields else ():
        for path in _paths(item, scenario.path.parent):
            _add_file(item, path, series, scenario)
            if every is None and series.count > clock.epochs:
                raise field.error(
                    f"{series.count:,} matrices do not fit in {clock.epochs:,} epochs; lengthen `duration`"
                )
    if not (pairs := series.pairs()):
        raise field.error(f"a matrix needs from 1 to {MAX_FLOWS:,} pairs with traffic, and this has 0")
    by_pair = "user" in fields and fields["user"].one_of(("source", "pair")) == "pair"
    traffic, connections, sends = read_traffic(fields)
    labels = {
        host: re.sub(r"\W*\s\W*", " ", scenario.wiring.label(host))[:90] for host in scenario.wiring.addresses
    }
    flows = [
        Flow(f"{a}-{b}", f"{labels[a]} to {labels[b]}" if by_pair else labels[a], a, b, traffic, connections)
        for a, b in pairs
    ]
    starts = every or array("q", (index * clock.epochs // series.count for index in range(series.count)))
    if len(starts) < series.count:
        cut = f"`duration` leaves time for {len(starts):,} of the {series.count:,} matrices"
        clock.warnings.append(fields["every"].at(cut))
    _check_size(field, len(flows) * len(starts))
    table = series.table(_unit_bps(field, fields, series))
    phases = [Phase(0, clock.epochs, 1.0)]
    if "load" in fields:
        # One factor for the whole series keeps its shape. Its busiest moment has the stated load.
        phases, gauge = _phases(fields["load"], clock), _Gauge(scenario, flows, field)
        if not (peak := max(map(gauge.load, table))):
            raise field.error("the matrices that are played put no traffic on any link")
        table /= peak
    rates = _Scaled(starts, table, phases, sends)
    # Only a table that could be too high is gone through step by step.
    is_high = table.max() * max(phase.load for phase in phases) > MAX_RATE_BPS
    if is_high and any(each.requested.max() > MAX_RATE_BPS for each in rates.values()):
        raise field.error("these rates are too high for any link; check `unit`")
    return Source(flows, lambda _: rates, phases)


def _paths(item: Field, folder: Path) -> list[Path]:
    written = item.read(lambda text: Path(text).expanduser())
    if os.path.exists(folder / written):
        return [folder / written]
    found = sorted(glob.glob(str(Path(glob.escape(str(folder))) / written)), key=natural)
    return [Path(name) for name in found] or [folder / written]


def _add_file(item: Field, path: Path, series: Series, scenario: Scenario) -> None:
    is_new = not series.has_read(path)
    try:
        scenario.warnings += map(item.at, series.add_file(path))
    except ValueError as error:
        raise item.error(error) from None
    if is_new:
        scenario.inputs.append(path)


def _unit_bps(field: Field, fields: Mapping[str, Field], series: Series) -> float | None:
    """None where each file has its own."""
    if "unit" in fields and "load" in fields:
        raise fields["unit"].error("`load` sets the scale already; keep one of the two")
    if "unit" in fields:
        return fields["unit"].read(lambda text: parse_rate(text if text[:1].isdigit() else f"1{text}"))
    if series.has_units:
        return None
    if "load" not in fields:
        raise field.error(
            "add `load: 150%` to scale it to the busiest link, or `unit: Mbps` to take it as it is"
        )
    return 1.0


def _phases(field: Field, clock: Clock) -> list[Phase]:
    loads = [item.read(_parse_load) for item in field.items()]
    if len(loads) > clock.epochs:
        raise field.error(f"{len(loads)} loads do not fit in {clock.epochs} epochs; lengthen `duration`")
    edges = [index * clock.epochs // len(loads) for index in range(len(loads) + 1)]
    return [Phase(*phase) for phase in zip(edges, edges[1:], loads)]


def _parse_load(text: str) -> float:
    if not 0 < (load := parse_fraction(text)) <= _MAX_LOAD:
        raise ValueError(
            f"a load is above 0 and up to {_MAX_LOAD} times the link; for per cent, write {load:g}%"
        )
    return load


def _check_size(field: Field, rates: int) -> None:
    if rates > MAX_RATES:
        raise field.error(TOO_MANY_RATES)
