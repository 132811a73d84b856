"""What the traces of a demand's packets do to the route that the topology predicts."""

from ryu_mood_app.model.parse import parse_demand
from ryu_mood_app.model.values import Port
from ryu_mood_app.network.records import Host
from ryu_mood_app.network.routing import Router
from ryu_mood_app.network.topology import Topology
from ryu_mood_app.network.traces import Ingress, Trace
from tests.support.planning import switches

LINE = switches([((1, 5), (2, 5)), ((2, 6), (3, 5))], [1, 2, 3])
GONE = 9  # a port that no switch has now


def route(traces, source=None):
    """From 10.0.0.1, which is at `source`, to 10.0.0.2 at 3:1."""
    places = {1: source, 2: Port(3, 1)}
    hosts = [Host(bytes([2, 0, 0, 0, 0, n]), at, (bytes([10, 0, 0, n]),)) for n, at in places.items() if at]
    topology = Topology(Topology().updated(LINE, LINE).fabric, {host.mac: host for host in hosts})
    demand = parse_demand({"rate": "1M", "match": {"ipv4_src": "10.0.0.1", "ipv4_dst": "10.0.0.2"}}, 0)
    return Router(topology, forwards=True).route(demand, traces)


def trace(leaves, *enters):
    return Trace(0, (leaves,), tuple(Ingress(number, direct=True) for number in enters))


def test_a_host_that_has_moved_is_charged_on_its_old_way_only_while_it_could_still_send_there():
    def after_moving_from(number):
        seen = {1: trace(Port(1, 5), number), 2: trace(Port(2, 6)), 3: trace(Port(3, 1), 2)}
        return route(seen, source=Port(3, 2)).ports

    assert after_moving_from(GONE) == (Port(3, 1),)
    assert set(after_moving_from(1)) == {Port(1, 5), Port(2, 6), Port(3, 1)}


def test_packets_that_were_seen_only_on_links_hold_no_share():
    seen = {3: trace(Port(3, 1))}
    assert (route(seen).ports, "seen only on links" in route(seen).reason) == ((), True)
    assert route({**seen, 2: trace(Port(2, 6), 1)}).ports == (Port(2, 6), Port(3, 1))
