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
SLOW_START_S = 4
TOLERANCE = 0.03
# Now and then CUBIC cuts its window twice in a row, and loses more than a bucket can give back. Two such
# dips in 25 s exceed the tolerance. So while a flow is short the count goes on, dips included: that evens
# out chance, and a lasting shortfall stays.
WINDOWS_S = range(25, 151, 25)


class Paths(Shape):
    """Three senders, and a receiver for each case."""

    def build(self, cases):
        switch = self.add_switch()
        for _ in CLAIMS:
            self.add_host(switch)
        for _, mbps, round_trip_ms in cases:
            self.add_host(switch, mbps, delay=f"{round_trip_ms / 2}ms")


@pytest.mark.timeout(300)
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
    shares = {
        case: {each["id"]: part * case[1] for each, part in zip(three, SHARES.values())}
        for case, three in demands.items()
    }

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
        for window_s in WINDOWS_S:
            sleep_until(start + window_s)
            after = sent("bytes_retrans"), sent("bytes_sent")
            rates = {case: traffic.rates(start, start + window_s) for case, traffic in flows.items()}
            least = min(rates[case][id_] / mbps for case in cases for id_, mbps in shares[case].items())
            if least >= (1 - TOLERANCE) * 1e6:
                break

    for case, measured in rates.items():
        congestion, mbps, ms = case
        again = [(after[0][id_] - before[0][id_]) / (after[1][id_] - before[1][id_]) for id_ in measured]
        setup = f"{congestion}, {mbps} Mbit/s, {ms} ms, retransmitted {' '.join(f'{x:.1%}' for x in again)}"
        assert_shares(measured, shares[case], TOLERANCE, f"{setup}, in {window_s} s")
