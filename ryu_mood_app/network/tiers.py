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
    def __init__(self) -> None:
        self._members: dict[int, Member] = {}  # by slot
        self._kinds: dict[Form, Kind] = {}
        self._forms: list[Form] = []  # sorted, and so by rank
        self._reaching: dict[int, list[Kind]] = {}  # by tier: the kinds whose ranks and top tiers enclose it
        self._waiting: list[tuple[bytes, int]] = []  # a heap of the precedence and slot of those taken out
        self._take_turn: Callable[[], None] = lambda: None
        self._steps = 0
        self._warned = False

    def settle(self, changes: Iterable[Change], take_turn: Callable[[], None]) -> dict[int, int]:
        """Returns the tiers that are new or have changed, by slot. `take_turn` is called now and then."""
        self._take_turn = take_turn
        for slot, match, owns_fragments in changes:
            self._step()
            old = self._members.get(slot)
            if old is not None:
                if old.match == match and old.owns_fragments == owns_fragments:
                    continue
                self._leave(old)
            if match is not None:
                self._join(slot, match, owns_fragments)
        moved: dict[int, int] = {}
        while self._waiting:
            self._step()
            strength, slot = heapq.heappop(self._waiting)
            member = self._members.get(slot)
            # One that was taken out may have left since, and its slot may be another's.
            if member is None or member.precedence != strength or slot in member.kind.listed:
                continue
            tier = self._lowest_tier(member)
            if tier != member.tier:
                moved[slot] = tier
            self._put_back(member, tier)
        return moved

    def _join(self, slot: int, match: Match, owns_fragments: bool) -> None:
        form = form_of(match)
        kind = self._kinds.get(form)
        if kind is None:
            kind = self._kinds[form] = Kind(form)
            bisect.insort(self._forms, form)
        kind.count += 1
        member = self._members[slot] = Member(slot, match, owns_fragments, precedence(match), kind)
        heapq.heappush(self._waiting, (member.precedence, slot))

    def _leave(self, member: Member) -> None:
        kind = member.kind
        del self._members[member.slot]
        if member.slot in kind.listed:
            kind.remove(member)
        if member.tier != NO_TIER:
            self._take_out_those_resting_on(member, member.tier)
        kind.count -= 1
        if not kind.count:
            del self._kinds[kind.form]
            self._forms.remove(kind.form)
            for tier in range(kind.form.rank, kind.top_tier + 1):
                self._reaching[tier].remove(kind)

    def _lowest_tier(self, member: Member) -> int:
        rank = member.kind.form.rank
        lowest = rank
        for kind in self._reaching.get(rank, ()):
            if kind.bottom_precedence >= member.precedence or not _may_overlap(member.kind, kind):
                continue
            index = kind.index_for(member.kind, self._step)
            for key in member.keys(index.mask):
                bucket = index.bucket(key)
                for tier in sorted(bucket, reverse=True):
                    if tier < lowest:
                        break
                    if self._beats_any(member, bucket[tier].values()):
                        lowest = tier + 1
        if lowest > _TOP_TIER and not self._warned:
            self._warned = True
            LOG.warning(
                "too many demands overlap in one chain for a switch's priorities: "
                "among the narrowest of them, the wrong one may take a packet"
            )
        return min(lowest, _TOP_TIER)

    def _beats_any(self, member: Member, others: Iterable[Member]) -> bool:
        for other in others:
            self._step()
            if other.precedence < member.precedence and member.ports_meet(other):
                return True
        return False

    def _put_back(self, member: Member, tier: int) -> None:
        kind, before = member.kind, member.tier
        if before == NO_TIER:
            self._take_out_those_beating(member, range(kind.form.rank, tier + 1))
        elif tier > before:
            self._take_out_those_beating(member, range(before + 1, tier + 1))
        elif tier < before:
            self._take_out_those_resting_on(member, before)
        member.tier = tier
        kind.add(member)
        while kind.top_tier < tier:
            kind.top_tier += 1
            self._reaching.setdefault(kind.top_tier, []).append(kind)

    def _take_out_those_beating(self, member: Member, tiers: range) -> None:
        for kind in self._stronger_kinds(member, tiers[-1]):
            index = kind.index_for(member.kind, self._step)
            for key in member.keys(index.mask):
                bucket = index.bucket(key)
                for tier in [tier for tier in bucket if tier in tiers]:
                    self._take_out(bucket[tier].values(), member)

    def _take_out_those_resting_on(self, member: Member, tier: int) -> None:
        """Those that may have been raised only because the member was at this tier."""
        above = min(tier + 1, _TOP_TIER)
        for kind in self._stronger_kinds(member, tier):
            if kind.top_tier < above:
                continue
            index = kind.index_for(member.kind, self._step)
            exact = not (kind.form.ranged or member.kind.form.ranged)
            for key in member.keys(index.mask):
                # Without ranges, any other of the member's kind, key and tier holds up the very same ones.
                if exact and tier in member.kind.index_for(kind, self._step).bucket(key):
                    continue
                self._take_out(index.bucket(key).get(above, {}).values(), member)

    def _take_out(self, candidates: Iterable[Member], weaker: Member) -> None:
        for other in list(candidates):
            self._step()
            if other.precedence > weaker.precedence and weaker.ports_meet(other):
                other.kind.remove(other)
                heapq.heappush(self._waiting, (other.precedence, other.slot))

    def _stronger_kinds(self, member: Member, highest_rank: int) -> Iterator[Kind]:
        """Those up to this rank that may have a member which overlaps this one and beats it."""
        start = bisect.bisect_left(self._forms, (member.kind.form.rank,))
        stop = bisect.bisect_left(self._forms, (highest_rank + 1,))
        for form in self._forms[start:stop]:
            kind = self._kinds[form]
            if kind.top_precedence > member.precedence and _may_overlap(member.kind, kind):
                yield kind

    def _step(self) -> None:
        self._steps += 1
        if not self._steps % _STEPS_PER_TURN:
            self._take_turn()


def _may_overlap(one: Kind, other: Kind) -> bool:
    """Different matches that fix the very same bits have no packet in common."""
    return one is not other or one.form.ranged
