"""Demands for whole subnets, and policies. Hosts 1 to 3 are on the first switch and 4 to 6 on the second."""

import time

import pytest

from ryu_mood_app.lab.traffic import Traffic
from tests.support.lab import wait_until
from tests.support.lab_traffic import assert_shares, at_rate, demand, enforce, settled, sleep_until
from tests.support.routed import wait_footprint, wish
from tests.support.sockets import drain, send, udp_socket


def test_the_worked_examples_of_a_guarantee_and_a_weight(dumbbell):
    lab, mood = dumbbell
    demands = [demand("a", 3, 1, 4, 5201), demand("b", 13, 2, 5, 5202), demand("c", 2, 3, 6, 5203)]
    cases = [
        ("c", {"guarantee": "2Mbps"}, {"a": 1.5, "b": 6.5, "c": 2}),
        ("a", {"weight": 2}, {"a": 30 / 13, "b": 90 / 13, "c": 10 / 13}),
    ]
    enforce(mood, demands)
    with Traffic(lab.net, at_rate(demands, 10)) as traffic:
        for user, policy, shares in cases:
            mood.put(f"/policies/{user}", policy)
            mood.wait_epochs(2)
            assert_shares(settled(traffic, 3), shares, 0.03, f"{user} with {policy}")
            mood.delete(f"/policies/{user}")


def test_a_host_that_wakes_on_a_full_port_is_served_at_once(dumbbell):
    lab, mood = dumbbell
    mood.post("/demands", {**wish("each", 10, ipv4_src="10.0.0.0/30"), "each": "source"})
    mood.wait_state()
    with Traffic(lab.net, [demand("first", 12, 1, 4, 5201)]):
        wait_until(lambda: mood.get("/demands/each")["confirmed_bps"] == 10_000_000)
        with udp_socket(lab.net["h2"]) as sender, udp_socket(lab.net["h5"], port=9) as receiver:
            seconds = []
            for _ in range(4):
                send(sender, ("10.0.0.5", 9), 8, 1, 1472)
                seconds.append(drain(receiver, wait_s=0) * 1514 / 1472)
    print("Mbit in each of its first seconds:", [round(megabits, 2) for megabits in seconds])
    assert seconds[0] > 1
    assert sum(seconds[2:]) / 2 == pytest.approx(5, rel=0.05)


def test_a_share_that_enters_at_two_switches_follows_the_load(dumbbell):
    lab, mood = dumbbell
    mood.post("/demands", wish("server", 6, ipv4_dst="10.0.0.4"))
    left, right = demand("left", 9, 1, 4, 5201), demand("right", 9, 5, 4, 5202)
    trickle = demand("trickle", 1, 6, 4, 5203)

    def total_after_three_epochs(*traffics):
        """A rewrite in the third epoch may release a bucket into the window. Over 6 s that adds 4%."""
        start = time.time() + 3
        sleep_until(start + 6)
        return {"server": sum(sum(traffic.rates(start, start + 6).values()) for traffic in traffics)}

    with Traffic(lab.net, [left]) as first:
        wait_footprint(mood, "server", ["1:4", "2:1"])
        with Traffic(lab.net, [trickle]) as second:
            assert_shares(total_after_three_epochs(first, second), {"server": 6}, 0.05, "9 and 1 offered")
            assert_shares(second.rates(time.time() - 2, time.time()), {"trickle": 1}, 0.05, "the light one")
    with Traffic(lab.net, [right]) as third:
        assert_shares(total_after_three_epochs(third), {"server": 6}, 0.05, "all of the load has moved")
        assert mood.get("/demands/server")["delivered_bps"] == pytest.approx(6e6, rel=0.05)
