"""Gives each match a tier, from which its priorities in a switch follow.

Of two matches that overlap, the winner needs the higher priority. No function of one match can give that in
16 bits: port ranges alone can be nested 65,535 deep. So a match's tier is its rank, or one more than the
highest tier among the matches that it overlaps and beats, whichever is more. That depends only on which
matches exist, so every node and every restart arrives at the same tiers.

A tier depends only on weaker matches. After a change, those that may have to move are therefore taken out of
the index, and put back from the weakest up. Each that does move takes out the stronger ones in its way.
"""

from __future__ import annotations

import bisect
import heapq
import logging
from collections.abc import Iterable, Iterator
from typing import Callable, Optional

from ryu_mood_app.model.values import Match
from ryu_mood_app.network.overlaps import NO_TIER, Form, Kind, Member, form_of
from ryu_mood_app.network.precedence import MAX_RANK, precedence

LOG = logging.getLogger(__name__)

_TOP_TIER = MAX_RANK - 1
_STEPS_PER_TURN = 1000

Change = tuple[int, Optional[Match], bool]  # a slot, its match now, and whether that owns fragments


class Tiers:
    """The tiers of all matches, kept up as matches come and go."""

    def __init__(self) -> None:
        self._members: dict[int, Member] = {}  # by slot
        self._kinds: dict[Form, Kind] = {}
        self._forms: list[Form] = []  # sorted, and so by rank
        self._kinds_at_tier: dict[int, list[Kind]] = {}  # each is at all tiers from its rank to its top tier
        self._waiting: list[tuple[bytes, int]] = []  # a heap of the precedence and slot of those taken out
        self._take_turn: Callable[[], None] = lambda: None
        self._steps = 0
        self._warned = False

    def settle(self, changes: Iterable[Change], take_turn: Callable[[], None]) -> dict[int, int]:
        """Returns the tiers that are new or have changed, by slot. `take_turn` is called now and then."""
        self._take_turn = take_turn
        self._apply(changes)
        return self._put_all_back()

    def _apply(self, changes: Iterable[Change]) -> None:
        for slot, match, owns_fragments in changes:
            self._step()
            old = self._members.get(slot)
            if old is not None:
                if old.match == match and old.owns_fragments == owns_fragments:
                    continue
                self._leave(old)
            if match is not None:
                self._join(slot, match, owns_fragments)

    def _put_all_back(self) -> dict[int, int]:
        """List the waiting members again, the weakest first. Returns the tiers that changed, by slot."""
        moved: dict[int, int] = {}
        while self._waiting:
            self._step()
            queued_precedence, slot = heapq.heappop(self._waiting)
            member = self._members.get(slot)
            # One that was taken out may have left since, and its slot may be another's.
            if member is None or member.precedence != queued_precedence or slot in member.kind.listed:
                continue
            tier = self._lowest_tier(member)
            if tier > _TOP_TIER:
                self._warn_of_long_chain()
                tier = _TOP_TIER
            if tier != member.tier:
                moved[slot] = tier
            self._put_back(member, tier)
        return moved

    def _join(self, slot: int, match: Match, owns_fragments: bool) -> None:
        """Add a member. It waits for its tier like one that was taken out."""
        form = form_of(match)
        kind = self._kinds.get(form)
        if kind is None:
            kind = Kind(form)
            self._kinds[form] = kind
            bisect.insort(self._forms, form)
        kind.count += 1
        member = Member(slot, match, owns_fragments, precedence(match), kind)
        self._members[slot] = member
        heapq.heappush(self._waiting, (member.precedence, slot))

    def _leave(self, member: Member) -> None:
        kind = member.kind
        del self._members[member.slot]
        if member.slot in kind.listed:
            kind.remove(member)
        if member.tier != NO_TIER:
            self._take_out_raised_by(member, member.tier)
        kind.count -= 1
        if not kind.count:
            self._forget(kind)

    def _forget(self, kind: Kind) -> None:
        del self._kinds[kind.form]
        self._forms.remove(kind.form)
        for tier in range(kind.form.rank, kind.top_tier + 1):
            self._kinds_at_tier[tier].remove(kind)

    def _lowest_tier(self, member: Member) -> int:
        """Its rank, or one more than the highest tier of the members that it overlaps and beats."""
        rank = member.kind.form.rank
        lowest = rank
        # A weaker member has no higher rank, and matters only if its tier has reached this one's rank.
        for kind in self._kinds_at_tier.get(rank, ()):
            has_weaker = kind.bottom_precedence < member.precedence
            if not has_weaker or not _may_overlap(member.kind, kind):
                continue
            index = kind.index_for(member.kind, self._step)
            for key in member.keys(index.mask):
                by_tier = index.by_tier(key)
                for tier in sorted(by_tier, reverse=True):
                    if tier < lowest:
                        break
                    if self._beats_any(member, by_tier[tier].values()):
                        lowest = tier + 1
        return lowest

    def _warn_of_long_chain(self) -> None:
        if self._warned:
            return
        self._warned = True
        LOG.warning(
            "too many demands overlap in one chain for a switch's priorities: "
            "among the narrowest of them, the wrong one may take a packet"
        )

    def _beats_any(self, member: Member, others: Iterable[Member]) -> bool:
        for other in others:
            self._step()
            if other.precedence < member.precedence and member.ports_overlap(other):
                return True
        return False

    def _put_back(self, member: Member, tier: int) -> None:
        """List the member at a tier, and take out the stronger ones that may have to move because of it."""
        kind = member.kind
        before = member.tier
        if before == NO_TIER:
            self._take_out_stronger(member, range(kind.form.rank, tier + 1))
        elif tier > before:
            self._take_out_stronger(member, range(before + 1, tier + 1))
        elif tier < before:
            self._take_out_raised_by(member, before)
        member.tier = tier
        kind.add(member)
        while kind.top_tier < tier:
            kind.top_tier += 1
            self._kinds_at_tier.setdefault(kind.top_tier, []).append(kind)

    def _take_out_stronger(self, member: Member, tiers: range) -> None:
        """Take out the members in these tiers that overlap this one and beat it, since they have to rise."""
        for kind in self._stronger_kinds(member, highest_rank=tiers[-1]):
            index = kind.index_for(member.kind, self._step)
            for key in member.keys(index.mask):
                by_tier = index.by_tier(key)
                # The tiers are listed first, because taking members out changes `by_tier`.
                occupied = [tier for tier in by_tier if tier in tiers]
                for tier in occupied:
                    self._take_out(by_tier[tier].values(), member)

    def _take_out_raised_by(self, member: Member, tier: int) -> None:
        """Take out the members that may have been raised only because this one was at `tier`."""
        above = min(tier + 1, _TOP_TIER)
        for kind in self._stronger_kinds(member, highest_rank=tier):
            if kind.top_tier < above:
                continue
            index = kind.index_for(member.kind, self._step)
            has_range = kind.form.has_range or member.kind.form.has_range
            for key in member.keys(index.mask):
                if not has_range:
                    # Any other member of the same kind, key and tier keeps the very same ones raised.
                    alike = member.kind.index_for(kind, self._step).by_tier(key)
                    if tier in alike:
                        continue
                just_above = index.by_tier(key).get(above, {})
                self._take_out(just_above.values(), member)

    def _take_out(self, candidates: Iterable[Member], weaker: Member) -> None:
        """Make the candidates that really overlap `weaker` and beat it wait for a new tier."""
        for other in list(candidates):
            self._step()
            if other.precedence > weaker.precedence and weaker.ports_overlap(other):
                other.kind.remove(other)
                heapq.heappush(self._waiting, (other.precedence, other.slot))

    def _stronger_kinds(self, member: Member, highest_rank: int) -> Iterator[Kind]:
        """The kinds up to this rank that may have a member which overlaps this one and beats it."""
        # A form starts with its rank, so a tuple of a rank alone sorts before every form of that rank.
        start = bisect.bisect_left(self._forms, (member.kind.form.rank,))
        stop = bisect.bisect_left(self._forms, (highest_rank + 1,))
        for form in self._forms[start:stop]:
            kind = self._kinds[form]
            if kind.top_precedence > member.precedence and _may_overlap(member.kind, kind):
                yield kind

    def _step(self) -> None:
        """Count a unit of work, and now and then let other green threads run."""
        self._steps += 1
        if self._steps % _STEPS_PER_TURN == 0:
            self._take_turn()


def _may_overlap(one: Kind, other: Kind) -> bool:
    """Different matches that fix the very same bits have no packet in common."""
    return one is not other or one.form.has_range
