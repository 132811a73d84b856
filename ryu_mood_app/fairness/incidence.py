"""The layout of a network's games: who plays at which port, and with which flows."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ryu_mood_app.fairness.groups import Floats, Groups, Ints


class Incidence:
    """Which flows and users meet at which ports. Build it once, and reuse it while only rates change.

    `flow` and `port` have one element per hop, sorted by flow, and `user` has one code per flow, 0 or more.
    A player is a user at a port. Players are numbered by port, then by user code.
    `charges` has, by hop, the part of the flow that crosses the port, above 0. None is all of it.
    """

    def __init__(
        self, flow: ArrayLike, port: ArrayLike, user: ArrayLike, n_ports: int, charges: Floats | None = None
    ) -> None:
        flow, port, user = (np.asarray(values, dtype=np.intp) for values in (flow, port, user))
        span = user.max(initial=0) + 1
        keys = port * span + user[flow]
        order = np.argsort(keys)
        keys = keys[order]
        firsts = np.flatnonzero(np.diff(keys, prepend=-1))

        # Hops are kept in the players' order.
        self.hop_flow: Ints = flow[order]
        self.hop_charge = None if charges is None else charges[order]
        self.hops_by_player = Groups(np.diff(firsts, append=len(keys)))
        port_starts = np.arange(n_ports + 1) * span
        self.hops_by_port = Groups(np.diff(np.searchsorted(keys, port_starts)))
        players = keys[firsts]
        self.players_by_port = Groups(np.diff(np.searchsorted(players, port_starts)))
        self.player_port: Ints = np.repeat(np.arange(n_ports), self.players_by_port.sizes)
        self.player_user: Ints = players - self.player_port * span
        self.port_start: Ints = self.players_by_port.offsets
        self._order = order

    def loads(self, rates: Floats) -> Floats:
        """By hop, how much of its flow's rate crosses the port."""
        if self.hop_charge is None:
            return rates[self.hop_flow]
        return rates[self.hop_flow] * self.hop_charge

    @cached_property
    def player_of_hop(self) -> Ints:
        """The player behind each hop, in the order the hops were given."""
        players = np.empty(len(self._order), dtype=np.intp)
        players[self._order] = self.hops_by_player.spread(np.arange(len(self.player_port)))
        return players
