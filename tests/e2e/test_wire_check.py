"""Faults that no audit of entries can see, found by setting ports' counters against the meters'."""

from ryu_mood_app.lab.cluster_demo import owners
from ryu_mood_app.lab.etcd_cluster import Etcd
from ryu_mood_app.lab.private_lab import Lab
from ryu_mood_app.lab.shapes import Dumbbell
from tests.support.etcd import require_etcd
from tests.support.lab import show_on_failure, wait_until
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


def test_it_is_silent_in_a_cluster_beside_another_app_with_a_crowded_link(request):
    """The two switches have different owners, and traffic that nothing meters overfills their link."""
    require_etcd()
    with Lab(Dumbbell(2, bw=5)) as lab, Etcd() as etcd:
        options = {"store": etcd.url, "forwarding": "external", "epoch": 0.5}
        nodes = [lab.start_controller({**options, "node_name": name}) for name in ("east", "west")]
        lab.connect(*nodes)
        for node in nodes:
            show_on_failure(request, node)
        for switch in ("s1", "s2"):
            lab.ovs.ofctl("add-flow", switch, "table=1,actions=NORMAL")
        wait_until(lambda: len(set(owners(nodes[0]).values())) == 2, what="a switch for each node")
        h1, h2, h3, h4 = lab.net.hosts
        for host, other in ((h1, h3), (h2, h4)):
            host.setARP(other.IP(), other.MAC())
        nodes[0].post("/demands", demand("declared", 3, 1, 3, 9))
        with flooding(h1, h3.IP(), 5), flooding(h2, h4.IP(), 10):
            nodes[1].wait_state()
            nodes[1].wait_epochs(14)
            for node in nodes:
                assert node.demands()["declared"]["delivered_bps"] > 2e6
                assert node.get("/ports/1/3")["sent_bps"] > 4e6
                assert node.get("/status")["problems"] == []
