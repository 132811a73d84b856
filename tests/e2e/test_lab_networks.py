"""The lab on networks with routers and with delay, and on a topology of Mininet's own."""

import re

import pytest
from mininet.examples.linuxrouter import NetworkTopo

from ryu_mood_app.lab.shapes import Campus
from ryu_mood_app.lab.traffic import Traffic
from tests.support.lab import wait_until
from tests.support.lab_traffic import settled


def round_trip_ms(host, address):
    def pinged():
        return re.search(r" = ([\d.]+)/", host.cmd(f"ping -c 5 -i 0.05 -W 1 {address}"))

    wait_until(pinged, what=f"{host} to reach {address}")  # these waited for ARP
    return float(pinged()[1])


def test_a_campus_routes_between_subnets_and_over_an_uplink_that_is_shaped_and_delayed_both_ways(start_lab):
    lab, mood = start_lab(Campus(bw=5, delay="10ms"))
    h1 = lab.net["h1"]
    assert [round_trip_ms(h1, near) < 10 for near in ("10.0.2.4", "fd00:2::4")] == [True, True]
    assert [20 <= round_trip_ms(h1, far) < 30 for far in ("198.51.100.1", "2001:db8::1")] == [True, True]
    shaped = [port for port in mood.get("/ports")["ports"] if port["capacity_bps"] == 5e6]
    assert [(int(port["dpid"], 16), port["port"]) for port in shaped] == [(3, 2), (4, 2)]

    up = {"ipv4_src": "10.0.2.0/24", "ipv4_dst": "198.51.100.0/24"}
    down = {"ipv6_src": "2001:db8::1", "ipv6_dst": "fd00:1::1"}
    flows = [{"id": "up", "rate": "8M", "match": up}, {"id": "down", "rate": "8M", "match": down}]
    with Traffic(lab.net, flows) as traffic:
        assert settled(traffic, 1) == pytest.approx({"up": 5e6, "down": 5e6}, rel=0.05)


def test_parallel_connections_cross_the_router_of_a_stock_topology(start_lab):
    lab, _ = start_lab(NetworkTopo())
    match = {"ipv4_src": "192.168.1.0/24", "ipv4_dst": "10.0.0.0/8", "tcp_dst": 5201}
    lab.net["h1"].cmd("tc qdisc add dev h1-eth0 root handle 1: htb default 1")
    lab.net["h1"].cmd("tc class add dev h1-eth0 parent 1: classid 1:1 htb rate 5mbit")
    with Traffic(lab.net, [{"id": "a", "rate": "1M", "match": match}], connections={"a": 4}) as traffic:
        assert settled(traffic, 1)["a"] == pytest.approx(5e6, rel=0.2)
        opened = lab.net["h3"].cmd("ss -Htn state established 'sport = 5201'")
        assert opened.count("192.168.1.100") == 4 + 1  # and iperf3's control connection
