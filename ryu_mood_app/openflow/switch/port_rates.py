"""What each port of one switch sent and received between two readings of its counters."""

from __future__ import annotations

from collections.abc import Mapping

from ryu_mood_app.openflow.codec.statistics import PortCount


class PortRates:
    """A port whose counter is missing or has restarted has no rate."""

    def __init__(self) -> None:
        self.sent_bps: dict[int, int] = {}
        self.received_bps: dict[int, int] = {}
        self.congested: list[int] = []  # ports that dropped packets on the way out
        self.read_at = float("-inf")
        self._counts: Mapping[int, PortCount] = {}

    def read(self, counts: Mapping[int, PortCount], now: float) -> None:
        self.sent_bps, self.received_bps, self.congested = {}, {}, []
        for number in sorted(counts.keys() & self._counts.keys()):
            before, after = self._counts[number], counts[number]
            # The switch's clock is better, since a busy controller reads a reply late.
            seconds = (after.age_s or 0) - (before.age_s or 0) or now - self.read_at
            for rates, first, last in (
                (self.sent_bps, before.sent_bytes, after.sent_bytes),
                (self.received_bps, before.received_bytes, after.received_bytes),
            ):
                if first is not None and last is not None and last >= first and seconds > 0:
                    rates[number] = round(8 * (last - first) / seconds)
            if after.unsent_packets > before.unsent_packets:
                self.congested.append(number)
        self._counts, self.read_at = counts, now
