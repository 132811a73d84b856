"""The released recipe of `each` demands, on the campus. test_wire_uplink_page.py has a short test of it."""

import time

import pytest

from ryu_mood_app.lab.shapes import Campus
from ryu_mood_app.lab.traffic import Traffic
from tests.support.lab import wait_until
from tests.support.lab_traffic import TCP_WINDOW_S, assert_shares, settled
from tests.support.moodctl import moodctl
from tests.support.routed import flow

INTERNET, H1, H3 = "198.51.100.1", "10.0.1.1", "10.0.2.3"
UPLOADS = "demand add 10Mbps ipv4_src=10.0.0.0/16 --each source --id uploads"
DOWNLOADS = "demand add 10Mbps ipv4_dst=10.0.0.0/16 --each destination --id downloads"


def type_(mood, *commands):
    for command in commands:
        moodctl(*command.split(), url=mood.url)


def wait_for_two_busy_hosts(mood, demand_id):
    """One connection that starts beside twenty can be busy, squeezed and quiet before it has its share."""
    busy_counts = []
    while busy_counts[-3:] != [2, 2, 2]:
        assert len(busy_counts) < 15, f"the busy hosts in each epoch were {busy_counts}"
        mood.wait_epochs(1)
        demand = mood.get(f"/demands/{demand_id}")
        busy_counts.append(demand["hosts"] - demand["quiet_hosts"])


@pytest.mark.long
def test_each_demands_share_a_line(start_lab):
    lab, mood = start_lab(Campus(), {"each_idle": 2})
    type_(mood, "capacity set s3-eth2=10Mbps s4-eth2=10Mbps", UPLOADS, DOWNLOADS)
    mood.wait_state()

    for direction, ends in (("uploads", lambda h: (h, INTERNET)), ("downloads", lambda h: (INTERNET, h))):
        many, one = flow("many", 1, *ends(H1), 5201, "tcp"), flow("one", 1, *ends(H3), 5202, "tcp")
        with Traffic(lab.net, [one], congestion="cubic") as single:
            with Traffic(lab.net, [many], congestion="cubic", connections=20) as greedy:
                wait_for_two_busy_hosts(mood, direction)
                rates = settled(greedy, TCP_WINDOW_S)
                rates.update(single.rates(time.time() - TCP_WINDOW_S, time.time()))
                assert_shares(rates, {"many": 5, "one": 5}, 0.05, f"{direction}: 20 connections and one")
                assert abs(rates["many"] / rates["one"] - 1) <= 0.05
                assert {H1, H3} <= {record["user"] for record in mood.satisfaction()}
            if direction == "uploads":
                # A killed sender's sockets retransmit seconds later, which makes its host a player again.
                wait_until(lambda: not lab.net["h1"].cmd("ss -Htn").strip(), 30, "its connections to end")
                time.sleep(1)  # for the last of those packets to be noticed
                wait_until(lambda: mood.get("/demands/uploads")["hosts"] == 1, 30, "the idle host to go")
                assert_shares(settled(single, 5), {"one": 10}, 0.1, "after the other host fell idle")

    type_(mood, f"{UPLOADS} --path s3-eth2,s4-eth1", f"{DOWNLOADS} --path s4-eth2,s3-eth1")
    type_(mood, f"policy set {H1} --guarantee 4Mbps", f"policy set {H3} --weight 2")
    mood.wait_state("uploads", "downloads")
    flows = [
        flow("guaranteed", 9, H1, INTERNET, 5201),
        flow("weighted", 9, H3, INTERNET, 5202),
        flow("lan", 14, "10.0.1.2", "10.0.2.4", 5203),
    ]
    with Traffic(lab.net, flows) as traffic:
        # 4 is paid first, and of the other 6 the weight of 2 takes two thirds.
        assert_shares(settled(traffic, 3), {"guaranteed": 6, "weighted": 4, "lan": 14}, 0.03, "exceptions")

    flows = [
        flow("guaranteed", 9, INTERNET, H1, 5201),
        flow("weighted", 9, INTERNET, H3, 5202),
        flow("lan", 14, "10.0.1.2", H1, 5203),
    ]
    with Traffic(lab.net, flows) as traffic:
        wait_for_two_busy_hosts(mood, "downloads")
        rates = traffic.measure(2)
        assert_shares(rates, {"guaranteed": 6, "weighted": 4, "lan": 14}, 0.03, "downloads with a path")
        downloads = mood.get("/demands/downloads")
        assert (downloads["state"], downloads["warnings"]) == ("enforced", [])
