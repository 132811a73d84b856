"""Shares for flows that cross several ports. The paper has one resource; this extension is ours."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from functools import cached_property
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ryu_mood_app.fairness import checks
from ryu_mood_app.fairness.filling import fill
from ryu_mood_app.fairness.games import Games
from ryu_mood_app.fairness.groups import Floats, Groups, Ints, Mask, ratio
from ryu_mood_app.fairness.rules import HandBack, find_rule

_SHAPLEY_FLOWS = 10


class Incidence:
    """Which flows and users meet at which ports. Build it once, and reuse it while only rates change.

    `flow` and `port` have one element per hop, sorted by flow, and `user` has one code per flow.
    A player is a user at a port. Players are numbered by port, then by user code.
    """

    def __init__(self, flow: ArrayLike, port: ArrayLike, user: ArrayLike, n_ports: int) -> None:
        flow, port, user = (np.asarray(values, dtype=np.intp) for values in (flow, port, user))
        codes, rank = np.unique(user, return_inverse=True)
        keys = port * len(codes) + rank[flow]
        order = np.argsort(keys)
        firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))

        # Hops are kept in the players' order.
        self.hop_flow: Ints = flow[order]
        self.hops_by_player = Groups(np.diff(firsts, append=len(keys)))
        self.hops_by_port = Groups(np.bincount(port, minlength=n_ports))
        self.player_port: Ints = port[order[firsts]]
        self.player_user: Ints = user[self.hop_flow[firsts]]
        self.players_by_port = Groups(np.bincount(self.player_port, minlength=n_ports))
        self.port_start: Ints = self.players_by_port.offsets
        self._order = order

    @cached_property
    def player_of_hop(self) -> Ints:
        """The player behind each hop, in the order the hops were given."""
        players = np.empty(len(self._order), dtype=np.intp)
        players[self._order] = self.hops_by_player.spread(np.arange(len(self.player_port)))
        return players


class Sharing:
    """One division of a network. What the allocation did not need is worked out when first read."""

    def __init__(
        self, incidence: Incidence, games: Games, share: Floats, allocation: Floats, bottleneck: Ints
    ) -> None:
        self._incidence = incidence
        self._games = games
        self.allocation = allocation  # per flow
        self.bottleneck = bottleneck  # per flow: the full port that limits it, or -1
        self.claim = games.claims  # per player
        self.share = share  # per player: the rule's division of that port alone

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
        return self._incidence.hops_by_player.sum(self.allocation[self._incidence.hop_flow])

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


def share_network(incidence: Incidence, demands: Floats, capacities: Floats, rule: str) -> Sharing:
    """Divide every port. Nothing is validated; a capacity may be 0 or infinite."""
    chosen = find_rule(rule)
    hop_demands = demands[incidence.hop_flow]
    ports = Games(incidence.hops_by_player.sum(hop_demands), capacities, incidence.players_by_port)
    shares = chosen.divide(ports)
    users = Games(hop_demands, shares, incidence.hops_by_player)
    hop_shares = _divide_among_flows(users, shares < ports.claims, rule)

    floors = demands.copy()
    np.minimum.at(floors, incidence.hop_flow, hop_shares)
    weights = _weights(chosen.hand_back, incidence, floors, demands)
    allocation, bottleneck = fill(
        incidence.hops_by_port, incidence.hop_flow, capacities, floors, demands, weights
    )
    return Sharing(incidence, ports, shares, allocation, bottleneck)


def _divide_among_flows(users: Games, short: Mask, rule: str) -> Floats:
    """The same rule divides each user's share of a port among its flows there."""
    groups = users.groups
    shares = np.where(groups.spread(short), groups.spread(users.estates), users.claims)
    several = short & (groups.sizes > 1)
    # A network can hold tens of thousands of these games, too many for large Shapley values.
    costly = (groups.sizes > _SHAPLEY_FLOWS) & (rule == "shapley")
    for name, chosen in ((rule, several & ~costly), ("mood", several & costly)):
        games, hops = users.select(np.flatnonzero(chosen))
        shares[hops] = find_rule(name).divide(games)
    return shares


def _weights(hand_back: HandBack, incidence: Incidence, floors: Floats, demands: Floats) -> Floats:
    """How fast each flow rises when stranded capacity is handed back. Above 0 wherever a demand is."""
    if hand_back == "demand":
        return demands
    if hand_back == "floor":
        return np.where(floors > 0, floors, demands)
    # Lowest first. A flow counts as high as its user stands at a port, or splitting it would pay.
    players = incidence.hops_by_player
    standing = floors.copy()
    np.maximum.at(standing, incidence.hop_flow, players.spread(players.sum(floors[incidence.hop_flow])))
    return np.where(floors > 0, ratio(floors, standing, 1.0), 1.0)


def allocate_network(
    demands: ArrayLike,
    paths: Iterable[Sequence[int]],
    capacities: ArrayLike,
    users: Iterable[Hashable] | None = None,
    rule: str = "mood",
) -> Floats:
    """The rate of each flow. `paths[i]` lists the indices into `capacities` that flow i crosses.

    Flows with the same `users[i]` are one player. A flow whose user is None is a player of its own.
    """
    find_rule(rule)
    rates = checks.amounts(demands, "demands")
    limits = checks.amounts(capacities, "capacities", unlimited=True)
    for name, values in (("paths", paths), ("users", users)):
        if isinstance(values, (Mapping, Set)):
            raise ValueError(f"{name} must be in the demands' order, not a {type(values).__name__}")
    flow, port = _hops(paths, len(rates), len(limits))
    incidence = Incidence(flow, port, _user_codes(users, len(rates)), len(limits))
    return share_network(incidence, rates, limits, rule).allocation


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


def _user_codes(users: Iterable[Hashable] | None, n_flows: int) -> Ints:
    if users is None:
        return np.arange(n_flows)
    first_flow: dict[Hashable, int] = {}
    try:
        names = users.tolist() if isinstance(users, np.ndarray) else users
        codes = [i if name is None else first_flow.setdefault(name, i) for i, name in enumerate(names)]
    except TypeError:
        raise ValueError("users must hold one hashable value for each demand") from None
    if len(codes) != n_flows:
        raise ValueError(f"users has {len(codes)} entries for {n_flows} demands")
    return np.array(codes, dtype=np.intp)
