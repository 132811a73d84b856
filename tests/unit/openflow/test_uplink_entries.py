"""Which meter a packet passes on an uplink's switch, asked of a fake flow table.

Hosts 1 to 3 are in `lan`, and host 4 is the gateway. The line has 8 Mbit/s down and 4 up. Everyone is quiet,
so a meter is at its player's plan, and its rate tells whose it is.
"""

import random
from ipaddress import ip_address, ip_network

import msgspec
import pytest

from ryu_mood_app.control import each
from ryu_mood_app.control.learned_values import LOANS_KEY
from ryu_mood_app.model.settings import Forwarding
from ryu_mood_app.network.traces import Trace, scope_of, trace_key
from ryu_mood_app.network.uplink_players import new_hosts_id
from tests.support.declared import subscribers, uplinks
from tests.support.fake_network import FakeNetwork

GATEWAY = 4
INTERNET, INTERNET6 = "198.51.100.1", "2001:db8::1"
FLAT = {"addresses": ["10.0.0.1", "10.0.7.0/24", "fd00:0:0:1::/64"], "down": "5M", "up": "1M"}

under_all_kinds = pytest.mark.parametrize("forwarding", list(Forwarding), ids=lambda kind: kind.value)


def bridge(forwarding=Forwarding.BUILTIN, hosts=None, links=(), **uplink):
    hosts = hosts or {number: (1, number) for number in (1, 2, 3, 4)}
    network = FakeNetwork(hosts, links, speed_bps=0, forwarding=forwarding)
    network.change(uplinks=uplinks(**uplink), subscribers=subscribers(flat=FLAT), learned={LOANS_KEY: b"[]"})
    return network


def packet(sender, receiver, source, target, protocol=17):
    source, target = ip_address(source), ip_address(target)
    family, eth_type = ("ipv4", 0x800) if source.version == 4 else ("ipv6", 0x86DD)
    l4 = "udp" if protocol == 17 else "tcp"
    fields = {f"{family}_src": int(source), f"{family}_dst": int(target), f"{l4}_src": 9, f"{l4}_dst": 9}
    return {"eth_src": sender, "eth_dst": receiver, "eth_type": eth_type, "ip_proto": protocol, **fields}


def meters(network, *header, **more):
    """The rates that a packet passes on its one way. None if it is dropped."""
    delivered = network.send(packet(*header, **more)).delivered
    if not delivered:
        return None
    (passed,) = delivered.values()
    return [kbit for _, kbit in passed]


@under_all_kinds
def test_all_of_a_subscribers_addresses_meet_its_plan_for_that_direction(forwarding):
    network = bridge(forwarding)
    for near, far in (("10.0.0.1", INTERNET), ("10.0.7.99", INTERNET), ("fd00:0:0:1::5", INTERNET6)):
        assert meters(network, 1, GATEWAY, near, far) == [1000]
        assert meters(network, GATEWAY, 1, far, near) == [5000]
        assert network.send(packet(1, GATEWAY, near, far)).copied_by == []


@under_all_kinds
def test_traffic_within_lan_meets_no_meter_even_by_way_of_the_gateway(forwarding):
    network = bridge(forwarding)
    assert meters(network, 1, 2, "10.0.0.1", "10.0.0.2") == []
    assert meters(network, 1, GATEWAY, "10.0.0.1", "10.0.9.2") == []
    assert meters(network, GATEWAY, 1, "10.0.9.2", "10.0.0.1") == []
    assert meters(network, 1, 2, "fd00:0:0:1::5", "fd00::2") == []


def test_multicast_meets_no_meter():
    fate = bridge().send(packet(1, 0x01005E0000FB, "10.0.0.1", "224.0.0.251"))
    assert fate.delivered == {"1:2": [], "1:3": [], "1:4": []}


@under_all_kinds
def test_an_unlisted_address_is_sampled_until_it_has_a_meter_of_its_own(forwarding):
    network = bridge(forwarding, default_up="2M")
    upload = packet(2, GATEWAY, "10.0.0.2", INTERNET)
    assert network.send(upload) == ({"1:4": [(1, 2000)]}, [1])
    new_hosts = network.planner.tracker.table.held(new_hosts_id("wan", "up"))
    network.change(learned={each.key(new_hosts.id, "10.0.0.2"): b"%d" % scope_of(new_hosts)})
    assert network.send(upload) == ({"1:4": [(1, 2000)]}, [])
    assert meters(network, GATEWAY, 2, INTERNET, "10.0.0.2") == [8000]


@under_all_kinds
def test_a_plan_of_0_blocks_the_internet_and_leaves_the_lan(forwarding):
    network = bridge(forwarding, default_down=0, default_up=0)
    assert meters(network, 2, GATEWAY, "10.0.0.2", INTERNET) is None
    assert meters(network, GATEWAY, 2, INTERNET, "10.0.0.2") is None
    assert meters(network, 2, 3, "10.0.0.2", "10.0.0.3") == []
    assert meters(network, 1, GATEWAY, "10.0.0.1", INTERNET) == [1000]


@under_all_kinds
def test_a_router_that_is_named_as_the_port_has_each_packet_metered_once(forwarding):
    """Host 3 is the router, and relays between the hosts and the gateway."""
    network = bridge(forwarding, ports=["1:3"])
    assert meters(network, 1, 3, "10.0.0.1", INTERNET) + meters(network, 3, 4, "10.0.0.1", INTERNET) == [1000]
    assert meters(network, 4, 3, INTERNET, "10.0.0.1") + meters(network, 3, 1, INTERNET, "10.0.0.1") == [5000]


@pytest.mark.parametrize("forwarding", [Forwarding.BUILTIN, Forwarding.EXTERNAL], ids=lambda kind: kind.value)
def test_hosts_on_other_switches_are_metered_once_where_the_uplink_is(forwarding):
    hosts = {1: (2, 1), 2: (2, 2), GATEWAY: (1, 4)}
    network = bridge(forwarding, hosts, [((1, 3), (2, 3))])
    assert network.send(packet(1, GATEWAY, "10.0.0.1", INTERNET)).delivered == {"1:4": [(1, 1000)]}
    assert network.send(packet(GATEWAY, 1, INTERNET, "10.0.0.1")).delivered == {"2:1": [(1, 5000)]}

    network.post({"id": "d", "rate": "3M", "match": {"ipv4_src": "10.0.0.1"}, "path": ["2:3", "1:4"]})
    assert network.send(packet(1, GATEWAY, "10.0.0.1", INTERNET)).delivered == {"1:4": [(2, 3000)]}


def test_a_demands_acknowledgements_do_not_carry_the_hosts_uploads_past_its_meter():
    network = bridge()
    network.post({"id": "d", "rate": "2M", "match": {"ipv4_dst": "10.0.0.1"}, "path": ["1:1"]})
    assert meters(network, 1, GATEWAY, "10.0.0.1", INTERNET, protocol=6) == [1000]


def test_acknowledgements_within_lan_keep_their_room_at_a_full_port():
    without, with_uplink = (FakeNetwork({number: (1, number) for number in (1, 2, 3, 4)}) for _ in range(2))
    for network in (without, with_uplink):
        network.post(
            {"id": "there", "rate": "10M", "match": {"ipv4_src": "10.0.0.1", "ipv4_dst": "10.0.0.2"}},
            {"id": "fill", "rate": "10M", "match": {"ipv4_src": "10.0.0.3", "ipv4_dst": "10.0.0.1"}},
        )
    with_uplink.change(uplinks=uplinks())
    answer = (2, 1, "10.0.0.2", "10.0.0.1")
    assert meters(with_uplink, *answer, protocol=6) == meters(without, *answer, protocol=6) == [550]


@pytest.mark.parametrize("side", ["src", "dst"])
def test_beside_another_app_a_host_that_a_path_does_not_cover_is_exempt_only_within_lan(side):
    network = FakeNetwork({n: (1, n) for n in (1, 2, 3, 4)}, speed_bps=0, forwarding=Forwarding.EXTERNAL)
    network.post({"id": "d", "rate": "3M", "match": {f"ipv4_{side}": "10.0.0.0/24"}, "path": ["1:3"]})
    exempt = tuple(host.to_bytes(6, "big") for host in (2, GATEWAY))
    trace = Trace(scope_of(network.planner.tracker.table.held("d")), exempt=exempt)
    network.change(learned={trace_key(1, "d"): msgspec.json.encode(trace)})
    crossing = (1, GATEWAY, "10.0.0.1", INTERNET) if side == "src" else (GATEWAY, 2, INTERNET, "10.0.0.2")
    assert meters(network, *crossing) == []
    network.change(uplinks=uplinks())
    assert meters(network, 1, 2, "10.0.0.1", "10.0.0.2") == []
    assert len(meters(network, *crossing)) == 1


def test_removing_the_uplink_leaves_the_table_as_it_was():
    for forwarding in Forwarding:
        hosts = {number: (1, number) for number in (1, 2, 3, 4)}
        never = FakeNetwork(hosts, speed_bps=0, forwarding=forwarding)
        network = bridge(forwarding)
        network.change(uplinks={"wan": None})
        assert meters(network, 1, GATEWAY, "10.0.0.1", INTERNET) == []
        assert network._switches[1]._flows.wanted == never._switches[1]._flows.wanted


@pytest.mark.parametrize("seed", range(6))
def test_after_any_history_a_packet_meets_the_meter_that_the_docs_say(seed):
    dice = random.Random(seed)
    network = FakeNetwork(
        {number: (1, number) for number in (1, 2, 3, 4)}, speed_bps=0, forwarding=list(Forwarding)[seed % 3]
    )
    network.change(learned={LOANS_KEY: b"[]"})
    lans = {"a": ["10.1.0.0/16", "10.1.0.0/24", "fd01::/32"], "b": ["10.2.0.0/16", "fd02::/32"]}
    pools = [f"10.{net}.{part}.0/24" for net in (1, 2, 3) for part in (0, 1)] + ["fd01::/64", "fd02::/64"]
    macs = {f"00:00:00:00:00:0{host}": host for host in (1, 2)}
    ends = [str(ip_network(pool)[5]) for pool in pools] + [INTERNET, INTERNET6]
    declared, listed = {}, {}

    for step in range(1, 25):
        if dice.random() < 0.4:
            name = dice.choice("ab")
            declared[name] = {
                "ports": dice.sample(["1:3", "1:4"], dice.randint(1, 2)),
                "lan": dice.sample(lans[name], dice.randint(1, 2)),
                "down": 1000 * (9000 + step),
                "up": 1000 * (8000 + step),
            }
            network.change(uplinks=uplinks(name, **declared[name]))
        elif dice.random() < 0.15 and declared:
            network.change(uplinks={declared.popitem()[0]: None})
        else:  # addresses change hands
            free = dice.sample([*pools, *macs], 6)
            old, listed = listed, {}
            for number, name in enumerate(dice.sample("pqrs", 3)):
                plan = {"down": 1000 * (100 * step + number), "up": 1000 * (100 * step + number + 50)}
                listed[name] = {"addresses": free[2 * number : 2 * number + dice.randint(1, 2)], **plan}
            network.change(subscribers={**dict.fromkeys(old), **subscribers(**listed)})

        for _ in range(40):
            sender, receiver = dice.sample([1, 2, 3, 4], 2)
            source = dice.choice(ends)
            target = dice.choice([end for end in ends if (":" in end) == (":" in source)])
            expected = _documented_meter(declared, listed, macs, sender, receiver, source, target)
            assert meters(network, sender, receiver, source, target) == expected, (step, source, target)


def _documented_meter(declared, listed, macs, sender, receiver, source, target):
    def within(address, prefixes):
        return any(ip_address(address) in ip_network(prefix) for prefix in prefixes if prefix not in macs)

    def is_player(given, uplink):
        prefixes = [ip_network(text) for text in given["addresses"] if text not in macs]
        picked = [u for u in declared.values() if any(within(str(p[5]), u["lan"]) for p in prefixes)]
        return uplink in picked or not picked

    port = f"1:{sender}"
    is_down = any(port in uplink["ports"] for uplink in declared.values())
    direction, near, far, host = (
        ("down", target, source, receiver) if is_down else ("up", source, target, sender)
    )
    if any(within(far, uplink["lan"]) for uplink in declared.values()):
        return []
    for uplink in declared.values():
        if within(near, uplink["lan"]) and (not is_down or port in uplink["ports"]):
            by_ip = [given for given in listed.values() if within(near, given["addresses"])]
            by_mac = [
                g for g in listed.values() if host in map(macs.get, g["addresses"]) and is_player(g, uplink)
            ]
            return [[*by_ip, *by_mac, uplink][0][direction] // 1000]
    return []
