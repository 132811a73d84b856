"""Two switches and a 10 Mbit/s link: hosts 1 to 3 on the left, 4 to 6 on the right."""

import time

from ryu_mood_app.lab.shapes import Dumbbell
from ryu_mood_app.lab.traffic import Traffic
from tests.support.lab import wait_until
from tests.support.lab_traffic import TCP_WINDOW_S, assert_shares, at_rate, demand, enforce, settled


def test_an_undeclared_flood_gets_only_what_is_left(dumbbell):
    lab, mood = dumbbell
    alice, bob = demand("alice", 6, 1, 4, 5201), demand("bob", 13, 2, 5, 5202)
    enforce(mood, [alice])
    with Traffic(lab.net, [alice]) as first, Traffic(lab.net, [demand("flood", 20, 3, 6, 5203)]) as flood:
        assert_shares(settled(flood, 2), {"flood": 4}, 0.05, "a flood beside 6 Mbit/s")
        assert_shares(
            first.rates(time.time() - 2, time.time()), {"alice": 6}, 0.05, "6 Mbit/s beside a flood"
        )

        # The floor of 50 kbit/s now comes on top of a full port, and one flow may pay for all of it.
        enforce(mood, [bob])
        with Traffic(lab.net, [bob]) as second:
            rates = settled(second, 3)
            window = time.time() - 3, time.time()
            assert_shares({**rates, **first.rates(*window)}, {"alice": 3, "bob": 7}, 0.05, "full, flooded")
            assert 0.025e6 < flood.rates(*window)["flood"] < 0.075e6  # the floor is 0.5% of the port
            # Address resolution is never metered, so it works through all this. The port's queue is
            # full, though, and may drop any one request, which a host then repeats.
            lab.net["h3"].cmd("ip neighbour flush all")
            ask = "ping -c1 -W1 10.0.0.4; ip neighbour show 10.0.0.4"
            wait_until(lambda: "00:00:00:00:00:04" in lab.net["h3"].cmd(ask), 8, "an answer to ARP")


def test_tcp_keeps_its_share_when_the_reverse_path_is_full_and_flooded(dumbbell):
    lab, mood = dumbbell
    forward, reverse = demand("tcp", 8, 1, 4, 5201, protocol="tcp"), demand("reverse", 13, 5, 2, 5202)
    flood = demand("flood", 20, 4, 1, 5203)  # between the very hosts that the acknowledgements go between
    enforce(mood, [forward, reverse])
    with Traffic(lab.net, [forward, reverse, flood], congestion="cubic") as traffic:
        rates = settled(traffic, TCP_WINDOW_S)
    assert_shares(rates, {"tcp": 8, "reverse": 10}, 0.05, "CUBIC against a full, flooded reverse path")


def test_ten_flows_gain_nothing_over_one_in_ipv6(dumbbell):
    lab, mood = dumbbell
    whole = [demand("whole", 100, 1, 4, 5200, ipv6=True)]
    split = [demand(f"part{n}", 10, 2, 5, 5201 + n, user="split", ipv6=True) for n in range(10)]
    enforce(mood, whole + split)
    with Traffic(lab.net, at_rate(whole, 10) + at_rate(split, 1)) as traffic:
        rates = settled(traffic, 3)
    by_user = {"whole": rates.pop("whole"), "split": sum(rates.values())}
    assert_shares(by_user, {"whole": 5, "split": 5}, 0.03, "one flow of 100 against ten of 10, IPv6")


def test_a_silent_host_is_found_and_followed_when_it_moves(start_lab):
    lab, mood = start_lab(Dumbbell(), ipv6=False)
    assert mood.get("/topology")["hosts"] == []

    def path():
        return [(int(hop["dpid"], 16), hop["port"]) for hop in mood.demands()["alice"]["path"]]

    alice = demand("alice", 13, 1, 4, 5201)
    enforce(mood, [alice])
    wait_until(lambda: path() == [(1, 4), (2, 1)], what="both hosts to be found")
    mood.wait_state()
    with Traffic(lab.net, at_rate([alice], 20)) as traffic:
        assert_shares(settled(traffic, 1.5), {"alice": 10}, 0.05, "across the link")
        # The cable moves, and the host does not announce it.
        lab.ovs.vsctl("del-port", "s2-eth1")
        lab.ovs.vsctl("add-port", "s1", "s2-eth1", "--", "set", "Interface", "s2-eth1", "ofport_request=9")
        wait_until(lambda: path() == [(1, 9)], what="the path to follow the host")
        mood.wait_state()
        assert_shares(settled(traffic, 1.5), {"alice": 13}, 0.05, "on the sender's switch")
