"""Links and hosts on networks that are not plain: LLDP agents, bridges, congestion and internal ports."""

import re
import socket
import time
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from ryu_mood_app.client import Client
from ryu_mood_app.lab.frame_counter import FrameCounter
from ryu_mood_app.lab.process import run
from ryu_mood_app.lab.shapes import Dumbbell, Shape
from ryu_mood_app.lab.traffic import Traffic
from ryu_mood_app.network.learning import MAX_HOSTS_PER_PORT
from tests.support.lab import wait_until
from tests.support.lab_traffic import SETTLE_S, OneSwitch, assert_shares, at_rate, demand, enforce, settled
from tests.support.raw_traffic import flooding, invented_mac, speak_as
from tests.support.scenes import places


class TwoLinks(Shape):
    def build(self):
        left, right = self.add_switch(), self.add_switch()
        for switch in (left, right):
            self.add_host(switch)
        for _ in range(2):
            self.add_trunk(left, right)


class Bridged(Shape):
    """h1 to h3 are on s1 to s3, and h4 is a Linux bridge with a port to each switch."""

    def build(self):
        switches = [self.add_switch() for _ in range(3)]
        for switch in switches:
            self.add_host(switch)
        bridge = self.addHost("h4", ip=None)
        for switch in switches:
            self.add_trunk(bridge, switch)


def links(mood):
    ends = [sorted(link.values(), key=lambda end: end["dpid"]) for link in mood.get("/topology")["links"]]
    return sorted(tuple(f"{int(end['dpid'], 16)}:{end['port']}" for end in pair) for pair in ends)


def wait_for_ping(host, address):
    wait_until(
        lambda: " 1 received" in host.cmd(f"ping -c1 -W0.3 {address}"), what=f"{host} to reach {address}"
    )


def assert_no_storm(host):
    """After a broadcast, which a loop would multiply for ever."""

    def frames():
        rows = re.findall(r"s\d+-eth\d+:(.*)", Path("/proc/thread-self/net/dev").read_text())
        return sum(int(row.split()[9]) for row in rows)

    host.cmd("ping -c1 -W0.1 10.0.0.200")
    before = frames()
    time.sleep(1)
    assert frames() - before < 300  # a storm is many thousands


def assert_steady(read, seconds):
    first, until = read(), time.monotonic() + seconds
    while time.monotonic() < until:
        time.sleep(0.1)
        assert read() == first


@pytest.mark.no_rates
def test_a_wait_gives_the_final_shares_whichever_hosts_answer_first(start_lab):
    topo = Dumbbell()
    lab, mood = start_lab(topo, ipv6=False)
    client, (alice, bob, carol) = Client(mood.url), topo.example()
    client.add_many([alice, carol])
    assert [d.state for d in client.wait_enforced(before_traffic=True)] == ["enforced"] * 2

    sender = lab.net["h2"]
    sender.cmd("sysctl -w net.ipv4.conf.all.arp_ignore=8")  # it answers no ARP request
    client.add(bob)
    wait_until(lambda: "10.0.0.5" in str(mood.get("/topology")["hosts"]), what="bob's receiver to be found")
    [waiting] = client.wait_enforced("bob", before_traffic=True)
    assert (waiting.state, waiting.allocated_bps) == ("pending", 0)
    assert waiting.reason.startswith("no host has been seen at 10.0.0.2;")

    sender.cmd("sysctl -w net.ipv4.conf.all.arp_ignore=0")
    client.wait_enforced("bob")
    assert [d.allocated_bps for d in client.wait_enforced()] == [1_500_000, 7_500_000, 1_000_000]


@pytest.mark.no_rates
def test_ports_with_an_lldp_agent_are_links_and_make_no_loop(start_lab):
    lab, mood = start_lab(TwoLinks(), connect=False)
    # One link has an agent at both ends, and the other at one.
    for interface in ("s1-eth2", "s2-eth2", "s1-eth3"):
        lab.ovs.vsctl("set", "Interface", interface, "lldp:enable=true")
    lab.connect(mood)
    wait_for_ping(lab.net["h1"], "10.0.0.2")
    assert_no_storm(lab.net["h1"])
    assert links(mood) == [("1:2", "2:2"), ("1:3", "2:3")]


def test_a_linux_bridge_is_a_link_between_two_switches_and_a_shared_segment_between_three(start_lab):
    lab, mood = start_lab(Bridged(), connect=False, ipv6=False)
    h1, h2, h3, bridge = (lab.net[f"h{n}"] for n in (1, 2, 3, 4))
    bridge.cmd("ip link add br0 type bridge; ip address add 10.0.0.4/8 dev br0; ip link set br0 up")
    bridge.cmd("ip link set h4-eth0 master br0; ip link set h4-eth1 master br0")
    lab.connect(mood)
    wait_until(lambda: links(mood) == [("1:2", "2:2")], what="the link through the bridge")
    demands = [demand("across", 2, 1, 2, 5201)]
    assert len(enforce(mood, demands)["across"]["path"]) == 2
    with Traffic(lab.net, at_rate(demands, 4)) as traffic:
        start = time.time() + SETTLE_S
        assert_steady(lambda: (links(mood), places(mood), mood.demands()["across"]["state"]), SETTLE_S + 2)
        assert_shares(traffic.rates(start, time.time()), {"across": 2}, 0.05, "through a Linux bridge")
    wait_for_ping(h2, "10.0.0.4")  # a host on the bridge is reached by flooding, and has no place
    assert places(mood) == {h1.MAC(): "1:1", h2.MAC(): "2:1"}
    mood.post("/demands", demand("unmetered", 1, 4, 2, 9))
    with flooding(bridge, h2.IP(), 0.5):
        wait_until(lambda: "seen only on links" in mood.demands()["unmetered"]["reason"], what="the reason")
    assert mood.demands()["unmetered"]["state"] == "pending"
    mood.delete("/demands/unmetered")

    def warnings():
        return [" ".join(switch["warnings"]) for switch in mood.get("/status")["switches"]]

    bridge.cmd("ip link set h4-eth2 master br0")
    h3.cmd("ping -c1 -W0.1 10.0.0.1")
    wait_until(lambda: all("shares a bridge" in text for text in warnings()), what="the segment to be named")

    def all_are_in_place():
        """Before the segment was known, a flood over it may have made its sender seem to have moved."""
        for host, other in ((h1, h2), (h2, h3), (h3, h1)):
            wait_for_ping(host, other.IP())
        return [places(mood)[host.MAC()] for host in (h1, h2, h3)] == ["1:1", "2:1", "3:1"]

    wait_until(all_are_in_place, what="each host to be known at its own port")
    with closing(FrameCounter(h2)) as counter, flooding(h1, h2.IP(), 4, 5201):
        mood.wait_state()
        time.sleep(SETTLE_S + 2)
        rate = counter.bits(socket.IPPROTO_UDP, 5201, time.time() - 2, time.time()) / 2
    assert_shares({"across": rate}, {"across": 2}, 0.05, "across a shared segment")

    # A cable between two of the three closes a loop through the segment.
    run(["ip", "link", "add", "s1-eth9", "up", "type", "veth", "peer", "name", "s2-eth9"])
    lab.ovs.vsctl("add-port", "s1", "s1-eth9", "--", "add-port", "s2", "s2-eth9")
    run(["ip", "link", "set", "s2-eth9", "up"])
    wait_until(lambda: "would close a loop" in warnings()[1], what="a port to be blocked")
    wait_for_ping(h2, h3.IP())
    assert_no_storm(h3)


def test_a_congested_link_stays_up_and_a_dead_one_is_found_under_the_same_load(start_lab):
    # At this rate the lab's short queue holds 3.7 s, so a probe is lost or comes too late. A longer queue
    # would fill the userspace datapath's one socket, and the idle direction would then drop frames too.
    lab, mood = start_lab(Dumbbell(1, bw=0.1), ipv6=False)
    h1, h2 = lab.net.hosts
    wait_for_ping(h1, h2.IP())
    for host, other in ((h1, h2), (h2, h1)):
        host.setARP(other.IP(), other.MAC())
    with flooding(h1, h2.IP(), 10), ExitStack() as later:
        assert_steady(lambda: links(mood), 4)
        later.enter_context(flooding(h2, h1.IP(), 10))
        assert_steady(lambda: links(mood), 4)
        assert links(mood) == [("1:2", "2:2")]
        assert "gone silent" not in mood.log

        # One direction dies, and keeps its carrier.
        run(["tc", "qdisc", "replace", "dev", "s1-eth2", "root", "pfifo", "limit", "0"])
        died = time.monotonic()
        wait_until(lambda: not links(mood), what="the dead link to be found")
        print(f"a dead link under load was found after {time.monotonic() - died:.1f} s")


def test_internal_ports_and_the_local_port_are_hosts(start_lab):
    lab, mood = start_lab(OneSwitch(None, None), ipv6=False)
    h1, h2 = lab.net.hosts
    lab.ovs.vsctl("add-port", "s1", "moved", "--", "set", "Interface", "moved", "type=internal")
    run(["ip", "link", "set", "moved", "netns", h2.pid])
    h2.cmd("ip address flush dev h2-eth0; ip link set h2-eth0 down")
    h2.cmd("ip address add 10.0.0.2/8 dev moved; ip link set moved up")
    run(["ip", "address", "add", "10.0.0.3/8", "dev", "s1"])
    run(["ip", "link", "set", "s1", "up"])
    for address in ("10.0.0.2", "10.0.0.3"):  # neither has spoken first
        wait_for_ping(h1, address)

    views = enforce(mood, [demand("moved", 2, 1, 2, 5201), demand("local", 1, 1, 3, 5202)])
    assert [views[name]["path"][0]["port"] for name in ("moved", "local")] == [3, 0xFFFFFFFE]
    with (
        closing(FrameCounter(h2)) as moved,
        closing(FrameCounter(lab.net["s1"])) as local,
        flooding(h1, "10.0.0.2", 4, 5201),
        flooding(h1, "10.0.0.3", 4, 5202),
    ):
        start = time.time() + 1
        time.sleep(3)
        rates = {
            name: counter.bits(socket.IPPROTO_UDP, port, start, start + 2) / 2
            for name, counter, port in (("moved", moved, 5201), ("local", local, 5202))
        }
    assert_shares(rates, {"moved": 2, "local": 1}, 0.05, "internal ports")


def test_a_port_holds_thousands_of_hosts_and_keeps_the_one_that_a_demand_names(start_lab):
    lab, mood = start_lab(OneSwitch(None, None), {"packet_in_rate": 5000}, ipv6=False)
    h2 = lab.net["h2"]
    demands = [demand("named", 2, 1, 2, 5201)]
    enforce(mood, demands)

    def learn(numbers):
        def all_known():
            known = places(mood)
            missing = [n for n in numbers if invented_mac(n).hex(":") not in known]
            speak_as(h2, missing)
            return not missing

        wait_until(all_known, 60, "the hosts to be learned")

    h2.cmd("ip link set h2-eth0 arp off")  # were it forgotten, asking for it would not bring it back
    began = time.monotonic()
    learn(range(MAX_HOSTS_PER_PORT - 1))
    print(f"{MAX_HOSTS_PER_PORT} hosts behind one port were learned in {time.monotonic() - began:.1f} s")
    learn(range(MAX_HOSTS_PER_PORT, MAX_HOSTS_PER_PORT + 200))
    known = places(mood)
    assert h2.MAC() in known
    assert list(known.values()).count("1:2") == MAX_HOSTS_PER_PORT

    h2.cmd("ip link set h2-eth0 arp on")
    mood.wait_state()
    with Traffic(lab.net, at_rate(demands, 4)) as traffic:
        assert_shares(settled(traffic, 2), {"named": 2}, 0.05, "behind a crowded port")
