"""Traffic that is not plain unicast: fragments and multicast."""

import socket

import pytest
from mininet.topo import LinearTopo

from tests.support.lab_traffic import OneSwitch
from tests.support.routed import flow, wait_footprint, wish
from tests.support.sockets import drain, send, udp_socket

GROUP = "239.1.2.3"


def test_fragments_count_against_their_demand(start_lab):
    lab, mood = start_lab(OneSwitch(None, None, None), {"capacities": "1:3=10M"})
    h1, h3 = lab.net["h1"], lab.net["h3"]
    for family, source, target in (
        (socket.AF_INET, "10.0.0.1", "10.0.0.3"),
        (socket.AF_INET6, "fd00::1", "fd00::3"),
    ):
        with udp_socket(h1, family) as sender, udp_socket(h3, family, 5201) as receiver:
            mood.post("/demands", flow("big", 2, source, target, 5201))
            mood.wait_state()
            send(sender, (target, 5201), 6, 2, 8192)
            # A dropped fragment spoils its whole datagram, so far less than the share is reassembled.
            assert drain(receiver) < 2 * 2 + 0.5
            assert max(r["delivered_bps"] for r in mood.satisfaction()[-2:]) > 1.8e6

            mood.put("/ports/1/3", {"capacity": "2M"})  # now the port is full
            mood.wait_epochs(1)
            mood.wait_state()
            send(sender, (target, 5201), 1.5, 2, 8192)
            assert drain(receiver) == pytest.approx(1.5 * 2, rel=0.03)
            mood.put("/ports/1/3", {"capacity": "10M"})

    mood.post("/demands", flow("other", 1, "fd00::1", "fd00::3", 5202))
    views = mood.wait_state()
    assert "count against this one" in views["big"]["warnings"][0]
    assert "count against another" in views["other"]["warnings"][0]


def test_multicast_uses_what_is_spare_and_a_group_is_charged_at_each_port(start_lab):
    lab, mood = start_lab(LinearTopo(2, 2), {"capacities": "1:2=10M, 1:3=10M, 2:1=10M, 2:2=10M"})
    source, *others = (lab.net[name] for name in ("h1s1", "h2s1", "h1s2", "h2s2"))
    receivers = [udp_socket(host, port=5300, group=GROUP) for host in others]
    with udp_socket(source) as sender, receivers[0], receivers[1], receivers[2]:

        def received(mbps):
            send(sender, (GROUP, 5300), mbps, 1, 1472)  # spends the bucket
            for receiver in receivers:
                drain(receiver, wait_s=0)
            send(sender, (GROUP, 5300), mbps, 2, 1472)
            return [drain(receiver) / 2 * 1514 / 1472 for receiver in receivers]

        mood.post("/demands", flow("idle", 3, others[0].IP(), others[1].IP(), 5201))
        mood.wait_state()
        assert received(2) == pytest.approx([2 * 1514 / 1472] * 3, rel=0.03)

        mood.post("/demands", wish("tv", 8, ipv4_dst=GROUP))
        mood.put("/ports/2/2", {"capacity": "3M"})
        send(sender, (GROUP, 5300), 1, 0.3, 1472)
        wait_footprint(mood, "tv", ["1:2", "1:3", "2:1", "2:2"])
        assert received(8) == pytest.approx([3] * 3, rel=0.03)
