"""The rates of some of one switch's flow entries, from two readings of their counters."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable

from ryu_mood_app.model.turn_taking import take_turn
from ryu_mood_app.openflow.codec import flow_counts, oxm
from ryu_mood_app.openflow.switch.channel import FIRST_XID, Channel
from ryu_mood_app.openflow.switch.timekeeping import Clock


class EntryRates:
    """Open vSwitch brings these counters up to date only twice a second, so a rate may be off by half."""

    def __init__(self, channel: Channel, table: int, clock: Clock) -> None:
        self.reply_bytes = 0  # of the last reading
        self._channel = channel
        self._table = table
        self._clock = clock
        self._bytes: dict[bytes, int] = {}  # by key, at the last reading
        self._read_at: dict[bytes, float] = {}

    def read(self, filters: Iterable[bytes], keys: Collection[bytes]) -> dict[bytes, float]:
        """The bit/s of each of `keys` that was read before. Every key has the fields of one of `filters`."""
        listed = self._list(filters)
        now = self._clock.monotonic()
        rates = {}
        for key in keys:
            count = listed.get(oxm.canonical_key(key))
            if count is None:
                continue
            if key in self._bytes and now > self._read_at[key]:
                before = self._bytes[key] if self._bytes[key] <= count else 0  # it may have been replaced
                rates[key] = 8 * (count - before) / (now - self._read_at[key])
            self._bytes[key] = count
            self._read_at[key] = now
        return rates

    def keep_only(self, keys: Collection[bytes]) -> None:
        for key in [key for key in self._bytes if key not in keys]:
            del self._bytes[key], self._read_at[key]

    def _list(self, filters: Iterable[bytes]) -> dict[Hashable, int]:
        requests = []
        for xid, fields in enumerate(filters, FIRST_XID):
            requests.append(flow_counts.request(xid, self._table, fields))
        self.reply_bytes = 0
        if not requests:
            return {}
        replies = self._channel.exchange(b"".join(requests), len(requests))
        listed: dict[Hashable, int] = {}
        for parts in replies.parts.values():
            for part in parts:
                take_turn()
                self.reply_bytes += len(part)
                listed.update((oxm.canonical_key(key), count) for key, count in flow_counts.byte_counts(part))
        return listed
