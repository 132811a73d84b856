"""What one run gave."""

from __future__ import annotations

import math
from dataclasses import dataclass
from statistics import mean, median
from typing import Any

from benchmarks.everyday import workloads
from benchmarks.everyday.workloads import Experience


@dataclass(frozen=True)
class Figures:
    host_mbps: dict[str, float]  # the Ethernet frames that each address received in the window
    experience: Experience
    records: list[dict[str, Any]]  # the satisfaction log's lines for the window; none without a controller

    @property
    def line_mbps(self) -> float:
        return sum(self.host_mbps.values())

    @property
    def six_mbps(self) -> float:
        return self.host_mbps[workloads.SIX_CONNECTIONS]

    @property
    def one_mbps(self) -> float:
        return self.host_mbps[workloads.ONE_CONNECTION]

    @property
    def stream_mbps(self) -> float:
        return self.host_mbps[workloads.STREAM]

    @property
    def plain_mbps(self) -> float:
        return self.host_mbps[workloads.PLAIN]

    @property
    def plain_share_mbps(self) -> float:
        records = [record for record in self.records if record["user"] == workloads.PLAIN]
        return float(mean(record["allocated_bps"] for record in records)) / 1e6

    @property
    def page_s(self) -> float:
        """The median. It is not a number if the window was too short to hold a page."""
        return median(self.experience.page_times_s or [math.nan])

    @property
    def call_round_trip_ms(self) -> float:
        """The median."""
        return 1000 * median(self.experience.call_round_trips_s or [math.inf])

    @property
    def call_loss_percent(self) -> float:
        return 100 * (1 - len(self.experience.call_round_trips_s) / self.experience.call_packets)

    def __str__(self) -> str:
        pages = f"{len(self.experience.page_times_s)} pages, {self.experience.unfinished_pages} unfinished"
        return (
            f"line {self.line_mbps:.2f}, six : one {self.six_mbps:.2f} : {self.one_mbps:.2f}, "
            f"stream {self.stream_mbps:.2f}, plain {self.plain_mbps:.2f} Mbit/s; "
            f"page {self.page_s:.2f} s ({pages}); "
            f"call {self.call_round_trip_ms:.0f} ms, {self.call_loss_percent:.1f}% lost"
        )
