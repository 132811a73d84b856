"""Chooses the demand that takes the fragments of UDP datagrams.

A fragment shows no ports, so a demand that names a UDP port also takes all fragments between its addresses.
Several demands that differ only in their ports, a classifier's *group*, cannot all do so. They are the
group's *contenders*, and one of them is its *owner*.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Callable

from msgspec.structs import replace

from ryu_mood_app.control.demand_columns import Columns
from ryu_mood_app.model.values import Demand, Match
from ryu_mood_app.network.classifier import (
    Classifier,
    HostDemand,
    Packet,
    example_of,
    misses_fragments,
    strength,
)
from ryu_mood_app.network.precedence import covers_port_zero, narrowness

_GROUPS_PER_TURN = 1000


class FragmentOwners:
    """Keeps the column `owns_fragments`. Each call is given the columns, which are replaced as they grow."""

    def __init__(self, classifier: Classifier) -> None:
        self._classifier = classifier
        self._unsettled: set[int] = set()  # the groups that may have a new owner
        # By group, the owner's slot and the number of contenders. To save memory, only where that is over 1.
        self._contested: dict[int, tuple[int, int]] = {}

    def copy(self, classifier: Classifier) -> FragmentOwners:
        """`classifier` is the copy of this one's."""
        twin = FragmentOwners(classifier)
        twin._unsettled = self._unsettled.copy()
        twin._contested = self._contested.copy()
        return twin

    def unsettle(self, group: int) -> None:
        """Note that a contender has joined or left the group."""
        self._unsettled.add(group)

    def settle(self, columns: Columns, take_turn: Callable[[], None]) -> list[int]:
        """Give each unsettled group its owner. Returns the slots that gained or lost the fragments."""
        changed = []
        for count, group in enumerate(self._unsettled, 1):
            if count % _GROUPS_PER_TURN == 0:
                take_turn()
            self._contested.pop(group, None)
            contenders = self._contenders(columns, group)
            if not contenders:
                continue
            owner = _owner_among(contenders)
            if len(contenders) > 1:
                self._contested[group] = (owner, len(contenders))
            for slot in contenders:
                owns = slot == owner
                if columns.owns_fragments[slot] != owns:
                    columns.owns_fragments[slot] = owns
                    changed.append(slot)
        self._unsettled = set()
        return changed

    def sharing(self, columns: Columns, match: Match) -> tuple[Demand | None, int]:
        """The demand that owns the fragments of this match's traffic, and how many could."""
        groups = self._classifier.groups(example_of(match))
        contenders_by_owner = self._owners(columns, groups)
        owners = []
        for slot in contenders_by_owner:
            demand = columns.demands[slot]
            if demand is not None:
                owners.append(demand)
        strongest = max(owners, key=strength, default=None)
        return strongest, sum(contenders_by_owner.values())

    def takers(self, columns: Columns, groups: list[int], fragment: Packet) -> list[int]:
        """The slots of the groups' owners, and of the owners' hosts that cover the fragment."""
        takers = []
        for owner in self._owners(columns, groups):
            takers.append(owner)
            demand = columns.demands[owner]
            if demand is None or not demand.each:
                continue
            # The hosts are indexed under the ports of their `each` demand, which the fragment does not show.
            with_ports = replace(fragment, l4_src=demand.match.l4_src or 0, l4_dst=demand.match.l4_dst or 0)
            for slot in self._classifier.candidates(groups, with_ports):
                if columns.parent[slot] == owner:
                    takers.append(slot)
        return takers

    def _owners(self, columns: Columns, groups: list[int]) -> dict[int, int]:
        """By the slot of each group's owner, how many contenders the group has."""
        owners = {}
        for group in groups:
            if group in self._contested:
                owner, contender_count = self._contested[group]
                owners[owner] = contender_count
            elif group not in self._unsettled:
                # A settled group that is not contested has one contender, or none.
                for owner in self._contenders(columns, group):
                    owners[owner] = 1
        return owners

    def _contenders(self, columns: Columns, group: int) -> dict[int, Demand]:
        """By slot. Hosts are left out, since their `each` demand contends for them."""
        contenders = {}
        for slot in self._classifier.members(group):
            demand = columns.demands[slot]
            if demand is None or isinstance(demand, HostDemand):
                continue
            # A demand with no entries can take no fragments. An `each` demand has its hosts' entries.
            has_entries = bool(demand.each) or columns.routes[slot].metered
            if has_entries and misses_fragments(demand.match):
                contenders[slot] = demand
        return contenders


def _owner_among(contenders: Mapping[int, Demand]) -> int:
    """The slot of the narrowest, then of one that covers port 0, and then of the first by id."""
    if len(contenders) == 1:
        (slot,) = contenders
        return slot

    def merit(slot: int) -> tuple[bytes, bool]:
        match = contenders[slot].match
        return narrowness(match), covers_port_zero(match)

    # Of several that are equal, `max` returns the first.
    by_id = sorted(contenders, key=lambda slot: contenders[slot].id)
    return max(by_id, key=merit)
