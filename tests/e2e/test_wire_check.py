"""Faults that no audit of entries can see, found by setting ports' counters against the meters'."""

from tests.support.lab import wait_until
from tests.support.lab_traffic import OneSwitch, demand, enforce
from tests.support.raw_traffic import flooding
from tests.support.wire_check import WIRE


def test_a_black_hole_and_a_bypass_are_reported_and_an_overfull_queue_is_not(start_lab):
    lab, mood = start_lab(OneSwitch(None, 10, 10, 1), ipv6=False)
    h1, h2, h3, h4 = lab.net.hosts
    mood.delete("/ports/1/4")  # so the port is taken for 10 Gbit/s, and its queue drops
    enforce(mood, [demand("lost", 2, 1, 2, 9), demand("free", 1, 1, 3, 9), demand("queued", 4, 1, 4, 9)])
    for host in (h2, h3, h4):
        h1.setARP(host.IP(), host.MAC())

    lab.ovs.ofctl("mod-port", "s1", 2, "no-forward")
    # A mirror copies what comes in before any table sees it.
    mirror = ["--id=@m", "create", "Mirror", "name=m", "select-src-port=@a", "output-port=@b"]
    ports = ["--id=@a", "get", "Port", "s1-eth1", "--", "--id=@b", "get", "Port", "s1-eth3"]
    lab.ovs.vsctl("--", *ports, "--", *mirror, "--", "set", "Bridge", "s1", "mirrors=@m")

    def problems():
        return mood.get("/status")["problems"]

    with flooding(h1, h2.IP(), 3), flooding(h1, h3.IP(), 3), flooding(h1, h4.IP(), 4):
        wait_until(lambda: len(problems()) >= 2, 30, "both faults to be reported")
        hole, bypass = problems()
        assert hole.startswith("port 1:2 sends 0 bit/s, but the meters let 2") and "lost on the way" in hole
        assert bypass.startswith("port 1:3 sends") and "bypasses the meters" in bypass
        warned = {
            name: [text[:8] for text in view["warnings"] if "the meters" in text]
            for name, view in mood.demands().items()
        }
        assert warned == {"lost": ["port 1:2"], "free": ["port 1:3"], "queued": []}
        assert "lost on the way" in mood.get("/ports/1/2")["warnings"][-1]
        assert mood.request("GET", "/mood/healthz").status == 503

        lab.ovs.ofctl("mod-port", "s1", 2, "forward")
        lab.ovs.vsctl("clear", "Bridge", "s1", "mirrors")
        lab.ovs.appctl("revalidator/purge")  # or cached flows would go on mirroring
        wait_until(lambda: not problems(), what="the problems to end")
    assert sorted(gap[:8] for gap in WIRE.take()) == ["port 1:2", "port 1:3"]
