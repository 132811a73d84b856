"""Demands that are learned from samples, bookings, ranges and a rule that fails, on dummy ports."""

import time

import pytest

from ryu_mood_app.model.units import format_time
from tests.support.etcd import cluster_options
from tests.support.lab import wait_until
from tests.support.routed import footprint, wait_footprint, wish
from tests.support.scenes import (
    FAST,
    PAPER,
    PAPER_KBIT,
    announce,
    fate,
    mac,
    metered,
    one_switch,
    pinned,
    udp,
    wait_metered,
)

EACH = {**wish("each", 8, ipv4_src="10.0.0.0/16"), "each": "source"}
HOSTS = {1: (1, 1), 2: (1, 2), 3: (2, 1), 4: (2, 3)}
TRUNK = "1:4"


def two_switches(ovs, nodes, *, external=False):
    for dpid in (1, 2):
        ovs.add_bridge(f"s{dpid}", dpid)
    ovs.link("s1", 4, "s2", 4)
    for dpid in (1, 2):
        ovs.set_controllers(f"s{dpid}", [node.target for node in nodes])
        if external:
            ovs.ofctl("add-flow", f"s{dpid}", "table=1,actions=NORMAL")
    wait_until(lambda: all(node.get("/topology")["links"] for node in nodes), what="the link")
    announce(ovs, nodes[0], HOSTS)


def keep_sending(ovs, condition, *senders):
    def done():
        for host in senders:
            ovs.inject(f"s{HOSTS[host][0]}", HOSTS[host][1], udp(host, 4))
        return condition()

    wait_until(done, 20)


def send_burst(ovs, host):
    """480 kbit to host 4."""
    frame = f"{mac(4)} {mac(host)} 0800 450003da 00000000 40110000 0a00000{host} 0a000004".replace(":", "")
    dpid, port = HOSTS[host]
    ovs.inject(f"s{dpid}", port, *[bytes.fromhex(frame)] * 60, length=1000)


@pytest.mark.parametrize("forwarding", ["builtin", "external"])
def test_each_in_a_cluster_and_through_kill_9(ovs, controller, etcd, forwarding):
    options = {**FAST, **cluster_options(etcd), "forwarding": forwarding, "each_idle": 600}
    first, second = controller(options), controller(options)
    two_switches(ovs, [first, second], external=forwarding == "external")
    first.post("/demands", {**EACH, "lends": False})
    second.wait_state()
    keep_sending(ovs, lambda: second.get("/demands/each")["allocated_bps"] == 18_000_000, 1, 2, 3)
    shares = {"10.0.0.1": 5000, "10.0.0.2": 5000, "10.0.0.3": 1, "10.0.0.0/16": 8000}
    wait_metered(ovs, shares)
    view = second.wait_state()["each"]
    assert (view["hosts"], footprint(view)) == (3, {TRUNK, "2:3"})
    second.wait_epochs(2)
    assert [user["user"] for user in second.get("/users")["users"]] == ["10.0.0.1", "10.0.0.2", "10.0.0.3"]

    first.kill()
    second.put("/policies/10.0.0.1", {"guarantee": "8M"})
    wait_metered(ovs, {**shares, "10.0.0.1": 8000, "10.0.0.2": 2000})
    second.delete("/demands/each")
    wait_metered(ovs, {})


def test_hosts_on_two_nodes_switches_lend_to_each_other_and_outlive_the_leader(ovs, controller, etcd):
    options = {**FAST, **cluster_options(etcd), "capacities": "2:3=300kbps", "each_idle": 600}
    leader, heir = controller(options), controller(options)
    two_switches(ovs, [leader, heir])
    wait_until(lambda: len({switch["owner"] for switch in heir.get("/status")["switches"]}) == 2)
    leader.post("/demands", {**EACH, "rate": "400k"})

    def meters_become(kbit, senders):
        def are_there():
            for host in senders:
                send_burst(ovs, host)
            return [metered(ovs, "s1").get("10.0.0.1"), metered(ovs, "s2").get("10.0.0.3")] == kbit

        wait_until(are_there, 30, f"meters of {kbit} kbit/s")

    meters_become([150, 150], senders=[1, 3])
    meters_become([400, 300], senders=[3])
    meters_become([300, 400], senders=[1])
    assert leader.get("/status")["role"] == "leader"
    leader.kill()
    meters_become([150, 150], senders=[1, 3])
    meters_become([400, 400], senders=[])


def test_a_split_share_a_weight_and_a_booking_outlive_a_clusters_leader(ovs, controller, etcd):
    options = {**FAST, **cluster_options(etcd), "capacities": "2:3=300kbps"}
    leader, heir = controller(options), controller(options)
    two_switches(ovs, [leader, heir])
    wait_until(lambda: len({switch["owner"] for switch in heir.get("/status")["switches"]}) == 2)
    leader.post("/demands", wish("subnet", 1, ipv4_src="10.0.0.0/24", ipv4_dst="10.0.0.4"))

    def share_moves_to(bridge, kbit, host):
        def moved():
            send_burst(ovs, host)
            rates = {name: metered(ovs, name).get("10.0.0.0/24", 0) for name in ("s1", "s2")}
            return rates[bridge] > 0.9 * kbit and sum(rates.values()) < 1.05 * kbit

        wait_until(moved, 30, f"{kbit} kbit/s to move to {bridge}")

    keep_sending(ovs, lambda: footprint(heir.get("/demands/subnet")) == {TRUNK, "2:3"}, 1)
    share_moves_to("s2", 300, host=3)
    share_moves_to("s1", 300, host=1)

    leader.put("/policies/subnet", {"weight": 2})
    leader.post("/demands", pinned(9, "1M", path=[(2, 3)], match={"ipv4_src": "10.9.0.9"},
                                   starts_at=format_time(time.time() + 1)))  # fmt: skip
    assert leader.get("/status")["role"] == "leader"
    leader.kill()
    assert heir.wait_state()["d9"]["allocated_bps"] == 100_000
    share_moves_to("s2", 200, host=3)

    heir.restart()  # now nothing is left but what etcd holds
    shares = {id_: view["allocated_bps"] for id_, view in heir.wait_state().items()}
    assert shares == {"subnet": 200_000, "d9": 100_000}
    share_moves_to("s1", 200, host=1)


def test_each_is_bounded_forgets_idle_hosts_and_yields_to_a_hosts_own_demand(ovs, controller):
    mood = one_switch(ovs, controller, [EACH], each_max_hosts=5, each_idle=3)
    announce(ovs, mood, {1: (1, 1), 4: (1, 4)})

    def forged(number):
        return f"udp,eth_src={mac(1)},eth_dst={mac(4)},nw_src=10.0.9.{number},nw_dst=10.0.0.4,nw_ttl=60"

    def overflowing():
        ovs.inject("s1", 1, *map(forged, range(1, 13)))
        return mood.get("/demands/each")["allocated_bps"] and len(mood.get("/ports/1/4")["players"]) == 6

    wait_until(overflowing)
    view = mood.get("/demands/each")
    assert (view["hosts"], "each_max_hosts" in view["warnings"][0]) == (5, True)
    wait_metered(ovs, {"10.0.0.0/16": 8000})
    assert mood.get("/demands/each")["hosts"] == 0

    mood.post("/demands", wish("own", 3, ipv4_src="10.0.0.0/24"))  # wider than a host, narrower than `each`
    keep_sending(ovs, lambda: mood.get("/demands/own")["state"] == "enforced", 1)
    assert [ovs.meters("s1")[meter].rate for meter in fate(ovs, "s1", 1, udp(1, 4))[1]] == [3000]
    assert mood.get("/demands/each")["hosts"] == 0


def test_a_path_covers_frames_for_unknown_hosts_and_leaves_groups_alone(ovs, controller):
    mood = one_switch(ovs, controller, [{**EACH, "path": ["1:4"], "lends": False}])
    keep_sending(ovs, lambda: mood.get("/demands/each")["confirmed_bps"] == 8_000_000, 1)

    def first_meter(frame):
        return ovs.meters("s1")[fate(ovs, "s1", 1, frame)[1][0]].rate

    assert first_meter(udp(1, 4)) == 8000
    assert first_meter(udp(1, 4).replace(mac(4), "ff:ff:ff:ff:ff:ff")) == 2000  # what is left, at 1:4 alone


def test_any_match_is_a_demand(ovs, controller):
    mood = controller(FAST)
    two_switches(ovs, [mood])
    mood.post(
        "/demands", [wish("vlan", 2, vlan_vid=10), wish("subnet", 4, ipv4_src="10.0.0.0/24", udp_dst=53)]
    )
    mood.post("/demands", wish("server", 6, ipv4_dst="10.0.0.4", tcp_dst=80))
    wait_footprint(mood, "server", ["2:3"])
    assert "first packet" in mood.get("/demands/vlan")["reason"]
    tagged = bytes.fromhex("000000000004" "000000000001" "8100000a" "88b5")  # fmt: skip
    ovs.inject("s1", 1, tagged, length=64)
    ovs.inject("s2", 1, udp(3, 2, port=53))
    wait_footprint(mood, "vlan", [TRUNK, "2:3"])
    wait_footprint(mood, "subnet", ["2:4", "1:2"])
    announce(ovs, mood, {7: (1, 3), 8: (2, 2)})
    mood.restart()
    assert footprint(mood.wait_state()["subnet"]) == {"2:4", "1:2"}


def test_a_port_range_is_on_one_meter(ovs, controller):
    match = {"ipv4_src": "10.0.0.1", "udp_dst": "5000-5100"}
    mood = one_switch(ovs, controller, [pinned(1, "3M", match=match)])
    announce(ovs, mood, {4: (1, 4)})
    met = {port: fate(ovs, "s1", 1, udp(1, 4, port))[1] for port in (4999, 5000, 5055, 5100, 5101)}
    assert met[5000] == met[5055] == met[5100] != met[4999] == met[5101]
    assert ovs.meters("s1")[met[5000][0]].rate == 3000


def test_a_booking_holds_nothing_until_it_starts_and_a_quote_counts_it(ovs, controller):
    mood = one_switch(ovs, controller, [pinned(1, "10M")])
    later = time.time() + 3600
    mood.post("/demands", pinned(2, "10M", starts_at=format_time(later), ttl=60))

    def quoted(at):
        return mood.post(f"/quote?at={format_time(at)}", pinned(3, "10M"))["demands"][0]["allocated_bps"]

    assert [quoted(later + offset) for offset in (-1, 1, 61)] == [5_000_000, 3_333_333, 5_000_000]
    mood.restart()
    mood.wait_state("d1")
    assert (mood.get("/demands/d2")["state"], metered(ovs)) == ("pending", {"10.0.0.1": 10000})

    starts_at = time.time() + 1
    mood.post("/demands", pinned(2, "10M", starts_at=format_time(starts_at), ttl=3))
    wait_metered(ovs, {"10.0.0.1": 5000, "10.0.0.2": 5000})
    assert time.time() >= starts_at
    wait_metered(ovs, {"10.0.0.1": 10000})
    assert time.time() >= starts_at + 2.99


def test_a_rule_that_fails_leaves_the_last_shares_in_force(ovs, controller, tmp_path):
    (tmp_path / "picky.py").write_text(
        "from ryu_mood_app import fairness\n"
        "fairness.register_rule('picky', lambda c, e: fairness.allocate(c, e) if c.max() < 2e7 else c * 9)\n"
    )
    mood = one_switch(ovs, controller, PAPER, rule="picky", rule_modules=tmp_path / "picky.py")
    mood.post("/demands", pinned(1, "30M"))
    wait_until(lambda: any("picky" in problem for problem in mood.get("/status")["problems"]))
    mood.wait_epochs(2)
    assert metered(ovs) == PAPER_KBIT
    mood.post("/demands", pinned(1, "13M"))
    wait_metered(ovs, {"10.0.0.1": 4545, "10.0.0.2": 4545, "10.0.0.3": 909})
    assert mood.get("/status")["problems"] == []
