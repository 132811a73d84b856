"""What each port of one switch sent between two readings of its counters."""

from __future__ import annotations

from collections.abc import Mapping

from ryu_mood_app.openflow.codec.statistics import PortCount


class PortRates:
    def __init__(self) -> None:
        self.sent_bps: dict[int, int] = {}  # without ports whose counter is missing or has restarted
        self.congested: list[int] = []  # ports that dropped packets on the way out
        self._counts: Mapping[int, PortCount] = {}
        self._read_at = 0.0

    def read(self, counts: Mapping[int, PortCount], now: float) -> None:
        self.sent_bps, self.congested = {}, []
        for number, count in counts.items():
            before = self._counts.get(number)
            if before is None or before.sent_bytes is None or count.sent_bytes is None:
                continue
            # The switch's clock is better, since a busy controller reads a reply late.
            seconds = (count.age_s or 0) - (before.age_s or 0) or now - self._read_at
            if seconds > 0 and count.sent_bytes >= before.sent_bytes:
                self.sent_bps[number] = round(8 * (count.sent_bytes - before.sent_bytes) / seconds)
                if count.unsent_packets > before.unsent_packets:
                    self.congested.append(number)
        self._counts, self._read_at = counts, now
