"""Routers and gateways, built as users build them. No demand here has a path unless it says so."""

import time

import pytest
from mininet.examples.linuxrouter import LinuxRouter, NetworkTopo
from mininet.topo import Topo

from ryu_mood_app.lab.traffic import Traffic
from tests.support.lab_traffic import assert_shares, settled
from tests.support.routed import clear, flow, wait_footprint, wish


class Lan(Topo):
    """h1 and h2 in one subnet and h3 in another, on ports 1 to 3. The router has port 4 in the first subnet,
    port 5 in the second, and the host `far` behind it."""

    def build(self):
        switch = self.addSwitch("s1")
        for name, subnet, number in (("h1", 1, 1), ("h2", 1, 2), ("h3", 2, 3)):
            host = self.addHost(name, ip=f"10.0.{subnet}.{number}/24", defaultRoute=f"via 10.0.{subnet}.254")
            self.addLink(host, switch)
        router = self.addHost("r0", cls=LinuxRouter, ip="10.0.1.254/24")
        self.addLink(router, switch)
        self.addLink(router, switch, params1={"ip": "10.0.2.254/24"})
        far = self.addHost("far", ip="192.0.2.1/24", defaultRoute="via 192.0.2.254")
        self.addLink(router, far, params1={"ip": "192.0.2.254/24"})


@pytest.fixture(scope="module")
def lan_lab(start_module_lab):
    lab, mood = start_module_lab(Lan(), {"capacities": "s1-eth1=4M, s1-eth3=10M, s1-eth4=6M"})
    # By default both of the router's ports answer ARP for either address, and a host may use either.
    lab.net["r0"].cmd("sysctl net.ipv4.conf.all.arp_ignore=1")
    return lab, mood


@pytest.fixture
def lan(lan_lab):
    clear(lan_lab[1])
    return lan_lab


def test_a_routed_demand_is_charged_on_both_sides_of_the_router(lan):
    lab, mood = lan
    # The first is known to both ends before it sends, so the topology predicts a way past the router.
    demands = [flow("a", 3, "10.0.1.1", "10.0.2.3", 5201), flow("b", 9, "10.0.1.2", "10.0.2.3", 5202)]
    mood.post("/demands", demands)
    mood.wait_state()
    with Traffic(lab.net, [{**each, "rate": "9M"} for each in demands]) as traffic:
        for id_ in "ab":
            wait_footprint(mood, id_, ["1:4", "1:3"])
        rates = settled(traffic, 3)
        assert_shares(rates, {"a": 1.5, "b": 4.5}, 0.03, "through a router on the same switch")
        assert mood.get("/demands/b")["delivered_bps"] == pytest.approx(rates["b"], rel=0.05)


def test_demands_to_and_from_beyond_a_gateway_are_found_within_two_epochs(lan):
    lab, mood = lan
    demands = [flow("up", 9, "10.0.1.2", "192.0.2.1", 5201), flow("down", 9, "192.0.2.1", "10.0.1.1", 5202)]
    mood.post("/demands", demands)
    mood.wait_epochs(2)
    waiting = mood.get("/demands/up")
    assert (waiting["state"], "metered at its request" in waiting["reason"]) == ("pending", True)
    with Traffic(lab.net, demands) as traffic:
        began = time.time()  # within milliseconds of the first packets
        wait_footprint(mood, "up", ["1:4"], timeout=2)
        wait_footprint(mood, "down", ["1:1"], timeout=2)
        print(f"learned {time.time() - began:.2f} s after the traffic started")
        assert_shares(settled(traffic, 3), {"up": 6, "down": 4}, 0.03, "through a gateway")


def test_a_source_pinned_to_the_gateway_keeps_its_neighbours(lan):
    lab, mood = lan
    mood.post("/demands", {**wish("h1", 2, ipv4_src="10.0.1.1"), "path": ["s1-eth4"]})
    mood.wait_state()
    flows = [flow("uplink", 5, "10.0.1.1", "192.0.2.1", 5201), flow("lan", 5, "10.0.1.1", "10.0.1.2", 5202)]
    with Traffic(lab.net, flows) as traffic:
        assert_shares(settled(traffic, 3), {"uplink": 2, "lan": 5}, 0.03, "only the uplink is limited")


def test_a_demand_that_is_being_learned_takes_nothing_that_it_was_not_charged(lan):
    lab, mood = lan
    full, late = (
        flow("full", 6, "10.0.1.1", "192.0.2.1", 5201),
        flow("late", 20, "10.0.1.2", "192.0.2.1", 5202),
    )
    mood.post("/demands", [full, wish("late", 20, ipv4_src="10.0.1.2")])
    with Traffic(lab.net, [full]) as first:
        wait_footprint(mood, "full", ["1:4"])
        assert mood.get("/demands/late")["state"] == "pending"
        mood.pause()  # so that nothing is learned
        try:
            with Traffic(lab.net, [late]) as second:
                unlearned = settled(second, 2)["late"]
                assert_shares(
                    first.rates(time.time() - 2, time.time()), {"full": 6}, 0.03, "beside a learner"
                )
        finally:
            mood.resume()
    assert 0 < unlearned < 0.03 * 6e6  # the floor, and the room for first packets


def test_mininets_linuxrouter_example(start_lab):
    lab, mood = start_lab(NetworkTopo(), {"capacities": "s1-eth1=4M, s2-eth2=10M"})
    demand = flow("d", 9, "192.168.1.100", "172.16.0.100", 5201)
    mood.post("/demands", demand)
    with Traffic(lab.net, [demand]) as traffic:
        wait_footprint(mood, "d", ["1:1", "2:2"])
        assert_shares(settled(traffic, 3), {"d": 4}, 0.03, "linuxrouter")
