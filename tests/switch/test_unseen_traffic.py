"""Traffic that a demand's entries cannot match or place: the demand is metered, or it says why not."""

import struct

import pytest

from tests.support.lab import wait_until
from tests.support.routed import footprint, wait_footprint, wish
from tests.support.scenes import announce, arp, between, fate, mac, one_switch, udp

HOSTS = {1: (1, 1), 2: (1, 2)}


def frame(wrapping, source=1, target=2):
    """UDP from 10.0.0.`source` to 10.0.0.`target`. `wrapping` stands between the addresses and IP."""
    macs = bytes.fromhex((mac(target) + mac(source)).replace(":", ""))
    ip = struct.pack("!BxH4xBB2x8B", 0x45, 900, 64, 17, 10, 0, 0, source, 10, 0, 0, target)
    return (macs + bytes.fromhex(wrapping) + ip + struct.pack("!HHH2x", 999, 5201, 880)).ljust(1000, b"\0")


PLAIN = "0800"
TWO_TAGS = "88a80064 8100000a 0800"
WRAPPINGS = {
    "two VLAN tags": TWO_TAGS,
    "MPLS labels": "8847 00010040 00020140",
    "PPPoE": "8100000a 8864 1100000103860021",
}


def bridge(ovs, controller, forwarding, demands):
    mood = one_switch(ovs, controller, [], forwarding=forwarding)
    mood.wait_switches()
    announce(ovs, mood, HOSTS)
    mood.post("/demands", demands)
    return mood


def send_until(ovs, mood, id_, frames, condition):
    """Returns the demand's view that met the condition."""

    def met():
        ovs.inject("s1", 1, *frames)
        view = mood.get(f"/demands/{id_}")
        return view if condition(view) else None

    return wait_until(met, what=f"a change in {id_}")


@pytest.mark.parametrize("forwarding", ["builtin", "normal"])
def test_a_demand_whose_packets_are_wrapped_has_failed_until_they_stop(ovs, controller, forwarding):
    mood = bridge(ovs, controller, forwarding, [between(1, 2, "1M"), between(2, 1, "1M")])
    mood.wait_state()
    for words, wrapping in WRAPPINGS.items():
        view = send_until(ovs, mood, "d1-2", [frame(wrapping)], lambda view, w=words: w in view["reason"])
        assert (view["state"], mood.get("/demands/d2-1")["state"]) == ("failed", "enforced")

    both = [frame(PLAIN), frame(TWO_TAGS)]
    view = send_until(ovs, mood, "d1-2", both, lambda view: "two VLAN tags" in " ".join(view["warnings"]))
    assert view["state"] == "enforced"
    wait_until(lambda: not mood.wait_state()["d1-2"]["warnings"], what="the warning to go")


@pytest.mark.parametrize("forwarding", ["builtin", "normal"])
def test_a_switch_that_reads_past_two_tags_meters_and_learns_them(ovs, controller, forwarding):
    ovs.vsctl("set", "Open_vSwitch", ".", "other_config:vlan-limit=2")
    mood = bridge(ovs, controller, forwarding, [wish("subnet", 1, ipv4_src="10.0.0.0/24")])
    send_until(ovs, mood, "subnet", [frame(TWO_TAGS)], lambda view: view["state"] == "enforced")
    epoch = mood.get("/status")["epoch"]

    def stays_enforced(view):
        assert (view["state"], view["warnings"], footprint(view)) == ("enforced", [], {"1:2"})
        return view["delivered_bps"] and mood.get("/status")["epoch"] > epoch + 8

    send_until(ovs, mood, "subnet", [frame(TWO_TAGS)], stays_enforced)


def test_a_vlan_demand_on_a_port_with_a_tag_says_that_its_frames_come_untagged(ovs, controller):
    in_vlan = wish("hosts", 1, ipv4_src="10.0.0.1", ipv4_dst="10.0.0.2", vlan_vid=10)
    mood = bridge(ovs, controller, "normal", [in_vlan, wish("vlan", 1, vlan_vid=10)])
    for port in (1, 2):
        ovs.vsctl("set", "Port", ovs.interface("s1", port), "tag=10")
    mood.wait_state("hosts")
    assert not any(view["warnings"] for view in mood.demands().values())
    for id_ in ("hosts", "vlan"):
        send_until(ovs, mood, id_, [frame(PLAIN)] * 20, lambda view: "tag=" in " ".join(view["warnings"]))


def test_a_demand_to_a_virtual_address_says_that_its_packets_came_and_a_path_charges_it(ovs, controller):
    to_service = between(1, 99, "1M")
    mood = bridge(ovs, controller, "normal", [to_service])
    rewrite = f"set_field:10.0.0.2->ip_dst,set_field:{mac(2)}->eth_dst,output:2"
    ovs.ofctl("add-flow", "s1", f"table=1,priority=40000,ip,nw_dst=10.0.0.99,actions={rewrite}")
    wait_until(lambda: mood.get("/demands/d1-99")["cause"] == "awaiting_host")

    view = send_until(ovs, mood, "d1-99", [udp(1, 99)], lambda view: view["cause"] == "exit_unknown")
    assert "come in at 1:1" in view["reason"] and "first packet" not in view["reason"]
    mood.post("/demands", {**to_service, "path": ["1:2"]})
    assert wait_footprint(mood, "d1-99", {"1:2"})["allocated_bps"] == 1_000_000


def test_two_vlans_with_the_same_addresses_on_different_switches_each_meet_their_meter(ovs, controller):
    mood = one_switch(ovs, controller, [])
    ovs.add_bridge("s2", 2, controllers=[mood.target])
    mood.wait_switches(2)

    def in_vlan(dpid, packet):
        """Switch 2 has VLAN 20, whose hosts have MAC addresses of their own."""
        own_macs = packet.replace("=00:00:00:00:00:", f"=00:00:00:00:0{dpid}:")
        return f"dl_vlan={10 * dpid},{own_macs}"

    def has_both_addresses(dpid):
        for host in (1, 2):
            ovs.inject(f"s{dpid}", host, in_vlan(dpid, arp(host)))
        hosts = mood.get("/topology")["hosts"]
        return sum(len(host["addresses"]) for host in hosts if int(host["at"]["dpid"], 16) == dpid) == 2

    for dpid in (1, 2):  # so the hosts of VLAN 20 are the last to announce the addresses
        wait_until(lambda dpid=dpid: has_both_addresses(dpid))
    addresses = {"ipv4_src": "10.0.0.1", "ipv4_dst": "10.0.0.2"}
    mood.post("/demands", [wish(f"vlan{10 * n}", n, vlan_vid=10 * n, **addresses) for n in (1, 2)])
    mood.wait_state()
    for dpid in (1, 2):
        packet = in_vlan(dpid, udp(1, 2))

        def is_metered(dpid=dpid, packet=packet):
            ovs.inject(f"s{dpid}", 1, packet)
            outputs, meters = fate(ovs, f"s{dpid}", 1, packet)
            return (outputs, [ovs.meters(f"s{dpid}")[id_].rate for id_ in meters]) == ([2], [1000 * dpid])

        wait_until(is_metered, what=f"the meter of switch {dpid}")
        wait_footprint(mood, f"vlan{10 * dpid}", {f"{dpid}:2"})


@pytest.mark.parametrize("forwarding", ["builtin", "normal"])
def test_a_network_that_is_built_anew_is_not_charged_for_the_old_one(ovs, controller, forwarding):
    mood = one_switch(ovs, controller, [], forwarding=forwarding)
    mood.post("/demands", [wish("one", 1, ipv4_src="10.0.0.1"), wish("five", 1, ipv4_src="10.0.0.5")])

    def build(receiver, at):
        dpid, _ = at
        if dpid == 2:
            ovs.add_bridge("s2", 2, controllers=[mood.target])
            ovs.link("s1", 4, "s2", 4)
            wait_until(lambda: mood.get("/topology")["links"])
        announce(ovs, mood, {1: (1, 1), receiver: at})
        return [udp(1, receiver)]

    send_until(ovs, mood, "one", build(2, (2, 1)), lambda view: footprint(view) == {"1:4", "2:1"})
    announce(ovs, mood, {5: (2, 2)})
    ovs.inject("s2", 2, udp(5, 2))
    wait_footprint(mood, "five", {"2:1"})

    for name in ("s1", "s2"):
        ovs.vsctl("del-br", name)
    ovs.add_bridge(controllers=[mood.target])
    view = send_until(ovs, mood, "one", build(3, (1, 3)), lambda view: "1:3" in footprint(view))
    assert (footprint(view), view["warnings"]) == ({"1:3"}, [])
    announce(ovs, mood, {5: (1, 2)})
    ovs.inject("s1", 2, udp(5, 3))
    assert wait_footprint(mood, "five", {"1:3"})["warnings"] == []
