"""Shares for flows that cross several ports. The paper has one resource; this extension is ours."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ryu_mood_app.fairness import checks, kelly
from ryu_mood_app.fairness.filling import fill
from ryu_mood_app.fairness.games import Games, Names
from ryu_mood_app.fairness.groups import Floats, Ints, Mask, ratio
from ryu_mood_app.fairness.guarantees import divide_after, guarantees_fit, top_up
from ryu_mood_app.fairness.incidence import Incidence
from ryu_mood_app.fairness.rules import HandBack, Rule, find_rule, warn_if_ignored

__all__ = ["Incidence", "Sharing", "allocate_network", "share_network"]

_SHAPLEY_FLOWS = 10


class Sharing:
    """One division of a network. What the allocation did not need is worked out when first read.

    Rights, PS, the mood and the indices are those of the paper's game, which knows no guarantee or weight.
    """

    def __init__(
        self,
        incidence: Incidence,
        games: Games,
        share: Floats,
        allocation: Floats,
        bottleneck: Ints,
        guarantees_met: Mask,
    ) -> None:
        self._incidence = incidence
        self._games = games
        self.allocation = allocation  # per flow
        self.bottleneck = bottleneck  # per flow: the full port that limits it, or -1
        self.claim = games.claims  # per player
        self.share = share  # per player: the rule's division of that port alone
        self.guarantees_met = guarantees_met  # per port: whether the guarantees claimed there fit

    @property
    def min_right(self) -> Floats:
        return self._games.min_rights

    @property
    def max_right(self) -> Floats:
        return self._games.max_rights

    @cached_property
    def case(self) -> NDArray[np.str_]:
        return self._games.cases()

    @cached_property
    def allocated(self) -> Floats:
        """Per player: what its flows get through the port, after every other port had its say."""
        return self._incidence.hops_by_player.sum(self._incidence.loads(self.allocation))

    @cached_property
    def ps(self) -> Floats:
        return np.clip(self._games.satisfaction(self.allocated), 0.0, 1.0)

    @property
    def mood(self) -> Floats:
        return self._games.moods

    @cached_property
    def jain(self) -> Floats:
        return self._games.jain_indices(self.allocated)

    @cached_property
    def fairness(self) -> Floats:
        return self._games.fairness_indices(self.ps)


def share_network(
    incidence: Incidence,
    demands: Floats,
    capacities: Floats,
    rule: str | Rule,
    guarantees: Floats | None = None,
    weights: Floats | None = None,
    names: Names | None = None,
    *,
    owed: Floats | None = None,
) -> Sharing:
    """Divide every port. Nothing is validated; a capacity may be 0 or infinite.

    `guarantees` and `weights` are indexed by user code. A weight must be above 0.
    `names` are by player and by port, for a rule with memory. Where guarantees differ from port to port,
    `owed` takes their place. It is by player, and no more than the player claims.
    """
    chosen = find_rule(rule) if isinstance(rule, str) else rule
    hop_demands = incidence.loads(demands)
    claims = incidence.hops_by_player.sum(hop_demands)
    player_weights = None if weights is None else chosen.weights_used(weights[incidence.player_user])
    ports = Games(claims, capacities, incidence.players_by_port, player_weights, names)

    def floors_under(shares: Floats) -> Floats:
        users = Games(hop_demands, shares, incidence.hops_by_player)
        allowed = _divide_among_flows(users, shares < claims, chosen)
        if incidence.hop_charge is not None:
            # A share of a port is for the part of the flow that crosses it.
            allowed = np.where(allowed < hop_demands, allowed / incidence.hop_charge, np.inf)
        floors = demands.copy()
        np.minimum.at(floors, incidence.hop_flow, allowed)
        return floors

    shares = chosen.divide(ports)
    floors = floors_under(shares)
    # Taken before guarantees, which can leave other users with floors of 0, and 0 would never rise.
    slopes = _slopes(chosen.hand_back, incidence, floors, demands, player_weights)

    met = np.ones(len(capacities), dtype=bool)
    if guarantees is not None:
        owed = np.minimum(guarantees[incidence.player_user], claims)
    if owed is not None and not owed.any():
        owed = None
    if owed is not None:
        met = guarantees_fit(ports, owed)
        shares = divide_after(owed, ports, chosen.divide)
        floors = top_up(incidence, owed, shares, capacities, floors_under(shares), demands, slopes)

    if chosen.whole_network:
        paid = np.zeros(len(demands))
        if owed is not None:
            paid = kelly.guaranteed_part(incidence, floors, owed, demands, capacities)
        # These leave only rounding errors to hand back. Filling does that, and finds the bottlenecks.
        floors = kelly.fair_rates(incidence, paid, demands, capacities, player_weights)
        slopes = _slopes("floor", incidence, floors, demands, None)

    allocation, bottleneck = fill(
        incidence.hops_by_port, incidence.hop_flow, incidence.hop_charge, capacities, floors, demands, slopes
    )
    return Sharing(incidence, ports, shares, allocation, bottleneck, met)


def _divide_among_flows(users: Games, short: Mask, rule: Rule) -> Floats:
    """The same rule divides each user's share of a port among its flows there, where it can."""
    if rule.has_memory:  # it knows users, and not their flows
        rule = find_rule("mood")
    elif rule.whole_network:  # as it spreads a user's weight
        rule = find_rule("proportional")
    groups = users.groups
    shares = np.minimum(groups.spread(users.estates), users.claims)  # final unless several flows compete
    several = short & (groups.sizes > 1)
    # A network can hold tens of thousands of these games, too many for large Shapley values.
    costly = (groups.sizes > _SHAPLEY_FLOWS) & (rule is find_rule("shapley"))
    for divider, chosen in ((rule, several & ~costly), (find_rule("mood"), several & costly)):
        games, hops = users.select(np.flatnonzero(chosen))
        shares[hops] = divider.divide(games)
    return shares


def _slopes(
    hand_back: HandBack, incidence: Incidence, floors: Floats, demands: Floats, weights: Floats | None
) -> Floats:
    """How fast each flow rises when stranded capacity is handed back. Above 0 wherever a demand is."""
    if hand_back == "demand":
        return demands
    if hand_back == "floor":  # the floors already reflect the weights
        return np.where(floors > 0, floors, demands)
    # Lowest first. A flow counts as high as its user stands at a port, or splitting it would pay.
    players = incidence.hops_by_player
    standing = floors.copy()
    np.maximum.at(standing, incidence.hop_flow, players.spread(players.sum(incidence.loads(floors))))
    slopes = np.where(floors > 0, ratio(floors, standing, 1.0), 1.0)
    if weights is not None:
        slopes[incidence.hop_flow] = slopes[incidence.hop_flow] * players.spread(weights)
    return slopes


def allocate_network(
    demands: ArrayLike,
    paths: Iterable[Sequence[int]],
    capacities: ArrayLike,
    users: Iterable[Hashable] | None = None,
    rule: str = "mood",
    *,
    guarantees: Mapping[Any, float] | ArrayLike | None = None,
    weights: Mapping[Any, float] | ArrayLike | None = None,
    charges: Iterable[Sequence[float]] | None = None,
) -> Floats:
    """The rate of each flow. `paths[i]` lists the indices into `capacities` that flow i crosses.

    Flows with the same `users[i]` are one player. A flow whose user is None is a player of its own.
    `guarantees` and `weights` map users to values, or give for each flow the value of its user.
    `charges[i]` has, for each port of `paths[i]`, the part of the flow that crosses it: from 0 to 1.
    """
    chosen = find_rule(rule)
    rates = checks.amounts(demands, "demands")
    limits = checks.amounts(capacities, "capacities", unlimited=True)
    for name, values in (("paths", paths), ("users", users), ("charges", charges)):
        if isinstance(values, (Mapping, Set)):
            raise ValueError(f"{name} must be in the demands' order, not a {type(values).__name__}")
    flow, port = _hops(paths, len(rates), len(limits))
    hop_charge = None
    if charges is not None:
        hop_charge = _hop_charges(charges, np.bincount(flow, minlength=len(rates)))
        crosses = hop_charge > 0
        flow, port, hop_charge = flow[crosses], port[crosses], hop_charge[crosses]
    codes, code_of = _user_codes(users, len(rates))
    user_guarantees = user_weights = None
    if guarantees is not None:
        user_guarantees = _by_user(guarantees, "guarantees", codes, code_of, 0.0)
    if weights is not None:
        user_weights = _by_user(weights, "weights", codes, code_of, 1.0)
        checks.weight_range(user_weights)
        warn_if_ignored(rule, user_weights)
    incidence = Incidence(flow, port, codes, len(limits), hop_charge)
    names = _names(incidence, code_of, len(limits)) if chosen.has_memory else None
    return share_network(incidence, rates, limits, chosen, user_guarantees, user_weights, names).allocation


def _names(incidence: Incidence, code_of: Mapping[Hashable, int] | None, n_ports: int) -> Names:
    """A port is named by its index, and so is a flow that has no user."""
    user_of = {code: user for user, code in (code_of or {}).items()}
    players = [user_of.get(code, str(code)) for code in incidence.player_user.tolist()]
    return Names.of(players, [str(port) for port in range(n_ports)])


def _hops(paths: Iterable[Sequence[int]], n_flows: int, n_ports: int) -> tuple[Ints, Ints]:
    try:
        listed = paths.tolist() if isinstance(paths, np.ndarray) else list(paths)
        lengths = np.fromiter(map(len, listed), dtype=np.intp, count=len(listed))
        port = np.array(list(chain.from_iterable(listed)))
        if len(port) and (port.ndim != 1 or port.dtype.kind not in "iu"):
            raise TypeError
    except (TypeError, ValueError):
        raise ValueError("paths must hold, for each demand, a list of whole-number port indices") from None
    if len(listed) != n_flows:
        raise ValueError(f"paths has {len(listed)} entries for {n_flows} demands")
    flow = np.repeat(np.arange(n_flows), lengths)
    outside = np.flatnonzero((port < 0) | (port >= n_ports))
    if len(outside):
        hop = outside[0]
        raise ValueError(f"paths[{flow[hop]}] names port {port[hop]}, but there are {n_ports} capacities")
    port = port.astype(np.intp, copy=False)
    keys = np.sort(flow * n_ports + port)
    repeated = keys[1:][keys[1:] == keys[:-1]]
    if len(repeated):
        raise ValueError(f"paths[{repeated[0] // n_ports}] crosses port {repeated[0] % n_ports} twice")
    return flow, port


def _hop_charges(charges: Iterable[Sequence[float]], path_lengths: Ints) -> Floats:
    try:
        listed = list(charges)
        lengths = [len(parts) for parts in listed]
        hop_charge = checks.floats(list(chain.from_iterable(listed)), "charges", "numbers", 1)
    except (TypeError, ValueError):
        raise ValueError("charges must hold, for each demand, a list of numbers from 0 to 1") from None
    if len(listed) != len(path_lengths):
        raise ValueError(f"charges has {len(listed)} entries for {len(path_lengths)} demands")
    for flow in np.flatnonzero(path_lengths != lengths)[:1]:
        raise ValueError(f"charges[{flow}] has {lengths[flow]} values for {path_lengths[flow]} ports")
    is_part = (hop_charge >= 0) & (hop_charge <= 1)
    for hop in np.flatnonzero(~is_part)[:1]:
        flow = np.searchsorted(np.cumsum(lengths), hop, side="right")
        raise ValueError(f"charges[{flow}] holds {hop_charge[hop]:g}; a charge is from 0 to 1")
    return hop_charge


def _user_codes(users: Iterable[Hashable] | None, n_flows: int) -> tuple[Ints, dict[Hashable, int] | None]:
    """Each flow's user code, which is the index of that user's first flow, and the code of each name."""
    if users is None:
        return np.arange(n_flows), None
    first_flow: dict[Hashable, int] = {}
    try:
        names = users.tolist() if isinstance(users, np.ndarray) else users
        codes = [i if name is None else first_flow.setdefault(name, i) for i, name in enumerate(names)]
    except TypeError:
        raise ValueError("users must hold one hashable value for each demand") from None
    if len(codes) != n_flows:
        raise ValueError(f"users has {len(codes)} entries for {n_flows} demands")
    return np.array(codes, dtype=np.intp), first_flow


def _by_user(
    given: Mapping[Any, float] | ArrayLike,
    name: str,
    codes: Ints,
    code_of: Mapping[Hashable, int] | None,
    default: float,
) -> Floats:
    """Guarantees or weights by user code. A mapping may name users who have no flow."""
    if not isinstance(given, Mapping):
        values = checks.amounts(given, name)
        if len(values) != len(codes):
            raise ValueError(
                f"{name} has {len(values)} values for {len(codes)} demands; or map users to values"
            )
        for flow in np.flatnonzero(values != values[codes])[:1]:
            raise ValueError(
                f"{name}[{flow}] differs from {name}[{codes[flow]}], though the user is the same"
            )
        return values
    if code_of is None:
        code_of = {flow: flow for flow in range(len(codes))}
        for user in given.keys() - code_of.keys():
            raise ValueError(
                f"{name} names {user!r:.60}, but without `users` the keys are indices of demands"
            )
    values = np.full(len(codes), default)
    for user, value in given.items():
        number = checks.amount(value, f"{name}[{user!r:.60}]")
        if user in code_of:
            values[code_of[user]] = number
    return values
