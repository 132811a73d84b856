"""What a write of an uplink was allowed to do, but its caller may not have meant."""

from __future__ import annotations

from collections.abc import Collection, Iterator

from ryu_mood_app.api import doubtful_rates, minimum_warnings, write_warnings
from ryu_mood_app.api.prefix_index import Lans
from ryu_mood_app.api.replies import paced
from ryu_mood_app.model.lookalikes import plain
from ryu_mood_app.model.port_names import PortNames
from ryu_mood_app.model.prefixes import Prefix
from ryu_mood_app.model.state import State
from ryu_mood_app.model.text import shown
from ryu_mood_app.model.units import format_rate
from ryu_mood_app.model.uplinks import Subscriber, Uplink
from ryu_mood_app.model.values import DIRECTIONS, Demand, Port, short_dpid

_NAMED = 3


def about_ports(uplink: Uplink, port_names: PortNames, connected: Collection[int]) -> Iterator[str]:
    for port, name in uplink.given_ports:
        if name:
            if port not in port_names.find(name):
                yield f"it waits until just one port is named {shown(name)}"
        elif port.dpid not in connected:
            yield f"port {port} waits for switch {short_dpid(port.dpid)}, which is not connected"
        elif not port_names.name_of(port):
            yield f"switch {short_dpid(port.dpid)} has no port {port.port}; see `moodctl topology`"


def about_uplink(state: State, uplink: Uplink, old: Uplink | None) -> Iterator[str]:
    """For one that is stored already, in place of `old`."""
    for other in list(state.uplinks):
        if other != uplink.name and plain(other) == plain(uplink.name):
            yield write_warnings.twins("uplinks", uplink.name, other, "they are two uplinks")
    for prefix in uplink.lan:
        if prefix == Prefix.of_address(prefix.network):
            yield f"{prefix} in lan is a single address; for its whole network, add the prefix length"
    yield from doubtful_rates.about_line(uplink)
    yield from _about_default_plans(uplink)
    yield from _about_leftovers(state, uplink)
    lans, subscribers = Lans(state.uplinks.values()), list(state.subscribers.values())
    if old is None or old.lan != uplink.lan:
        yield from _about_outsiders(lans, subscribers)
    yield from _about_minimums(lans, subscribers, uplink)


def _about_default_plans(uplink: Uplink) -> Iterator[str]:
    for direction, plan_bps in zip(DIRECTIONS, (uplink.default_down_bps, uplink.default_up_bps)):
        if plan_bps == 0:
            yield f"default_{direction} is 0, which blocks everyone who has no plan of their own"
        elif plan_bps and (doubt := doubtful_rates.about_plan(plan_bps, uplink.capacity_bps(direction))):
            yield f"default_{direction} {doubt}"


def _about_leftovers(state: State, uplink: Uplink) -> Iterator[str]:
    """An uplink can also be pieced together from `each` demands and capacities. Those then get in its way."""
    parents = [demand for demand in list(state.demands.values()) if demand.each]
    covering = [demand for demand in paced(parents) if write_warnings.outranks(demand, uplink)]
    if covering:
        ids = _some([demand.id for demand in covering])
        yield (
            f"`each` demands cover hosts of its lan, and take their traffic out of their plans: {ids};"
            " withdraw them with `moodctl demand remove`"
        )
    for field, table in (("capacity", state.capacities), ("capacity_in", state.capacities_in)):
        unset = f"moodctl capacity unset{' --in' if field == 'capacity_in' else ''}"
        for port in sorted(table.keys() & _ports_with(uplink, covering)):
            yield (
                f"port {port} has a {field} of {format_rate(table[port])}, which does not follow this"
                f" uplink's rate; if it stood for this line, remove it with `{unset} {port}`"
            )


def _ports_with(uplink: Uplink, demands: list[Demand]) -> set[Port]:
    ports = set(uplink.ports)
    for demand in demands:
        ports.update(demand.path)
    return ports


def _about_outsiders(lans: Lans, subscribers: list[Subscriber]) -> Iterator[str]:
    names = [s.name for s in paced(subscribers) if not all(map(lans.hold, s.prefixes))]
    if names:
        yield f"subscribers have addresses outside every uplink's lan, where no plan holds: {_some(names)}"


def _about_minimums(lans: Lans, subscribers: list[Subscriber], uplink: Uplink) -> Iterator[str]:
    entitled = [s for s in subscribers if s.min_down_bps or s.min_up_bps]
    for excess in minimum_warnings.excesses(lans, entitled):
        if excess.uplink.name == uplink.name:
            yield str(excess)
    for direction in DIRECTIONS:
        names = []
        for subscriber in paced(entitled):
            is_above = subscriber.minimum_bps(direction) > subscriber.plan_bps(uplink, direction)
            if is_above and uplink in lans.uplinks_of(subscriber):
                names.append(subscriber.name)
        if names:
            plan = format_rate(uplink.default_plan_bps(direction))
            yield f"subscribers have a min_{direction} above their default plan of {plan}: {_some(names)}"


def _some(names: list[str]) -> str:
    listed = ", ".join(map(shown, sorted(names)[:_NAMED]))
    if len(names) > _NAMED:
        return f"{listed} and {len(names) - _NAMED:,} more"
    return listed
