"""3, 13 and 2 Mbit/s on a 10 Mbit/s port, on the wire."""

import time

import pytest

from tests.support.lab import wait_until
from tests.support.lab_traffic import assert_shares, at_rate, demand, enforce, settled, sleep_until
from topologies.shapes import Single
from topologies.traffic import Traffic

SHARES = {"alice": 1.5, "bob": 7.5, "carol": 1.0}


def paper(protocol="udp"):
    claims = {"alice": 3, "bob": 13, "carol": 2}
    return [
        demand(user, mbps, host, 4, 5200 + host, protocol=protocol)
        for host, (user, mbps) in enumerate(claims.items(), 1)
    ]


@pytest.fixture(scope="module")
def shared(start_module_lab):
    return start_module_lab(Single())


@pytest.fixture
def empty(shared):
    """The lab, once the switch has lost the last test's meters."""
    lab, mood = shared
    for id_ in mood.demands():
        mood.delete(f"/demands/{id_}")
    wait_until(lambda: not any("tp_dst=52" in flow.match for flow in lab.ovs.flows("s1")), what="no entries")
    return shared


@pytest.mark.parametrize(
    ("protocol", "congestion", "tolerance", "seconds"),
    [("udp", None, 0.03, 3), ("tcp", "cubic", 0.05, 8), ("tcp", "bbr", 0.05, 8)],
)
def test_each_user_gets_its_share_but_only_with_meters(empty, protocol, congestion, tolerance, seconds):
    lab, mood = empty
    name = congestion or protocol
    # All three send far more than they declared, so that only meters can hold them to their shares.
    with Traffic(lab.net, at_rate(paper(protocol), 13), congestion=congestion) as traffic:
        time.sleep(0.5)
        unmetered = traffic.measure(2)
        assert sum(unmetered.values()) > 9e6, "the check below must not fail for want of traffic"
        with pytest.raises(AssertionError):
            assert_shares(unmetered, SHARES, tolerance, f"{name} with no meters")

        enforce(mood, paper(protocol))
        assert_shares(settled(traffic, seconds), SHARES, tolerance, name)

    meters = lab.ovs.meters("s1")
    rates = {
        meters[flow.meter].rate for flow in lab.ovs.flows("s1") if "tp_dst=52" in flow.match and flow.meter
    }
    assert rates == {1500, 7500, 1000}
    assert [user["ps"] for user in mood.get("/users")["users"]] == pytest.approx([0.5] * 3)


def test_an_added_changed_or_expired_demand_is_on_the_wire_within_two_epochs(empty):
    lab, mood = empty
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
        assert_shares(expired, {"alice": 1, "bob": 9}, 0.05, "expired")
        assert expired["carol"] < 0.2e6
