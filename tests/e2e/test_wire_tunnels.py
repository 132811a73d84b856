"""Patch and tunnel ports count packets that a meter then drops. The wire check takes that for no fault."""

import itertools
from contextlib import ExitStack

from ryu_mood_app.lab.process import run
from ryu_mood_app.lab.shapes import Shape
from tests.support.lab import wait_until
from tests.support.lab_traffic import demand, enforce
from tests.support.raw_traffic import flooding
from tests.support.wire_check import WIRE

PATCH, TUNNEL = 7, 8  # port numbers


class Islands(Shape):
    """h1 and h2 are on s1, h3 and h4 on s2, and h5 and h6 on s3. No link joins the switches."""

    def build(self):
        for _ in range(3):
            switch = self.add_switch()
            self.add_host(switch, 10)
            self.add_host(switch, 10)


def add_port(ovs, bridge, name, number, *settings):
    ovs.vsctl("add-port", bridge, name, "--", "set", "Interface", name, f"ofport_request={number}", *settings)


def join_by_patch(ovs, one, other):
    for near, far in ((one, other), (other, one)):
        add_port(ovs, near, f"{near}-patch", PATCH, "type=patch", f"options:peer={far}-patch")


def join_by_vxlan(ovs, one, other):
    """Each end has an underlay bridge with its address, and a veth joins those two."""
    run(["ip", "link", "add", "wire1", "type", "veth", "peer", "name", "wire2"])
    for near, far, bridge in ((1, 2, one), (2, 1, other)):
        underlay = f"under{near}"
        settings = ["datapath_type=netdev", f"other_config:hwaddr=02:00:00:00:01:0{near}"]
        ovs.vsctl("add-br", underlay, "--", "set", "Bridge", underlay, *settings)
        ovs.vsctl("add-port", underlay, f"wire{near}")
        run(["ip", "address", "add", f"192.168.77.{near}/24", "dev", underlay])
        for interface in (underlay, f"wire{near}"):
            run(["ip", "link", "set", interface, "up"])
        # Open vSwitch would otherwise send to this address by loopback.
        run(["ip", "route", "del", "local", f"192.168.77.{near}", "table", "local"])
        add_port(ovs, bridge, f"{bridge}-vxlan", TUNNEL, "type=vxlan", f"options:remote_ip=192.168.77.{far}")
    for near, far in ((1, 2), (2, 1)):
        ovs.appctl("ovs/route/add", f"192.168.77.{far}/32", f"under{near}")
        ovs.appctl("tnl/neigh/set", f"under{near}", f"192.168.77.{far}", f"02:00:00:00:01:0{far}")


def test_only_a_real_bypass_is_reported_beside_a_patch_and_a_tunnel(start_lab, monkeypatch):
    monkeypatch.setenv("MOOD_DATAPATH", "user")
    capacities = f"1:{PATCH}=4Mbps, 1:{TUNNEL}=4Mbps"
    lab, mood = start_lab(Islands(), {"epoch": 0.5, "capacities": capacities}, ipv6=False)
    join_by_patch(lab.ovs, "s1", "s2")
    join_by_vxlan(lab.ovs, "s1", "s3")
    wait_until(lambda: len(mood.get("/topology")["links"]) == 2, what="both links to be found")
    h1, h2, h3, h4, h5, _ = lab.net.hosts
    for sender, receiver in itertools.product((h1, h2), (h3, h4, h5)):
        sender.setARP(receiver.IP(), receiver.MAC())
    enforce(
        mood, [demand("patched", 1, 1, 3, 9), demand("tunnelled", 1, 1, 5, 9), demand("idle", 1, 3, 4, 9)]
    )
    # The real bypass: a mirror copies what leaves by 2:1 to 2:2.
    ports = ["--id=@a", "get", "Port", "s2-eth1", "--", "--id=@b", "get", "Port", "s2-eth2"]
    mirror = ["--id=@m", "create", "Mirror", "name=m", "select-dst-port=@a", "output-port=@b"]
    lab.ovs.vsctl("--", *ports, "--", *mirror, "--", "set", "Bridge", "s2", "mirrors=@m")

    def sent_bps(number):
        return mood.get(f"/ports/1/{number}")["sent_bps"] or 0

    with ExitStack() as traffic:
        # h1 exceeds its demands, and h2, which has none, exceeds what they leave.
        for sender, receiver in itertools.product((h1, h2), (h3, h5)):
            traffic.enter_context(flooding(sender, receiver.IP(), 5))
        wait_until(lambda: min(sent_bps(PATCH), sent_bps(TUNNEL)) > 8e6, what="the counters to run ahead")
        wait_until(lambda: mood.get("/status")["problems"], 30, "the bypass to be reported")
        mood.wait_epochs(3)
    assert [gap[:8] for gap in WIRE.take()] == ["port 2:2"]
