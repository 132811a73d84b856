"""Entries that other apps hold in our tables, and what the controller says of them."""

import re
import shlex

import pytest

from tests.support.lab import wait_until
from tests.support.relay import MULTIPART_REPLY
from tests.support.scenes import COOKIE, FAST, announce, between, fate, mac, one_switch, pinned, udp

EXTERNAL = {**FAST, "forwarding": "external"}


def warnings(mood):
    return " | ".join(text for switch in mood.get("/status")["switches"] for text in switch["warnings"])


def run_mend(ovs, text):
    """Run the command that a reason or a warning gives, as it stands."""
    program, _, protocol, *words = shlex.split(re.search("`(.*)`", text)[1])
    assert program == "ovs-ofctl"
    ovs.ofctl(*words, protocol=protocol)


def foreign(ovs):
    return [flow for flow in ovs.flows("s1") if flow.cookie != COOKIE]


@pytest.fixture(scope="module")
def shared(module_ovs, module_controller):
    mood = module_controller(FAST)
    module_ovs.add_bridge(controllers=[mood.target])
    announce(module_ovs, mood, {1: (1, 1), 2: (1, 2), 4: (1, 4)})
    mood.post("/demands", [between(1, 4, "3M"), between(2, 4, "3M")])
    return module_ovs, mood


@pytest.fixture
def builtin(shared):
    ovs, mood = shared
    mood.wait_state()
    yield shared
    for cookie in {flow.cookie for flow in foreign(ovs)}:
        ovs.ofctl("del-flows", "s1", f"cookie={cookie}/-1")
    wait_until(lambda: not warnings(mood))


def test_an_entry_with_any_cookie_fails_only_the_demands_that_it_overlaps(builtin):
    ovs, mood = builtin
    ovs.ofctl("add-flow", "s1", "cookie=0xbeef,priority=9,udp,nw_src=10.0.0.0/31,udp_dst=53,actions=NORMAL")
    ovs.ofctl("add-flow", "s1", "cookie=0xbeef,priority=9,in_port=3,actions=drop")
    ovs.ofctl("add-flow", "s1", "priority=65535,dl_type=0x88cc,dl_dst=01:80:c2:00:00:0e,actions=CONTROLLER")
    views = mood.wait_state("d1-4", state="failed")
    assert "ip_src=10.0.0.0/255.255.255.254" in views["d1-4"]["reason"]
    assert (views["d2-4"]["state"], views["d2-4"]["warnings"]) == ("enforced", [])

    # A demand that comes later is never `enforced` meanwhile.
    mood.post("/demands", [between(1, 2, "1M")])
    assert wait_until(lambda: (state := mood.demands()["d1-2"]["state"]) != "pending" and state) == "failed"
    mood.delete("/demands/d1-2")

    run_mend(ovs, views["d1-4"]["reason"])
    mood.wait_state()
    assert sorted(flow.actions for flow in foreign(ovs)) == ["CONTROLLER:65535", "drop"]
    assert not warnings(mood)


def test_drop_rules_are_obeyed_or_named(builtin):
    ovs, mood = builtin
    ovs.ofctl("add-flow", "s1", "priority=100,tcp,tcp_dst=23,actions=drop")
    ovs.ofctl("add-flow", "s1", "priority=100,ip,nw_src=10.0.0.2,actions=drop")
    ovs.ofctl("add-flow", "s1", "priority=0,udp,actions=drop")
    wait_until(lambda: "can bypass: table=0,priority=0,eth_type=0x0800,ip_proto=17" in warnings(mood))
    views = mood.wait_state("d2-4", state="failed")
    assert "drops its packets" in views["d2-4"]["reason"]
    assert views["d1-4"]["state"] == "enforced"
    assert "drops some of its packets" in views["d1-4"]["warnings"][0]
    assert (fate(ovs, "s1", 1, udp(1, 4))[0], fate(ovs, "s1", 2, udp(2, 4))[0]) == ([4], [])
    assert "can bypass" in mood.log


def assert_only_a_priority_that_reaches_the_meter_fails_it(ovs, mood, table, demand_id):
    lowest = min(flow.priority for flow in ovs.flows("s1") if flow.meter and "nw_src=10.0.0.1" in flow.match)
    ovs.ofctl("add-flow", "s1", f"table={table},priority={lowest - 1},ip,nw_src=10.0.0.1,actions=3")
    wait_until(lambda: "another app forwards" in warnings(mood))
    assert mood.demands()[demand_id]["state"] == "enforced"
    ovs.ofctl("add-flow", "s1", f"table={table},priority={lowest},ip,nw_src=10.0.0.1,actions=3")
    run_mend(ovs, mood.wait_state(demand_id, state="failed")[demand_id]["reason"])
    mood.wait_state()


def test_an_entry_among_the_demands_counts_by_its_priority(builtin):
    assert_only_a_priority_that_reaches_the_meter_fails_it(*builtin, 2, "d1-4")


def test_a_demand_that_was_raised_above_an_overlap_is_judged_at_its_new_priority(ovs, controller):
    narrow = pinned(1, "1M", match={"ipv4_src": "10.0.0.1"})
    wide = pinned(2, "1M", match={"ipv4_src": "10.0.0.0/24", "ip_proto": 17})  # it fixes as many bits
    mood = one_switch(ovs, controller, [narrow, wide])
    top_of_wide = max(flow.priority for flow in ovs.flows("s1") if "nw_src=10.0.0.0/24" in flow.match)
    ovs.ofctl("add-flow", "s1", f"table=2,priority={top_of_wide + 1},ip,nw_src=10.0.0.1,actions=3")
    mood.wait_state("d2", state="failed")
    assert mood.demands()["d1"]["state"] == "enforced"


def test_a_running_forwarding_app_is_named_and_our_own_entries_are_not_listed_to_find_it(
    ovs, controller, relay
):
    mood = controller(FAST, apps=["ryu_mood_app", "ryu.app.simple_switch_13"])
    wire = relay(mood)
    ovs.add_bridge(controllers=[wire.target])
    wait_until(lambda: "forwarding = external" in warnings(mood))
    assert "table-miss entry" in mood.log

    def listings_of_all_cookies():
        flow_requests = [raw for raw in wire.sent if raw[1] == MULTIPART_REPLY - 1 and raw[8:10] == b"\0\1"]
        return sum(not any(raw[40:48]) for raw in flow_requests)

    def inspections():
        return sum(raw[1] == MULTIPART_REPLY and raw[8:10] == b"\0\3" for raw in wire.received)

    listed = listings_of_all_cookies()
    ovs.ofctl("add-flow", "s1", "cookie=7,priority=9,in_port=3,actions=4")
    wait_until(lambda: "in_port=3" in warnings(mood))
    inspected = inspections()
    wait_until(lambda: inspections() >= inspected + 2)
    assert listings_of_all_cookies() == listed + 1


def test_under_external_an_empty_next_table_and_bypassed_drop_rules_are_named(ovs, controller):
    mood = controller(EXTERNAL)
    ovs.add_bridge(controllers=[mood.target])
    mood.post("/demands", [pinned(1, "3M")])
    assert "table 1 is empty" in mood.wait_state(state="failed")["d1"]["reason"]
    health = mood.request("GET", "/mood/healthz")
    assert (health.status, b"table 1 is empty" in health.body) == (503, True)

    ovs.ofctl("add-flow", "s1", "table=1,actions=NORMAL")
    mood.wait_state()
    assert mood.request("GET", "/mood/healthz").status == 200
    assert_only_a_priority_that_reaches_the_meter_fails_it(ovs, mood, 0, "d1")

    ovs.ofctl("add-flow", "s1", f"priority=100,dl_src={mac(1)},actions=drop")
    wait_until(lambda: "Put drop rules in table 1" in warnings(mood))
    assert "outranked by the demand's entry" in " ".join(mood.demands()["d1"]["warnings"])
