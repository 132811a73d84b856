"""Divides one snapshot's ports, for any choice of which lenders are quiet.

A plan divides once, as the store says. lending.py tries several choices, to find the one to store.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.control.hops import Hops
from ryu_mood_app.control.plans_and_minimums import Minimums, within_plans
from ryu_mood_app.control.snapshot import Snapshot
from ryu_mood_app.fairness.games import Names
from ryu_mood_app.fairness.multiport import Sharing, share_network
from ryu_mood_app.fairness.rules import Rule
from ryu_mood_app.model.values import Line

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]

# Quiet lenders never need more of an estate than this, unless it has shrunk since their use was measured.
_MOST_SET_ASIDE = 0.95


class Division:
    """`capacities` and `estates` are by port index, and the masks and `requests` by slot."""

    def __init__(self, snapshot: Snapshot, hops: Hops) -> None:
        self._snapshot = snapshot
        self._hops = hops
        columns = snapshot.columns
        self.capacities = _capacities(snapshot)
        self.estates = self.capacities * (1 - snapshot.settings.headroom)
        self.requests: Floats = np.where(columns.routed, columns.requested, 0.0)
        if snapshot.roster.subscribers:
            self.requests = within_plans(self.requests, columns, hops)
        self.lenders: Bools = columns.lends & (self.requests > 0)
        self.plain: Bools = ~columns.lends & (self.requests > 0)
        guarantees, self._weights = _policies(snapshot)
        self.minimums = self._minimums(guarantees)
        self.is_guaranteed: Bools = columns.minimum > 0
        if guarantees is not None:
            self.is_guaranteed |= guarantees[columns.user] > 0

    def _minimums(self, guarantees: Floats | None) -> Minimums | None:
        """`guarantees` is by user code. A subscriber's minimum holds on its line alone."""
        hops, minimum_bps = self._hops, self._snapshot.columns.minimum
        if guarantees is None and not minimum_bps.any():
            return None
        incidence = hops.incidence
        by_player = incidence.hops_by_player.sum(incidence.loads(minimum_bps))
        if guarantees is not None:
            by_player = np.maximum(by_player, guarantees[incidence.player_user])
        is_line = np.array([isinstance(resource, Line) for resource in self._snapshot.ports], bool)
        return Minimums(incidence, by_player, self.requests, self.estates, is_line)

    def stored_quiet(self) -> Bools:
        """The lenders that are quiet as the store has it."""
        columns = self._snapshot.columns
        if self._snapshot.learned.loans is None:
            return np.zeros_like(self.lenders)
        quiet: Bools = self.lenders & (columns.starts_quiet != columns.turned)
        return quiet

    def stored_loans(self) -> tuple[Floats, Ints]:
        """By port index, what the store says to set aside, and its halvings."""
        ports = self._snapshot.ports
        set_aside_bps = np.zeros(len(ports))
        halvings = np.zeros(len(ports), np.int64)
        for port, loan in (self._snapshot.learned.loans or {}).items():
            if port in ports:
                set_aside_bps[ports[port]] = loan.set_aside_bps
                halvings[ports[port]] = loan.halvings
        return set_aside_bps, halvings

    def claims(self, quiet: Bools) -> Floats:
        """A quiet lender claims nothing, since its use is set aside. Any other claims its whole request."""
        return np.where(quiet, 0.0, self.requests)

    def share(self, quiet: Bools, set_aside_bps: Floats) -> Sharing:
        """`set_aside_bps` must have been through `affordable`. Raises `RuleError`."""
        rule: str | Rule = self._snapshot.rule
        names = None
        if self._snapshot.rule_memory:
            rule, names = self._snapshot.rule_memory.rule(), self.names
        claims = self.claims(quiet)
        return share_network(
            self._hops.incidence,
            claims,
            self.estates - set_aside_bps,
            rule,
            weights=self._weights,
            names=names,
            owed=self.minimums.owed_bps(claims, set_aside_bps) if self.minimums else None,
        )

    @cached_property
    def names(self) -> Names:
        """The user of each player, and the name of each port."""
        user_names = self._snapshot.user_names
        players = [user_names[code] for code in self._hops.incidence.player_user.tolist()]
        return Names.of(players, [str(port) for port in self._snapshot.ports])

    def affordable(self, set_aside_bps: Floats, quiet: Bools) -> Floats:
        """As much of it as each port can spare once the others have their guarantees."""
        if not quiet.any():
            return np.zeros(len(self.estates))
        spare_bps = _MOST_SET_ASIDE * self.estates
        if self.minimums:
            spare_bps = np.minimum(spare_bps, self.estates - self.minimums.protected_bps(self.claims(quiet)))
        has_quiet = self._at_each_port(quiet) > 0
        return np.where(has_quiet, np.clip(set_aside_bps, 0, np.maximum(spare_bps, 0)), 0.0)

    def halvings(self, quiet: Bools) -> Ints:
        """By port, how often its estate is halved to be at most an equal share for a lender that wakes."""
        halvings = np.zeros(len(self.estates), np.int64)
        ports = self._reserved_ports
        if not len(ports):
            return halvings
        estates = self.estates[ports]
        players = self._at_each_port(self.claims(quiet) > 0)[ports]
        busy = self._at_each_port(self.lenders & ~quiet)[ports]
        unreserved_bps = estates - self._hops.loads(self.requests * self.plain)[ports]
        # Plain demands that ask for little leave the lenders more than an equal part of the whole.
        equal_share_bps = np.maximum(estates / (players + 1), unreserved_bps / (busy + 1))
        halvings[ports] = np.ceil(np.log2(estates / equal_share_bps))
        return halvings

    @cached_property
    def open_bps(self) -> Floats:
        """By slot, the most that a lender's meter passes: its request, and no more than its uplink."""
        if not self._snapshot.roster.uplinks:
            return self.requests
        slots = np.flatnonzero(self._snapshot.columns.on_uplink & self.lenders)
        line_of_slot = self._hops.hop_port[self._hops.first_hop[slots]]
        open_bps = self.requests.copy()
        open_bps[slots] = np.minimum(open_bps[slots], self.capacities[line_of_slot])
        return open_bps

    def quiet_meter_bps(self, halvings: Ints) -> Floats:
        """By slot, the meter that a lender has while it is quiet. `halvings` is by port."""
        meter_bps = self.open_bps.copy()
        ports = self._reserved_ports
        if len(ports):
            limit_bps = np.full(len(self.estates), np.inf)
            limit_bps[ports] = self.estates[ports] / 2.0 ** halvings[ports]
            hop_limit_bps = limit_bps[self._hops.hop_port] / self._parts_of_players() / self._hops.hop_charge
            np.minimum.at(meter_bps, self._hops.hop_slot, hop_limit_bps)
        return meter_bps

    def _parts_of_players(self) -> Floats:
        """By hop, how many lenders its user has at its port, rounded up to a power of two.

        They divide one quiet meter, or a user could overbook the port by waking one after the other.
        """
        player_of_hop = self._hops.incidence.player_of_hop
        lender_counts = np.bincount(player_of_hop, self.lenders[self._hops.hop_slot])
        parts: Floats = 2 ** np.ceil(np.log2(np.maximum(lender_counts, 1)))
        return parts[player_of_hop]

    @cached_property
    def _reserved_ports(self) -> Ints:
        """The indices of the ports where a lender that wakes could take from a plain demand's share."""
        if not self.lenders.any():
            return np.empty(0, np.int64)
        has_both = (self._at_each_port(self.plain) > 0) & (self._at_each_port(self.lenders) > 0)
        return np.flatnonzero(has_both & np.isfinite(self.estates) & (self.estates > 0))

    def _at_each_port(self, by_slot: Bools) -> Floats:
        leaving, _ = self._hops.totals(by_slot)
        return leaving


def _capacities(snapshot: Snapshot) -> Floats:
    """By port index. A port of unknown capacity limits nobody."""
    capacities = []
    for port in snapshot.ports:
        bps, source = snapshot.capacity(port)
        capacities.append(np.inf if source == "unknown" else bps)
    return np.array(capacities, float)


def _policies(snapshot: Snapshot) -> tuple[Floats | None, Floats | None]:
    """Guarantees and weights by user code."""
    if not snapshot.policies:
        return None, None
    guarantees = np.zeros(len(snapshot.user_names))
    weights = np.ones(len(snapshot.user_names))
    for code, policy in snapshot.policies.items():
        guarantees[code] = policy.guarantee_bps
        weights[code] = policy.weight
    return guarantees, weights
