"""Several switches: discovery, routes, and the shares along them."""

import pytest

from tests.support.lab import wait_until
from tests.support.scenes import (
    COOKIE,
    announce,
    arp,
    between,
    fate,
    metered,
    pinned,
    record_writes,
    udp,
    wait_metered,
)

# A square: hosts on ports 3 and 4, and port 1 of each switch joined to port 2 of the next.
RING = [(1, 2), (2, 3), (3, 4), (4, 1)]
LINKS = {**{(a, 1): (b, 2) for a, b in RING}, **{(b, 2): (a, 1) for a, b in RING}}
HOSTS = {1: (1, 3), 2: (2, 3), 3: (3, 3), 4: (4, 3)}
CAPACITIES = ", ".join(f"{dpid}:{port}=10M" for dpid, port in LINKS)


@pytest.fixture
def ring(ovs, controller):
    mood = controller({"epoch": 0.2, "capacities": CAPACITIES})
    for dpid in range(1, 5):
        ovs.add_bridge(f"s{dpid}", dpid)
    for a, b in RING:
        ovs.link(f"s{a}", 1, f"s{b}", 2)
    for dpid in range(1, 5):
        ovs.set_controllers(f"s{dpid}", [mood.target])
    wait_until(lambda: len(mood.get("/topology")["links"]) == 4, what="four links")
    announce(ovs, mood, HOSTS)
    return mood


def walk(ovs, at, flow):
    """The egress ports that the switches would really send a packet through, and the meters on the way."""
    path, meters = [], []
    while at and len(path) < 9:
        (port,), met = fate(ovs, f"s{at[0]}", at[1], flow)
        path.append((at[0], port))
        meters += [(at[0], ovs.meters(f"s{at[0]}")[meter].rate) for meter in met]
        at = LINKS.get(path[-1])
    return path, meters


def accounted(demand):
    return [(int(hop["dpid"], 16), hop["port"]) for hop in demand["path"]]


def test_paths_shares_and_floods_on_a_ring(ovs, ring):
    long_way = [(1, 2), (4, 2), (3, 2), (2, 3)]
    ring.post("/demands", [between(1, 3, "4M"), between(3, 1, "30M"), between(2, 3, "1M")])
    ring.post("/demands", pinned(7, "2M", long_way))
    demands = ring.wait_state()
    for demand, at, flow in [
        (demands["d1-3"], (1, 3), udp(1, 3)),
        (demands["d3-1"], (3, 3), udp(3, 1)),
        (demands["d7"], (1, 4), udp(7, 2)),
    ]:
        once_where_it_enters = [(at[0], demand["allocated_bps"] // 1000)]
        assert walk(ovs, at, flow) == (accounted(demand), once_where_it_enters)
    assert accounted(demands["d7"]) == long_way
    assert demands["d1-3"]["allocated_bps"] == 4_000_000  # the opposite direction is another estate
    assert demands["d1-3"]["bottleneck"] is None
    assert demands["d3-1"]["bottleneck"] in demands["d3-1"]["path"][:2]

    ways = {tuple(walk(ovs, (2, 3), udp(source, 4))[0]) for source in range(16, 24)}
    assert ways == {((2, 1), (3, 1), (4, 3)), ((2, 2), (1, 2), (4, 3))}

    ovs.inject("s1", 3, arp(99))
    ring.wait_epochs(3)
    for dpid in range(1, 5):
        assert sum(frame[11] == 99 for frame in ovs.sent(f"s{dpid}", 4)) == 1


def test_a_bad_path_is_unroutable_with_its_reason_and_holds_nothing(ovs, ring):
    faults = {
        "not connected: 1:1 has no link to switch 3": pinned(11, "9M", [(1, 1), (3, 3)]),
        "stops short": pinned(12, "9M", [(1, 1)]),
        "no port 9": pinned(13, "9M", [(1, 9)]),
        "switch 8 is not connected": pinned(14, "9M", [(8, 1)]),
        "the source is at 2:3": pinned(2, "9M", [(1, 1), (2, 4)]),
        "the destination is at 2:3": pinned(15, "9M", [(1, 4)], match={"ipv4_dst": "10.0.0.2"}),
    }
    ring.post("/demands", [*faults.values(), between(1, 2, "10M")])
    demands = ring.wait_state("d1-2")
    assert demands["d1-2"]["allocated_bps"] == 10_000_000
    for words, demand in faults.items():
        view = demands[demand["id"]]
        assert (view["state"], view["allocated_bps"]) == ("unroutable", 0)
        assert words in view["reason"]


def test_links_switches_and_hosts_that_fail_return_or_move(ovs, ring):
    ring.post("/demands", [between(1, 2, "8M"), between(4, 3, "8M")])
    wait_metered(ovs, {"10.0.0.1": 8000})

    def wait_path(path):
        wait_until(lambda: accounted(ring.demands()["d1-2"]) == path, what=path)
        ring.wait_state("d1-2")
        assert walk(ovs, (1, 3), udp(1, 2))[0] == path

    ovs.set_port("s1", 1, up=False)
    wait_path([(1, 2), (4, 2), (3, 2), (2, 3)])
    assert metered(ovs) == {"10.0.0.1": 5000}
    ovs.set_port("s1", 2, up=False)
    ring.wait_state("d1-2", state="unroutable")
    wait_until(lambda: metered(ovs, "s4")["10.0.0.4"] == 8000)
    for port in (1, 2):
        ovs.set_port("s1", port, up=True)
    wait_path([(1, 1), (2, 3)])

    ovs.ofctl("mod-port", "s2", 2, "no-receive")  # the carrier stays, so only the probes can tell
    wait_path([(1, 2), (4, 2), (3, 2), (2, 3)])
    ovs.ofctl("mod-port", "s2", 2, "receive")
    wait_path([(1, 1), (2, 3)])

    announce(ovs, ring, {2: (4, 4)})
    wait_path([(1, 2), (4, 4)])
    ovs.vsctl("del-br", "s4")
    ring.wait_state(state="unroutable")
    wait_metered(ovs, {})


def test_a_restart_on_a_network_rewrites_nothing(ovs, ring):
    writes = record_writes(ovs)
    ring.post("/demands", [between(1, 3, "8M"), between(2, 3, "8M"), between(3, 1, "8M")])
    ring.wait_state()
    ring.wait_epochs(2)
    before = writes()
    assert before
    ring.restart()
    ring.wait_switches(4)
    ring.wait_state()
    ring.wait_epochs(3)
    assert writes() == before


def test_a_loop_closed_with_no_loss_of_carrier_does_not_storm_on(ovs, ring):
    ovs.link("s1", 4, "s3", 4)
    ovs.inject("s2", 3, arp(2))
    wait_until(lambda: len(ring.get("/topology")["links"]) == 5)
    announce(ovs, ring, HOSTS)
    ring.wait_epochs(3)
    flooded = len(ovs.sent("s4", 3))
    ring.wait_epochs(3)
    assert len(ovs.sent("s4", 3)) <= flooded + 2  # probes


def test_a_host_cannot_invent_a_link(ovs, ring):
    probe = next(frame for frame in ovs.sent("s1", 4) if frame[12:14] == b"\x88\xcc")
    forged = probe[:24] + b"\x03" + probe[25:]  # as if switch 3 had sent it
    ovs.inject("s1", 3, forged)
    ovs.inject("s3", 4, probe[:31] + b"\x03" + probe[32:])
    ring.wait_epochs(3)
    topology = ring.get("/topology")
    assert (len(topology["links"]), len(topology["hosts"])) == (4, 4)


def test_beside_another_forwarding_app(ovs, controller):
    options = {
        "epoch": 0.2,
        "capacities": "1:4=10M",
        "forwarding": "external",
        "table": 0,
        "meter_ids": "100-199",
    }
    mood = controller(options, apps=["ryu_mood_app", "ryu.app.ofctl_rest"])
    ovs.add_bridge(controllers=[mood.target])
    wait_until(lambda: mood.request("GET", "/stats/switches", prefix="").json == [1])
    theirs = {"dpid": 1, "table_id": 1, "cookie": 7, "actions": [{"type": "OUTPUT", "port": 4}]}
    meter = {"dpid": 1, "meter_id": 200, "flags": "KBPS", "bands": [{"type": "DROP", "rate": 42}]}
    assert mood.request("POST", "/stats/flowentry/add", theirs, prefix="").status == 200
    assert mood.request("POST", "/stats/meterentry/add", meter, prefix="").status == 200
    mood.post("/demands", [pinned(1, "8M"), pinned(2, "8M")])
    mood.wait_state()
    assert fate(ovs, "s1", 1, udp(1, 4)) in (([4], [100]), ([4], [101]))
    assert fate(ovs, "s1", 1, arp(1)) == fate(ovs, "s1", 3, udp(3, 4)) == ([4], [])
    listed = mood.request("GET", "/stats/meterconfig/1", prefix="").json["1"]
    assert sorted(meter["bands"][0]["rate"] for meter in listed) == [42, 5000, 5000]

    mood.options["table"] = 3
    mood.restart()
    assert "table 4 is empty" in mood.wait_state("d1", state="failed")["d1"]["reason"]
    leading_here = {**theirs, "table_id": 0, "actions": [{"type": "GOTO_TABLE", "table_id": 3}]}
    for entry in (leading_here, {**theirs, "table_id": 4}):
        assert mood.request("POST", "/stats/flowentry/add", entry, prefix="").status == 200
    mood.wait_state()
    assert {(flow.table, flow.cookie) for flow in ovs.flows("s1")} == {(3, COOKIE), (0, 7), (1, 7), (4, 7)}
    passing = [flow for flow in ovs.flows("s1") if flow.table == 3 and "02:6d:6f:6f:64" not in flow.match]
    assert {flow.actions.split(",")[-1] for flow in passing} == {"goto_table:4"}  # all but our own probes
    assert ovs.meters("s1")[200].rate == 42
