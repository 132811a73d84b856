"""Reads what a scenario says of links: `links`, which changes the topology, and the events of a link."""

from __future__ import annotations

from ryu_mood_app.lab.links import delay_seconds
from ryu_mood_app.model.units import parse_rate
from ryu_mood_app.scenario.clock import Clock
from ryu_mood_app.scenario.definition import LinkChange, Scenario
from ryu_mood_app.scenario.wiring import Wiring
from ryu_mood_app.scenario.yaml_fields import Field

_MIN_LINK_BPS = 8000
_MAX_LINK_BPS = 10**9  # Mininet shapes no more


def set_link(item: Field, wiring: Wiring) -> None:
    """Applies one item of `links`."""
    fields = item.fields(("link", "capacity", "delay"), required=["link"])
    capacity_bps = fields.read("capacity", _parse_capacity, default=None)
    delay_s = fields.read("delay", delay_seconds, default=None)
    for cable in _read_cables(fields["link"], wiring):
        wiring.set_link(cable, capacity_bps=capacity_bps, delay_s=delay_s)


def add_link_event(event: Field, scenario: Scenario, clock: Clock) -> None:
    """Adds one item of `events` that names no demand."""
    if not event.has("link"):
        raise event.error(
            "an event names a `link` or a `demand`, as in {at: 5s, link: [s1, s2], state: down}"
        )
    fields = event.fields(("at", "link", "state", "capacity"), required=("at", "link"))
    if "state" not in fields and "capacity" not in fields:
        raise event.error("say what changes: add `state: down`, `state: up` or a `capacity`")
    up = None
    if "state" in fields:
        up = fields["state"].one_of(("up", "down")) == "up"
    capacity_bps = fields.read("capacity", _parse_capacity, default=None)
    cables = _read_cables(fields["link"], scenario.wiring)
    epoch = clock.moment(fields["at"])
    changes = scenario.link_changes.setdefault(epoch, [])
    for cable in cables:
        changes.append(LinkChange(cable, up, capacity_bps))


def _read_cables(field: Field, wiring: Wiring) -> list[int]:
    """All the cables between the two nodes that the field names."""
    ends = [item.text() for item in field.items(commas=True)]
    if len(ends) != 2:
        raise field.error("name the link's two ends, as in [s1, s2]")
    with field.blamed():
        return wiring.cables_between(*ends)


def _parse_capacity(text: str) -> int:
    capacity_bps = parse_rate(text)
    if not _MIN_LINK_BPS <= capacity_bps <= _MAX_LINK_BPS:
        raise ValueError("a link is shaped to between 8kbps and 1Gbps; to cut it, write `state: down`")
    return capacity_bps
