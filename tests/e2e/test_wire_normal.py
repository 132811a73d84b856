"""`forwarding = normal` on a bridge with VLANs and an LACP bond, with real traffic."""

import contextlib
import socket

import pytest

from ryu_mood_app.lab.private_lab import Lab
from ryu_mood_app.lab.shapes import Shape
from ryu_mood_app.lab.traffic import Traffic
from tests.support.lab import show_on_failure, wait_until
from tests.support.lab_traffic import assert_shares, at_rate, demand, settled

VLANS = {"h1": 10, "h2": 20, "h3": 10, "h4": 10, "h5": 10, "h6": 20}
MEMBERS = (4, 5)  # the bond's ports on both switches
EVERY_TYPE = 3  # ETH_P_ALL


class Bonded(Shape):
    """h1 to h3 are on s1, which is ours. h4 to h6 are on s2, a plain switch. Two links join the switches."""

    def build(self):
        ours, plain = self.add_switch(), self.add_switch()
        for switch in (ours, plain):
            for _ in range(3):
                self.add_host(switch)
        for _ in MEMBERS:
            self.add_trunk(ours, plain)


def make_bond(ovs, bridge, mode):
    names = [ovs.interface(bridge, port) for port in MEMBERS]
    words = []
    for name in names:
        words += ["--", "del-port", name]
    words += ["--", "add-bond", bridge, f"{bridge}-bond", *names, "lacp=active", f"bond_mode={mode}"]
    words += ["other_config:bond-rebalance-interval=0"]
    for name, port in zip(names, MEMBERS):
        words += ["--", "set", "Interface", name, f"ofport_request={port}"]
    ovs.vsctl(*words)


@pytest.fixture(scope="module")
def bonded(request):
    with Lab(Bonded()) as lab:
        for name, vlan in VLANS.items():
            link = lab.net[name].intf().link
            lab.ovs.vsctl("set", "Port", link.intf2.name, f"tag={vlan}")
        # s2 keeps each sender to one member, while s1 spreads the flows to one receiver over both.
        make_bond(lab.ovs, "s1", "balance-tcp")
        make_bond(lab.ovs, "s2", "balance-slb")
        lab.ovs.vsctl("set-fail-mode", "s2", "standalone")
        for bond in ("s1-bond", "s2-bond"):
            wait_until(lambda bond=bond: lab.ovs.appctl("bond/show", bond).count(": enabled") == 2)
        mood = lab.start_controller({"forwarding": "normal", "capacities": "1:1=10M, 1:4=10M, 1:5=10M"})
        show_on_failure(request, mood)
        lab.ovs.set_controllers("s1", [mood.target])
        mood.wait_switches()
        mood.wait_epochs(2)  # a port shows no host while it is being probed
        yield lab, mood


def answers(lab, source, target):
    return not lab.net[source].pexec(["ping", "-c1", "-W0.5", lab.net[target].IP()])[2]


def test_vlans_stay_apart(bonded):
    lab, _ = bonded
    for source, target in (("h1", "h3"), ("h1", "h4"), ("h2", "h6")):
        wait_until(lambda source=source, target=target: answers(lab, source, target))
    assert not answers(lab, "h1", "h2")
    assert not answers(lab, "h4", "h2")


def senders_heard(listener):
    """The source addresses of the frames that have come in since a packet socket was opened."""
    senders = []
    with contextlib.suppress(BlockingIOError):
        for _ in range(1000):
            frame, (_, _, direction, *_) = listener.recvfrom(2048, socket.MSG_DONTWAIT)
            if direction != socket.PACKET_OUTGOING:
                senders.append(frame[6:12].hex(":"))
    return senders


def test_no_broadcast_returns_into_the_bond(bonded):
    lab, _ = bonded
    near, far = lab.net["h3"], lab.net["h5"]
    with contextlib.ExitStack() as stack:
        listeners = [stack.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW)) for _ in MEMBERS]
        for listener, port in zip(listeners, MEMBERS):
            listener.bind((lab.ovs.interface("s2", port), EVERY_TYPE))
        far.cmd("ip neighbour flush all")  # so that it starts with a broadcast
        wait_until(lambda: answers(lab, "h5", "h3"))
        from_s1 = [sender for listener in listeners for sender in senders_heard(listener)]
    assert near.MAC() in from_s1
    assert far.MAC() not in from_s1


def test_shares_hold_into_the_bond_and_out_of_it(bonded):
    lab, mood = bonded
    demands = [
        demand("up-a", 3, 1, 4, 5201),
        demand("up-b", 13, 3, 4, 5202),
        demand("down-a", 3, 4, 1, 5203),
        demand("down-b", 13, 5, 1, 5204),
    ]
    shares = {"up-a": 1.5, "up-b": 8.5, "down-a": 1.5, "down-b": 8.5}
    mood.post("/demands", demands)

    def shared():
        views = mood.demands()
        return all(abs(views[id_]["allocated_bps"] - mbps * 1e6) < 1e3 for id_, mbps in shares.items())

    with Traffic(lab.net, at_rate(demands, 13)) as traffic:
        wait_until(shared, what="the footprints to be learned")
        mood.wait_state()
        mood.wait_epochs()  # a meter that ran ahead of its new share makes up for it in one epoch
        assert_shares(settled(traffic, 4), shares, 0.03, "over VLANs and an LACP bond")
        views = mood.demands()
        status = mood.get("/status")
    assert [view["warnings"] for view in views.values()] == [[]] * len(demands)
    assert (status["problems"], status["switches"][0]["warnings"]) == ([], [])
    assert mood.get("/topology")["links"] == []
