"""The routes under /ports."""

from __future__ import annotations

import time
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from ryu_mood_app import fairness
from ryu_mood_app.api.call import Call
from ryu_mood_app.api.conditions import tagged
from ryu_mood_app.api.replies import Refusal, Reply, encode_list, json_reply
from ryu_mood_app.model.contest import contest
from ryu_mood_app.model.requests import CapacityRequest, parse_field
from ryu_mood_app.model.state import Change, State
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
    ignores_weights: bool


class RuleComparison(Struct):
    users: list[str]
    rules: dict[str, Division]


def listing(call: Call) -> Reply:
    """List every port that a switch reports or that has a capacity."""
    return json_reply({"ports": encode_list(call.services.readings.ports(players=call.query.players))})


def get(call: Call) -> Reply:
    """Read a port: its capacity, its mood, and each player's claim, rights and share."""
    return _reply(call, call.port())


def put(call: Call) -> Reply:
    """Set a port's capacity. Its switch need not have connected yet, unless the port is given by name."""
    port = call.port()
    _set_capacity(call, port, parse_field("capacity", parse_rate, call.json(CapacityRequest).capacity))
    return _reply(call, port)


def delete(call: Call) -> Reply:
    """Forget the capacity that was set here, and go back to the configured or reported one."""
    _set_capacity(call, call.port(), None)
    return Reply(204)


def _set_capacity(call: Call, port: Port, capacity_bps: int | None) -> None:
    def decide(state: State) -> Change:
        old = state.capacities.get(port)
        call.conditions.check(old, f"a capacity set over REST for port {port}")
        return Change() if old is None and capacity_bps is None else Change(capacities={port: capacity_bps})

    call.write(decide)


def compare_rules(call: Call) -> Reply:
    """Divide this port alone under every rule, with its players' guarantees and weights."""
    view = _find(call, call.port())
    # Quiet lenders stay in the lists, with a claim of 0. Each has its use under every rule.
    quiet_use = np.array([player.quiet_use_bps for player in view.players], dtype=float)
    claims = np.array([player.claim_bps for player in view.players], dtype=float) - quiet_use
    guarantees = [player.guarantee_bps for player in view.players]
    weights = [player.weight for player in view.players]
    estate = float(claims.sum() if view.capacity_source == "unknown" else contest(view).estate_bps)
    rules = {}
    for rule in list(fairness.RULES):
        if rule == "shapley" and len(claims) > MAX_SHAPLEY_PLAYERS:
            continue
        time.sleep(0)
        unweighted = fairness.ignores_weights(rule)
        try:
            shares = fairness.allocate(
                claims, estate, rule, guarantees=guarantees, weights=None if unweighted else weights
            )
        except fairness.RuleError:
            continue  # a researcher's own rule; /status reports it if it is the one in force
        rules[rule] = Division(
            share_bps=np.rint(shares + quiet_use).astype(np.int64).tolist(),
            ps=fairness.player_satisfaction(shares, claims, estate).tolist(),
            jain_index=fairness.jain_index(shares, claims),
            player_fairness_index=fairness.player_fairness_index(shares, claims, estate),
            ignores_weights=unweighted,
        )
    return json_reply(RuleComparison([player.user for player in view.players], rules))


def _reply(call: Call, port: Port) -> Reply:
    return tagged(json_reply(_find(call, port)), call.services.store.state.capacities.get(port))


def _find(call: Call, port: Port) -> PortView:
    view = call.services.readings.port(port)
    if view is None:
        raise Refusal(404, f"no switch reports port {port} and it has no capacity; see GET /mood/v1/ports")
    return view
