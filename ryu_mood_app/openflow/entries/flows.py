"""The flow entries that one switch should hold, and which of them it still has to be told about."""

from __future__ import annotations

from collections.abc import Hashable, Iterable

from ryu_mood_app.openflow.codec import oxm
from ryu_mood_app.openflow.entries.pipeline import Entries, Entry
from ryu_mood_app.openflow.meters.meter_table import MeterTable

_UNKNOWN = Entry(b"unknown")

_Names = tuple[Hashable, ...]  # of meters


class FlowTable:
    def __init__(self, meters: MeterTable) -> None:
        self.wanted: dict[bytes, Entry] = {}
        self.refused: dict[bytes, str] = {}
        self._meters = meters
        # By key, what the switch holds where that may not be what is wanted.
        self._held: dict[bytes, Entry | None] = {}
        # Demands that differ only in DSCP, say, want the same entry for their acknowledgements.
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
                rest = [*self._shadowed.pop(key), self.wanted[key]]
                rest.remove(entry)
                self.wanted[key] = rest.pop()
                if rest:
                    self._shadowed[key] = rest
            else:
                del self.wanted[key]

    def take_changes(self) -> tuple[list[bytes], list[bytes]]:
        """The keys to delete, and the keys to write."""
        held, self._held = self._held, {}
        changed = [key for key, entry in held.items() if self.wanted.get(key) != entry]
        if self.refused:
            for key in changed:
                self.refused.pop(key, None)
        return [key for key in changed if key not in self.wanted], [
            key for key in changed if key in self.wanted
        ]

    def in_stages(self, keys: list[bytes]) -> list[list[bytes]]:
        """Wanted keys in batches, such that no entry leads to a table that is not ready for its packets.

        Those that no demand owns come first, from the last table to table 0. The demands' own follow.
        """
        shared = [key for key in keys if self.wanted[key].demand is None]
        tables = sorted({key[0] for key in shared}, reverse=True)
        stages = [[key for key in shared if key[0] == table] for table in tables]
        return [*stages, [key for key in keys if self.wanted[key].demand is not None]]

    def retry(self) -> None:
        self.doubt(self.refused)

    def doubt(self, keys: Iterable[bytes]) -> None:
        self._held.update(dict.fromkeys(keys, _UNKNOWN))

    def instructions(self, entry: Entry) -> bytes | None:
        """None while a demand's entry lacks its meter. Any other entry then does without."""
        if entry.meter is None:
            return entry.instructions
        meter_id = self._meters.installed_id(entry.meter)
        if meter_id is not None:
            return oxm.meter(meter_id) + entry.instructions
        return entry.instructions if entry.demand is None else None


def winners_first(keys: list[bytes]) -> list[bytes]:
    """Keys of one match go from the highest priority down, and the rest keep their order.

    So an entry that rises is in place before a weaker one takes over its old key.
    """
    by_match: dict[bytes, list[bytes]] = {}
    for key in keys:
        by_match.setdefault(oxm.without_priority(key), []).append(key)
    if len(by_match) == len(keys):
        return keys
    return [key for same in by_match.values() for key in sorted(same, key=oxm.priority_of, reverse=True)]


def split_moved(deletes: list[bytes], adds: list[bytes]) -> tuple[list[bytes], list[bytes]]:
    """Of the keys to delete: those that just go, and those whose match is written at another priority."""
    if not deletes or not adds:
        return deletes, []
    written = set(map(oxm.without_priority, adds))
    gone, moved = [], []
    for key in deletes:
        if oxm.without_priority(key) in written:
            moved.append(key)
        else:
            gone.append(key)
    return gone, moved


class FlowAudit:
    """Sets what a switch says it holds against a table, part by part."""

    def __init__(self, table: FlowTable, meters: MeterTable) -> None:
        self._table = table
        self._meters = meters
        self._missing = dict(table.wanted)
        self._strange: list[tuple[bytes, bytes]] = []
        self._wrong: list[bytes] = []
        self._unlike: list[tuple[bytes, Entry, bytes]] = []  # wanted, but listed with other bytes

    def see(self, entries: Iterable[tuple[bytes, bytes]]) -> None:
        for key, instructions in entries:
            entry = self._missing.pop(key, None)
            if entry is None:
                self._strange.append((key, instructions))
            elif entry.meter is not None or instructions != entry.instructions:
                self._compare(key, entry, instructions)

    def finish(self) -> list[bytes]:
        """The keys that have to be written or deleted."""
        spelt_otherwise = {oxm.canonical_key(key): key for key in self._missing} if self._strange else {}
        leaving = []
        for strange, instructions in self._strange:
            key = spelt_otherwise.pop(oxm.canonical_key(strange), None) if spelt_otherwise else None
            if key is None:
                self._wrong.append(strange)
                leaving.append((strange, instructions))
            else:
                self._compare(key, self._missing.pop(key), instructions)
        if self._meters.waiting and self._meters.strays:
            self._meters.adopt(self._meter_owners(leaving))
        for key, entry, seen in self._unlike:
            due = self._table.instructions(entry)
            if due is None or (seen != due and oxm.split_instructions(seen) != oxm.split_instructions(due)):
                self._wrong.append(key)
        return [*self._wrong, *self._missing]

    def _meter_owners(self, leaving: list[tuple[bytes, bytes]]) -> dict[int, Hashable]:
        """By id. Meters carry no cookie: after a restart, the entries that use one say whose it is.

        Where priorities have changed, an entry could be that of any demand that wants its match. A meter
        that is left in doubt gets no owner, and is replaced.
        """
        claims = self._claims_on_moving_matches()
        users: list[tuple[bytes, _Names]] = []  # an entry's instructions, and whose they could be
        for key, entry, seen in self._unlike:
            if entry.meter is not None:
                users.append((seen, claims.get(oxm.without_priority(key), (entry.meter,))))
        respelt = {oxm.canonical_key(match): names for match, names in claims.items()} if leaving else {}
        for key, seen in leaving:
            if names := respelt.get(oxm.canonical_key(oxm.without_priority(key))):
                users.append((seen, names))

        possible: dict[int, _Names] = {}
        for seen, names in users:
            meter_id = oxm.meter_in(seen)
            if meter_id is not None:
                possible[meter_id] = tuple(name for name in possible.get(meter_id, names) if name in names)
        return {meter_id: names[0] for meter_id, names in possible.items() if len(set(names)) == 1}

    def _claims_on_moving_matches(self) -> dict[bytes, _Names]:
        """For the match of each missing entry, the meters that want it, at whatever priority."""
        moving = set(map(oxm.without_priority, self._missing))
        claims: dict[bytes, _Names] = {}
        for key, entry in self._table.wanted.items() if moving else ():
            match = oxm.without_priority(key)
            if entry.meter is not None and match in moving:
                claims[match] = (*claims.get(match, ()), entry.meter)
        return claims

    def _compare(self, key: bytes, entry: Entry, seen: bytes) -> None:
        if seen != self._table.instructions(entry):
            self._unlike.append((key, entry, seen))
