"""Two nodes under `forwarding = external`, each with Ryu's learning switch. The tests share them."""

import itertools
from collections import Counter

import pytest

from tests.support.etcd import cluster_options
from tests.support.lab import wait_until
from tests.support.scenes import FAST, arp, fate, pinned, udp

APPS = ["ryu_mood_app", "ryu.app.simple_switch_13", "ryu.app.ofctl_rest"]
TEST_FRAME = bytes.fromhex("ffffffffffff 020000000001 88b5")
serial_numbers = itertools.count()


@pytest.fixture(scope="module")
def ovs(module_ovs):
    return module_ovs


@pytest.fixture(scope="module")
def started(ovs, module_controller, etcd):
    options = {**FAST, **cluster_options(etcd), "forwarding": "external"}
    nodes = [module_controller({**options, "node_name": name}, apps=APPS, wait=False) for name in "ab"]
    for node in nodes:
        node.wait_ready()
    ovs.add_bridge(controllers=[node.target for node in nodes])
    nodes[0].post("/demands", pinned(1, "8M"))
    return nodes


@pytest.fixture
def nodes(started):
    """The owner of s1, and the other node."""
    for node in started:
        node.resume() if node.running else node.start()
    for node in started:
        wait_until(lambda node=node: node.request("GET", "/mood/healthz").status == 200)
        node.wait_state()
    return sorted(started, key=owns_s1, reverse=True)


def owns_s1(node):
    shown = next(each for each in node.get("/status")["nodes"] if each["name"] == node.options["node_name"])
    return f"{1:016x}" in shown["owns"]


def hears_from(node, dpid):
    """A round trip from the node's apps to the switch, behind all that is under way between them."""
    reply = node.request("GET", f"/stats/desc/{dpid}", prefix="")
    return reply.status == 200 and reply.json[str(dpid)]


def assert_frames_go_out_once(ovs, nodes, dpid=1):
    """Floods bursts until one gets through whole. A change of master may lose a frame, but not double it."""

    def burst_is_whole():
        burst = [TEST_FRAME + b"%046d" % next(serial_numbers) for _ in range(20)]
        ovs.inject(f"s{dpid}", 1, *burst)
        for node in nodes * 3:  # for the packet-ins, the apps, and their packet-outs
            wait_until(lambda node=node: hears_from(node, dpid))
        sent = Counter(frame for frame in ovs.sent(f"s{dpid}", 2) if frame.startswith(TEST_FRAME))
        assert set(sent.values()) <= {1}
        return all(frame in sent for frame in burst)

    wait_until(burst_is_whole, what="a whole burst to be forwarded")


def test_a_frame_goes_out_once(ovs, nodes):
    assert_frames_go_out_once(ovs, nodes)


def test_a_former_owners_apps_forward_nothing_but_may_still_write(ovs, nodes):
    owner, heir = nodes
    owner.pause()
    wait_until(lambda: owns_s1(heir))
    assert_frames_go_out_once(ovs, [heir])
    owner.resume()

    def written():
        entry = {"dpid": 1, "priority": 77, "match": {"in_port": 3}}
        owner.request("POST", "/stats/flowentry/add", entry, prefix="")
        return any((flow.table, flow.priority) == (1, 77) for flow in ovs.flows("s1"))

    wait_until(written, what="the former owner's app to write")
    assert_frames_go_out_once(ovs, nodes)


def test_after_kill_9_the_heir_enforces_and_its_app_forwards_and_learns(ovs, nodes):
    owner, heir = nodes
    owner.kill()
    heir.post("/demands", pinned(2, "1M"))
    heir.wait_state("d2")
    assert_frames_go_out_once(ovs, [heir])

    def learned():
        ovs.inject("s1", 4, arp(4))
        ovs.inject("s1", 1, udp(1, 4))
        ports, meters = fate(ovs, "s1", 1, udp(1, 4))
        return ports == [4] and [ovs.meters("s1")[meter].rate for meter in meters] == [8000]

    wait_until(learned, what="a metered entry to host 4")


def test_without_etcd_one_node_serves_a_switch_that_is_new_or_connects_again(ovs, nodes, etcd, request):
    """It comes last, since the nodes lose their leases and s1 may change hands for a while afterwards."""
    request.addfinalizer(etcd.heal)
    etcd.members[0].pause()
    ovs.appctl("bridge/reconnect", "s1")
    ovs.add_bridge("s2", 2, controllers=[node.target for node in nodes])
    for dpid in (1, 2):
        assert_frames_go_out_once(ovs, nodes, dpid)
