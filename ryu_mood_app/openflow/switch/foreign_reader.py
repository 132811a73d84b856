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
from ryu_mood_app.openflow.codec.table_ids import ALL_TABLES
from ryu_mood_app.openflow.entries import pipeline
from ryu_mood_app.openflow.switch.channel import FIRST_XID, Channel
from ryu_mood_app.openflow.switch.timekeeping import Clock

_SHORTEST_WAIT_S = 1.0
_BYTES_PER_S = 500_000  # of replies: about 5,000 entries
_MAX_COOKIES = 32
_USUAL_COOKIE = 0  # of entries that were written by hand, or by an app that sets none
_ANY_COOKIE = None


def own_tables(settings: Settings) -> range:
    """The tables in which the app has entries."""
    if settings.forwarding.is_builtin:
        return range(pipeline.ADMIT, pipeline.LEARN + 1)
    return range(settings.table, settings.table + 1)


class ForeignReader:
    """The larger a reply was, the longer it waits before it asks again."""

    def __init__(self, channel: Channel, tables: range, clock: Clock) -> None:
        self.entries: dict[ListedEntry, int] = {}  # with the age of each, in seconds
        self.table_sizes: dict[int, int] = {}  # empty if the switch does not tell them
        self.due_at = 0.0
        self._channel = channel
        self._tables = tables
        self._clock = clock
        self._may_list_all_at = 0.0

    def read(self, own_entries: int | None) -> None:
        """`own_entries` is how many the app has on the switch. Without it, some may be missed."""
        replies = self._channel.exchange(flow_listing.table_sizes_request(FIRST_XID), 1)
        self.table_sizes = flow_listing.table_sizes(replies.joined())

        cookies = self._known_cookies()[:_MAX_COOKIES]
        found, wait_s = self._list(cookies)
        # Entries whose cookies were too many to ask for are taken to be still there.
        highest_asked = max(cookies)
        for entry, age_s in self.entries.items():
            if entry.cookie > highest_asked:
                found[entry] = age_s

        may_have_missed_some = len(cookies) == _MAX_COOKIES or self._sizes_disagree(own_entries, len(found))
        if may_have_missed_some and self._clock.monotonic() >= self._may_list_all_at:
            found, wait_to_list_all_s = self._list([_ANY_COOKIE])
            self._may_list_all_at = self._clock.monotonic() + wait_to_list_all_s
        self.entries = found
        self.due_at = self._clock.monotonic() + max(wait_s, _SHORTEST_WAIT_S)

    def _known_cookies(self) -> list[int]:
        cookies = {entry.cookie for entry in self.entries}
        cookies.add(_USUAL_COOKIE)
        return sorted(cookies)

    def _sizes_disagree(self, own_entries: int | None, foreign_entries: int) -> bool:
        if own_entries is None:
            return False
        held = sum(self.table_sizes.get(table, 0) for table in self._tables)
        return held != own_entries + foreign_entries

    def _list(self, cookies: Iterable[int | None]) -> tuple[dict[ListedEntry, int], float]:
        """The foreign entries with their ages, and how many seconds to wait after replies of this size."""
        table = self._tables.start if len(self._tables) == 1 else ALL_TABLES
        requests = []
        for xid, cookie in enumerate(cookies, FIRST_XID):
            requests.append(flow_listing.entries_request(xid, table=table, cookie=cookie))
        replies = self._channel.exchange(b"".join(requests), len(requests))

        found: dict[ListedEntry, int] = {}
        reply_bytes = 0
        for parts in replies.parts.values():
            for part in parts:
                take_turn()
                reply_bytes += len(part)
                for entry, age_s in flow_listing.foreign_entries(part):
                    if entry.table in self._tables:
                        found[entry] = age_s
        return found, reply_bytes / _BYTES_PER_S
