"""The paper's example over TCP, on short, long and fast paths. Each path has a port of its own.

Every window is fixed before the traffic starts.
"""

import time
from contextlib import ExitStack
from typing import NamedTuple

import pytest

from ryu_mood_app.lab.shapes import Shape
from ryu_mood_app.lab.traffic import Traffic
from tests.support.lab_traffic import (
    SETTLE_S,
    TCP_WINDOW_S,
    assert_not_shared,
    assert_shares,
    demand,
    enforce,
    sleep_until,
)
from tests.support.sockets import tcp_counter

CLAIMS = {"alice": 0.3, "bob": 1.3, "carol": 0.2}  # of the port
SHARES = {"alice": 0.15, "bob": 0.75, "carol": 0.1}
SLOW_START_S = 4
CONGESTION_CONTROLS = ("cubic", "bbr")


class Path(NamedTuple):
    congestion: str
    mbps: int
    round_trip_ms: int

    def __str__(self):
        return f"{self.congestion}, {self.mbps} Mbit/s, {self.round_trip_ms} ms"

    def shares(self):
        return {self.demand_id(user): part * self.mbps for user, part in SHARES.items()}

    def demand_id(self, user):
        return f"{user}-{self.congestion}-{self.round_trip_ms}"


class Paths(Shape):
    """Three senders, and a receiver for each path."""

    def build(self, paths):
        switch = self.add_switch()
        for _ in CLAIMS:
            self.add_host(switch)
        for path in paths:
            self.add_host(switch, path.mbps, delay=f"{path.round_trip_ms / 2}ms")


class Bench:
    def __init__(self, start_lab, paths):
        self.lab, self.mood = start_lab(Paths(paths))
        self.demands = {path: [] for path in paths}
        for receiver, path in enumerate(paths, len(CLAIMS) + 1):
            for sender, (user, part) in enumerate(CLAIMS.items(), 1):
                mbps, port = round(part * path.mbps), 5000 + 10 * receiver + sender
                claim = demand(path.demand_id(user), mbps, sender, receiver, port, protocol="tcp")
                self.demands[path].append(claim)

    def enforce(self):
        enforce(self.mood, [each for three in self.demands.values() for each in three])

    def measure(self, paths, window_s, warm_up_s=SLOW_START_S):
        """By path, the bit/s of each flow. The connections are new, so none remembers an earlier loss."""
        with ExitStack() as stack:
            flows = {}
            for path in paths:
                traffic = Traffic(self.lab.net, self.demands[path], congestion=path.congestion)
                flows[path] = stack.enter_context(traffic)
            time.sleep(warm_up_s)
            before = {path: self._bytes_sent(path) for path in paths}
            start = time.time()
            sleep_until(start + window_s)
            for path in paths:
                self._print_retransmitted(path, before[path])
            return {path: flows[path].rates(start, start + window_s) for path in paths}

    def _bytes_sent(self, path):
        """For each flow, all its bytes and those that were retransmitted."""
        counts = []
        for sender, each in zip(self.lab.net.hosts, self.demands[path]):
            port = each["match"]["tcp_dst"]
            counts.append([tcp_counter(sender, port, name) for name in ("bytes_sent", "bytes_retrans")])
        return counts

    def _print_retransmitted(self, path, before):
        parts = []
        for (sent_before, again_before), (sent, again) in zip(before, self._bytes_sent(path)):
            parts.append(f"{(again - again_before) / max(sent - sent_before, 1):.1%}")
        print(f"{path}: retransmitted", *parts)


def test_each_cubic_and_bbr_user_gets_its_share_but_only_with_meters(start_lab):
    near = [Path(congestion, 10, 0) for congestion in CONGESTION_CONTROLS]
    far = [Path(congestion, 10, 40) for congestion in CONGESTION_CONTROLS]
    bench = Bench(start_lab, near + far)
    for path, rates in bench.measure(near, 1.5, SETTLE_S).items():
        assert_not_shared(rates, path.shares(), 0.05, path)

    bench.enforce()
    for path, rates in bench.measure(near + far, 25).items():
        # On a long path CUBIC now and then cuts its window twice in a row, and loses more than a bucket
        # can give back. Each such dip costs up to 4% of this window. The long test evens them out.
        dips = path.congestion == "cubic" and path in far
        assert_shares(rates, path.shares(), 0.05, path, shortfall=0.1 if dips else None)


def test_tcp_gets_its_share_of_a_fast_port(start_lab):
    path = Path("cubic", 100, 0)
    bench = Bench(start_lab, [path])
    bench.enforce()
    assert_shares(bench.measure([path], TCP_WINDOW_S, SETTLE_S)[path], path.shares(), 0.05, path)


@pytest.mark.long
@pytest.mark.parametrize(
    "paths",
    [
        [Path(congestion, 10, ms) for congestion in CONGESTION_CONTROLS for ms in (2, 40, 80)],
        [Path(congestion, 100, 2) for congestion in CONGESTION_CONTROLS],
    ],
    ids=["10 Mbit/s", "100 Mbit/s"],
)
def test_over_two_minutes_tcp_is_within_3_percent_at_any_round_trip(start_lab, paths):
    bench = Bench(start_lab, paths)
    bench.enforce()
    for path, rates in bench.measure(paths, 120).items():
        assert_shares(rates, path.shares(), 0.03, path)
