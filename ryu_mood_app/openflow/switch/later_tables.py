"""Reads the tables after this app's, where another app or the operator forwards.

All their entries are listed, since a rewrite can change while the tables' sizes do not. Only the few that
may matter are parsed.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import islice

from ryu_mood_app.model.turn_taking import take_turn
from ryu_mood_app.openflow.codec import flow_listing, messages, rewrite_listing
from ryu_mood_app.openflow.codec import structures as ofp
from ryu_mood_app.openflow.codec.flow_listing import ListedEntry
from ryu_mood_app.openflow.codec.rewrite_listing import Rewrite, WriteFinder
from ryu_mood_app.openflow.switch.channel import FIRST_XID, Channel
from ryu_mood_app.openflow.switch.timekeeping import Clock

_BYTES_PER_S = 100_000  # of replies: about 1,000 entries
_REWRITES_PER_S = 500
_MAX_REWRITES = 20_000
_REWRITES_PER_TURN = 500
_LOWEST_PRIORITY = bytes(2)


class LaterTables:
    """The more there was to read, the longer it waits before it asks again."""

    def __init__(self, channel: Channel, first_table: int, clock: Clock) -> None:
        self.rewrites: frozenset[Rewrite] = frozenset()
        self.table_misses: dict[ListedEntry, int] = {}  # with the age of each, in seconds
        self._channel = channel
        self._first_table = first_table
        self._clock = clock
        self._due_at = 0.0

    def read_if_due(self, table_sizes: Mapping[int, int]) -> None:
        """`table_sizes` is empty if the switch does not tell them."""
        if self._clock.monotonic() < self._due_at:
            return
        parts = self._list_entries(self._tables_in_use(table_sizes))
        rows = self._pick_rows(parts)
        groups = b""
        if any(rewrite_listing.may_use_groups(flow_listing.instructions_of(row)) for row in rows):
            groups = self._channel.exchange(messages.request(messages.GROUP_DESC, FIRST_XID), 1).joined()
        self.rewrites = frozenset(islice(_rewrites_in(rows, WriteFinder(groups)), _MAX_REWRITES))

        reply_bytes = sum(map(len, parts)) + len(groups)
        wait_s = max(reply_bytes / _BYTES_PER_S, len(self.rewrites) / _REWRITES_PER_S)
        self._due_at = self._clock.monotonic() + wait_s

    def _tables_in_use(self, table_sizes: Mapping[int, int]) -> list[int]:
        if not table_sizes:
            return [self._first_table]
        return [table for table, size in table_sizes.items() if size and table >= self._first_table]

    def _list_entries(self, tables: list[int]) -> list[bytes]:
        """The parts of the replies."""
        if not tables:
            return []
        requests = []
        for xid, table in enumerate(tables, FIRST_XID):
            requests.append(flow_listing.entries_request(xid, table=table, cookie=None))
        replies = self._channel.exchange(b"".join(requests), len(requests))
        parts = []
        for position in range(len(requests)):
            parts += replies.parts_of(position)
        return parts

    def _pick_rows(self, parts: list[bytes]) -> list[bytes]:
        """Notes the table-miss entries, and returns the entries that may set fields."""
        self.table_misses = {}
        rows = []
        for part in parts:
            take_turn()
            for row in flow_listing.foreign_rows(part):
                if row[ofp.FLOW_STATS_PRIORITY] == _LOWEST_PRIORITY:
                    self._note_if_table_miss(row)
                if rewrite_listing.may_set_fields(flow_listing.instructions_of(row)):
                    rows.append(row)
        return rows

    def _note_if_table_miss(self, row: bytes) -> None:
        entry, age_s = flow_listing.read_entry(row)
        if entry.is_table_miss():
            self.table_misses[entry] = age_s


def _rewrites_in(rows: list[bytes], finder: WriteFinder) -> Iterator[Rewrite]:
    work = 0  # since the other green threads last had a turn
    for row in rows:
        entry, _ = flow_listing.read_entry(row)
        ways = finder.writes_of(flow_listing.instructions_of(row))
        for writes in ways:
            yield Rewrite(entry, writes)
        work += max(len(ways), 1)
        if work >= _REWRITES_PER_TURN:
            work = 0
            take_turn()
