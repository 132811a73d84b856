"""What each port of one switch sent and received between two readings of its counters."""

from __future__ import annotations

import math
from collections.abc import Mapping

from ryu_mood_app.openflow.codec.statistics import PortCount


class PortRates:
    """A port whose counter is missing or has restarted has no rate."""

    def __init__(self) -> None:
        self.sent_bps: dict[int, int] = {}
        self.received_bps: dict[int, int] = {}
        self.congested: list[int] = []  # ports that dropped packets on the way out
        self.without_drop_counter: list[int] = []
        self.read_at = -math.inf
        self._counts: Mapping[int, PortCount] = {}

    def read(self, counts: Mapping[int, PortCount], now: float) -> None:
        # These are replaced and not cleared, since a published report holds the old ones.
        self.sent_bps = {}
        self.received_bps = {}
        self.congested = []
        self.without_drop_counter = []
        for number in sorted(counts.keys() & self._counts.keys()):
            self._read_port(number, self._counts[number], counts[number], now)
        self._counts = counts
        self.read_at = now

    def _read_port(self, number: int, before: PortCount, after: PortCount, now: float) -> None:
        # The switch's clock is better than ours, since a busy controller reads a reply late.
        seconds = _age_s(after) - _age_s(before)
        if seconds == 0:
            seconds = now - self.read_at
        sent_bps = _bps(before.sent_bytes, after.sent_bytes, seconds)
        if sent_bps is not None:
            self.sent_bps[number] = sent_bps
        received_bps = _bps(before.received_bytes, after.received_bytes, seconds)
        if received_bps is not None:
            self.received_bps[number] = received_bps
        if after.unsent_packets > before.unsent_packets:
            self.congested.append(number)
        if not after.counts_unsent:
            self.without_drop_counter.append(number)


def _age_s(count: PortCount) -> float:
    return 0.0 if count.age_s is None else count.age_s


def _bps(bytes_before: int | None, bytes_after: int | None, seconds: float) -> int | None:
    if bytes_before is None or bytes_after is None:
        return None
    has_restarted = bytes_after < bytes_before or seconds <= 0
    if has_restarted:
        return None
    return round(8 * (bytes_after - bytes_before) / seconds)
