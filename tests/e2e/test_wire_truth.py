"""The bytes on the wire, and what the controller says of them, under churn, restarts and tiny shares.

No port here is shaped, so only the meters hold a sender back and any leak shows in full.
"""

import random
import time
from statistics import mean

import pytest

from ryu_mood_app.lab.traffic import Traffic
from tests.support.lab_traffic import OneSwitch, assert_shares, at_rate, demand, enforce, records, settled

EPOCHS = 30
UNSHAPED = OneSwitch(*[None] * 5)


@pytest.fixture
def unshaped(start_lab):
    # A host that speaks up late causes a plan between two epochs, and the log would no longer sum exactly.
    return start_lab(UNSHAPED, {"capacities": "1:3=10Mbps, 1:4=10Mbps, 1:5=1Mbps"}, ipv6=False)


def test_shares_that_change_every_epoch_neither_leak_nor_starve_tcp(unshaped):
    lab, mood = unshaped
    udp, cubic = demand("udp", 13, 1, 3, 5201), demand("cubic", 13, 1, 4, 5202, protocol="tcp")
    rivals = [demand("rival3", 2, 2, 3, 5203), demand("rival4", 2, 2, 4, 5204)]
    # Each claim differs from the last. Against a claim of c, the mood value leaves the other 10 - c/2.
    claims, draw = [9], random.Random(5)
    while len(claims) < EPOCHS:
        claims.append(draw.choice([c for c in range(1, 10) if c != claims[-1]]))
    enforce(mood, [udp, cubic, *rivals])

    with Traffic(lab.net, [*at_rate([udp], 20), cubic], congestion="cubic") as traffic:
        # A write to a controller at rest is applied at once. After this one, each waits for its epoch.
        mood.wait_epochs()
        for claim in [1.5, *claims]:
            mood.post("/demands", at_rate(rivals, claim))
            mood.wait_epochs()
        mood.wait_epochs()
        for user in ("udp", "cubic"):
            log = records(mood, user)[-EPOCHS - 1 :]  # a line tells of the epoch that ended at its time
            assert [line["allocated_bps"] for line in log[1:]] == [(10 - c / 2) * 1e6 for c in claims]

            seconds = log[-1]["time"] - log[0]["time"]
            due = sum(b["allocated_bps"] * (b["time"] - a["time"]) for a, b in zip(log, log[1:])) / seconds
            received = traffic.rates(log[0]["time"], log[-1]["time"])[user]
            print(f"{user}: {received / due:.1%} of the sum of its shares over {EPOCHS} epochs")
            assert received / due == pytest.approx(1, abs=0.03)

            delivered = [line["delivered_bps"] for line in log[1:]]
            assert_shares({user: mean(delivered)}, {user: received / 1e6}, 0.03, "delivered_bps under churn")
            # No epoch can pass more than the largest share and two buckets: the old one and the refilled one.
            assert 0 < min(delivered) <= max(delivered) <= 1.5 * 9.5e6


def test_shares_and_delivered_bps_hold_for_small_and_large_frames_across_kill_9(unshaped):
    lab, mood = unshaped
    large = [demand("alice", 3, 1, 3, 5201), demand("bob", 13, 2, 3, 5202)]
    small = [demand("small", 2, 1, 5, 5203)]
    shares = {"alice": 1.5, "bob": 8.5, "small": 1.0}
    enforce(mood, large + small)

    with Traffic(lab.net, large) as large_frames, Traffic(lab.net, small, frame_bytes=100) as small_frames:

        def received(start, end):
            return {**large_frames.rates(start, end), **small_frames.rates(start, end)}

        def check_delivered(since, setup):
            for user in shares:
                log = records(mood, user, since)
                delivered = {user: mean(line["delivered_bps"] for line in log[1:])}
                counted = {user: received(log[0]["time"], log[-1]["time"])[user] / 1e6}
                assert_shares(delivered, counted, 0.03, setup)

        started = time.time()
        time.sleep(5.5)
        check_delivered(started + 1, "delivered_bps against the receiver")

        killed = time.time()
        mood.kill()
        time.sleep(2)
        mood.start()
        mood.wait_state()
        back = time.time()
        time.sleep(5)
        for start in range(0, int(time.time() - killed) - 1, 2):
            window = received(killed + start, killed + start + 2)
            assert_shares(window, shares, 0.03, f"{start} to {start + 2} s after kill -9")
        check_delivered(back + 1, "delivered_bps after the restart")

    for user, mbps in shares.items():
        delivered = [line["delivered_bps"] for line in records(mood, user, since=started + 2)]
        assert 0 <= min(delivered) <= max(delivered) <= 1.25 * mbps * 1e6, f"{user}: a spike in {delivered}"


def test_a_zero_share_passes_nothing_and_a_few_kbit_pass_whole_frames(start_lab):
    lab, mood = start_lab(UNSHAPED, {"capacities": "1:3=10Mbps", "rule": "cel"})
    zero, greedy = demand("zero", 2, 1, 3, 5201), demand("greedy", 13, 2, 3, 5202)
    small, large = demand("small", 0.008, 1, 4, 5203), demand("large", 0.008, 1, 4, 5204)
    with (
        Traffic(lab.net, [zero, *at_rate([large], 0.2)]) as large_frames,
        Traffic(lab.net, at_rate([small], 0.2), frame_bytes=100) as small_frames,
    ):
        assert_shares(large_frames.measure(1), {"zero": 2}, 0.2, "before the demands")
        assert enforce(mood, [zero, greedy, small, large])["zero"]["allocated_bps"] == 0
        assert_shares(settled(small_frames, 5), {"small": 0.008}, 0.05, "8 kbit/s in 100-byte frames")
        counted = large_frames.rates(time.time() - 5, time.time())
    assert counted["zero"] == 0
    assert round(counted["large"] * 5 / (1514 * 8)) in (3, 4)  # 40 kbit are 3.3 frames
