"""Reads a scenario file and checks all of it, so that a mistake is refused before anything starts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import networkx as nx

from ryu_mood_app.analysis.window import parse_seconds
from ryu_mood_app.fairness import RULES, ignores_weights, load_rules
from ryu_mood_app.hosting.config import settings_from
from ryu_mood_app.lab.links import delay_seconds
from ryu_mood_app.model.settings import StartupError
from ryu_mood_app.model.text import parse_name, shown
from ryu_mood_app.model.units import parse_integer, parse_rate, parse_weight
from ryu_mood_app.model.values import Policy
from ryu_mood_app.scenario.clock import Clock
from ryu_mood_app.scenario.definition import MAX_FLOWS, NO_METERS, LinkChange, Scenario
from ryu_mood_app.scenario.listed_demands import listed_demands
from ryu_mood_app.scenario.scaled_demands import matrix_demands, random_demands
from ryu_mood_app.scenario.topology_files import make_topology
from ryu_mood_app.scenario.wiring import Wiring
from ryu_mood_app.scenario.yaml_fields import Field, hint, load

_KEYS = (
    *("topology", "rules", "duration", "repeats", "seed", "demands", "random", "matrix", "events"),
    *("links", "policies", "options", "rule_modules", "warm_up", "baseline"),
)
# The controller's options that change how it shares. The lab sets the others.
_OPTIONS = ("epoch", "headroom", "reclaim_idle", "best_effort_floor", "burst", "min_burst_kbit")
_USUAL_RULES = ["mood", "proportional", "maxmin"]
_USUAL_DURATION_S, _USUAL_WARM_UP_S, _USUAL_REPEATS = 10, 2.0, 3
# Each change of a share lets one more bucket through. Only TCP needs the controller's default of 0.25 s.
_UDP_BURST = "0.1"
_MAX_SAMPLES = 5 * 10**6  # users times epochs times repeats
_MAX_LINK_BPS = 10**9  # Mininet shapes no more


def read_scenario(path: Path) -> Scenario:
    """Raises ScenarioError."""
    top, text = load(path)
    fields = top.fields(_KEYS, required=["topology"])
    topo, file = fields["topology"].read(lambda text: make_topology(text, path.parent))
    wiring = fields["topology"].read(lambda _: Wiring(topo))
    modules = _rule_modules(top, fields.get("rule_modules"), path.parent)
    options = _options(fields["options"]) if "options" in fields else {}
    settings = replace(settings_from(options), rule_modules=modules)
    clock = Clock(settings.epoch, max(1, round(_USUAL_DURATION_S / settings.epoch)), [])
    if "duration" in fields:
        clock.epochs = clock.span(fields["duration"])
    scenario = Scenario(
        path=path,
        text=text,
        wiring=wiring,
        rules=_rules(fields),
        epochs=clock.epochs,
        warm_up_s=fields["warm_up"].read(_parse_warm_up) if "warm_up" in fields else _USUAL_WARM_UP_S,
        repeats=_whole(fields.get("repeats"), 1, 1000, _USUAL_REPEATS),
        seed=_whole(fields.get("seed"), 0, 2**63, 0),
        options=options,
        settings=settings,
        inputs=[*filter(None, [file]), *(Path(name) for name in modules if name.endswith(".py"))],
        warnings=clock.warnings,
    )
    _check_size(fields.get("duration", top), scenario, users=1)
    for link in fields["links"].items() if "links" in fields else ():
        _set_link(link, wiring)
    events = fields["events"].items() if "events" in fields else []
    of_demands = [event for event in events if event.has("demand")]
    for event in events:
        if not event.has("demand"):
            _add_link_event(event, scenario, clock)
    _add_demands(top, fields, of_demands, scenario, clock)
    _check_size(fields.get("duration", top), scenario, len(scenario.users))
    if all(flow.protocol == "udp" for flow in scenario.flows):
        options.setdefault("burst", _UDP_BURST)
    if "policies" in fields:
        _add_policies(fields["policies"], scenario)
    return scenario


def _whole(field: Field | None, low: int, high: int, default: int) -> int:
    return field.read(lambda text: parse_integer(text, low, high)) if field else default


def _parse_warm_up(text: str) -> float:
    if (seconds := parse_seconds(text)) > 600:
        raise ValueError("a warm-up may last at most 10min")
    return seconds


def _check_size(field: Field, scenario: Scenario, users: int) -> None:
    if (size := users * scenario.epochs * scenario.repeats) > _MAX_SAMPLES:
        raise field.error(f"users times epochs times repeats may be at most {_MAX_SAMPLES:,}, not {size:,}")


def _rule_modules(top: Field, field: Field | None, folder: Path) -> tuple[str, ...]:
    names = [(item, item.text()) for item in field.items(commas=True)] if field else []
    modules = [
        str((folder / Path(name).expanduser()).absolute()) if name.endswith(".py") else name
        for _, name in names
    ]
    item_by_module = {module: item for (item, _), module in zip(names, modules)}
    for item, chosen in [(top, []), *((item, [module]) for module, item in item_by_module.items())]:
        try:
            load_rules(chosen)
        except ValueError as error:
            raise item.error(error) from None
    return tuple(item_by_module)


def _rules(fields: Mapping[str, Field]) -> list[str]:
    rules = _USUAL_RULES
    if "rules" in fields:
        items = fields["rules"].items(commas=True)
        words = [item.one_of([*RULES, "all", NO_METERS]) for item in items]
        rules = [rule for word in words for rule in (RULES if word == "all" else [word])]
    yes, no = ("true", "yes", "on"), ("false", "no", "off")
    baseline = "baseline" not in fields or fields["baseline"].one_of(yes + no) in yes
    return list(dict.fromkeys(rules + [NO_METERS] * baseline))


def _options(field: Field) -> dict[str, str]:
    options = {}
    for name, value in field.fields(_OPTIONS).items():
        options[name] = " ".join(value.text().split())
        try:
            settings_from({name: options[name]})
        except StartupError as error:
            raise value.error(str(error).removeprefix(f"[mood] {name}: ")) from None
    return options


def _cables(field: Field, wiring: Wiring) -> list[int]:
    ends = [item.text() for item in field.items(commas=True)]
    if len(ends) != 2:
        raise field.error("name the link's two ends, as in [s1, s2]")
    try:
        return wiring.cables_between(*ends)
    except ValueError as error:
        raise field.error(error) from None


def _parse_capacity(text: str) -> int:
    if not 8000 <= (bps := parse_rate(text)) <= _MAX_LINK_BPS:
        raise ValueError("a link is shaped to between 8kbps and 1Gbps; to cut it, write `state: down`")
    return bps


def _set_link(item: Field, wiring: Wiring) -> None:
    fields = item.fields(("link", "capacity", "delay"), required=["link"])
    capacity_bps = fields["capacity"].read(_parse_capacity) if "capacity" in fields else None
    delay_s = fields["delay"].read(delay_seconds) if "delay" in fields else None
    for cable in _cables(fields["link"], wiring):
        wiring.set_link(cable, capacity_bps=capacity_bps, delay_s=delay_s)


def _add_link_event(event: Field, scenario: Scenario, clock: Clock) -> None:
    if not event.has("link"):
        raise event.error(
            "an event names a `link` or a `demand`, as in {at: 5s, link: [s1, s2], state: down}"
        )
    fields = event.fields(("at", "link", "state", "capacity"), required=("at", "link"))
    if len(fields) == 2:
        raise event.error("say what changes: add `state: down`, `state: up` or a `capacity`")
    up = fields["state"].one_of(("up", "down")) == "up" if "state" in fields else None
    capacity_bps = fields["capacity"].read(_parse_capacity) if "capacity" in fields else None
    changes = [LinkChange(cable, up, capacity_bps) for cable in _cables(fields["link"], scenario.wiring)]
    scenario.link_changes.setdefault(clock.moment(fields["at"]), []).extend(changes)


def _add_demands(
    top: Field, fields: Mapping[str, Field], events: list[Field], scenario: Scenario, clock: Clock
) -> None:
    if events and "demands" not in fields:
        raise events[0].error("an event can change only a demand that is listed under `demands`")
    readers = {
        "demands": lambda field: listed_demands(field, events, scenario.wiring, clock),
        "random": lambda field: random_demands(field, scenario, clock),
        "matrix": lambda field: matrix_demands(field, scenario, clock),
    }
    parts = {
        node: part
        for part, nodes in enumerate(nx.connected_components(scenario.wiring.graph()))
        for node in nodes
    }
    ids: set[str] = set()
    for key in filter(fields.__contains__, readers):
        scenario.sources.append(source := readers[key](fields[key]))
        for flow in source.flows:
            if parts[flow.source] != parts[flow.target]:
                raise fields[key].error(
                    f"no links lead from {flow.source} to {flow.target}; check the topology"
                )
            if flow.id in ids:
                raise fields[key].error(
                    f"the id {shown(flow.id)} is taken; give the listed demand another `id`"
                )
            ids.add(flow.id)
        if len(ids) > MAX_FLOWS:
            raise fields[key].error(f"a scenario holds at most {MAX_FLOWS:,} demands")
    if not ids:
        raise top.error("there are no demands; add `demands`, `random` or `matrix`")


def _add_policies(field: Field, scenario: Scenario) -> None:
    users = scenario.users
    for key, value in field.pairs():
        if (user := key.read(parse_name)) not in users:
            raise key.error(f"no demand has the user {shown(user)}; {hint(user, users)}")
        if user in scenario.policies:
            raise key.error(f"{shown(user)} is given twice; keep one")
        if not (fields := value.fields(("guarantee", "weight"))):
            raise value.error("give a `guarantee`, a `weight` or both")
        guarantee_bps = fields["guarantee"].read(parse_rate) if "guarantee" in fields else 0
        scenario.policies[user] = Policy(
            guarantee_bps, fields["weight"].read(parse_weight) if "weight" in fields else 1.0
        )
    deaf = [rule for rule in scenario.rules if rule != NO_METERS and ignores_weights(rule)]
    if deaf and any(policy.weight != 1 for policy in scenario.policies.values()):
        scenario.warnings.append(field.at(f"weights are ignored by {', '.join(deaf)}"))
