"""An uplink and its subscribers outlast a crash, new numbers, a restore elsewhere and a failover."""

import re

from ryu_mood_app.client import Client
from tests.support.api import Api
from tests.support.etcd import cluster_options
from tests.support.lab import wait_until
from tests.support.moodctl import EPOCH_S

WAN = {"ports": ["s1-eth4"], "down": "50M", "up": "20M", "lan": ["10.0.0.0/16", "fd00::/48"]}
FLATS = [
    {"name": "ann", "addresses": ["10.0.1.5", "fd00:0:0:5::/64"], "down": "7M", "up": "3M", "min_up": "1M"},
    {"name": "bob", "addresses": ["10.0.2.0/24"], "down": "9M", "up": "2M"},
]
PLANS_KBPS = [7000, 7000, 3000, 9000, 2000]


def plans_on_the_switch(ovs, gateway_port):
    """The rate of the meter that each of five packets meets. An idle subscriber's is its plan."""
    packets = [
        f"in_port={gateway_port},ip,nw_src=192.0.2.1,nw_dst=10.0.1.5",
        f"in_port={gateway_port},ipv6,ipv6_src=2001:db8::1,ipv6_dst=fd00:0:0:5::9",
        "in_port=1,ip,nw_src=10.0.1.5,nw_dst=192.0.2.1",
        f"in_port={gateway_port},ip,nw_src=192.0.2.1,nw_dst=10.0.2.9",
        "in_port=2,ip,nw_src=10.0.2.9,nw_dst=192.0.2.1",
    ]
    meters, rates = ovs.meters("s1"), []
    for packet in packets:
        trace = ovs.trace("s1", f"{packet},dl_src=02:00:00:00:00:01,dl_dst=02:00:00:00:00:02")
        met = [meters.get(int(number)) for number in re.findall(r"meter:(\d+)", trace)]
        rates += [meter.rate for meter in met if meter and meter.unit == "kbps"]
    return rates


def wait_enforced(client, ovs, dpid, number, plans_kbps=PLANS_KBPS):
    def is_enforced():
        wan = client.uplink("wan")
        is_there = [(int(port.dpid, 16), port.port) for port in wan.found_ports] == [(dpid, number)]
        return is_there and {view.state for view in [wan, *client.subscribers()]} == {"enforced"}

    wait_until(is_enforced, what=f"the uplink on port {dpid}:{number}")
    # A new port drops every packet until discovery has tested it.
    wait_until(
        lambda: len(plans_on_the_switch(ovs, number)) == len(plans_kbps), what="a meter for each packet"
    )
    assert plans_on_the_switch(ovs, number) == plans_kbps


def test_they_outlast_a_crash_a_new_port_number_and_a_new_dpid(ovs, controller):
    mood = controller({"epoch": EPOCH_S})
    client = Client(mood.url)
    assert "waits" in client.set_uplink("wan", WAN).warnings[0]
    assert client.import_subscribers(FLATS).added == ["ann", "bob"]
    ovs.add_bridge(controllers=[mood.target])
    wait_enforced(client, ovs, 1, 4)

    client.change_subscriber("bob", {"up": "4M"})
    plans_kbps, export = [*PLANS_KBPS[:-1], 4000], client.export_state()
    mood.restart()
    assert client.export_state() == export
    wait_enforced(client, ovs, 1, 4, plans_kbps)

    ovs.vsctl("del-port", "s1-eth4")
    wait_until(lambda: client.uplink("wan").cause == "no_such_port")
    assert client.change_uplink("wan", {"down": "8M"}).down.capacity_bps == 8e6
    client.change_uplink("wan", {"down": "50M"})
    ovs.vsctl(
        "add-port", "s1", "s1-eth4", "--", "set", "Interface", "s1-eth4", "type=dummy", "ofport_request=9"
    )
    wait_enforced(client, ovs, 1, 9, plans_kbps)

    ovs.vsctl("set", "Bridge", "s1", f"other_config:datapath-id={7:016x}")
    wait_enforced(client, ovs, 7, 9, plans_kbps)
    assert client.export_state() == export


def test_a_cluster_restores_them_and_enforces_them_through_a_failover(ovs, controller, etcd, tmp_path):
    with Api(tmp_path) as first:
        first.readings.port_names = {"1:2": "s1-eth4"}
        first("PUT", "/uplinks/wan", WAN)
        first("POST", "/subscribers", FLATS)
        export = first("GET", "/state").json
    options = {"epoch": EPOCH_S, **cluster_options(etcd)}
    nodes = {name: controller({**options, "node_name": name}, wait=False) for name in ("east", "west")}
    clients = {name: Client(node.url) for name, node in nodes.items()}
    for node in nodes.values():
        node.wait_ready()
    assert clients["west"].import_state(export)["waiting"] == 1
    ovs.add_bridge(dpid=3, controllers=[node.target for node in nodes.values()])
    wait_enforced(clients["east"], ovs, 3, 4)

    owner = clients["east"].status().switches[0].owner
    (other,) = nodes.keys() - {owner}
    clients[other].change_subscriber("bob", {"up": "4M"})
    assert clients[owner].subscriber("bob").up.plan_bps == 4e6
    for client in clients.values():
        wait_enforced(client, ovs, 3, 4, [*PLANS_KBPS[:-1], 4000])
    assert clients[owner].subscribers() == clients[other].subscribers()
    assert clients[owner].uplink("wan").down.players == clients[other].uplink("wan").down.players

    nodes[owner].kill()
    clients[other].change_subscriber("bob", {"up": "5M"})
    wait_enforced(clients[other], ovs, 3, 4, [*PLANS_KBPS[:-1], 5000])
