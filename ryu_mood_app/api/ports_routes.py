"""The routes under /ports."""

from __future__ import annotations

import time
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from ryu_mood_app import fairness
from ryu_mood_app.api.call import Call
from ryu_mood_app.api.replies import Refusal, Reply, encode_list, json_reply
from ryu_mood_app.model.requests import CapacityRequest, parse_field
from ryu_mood_app.model.state import Change
from ryu_mood_app.model.units import parse_rate
from ryu_mood_app.model.values import Port
from ryu_mood_app.model.views import PortView

MAX_SHAPLEY_PLAYERS = 5000  # sampling more would hold up epochs for each dashboard that is open


class PortQuery(Struct):
    players: Annotated[bool, Meta(description="true or false: whether to list each port's players")] = True


class PortList(Struct):
    ports: list[PortView]


class Division(Struct):
    """One rule's division of a port, in the order of `users`."""

    share_bps: list[int]
    ps: list[float]
    jain_index: float
    player_fairness_index: float


class RuleComparison(Struct):
    users: list[str]
    rules: dict[str, Division]


def listing(call: Call) -> Reply:
    """List every port that a switch reports or that has a capacity."""
    return json_reply({"ports": encode_list(call.services.readings.ports(players=call.query.players))})


def get(call: Call) -> Reply:
    """Read a port: its capacity, its mood, and each player's claim, rights and share."""
    return json_reply(_find(call, call.port()))


def put(call: Call) -> Reply:
    """Set a port's capacity. Its switch need not have connected yet."""
    port = call.port()
    capacity_bps = parse_field("capacity", parse_rate, call.json(CapacityRequest).capacity)
    call.services.store.write(lambda _: Change(capacities={port: capacity_bps}))
    return json_reply(_find(call, port))


def delete(call: Call) -> Reply:
    """Forget the capacity that was set here, and go back to the configured or reported one."""
    port = call.port()
    call.services.store.write(
        lambda state: Change(capacities={port: None} if port in state.capacities else {})
    )
    return Reply(204)


def compare_rules(call: Call) -> Reply:
    """Divide this port alone under every rule."""
    view = _find(call, call.port())
    claims = np.array([player.claim_bps for player in view.players], dtype=float)
    estate = float(claims.sum() if view.capacity_source == "unknown" else view.estate_bps)
    rules = {}
    for rule in list(fairness.RULES):
        if rule == "shapley" and len(claims) > MAX_SHAPLEY_PLAYERS:
            continue
        time.sleep(0)
        shares = fairness.allocate(claims, estate, rule)
        rules[rule] = Division(
            share_bps=np.rint(shares).astype(np.int64).tolist(),
            ps=fairness.player_satisfaction(shares, claims, estate).tolist(),
            jain_index=fairness.jain_index(shares, claims),
            player_fairness_index=fairness.player_fairness_index(shares, claims, estate),
        )
    return json_reply(RuleComparison([player.user for player in view.players], rules))


def _find(call: Call, port: Port) -> PortView:
    view = call.services.readings.port(port)
    if view is None:
        raise Refusal(404, f"no switch reports port {port} and it has no capacity; see GET /mood/v1/ports")
    return view
