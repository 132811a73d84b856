"""The paper's example beside Ryu's own forwarding apps, unedited. No demand names a path."""

import re
import time

import pytest
from mininet.topo import Topo

from ryu_mood_app.lab.private_lab import Lab
from ryu_mood_app.lab.shapes import Dumbbell
from ryu_mood_app.lab.traffic import Traffic
from tests.support.lab import show_on_failure, wait_until
from tests.support.lab_traffic import assert_shares, at_rate, settled

SHARES = {"alice": 1.5, "bob": 7.5, "carol": 1.0}


@pytest.fixture
def beside(request):
    def start(topo, *apps, **how):
        lab = Lab(topo).__enter__()
        request.addfinalizer(lab.__exit__)
        names = ["ryu_mood_app", *(f"ryu.app.{app}" for app in apps)]
        mood = lab.start_controller({"forwarding": "external"}, apps=names, **how)
        show_on_failure(request, mood)
        lab.connect(mood)
        return lab, mood

    return start


def wait_ping(source, target):
    wait_until(lambda: not source.pexec(["ping", "-c1", "-W1", target.IP()])[2], what=f"{target} to answer")


def assert_the_papers_shares(lab, mood, demands, bottleneck, setup):
    mood.post("/demands", demands)
    # All send far more than their shares, so that chance cannot split the port as the meters do.
    with Traffic(lab.net, at_rate(demands, 13)) as traffic:

        def shared():
            views = mood.demands()
            return all(abs(views[id_]["allocated_bps"] - mbps * 1e6) < 1e3 for id_, mbps in SHARES.items())

        wait_until(shared, what="the footprints to be learned")
        views = mood.wait_state(*SHARES)
        time.sleep(1)  # a meter that ran ahead of its new share makes up for it in one epoch
        assert_shares(settled(traffic, 3), SHARES, 0.03, setup)
    for view in views.values():
        assert bottleneck in [(int(hop["dpid"], 16), hop["port"]) for hop in view["path"]]


def test_beside_simple_switch_13_on_two_switches(beside):
    topo = Dumbbell()
    lab, mood = beside(topo, "simple_switch_13", "rest_topology", args=["--observe-links"])

    def seen(what):
        return mood.request("GET", f"/v1.0/topology/{what}", prefix="").json

    wait_until(lambda: len(seen("links")) == 2, what="Ryu to find the link in both directions")
    wait_ping(lab.net["h1"], lab.net["h4"])
    assert_the_papers_shares(lab, mood, topo.example(), (1, 4), "beside simple_switch_13")
    assert {host["mac"] for host in seen("hosts")} == {host.MAC() for host in lab.net.hosts}

    match = {"ipv4_src": "10.0.0.1", "ipv4_dst": "10.0.0.4", "udp_dst": 5300}
    astray = {"id": "astray", "rate": "1M", "match": match, "path": [{"dpid": 1, "port": 2}]}
    mood.post("/demands", astray)

    def reported():
        view = mood.demands()["astray"]
        return re.search(
            "the path ends at 1:2|does not follow the path", " ".join([view["reason"], *view["warnings"]])
        )

    with Traffic(lab.net, [astray]):
        wait_until(reported, what="word that the traffic leaves its path")


class Subnets(Topo):
    """s1 routes for three senders, each in its own subnet, and s2 for the receiver."""

    def build(self):
        left, right = self.addSwitch("s1"), self.addSwitch("s2")
        for n in (1, 2, 3, 4):
            host = self.addHost(f"h{n}", ip=f"10.0.{n}.1/24", defaultRoute=f"via 10.0.{n}.254")
            self.addLink(host, right if n == 4 else left)
        self.addLink(left, right, bw=10)


def test_beside_rest_router(beside):
    lab, mood = beside(Subnets(), "rest_router")
    for dpid, addresses, gateway in (
        (1, ["10.0.1.254", "10.0.2.254", "10.0.3.254", "10.0.9.1"], "10.0.9.2"),
        (2, ["10.0.4.254", "10.0.9.2"], "10.0.9.1"),
    ):
        for body in [*({"address": f"{address}/24"} for address in addresses), {"gateway": gateway}]:
            reply = mood.request("POST", f"/router/{dpid:016x}", body, prefix="")
            assert reply.json[0]["command_result"][0]["result"] == "success"
    for sender in lab.net.hosts[:3]:
        wait_ping(sender, lab.net["h4"])
    demands = [
        {
            "id": user,
            "user": user,
            "rate": rate,
            "match": {"ipv4_src": f"10.0.{n}.1", "ipv4_dst": "10.0.4.1", "udp_dst": 5200 + n},
        }
        for n, (user, rate) in enumerate(zip(SHARES, ("3M", "13M", "2M")), 1)
    ]
    assert_the_papers_shares(lab, mood, demands, (1, 4), "beside rest_router")
