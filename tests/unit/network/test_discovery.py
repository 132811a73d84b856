import itertools
import random

import msgspec
import networkx
import pytest

from ryu_mood_app.model.values import Port
from ryu_mood_app.network.discovery import PortState, Probe, Prober
from ryu_mood_app.network.fabric import ECMP_BUCKETS
from ryu_mood_app.network.learning import MAX_HOSTS_PER_PORT, Sighting, learn
from ryu_mood_app.network.records import host_key
from ryu_mood_app.network.topology import Topology
from tests.support.planning import switches


def topology_of(graph):
    numbers = {node: itertools.count(5) for node in graph}
    links = [((a, next(numbers[a])), (b, next(numbers[b]))) for a, b in graph.edges]
    learned = switches(links, list(graph))
    return Topology().updated(learned, learned)


@pytest.mark.parametrize("seed", range(10))
def test_paths_are_shortest_and_floods_follow_a_forest(seed):
    graph = networkx.gnm_random_graph(14, 20, seed)
    fabric = topology_of(graph).fabric
    dice = random.Random(seed)
    for a, b in itertools.product(graph, graph):
        path = fabric.path(a, Port(b, 1), dice.randbytes(6), dice.randrange(ECMP_BUCKETS))
        assert len(path) == (
            networkx.shortest_path_length(graph, a, b) + 1 if networkx.has_path(graph, a, b) else 0
        )
        assert [fabric.links[port].dpid for port in path[:-1]] == [port.dpid for port in path[1:]]
    tree = networkx.Graph((end.dpid, fabric.links[end].dpid) for end in fabric.tree)
    assert networkx.is_forest(tree)
    assert len(fabric.tree) / 2 == len(graph) - networkx.number_connected_components(graph)


def test_host_pairs_spread_over_every_equal_path():
    fabric = topology_of(networkx.cubical_graph()).fabric
    far = max(range(8), key=lambda node: networkx.shortest_path_length(networkx.cubical_graph(), 0, node))
    paths = [
        fabric.path(0, Port(far, 1), bytes([0, 0, 0, 0, 0, n]), bucket)
        for n in range(50)
        for bucket in range(ECMP_BUCKETS)
    ]
    counts = [paths.count(path) for path in set(paths)]
    assert len(counts) == 6
    assert min(counts) > 0.6 * max(counts)


class Clocked:
    """A switch with one port, and a clock that the test moves."""

    def __init__(self, blocks=True):
        self.prober = Prober(1, None, blocks=blocks)
        self.now = 0
        self.prober.set_port(1, PortState(0, True))

    def role_after(self, seconds, echo=False, meanwhile=lambda: None):
        for _ in range(round(seconds * 20)):
            self.now += 0.05
            meanwhile()
            for probe in self.prober.due(self.now):
                if echo is True or (echo == "broadcasts" and probe.broadcast):
                    self.prober.heard(1, probe, self.now)
        return self.prober.record().ports[1].role


def test_a_port_that_echoes_never_becomes_an_edge():
    port = Clocked()
    assert port.role_after(30, echo=True) == "probing"
    port.prober.heard(1, Probe(Port(2, 7), True), port.now)
    assert port.role_after(30, echo=True) == "link"
    assert port.role_after(1.5) == "link"
    assert port.role_after(60) == "silent"
    assert port.role_after(2, echo=True) == "link"
    for up in (False, True):
        port.prober.set_port(1, PortState(0, up))
    assert port.role_after(0.2) == "probing"
    assert port.role_after(0.5) == "edge"


def test_a_stall_of_the_controller_loses_no_link():
    port = Clocked()
    port.prober.heard(1, Probe(Port(2, 7), True), 0)
    port.now += 3600
    assert port.role_after(0.5) == "link"


def test_lost_probes_are_forgiven_only_while_the_link_shows_life():
    port = Clocked()
    peer = Probe(Port(2, 7), True)
    port.prober.heard(1, peer, 0)
    assert port.role_after(30, echo="broadcasts") == "link"
    assert port.role_after(30, meanwhile=lambda: port.prober.received({1: 10**6})) == "link"
    assert port.role_after(30, meanwhile=lambda: port.prober.heard(1, peer, port.now)) == "link"
    assert port.role_after(4, meanwhile=lambda: port.prober.received({1: 10**4})) == "silent"


def test_a_strangers_switch_that_echoes_broadcasts_blocks_a_port_only_briefly():
    port = Clocked()
    assert port.role_after(1, echo="broadcasts") == "probing"
    assert {port.role_after(5, echo="broadcasts") for _ in range(5)} == {"edge"}


def test_beside_another_app_a_working_port_is_always_a_link_or_an_edge():
    port = Clocked(blocks=False)
    assert {port.role_after(0.05, echo=True) for _ in range(200)} == {"edge"}
    assert port.prober.is_edge(1)
    port.prober.heard(1, Probe(Port(2, 7), True), port.now)
    assert [role for role, _ in itertools.groupby(port.role_after(0.05) for _ in range(200))] == [
        "link",
        "edge",
    ]


@pytest.mark.parametrize("worked_for", [0, 3, 3.3, 3.6])
def test_a_port_that_another_apps_spanning_tree_blocks_never_passes_for_an_edge(worked_for):
    """Switch 2's end receives, but sends nothing: neither probes nor echoes."""
    ends = [Prober(dpid, None, blocks=False) for dpid in (1, 2)]
    open_end, blocked_end = ends
    for end in ends:
        end.set_port(1, PortState(0, True))
    roles = set()
    for now in (step / 20 for step in range(1200)):
        for sender, receiver in (ends, ends[::-1]):
            for probe in sender.due(now):
                if now < worked_for or sender is open_end:
                    receiver.heard(1, probe, now)
                if now < worked_for:
                    sender.heard(1, probe, now)
        roles.add(blocked_end.record().ports[1].role)
    assert roles == {"link"}
    assert open_end.is_edge(1)


def test_a_moved_cable_is_a_new_link_and_a_shared_segment_outlasts_a_restart():
    port = Clocked()

    def hear(*dpids):
        for dpid in dpids:
            port.prober.heard(1, Probe(Port(dpid, 7), True), port.now)

    hear(2, 3)
    assert port.prober.record().ports[1].peer == Port(3, 7)
    assert port.role_after(30, meanwhile=lambda: hear(2, 3)) == "edge"
    port.prober = Prober(1, port.prober.record(), blocks=True)
    assert port.role_after(0.05, meanwhile=lambda: hear(2)) == "edge"
    assert port.role_after(30, echo=True, meanwhile=lambda: hear(2)) == "link"


def seen(topology, port, mac, address=b"", announced=True, now=0):
    changes = learn(topology, [(Port(0, port), Sighting(mac.to_bytes(6, "big"), address, announced))], now)
    return changed(topology, changes)


def changed(topology, changes):
    learned = {host_key(key): msgspec.json.encode(host) for key, host in changes.items() if host}
    return topology.updated(learned, map(host_key, changes))


def test_an_address_follows_announcements_but_not_packets_passing_through():
    address = bytes([10, 0, 0, 1])
    topology = seen(topology_of(networkx.empty_graph(1)), 1, 1, address)
    topology = seen(topology, 2, 2, address, announced=False, now=1)
    assert topology.by_address[address].at.port == 1
    for port in (2, 1):
        topology = seen(topology, port, port, address, now=2)
        assert [host.at.port for host in topology.hosts.values() if host.addresses] == [port]
    assert seen(topology, 3, 1, now=3).by_address[address].at.port == 3


def test_a_named_address_outlasts_others_and_data_packets_displace_none():
    topology = topology_of(networkx.empty_graph(1))
    first = bytes([10, 0, 0, 0])
    for third, announced in ((0, True), (1, False)):
        many = [(Port(0, 1), Sighting(bytes(6), bytes([10, 0, third, n]), announced)) for n in range(100)]
        topology = changed(topology, learn(topology, many, 0, named={first}))
        assert [address[2:] for address in topology.hosts[bytes(6)].addresses] == [
            bytes([0, n]) for n in (0, *range(69, 100))
        ]


def test_invented_hosts_crowd_out_only_their_own_port():
    topology = seen(topology_of(networkx.empty_graph(1)), 1, 1)
    crowd = [
        (Port(0, 2), Sighting(n.to_bytes(6, "big"), b"", False)) for n in range(2, MAX_HOSTS_PER_PORT + 20)
    ]
    topology = changed(topology, learn(topology, crowd, 1))
    assert [sum(host.at.port == port for host in topology.hosts.values()) for port in (1, 2)] == [
        1,
        MAX_HOSTS_PER_PORT,
    ]
