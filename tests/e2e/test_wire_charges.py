"""Demands whose traffic takes several ways, or loses its way. Rates are those at the receivers."""

import re
import socket
import time
from contextlib import closing
from ipaddress import ip_address

import pytest
from mininet.link import TCLink
from mininet.topo import Topo

from ryu_mood_app.lab.frame_counter import FrameCounter
from ryu_mood_app.lab.shapes import Shape
from ryu_mood_app.lab.traffic import Traffic
from tests.support.lab import wait_until
from tests.support.lab_traffic import SETTLE_S, assert_shares, at_rate, demand, enforce, records, settled
from tests.support.moodctl import moodctl
from tests.support.raw_traffic import flooding, spreading
from tests.support.routed import clear, footprint, wait_footprint, wish

VIDEO = 5004
FAST, SLOW, LEFT, RIGHT = 2, 3, 4, 5  # the ports of s1


def received(host, ports, start, end, counter):
    address = ip_address(host.IP()).packed
    return sum(counter.bits(socket.IPPROTO_UDP, port, start, end, address) for port in ports) / (end - start)


def measured(host, ports, seconds):
    with closing(FrameCounter(host)) as counter:
        start = time.time()
        time.sleep(seconds)
        return received(host, ports, start, start + seconds, counter)


def charges(mood, id_):
    view = mood.get(f"/demands/{id_}")
    names = [f"{int(hop['dpid'], 16)}:{hop['port']}" for hop in view["path"]]
    return dict(zip(names, view["charges"] or [1] * len(names)))


def within_epochs(mood, count, condition, what):
    """Epochs are counted from the end of the one that is under way."""
    for _ in range(count + 1):
        mood.wait_epochs()
        if condition():
            return
    pytest.fail(f"not within {count} epochs: {what}; {mood.demands()}")


class FourWays(Shape):
    """From h1 on s1 to h2 on s2, through one of four switches."""

    def build(self):
        first, last = self.add_switch(), self.add_switch()
        self.add_host(first)
        self.add_host(last)
        for bw in (4, 1, 2, 2):
            middle = self.add_switch()
            self.add_trunk(first, middle, bw)
            self.add_trunk(middle, last)


@pytest.fixture(scope="module")
def _four_ways(start_module_lab):
    lab, mood = start_module_lab(FourWays(), {"forwarding": "external"}, connect=False, ipv6=False)
    lab.connect(mood)
    lab.net.staticArp()
    add = lab.ovs.ofctl
    for middle in ("s3", "s4", "s5", "s6"):
        add("add-flow", middle, "table=1,in_port=1,actions=2")
        add("add-flow", middle, "table=1,in_port=2,actions=1")
    add("add-flow", "s1", "table=1,priority=1,actions=1")
    add("add-flow", "s2", "table=1,priority=1,actions=1")
    add("add-flow", "s2", f"table=1,priority=2,in_port=1,actions={SLOW}")
    add("add-flow", "s1", f"table=1,priority=2,in_port=1,actions={SLOW}")
    return lab, mood


@pytest.fixture
def four_ways(_four_ways):
    lab, mood = _four_ways
    clear(mood)
    wait_until(lambda: not any(switch["trouble"] for switch in mood.get("/status")["switches"]))
    return lab, mood


def send_video_by(lab, action):
    lab.ovs.ofctl("add-flow", "s1", f"table=1,priority=3,in_port=1,udp,actions={action}")


def test_a_ping_by_a_slow_way_costs_a_stream_nothing_until_the_stream_moves_there(four_ways):
    lab, mood = four_ways
    h1, h2 = lab.net["h1"], lab.net["h2"]
    send_video_by(lab, FAST)
    mood.post("/demands", wish("all", 3, ipv4_src=h1.IP(), ipv4_dst=h2.IP()))
    with flooding(h1, h2.IP(), 3.5, VIDEO):
        wait_footprint(mood, "all", {"1:2", "3:2", "2:1"})
        mood.wait_epochs(2)
        with closing(FrameCounter(h2)) as counter:
            start = time.time()
            assert not h1.pexec(["ping", "-c3", "-i0.2", "-W1", h2.IP()])[2]
            time.sleep(3)
            for second in range(3):
                rate = received(h2, [VIDEO], start + second, start + second + 1, counter)
                assert_shares({"video": rate}, {"video": 3}, 0.05, f"second {second} after the ping")
        assert footprint(mood.get("/demands/all")) == {"1:2", "3:2", "2:1"}

        send_video_by(lab, SLOW)
        within_epochs(
            mood, 2, lambda: charges(mood, "all").get("1:3") == 1, "the whole charge on the slow way"
        )
        assert mood.get("/demands/all")["allocated_bps"] == 1_000_000
        within_epochs(mood, 4, lambda: "1:2" not in charges(mood, "all"), "no charge on the way that it left")
    assert not mood.get("/demands/all")["warnings"]


def test_a_select_group_over_two_ways_carries_both(four_ways):
    lab, mood = four_ways
    h1, h2 = lab.net["h1"], lab.net["h2"]
    lab.ovs.vsctl("set", "bridge", "s1", "protocols=OpenFlow13,OpenFlow15")
    group = f"group_id=1,type=select,selection_method=hash,fields=udp_dst,bucket={LEFT},bucket={RIGHT}"
    lab.ovs.ofctl("add-group", "s1", group.replace("bucket=", "bucket=output:"), protocol="OpenFlow15")
    send_video_by(lab, "group:1")
    by_bucket = {}
    for port in range(VIDEO, VIDEO + 32):
        trace = lab.ovs.trace("s1", f"in_port=1,udp,udp_dst={port}")
        by_bucket.setdefault(re.search(r"using bucket (\d)", trace)[1], []).append(port)
    ports = [of_bucket[0] for of_bucket in by_bucket.values()]

    mood.post("/demands", wish("all", 4, ipv4_src=h1.IP(), ipv4_dst=h2.IP()))
    with spreading(h1, h2.IP(), 4, ports):
        wait_footprint(mood, "all", {"1:4", "1:5", "5:2", "6:2", "2:1"})
        within_epochs(mood, 5, lambda: mood.get("/demands/all")["allocated_bps"] == 4e6, "a share of 4")
        time.sleep(SETTLE_S)
        assert_shares({"all": measured(h2, ports, 3)}, {"all": 4}, 0.03, "two ways of 2")
        assert charges(mood, "all") == {"1:4": 0.5, "1:5": 0.5, "5:2": 0.5, "6:2": 0.5, "2:1": 1}


class TwoRooms(Shape):
    """h1 to h3 are on s1, and h4 and h5 on s2. The link between them, 1:4, carries 4 Mbit/s."""

    def build(self):
        near, far = self.add_switch(), self.add_switch()
        for switch in (near, near, near, far, far):
            self.add_host(switch)
        self.add_trunk(near, far, 4)


@pytest.fixture(scope="module")
def _two_rooms(start_module_lab):
    lab, mood = start_module_lab(TwoRooms(), ipv6=False)
    for host in lab.net.hosts[1:]:
        wait_until(lambda host=host: not lab.net["h1"].pexec(["ping", "-c1", "-W1", host.IP()])[2])
    return lab, mood


@pytest.fixture
def two_rooms(_two_rooms):
    clear(_two_rooms[1])
    return _two_rooms


def test_a_host_is_charged_on_the_link_only_for_what_leaves_its_lan(two_rooms):
    lab, mood = two_rooms
    h1, h2, h3, h4 = (lab.net[f"h{number}"] for number in (1, 2, 3, 4))
    mood.post("/demands", [wish("mixed", 8, ipv4_src=h1.IP()), wish("other", 2, ipv4_src=h3.IP())])
    with flooding(h1, h2.IP(), 6, 1), flooding(h1, h4.IP(), 2, 2), flooding(h3, h4.IP(), 5, 3):
        wait_footprint(mood, "mixed", {"1:2", "1:4", "2:1"})
        within_epochs(mood, 5, lambda: mood.get("/demands/mixed")["allocated_bps"] == 8e6, "a share of 8")
        time.sleep(SETTLE_S)
        rates = {"lan": measured(h2, [1], 1), "link": measured(h4, [2], 1), "other": measured(h4, [3], 1)}
        assert_shares(rates, {"lan": 6, "link": 2, "other": 2}, 0.05, "a quarter of 8 crosses the link")
        assert mood.get("/ports/1/4")["claimed_bps"] == 4_000_000


def test_a_subnets_demand_whose_link_is_cut_is_not_enforced_and_delivers_nothing(two_rooms):
    lab, mood = two_rooms
    h1, h2, h4 = lab.net["h1"], lab.net["h2"], lab.net["h4"]
    # The answers of h4 and the ping within s1 are the subnet's too, so it keeps some ways that work.
    mood.post("/demands", wish("subnet", 6, ipv4_src="10.0.0.0/24"))
    with flooding(h1, h4.IP(), 6):
        wait_until(lambda: not h1.pexec(["ping", "-c1", "-W1", h2.IP()])[2])
        wait_footprint(mood, "subnet", {"1:4", "2:1"})  # once its ways are counted, the others are trickles
        mood.wait_epochs(2)
        lab.net.configLinkStatus("s1", "s2", "down")
        try:
            mood.wait_state("subnet", state="unroutable", timeout=3)
            mood.wait_epochs()
            since = time.time()
            for _ in range(5):
                mood.wait_epochs()
                view = mood.get("/demands/subnet")
                assert (view["cause"], view["allocated_bps"], view["delivered_bps"]) == ("link_down", 0, 0)
            assert {
                (line["routed_bps"], line["delivered_bps"]) for line in records(mood, "subnet", since)
            } == {(0, 0)}
        finally:
            lab.net.configLinkStatus("s1", "s2", "up")
        mood.wait_state("subnet")

        # Its share is split anew between s1 and s2, where the answers enter, and that refills its bucket.
        delivered = []
        while delivered[-2:] != pytest.approx([4e6, 4e6], rel=0.03):
            assert len(delivered) < 10, delivered
            mood.wait_epochs()
            delivered.append(mood.get("/demands/subnet")["delivered_bps"])
        assert_shares({"subnet": measured(h4, [9], 1)}, {"subnet": 4}, 0.05, "after the link came back")


@pytest.mark.parametrize("name", ["h2", "h5"], ids=["on the same switch", "on another"])
def test_a_machine_that_takes_an_address_over_shares_its_share(two_rooms, name):
    lab, mood = two_rooms
    old, new, receiver = lab.net["h1"], lab.net[name], lab.net["h4"]
    address, interface = f"10.0.1.{name[1]}", new.defaultIntf()
    old.cmd(
        f"ip address add {address}/32 dev h1-eth0; ip route add {receiver.IP()} dev h1-eth0 src {address}"
    )
    old.cmd(f"ip neighbour flush all; ping -c1 -W1 {receiver.IP()}")
    mood.post("/demands", wish("moved", 1, ipv4_src=address))
    try:
        with flooding(old, receiver.IP(), 3):
            mood.wait_state("moved")
            # With a fixed neighbour it sends data and no ARP.
            new.cmd(f"ip address add {address}/32 dev {interface}")
            new.cmd(f"ip neighbour replace {receiver.IP()} lladdr {receiver.MAC()} dev {interface}")
            new.cmd(f"ip route add {receiver.IP()} dev {interface} src {address}")
            with flooding(new, receiver.IP(), 3):
                mood.wait_epochs(3)
                assert_shares({"both": measured(receiver, [9], 2)}, {"both": 1}, 0.05, "both machines send")
                assert mood.get("/demands/moved")["delivered_bps"] == pytest.approx(1e6, rel=0.1)
    finally:
        for host in (old, new):
            host.cmd(f"ip route del {receiver.IP()}; ip address del {address}/32 dev {host.defaultIntf()}")


def test_two_demands_of_one_host_share_its_own_link_as_mininet_shapes_it(start_lab):
    topo = Topo()
    switch = topo.addSwitch("s1")
    for name in ("h1", "h2", "h3"):
        topo.addLink(topo.addHost(name), switch, cls=TCLink, bw=4)  # as `mn --link tc,bw=4` does
    lab, mood = start_lab(topo)
    moodctl("capacity", "detect", url=mood.url)
    first, second = demand("first", 4, 1, 2, 5201), demand("second", 4, 1, 3, 5202)
    views = enforce(mood, [first, second])
    assert {(view["allocated_bps"], view["limited_by"]) for view in views.values()} == {(2e6, "1:1:in")}
    # The meters are behind the link, so what they drop has used it. These two rates just fit.
    with Traffic(lab.net, [*at_rate([first], 2.8), *at_rate([second], 1)]) as traffic:
        assert_shares(settled(traffic, 2), {"first": 2, "second": 1}, 0.03, "one host, one link of 4")
