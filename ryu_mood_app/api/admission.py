"""Whether a caller may store these demands: its own name and addresses, no clash, and within the limits.

`Batch.add` checks each demand as it is parsed. `Batch.check` then sets the batch against the stored state,
inside the store's write, so that no other write comes between. It may run again if the store retries.
"""

from __future__ import annotations

from collections.abc import Sequence
from ipaddress import ip_network

from ryu_mood_app.api.access import Caller
from ryu_mood_app.api.conditions import Conditions
from ryu_mood_app.api.replies import Refusal
from ryu_mood_app.api.tokens import format_address
from ryu_mood_app.model.bookings import first_overlap, peak_bps
from ryu_mood_app.model.request_limits import MAX_BOOKINGS_PER_MATCH
from ryu_mood_app.model.state import State
from ryu_mood_app.model.text import shown
from ryu_mood_app.model.units import format_rate, format_time
from ryu_mood_app.model.uplink_parse import Address
from ryu_mood_app.model.uplinks import Subscriber
from ryu_mood_app.model.values import Demand, Match


class Batch:
    """Demands that are stored together or not at all. What needs no state is checked as each is added."""

    def __init__(self, caller: Caller, state: State, *, numbered: bool) -> None:
        self.demands: list[Demand] = []
        self.warnings: dict[str, list[str]] = {}  # by id
        self.taken_over: list[tuple[Demand, Demand]] = []  # old and new, where `check` saw the user change
        self.same_rate: set[str] = set()  # the ids for which `check` found this rate stored already
        self._caller = caller
        self._subscriber = state.subscribers.get(caller.user or "")
        self._addresses = own_addresses(caller, self._subscriber)
        self.numbered = numbered  # sent as an array, so a refusal gives the index
        self._index_by_id: dict[str, int] = {}
        self._index_by_match: dict[Match, int] = {}  # as in `State`, bookings are kept apart
        self._bookings_by_match: dict[Match, list[Demand]] = {}

    def add(self, demand: Demand, warnings: list[str] | None = None) -> None:
        index = len(self.demands)
        if warnings:
            self.warnings[demand.id] = warnings
        if self._caller.user is not None:
            self._check_own(demand, index)
        if (first := self._index_by_id.setdefault(demand.id, index)) != index:
            raise self._refusal(400, index, "id", f"{shown(demand.id)} is also the id at index {first}")
        if demand.starts_at is not None:
            self._bookings_by_match.setdefault(demand.match, []).append(demand)
        elif (first := self._index_by_match.setdefault(demand.match, index)) != index:
            raise self._refusal(409, index, "match", f"the demand at index {first} has the same match")
        self.demands.append(demand)

    def check(self, state: State, max_demands: int) -> int:
        """Returns how many ids are new. It runs inside the store's write, so it must not yield."""
        stored, id_by_match, caller = state.demands, state.id_by_match, self._caller
        self._check_addresses_again(state)
        added, self.taken_over, self.same_rate = 0, [], set()
        for index, demand in enumerate(self.demands):
            old = stored.get(demand.id)
            if old is not None and old.rate_bps == demand.rate_bps:
                self.same_rate.add(demand.id)
            if old is None:
                added += 1
            elif old.user != demand.user:
                if not caller.may_see(old.user):
                    raise self._refusal(403, index, "id", "this id is another user's; choose another")
                self.taken_over.append((old, demand))
            elif old.match == demand.match and old.starts_at is None:
                continue
            holder = id_by_match.get(demand.match)
            if holder is not None and holder not in self._index_by_id and demand.starts_at is None:
                raise self._refusal(409, index, "match", self._clash(stored[holder]))
        self.check_bookings(state)
        if added and len(stored) + added > max_demands:
            detail = f"that would make {len(stored) + added:,} demands, and max_demands is {max_demands:,}"
            raise Refusal(409, f"{detail}; withdraw some, or raise the option")
        if caller.user is not None:
            self._check_quota([stored[own] for own in state.ids_by_user.get(caller.user, ())], added)
        return added

    def check_conditions(self, state: State, conditions: Conditions) -> None:
        """They must hold for every id. Another user's is left to `check`, so that no tag can be guessed."""
        for index, demand in enumerate(self.demands if conditions else ()):
            old, place = state.demands.get(demand.id), index if self.numbered else None
            if (old is None or self._caller.may_see(old.user)) and not conditions.hold_for(old):
                conditions.check(old, f"demand {shown(demand.id)}", field="id", index=place)

    def check_bookings(self, state: State) -> None:
        """Demands may share a match if no two of them hold at the same time."""
        booked = state.bookings_by_match
        shared = [match for match in self._index_by_match if match in booked] if len(booked) else []
        for match in dict.fromkeys([*self._bookings_by_match, *shared]):
            own = list(self._bookings_by_match.get(match, ()))
            if match in self._index_by_match:
                own.append(self.demands[self._index_by_match[match]])
            holders = filter(None, [state.id_by_match.get(match), *booked.get(match, ())])
            sharing = own + [state.demands[holder] for holder in holders if holder not in self._index_by_id]
            if len(sharing) > MAX_BOOKINGS_PER_MATCH:
                detail = f"one match has at most {MAX_BOOKINGS_PER_MATCH:,} bookings; withdraw some"
                raise self._refusal(409, self._index_by_id[own[-1].id], "match", detail)
            if overlap := first_overlap(sharing):
                other, new = sorted(overlap, key=lambda demand: self._index_by_id.get(demand.id, -1))
                raise self._refusal(409, self._index_by_id.get(new.id, 0), "match", self._overlap(other))

    def _overlap(self, other: Demand) -> str:
        start = "now" if other.starts_at is None else format_time(other.starts_at)
        end = "with no end" if other.expires_at is None else f"until {format_time(other.expires_at)}"
        who = f"demand {shown(other.id)}" if self._caller.may_see(other.user) else "another demand"
        return f"{who} has the same match from {start} {end}; choose a starts_at and ttl outside that time"

    def _clash(self, holder: Demand) -> str:
        if not self._caller.may_see(holder.user):
            return "a demand with the same match exists; make yours more specific, or ask an admin"
        return f"demand {shown(holder.id)} has the same match; give that id to replace it"

    def _check_addresses_again(self, state: State) -> None:
        """An admin may have given them to another subscriber while the demands were being read."""
        subscriber = state.subscribers.get(self._caller.user or "")
        if subscriber != self._subscriber:
            self._subscriber, self._addresses = subscriber, own_addresses(self._caller, subscriber)
            for index, demand in enumerate(self.demands):
                self._check_own(demand, index)

    def _check_own(self, demand: Demand, index: int) -> None:
        caller = self._caller
        if demand.user != caller.user:
            detail = f"this token acts only as {shown(caller.user)}; leave the field out"
            raise self._refusal(403, index, "user", detail)
        if demand.each:
            detail = "this makes every host a player with a claim of its own, so it needs an admin's token"
            raise self._refusal(403, index, "each", detail)
        match = demand.match
        if any(covers(own, match.eth_src, match.ip_src, match.ip_src_len) for own in self._addresses):
            return
        inbound = any(covers(own, match.eth_dst, match.ip_dst, match.ip_dst_len) for own in self._addresses)
        if not (inbound and caller.receive):
            own = ", ".join(map(format_address, self._addresses[:10]))
            fields = "the source or the destination" if caller.receive else "ipv4_src, ipv6_src or eth_src"
            mend = "; traffic to them needs a token made with --receive" if inbound else ""
            detail = f"{fields} must be within this token's addresses: {own or 'none'}{mend}"
            raise self._refusal(403, index, "match", detail)

    def _check_quota(self, before: Sequence[Demand], added: int) -> None:
        """A user who is over a lowered quota may still renew and reduce."""
        caller = self._caller
        if added and caller.max_demands is not None and len(before) + added > caller.max_demands:
            raise Refusal(403, f"this token's quota is {caller.max_demands:,} demands; withdraw some")
        if caller.max_rate_bps is None:
            return
        after = [*self.demands, *(old for old in before if old.id not in self._index_by_id)]
        old_bps, new_bps = peak_bps(before), peak_bps(after)
        if new_bps > max(caller.max_rate_bps, old_bps):
            quota, excess = format_rate(caller.max_rate_bps), format_rate(new_bps - caller.max_rate_bps)
            detail = f"this token's quota is {quota} in all, and that would be {excess} over; ask for less"
            raise Refusal(403, detail, field="rate")

    def _refusal(self, status: int, index: int, field: str, detail: str) -> Refusal:
        return Refusal(status, detail, field=field, index=index if self.numbered else None)


def own_addresses(caller: Caller, subscriber: Subscriber | None) -> tuple[Address, ...]:
    """Those of a user's token, and those of the subscriber that has the user's name."""
    if subscriber is None:
        return caller.addresses
    return (*caller.addresses, *map(ip_network, subscriber.prefixes), *subscriber.macs)


def covers(own: Address, mac: bytes, prefix: bytes, length: int) -> bool:
    """Whether `own` is this MAC, or holds the whole of this IP prefix."""
    if isinstance(own, bytes):
        return own == mac
    return (
        8 * len(prefix) == own.max_prefixlen
        and length >= own.prefixlen
        and int.from_bytes(prefix, "big") & int(own.netmask) == int(own.network_address)
    )
