"""3, 13 and 2 Mbit/s on a 10 Mbit/s port, over UDP. test_wire_tcp.py has it over TCP."""

import time

import pytest

from ryu_mood_app.lab.shapes import Single
from ryu_mood_app.lab.traffic import Traffic
from tests.support.lab_traffic import (
    assert_not_shared,
    assert_shares,
    at_rate,
    demand,
    enforce,
    settled,
    sleep_until,
)
from tests.support.routed import clear

CLAIMS = {"alice": 3, "bob": 13, "carol": 2}
SHARES = {"alice": 1.5, "bob": 7.5, "carol": 1.0}


def paper():
    return [demand(user, mbps, host, 4, 5200 + host) for host, (user, mbps) in enumerate(CLAIMS.items(), 1)]


@pytest.fixture(scope="module")
def single_lab(start_module_lab):
    return start_module_lab(Single())


@pytest.fixture
def single(single_lab):
    clear(single_lab[1])
    return single_lab


def test_each_udp_user_gets_its_share_but_only_with_meters(single):
    lab, mood = single
    # All three send more than their shares by far, so that chance cannot split the port as the meters do.
    with Traffic(lab.net, at_rate(paper(), 13)) as traffic:
        assert_not_shared(traffic.measure(1.5), SHARES, 0.03, "UDP")
        enforce(mood, paper())
        assert_shares(settled(traffic, 8), SHARES, 0.005, "UDP")  # one frame is 0.15% of the least share

    meters = lab.ovs.meters("s1")
    entries = [flow for flow in lab.ovs.flows("s1") if "tp_dst=52" in flow.match and flow.meter]
    assert {meters[flow.meter].rate for flow in entries} == {1500, 7500, 1000}
    assert [user["ps"] for user in mood.get("/users")["users"]] == pytest.approx([0.5] * 3)


def test_an_added_changed_or_expired_demand_is_on_the_wire_within_two_epochs(single):
    lab, mood = single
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
