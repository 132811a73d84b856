"""What the traces of a demand's packets do to the route that the topology predicts."""

import pytest

from ryu_mood_app.model.parse import parse_demand
from ryu_mood_app.model.settings import Forwarding
from ryu_mood_app.model.values import Port
from ryu_mood_app.network.classifier import Packet
from ryu_mood_app.network.records import Host
from ryu_mood_app.network.routing import Router
from ryu_mood_app.network.topology import Topology
from ryu_mood_app.network.traces import Ingress, Trace, ports_shown, with_packet
from tests.support.planning import switches

LINE = switches([((1, 5), (2, 5)), ((2, 6), (3, 5))], [1, 2, 3])
GONE = 9  # a port that no switch has now


def network(facts, source):
    """10.0.0.1 is at `source`, and 10.0.0.2 at 3:1."""
    places = {1: source, 2: Port(3, 1)}
    hosts = [Host(bytes([2, 0, 0, 0, 0, n]), at, (bytes([10, 0, 0, n]),)) for n, at in places.items() if at]
    return Topology(Topology().updated(facts, facts).fabric, {host.mac: host for host in hosts})


def route(traces, source=None, facts=LINE):
    demand = parse_demand({"rate": "1M", "match": {"ipv4_src": "10.0.0.1", "ipv4_dst": "10.0.0.2"}}, 0)
    return Router(network(facts, source), Forwarding.BUILTIN).route(demand, traces)


def trace(leaves, *enters):
    return Trace(0, (leaves,), tuple(Ingress(number, direct=True) for number in enters))


def test_a_host_that_has_moved_is_charged_on_its_old_way_only_while_it_could_still_send_there():
    def after_moving_from(number):
        seen = {1: trace(Port(1, 5), number), 2: trace(Port(2, 6)), 3: trace(Port(3, 1), 2)}
        return route(seen, source=Port(3, 2)).ports

    assert after_moving_from(GONE) == (Port(3, 1),)
    assert set(after_moving_from(1)) == {Port(1, 5), Port(2, 6), Port(3, 1)}


def test_a_named_source_that_may_be_on_another_switch_holds_no_share_until_it_is_found():
    waiting = route({})
    assert (waiting.ports, waiting.metered, waiting.sought) == ((), True, (bytes([10, 0, 0, 1]),))
    assert waiting.reason.startswith("no host has been seen at 10.0.0.1;")
    assert route({}, facts=switches([], [3])).ports == (Port(3, 1),)


def test_packets_that_were_seen_only_on_links_hold_no_share():
    seen = {3: trace(Port(3, 1))}
    assert (route(seen).ports, "seen only on links" in route(seen).reason) == ((), True)
    assert route({**seen, 2: trace(Port(2, 6), 1)}).ports == (Port(2, 6), Port(3, 1))


SOURCE = Port(1, 1)
SQUARE = [((1, 5), (2, 5)), ((2, 6), (3, 5)), ((1, 6), (4, 5)), ((4, 6), (3, 6))]  # two ways of equal cost
TRIANGLE = [((1, 5), (2, 5)), ((2, 6), (3, 5)), ((1, 6), (3, 6))]


def sampled(facts, mac=1):
    """The traces after one packet from 10.0.0.1, sent with the MAC address that ends in `mac`."""
    topology = network(facts, SOURCE)
    macs = (bytes([2, 0, 0, 0, 0, n]) for n in (mac, 2))
    packet = Packet(*macs, 0x0800, ip_src=bytes([10, 0, 0, 1]), ip_dst=bytes([10, 0, 0, 2]))
    ports = ports_shown(topology, SOURCE, packet, Forwarding.BUILTIN)
    return {1: with_packet(Trace(0), topology, SOURCE, packet, ports)}


@pytest.mark.parametrize("links", [SQUARE, TRIANGLE], ids=["square", "triangle"])
def test_a_packet_seen_while_the_links_were_different_does_not_unsettle_a_fixed_route(links):
    whole = switches(links, [1, 2, 3, 4])
    for failed in links:
        cut = switches([link for link in links if link != failed], [1, 2, 3, 4])
        for then, now in ((cut, whole), (whole, cut)):
            assert route(sampled(then), SOURCE, now) == route({}, SOURCE, now), failed


def test_a_sender_whose_other_mac_address_takes_another_way_is_charged_there():
    square = switches(SQUARE, [1, 2, 3, 4])
    firsts = {route(sampled(square, mac), SOURCE, square).ports[0] for mac in range(8, 16)}
    assert firsts == {Port(1, 5), Port(1, 6)}
