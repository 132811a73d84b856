"""Demands that name what another app writes into packets, as Open vSwitch lists its entries and groups."""

from tests.support.lab import wait_until
from tests.support.scenes import FAST, arp, mac

TO_VIRTUAL = "table=1,priority=9,tcp,nw_dst=10.0.0.100,tp_dst=80"


def post(mood, **matches):
    path = [{"dpid": 1, "port": 4}]
    demands = [{"id": id_, "rate": "1M", "match": match, "path": path} for id_, match in matches.items()]
    mood.post("/demands", demands)
    mood.wait_state()


def warned(mood):
    return {id_: " ".join(view["warnings"]) for id_, view in mood.demands().items() if view["warnings"]}


def wait_warned(mood, *ids):
    wait_until(lambda: warned(mood).keys() == set(ids), what=f"warnings for {ids} alone")
    return warned(mood)


def test_a_demand_is_warned_for_as_long_as_a_rewrite_passes_it_by(ovs, controller):
    mood = controller({**FAST, "forwarding": "normal"})
    ovs.add_bridge(controllers=[mood.target])
    post(
        mood,
        real={"ipv4_dst": "10.0.0.4"},
        other_real={"ipv4_dst": "10.0.0.5"},
        virtual={"ipv4_dst": "10.0.0.100"},
        subnet={"ipv4_dst": "10.0.0.0/24"},
        port={"ipv4_src": "10.0.0.1", "tcp_dst": 8080},
        marked={"ipv4_src": "10.0.0.2", "ip_dscp": 26},
        tagged={"vlan_vid": 7},
    )
    bucket = "bucket=actions=set_field:10.0.0.{}->ip_dst,output:4"
    ovs.ofctl("add-group", "s1", f"group_id=1,type=select,{bucket.format(4)},{bucket.format(6)}")
    ovs.ofctl("add-group", "s1", "group_id=2,type=indirect,bucket=actions=group:1")
    for entry in (
        f"{TO_VIRTUAL},actions=mod_tp_dst:8080,group:2",
        "table=1,priority=8,udp,nw_src=10.0.0.0/30,actions=mod_nw_tos:104,goto_table:5",
        "cookie=77,table=5,in_port=2,actions=push_vlan:0x8100,set_field:0x1007->vlan_vid,output:4",
    ):
        ovs.ofctl("add-flow", "s1", entry)

    texts = wait_warned(mood, "real", "port", "marked", "tagged")
    assert texts["real"] == (
        "switch 1 holds another app's entry that sets ipv4_dst=10.0.0.4 after the meters, so the demand"
        " misses those packets (table=1,priority=9,eth_type=0x0800,ip_dst=10.0.0.100,ip_proto=6,tcp_dst=80"
        " actions=group:2). Match them as they arrive: ipv4_dst=10.0.0.100"
    )
    assert texts["port"].endswith("arrive: tcp_dst=80")
    assert texts["marked"].endswith("arrive: ipv4_src=10.0.0.0/30, ip_proto=17, no ip_dscp")
    assert texts["tagged"].endswith("arrive: no vlan_vid")
    assert {view["state"] for view in mood.demands().values()} == {"enforced"}
    assert mood.get("/status")["switches"][0]["warnings"] == []

    # No table changes its size here.
    ovs.ofctl("mod-group", "s1", f"group_id=1,type=select,{bucket.format(5)}")
    wait_warned(mood, "other_real", "port", "marked", "tagged")
    post(mood, late={"ipv4_dst": "10.0.0.5", "ip_proto": 6})
    assert "late" in warned(mood)

    ovs.ofctl("del-flows", "s1", "table=1,ip")
    ovs.ofctl("del-flows", "s1", "table=5")
    wait_warned(mood)


def test_beside_rest_router_only_a_demand_for_a_mac_address_is_warned(ovs, controller):
    mood = controller({**FAST, "forwarding": "external"}, apps=["ryu_mood_app", "ryu.app.rest_router"])
    ovs.add_bridge(controllers=[mood.target])
    post(mood, by_ip={"ipv4_dst": "10.0.0.4"}, by_mac={"eth_dst": mac(4)})
    mood.request("POST", f"/router/{1:016x}", {"address": "10.0.0.250/24"}, prefix="")
    ovs.inject("s1", 4, f"{arp(4)},arp_sha={mac(4)}")
    assert wait_warned(mood, "by_mac")["by_mac"].endswith("arrive: ipv4_dst=10.0.0.4, no eth_dst")
