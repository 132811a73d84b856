"""`forwarding = normal`: the app meters, and hands every packet to Open vSwitch's NORMAL action."""

import pytest

from tests.support.etcd import cluster_options
from tests.support.lab import wait_until
from tests.support.moodctl import moodctl
from tests.support.relay import FLOW_MOD
from tests.support.scenes import (
    COOKIE,
    FAST,
    announce,
    arp,
    between,
    fate,
    mac,
    one_switch,
    pinned,
    places,
    udp,
)

NORMAL = {**FAST, "forwarding": "normal"}
OUTPUT_TO_NORMAL = bytes.fromhex("0000 0010 fffffffa")
BAD_OUT_PORT = (2, 4)
PROBE_SOURCE = b"\x02mood\x01"


def entries_in(ovs, table):
    return [(flow.priority, flow.cookie, flow.actions) for flow in ovs.flows("s1") if flow.table == table]


def has_only_our_normal(ovs, table=1):
    return entries_in(ovs, table) == [(0, COOKIE, "NORMAL")]


def warnings(mood):
    return [text for switch in mood.get("/status")["switches"] for text in switch["warnings"]]


def is_metered_then_normal(ovs):
    flow = udp(1, 4)
    return bool(fate(ovs, "s1", 1, flow)[1]) and "NORMAL" in ovs.trace("s1", f"in_port=1,{flow}")


@pytest.fixture(scope="module")
def shared(module_ovs, module_controller):
    mood = module_controller(NORMAL, apps=["ryu_mood_app", "ryu.app.ofctl_rest"])
    module_ovs.add_bridge(controllers=[mood.target])
    mood.post("/demands", pinned(1, "3M"))
    mood.wait_state()
    return module_ovs, mood


def test_packets_meet_their_meter_and_then_normal(shared):
    ovs, mood = shared
    assert has_only_our_normal(ovs)
    assert is_metered_then_normal(ovs)
    assert mood.get("/status")["forwarding"] == "normal"
    assert warnings(mood) == []
    moodctl("doctor", url=mood.url, env=ovs.env)


def test_another_apps_entries_come_first_and_its_wiping_spares_normal(shared):
    ovs, mood = shared
    entry = {"dpid": 1, "priority": 1, "actions": [{"type": "OUTPUT", "port": 3}]}
    assert mood.request("POST", "/stats/flowentry/add", entry, prefix="").status == 200
    wait_until(lambda: fate(ovs, "s1", 1, udp(1, 4))[0] == [3])
    assert len(mood.request("GET", "/stats/flow/1", prefix="").json["1"]) == 1

    mood.request("DELETE", "/stats/flowentry/clear/1", prefix="")
    wait_until(lambda: len(entries_in(ovs, 1)) < 2)
    assert has_only_our_normal(ovs)
    assert "behind the controller's back" not in mood.log


def test_the_entry_comes_back_when_it_is_deleted_by_hand(shared):
    ovs, mood = shared
    ovs.ofctl("del-flows", "s1", "table=1")
    wait_until(lambda: has_only_our_normal(ovs))
    mood.wait_state()
    assert "run a forwarding app" not in mood.log


def test_the_option_can_change_at_a_restart(ovs, controller):
    mood = one_switch(ovs, controller, [pinned(1, "3M")])

    def restart_as(before, forwarding):
        """On a new port, since a bridge waits ever longer before it tries the same one again."""
        before.kill()
        after = controller({**FAST, "forwarding": forwarding, "state_dir": before.state_dir})
        ovs.set_controllers("s1", [after.target])
        return after

    mood = restart_as(mood, "normal")
    mood.wait_state()
    assert {flow.table for flow in ovs.flows("s1")} == {0, 1}
    assert has_only_our_normal(ovs)

    mood = restart_as(mood, "external")
    wait_until(lambda: "table 1 is empty" in mood.demands()["d1"]["reason"])
    ovs.ofctl("add-flow", "s1", "table=1,priority=0,actions=NORMAL")  # which ours replaces with no warning
    mood = restart_as(mood, "normal")
    mood.wait_state()
    assert has_only_our_normal(ovs)
    assert is_metered_then_normal(ovs)
    assert warnings(mood) == []

    mood = restart_as(mood, "builtin")
    mood.wait_state()
    assert not any("NORMAL" in flow.actions for flow in ovs.flows("s1"))


def test_a_node_that_may_not_write_yet_opens_a_later_table_at_the_handshake(ovs, controller, etcd, request):
    mood = controller({**NORMAL, **cluster_options(etcd), "table": 3})
    wait_until(lambda: mood.request("GET", "/mood/healthz").status == 200)
    mood.post("/demands", pinned(1, "3M"))
    request.addfinalizer(etcd.heal)
    etcd.members[0].pause()  # so the switch gets no owner, and only the handshake writes to it
    ovs.add_bridge(controllers=[mood.target])
    wait_until(lambda: has_only_our_normal(ovs, table=4) and entries_in(ovs, 3))
    assert not ovs.meters("s1")

    ovs.ofctl("add-flow", "s1", "table=0,actions=goto_table:3")
    etcd.heal()
    mood.wait_state()
    assert is_metered_then_normal(ovs)
    assert has_only_our_normal(ovs, table=4)


def test_a_forwarding_app_in_the_same_process_is_named(ovs, controller):
    mood = controller(NORMAL, apps=["ryu_mood_app", "ryu.app.simple_switch_13"])
    ovs.add_bridge(controllers=[mood.target])
    [warning] = wait_until(lambda: warnings(mood))
    assert "table=1,priority=0 actions=CONTROLLER" in warning
    assert warning.endswith("set forwarding = external")
    wait_until(lambda: has_only_our_normal(ovs))


def test_a_switch_that_refuses_normal_fails_its_demands_until_it_takes_it(ovs, controller, relay):
    mood = controller(NORMAL)
    wire = relay(mood)

    def refuse_normal(raw):
        if raw[1] == FLOW_MOD and OUTPUT_TO_NORMAL in raw:
            return wire.refuse(raw, *BAD_OUT_PORT)
        return raw

    wire.to_switch = refuse_normal
    ovs.add_bridge(controllers=[wire.target])
    mood.post("/demands", pinned(1, "3M"))
    reason = mood.wait_state(state="failed")["d1"]["reason"]
    assert "has no NORMAL action (OFPBAC_BAD_OUT_PORT): set forwarding = builtin" in reason

    wire.to_switch = lambda raw: raw
    mood.wait_state()
    assert has_only_our_normal(ovs)


def test_a_bond_without_lacp_is_no_link_and_takes_no_hosts_from_other_ports(ovs, controller):
    """s2 is a plain switch that knows nothing of the bond, so it floods from one member to the others."""
    members = (5, 6, 7)
    names = [ovs.interface("s1", port) for port in members]
    ovs.add_bridge()
    ovs.vsctl("add-bond", "s1", "bond", *names, "bond_mode=active-backup")
    ovs.add_bridge("s2", 2, ports=[1, *members])
    ovs.ofctl("add-flow", "s2", "actions=NORMAL")
    for name, port in zip(names, members):
        ovs.vsctl("set", "Interface", name, "type=dummy", f"ofport_request={port}")
        ovs.link("s1", port, "s2", port)
    mood = controller(NORMAL)
    ovs.set_controllers("s1", [mood.target])
    announce(ovs, mood, {1: (1, 1)})

    def is_placed_behind_the_bond(host):
        ovs.inject("s2", 1, arp(host))
        return mac(host) in places(mood)

    wait_until(lambda: is_placed_behind_the_bond(9))
    ovs.inject("s1", 1, arp(1))
    wait_until(lambda: is_placed_behind_the_bond(8))  # its frame follows the copies of the other
    assert any(frame[6:12] == PROBE_SOURCE for frame in ovs.sent("s2", 6)), "no probe came back"
    assert places(mood)[mac(1)] == "1:1"
    assert mood.get("/topology")["links"] == []
    assert warnings(mood) == []

    mood.post("/demands", between(9, 1, "3M"))
    mood.wait_state()
    for port in members:
        assert fate(ovs, "s1", port, udp(9, 1))[1], "what comes in by a member is metered"
