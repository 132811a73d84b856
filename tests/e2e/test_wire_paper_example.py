"""3, 13 and 2 Mbit/s on a 10 Mbit/s port, on the wire."""

import time
from contextlib import ExitStack

import pytest

from ryu_mood_app.lab.shapes import Single
from ryu_mood_app.lab.traffic import Traffic
from tests.support.lab_traffic import (
    SETTLE_S,
    OneSwitch,
    assert_shares,
    at_rate,
    demand,
    enforce,
    settled,
    sleep_until,
)

CLAIMS = {"alice": 3, "bob": 13, "carol": 2}
SHARES = {"alice": 1.5, "bob": 7.5, "carol": 1.0}


def paper(protocol="udp", receiver=4, prefix=""):
    return [
        demand(prefix + user, mbps, host, receiver, 5200 + host, protocol=protocol)
        for host, (user, mbps) in enumerate(CLAIMS.items(), 1)
    ]


def assert_not_shared(unmetered, shares, tolerance, name):
    assert sum(unmetered.values()) > 9e6, "the check below must not fail for want of traffic"
    with pytest.raises(AssertionError):
        assert_shares(unmetered, shares, tolerance, f"{name} with no meters")


def test_each_udp_user_gets_its_share_but_only_with_meters(start_lab):
    lab, mood = start_lab(Single())
    # All three send more than their shares by far, so that chance cannot split the port as the meters do.
    with Traffic(lab.net, at_rate(paper(), 13)) as traffic:
        assert_not_shared(traffic.measure(1.5), SHARES, 0.03, "UDP")
        enforce(mood, paper())
        assert_shares(settled(traffic, 3), SHARES, 0.03, "UDP")

    meters = lab.ovs.meters("s1")
    entries = [flow for flow in lab.ovs.flows("s1") if "tp_dst=52" in flow.match and flow.meter]
    assert {meters[flow.meter].rate for flow in entries} == {1500, 7500, 1000}
    assert [user["ps"] for user in mood.get("/users")["users"]] == pytest.approx([0.5] * 3)


def test_each_cubic_and_bbr_user_gets_its_share_but_only_with_meters(start_lab):
    lab, mood = start_lab(OneSwitch(None, None, None, 10, 10))
    demands = {"cubic": paper("tcp", 4, "cubic-"), "bbr": paper("tcp", 5, "bbr-")}
    shares = {name: {f"{name}-{user}": mbps for user, mbps in SHARES.items()} for name in demands}

    def connect_and_measure(seconds):
        with ExitStack() as stack:
            traffics = {
                name: stack.enter_context(Traffic(lab.net, demands[name], congestion=name))
                for name in demands
            }
            start = time.time() + SETTLE_S
            sleep_until(start + seconds)
            return {name: traffic.rates(start, start + seconds) for name, traffic in traffics.items()}

    for name, rates in connect_and_measure(1.5).items():
        assert_not_shared(rates, shares[name], 0.05, name)
    enforce(mood, demands["cubic"] + demands["bbr"])
    # New connections: BBR takes the losses above for a policer, and keeps to that low rate for seconds.
    for name, rates in connect_and_measure(25).items():
        assert_shares(rates, shares[name], 0.05, name)


def test_an_added_changed_or_expired_demand_is_on_the_wire_within_two_epochs(start_lab):
    lab, mood = start_lab(Single())
    alice, bob, carol = paper()
    enforce(mood, [alice, bob])

    def after_two_epochs(moment):
        sleep_until(moment + 3.5)
        return traffic.rates(moment + 2, moment + 3.5)

    with Traffic(lab.net, paper()) as traffic:
        posted = time.time()
        mood.post("/demands", [{**alice, "rate": "2Mbps"}, {**carol, "ttl": 3.5}])
        assert_shares(after_two_epochs(posted), {"alice": 1, "bob": 8, "carol": 1}, 0.05, "changed and added")
        expired = after_two_epochs(posted + 3.5)
        assert_shares(expired, {"bob": 9}, 0.05, "expired")
        assert expired["carol"] < 0.2e6
