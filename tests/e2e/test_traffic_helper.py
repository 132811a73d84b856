"""`ryu_mood_app.lab.traffic` as a user's own script calls it."""

import pytest

from ryu_mood_app.lab.shapes import Single
from ryu_mood_app.lab.traffic import Traffic
from tests.support.lab_traffic import assert_shares, demand, enforce, settled


@pytest.fixture(scope="module")
def single(start_module_lab):
    return start_module_lab(Single())


def test_traffic_fits_each_kind_of_match(single):
    lab, mood = single
    ends = {"ipv4_src": "10.0.0.1", "ipv4_dst": "10.0.0.4"}
    matches = {
        "no port": ends,
        "prefix": {"ipv4_src": "10.0.0.2/31", "ipv4_dst": "10.0.0.4/30"},
        "dscp": {**ends, "ip_dscp": 46},
        "both ports": {**ends, "ip_proto": "udp", "udp_src": "4000", "udp_dst": 20_000},
    }
    enforce(mood, [{"id": id_, "rate": "1M", "match": match} for id_, match in matches.items()])
    offered = [{"id": id_, "rate": "2 Mbit/s", "match": match} for id_, match in matches.items()]
    with Traffic(lab.net, offered) as traffic:
        # A flow that missed its own meter would get 2 Mbit/s, or half of another's 1.
        assert_shares(settled(traffic, 2), dict.fromkeys(matches, 1), 0.05, "each through its own meter")


@pytest.mark.parametrize(
    ("demands", "message"),
    [
        ([demand("a", 1, 1, 99, 5201)], "no host for the destination 10.0.0.99"),
        ([{"rate": "1M", "match": {"ipv4_dst": "10.0.0.4"}}], "needs a source IP address"),
        ([demand("a", 1, 1, 4, 5201), demand("b", 1, 2, 4, 5201)], "both go to port 5201 of h4"),
        ([demand("a", 1, 1, 4, 5201), demand("a", 1, 2, 4, 5202)], "same id"),
        ([{"rate": "1M", "match": {"ipv4_src": "10.0.0.1", "ip_proto": 1}}], "only untagged TCP and UDP"),
    ],
)
def test_a_demand_that_cannot_be_sent_is_refused_with_the_cause(single, demands, message):
    with pytest.raises(ValueError, match=message):
        Traffic(single[0].net, demands)
