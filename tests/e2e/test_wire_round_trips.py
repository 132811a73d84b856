"""The paper's example over TCP, on long and on fast paths. Each case has a port of its own."""

import time
from contextlib import ExitStack

import pytest

from ryu_mood_app.lab.shapes import Shape
from ryu_mood_app.lab.traffic import Traffic
from tests.support.lab_traffic import assert_shares, demand, enforce, sleep_until
from tests.support.sockets import tcp_counter

CLAIMS = {"alice": 0.3, "bob": 1.3, "carol": 0.2}  # of the port
SHARES = {"alice": 0.15, "bob": 0.75, "carol": 0.1}
SLOW_START_S, WINDOW_S = 4, 25


class Paths(Shape):
    """Three senders, and a receiver for each case."""

    def build(self, cases):
        switch = self.add_switch()
        for _ in CLAIMS:
            self.add_host(switch)
        for _, mbps, round_trip_ms in cases:
            self.add_host(switch, mbps, delay=f"{round_trip_ms / 2}ms")


@pytest.mark.parametrize(
    "cases",
    [
        [(congestion, 10, ms) for congestion in ("cubic", "bbr") for ms in (2, 40, 80)],
        [(congestion, 100, 2) for congestion in ("cubic", "bbr")],
    ],
    ids=["10 Mbit/s", "100 Mbit/s"],
)
def test_tcp_gets_its_share_at_any_round_trip(start_lab, cases):
    lab, mood = start_lab(Paths(cases))
    demands = {
        case: [
            demand(f"{user}{to}", round(part * case[1]), source, to, 5000 + 10 * to + source, protocol="tcp")
            for source, (user, part) in enumerate(CLAIMS.items(), 1)
        ]
        for to, case in enumerate(cases, 4)
    }
    enforce(mood, [each for three in demands.values() for each in three])

    def sent(counter):
        return {
            each["id"]: tcp_counter(sender, each["match"]["tcp_dst"], counter)
            for three in demands.values()
            for sender, each in zip(lab.net.hosts, three)
        }

    with ExitStack() as stack:
        flows = {
            case: stack.enter_context(Traffic(lab.net, demands[case], congestion=case[0])) for case in cases
        }
        time.sleep(SLOW_START_S)
        start, before = time.time(), (sent("bytes_retrans"), sent("bytes_sent"))
        sleep_until(start + WINDOW_S)
        after = sent("bytes_retrans"), sent("bytes_sent")
        rates = {case: traffic.rates(start, start + WINDOW_S) for case, traffic in flows.items()}

    for (congestion, mbps, ms), measured in rates.items():
        again = [(after[0][id_] - before[0][id_]) / (after[1][id_] - before[1][id_]) for id_ in measured]
        setup = f"{congestion}, {mbps} Mbit/s, {ms} ms, retransmitted {' '.join(f'{x:.1%}' for x in again)}"
        assert_shares(
            measured, {id_: part * mbps for id_, part in zip(measured, SHARES.values())}, 0.03, setup
        )
