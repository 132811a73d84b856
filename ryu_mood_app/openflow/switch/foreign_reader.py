"""Finds the entries that others hold in this app's tables, without listing the app's own.

OpenFlow can list the entries with one cookie, but not those without it. So the reader asks for the cookies
that it has met before, and for the size of each table. Only when the sizes show that some entry is not
accounted for does it list everything, which teaches it the new cookie.
"""

from __future__ import annotations

from collections.abc import Iterable

from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.turn_taking import take_turn
from ryu_mood_app.openflow.codec import flow_listing
from ryu_mood_app.openflow.codec.flow_listing import ListedEntry
from ryu_mood_app.openflow.entries import pipeline
from ryu_mood_app.openflow.switch.channel import FIRST_XID, Channel
from ryu_mood_app.openflow.switch.timekeeping import Clock

_EVERY_S = 1.0
_BYTES_PER_S = 500_000  # of replies: about 5,000 entries
_MAX_COOKIES = 32
_ALL_TABLES = 0xFF


def own_tables(settings: Settings) -> range:
    first, last = (0, pipeline.LEARN) if settings.forwarding.is_builtin else (settings.table, settings.table)
    return range(first, last + 1)


class ForeignReader:
    def __init__(self, channel: Channel, tables: range, clock: Clock) -> None:
        self._clock = clock
        self.entries: dict[ListedEntry, int] = {}  # with the age of each, in seconds
        self.table_sizes: dict[int, int] = {}  # empty if the switch does not tell them
        self.due_at = 0.0
        self._channel = channel
        self._tables = tables
        self._listing_at = 0.0

    def read(self, own_entries: int | None) -> None:
        """`own_entries` is how many the app has on the switch. Without it, some may be missed."""
        sizes = self._channel.exchange(flow_listing.table_sizes_request(FIRST_XID), 1).parts.get(0, [])
        self.table_sizes = flow_listing.table_sizes(b"".join(sizes))
        cookies = sorted({0, *(entry.cookie for entry in self.entries)})[:_MAX_COOKIES]
        found, cost_s = self._list(cookies)
        found.update((entry, age) for entry, age in self.entries.items() if entry.cookie > cookies[-1])
        held = sum(self.table_sizes.get(table, 0) for table in self._tables)
        unexplained = own_entries is not None and held != own_entries + len(found)
        if (unexplained or len(cookies) == _MAX_COOKIES) and self._clock.monotonic() >= self._listing_at:
            found, listing_s = self._list([None])
            self._listing_at = self._clock.monotonic() + listing_s
        self.entries, self.due_at = found, self._clock.monotonic() + max(cost_s, _EVERY_S)

    def _list(self, cookies: Iterable[int | None]) -> tuple[dict[ListedEntry, int], float]:
        """The entries, and for how long to rest after a reply of this size."""
        table = self._tables[0] if len(self._tables) == 1 else _ALL_TABLES
        requests = [
            flow_listing.entries_request(xid, table=table, cookie=cookie)
            for xid, cookie in enumerate(cookies, FIRST_XID)
        ]
        found: dict[ListedEntry, int] = {}
        size = 0
        for parts in self._channel.exchange(b"".join(requests), len(requests)).parts.values():
            for part in parts:
                take_turn()
                size += len(part)
                found.update(
                    pair for pair in flow_listing.foreign_entries(part) if pair[0].table in self._tables
                )
        return found, size / _BYTES_PER_S
