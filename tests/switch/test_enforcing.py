"""One switch, no faults: what is posted is what the switch holds."""

import pytest

from tests.support import relay as of
from tests.support.lab import wait_until
from tests.support.scenes import (
    PAPER,
    PAPER_KBIT,
    announce,
    arp,
    between,
    fate,
    metered,
    one_switch,
    pinned,
    udp,
    wait_metered,
)


def holdings(ovs):
    return {(f.table, f.priority, f.match, f.actions) for f in ovs.flows("s1")}, ovs.meters("s1")


def test_the_papers_example(ovs, controller):
    mood = one_switch(ovs, controller)
    assert metered(ovs) == PAPER_KBIT
    assert {(7500, 1875), (1500, 375)} <= {(meter.rate, meter.burst) for meter in ovs.meters("s1").values()}
    port = mood.get("/ports/1/4")
    assert (port["mood"], port["capacity_source"], port["warning"]) == (0.5, "config", None)
    assert [(p["min_right_bps"], p["max_right_bps"], p["case"], p["ps"]) for p in port["players"]] == [
        (0, 3_000_000, "Gm", 0.5),
        (5_000_000, 10_000_000, "Mg", 0.5),
        (0, 2_000_000, "Gm", 0.5),
    ]
    mood.wait_epochs(2)
    log = mood.satisfaction()
    last = [(r["user"], r["allocated_bps"], r["ps"]) for r in log[-3:]]
    assert last == [("d1", 1_500_000, 0.5), ("d2", 7_500_000, 0.5), ("d3", 1_000_000, 0.5)]
    assert log[-2]["dfs"] == pytest.approx(7.5 / 13)
    assert len({(r["epoch"], r["user"]) for r in log}) == len(log)

    mood.put("/rule", {"rule": "maxmin"})
    wait_metered(ovs, {"10.0.0.1": 3000, "10.0.0.2": 5000, "10.0.0.3": 2000})


def test_changes_are_in_force_within_two_epochs_and_leave_nothing_behind(ovs, controller):
    mood = one_switch(ovs, controller, [pinned(9, "1M")], epoch=0.5)
    mood.delete("/demands/d9")
    mood.wait_epochs(2)
    bare = holdings(ovs)

    def after_two_epochs(*call):
        mood.call(*call)
        mood.wait_epochs(2)
        return metered(ovs)

    assert after_two_epochs("POST", "/demands", PAPER) == PAPER_KBIT
    changed = after_two_epochs("PUT", "/demands/d2", pinned(2, "4M"))
    assert changed == {"10.0.0.1": 3000, "10.0.0.2": 4000, "10.0.0.3": 2000}
    mood.post("/demands", [pinned(1, "3M", ttl=0.3), pinned(2, "4M", ttl=0.3)])
    mood.wait_epochs(1)
    assert after_two_epochs("DELETE", "/demands/d3") == {}
    assert mood.demands() == {}
    assert holdings(ovs) == bare


def test_only_changed_meters_are_rewritten_and_decreases_go_first(ovs, controller, relay):
    mood, wire = one_switch(ovs, controller, [*PAPER, pinned(4, "5M", [(1, 3)])], via=relay)
    mark = len(wire.sent)
    mood.post("/demands", [pinned(1, "13M"), pinned(2, "3M")])
    mood.wait_epochs(2)
    kinds = [of.meter_mod(raw)[::2] if raw[1] == of.METER_MOD else raw[1] for raw in wire.sent[mark:]]
    assert len(wire.mods(mark)) == 2
    lower, higher = kinds.index((of.MODIFY, 1500)), kinds.index((of.MODIFY, 7500))
    assert of.BARRIER_REQUEST in kinds[lower:higher]


def test_a_demand_is_pending_until_the_switch_confirms_it(ovs, controller):
    mood = one_switch(ovs, controller, PAPER[:1])
    ovs.vswitchd.pause()
    mood.post("/demands", PAPER[1])
    wait_until(lambda: mood.demands()["d2"]["allocated_bps"])
    assert {(d["state"], d["confirmed_bps"]) for d in mood.demands().values()} == {("pending", 0)}
    ovs.vswitchd.resume()
    assert mood.wait_state()["d2"]["confirmed_bps"] == 8_500_000


def test_shares_from_zero_to_100_gigabits(ovs, controller):
    demands = [pinned(1, 0), pinned(2, "5kbps"), *(pinned(n, "90G", [(1, 3)]) for n in (3, 4, 5))]
    mood = one_switch(ovs, controller, demands, capacities="1:4=10M, 1:3=100G")
    third = 33_333_333
    assert metered(ovs) == {"10.0.0.1": 0, "10.0.0.2": 5, **{f"10.0.0.{n}": third for n in (3, 4, 5)}}
    assert fate(ovs, "s1", 1, udp(1, 4)) == ([], [])

    mood.post("/demands", [pinned(1, "1M"), pinned(2, 0)])
    wait_until(lambda: metered(ovs)["10.0.0.1"] == 1000)
    announce(ovs, mood, {4: (1, 4)})
    assert fate(ovs, "s1", 1, udp(1, 4))[0] == [4]
    assert fate(ovs, "s1", 2, udp(2, 4)) == ([], [])


def test_every_match_field_is_taken_by_the_switch_and_survives_an_audit(ovs, controller, relay):
    link = {"eth_src": "00:00:00:00:00:01", "eth_dst": "00:00:00:00:00:04", "vlan_vid": 7, "vlan_pcp": 3}
    matches = [
        link,
        {
            **link,
            "ipv4_src": "10.1.0.0/16",
            "ipv4_dst": "10.2.3.4",
            "ip_dscp": 46,
            "tcp_src": 1,
            "tcp_dst": 2,
        },
        {
            **link,
            "ipv4_src": "10.1.0.0/16",
            "ipv4_dst": "10.2.3.4",
            "ip_dscp": 10,
            "tcp_src": 1,
            "tcp_dst": 2,
        },
        {"ipv6_src": "2001:db8::/33", "ipv6_dst": "2001:db8::4", "ip_dscp": 1, "udp_src": 3, "udp_dst": 4},
        {"eth_type": 0x88B5},
        {"ipv4_dst": "10.9.9.9", "ip_proto": 1},
    ]
    demands = [pinned(n, "1M", match=match) for n, match in enumerate(matches)]
    mood, wire = one_switch(ovs, controller, demands, via=relay)
    mood.delete("/demands/d1")  # d2 wants the same entry for its acknowledgements
    mood.wait_epochs(2)
    assert any("tp_src=2,tp_dst=1" in flow.match for flow in ovs.flows("s1"))
    mark = len(wire.sent)
    mood.wait_epochs(15)
    assert wire.mods(mark) == []


def test_hosts_talk_and_a_demand_needs_no_path(ovs, controller):
    mood = one_switch(ovs, controller, [])
    mood.post("/demands", between(1, 4, "4M"))
    wait_until(lambda: "10.0.0.4" in mood.demands()["d1-4"]["reason"])
    asked = bytes([10, 0, 0, 4])
    wait_until(lambda: any(f[12:14] == b"\x08\x06" and f[38:42] == asked for f in ovs.sent("s1", 4)))
    announce(ovs, mood, {n: (1, n) for n in (1, 2, 4)})
    assert mood.wait_state()["d1-4"]["path"] == [{"dpid": "0000000000000001", "port": 4}]
    mood.wait_epochs(2)

    meters = ovs.meters("s1")

    def rates(port, flow):
        outputs, met = fate(ovs, "s1", port, flow)
        return outputs, [meters[meter].rate for meter in met]

    assert rates(1, udp(1, 4)) == ([4], [4000])
    assert rates(2, udp(2, 4)) == ([4], [6000])  # what is left
    assert rates(2, udp(2, 1)) == ([1], [])
    assert rates(2, udp(2, 77)) == ([1, 3, 4], [6000])
    assert rates(1, arp(1)) == ([2, 3, 4], [])
    assert "meter" not in ovs.trace("s1", f"in_port=1,{arp(1)}")


def test_a_port_with_no_capacity_says_so(ovs, controller):
    mood = one_switch(ovs, controller, [pinned(1, "50G", [(1, 3)])])
    port = mood.get("/ports/1/3")
    assert port["capacity_source"] in ("reported", "unknown")  # dummy ports have a speed in some releases
    assert "no configured capacity" in port["warning"]
    assert port["warning"] in mood.log
    mood.put("/ports/1/3", {"capacity": "2M"})
    wait_metered(ovs, {"10.0.0.1": 2000})


def test_delivered_is_what_passed_the_meter(ovs, controller):
    mood = one_switch(ovs, controller, [pinned(1, "1M"), pinned(2, "2kbps")], min_burst_kbit=16, epoch=1)
    mood.wait_epochs(2)
    ovs.inject("s1", 1, *[udp(1, 4)] * 20, length=1000)
    ovs.inject("s1", 2, *[udp(2, 4)] * 20, length=1000)
    mood.put("/demands/d1", pinned(1, "2M"))  # the rewrite zeroes the counters
    mood.wait_epochs(3)
    passed = sum(8 * len(frame) for frame in ovs.sent("s1", 4) if frame[26:30] == bytes([10, 0, 0, 2]))
    assert 0 < passed < 20 * 8000
    logged = {
        user: sum(r["delivered_bps"] for r in mood.satisfaction() if r["user"] == user)
        for user in ("d1", "d2")
    }
    assert logged["d1"] == pytest.approx(20 * 8000, rel=0.2)  # epochs are not exactly 1 s
    assert logged["d2"] == pytest.approx(passed, rel=0.2)
