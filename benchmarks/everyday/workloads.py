"""Who is on the LAN, and what each host gets. A rate here is a fraction of the line, so it scales with it."""

from __future__ import annotations

import random
from dataclasses import dataclass, replace

LAN = "10.0.0.0/16"
SIX_CONNECTIONS = "10.0.0.1"  # also makes the call
ONE_CONNECTION = "10.0.0.2"
STREAM = "10.0.0.3"
BROWSERS = tuple(f"10.0.0.{number}" for number in range(4, 10))
PLAIN = "10.0.0.10"  # has a demand of its own, in the workloads that use it
TRICKLERS = tuple(f"10.0.1.{number}" for number in range(1, 201))

SERVER = "10.1.0.1"
ECHO_PORT, DOWNLOAD_PORT, PAGE_PORT = 7, 8001, 8002
# The LAN's ports are fixed too, because frames are counted by the port that they arrive at.
UDP_PORT, CALL_PORT, FIRST_TCP_PORT = 5000, 5001, 20_000

PAGE_BYTES = 400_000
_PAGE_GAP_S = (6.0, 14.0)
PLAIN_REQUEST = 0.3


@dataclass(frozen=True)
class Stream:
    """UDP to one host, which does not slow down when frames are lost."""

    host: str
    rate: float
    pulse_s: float = 0.0  # on for this long, then off for as long; 0 is steady


@dataclass(frozen=True)
class Workload:
    """What comes on top of the pages, the call and the small packets, which every workload has."""

    downloads: tuple[str, ...] = ()  # a host for each TCP connection
    streams: tuple[Stream, ...] = ()
    plain_demand: bool = False


_DOWNLOADS = (SIX_CONNECTIONS,) * 6 + (ONE_CONNECTION,)
STEADY = Stream(STREAM, 0.15)

EVERYDAY = Workload(_DOWNLOADS, (STEADY,))
PAGES_ONLY = Workload()
FLOOD = replace(EVERYDAY, streams=(Stream(STREAM, 3.0),))
PULSES_1S = replace(EVERYDAY, streams=(Stream(STREAM, 3.0, pulse_s=1.0),))
PULSES_2S = replace(EVERYDAY, streams=(Stream(STREAM, 3.0, pulse_s=2.0),))
PLAIN_UDP = replace(EVERYDAY, streams=(STEADY, Stream(PLAIN, 2 * PLAIN_REQUEST)), plain_demand=True)
PLAIN_TCP = replace(EVERYDAY, downloads=(*_DOWNLOADS, PLAIN), plain_demand=True)


@dataclass(frozen=True)
class Connection:
    """A download or a page."""

    host: str
    port: int  # the host's own
    opens_at: float


@dataclass(frozen=True)
class Timetable:
    """One run's traffic, as the processes that make it are told. Times are Unix times."""

    workload: Workload
    line_bps: float
    seed: int
    traffic_start: float
    window_start: float
    window_end: float
    traffic_end: float  # at the latest; it goes on after the window so that the last pages can finish

    def downloads(self) -> list[Connection]:
        hosts = enumerate(self.workload.downloads, FIRST_TCP_PORT)
        return [Connection(host, port, self.traffic_start) for port, host in hosts]

    def pages(self) -> list[Connection]:
        """A slow page does not put off the next, so a seed gives the same pages under every control."""
        pages = []
        for host in BROWSERS:
            gaps = random.Random(f"{self.seed} {host}")
            port = FIRST_TCP_PORT
            # Beginning long before the window leaves the browsers out of step with each other by then.
            opens_at = self.window_start - 100
            while opens_at < self.traffic_end:
                if opens_at >= self.traffic_start:
                    pages.append(Connection(host, port, opens_at))
                    port += 1
                opens_at += gaps.uniform(*_PAGE_GAP_S)
        return pages

    def counts(self, moment: float) -> bool:
        return self.window_start <= moment < self.window_end


@dataclass(frozen=True)
class Experience:
    """What the LAN's users saw of the pages and call packets that began in the window."""

    page_times_s: list[float]  # a page that never finished counts with the time that it was waited for
    unfinished_pages: int
    call_packets: int
    call_round_trips_s: list[float]  # of the packets that came back
