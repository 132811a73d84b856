"""Whether these subscribers may be stored together: no name or address twice, and within the limits.

A batch collects every fault, so that one refusal lists all that a spreadsheet needs mended. As in
admission.py, what needs no state is checked first, and `change` runs inside the store's write.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple, Optional, Union

from msgspec.structs import replace

from ryu_mood_app.api.prefix_index import PrefixIndex
from ryu_mood_app.api.replies import Refusal, paced
from ryu_mood_app.model.prefixes import Prefix, network_of
from ryu_mood_app.model.request_limits import MAX_SUBSCRIBER_ADDRESSES
from ryu_mood_app.model.requests import FieldError, SubscriberRequest, parse_field
from ryu_mood_app.model.state import Change, State
from ryu_mood_app.model.text import parse_name, shown
from ryu_mood_app.model.uplink_parse import make_subscriber, parse_subscriber_address
from ryu_mood_app.model.uplink_views import ImportNote
from ryu_mood_app.model.uplinks import Subscriber
from ryu_mood_app.network.uplink_players import new_hosts_user

_Address = Union[Prefix, bytes]  # bytes: a MAC

MAX_NOTES = 100  # faults in a refusal, and warnings of one kind in a reply
ADDRESSES_PER_SUBSCRIBER = 4  # on average, when there are as many subscribers as max_demands
_MAX_COUNTED = 1000  # after so many faults, the rest of the array is not read
_FEW_PREFIXES = 8
_NEW_HOSTS = new_hosts_user("")
_ANY_ADDRESS = "02:00:00:00:00:01"


class Row(NamedTuple):
    place: int  # its index in the array
    subscriber: Subscriber
    written: list[str]  # its addresses, as they were given

    def field_of(self, address: _Address) -> str:
        for position, text in enumerate(self.written):
            with suppress(ValueError):
                if parse_subscriber_address(text) == address:
                    return f"addresses[{position}]"
        return "addresses"


class _Clash(NamedTuple):
    row: Row
    address: _Address
    other: str  # the name of the subscriber that has `others_address`
    others_address: _Address


class SubscriberBatch:
    """Subscribers that are stored together or not at all. Call `add` for each, and then `close`."""

    def __init__(self, *, numbered: bool) -> None:
        self.rows: dict[str, Row] = {}  # by name
        self._numbered = numbered  # sent as an array, so a refusal gives the index
        self._count = 0
        self._faults: list[ImportNote] = []
        self._clashes: list[_Clash] = []
        self._macs: dict[bytes, Row] = {}
        self._prefixes: PrefixIndex[Row] = PrefixIndex([])

    @classmethod
    def of_one(cls, given: SubscriberRequest) -> SubscriberBatch:
        batch = cls(numbered=False)
        batch.add(given)
        batch.close()
        return batch

    def add(self, given: SubscriberRequest) -> None:
        written = [given.addresses] if isinstance(given.addresses, str) else given.addresses
        name = self._name(given)
        try:
            subscriber = make_subscriber(name or "", given)
        except FieldError:
            subscriber = self._sound_part(name or "", given, written)
        if name is not None:
            self.rows[name] = Row(self._count, subscriber, written)
        self._next()

    def skip(self, refusal: Refusal) -> None:
        """For an element that is no `SubscriberRequest`."""
        self._fault(refusal.field, refusal.detail)
        self._next()

    def close(self) -> None:
        """Finds the addresses that two of these subscribers have in common."""
        prefixes = []
        for row in paced(self.rows.values()):
            prefixes += [(prefix, row) for prefix in row.subscriber.prefixes]
            for mac in row.subscriber.macs:
                first = self._macs.setdefault(mac, row)
                if first is not row:
                    self._clashes.append(_Clash(row, mac, first.subscriber.name, mac))
        self._prefixes = PrefixIndex(prefixes)
        for pair in paced(self._prefixes.nested):
            (first_prefix, first), (prefix, row) = sorted(pair, key=lambda entry: entry[1].place)
            self._clashes.append(_Clash(row, prefix, first.subscriber.name, first_prefix))

    def change(self, state: State, max_demands: int, *, sync: bool = False) -> Change:
        """Writes only those who differ from what is stored. With `sync`, it removes all who are not here."""
        clashes = self._clashes
        if not sync:
            clashes = [*clashes, *self._clashes_with_stored(state)]
        if self._faults or clashes:
            raise self._refusal(clashes)
        edits: dict[str, Optional[Subscriber]] = {}
        for name, row in self.rows.items():
            if state.subscribers.get(name) != row.subscriber:
                edits[name] = row.subscriber
        if sync:
            edits.update(dict.fromkeys(name for name in state.subscribers if name not in self.rows))
        _check_limits(state, edits, max_demands)
        return Change(subscribers=edits)

    def _name(self, given: SubscriberRequest) -> str | None:
        if given.name is None:
            self._fault("name", "this field is required; give the subscriber's name")
            return None
        try:
            name = parse_name(given.name)
        except ValueError as error:
            self._fault("name", str(error))
            return None
        if name.endswith(_NEW_HOSTS):
            self._fault("name", f"a name that ends in {_NEW_HOSTS} is an uplink's own player; choose another")
        if name in self.rows:
            self._fault("name", f"{shown(name)} is listed twice; give all of its addresses in one place")
            return None
        return name

    def _sound_part(self, name: str, given: SubscriberRequest, written: list[str]) -> Subscriber:
        """Notes each of a subscriber's faults. Its other addresses can still be set against everyone's."""
        if 0 < len(written) <= MAX_SUBSCRIBER_ADDRESSES:
            sound = self._sound_addresses(written)
            given = replace(given, addresses=sound or _ANY_ADDRESS)
        else:
            sound = []
        while True:
            try:
                subscriber = make_subscriber(name, given)
                return subscriber if sound else Subscriber(name)
            except FieldError as error:
                self._fault(error.field, error.reason)
                harmless = _ANY_ADDRESS if error.field == "addresses" else None
                given = replace(given, **{error.field: harmless})

    def _sound_addresses(self, written: list[str]) -> list[str]:
        sound = []
        for position, text in enumerate(written):
            try:
                parse_field(f"addresses[{position}]", parse_subscriber_address, text)
                sound.append(text)
            except FieldError as error:
                self._fault(error.field, error.reason)
        return sound

    def _fault(self, field: str | None, detail: str) -> None:
        self._faults.append(ImportNote(detail, self._count, field or None))

    def _next(self) -> None:
        self._count += 1
        if len(self._faults) > _MAX_COUNTED:
            raise self._refusal([], is_whole=False)

    def _clashes_with_stored(self, state: State) -> Iterator[_Clash]:
        """Those who are here give up their stored addresses, so addresses may move among them."""
        owners = state.subscriber_by_address
        for mac, row in self._macs.items():
            if mac in owners and owners[mac] not in self.rows:
                yield _Clash(row, mac, owners[mac], mac)
        for stored in self._stored_prefixes_at_risk(state):
            if owners[stored] not in self.rows:
                for prefix, row in self._prefixes.overlapping(stored):
                    yield _Clash(row, prefix, owners[stored], stored)

    def _stored_prefixes_at_risk(self, state: State) -> Iterable[Prefix]:
        """All that a new prefix could overlap. A write of one subscriber must not look at each in turn."""
        owners = state.subscriber_by_address
        new = []
        for name, row in self.rows.items():
            new += [prefix for prefix in row.subscriber.prefixes if owners.get(prefix) != name]
            if len(new) > _FEW_PREFIXES:
                return [address for address in owners if isinstance(address, Prefix)]
        found: list[Prefix] = []
        for network, length in new:
            wider = (Prefix(network_of(network, bits), bits) for bits in range(1, length + 1))
            found += filter(owners.__contains__, wider)
            if length < 8 * len(network):
                start = network[: length // 8]
                found += [key for key in owners if isinstance(key, Prefix) and key.network.startswith(start)]
        return dict.fromkeys(found)

    def _refusal(self, clashes: list[_Clash], *, is_whole: bool = True) -> Refusal:
        one_for_each_address = {(clash.row.place, clash.address): clash for clash in reversed(clashes)}
        clashes = sorted(one_for_each_address.values(), key=lambda clash: clash.row.place)
        notes = [*self._faults[:MAX_NOTES], *map(_clash_note, clashes[:MAX_NOTES])]
        notes = sorted(notes, key=lambda note: note.index or 0)[:MAX_NOTES]
        first, status = notes[0], 400 if self._faults else 409
        if not self._numbered:
            return Refusal(status, first.detail, field=first.field)
        if unlisted := len(self._faults) + len(clashes) - len(notes):
            at_least = "" if is_whole else "at least "
            notes.append(ImportNote(f"faults that are not listed: {at_least}{unlisted:,} more"))
        return Refusal(status, first.detail, field=first.field, index=first.index, errors=notes)


def _clash_note(clash: _Clash) -> ImportNote:
    name, other = shown(clash.row.subscriber.name), shown(clash.other)
    address = clash.address.hex(":") if isinstance(clash.address, bytes) else str(clash.address)
    if clash.address == clash.others_address:
        overlap = f"{name} and {other} both have {address}"
    else:
        overlap = f"{address} of {name} overlaps {clash.others_address!s} of {other}"
    detail = f"{overlap}; an address belongs to one subscriber"
    return ImportNote(detail, clash.row.place, clash.row.field_of(clash.address))


def check_count(subscribers: int, max_demands: int) -> None:
    if subscribers > max_demands:
        detail = f"that would make {subscribers:,} subscribers, and max_demands is {max_demands:,}"
        raise Refusal(409, f"{detail}; remove some, or raise the option")


def _check_limits(state: State, edits: dict[str, Optional[Subscriber]], max_demands: int) -> None:
    """A store that is over a lowered limit still takes a change that adds nothing."""
    old = list(filter(None, map(state.subscribers.get, edits)))
    new = list(filter(None, edits.values()))
    if len(new) > len(old):
        check_count(len(state.subscribers) + len(new) - len(old), max_demands)
    added = _count_addresses(new) - _count_addresses(old)
    addresses = len(state.subscriber_by_address) + added
    limit = max(ADDRESSES_PER_SUBSCRIBER * max_demands, MAX_SUBSCRIBER_ADDRESSES)
    if added > 0 and addresses > limit:
        detail = f"that would give the subscribers {addresses:,} addresses, and max_demands allows {limit:,}"
        raise Refusal(409, f"{detail}; use prefixes, or raise the option")


def _count_addresses(subscribers: list[Subscriber]) -> int:
    return sum(len(subscriber.packed_addresses) for subscriber in subscribers)
