"""/state: everything that users stored, as one versioned document, out and back in.

An export has the lowest version that holds it, as `store/encoding.py` counts them. So older releases import
what they can enforce, and refuse the rest by its version.
"""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from typing import Annotated, cast

import msgspec
from msgspec import Meta, Struct

from ryu_mood_app.api import body
from ryu_mood_app.api.admission import Batch
from ryu_mood_app.api.call import Call
from ryu_mood_app.api.replies import JSON, Refusal, Reply, encode_list, json_reply, slices
from ryu_mood_app.api.saved_state import (
    SavedCapacity,
    SavedDemand,
    SavedPolicy,
    SavedSettings,
    SavedState,
    Version,
)
from ryu_mood_app.api.saved_state_parse import (
    read_array,
    read_capacities,
    read_demand,
    read_outline,
    read_policies,
    read_rule,
    read_subscribers,
    read_uplinks,
)
from ryu_mood_app.api.saved_uplinks import SavedSubscriber, saved_subscriber, saved_uplink
from ryu_mood_app.model import capacities
from ryu_mood_app.model.capacities import Capacities
from ryu_mood_app.model.name_moves import Mover
from ryu_mood_app.model.parse import exported_fields, exported_port
from ryu_mood_app.model.port_names import stand_in
from ryu_mood_app.model.state import Change, State
from ryu_mood_app.model.uplinks import Subscriber
from ryu_mood_app.model.values import Demand
from ryu_mood_app.store import encoding


class ImportQuery(Struct):
    replace: Annotated[bool, Meta(description="true or false: whether to discard what is stored")] = False


class Imported(Struct, omit_defaults=True):
    demands: int
    capacities: int
    expired: int  # demands left out because their lease had run out
    policies: int = 0
    capacities_in: int = 0
    uplinks: int = 0
    subscribers: int = 0
    waiting: int = 0  # names whose ports are not found yet


def export(call: Call) -> Reply:
    """Export everything that users stored, as it is at one moment."""
    state = call.services.store.state
    policies = [SavedPolicy(user, p.guarantee_bps, p.weight) for user, p in sorted(state.policies.items())]
    settings, demands = SavedSettings(state.settings.get("rule")), list(state.demands.values())
    sending, receiving = _saved(capacities.sending(state)), _saved(capacities.receiving(state))
    tables = Change(
        policies=dict(state.policies),
        capacities_in=dict(state.capacities_in),
        uplinks=dict(state.uplinks),
        subscribers=dict(state.subscribers),
    )
    uplinks = [saved_uplink(uplink) for _, uplink in sorted(state.uplinks.items())]
    subscribers = dict(state.subscribers)
    head = SavedState(
        version=_lowest_version(tables, demands),
        settings=settings,
        capacities=sending,
        capacities_in=receiving,
        policies=policies,
        uplinks=uplinks,
        subscribers=_saved_subscribers(subscribers),
        demands=[],
    )
    return Reply(200, _document(head, demands), JSON)


def _saved(table: Capacities) -> list[SavedCapacity]:
    return [SavedCapacity(exported_port(port, name), bps) for port, (bps, name) in sorted(table.items())]


def _saved_subscribers(subscribers: dict[str, Subscriber]) -> list[SavedSubscriber]:
    if not subscribers:
        return []  # the default, which the export leaves out
    encoded = encode_list(
        sorted(subscribers), lambda names: (saved_subscriber(subscribers[n]) for n in names)
    )
    return cast(list[SavedSubscriber], encoded)  # msgspec copies a `Raw` out as it is


def _lowest_version(tables: Change, demands: list[Demand]) -> Version:
    version = encoding.version_needed([tables])
    for part in slices(demands):
        version = max(version, encoding.version_needed([Change(put=list(part))]))
    return cast(Version, version)


def _document(head: SavedState, demands: Sequence[Demand]) -> Iterator[bytes]:
    yield msgspec.json.encode(head).removesuffix(b"]}")
    for number, part in enumerate(slices(demands)):
        lines = b",\n".join(msgspec.json.encode(exported_fields(demand)) for demand in part)
        yield (b",\n" if number else b"\n") + lines
    yield b"]}\n"


def restore(call: Call) -> Reply:
    """Import an export, all or nothing."""
    max_demands = call.services.settings.max_demands
    limit = body.state_limit(call.services.settings)
    outline = read_outline(body.read(call.environ, limit, "raise max_demands, which sets that limit"))
    rule = read_rule(call, outline["settings"])
    # Every name is read as its stand-in, and moved to its port if a switch has that already.
    mover = Mover(call.port_names)
    sending = mover.capacities(read_capacities(outline, "capacities"), "capacity")
    receiving = mover.capacities(read_capacities(outline, "capacities_in"), "capacity_in")
    policies = read_policies(outline)
    uplinks = {name: mover.uplink(uplink) for name, uplink in read_uplinks(outline).items()}
    subscribers = read_subscribers(outline, max_demands)
    items = read_array(outline, "demands")
    if len(items) > max_demands:
        detail = (
            f"the export has {len(items):,} demands, and max_demands is {max_demands:,}; raise the option"
        )
        raise Refusal(409, detail)
    now = time.time()
    batch = Batch(call.caller, State(), numbered=True)
    body.read_each(items, SavedDemand, lambda saved: batch.add(mover.demand(read_demand(saved, now))))
    batch.check_bookings(State())
    live = [d for part in slices(batch.demands) for d in part if d.expires_at is None or d.expires_at > now]
    kept = {demand.id for part in slices(live) for demand in part}

    def decide(state: State) -> Change:
        tables = [state.demands, state.capacities, state.capacities_in, state.settings, state.policies]
        in_use = any([*tables, state.uplinks, state.subscribers])
        call.conditions.check(in_use or None, "stored state")
        if in_use and not call.query.replace:
            detail = (
                "the controller already holds demands, capacities, policies, uplinks, subscribers or a rule"
            )
            detail += "; ?replace=true discards them"
            raise Refusal(409, detail, field="replace")
        change = capacities.change(
            {**dict.fromkeys(state.capacities), **sending},
            {**dict.fromkeys(state.capacities_in), **receiving},
        )
        change.put = live
        change.delete = [demand_id for demand_id in state.demands if demand_id not in kept]
        change.settings = {**dict.fromkeys(state.settings), "rule": rule}
        change.policies = {**dict.fromkeys(state.policies), **policies}
        change.uplinks = {**dict.fromkeys(state.uplinks), **uplinks}
        change.subscribers = subscribers.change(state, max_demands, sync=True).subscribers
        return change

    change = call.write(decide)
    counts = Imported(
        demands=len(live),
        capacities=len(sending),
        expired=len(items) - len(live),
        policies=len(policies),
        capacities_in=len(receiving),
        uplinks=len(uplinks),
        subscribers=len(subscribers.rows),
        waiting=_count_waiting(change),
    )
    return json_reply(counts)


def _count_waiting(change: Change) -> int:
    named = {*change.capacity_names.items(), *change.capacity_in_names.items()}
    for uplink in filter(None, change.uplinks.values()):
        named.update(uplink.given_ports)
    for part in slices(change.put):
        for demand in part:
            named.update(zip(demand.path, demand.path_names))
    return sum(port == stand_in(name) for port, name in named)
