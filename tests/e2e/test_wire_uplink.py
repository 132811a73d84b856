"""An uplink on one bridge, with TCP on a line that has a queue, and with plans beside idle subscribers.

Every window is fixed before the traffic starts.
"""

import time
from contextlib import ExitStack

import pytest

from ryu_mood_app.lab.links import reshape
from ryu_mood_app.lab.shapes import Office
from ryu_mood_app.lab.traffic import Traffic
from tests.support.lab_traffic import assert_shares, sleep_until
from tests.support.office import H1, H1_V6, H2, H3, LAN, assert_both_ways, both_ways, download, on, upload
from tests.support.raw_traffic import touching
from tests.support.routed import flow

REAL_RATE = 1.05  # an operator declares a little less than the line carries
WINNING_S = 13  # what docs/lending.md allows a connection that starts beside many to win its share
LONG = pytest.mark.long


def measure(traffics, warm_up_s, window_s):
    start = time.time() + warm_up_s
    sleep_until(start + window_s)
    rates = {}
    for traffic in traffics:
        rates.update(traffic.rates(start, start + window_s))
    return rates


def six_against_one(lab, warm_up_s, window_s):
    """h1 and h2 download while h3 and h4 upload, and h3 copies to h2. Each six are half IPv4 and half IPv6.

    h2 also sends what a QUIC download of its size would: a small datagram for every second frame.
    """
    flows = [
        download("six-down", H1, 5201, protocol="tcp"),
        download("six-down-v6", H1_V6, 5202, protocol="tcp"),
        download("one-down", H2, 5203, protocol="tcp"),
        upload("six-up", H3, 5204, protocol="tcp"),
        upload("six-up-v6", "fd00::3", 5205, protocol="tcp"),
        upload("one-up", "10.0.0.4", 5206, protocol="tcp"),
    ]
    connections = {each["id"]: 3 for each in flows if each["id"].startswith("six")}
    traffics = [
        Traffic(lab.net, [upload("replies", H2, 5207, 0.1)], frame_bytes=78),
        Traffic(lab.net, [flow("copy", 20, H3, H2, 5208)]),
        Traffic(lab.net, flows, congestion="cubic", connections=connections),
    ]
    with ExitStack() as stack:
        for traffic in traffics:
            stack.enter_context(traffic)
        rates = measure(traffics, warm_up_s, window_s)
    for direction in ("down", "up"):
        rates[f"six-{direction}"] += rates.pop(f"six-{direction}-v6")
    print("Mbit/s:", {id_: round(bps / 1e6, 3) for id_, bps in rates.items()})
    return rates


@pytest.fixture
def office_with_a_line(start_lab):
    """The line is beyond the bridge, as a real one is, so downloads meet its queue before their meters."""
    lab, mood = start_lab(Office(hosts=4, bw=None, delay="10ms"))
    reshape(lab.net["gw1"].intf("gw1-eth0"), 8 * REAL_RATE)
    reshape(lab.net["gw1"].intf("gw1-eth1"), 4 * REAL_RATE)
    return lab, mood


def assert_even(rates, direction):
    slower, faster = sorted((rates[f"six-{direction}"], rates[f"one-{direction}"]))
    assert faster <= 1.1 * slower, f"{direction}: {rates}"


@pytest.mark.parametrize("window_s", [15, pytest.param(60, marks=LONG)])
def test_six_connections_get_what_one_does_and_the_lan_is_left_alone(office_with_a_line, window_s):
    lab, mood = office_with_a_line
    mood.put("/uplinks/wan", {"ports": ["s1-eth5"], "down": "8Mbps", "up": "4Mbps", "lan": LAN})
    mood.put("/subscribers/by-ip", {"addresses": [H1, H1_V6]})
    mood.put("/subscribers/by-mac", {"addresses": [lab.net["h3"].MAC()]})
    rates = six_against_one(lab, WINNING_S, window_s)
    assert_even(rates, "down")
    assert_even(rates, "up")
    # The downloads could not fill the line if the uploads starved their acknowledgements.
    assert rates["six-down"] + rates["one-down"] >= 0.9 * 8e6
    assert rates["six-up"] + rates["one-up"] >= 0.8 * 4e6  # acknowledgements and replies take a tenth
    assert_shares(rates, {"copy": 20, "replies": 0.1}, 0.02, "beside them")


@LONG
def test_with_no_uplink_six_connections_get_more(office_with_a_line):
    rates = six_against_one(office_with_a_line[0], WINNING_S, 60)
    for direction in ("down", "up"):
        with pytest.raises(AssertionError):
            assert_even(rates, direction)


PLANS = {"alice": (H1_V6, 3), "bob": (H2, 13), "carol": (H3, 2)}
IDLE = [f"10.0.0.{number}" for number in range(128, 228)]


@pytest.mark.parametrize(("protocol", "window_s"), [("udp", 3), pytest.param("tcp", 60, marks=LONG)])
def test_the_papers_plans_beside_100_idle_subscribers_with_minimums(start_lab, protocol, window_s):
    lab, mood = start_lab(Office(bw=None), {"forwarding": "external"})
    lab.ovs.ofctl("add-flow", "s1", "table=1,actions=NORMAL")
    mood.put("/uplinks/wan", {"ports": ["s1-eth4"], "down": "10Mbps", "up": "10Mbps", "lan": LAN})
    subscribers = []
    for name, (address, mbps) in PLANS.items():
        subscribers.append({"name": name, "addresses": [address], "down": f"{mbps}Mbps", "up": f"{mbps}Mbps"})
    for address in IDLE:  # their minimums come to 80% of the line
        minimums = {"min_down": "80kbps", "min_up": "80kbps"}
        subscribers.append({"name": f"idle-{address}", "addresses": [address], **minimums})
    mood.post("/subscribers", subscribers)

    addresses = {name: address for name, (address, _) in PLANS.items()}
    shares = {"alice": 1.5, "bob": 7.5, "carol": 1}
    # Half of the idle ones are sent a small packet every 2 s, and the others nothing.
    on(lab.net["gw1"], f"ip route add 10.0.0.128/25 via {H3}")  # so that no ARP goes unanswered
    with touching(lab.net["internet"], IDLE[:50], per_second=25):
        if protocol == "udp":
            with Traffic(lab.net, both_ways(addresses, 12, 12)) as traffic:
                rates = measure([traffic], 4, window_s)
            assert_both_ways(rates, {name: (share, share) for name, share in shares.items()}, "UDP")
        else:  # one direction at a time, since acknowledgements count against the other
            for make in (download, upload):
                flows = [make(name, addresses[name], port, 1, "tcp") for port, name in enumerate(PLANS, 5201)]
                with Traffic(lab.net, flows, congestion="cubic") as traffic:
                    assert_shares(measure([traffic], 6, window_s), shares, 0.05, f"TCP {make.__name__}s")
    assert mood.get("/uplinks/wan")["subscribers"] == len(subscribers)
    assert mood.get(f"/subscribers/idle-{IDLE[0]}")["down"]["quiet"]
