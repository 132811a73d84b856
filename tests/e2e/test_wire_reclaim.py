"""`reclaim_idle`: claims of 8 and 13 Mbit/s on 10 give 4 and 6, unless the first sends nothing."""

import time

from ryu_mood_app.lab.traffic import Traffic
from tests.support.lab_traffic import (
    TCP_WINDOW_S,
    OneSwitch,
    assert_shares,
    demand,
    enforce,
    records,
    sleep_until,
)


def test_idle_capacity_goes_to_others_comes_back_and_stays_put(start_lab):
    lab, mood = start_lab(OneSwitch(None, None, 10, 10), {"reclaim_idle": True})
    idle = [demand("idle-udp", 8, 1, 3, 5201), demand("idle-tcp", 8, 1, 4, 5202, protocol="tcp")]
    busy = [demand("busy-udp", 13, 2, 3, 5203), demand("busy-tcp", 13, 2, 4, 5204, protocol="tcp")]

    with Traffic(lab.net, busy, congestion="cubic") as others:
        enforce(mood, idle + busy)
        enforced = time.time()
        sleep_until(enforced + 5 + TCP_WINDOW_S)
        assert_shares(others.rates(enforced + 1, enforced + 2), {"busy-udp": 6}, 0.05, "at first")
        for user, seconds in (("busy-udp", 3), ("busy-tcp", TCP_WINDOW_S)):
            reclaimed = others.rates(enforced + 5, enforced + 5 + seconds)
            assert_shares(reclaimed, {user: 10}, 0.05, f"{user} from 5 epochs after idling")
        for each in idle:
            view, line = mood.demands()[each["id"]], records(mood, each["user"])[-1]
            assert view["requested_bps"] == line["requested_bps"] == 8e6
            assert max(view["effective_bps"], line["effective_bps"]) < 1e6

        woke = time.time()
        with Traffic(lab.net, idle, congestion="cubic") as woken:
            sleep_until(woke + 13)
            assert_shares(
                woken.rates(woke + 3, woke + 5), {"idle-udp": 4}, 0.05, "from 3 epochs after waking"
            )
            rates = {**woken.rates(woke + 3, woke + 13), **others.rates(woke + 3, woke + 13)}
            shares = {"idle-udp": 4, "idle-tcp": 4, "busy-udp": 6, "busy-tcp": 6}
            assert_shares(rates, shares, 0.05, "for the next 10 epochs")
            for user, mbps in shares.items():
                assert {line["allocated_bps"] for line in records(mood, user, woke + 3)} == {mbps * 1e6}
