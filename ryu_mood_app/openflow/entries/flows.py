"""The flow entries that one switch should hold, and which of them it still has to be told about."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator

from ryu_mood_app.openflow.codec import oxm
from ryu_mood_app.openflow.entries.pipeline import Entries, Entry
from ryu_mood_app.openflow.meters.meter_table import MeterTable

_UNKNOWN = Entry(b"unknown")  # equal to no wanted entry, so that its key is written or deleted again

_Names = tuple[Hashable, ...]  # of meters
_Listed = tuple[bytes, bytes]  # an entry as the switch lists it: its key and its instructions


class FlowTable:
    """Entries by key. Whoever puts an entry drops the same one later, and the table nets out the changes."""

    def __init__(self, meters: MeterTable) -> None:
        self.wanted: dict[bytes, Entry] = {}
        self.refused: dict[bytes, str] = {}  # why the switch does not hold the entry as it is wanted
        self._meters = meters
        # By key, what the switch holds where that may not be what is wanted.
        self._held: dict[bytes, Entry | None] = {}
        # Demands that differ only in DSCP, say, want the same entry for their acknowledgements.
        # By key, these are the entries that were put before the one in `wanted`.
        self._shadowed: dict[bytes, list[Entry]] = {}

    def put(self, entries: Entries) -> None:
        for key, entry in entries:
            before = self.wanted.get(key)
            if before is not None:
                self._shadowed.setdefault(key, []).append(before)
            self._held.setdefault(key, before)
            self.wanted[key] = entry

    def drop(self, entries: Entries) -> None:
        for key, entry in entries:
            self._held.setdefault(key, self.wanted[key])
            if key in self._shadowed:
                self._drop_one_of_several(key, entry)
            else:
                del self.wanted[key]

    def _drop_one_of_several(self, key: bytes, entry: Entry) -> None:
        """The latest of the others that were put under this key is wanted now."""
        others = [*self._shadowed.pop(key), self.wanted[key]]
        others.remove(entry)
        self.wanted[key] = others.pop()
        if others:
            self._shadowed[key] = others

    def take_changes(self) -> tuple[list[bytes], list[bytes]]:
        """The keys to delete, and the keys to write."""
        to_delete = []
        to_write = []
        for key, held in self._held.items():
            wanted = self.wanted.get(key)
            if wanted == held:
                continue
            if self.refused:
                self.refused.pop(key, None)
            if wanted is None:
                to_delete.append(key)
            else:
                to_write.append(key)
        self._held = {}
        return to_delete, to_write

    def in_stages(self, keys: list[bytes]) -> list[list[bytes]]:
        """Wanted keys in batches, such that no entry leads to a table that is not ready for its packets.

        Those that no demand owns come first, from the last table to table 0. The demands' own follow.
        """
        shared_by_table: dict[int, list[bytes]] = {}
        of_demands = []
        for key in keys:
            if self.wanted[key].demand is None:
                table = key[0]
                shared_by_table.setdefault(table, []).append(key)
            else:
                of_demands.append(key)
        stages = [shared_by_table[table] for table in sorted(shared_by_table, reverse=True)]
        return [*stages, of_demands]

    def retry(self) -> None:
        """Let the next changes include the entries that were refused."""
        self.doubt(self.refused)

    def doubt(self, keys: Iterable[bytes]) -> None:
        """What the switch holds under these keys is not known, so the next changes include them."""
        self._held.update(dict.fromkeys(keys, _UNKNOWN))

    def instructions(self, entry: Entry) -> bytes | None:
        """The bytes to send. None while a demand's entry lacks its meter; any other entry does without."""
        if entry.meter is None:
            return entry.instructions
        meter_id = self._meters.installed_id(entry.meter)
        if meter_id is not None:
            return oxm.meter(meter_id) + entry.instructions
        if entry.demand is None:
            return entry.instructions
        return None


def winners_first(keys: list[bytes]) -> list[bytes]:
    """Keys of one match go from the highest priority down, and the rest keep their order.

    So an entry that rises is in place before a weaker one takes over its old key.
    """
    by_match: dict[bytes, list[bytes]] = {}
    for key in keys:
        by_match.setdefault(oxm.without_priority(key), []).append(key)
    if len(by_match) == len(keys):
        return keys
    ordered = []
    for same_match in by_match.values():
        ordered += sorted(same_match, key=oxm.priority_of, reverse=True)
    return ordered


def split_moved(deletes: list[bytes], adds: list[bytes]) -> tuple[list[bytes], list[bytes]]:
    """Of the keys to delete: those that just go, and those whose match is written at another priority."""
    if not deletes or not adds:
        return deletes, []
    written = set(map(oxm.without_priority, adds))
    gone = []
    moved = []
    for key in deletes:
        if oxm.without_priority(key) in written:
            moved.append(key)
        else:
            gone.append(key)
    return gone, moved


class FlowAudit:
    """Sets what a switch lists against a table. Call `see` with each part of its reply, then `finish`.

    Most entries are listed with the very bytes that were sent, and cost one lookup. Only the rest are
    parsed, since a switch may list the same fields or instructions in another order.
    """

    def __init__(self, table: FlowTable, meters: MeterTable) -> None:
        self._table = table
        self._meters = meters
        self._missing = dict(table.wanted)  # not listed so far
        self._unknown_keys: list[_Listed] = []  # listed under a key whose bytes are not those of a wanted one
        self._unlike: list[tuple[bytes, Entry, bytes]] = []  # wanted, but listed with other instructions

    def see(self, entries: Iterable[_Listed]) -> None:
        for key, instructions in entries:
            entry = self._missing.pop(key, None)
            if entry is None:
                self._unknown_keys.append((key, instructions))
            elif entry.meter is not None or instructions != entry.instructions:
                self._compare(key, entry, instructions)

    def finish(self) -> list[bytes]:
        """The keys that have to be written or deleted."""
        unwanted = self._recognise_keys()
        if self._meters.waiting and self._meters.orphans:
            self._meters.adopt(self._meter_owners(unwanted))
        keys = [key for key, _ in unwanted]
        # Only now are the ids of adopted meters known, which the instructions must name.
        for key, entry, listed in self._unlike:
            if not self._does_the_same(entry, listed):
                keys.append(key)
        keys.extend(self._missing)
        return keys

    def _compare(self, key: bytes, entry: Entry, listed: bytes) -> None:
        if listed != self._table.instructions(entry):
            self._unlike.append((key, entry, listed))

    def _does_the_same(self, entry: Entry, listed: bytes) -> bool:
        due = self._table.instructions(entry)
        if due is None:
            return False
        return listed == due or oxm.split_instructions(listed) == oxm.split_instructions(due)

    def _recognise_keys(self) -> list[_Listed]:
        """Pair the unknown keys with missing ones that are only spelt otherwise. Returns the rest."""
        if not self._unknown_keys:
            return []
        missing_by_meaning = {oxm.canonical_key(key): key for key in self._missing}
        unwanted = []
        for listed_key, instructions in self._unknown_keys:
            key = None
            if missing_by_meaning:
                key = missing_by_meaning.pop(oxm.canonical_key(listed_key), None)
            if key is None:
                unwanted.append((listed_key, instructions))
            else:
                self._compare(key, self._missing.pop(key), instructions)
        return unwanted

    def _meter_owners(self, unwanted: list[_Listed]) -> dict[int, Hashable]:
        """By id. Meters carry no cookie: after a restart, the entries that use one say whose it is.

        Where priorities have changed, an entry could be that of any demand that wants its match. A meter
        that is left in doubt gets no owner, and is replaced.
        """
        possible: dict[int, _Names] = {}
        for instructions, names in self._possible_users(unwanted):
            meter_id = oxm.meter_in(instructions)
            if meter_id is None:
                continue
            if meter_id in possible:
                possible[meter_id] = tuple(name for name in possible[meter_id] if name in names)
            else:
                possible[meter_id] = names

        owners = {}
        for meter_id, names in possible.items():
            if len(set(names)) == 1:
                owners[meter_id] = names[0]
        return owners

    def _possible_users(self, unwanted: list[_Listed]) -> Iterator[tuple[bytes, _Names]]:
        """The instructions of each listed entry that is in question, and the meters that it could be for."""
        by_match = self._meters_of_missing_matches()
        for key, entry, instructions in self._unlike:
            if entry.meter is not None:
                yield instructions, by_match.get(oxm.without_priority(key), (entry.meter,))
        if not unwanted:
            return
        by_meaning = {oxm.canonical_key(match): names for match, names in by_match.items()}
        for key, instructions in unwanted:
            names = by_meaning.get(oxm.canonical_key(oxm.without_priority(key)))
            if names:
                yield instructions, names

    def _meters_of_missing_matches(self) -> dict[bytes, _Names]:
        """For the match of each missing entry, the meters that want it, at whatever priority."""
        missing_matches = set(map(oxm.without_priority, self._missing))
        if not missing_matches:
            return {}
        by_match: dict[bytes, _Names] = {}
        for key, entry in self._table.wanted.items():
            match = oxm.without_priority(key)
            if entry.meter is not None and match in missing_matches:
                earlier = by_match.get(match, ())
                by_match[match] = (*earlier, entry.meter)
        return by_match
