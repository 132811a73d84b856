"""The index of matches agrees with trying every match in turn."""

import random
from ipaddress import ip_address, ip_network

from ryu_mood_app.control.demand_table import DemandTable
from ryu_mood_app.model.parse import parse_demand
from ryu_mood_app.network.classifier import Packet, rank
from ryu_mood_app.network.demand_route import Route

CHOICES = {
    "ipv4_src": [None, "10.0.0.0/16", "10.0.1.0/24", "10.0.1.1", "10.0.2.1"],
    "ipv4_dst": [None, "10.0.0.0/16", "10.0.2.1"],
    "udp_dst": [None, 53, "50-60", "1-1023"],
    "vlan_vid": [None, None, 7],
}


def covers(match, packet):
    first, _, last = str(match.get("udp_dst", "0-65535")).partition("-")
    return (
        ip_address(packet.ip_src) in ip_network(match.get("ipv4_src", "0.0.0.0/0"))
        and ip_address(packet.ip_dst) in ip_network(match.get("ipv4_dst", "0.0.0.0/0"))
        and int(first) <= packet.l4_dst <= int(last or first)
        and match.get("vlan_vid", packet.vlan_vid) == packet.vlan_vid
    )


def test_fragments_go_to_the_most_specific_match_and_then_to_the_first_id():
    table = DemandTable()

    def owner_after(id_, **match):
        if match:
            table.put(parse_demand({"id": id_, "rate": "1M", "match": match}, 0), Route(watched=True), 0)
        else:
            table.remove(id_, 0)
        table.settle_fragments(0, lambda: None)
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


def test_the_highest_ranking_match_takes_the_packet_through_any_history():
    dice, table, held = random.Random(1), DemandTable(), {}
    addresses = [ip_address(text).packed for text in ("10.0.1.1", "10.0.1.2", "10.0.2.1", "192.0.2.1")]
    for _ in range(600):
        id_ = f"d{dice.randrange(8)}"
        if dice.random() < 0.3:
            table.remove(id_, 0)
            held.pop(id_, None)
        else:
            match = {name: value for name, values in CHOICES.items() if (value := dice.choice(values))}
            held[id_] = {"eth_type": "ipv4", **match}
            table.put(parse_demand({"id": id_, "rate": "1M", "match": held[id_]}, 0), Route(watched=True), 0)
        packet = Packet(bytes(6), bytes(6), 0x800, dice.choice([None, 7, 8]), ip_proto=17)
        packet.ip_src, packet.ip_dst = dice.choices(addresses, k=2)
        packet.l4_dst = dice.choice([53, 60, 61, 5000])
        ranks = {table.slots[name]: rank(table.held(name)) for name in held if covers(held[name], packet)}
        slot = table.classify(packet, None)
        assert ranks[slot] == max(ranks.values()) if ranks else slot is None
