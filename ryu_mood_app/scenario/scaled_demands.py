"""Reads a scenario's `random` and `matrix`: demands that are scaled to a load on the busiest link."""

from __future__ import annotations

import glob
import re
from collections.abc import Mapping, Sequence
from itertools import cycle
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
from ryu_mood_app.scenario.matrices import Matrix, MatrixReader
from ryu_mood_app.scenario.planner import Planner
from ryu_mood_app.scenario.yaml_fields import Field

_MAX_LOAD = 100
_MAX_RATES = 2 * 10**7  # flows times steps


class _Gauge:
    """Tells how loaded the busiest port would be, on the routes that the controller chooses."""

    def __init__(self, scenario: Scenario, flows: Sequence[Flow], field: Field) -> None:
        planner = Planner(scenario.wiring, flows, scenario.settings, "proportional", {})
        planner.request(np.ones(len(flows)))
        self._hop_port, self._capacities = planner.plan.hop_port, planner.capacities()
        self._hop_flow = planner.flow_of_slot[planner.plan.hop_slot]
        if not len(self._hop_port):
            raise field.error("none of these demands crosses a switch, so there is no link to load")

    def load(self, values: Floats) -> float:
        carried = np.bincount(self._hop_port, values[self._hop_flow], len(self._capacities))
        return float((carried / self._capacities).max())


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

    def rates(repeat: int) -> dict[int, Rates]:
        random = np.random.default_rng([scenario.seed, repeat])
        draws = {start: DISTRIBUTIONS[name](random, count) for start in starts}
        return _scaled({start: draw / gauge.load(draw) for start, draw in draws.items()}, phases, sends)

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
    reader = MatrixReader(scenario.wiring)
    series = (
        fields["topohub"].read(reader.topohub)
        if "topohub" in fields
        else _read_files(fields["file"], reader, scenario)
    )
    pairs = sorted({pair for matrix in series for pair, value in matrix.values.items() if value}, key=natural)
    if not 0 < len(pairs) <= MAX_FLOWS:
        raise field.error(
            f"a matrix needs from 1 to {MAX_FLOWS:,} pairs with traffic, and this has {len(pairs):,}"
        )
    by_pair = "user" in fields and fields["user"].one_of(("source", "pair")) == "pair"
    traffic, connections, sends = read_traffic(fields)
    labels = {
        host: re.sub(r"\W*\s\W*", " ", scenario.wiring.label(host))[:90] for host in scenario.wiring.addresses
    }
    flows = [
        Flow(f"{a}-{b}", f"{labels[a]} to {labels[b]}" if by_pair else labels[a], a, b, traffic, connections)
        for a, b in pairs
    ]
    starts = _starts(fields.get("every"), len(series), field, clock)
    _check_size(field, len(flows) * len(starts))
    units = _units(field, fields, series)
    arrays = [
        unit * np.array([each.values.get(pair, 0.0) for pair in pairs]) for each, unit in zip(series, units)
    ]
    values = dict(zip(starts, cycle(arrays)))
    phases = [Phase(0, clock.epochs, 1.0)]
    if "load" in fields:
        # One factor for the whole series keeps its shape. Its busiest moment has the stated load.
        phases, gauge = _phases(fields["load"], clock), _Gauge(scenario, flows, field)
        if not (peak := max(map(gauge.load, arrays[: len(starts)]))):
            raise field.error("the matrices that are played put no traffic on any link")
        values = {start: array / peak for start, array in values.items()}
    rates = _scaled(values, phases, sends)
    if max(each.requested.max() for each in rates.values()) > MAX_RATE_BPS:
        raise field.error("these rates are too high for any link; check `unit`")
    return Source(flows, lambda _: rates, phases)


def _read_files(field: Field, reader: MatrixReader, scenario: Scenario) -> list[Matrix]:
    series: list[Matrix] = []
    for item in field.items():
        written, folder = item.read(lambda text: Path(text).expanduser()), scenario.path.parent
        pattern = str(Path(glob.escape(str(folder))) / written)
        found = [] if (folder / written).exists() else sorted(glob.glob(pattern), key=natural)
        for path in [Path(name) for name in found] or [folder / written]:
            try:
                series += reader.file(path)
            except ValueError as error:
                raise item.error(error) from None
            scenario.inputs.append(path)
    return series


def _units(field: Field, fields: Mapping[str, Field], series: list[Matrix]) -> list[float]:
    if "unit" in fields and "load" in fields:
        raise fields["unit"].error("`load` sets the scale already; keep one of the two")
    if "unit" in fields:
        return [
            fields["unit"].read(lambda text: parse_rate(text if text[:1].isdigit() else f"1{text}"))
        ] * len(series)
    units = [matrix.unit_bps for matrix in series if matrix.unit_bps]
    if len(units) == len(series):
        return units
    if "load" not in fields:
        raise field.error(
            "add `load: 150%` to scale it to the busiest link, or `unit: Mbps` to take it as it is"
        )
    return [1.0] * len(series)


def _starts(every: Field | None, count: int, field: Field, clock: Clock) -> Sequence[int]:
    """The epochs at which a series moves on."""
    if every is None:
        if count > clock.epochs:
            raise field.error(
                f"{count:,} matrices do not fit in {clock.epochs:,} epochs; lengthen `duration`"
            )
        return [index * clock.epochs // count for index in range(count)]
    starts = range(0, clock.epochs, clock.span(every))
    if len(starts) < count:
        clock.warnings.append(
            every.at(f"`duration` leaves time for {len(starts):,} of the {count:,} matrices")
        )
    return starts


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
    if rates > _MAX_RATES:
        raise field.error(f"demands times steps may be at most {_MAX_RATES:,}; lengthen `every`")


def _scaled(values: Mapping[int, Floats], phases: Sequence[Phase], sends: Sends) -> dict[int, Rates]:
    """`values` are for a load of 1, by the epoch from which they hold."""
    loads = {phase.start: phase.load for phase in phases}
    rates, current, load = {}, values[0], loads[0]
    for epoch in sorted({*values, *loads}):
        current, load = values.get(epoch, current), loads.get(epoch, load)
        requested = np.rint(current * load)
        rates[epoch] = Rates(requested, np.where(requested > 0, sends.of(requested), 0.0))
    return rates
