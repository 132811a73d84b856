"""Ryu's own apps, unedited, in the same ryu-manager under `forwarding = external`."""

import re
import sys
import time
from importlib.util import find_spec
from pathlib import Path

import pytest

from ryu_mood_app.openflow.switch.channel import FIRST_XID
from tests.support.lab import wait_until
from tests.support.moodctl import moodctl
from tests.support.scenes import COOKIE, FAST, arp, between, fate, mac, pinned, places, record_writes, udp

EXTERNAL = {**FAST, "forwarding": "external", "meter_ids": "100-199"}
PIPELINE_APP = Path(__file__).parents[1] / "support/pipeline_app.py"
DPID = f"{1:016x}"
ON_OS_KEN = "import sys; sys.modules['ryu'] = None; from ryu_mood_app.hosting.launcher import main; main()"


@pytest.fixture
def beside(ovs, controller):
    """Starts us and some apps on one switch, with a demand for UDP from host 1."""

    def start(*apps, options=None, **how):
        names = [f"ryu.app.{app}" if isinstance(app, str) else app for app in apps]
        mood = controller({**EXTERNAL, **(options or {})}, apps=["ryu_mood_app", *names], **how)
        ovs.add_bridge(controllers=[mood.target])
        mood.post("/demands", pinned(1, "8M"))
        wait_until(lambda: any(flow.meter == 100 or "meter" in flow.actions for flow in ours(ovs)))
        return mood

    return start


def ours(ovs):
    return [flow for flow in ovs.flows("s1") if flow.cookie >> 32 == COOKIE >> 32]


def theirs(ovs):
    return [flow for flow in ovs.flows("s1") if flow.cookie >> 32 != COOKIE >> 32]


def rest(mood, method, path, body=None):
    """A call to another app's route, once that app knows the switch."""

    def answered():
        reply = mood.request(method, path, body, prefix="")
        return reply if reply.status == 200 else None

    return wait_until(answered, what=f"{method} {path}").json


def goes_metered_to(ovs, port, flow=None):
    """Waits until the demand's packets meet its meter and leave by that port alone."""

    def arrived():
        ports, meters = fate(ovs, "s1", 1, flow or udp(1, 4))
        return ports == [port] and any(ovs.meters("s1")[meter].rate == 8000 for meter in meters)

    wait_until(arrived, what=f"metered packets to leave by port {port}")


def teach(ovs):
    """Hosts 1 and 4 speak until a learning switch has an entry from the one to the other."""

    def learned():
        ovs.inject("s1", 4, arp(4))
        ovs.inject("s1", 1, udp(1, 4))
        return any(f"dl_dst={mac(4)}" in flow.match for flow in theirs(ovs))

    wait_until(learned, timeout=40, what="the other app to learn host 4")


def assert_undisturbed(ovs, mood):
    mood.wait_state()
    assert {flow.table for flow in ours(ovs)} == {0}
    assert 0 not in {flow.table for flow in theirs(ovs)}
    assert not re.search("Traceback|behind the controller's back", mood.log)


@pytest.mark.parametrize(
    "app",
    ["example_switch_13", *(f"simple_switch_{kind}_13" for kind in ("igmp", "lacp", "rest", "websocket"))],
)
def test_a_learning_switch_forwards_behind_the_meters(ovs, beside, app):
    mood = beside(app)
    teach(ovs)
    goes_metered_to(ovs, 4)
    assert_undisturbed(ovs, mood)


def test_the_snort_switch_mirrors_behind_the_meters(ovs, beside, tmp_path):
    # The app would replace /tmp/snort_alert, which may be in use on this machine.
    (private := tmp_path / "private_socket.py").write_text(
        "from ryu.lib import snortlib\nsnortlib.SOCKFILE = 'snort_alert'\n"
    )
    mood = beside(private, "simple_switch_snort")
    teach(ovs)
    ports, meters = fate(ovs, "s1", 1, udp(1, 4))
    assert sorted(ports) == [3, 4]
    assert 8000 in [ovs.meters("s1")[meter].rate for meter in meters]
    assert_undisturbed(ovs, mood)


def test_under_built_in_forwarding_the_log_and_doctor_name_the_option(ovs, beside):
    mood = beside("simple_switch_13", options={"forwarding": "builtin"})
    wait_until(lambda: "forwarding = external" in mood.log)
    wait_until(
        lambda: "forwarding = external" in moodctl("doctor", url=mood.url, env=ovs.env, status=None).stdout
    )


def test_the_monitor_and_the_topology_app_see_only_their_own(ovs, beside):
    mood = beside("simple_monitor_13", "rest_topology", "ofctl_rest", args=["--observe-links"])
    teach(ovs)
    goes_metered_to(ovs, 4)
    assert {host["mac"] for host in rest(mood, "GET", "/v1.0/topology/hosts")} == {mac(1), mac(4)}

    listed = rest(mood, "GET", "/stats/flow/1")["1"]
    assert [flow["table_id"] for flow in listed] == [0] * len(theirs(ovs))
    assert len(rest(mood, "POST", "/stats/flow/1", {"table_id": 0})["1"]) == len(listed)
    assert rest(mood, "GET", "/stats/aggregateflow/1")["1"][0]["flow_count"] == len(listed)
    used = {row["table_id"]: row["active_count"] for row in rest(mood, "GET", "/stats/table/1")["1"]}
    assert {table: count for table, count in used.items() if count} == {0: len(listed)}
    assert {row["meter_id"] for row in rest(mood, "GET", "/stats/meter/1")["1"]} == set(ovs.meters("s1"))
    wait_until(lambda: re.search(rf"{DPID} +1 {mac(4)} +4 ", mood.log), what="the monitor's next report")
    assert_undisturbed(ovs, mood)


def test_wiping_the_switch_spares_our_entries_and_meters(ovs, beside):
    mood = beside("ofctl_rest")
    bands = {"flags": "KBPS", "bands": [{"type": "DROP", "rate": 42}]}
    ovs.ofctl("add-meter", "s1", "meter=5,kbps,band=type=drop,rate=42")  # left by an earlier run
    for table in (0, 9):
        entry = {"dpid": 1, "table_id": table, "actions": [{"type": "OUTPUT", "port": 4}]}
        rest(mood, "POST", "/stats/flowentry/add", entry)
    wait_until(lambda: len(theirs(ovs)) == 2)
    mood.wait_state()
    entries, meters = {(flow.priority, flow.match) for flow in ours(ovs)}, ovs.meters("s1")
    del meters[5]
    writes = record_writes(ovs)

    rest(mood, "DELETE", "/stats/flowentry/clear/1")
    rest(mood, "POST", "/stats/flowentry/delete", {"dpid": 1, "table_id": 255, "cookie": COOKIE})
    rest(mood, "POST", "/stats/meterentry/delete", {"dpid": 1, "meter_id": 0xFFFFFFFF})
    rest(mood, "POST", "/stats/meterentry/modify", {"dpid": 1, "meter_id": 100, **bands})
    rest(mood, "POST", "/stats/meterentry/add", {"dpid": 1, "meter_id": 6, **bands})
    wait_until(lambda: 6 in ovs.meters("s1"))

    assert not theirs(ovs)
    assert {(flow.priority, flow.match) for flow in ours(ovs)} >= entries
    assert {id_: meter for id_, meter in ovs.meters("s1").items() if id_ != 6} == meters
    xids = re.findall(r"METER_MOD .*\(xid=(\w+)\)", "\n".join(writes()))
    assert max(int(xid, 16) for xid in xids) < FIRST_XID, "only the other app wrote: nothing to repair"
    assert "write to meter 100 was dropped" in mood.log


def test_the_firewall_filters_and_lists_its_rules(ovs, beside):
    mood = beside("rest_firewall")
    wait_until(lambda: theirs(ovs))
    rest(mood, "PUT", f"/firewall/module/enable/{DPID}")
    rest(mood, "POST", f"/firewall/rules/{DPID}", {"nw_src": "10.0.0.1/32", "nw_proto": "UDP"})

    def allowed(host):
        return "NORMAL" in ovs.trace("s1", f"in_port={host},{udp(host, 4)}")

    wait_until(lambda: allowed(1))
    assert not allowed(2)
    assert fate(ovs, "s1", 1, udp(1, 4))[1]
    (rule,) = rest(mood, "GET", f"/firewall/rules/{DPID}")[0]["access_control_list"][0]["rules"]
    assert rule["nw_src"] == "10.0.0.1"
    rest(mood, "DELETE", f"/firewall/rules/{DPID}", {"rule_id": "all"})
    wait_until(lambda: not allowed(1))
    assert_undisturbed(ovs, mood)


@pytest.fixture
def moved_switch(tmp_path):
    """simple_switch_13 moved to table 1, as rest_qos's manual and our release 1.0.0 ask."""
    stock = Path(find_spec("ryu.app.simple_switch_13").origin).read_text()
    (moved := tmp_path / "moved_switch.py").write_text(
        stock.replace("OFPFlowMod(", "OFPFlowMod(table_id=1, ")
    )
    return moved


def test_an_app_that_was_moved_stays_in_table_1_beside_one_that_was_not(ovs, beside, moved_switch):
    mood = beside(moved_switch, "rest_topology", args=["--observe-links"])
    teach(ovs)
    goes_metered_to(ovs, 4)
    assert {(flow.table, "0x88cc" in flow.match) for flow in theirs(ovs)} == {(1, False), (1, True)}
    assert_undisturbed(ovs, mood)


def test_rest_qos_keeps_its_table_ahead_of_the_switch_that_was_moved_for_it(ovs, beside, moved_switch):
    mood = beside("rest_qos", moved_switch)
    wait_until(lambda: {flow.table for flow in theirs(ovs)} == {1, 2})
    rule = {"match": {"nw_src": "10.0.0.1", "nw_proto": "UDP"}, "actions": {"mark": "26"}}
    rest(mood, "POST", f"/qos/rules/{DPID}", rule)
    teach(ovs)
    goes_metered_to(ovs, 4)
    assert "nw_tos=104" in ovs.trace("s1", f"in_port=1,{udp(1, 4)}")
    assert len(rest(mood, "GET", f"/qos/rules/{DPID}")[0]["command_result"][0]["qos"]) == 1
    assert_undisturbed(ovs, mood)


@pytest.mark.parametrize(
    ("tables", "real", "manager"),
    [("3 1 0", [1, 2, 4], ()), ("0 1", [1, 2], (sys.executable, "-c", ON_OS_KEN)), ("2 1", [1, 2], ())],
    ids=["last table first", "OS-Ken", "moved"],
)
def test_a_pipeline_of_several_tables_sees_its_own_numbers(ovs, beside, tables, real, manager):
    mood = beside(PIPELINE_APP, env={"TABLES": tables}, manager=manager)
    assert mood.get("/status")["framework"].startswith("OS-Ken" if manager else "Ryu")
    goes_metered_to(ovs, 4)
    assert sorted(flow.table for flow in theirs(ovs)) == real
    ovs.inject("s1", 1, udp(1, 4))
    last = max(tables.split())
    wait_until(lambda: f"removed: table {last}" in mood.log)
    assert set(re.findall("packet-in: .*", mood.log)) == {f"packet-in: table {last}, cookie 7"}
    assert_undisturbed(ovs, mood)


@pytest.mark.parametrize(("mode", "written", "real"), [("always", 1, 2), ("never", 0, 0)])
def test_the_option_overrides_the_rule(ovs, beside, mode, written, real):
    mood = beside("ofctl_rest", options={"shift_tables": mode})
    rest(mood, "POST", "/stats/flowentry/add", {"dpid": 1, "table_id": written, "priority": 5})
    assert [flow.table for flow in wait_until(lambda: theirs(ovs))] == [real]


def test_a_demand_is_charged_along_another_apps_spanning_tree(ovs, controller):
    """The tree's root is s1, so it blocks the short way from s2 to s3. It takes 30 s to settle."""
    options = {**EXTERNAL, "capacities": "1:3=10M"}
    mood = controller(options, apps=["ryu_mood_app", "ryu.app.simple_switch_stp_13"])
    for dpid in (1, 2, 3):  # port N leads to switch N, or on that switch to host N
        ovs.add_bridge(f"s{dpid}", dpid, ports=[1, 2, 3], controllers=[mood.target])
    for a, b in ((1, 2), (1, 3), (2, 3)):
        ovs.link(f"s{a}", b, f"s{b}", a)
    wait_until(lambda: mood.log.count("/ FORWARD") >= 8, timeout=90, what="the tree to settle")
    # Until then, a flood along the blocked link would be charged there too.
    wait_until(lambda: len(mood.get("/topology")["links"]) == 2, what="the blocked link to be given up")
    mood.post("/demands", between(2, 3, "12M"))

    def learned():
        ovs.inject("s3", 3, arp(3))
        ovs.inject("s2", 2, udp(2, 3))
        path = mood.demands()["d2-3"]["path"]
        return [(int(hop["dpid"], 16), hop["port"]) for hop in path] == [(2, 1), (1, 3), (3, 3)]

    wait_until(learned, timeout=30, what="the way round by the root")
    assert mood.wait_state()["d2-3"]["allocated_bps"] == 10_000_000

    # Floods still arrive at the blocked port. They must not make their sender seem to have moved there.
    for _ in range(50):
        ovs.inject("s1", 1, arp(1))
        time.sleep(0.2)
        ports = set(places(mood).values())
        assert ports <= {"1:1", "2:2", "3:3"}
    assert len(ports) == 3
    assert mood.get("/status")["warnings"] == []  # a link that is blocked on purpose is no outage
