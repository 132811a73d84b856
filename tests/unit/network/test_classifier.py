"""The classifier and the tiers agree with the documented rule, tried on every match in turn."""

import random
from ipaddress import ip_address

import pytest

from ryu_mood_app.control.demand_table import DemandTable
from ryu_mood_app.control.each import host_demand
from ryu_mood_app.model.parse import parse_demand
from ryu_mood_app.network.classifier import Packet
from ryu_mood_app.network.demand_route import Route
from tests.support import overlap_rule as rule


def put(table, id_, match, **more):
    demand = parse_demand({"id": id_, "rate": "1M", "match": match, **more}, 0)
    table.put(demand, Route(watched=True), 0)
    return demand


def settled(table, revision=0):
    """The tiers, by id."""
    table.settle(revision, lambda: None)
    return {id_: int(table.columns.tier[slot]) for id_, slot in table.slots.items()}


def table_of(matches):
    table = DemandTable()
    for id_, match in matches.items():
        put(table, id_, match)
    settled(table)
    return table


def taker(table, headers):
    packet = Packet(
        eth_src=headers["eth_src"].to_bytes(6, "big"),
        eth_dst=headers["eth_dst"].to_bytes(6, "big"),
        eth_type=headers["eth_type"],
        ip_src=ip_address(headers["ipv4_src"]).packed,
        ip_dst=ip_address(headers["ipv4_dst"]).packed,
        l4_src=headers["udp_src"],
        l4_dst=headers["udp_dst"],
        fragment=rule.is_fragment(headers),
        **{name: headers[name] for name in ("vlan_vid", "vlan_pcp", "ip_dscp", "ip_proto")},
    )
    slot = table.classify(packet, None)
    return None if slot is None else table.columns.demands[slot].id


def test_fragments_go_to_the_most_specific_match_and_then_to_the_first_id():
    table = DemandTable()

    def owner_after(id_, **match):
        if match:
            put(table, id_, match)
        else:
            table.remove(id_, 0)
        table.settle(0, lambda: None)
        fragment = Packet(bytes(6), bytes(6), 0x800, ip_src=bytes([10, 0, 0, 1]), ip_proto=17, fragment=True)
        owner = table.columns.demands[table.classify(fragment, None)]
        assert table.sharing_fragments(owner.match)[0] == owner
        return owner.id, table.sharing_fragments(owner.match)[1]

    assert owner_after("m", udp_dst=1) == ("m", 1)
    assert owner_after("z", udp_dst=2) == ("m", 2)
    assert owner_after("a", udp_dst=3) == ("a", 3)
    assert owner_after("y", udp_dst=4, ipv4_src="10.0.0.1") == ("y", 4)
    assert owner_after("y") == ("a", 3)
    assert owner_after("a") == ("m", 2)


@pytest.mark.parametrize("seed", range(2))
def test_the_rule_decides_who_takes_a_packet_through_any_history(seed):
    dice = random.Random(seed)
    table = DemandTable()
    held = {}
    pool = rule.close_matches(dice, 40)
    for _ in range(60):
        for _ in range(dice.choice([1, 1, 8])):
            id_ = f"d{dice.randrange(30)}"
            match = dice.choice(pool)
            if dice.random() < 0.25:
                table.remove(id_, 0)
                held.pop(id_, None)
            elif match not in held.values():
                held[id_] = match
                put(table, id_, match)
        tiers = settled(table)
        assert tiers == settled(table_of(dict(sorted(held.items())))), "the history shows in the tiers"
        for packet in rule.contested_packets(dice, held, 8):
            winner, *losers = rule.claimants(held, packet)
            assert taker(table, packet) == winner
            assert all(tiers[winner] > tiers[loser] for loser in losers)


def test_a_match_within_another_has_the_higher_tier():
    matches = {f"d{n}": match for n, match in enumerate(rule.close_matches(random.Random(1), 150))}
    tiers = settled(table_of(matches))
    nested = [(a, b) for a in matches for b in matches if a != b and rule.within(matches[a], matches[b])]
    assert len(nested) > 100
    assert [(inner, outer) for inner, outer in nested if tiers[inner] <= tiers[outer]] == []


def test_ranges_that_differ_by_one_port_nest_a_thousand_deep():
    matches = {f"d{n}": {"tcp_dst": f"0-{65534 - n}"} for n in range(1000)}
    tiers = list(settled(table_of({"all": {"tcp_dst": "0-65535"}, **matches})).values())
    assert tiers == sorted(set(tiers))


def test_a_chain_too_long_for_the_priorities_is_logged_and_recovers(caplog):
    everything = {
        "eth_src": "02:00:00:00:00:01",
        "eth_dst": "02:00:00:00:00:02",
        "vlan_vid": 1,
        "vlan_pcp": 1,
    }
    everything.update(ipv6_src="fd00::1", ipv6_dst="fd00::2", ip_dscp=1, tcp_src=1)
    table = table_of({f"d{n}": {**everything, "tcp_dst": f"{n}-{n + 1}"} for n in range(40)})
    assert max(settled(table).values()) == 6895  # what the priorities have room for
    assert caplog.text.count("too many demands overlap") == 1
    table.remove("d20", 0)
    tiers = settled(table)
    assert all(tiers[f"d{n}"] > tiers[f"d{n + 1}"] for n in [*range(19), *range(21, 39)])


def test_a_later_ipv6_fragment_has_one_taker():
    """A switch reads protocol 44 in it. The ranges raise the owner of the fragments by a whole bit."""
    ranges = {f"d{n}": {"ipv6_src": "fd00::/16", "udp_dst": f"1-{65535 - n}"} for n in range(20)}
    tiers = settled(table_of({"longer prefix": {"ipv6_src": "fd00::/18", "ip_proto": 44}, **ranges}))
    assert tiers["longer prefix"] > tiers["d19"]


def test_a_new_demand_moves_only_those_that_it_overlaps_and_ties_with():
    table = table_of({f"h{n}": {"ipv4_src": f"10.0.{n}.5"} for n in range(50)})
    put(table, "subnet", {"ipv4_src": "10.0.7.0/24", "ip_proto": "udp"})
    settled(table, revision=1)
    assert {id_ for id_, slot in table.slots.items() if table.columns.placed_at[slot]} == {"h7", "subnet"}


def test_a_change_among_many_that_all_tie_costs_no_pass_over_them():
    """Every address ties with every MAC address, and overlaps it. A turn is given up every 1,000 steps."""
    matches = {f"ip{n}": {"ipv4_dst": f"10.0.{n >> 8}.{n & 255}"} for n in range(2000)}
    matches.update({f"mac{n}": {"eth_dst": f"02:00:00:00:{n >> 8:02x}:{n & 255:02x}"} for n in range(2000)})
    table = table_of(matches)
    turns = []
    for id_ in ["mac0", "ip0", "mac1999", "ip1999"] * 5:
        table.remove(id_, 0)
        table.settle(0, lambda: turns.append(1))
        put(table, id_, matches[id_])
        table.settle(0, lambda: turns.append(1))
    assert len(turns) < 10  # an index may be made once; a pass for each change would be 40 or more


def test_a_demand_comes_down_when_the_last_that_it_beats_has_gone():
    address = {"ip": {"ipv4_dst": "10.0.0.1"}}
    table = table_of(
        {**address, "a": {"eth_dst": "02:00:00:00:00:01"}, "b": {"eth_dst": "02:00:00:00:00:02"}}
    )
    table.remove("a", 0)
    assert settled(table)["ip"] > settled(table)["b"]
    table.remove("b", 0)
    assert settled(table) == settled(table_of(address))


def test_a_host_wins_and_loses_as_its_each_demand_does():
    table = DemandTable()
    parent = put(table, "each", {"ipv4_src": "10.0.0.0/24", "udp_dst": "50-60"}, each="source")
    host = host_demand(parent, "10.0.0.5")
    table.put(host, Route(watched=True), 0)
    alone = settled(table)[host.id]
    packet = {**rule.PLAIN_PACKET, "udp_dst": 55}
    fragment = {**packet, "udp_src": 0, "udp_dst": 0}

    put(table, "wider", {"ipv4_src": "10.0.0.0/24", "udp_dst": "50-61"})
    tiers = settled(table, revision=1)
    assert tiers[host.id] == tiers["each"] > tiers["wider"] == alone
    assert table.columns.placed_at[table.slots[host.id]] == 1
    assert taker(table, packet) == taker(table, fragment) == host.id

    put(table, "narrower", {"ipv4_src": "10.0.0.0/24", "udp_dst": "50-59"})
    tiers = settled(table)
    assert tiers["narrower"] > tiers[host.id]
    assert taker(table, packet) == taker(table, fragment) == "narrower"
    assert not table.columns.owns_fragments[table.slots[host.id]]
