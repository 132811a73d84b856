"""Shares as receivers count them. An offloaded segment counts as the frames that it is on a wire."""

import re
import socket
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from ryu_mood_app.lab.namespace import network_of
from ryu_mood_app.lab.traffic import Traffic
from tests.support.kernel_testbed import DELAYED, FAR, LAB_DELAYED, ROUTER, SHAPED, UNSHAPED
from tests.support.lab import wait_until
from tests.support.lab_traffic import assert_shares, at_rate, demand, enforce, settled, sleep_until
from tests.support.routed import flow

CLAIMS = {"alice": 3, "bob": 13, "carol": 2}
SHARES = {"alice": 1.5, "bob": 7.5, "carol": 1.0}


def paper(protocol, receiver):
    return [
        demand(f"{user}{receiver}", mbps, host, receiver, 5200 + host, protocol=protocol)
        for host, (user, mbps) in enumerate(CLAIMS.items(), 1)
    ]


def shares(receiver):
    return {f"{user}{receiver}": mbps for user, mbps in SHARES.items()}


def test_udp_gets_its_share_but_only_with_meters(lab, mood):
    with Traffic(lab.net, at_rate(paper("udp", SHAPED), 8)) as traffic:
        with pytest.raises(AssertionError):
            assert_shares(traffic.measure(1), shares(SHAPED), 0.1, "UDP with no meters")
        enforce(mood, paper("udp", SHAPED))
        time.sleep(1.5)  # for the port's queue of 1,000 frames to turn over
        assert_shares(settled(traffic, 2), shares(SHAPED), 0.03, "UDP")


@pytest.mark.parametrize("congestion", ["cubic", "bbr"])
def test_tcp_gets_its_share_with_offloads_on(lab, mood, congestion):
    ports = {SHAPED: "bw=10", DELAYED: "bw=10, delay=20ms", UNSHAPED: "not shaped"}
    enforce(mood, [each for receiver in ports for each in paper("tcp", receiver)])
    with ExitStack() as stack:
        flows = {
            receiver: stack.enter_context(Traffic(lab.net, paper("tcp", receiver), congestion=congestion))
            for receiver in ports
        }
        start = time.time() + 8
        sleep_until(start + 25)
        rates = {receiver: traffic.rates(start, start + 25) for receiver, traffic in flows.items()}
    for receiver, port in ports.items():
        setup = f"{congestion}, {port}"
        # BBR sends at its own estimate of a meter's rate for 48 round trips, and that may be too low.
        # Behind a queue or a delay, they last for seconds.
        shortfall = 0.15 if congestion == "bbr" and receiver != UNSHAPED else None
        assert_shares(rates[receiver], shares(receiver), 0.05, setup, shortfall=shortfall)
        assert_shares({"all": sum(rates[receiver].values())}, {"all": 10}, 0.05, setup)
    # Its bucket and a correction that lags may add 1% each. Headers that no meter counts would add over 3%.
    assert rates[UNSHAPED][f"bob{UNSHAPED}"] < 1.025 * SHARES["bob"] * 1e6


def test_a_running_tcp_flow_follows_a_sharp_fall_of_its_share(lab, mood):
    """A sender's segments are sized for the old rate, and may be larger than the new share's bucket."""
    fast = {
        congestion: demand(congestion, 5, host, UNSHAPED, 5200 + host, protocol="tcp")
        for host, congestion in enumerate(("cubic", "bbr"), 1)
    }
    enforce(mood, list(fast.values()))
    cubic, bbr = (Traffic(lab.net, [each], congestion=name) for name, each in fast.items())
    with cubic, bbr:
        time.sleep(4)
        enforce(mood, at_rate(fast.values(), 0.25))
        start = time.time() + 5
        sleep_until(start + 30)
        rates = {**cubic.rates(start, start + 30), **bbr.rates(start, start + 30)}
    # The bucket holds 2.2 s of this share, so the window's edges alone may cost 7%.
    assert_shares(rates, dict.fromkeys(fast, 0.25), 0.1, "from 5 Mbit/s")


def test_shares_that_change_every_epoch_do_not_leak(lab, mood):
    demands = [demand("udp", 2, 1, UNSHAPED, 5201), demand("tcp", 2, 2, UNSHAPED, 5202, protocol="tcp")]
    enforce(mood, demands)
    with Traffic(lab.net, at_rate(demands, 4), congestion="cubic") as traffic:
        began = time.time()
        for second in range(24):
            mood.post("/demands", at_rate(demands, (1.8, 2.2)[second % 2]))
            sleep_until(began + second + 1)
        assert_shares(traffic.rates(began + 4, began + 24), {"udp": 2, "tcp": 2}, 0.05, "churn")


def test_fragments_count_against_their_demand(lab, mood):
    """A fragment shows the switch no port."""
    receiver = lab.net[f"h{UNSHAPED}"]
    with network_of(lab.net["h1"].pid):
        out = socket.socket(type=socket.SOCK_DGRAM)
    with network_of(receiver.pid):
        sink = socket.socket(type=socket.SOCK_DGRAM)

    def arrived_bps(datagrams_per_s):
        """Over 2 s. Each datagram is six fragments, of 8,404 bytes in all."""
        before, start = received_bytes(receiver), time.time()
        for count in range(2 * datagrams_per_s):
            out.sendto(bytes(8192), (receiver.IP(), 5201))
            sleep_until(start + (count + 1) / datagrams_per_s)
        return {"big": 8 * (received_bytes(receiver) - before) / (time.time() - start)}

    with out, sink:
        sink.bind(("", 5201))
        enforce(mood, [demand("big", 2, 1, UNSHAPED, 5201)])
        arrived_bps(60)  # spends the bucket
        assert_shares(arrived_bps(60), {"big": 2}, 0.03, "4 Mbit/s of fragments")
        mood.post("/demands", demand("rest", 8, 2, UNSHAPED, 5202))  # nothing is left for undeclared traffic
        mood.wait_state()
        time.sleep(1)
        assert_shares(arrived_bps(20), {"big": 20 * 8404 * 8e-6}, 0.01, "fragments within their share")


def received_bytes(host):
    return int(re.search(rf"{host.defaultIntf()}: *(\d+)", Path(f"/proc/{host.pid}/net/dev").read_text())[1])


def test_shares_hold_behind_a_router(lab, mood):
    demands = [{**each, "match": {**each["match"], "ipv4_dst": FAR}} for each in paper("udp", 0)]
    mood.post("/demands", demands)
    with Traffic(lab.net, at_rate(demands, 8)) as traffic:
        wait_until(lambda: mood.demands()["bob0"]["allocated_bps"] == 7_500_000, what="the far port")
        mood.wait_state()
        time.sleep(4)
        assert_shares(settled(traffic, 3), shares(0), 0.03, "UDP through a router")


def test_the_labs_delayed_link_uses_netem(lab, mood):
    host = lab.net[f"h{LAB_DELAYED}"]
    assert host.defaultIntf().link._copier is None
    times = lab.net["h1"].cmd(f"ping -c4 -i0.2 {host.IP()}").rpartition("= ")[2]
    assert 40 <= float(times.split("/")[0]) < 45


def test_subscribers_share_downloads_by_their_plans_with_offloads_on(lab, mood):
    uplink = {"ports": [f"1:{ROUTER}"], "down": "8Mbps", "up": "4Mbps", "lan": ["10.0.0.0/24"]}
    subscribers, flows = [], []
    for host, (name, mbps) in enumerate(CLAIMS.items(), 1):
        subscribers.append({"name": name, "addresses": [f"10.0.0.{host}"], "down": f"{mbps}Mbps"})
        flows.append(flow(name, mbps, FAR, f"10.0.0.{host}", 5200 + host, "tcp"))
    mood.put("/uplinks/wan", uplink)
    mood.post("/subscribers", subscribers)
    try:
        with Traffic(lab.net, flows, congestion="cubic") as traffic:
            time.sleep(8)
            assert_shares(traffic.measure(25), {"alice": 1.5, "bob": 5.5, "carol": 1}, 0.05, "an uplink")
    finally:
        mood.post("/subscribers?sync=true", [])
        mood.delete("/uplinks/wan")
