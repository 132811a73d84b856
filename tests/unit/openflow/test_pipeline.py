"""Where a packet goes under a plan, and which meters it passes, asked of a fake flow table.

The expected values are those of docs/architecture.md. A port has 10 Mbit/s unless a test says otherwise.
A meter is written as (dpid, kbit/s).
"""

import random
from ipaddress import ip_address

import msgspec
import pytest

from ryu_mood_app.control import each
from ryu_mood_app.model.settings import Forwarding
from ryu_mood_app.model.values import Port
from ryu_mood_app.network.records import PortRecord, SwitchRecord, switch_key
from ryu_mood_app.network.traces import Ingress, Trace, scope_of, trace_key
from ryu_mood_app.openflow.codec.frames import ECHO_MAC, OWN_MAC
from tests.support import overlap_rule as rule
from tests.support.fake_flow_table import CONTROLLER, VLAN_PRESENT
from tests.support.fake_network import FakeNetwork

BROADCAST = 2**48 - 1
UNKNOWN_HOST = 77
TCP, UDP = 6, 17
EXTERNAL = Forwarding.EXTERNAL

under_both_kinds = pytest.mark.parametrize("forwarding", list(Forwarding), ids=lambda kind: kind.value)


def one_switch(**options):
    """Hosts 1 to 4, each at the port of its number."""
    return FakeNetwork({number: (1, number) for number in (1, 2, 3, 4)}, **options)


LINE_HOSTS = {1: (1, 1), 2: (1, 2), 3: (2, 1), 4: (3, 1)}
LINE_LINKS = [((1, 4), (2, 4)), ((2, 3), (3, 4))]


def line(**options):
    """Switches 1, 2 and 3 in a row. Hosts 1 and 2 are on the first, 3 on the second, and 4 on the third."""
    return FakeNetwork(LINE_HOSTS, LINE_LINKS, **options)


def triangle():
    """The line, with a link from its first switch to its last."""
    return FakeNetwork(LINE_HOSTS, [*LINE_LINKS, ((1, 3), (3, 3))])


def demand(rate, match, id_="d", **fields):
    return {"id": id_, "rate": rate, "match": match, **fields}


def between(source, target, rate, protocol=UDP, **fields):
    match = {"ipv4_src": f"10.0.0.{source}", "ipv4_dst": f"10.0.0.{target}", "ip_proto": protocol}
    return demand(rate, match, f"d{source}-{target}", **fields)


def address(text):
    return int(ip_address(text))


def ipv4(source, target, **fields):
    addresses = {"ipv4_src": address(f"10.0.0.{source}"), "ipv4_dst": address(f"10.0.0.{target}")}
    return {"eth_src": source, "eth_dst": target, "eth_type": 0x800, "ip_dscp": 0, **addresses, **fields}


def udp(source, target, **fields):
    return {**ipv4(source, target, ip_proto=UDP, udp_src=999, udp_dst=5201), **fields}


def tcp(source, target, **fields):
    return {**ipv4(source, target, ip_proto=TCP, tcp_src=999, tcp_dst=5201), **fields}


def fragment(source, target):
    return udp(source, target, udp_src=0, udp_dst=0)


def ipv6(source, target, **fields):
    addresses = {"ipv6_src": address(f"fd00::{source}"), "ipv6_dst": address(f"fd00::{target}")}
    return {"eth_src": source, "eth_dst": target, "eth_type": 0x86DD, **addresses, **fields}


def arp(source, target=BROADCAST):
    return {"eth_src": source, "eth_dst": target, "eth_type": 0x806, "arp_spa": address(f"10.0.0.{source}")}


def learn(network, demand_id, dpid, out_ports, ingresses, **more):
    """As if samples had shown the demand's packets come into a switch and leave it by these ports."""
    scope = scope_of(network.planner.tracker.table.held(demand_id))
    trace = Trace(scope, tuple(Port(dpid, number) for number in out_ports), tuple(ingresses), **more)
    network.change(learned={trace_key(dpid, demand_id): msgspec.json.encode(trace)})


# Declared and undeclared traffic.


@under_both_kinds
def test_with_no_demands_hosts_talk_and_meet_no_meter(forwarding):
    assert line(forwarding=forwarding).send(udp(1, 4)) == ({"3:1": []}, [])


@under_both_kinds
def test_a_declared_packet_meets_its_meter_only_where_it_enters(forwarding):
    network = line(forwarding=forwarding)
    network.post(between(1, 4, "4M"))
    assert network.send(udp(1, 4)).delivered == {"3:1": [(1, 4000)]}


@under_both_kinds
def test_meters_have_the_shares_of_the_papers_example(forwarding):
    network = one_switch(forwarding=forwarding)
    network.post(between(1, 4, "3M"), between(2, 4, "13M"), between(3, 4, "2M"))
    for source, share_kbit in {1: 1500, 2: 7500, 3: 1000}.items():
        assert network.send(udp(source, 4)).delivered == {"1:4": [(1, share_kbit)]}


def test_undeclared_traffic_meets_the_meter_of_each_port_that_carries_a_demand():
    network = line()
    network.post(between(1, 4, "4M"), between(3, 4, "1M"))
    assert network.send(udp(2, 4)).delivered == {"3:1": [(1, 6000), (2, 5000), (3, 5000)]}
    assert network.send(udp(2, 3)).delivered == {"2:1": [(1, 6000)]}
    assert network.send(udp(4, 1)).delivered == {"1:1": []}


def test_a_host_that_is_not_known_yet_is_not_held_to_what_busy_lenders_leave():
    network = one_switch()
    lan = demand("8M", {"ipv4_src": "10.0.0.0/24"}, "lan", each="source")
    network.post(lan, between(3, 4, "2M"))
    host = each.host_id("lan", "10.0.0.1")
    network.change(learned={each.PREFIX + host: b"%d" % scope_of(network.planner.state.demands["lan"])})
    learn(network, host, 1, [4], [Ingress(1, True)])
    assert network.send(udp(2, 4)) == ({"1:4": [(1, 8000), (1, 8000)]}, [1])
    stranger = udp(2, 4, ipv4_src=address("192.168.0.2"))
    assert network.send(stranger).delivered == {"1:4": [(1, 50), (1, 250)]}


def test_undeclared_traffic_keeps_the_floor_of_a_full_port():
    network = one_switch(best_effort_floor=0.01)
    network.post(between(1, 4, "20M"))
    assert network.send(udp(2, 4)).delivered == {"1:4": [(1, 100)]}


def test_beside_another_app_undeclared_traffic_is_not_limited():
    network = line(forwarding=EXTERNAL)
    network.post(between(1, 4, "20M"))
    assert network.send(udp(2, 4)) == ({"3:1": []}, [])


def test_a_demands_packet_is_undeclared_at_a_port_outside_its_footprint():
    network = one_switch()
    network.post(between(1, 4, "4M"), between(2, 3, "9M"))
    by_way_of_host_3 = network.send(udp(1, 4, eth_dst=3))
    assert by_way_of_host_3 == ({"1:3": [(1, 4000), (1, 1000)]}, [1])


@under_both_kinds
def test_a_share_under_1_kbit_drops(forwarding):
    network = one_switch(forwarding=forwarding)
    for rate, delivered in [("999bps", {}), ("1kbps", {"1:4": [(1, 1)]}), (0, {})]:
        network.post(between(1, 4, rate))
        assert network.send(udp(1, 4)).delivered == delivered


@under_both_kinds
def test_a_demand_that_is_deleted_leaves_no_entry(forwarding):
    network = line(forwarding=forwarding)
    network.post(between(1, 4, "4M", TCP), demand("1M", {"ipv4_src": "10.0.0.0/24"}))
    network.change(delete=["d1-4", "d"])
    bare = line(forwarding=forwarding)
    for dpid in (1, 2, 3):
        assert network.table(dpid).tables == bare.table(dpid).tables


# Paths.


def test_a_path_chooses_the_links_for_its_own_packets_only():
    network = triangle()
    network.post(between(1, 4, "4M", path=["1:4", "2:3", "3:1"]))
    assert [output.port for output in network.table(1).outputs(1, udp(1, 4))] == [4]
    assert network.send(udp(1, 4)).delivered == {"3:1": [(1, 4000)]}
    assert network.send(udp(2, 4)).delivered == {"3:1": [(3, 6000)]}


def test_a_path_neither_diverts_nor_charges_frames_for_hosts_elsewhere():
    network = one_switch()
    network.post(demand("4M", {"ipv4_src": "10.0.0.1"}, path=["1:4"]))
    assert network.send(udp(1, 4)).delivered == {"1:4": [(1, 4000)]}
    assert network.send(udp(1, 2)).delivered == {"1:2": []}


def test_beside_another_app_frames_for_a_host_elsewhere_are_not_charged_once_that_is_learned():
    network = one_switch(forwarding=EXTERNAL)
    network.post(demand("4M", {"ipv4_src": "10.0.0.1"}, path=["1:4"]))
    learn(network, "d", 1, [4], [Ingress(1, direct=True)], exempt=((2).to_bytes(6, "big"),))
    assert network.send(udp(1, 4)).delivered == {"1:4": [(1, 4000)]}
    assert network.send(udp(1, 2)).delivered == {"1:2": []}


def test_a_frame_for_an_unknown_host_is_flooded_and_declared_only_on_the_path():
    network = one_switch()
    network.post(demand("4M", {"ipv4_src": "10.0.0.1", "ip_proto": UDP}, path=["1:4"]), between(2, 3, "3M"))
    own, floods = (1, 4000), (1, 6000)
    assert network.send(udp(1, UNKNOWN_HOST)).delivered == {"1:2": [own], "1:3": [own, floods], "1:4": [own]}


# Demands that are learned from their traffic.

SUBNET = demand("4M", {"ipv4_src": "10.0.0.0/24", "ip_proto": UDP})


@under_both_kinds
def test_a_demand_that_is_being_learned_is_metered_at_its_request_and_sampled(forwarding):
    network = one_switch(forwarding=forwarding)
    network.post(SUBNET)
    assert network.send(udp(1, 4)) == ({"1:4": [(1, 4000)]}, [1])


def test_a_demand_that_is_being_learned_has_2_percent_of_room_until_it_is_declared():
    network = one_switch()
    network.post(SUBNET, between(2, 4, "5M"))
    assert network.send(udp(1, 4)).delivered == {"1:4": [(1, 4000), (1, 5200)]}
    assert network.send(tcp(1, 4)).delivered == {"1:4": [(1, 5000), (1, 5200)]}
    learn(network, "d", 1, [4], [Ingress(1, direct=True)])
    assert network.send(udp(1, 4)).delivered == {"1:4": [(1, 4000)]}
    assert network.send(tcp(1, 4)).delivered == {"1:4": [(1, 1000), (1, 1200)]}


@under_both_kinds
def test_a_learned_demand_is_metered_only_where_it_enters(forwarding):
    network = line(forwarding=forwarding)
    network.post(SUBNET)
    learn(network, "d", 1, [4], [Ingress(1, direct=True)])
    learn(network, "d", 2, [3], [])
    learn(network, "d", 3, [1], [])
    assert network.send(udp(1, 4)) == ({"3:1": [(1, 4000)]}, [1, 2, 3])


@under_both_kinds
def test_a_packet_that_comes_back_from_a_router_passes_a_second_meter(forwarding):
    network = one_switch(forwarding=forwarding)
    network.post(SUBNET)
    from_router = Ingress(3, routed=(ip_address("10.0.0.0").packed,))
    learn(network, "d", 1, [3, 4], [Ingress(1, direct=True), from_router])
    assert network.send(udp(1, 4, eth_dst=3)).delivered == {"1:3": [(1, 4000)]}
    ((_, second_kbit),) = network.send(udp(1, 4, eth_src=3)).delivered["1:4"]
    assert 4000 < second_kbit <= 4080


# Floods, ARP and discovery.


@pytest.mark.parametrize("target", [UNKNOWN_HOST, BROADCAST])
def test_a_flood_gets_the_least_that_is_spare_and_only_at_ports_that_carry_demands(target):
    network = one_switch()
    network.post(between(1, 3, "3M"), between(1, 4, "4M"))
    flood = udp(2, UNKNOWN_HOST, eth_dst=target)
    assert network.send(flood).delivered == {"1:1": [], "1:3": [(1, 6000)], "1:4": [(1, 6000)]}


@pytest.mark.parametrize(("source", "own_port"), [(1, "1:1"), (3, "2:1"), (4, "3:1")])
def test_a_flood_reaches_each_other_edge_port_once_despite_a_loop(source, own_port):
    edge_ports = {"1:1", "1:2", "2:1", "2:2", "3:1", "3:2"}
    assert triangle().send(udp(source, UNKNOWN_HOST)).delivered.keys() == edge_ports - {own_port}


def test_a_flood_that_comes_over_a_link_outside_the_tree_is_dropped():
    network = triangle()
    assert network.send(udp(4, UNKNOWN_HOST), at=(2, 3)).delivered == {}
    assert network.send(udp(4, 3), at=(2, 3)).delivered == {"2:1": []}


def test_a_demand_for_a_group_is_declared_along_the_flood_tree():
    network = line()
    network.post(demand("4M", {"ipv4_src": "10.0.0.1", "ipv4_dst": "239.0.0.1"}))
    to_group = udp(1, 4, eth_dst=0x01005E000001, ipv4_dst=address("239.0.0.1"))
    edge_ports = ["1:2", "1:3", "2:1", "2:2", "3:1", "3:2", "3:3"]
    assert network.send(to_group).delivered == {port: [(1, 4000)] for port in edge_ports}


@under_both_kinds
def test_arp_and_neighbour_discovery_meet_no_meter_even_where_a_demand_drops_all_else(forwarding):
    network = one_switch(forwarding=forwarding)
    network.post(demand(0, {"eth_src": "00:00:00:00:00:01"}, path=["1:4"]), between(2, 4, "20M"))
    assert network.send(udp(1, 4)).delivered == {}
    assert network.send(ipv6(1, 4, ip_proto=58, icmpv6_type=128)).delivered == {}
    assert network.send(ipv6(1, 4, ip_proto=58, icmpv6_type=135)).delivered == {"1:4": []}
    assert network.send(arp(1, 4)).delivered == {"1:4": []}


def test_an_arp_request_is_flooded_past_every_meter():
    network = one_switch()
    network.post(between(2, 4, "20M"))
    assert network.send(arp(1)).delivered == {"1:2": [], "1:3": [], "1:4": []}


def test_the_controller_gets_a_copy_of_what_is_new_and_only_from_the_first_switch():
    network = line()
    assert network.send(arp(1)).copied_by == []
    assert network.send({**arp(1), "arp_spa": address("10.0.0.99")}).copied_by == [1]
    assert network.send(udp(UNKNOWN_HOST, 4), at=(1, 3)) == ({"3:1": []}, [1])
    assert network.send(udp(1, 4), at=(2, 2)) == ({"3:1": []}, [2])  # host 1 has moved


def with_port_3(role):
    network = FakeNetwork({1: (1, 1), 2: (1, 2)})
    ports = {number: PortRecord(10_000_000, "edge") for number in (1, 2, 4)}
    ports[3] = PortRecord(10_000_000, role)
    network.change(learned={switch_key(1): msgspec.json.encode(SwitchRecord(1, True, ports))})
    return network


@pytest.mark.parametrize("role", ["probing", "silent", "down"])
def test_a_port_that_is_no_edge_and_no_working_link_admits_nothing_and_gets_no_flood(role):
    network = with_port_3(role)
    assert network.send(udp(3, 1), at=(1, 3)) == ({}, [])
    assert network.send(arp(3), at=(1, 3)) == ({}, [])
    assert network.send(arp(1)).delivered.keys() == {"1:2", "1:4"}


def test_a_probing_port_turns_a_probe_round_and_shows_it_to_the_controller():
    probe = {"eth_src": int.from_bytes(OWN_MAC, "big"), "eth_dst": 0x0180C200000E, "eth_type": 0x88CC}
    table = with_port_3("probing").table(1)
    echo, copy = table.outputs(3, probe)
    assert (echo.port, copy.port) == (3, CONTROLLER)
    assert echo.packet["eth_src"] == int.from_bytes(ECHO_MAC, "big")
    assert [output.port for output in table.outputs(3, echo.packet)] == [CONTROLLER]


# TCP's answers.


def test_tcp_that_answers_a_demand_has_room_of_5_percent_of_its_share():
    network = one_switch()
    match = {"ipv4_src": "10.0.0.1", "ipv4_dst": "10.0.0.4", "tcp_dst": 5201}
    network.post(demand("4M", match), between(2, 1, "7M"))
    undeclared, with_room = (1, 3000), (1, 3200)
    assert network.send(tcp(4, 1, tcp_src=5201)).delivered == {"1:1": [with_room]}
    for other in (tcp(4, 1, tcp_src=80), tcp(3, 1, tcp_src=5201), udp(4, 1, udp_src=5201)):
        assert network.send(other).delivered == {"1:1": [undeclared, with_room]}


def test_the_room_for_answers_is_at_most_10_percent_of_the_port():
    network = one_switch(capacities={Port(1, 1): 1_000_000})
    network.post(between(1, 4, "4M", TCP), between(2, 1, "700k"))
    assert network.send(tcp(4, 1)).delivered == {"1:1": [(1, 400)]}


def test_answers_retrace_a_path():
    network = triangle()
    network.post(between(1, 4, "4M", TCP, path=["1:4", "2:3", "3:1"]), between(3, 2, "7M"))
    assert network.send(tcp(4, 1)).delivered == {"1:1": [(2, 3200)]}
    assert network.send(udp(4, 1)).delivered == {"1:1": []}


def test_a_demand_of_its_own_comes_before_being_an_answer():
    network = one_switch()
    network.post(between(1, 4, "4M", TCP), between(4, 1, "2M", TCP))
    assert network.send(tcp(4, 1)).delivered == {"1:1": [(1, 2000)]}


def test_two_demands_may_want_the_same_entry_for_their_answers():
    network = one_switch()
    ends = {"ipv4_src": "10.0.0.1", "ipv4_dst": "10.0.0.4", "ip_proto": TCP}
    network.post(demand("1M", {**ends, "ip_dscp": 10}, "a"), demand("2M", {**ends, "ip_dscp": 46}, "b"))
    network.post(between(2, 1, "7M"))
    network.change(delete=["a"])
    assert network.send(tcp(4, 1)).delivered == {"1:1": [(1, 3100)]}


# Demands that overlap.


class Contest:
    """Demands for one wide port, where each gets its request. `dN` asks for N Mbit/s, which then names it."""

    def __init__(self, forwarding, matches, *batches):
        self.network = FakeNetwork({4: (1, 4)}, speed_bps=10**10, forwarding=forwarding)
        self._ids = {int(id_[1:]) * 1000: id_ for id_ in matches}
        for ids in batches or [matches]:
            self.network.post(*(demand(f"{id_[1:]}M", matches[id_], id_, path=["1:4"]) for id_ in ids))

    def takers(self, packet):
        """The demands whose meters the packet passes."""
        meters = self.network.send(packet, at=(1, 1)).delivered["1:4"]
        return [self._ids[kbit] for _, kbit in meters if kbit in self._ids]

    def priorities_and_matches(self):
        return {table: set(entries) for table, entries in self.network.table(1).tables.items()}


TABLE_IN_THE_DOCS = [
    ({"ipv4_src": "10.0.0.0/24", "udp_dst": 53}, {"ipv4_src": "10.0.0.5"}, 53),
    ({"ipv4_src": "10.0.0.5"}, {"ipv4_dst": "10.0.0.9"}, 53),
    ({"ipv4_src": "10.0.0.5"}, {"ipv4_src": "10.0.0.0/24", "ip_proto": "udp"}, 53),
    ({"eth_type": 0x800, "udp_dst": "5000-5100"}, {"eth_type": 0x800, "udp_dst": "5000-5101"}, 5075),
    ({"eth_type": 0x800, "udp_dst": "5000-5100"}, {"eth_type": 0x800, "udp_dst": "5050-5150"}, 5075),
]


@under_both_kinds
@pytest.mark.parametrize(("winner", "loser", "port"), TABLE_IN_THE_DOCS)
def test_the_winners_in_the_docs_win_whatever_the_ids_and_the_order_of_posting(
    forwarding, winner, loser, port
):
    packet = udp(5, 9, eth_dst=4, udp_dst=port)
    for winner_id, loser_id in (("d1", "d2"), ("d2", "d1")):
        for first, second in ((winner_id, loser_id), (loser_id, winner_id)):
            contest = Contest(forwarding, {winner_id: winner, loser_id: loser}, [first], [second])
            assert contest.takers(packet) == [winner_id]
    contest.network.change(delete=[winner_id])
    assert contest.takers(packet) == [loser_id]


@under_both_kinds
def test_a_match_that_lies_within_another_takes_the_packet(forwarding):
    matches = {
        "d1": {"ipv4_src": "10.0.0.0/24"},
        "d2": {"ipv4_src": "10.0.0.1"},
        "d3": {"ipv4_src": "10.0.0.1", "udp_dst": 5201},
    }
    contest = Contest(forwarding, matches)
    assert contest.takers(udp(2, 4)) == ["d1"]
    assert contest.takers(udp(1, 4, udp_dst=80)) == ["d2"]
    assert contest.takers(udp(1, 4)) == ["d3"]


@under_both_kinds
@pytest.mark.parametrize("seed", range(2))
def test_the_rule_decides_in_any_order_of_posting(forwarding, seed):
    dice = random.Random(seed)
    matches = {f"d{number}": match for number, match in enumerate(rule.close_matches(dice, 30), 1)}
    ids = dice.sample(list(matches), len(matches))
    forwards = Contest(forwarding, matches, ids[:11], ids[11:22], ids[22:])
    backwards = Contest(forwarding, matches, *([id_] for id_ in reversed(ids)))
    assert forwards.priorities_and_matches() == backwards.priorities_and_matches()
    for packet in rule.contested_packets(dice, matches, 60):
        winner = rule.claimants(matches, packet)[0]
        tagged = {**packet, "vlan_vid": VLAN_PRESENT | packet["vlan_vid"]}
        assert forwards.takers(tagged) == backwards.takers(tagged) == [winner], packet


@under_both_kinds
def test_a_learned_host_wins_and_loses_as_its_each_demand_does(forwarding):
    ports = {"d1": "5000-5100", "d2": "5000-5101", "d3": "5000-5099"}
    matches = {id_: {"ipv4_src": "10.0.0.0/24", "udp_dst": given} for id_, given in ports.items()}
    contest = Contest(forwarding, matches, ["d2", "d3"])
    network = contest.network
    network.post(demand("1M", matches["d1"], "d1", path=["1:4"], each="source"))
    scope = scope_of(network.planner.state.demands["d1"])
    network.change(learned={each.key("d1", "10.0.0.5"): b"%d" % scope})
    for port, winner in {5099: "d3", 5100: "d1", 5101: "d2"}.items():
        assert contest.takers(udp(5, 4, udp_dst=port)) == [winner]

    # The host's own entry has taken the packet, or else its meter would not have the host's share.
    network.change(capacities={Port(1, 4): 600_000}, delete=["d2", "d3"])
    assert network.send(udp(5, 4, udp_dst=5100), at=(1, 1)).delivered == {"1:4": [(1, 600)]}


# Port ranges and fragments.


@under_both_kinds
@pytest.mark.parametrize(("field", "make"), [("udp_dst", udp), ("udp_src", udp), ("tcp_dst", tcp)])
def test_a_range_takes_exactly_its_ports(forwarding, field, make):
    contest = Contest(forwarding, {"d1": {"ipv4_src": "10.0.0.1", field: "5001-5100"}})
    taken = [port for port in range(4980, 5130) if contest.takers(make(1, 4, **{field: port}))]
    assert taken == list(range(5001, 5101))


@under_both_kinds
def test_a_demand_with_a_udp_port_takes_the_fragments_between_its_addresses(forwarding):
    contest = Contest(forwarding, {"d1": {"ipv4_src": "10.0.0.1", "udp_dst": 53}})
    assert contest.takers(fragment(1, 4)) == ["d1"]
    assert contest.takers(fragment(2, 4)) == []
    assert contest.takers(udp(1, 4, udp_dst=54)) == []


@under_both_kinds
def test_of_demands_that_differ_only_in_their_ports_one_takes_the_fragments(forwarding):
    ports = {"d1": "5000-5100", "d2": 53, "d3": 123}
    matches = {id_: {"ipv4_src": "10.0.0.1", "udp_dst": port} for id_, port in ports.items()}
    contest = Contest(forwarding, matches)
    for owner in ("d2", "d3", "d1"):  # more fixed bits, and then the first by id
        assert contest.takers(fragment(1, 4)) == [owner]
        contest.network.change(delete=[owner])


@under_both_kinds
def test_later_ipv6_fragments_are_taken_although_they_show_no_protocol(forwarding):
    contest = Contest(forwarding, {"d1": {"ipv6_src": "fd00::1", "udp_dst": 53}})
    fragment_header = 44
    assert contest.takers(ipv6(1, 4, ip_proto=fragment_header)) == ["d1"]
    assert contest.takers(ipv6(1, 4, ip_proto=TCP, tcp_src=0, tcp_dst=0)) == []
