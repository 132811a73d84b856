"""What docs/faults.md promises when switches, or hands on them, misbehave.

Each behaviour is shown once here, on Open vSwitch. Its variants are in tests/unit/openflow.
"""

import random
import struct

from ryu_mood_app.openflow.entries.pipeline import ADMIT, DEMANDS, FORWARD
from ryu_mood_app.openflow.entries.wrapped import wrapped_fields
from tests.support import relay as of
from tests.support.lab import OpenVSwitch, wait_until
from tests.support.scenes import (
    COOKIE,
    FAST,
    PAPER,
    PAPER_KBIT,
    announce,
    arp,
    fate,
    metered,
    one_switch,
    pinned,
    udp,
    wait_metered,
)

REPAIR_S = 5


def holdings(ovs):
    return {(f.table, f.priority, f.match, f.actions, f.cookie) for f in ovs.flows("s1")}, ovs.meters("s1")


def states(mood):
    return sorted(demand["state"] for demand in mood.demands().values())


def test_a_restart_adopts_what_is_right_removes_orphans_and_spares_other_apps(ovs, controller, relay):
    mood, wire = one_switch(ovs, controller, via=relay)
    ovs.ofctl("add-meter", "s1", "meter=7,kbps,band=type=drop,rate=77")
    ovs.ofctl("add-flow", "s1", f"table={FORWARD},cookie=5,priority=9,ip,nw_dst=1.2.3.4,actions=meter:7")
    before = holdings(ovs)
    mood.post("/demands", PAPER[0])  # stored after what was learned of the ports, so that is on disk too
    mood.kill()
    ovs.ofctl("add-meter", "s1", "meter=70000,kbps,band=type=drop,rate=1")
    ovs.ofctl("add-flow", "s1", f"table={DEMANDS},cookie={COOKIE},priority=8,ip,nw_dst=4.3.2.1,actions=drop")
    mark = len(wire.sent)
    mood.start()
    mood.wait_state()
    assert holdings(ovs) == before
    assert [(raw[1], raw[25] if raw[1] == of.FLOW_MOD else raw[9]) for raw in wire.mods(mark)] == [
        (of.FLOW_MOD, 4),  # one strict delete
        (of.METER_MOD, of.DELETE),
    ]


def test_changes_by_hand_are_repaired(ovs, controller):
    mood = one_switch(ovs, controller)
    before = holdings(ovs)
    one, two = (fate(ovs, "s1", n, udp(n, 4))[1][0] for n in (1, 2))
    mood.pause()  # so that no repair hides whether a command hit anything
    for command, target in [
        ("mod-meter", f"meter={one},kbps,burst,stats,band=type=drop,rate=99999,burst_size=375"),
        ("del-meter", f"meter={two}"),
        ("mod-flows", f"table={DEMANDS},udp,nw_src=10.0.0.3,actions=output:4"),
        ("del-flows", f"table={ADMIT},in_port=2"),
    ]:
        untouched = holdings(ovs)
        ovs.ofctl(command, "s1", target)
        assert holdings(ovs) != untouched, f"{command} {target} changed nothing"
    mood.resume()
    wait_until(lambda: holdings(ovs) == before, REPAIR_S, "a repair")
    mood.wait_state()
    assert "behind the controller's back" in mood.log


def test_a_switch_that_restarts_in_the_middle_of_an_update(ovs, controller, relay):
    mood, wire = one_switch(ovs, controller, PAPER[:1], via=relay)

    def die_after_the_first_meter_mod(raw):
        if len(wire.mods(mark)) > 1:
            ovs.vswitchd.kill()
        return raw

    mark, wire.to_switch = len(wire.sent), die_after_the_first_meter_mod
    mood.post("/demands", PAPER[1:])
    wait_until(lambda: not ovs.vswitchd.running)
    wait_until(lambda: "enforced" not in states(mood))
    wire.to_switch = lambda raw: raw
    ovs.restart()
    wait_metered(ovs, PAPER_KBIT, timeout=REPAIR_S)
    mood.wait_state()


def test_a_disconnect_ends_enforced_without_waiting_for_an_epoch(ovs, controller, relay):
    mood, wire = one_switch(ovs, controller, via=relay, epoch=60)
    wire.cut()
    # Open vSwitch comes back after a second, which is when the next ping would be due.
    wait_until(lambda: "no controller" in mood.get("/demands/d1")["reason"], 5)
    mood.wait_state()
    assert "switch 1 disconnected: the connection was closed" in mood.log


def test_what_a_switch_refuses_or_garbles_is_named(ovs, controller, relay):
    mood, wire = one_switch(ovs, controller, via=relay)

    def refuse(*beginnings):
        """Each is a message's type, and the start of its body."""
        wire.to_switch = lambda raw: (
            wire.refuse(raw, 1, 5) if (raw[1:2] + raw[8:]).startswith(beginnings) else raw
        )

    def warnings():
        return " ".join(text for switch in mood.get("/status")["switches"] for text in switch["warnings"])

    packet_out, port_counters, listing = b"\x0d", b"\x12\0\x04", b"\x12\0\x01"
    refuse(packet_out, port_counters)
    ovs.inject("s1", 1, arp(1))  # a new host's port is probed at once
    for text in ("refuses to send this app's probes (OFPBRC_EPERM)", "its ports count no bytes"):
        wait_until(lambda text=text: text in warnings() and text in mood.log, what=text)

    wire.tell_controller(of.message(of.PORT_STATUS, 0, b"\0"))
    wait_until(lambda: "disconnected: its news of a port made no sense" in mood.log)
    refuse(listing)
    wait_until(lambda: "it refused to list its entries: OFPBRC_EPERM" in mood.log)
    assert "enforced" not in states(mood)
    refuse()
    mood.wait_state()
    assert not warnings()


def test_two_connections_with_one_dpid(ovs, controller):
    mood = one_switch(ovs, controller)
    with OpenVSwitch() as twin:
        twin.add_bridge(controllers=[mood.target])
        wait_metered(twin, PAPER_KBIT, timeout=REPAIR_S)
        wait_until(
            lambda: mood.get("/status")["switches"][0]["warnings"] == ["another connection has the same dpid"]
        )
        twin.vswitchd.pause()  # the newer connection stays open, but is dead
        mood.delete("/demands/d2")
        wait_metered(ovs, {"10.0.0.1": 3000, "10.0.0.3": 2000}, timeout=REPAIR_S)
        mood.wait_state()


def test_a_stalled_switch_is_noticed_and_delays_no_other(ovs, controller):
    mood = one_switch(ovs, controller)
    with OpenVSwitch() as other:
        other.add_bridge(dpid=2, controllers=[mood.target])
        mood.post("/demands", pinned(9, "1M", [(2, 4)]))
        mood.wait_state()
        other.vswitchd.pause()
        flood = [pinned(n, "1M", [(2, 4)], match={"udp_dst": n}) for n in range(1000, 4000)]
        mood.post("/demands", flood)
        wait_until(lambda: "stopped answering" in mood.get("/demands/d9")["reason"])
        assert mood.get("/demands/d9")["state"] == "pending"
        mood.put("/demands/d2", pinned(2, "1M"))
        mood.wait_epochs(2)
        assert metered(ovs) == {"10.0.0.1": 3000, "10.0.0.2": 1000, "10.0.0.3": 2000}
        mood.wait_state("d9", state="unroutable", timeout=20)
        mood.wait_switches(1)
        other.vswitchd.resume()
        mood.wait_state(timeout=30)


def test_a_switch_with_too_few_meters(ovs, controller, relay):
    mood = controller(FAST)
    wire = relay(mood)
    wire.report_max_meters(2)
    ovs.add_bridge(controllers=[wire.target])
    mood.post("/demands", PAPER)
    wait_until(lambda: states(mood) == ["enforced", "enforced", "failed"])
    assert all("has no free meter" in d["reason"] for d in mood.demands().values() if d["state"] == "failed")
    assert len(metered(ovs)) == 2
    assert fate(ovs, "s1", 4, udp(4, 1))[0] == [1, 2, 3]  # it still forwards
    mood.delete(f"/demands/{next(d['id'] for d in mood.demands().values() if d['state'] == 'enforced')}")
    mood.wait_state()


def test_a_refused_meter_fails_its_demand_alone_and_is_retried(ovs, controller, relay):
    mood, wire = one_switch(ovs, controller, [pinned(1, "1M")], via=relay)
    refused = []

    def out_of_meters(raw):
        if raw[1] == of.METER_MOD and of.meter_mod(raw)[::2] == (of.ADD, 2222):
            refused.append(raw)
            return wire.refuse(raw, 12, 10)
        return raw

    wire.to_switch = out_of_meters
    mood.post("/demands", [pinned(2, "2222k"), pinned(3, "3M")])
    assert (
        mood.wait_state("d2", state="failed")["d2"]["reason"]
        == "switch 1 refused its meter: OFPMMFC_OUT_OF_METERS"
    )
    assert states(mood) == ["enforced", "enforced", "failed"]
    wire.to_switch = lambda raw: raw
    mood.wait_state()
    assert metered(ovs) == {"10.0.0.1": 1000, "10.0.0.2": 2222, "10.0.0.3": 3000}
    assert mood.get("/status")["switches"][0]["errors"] == len(refused)


def test_a_full_table(ovs, controller):
    mood = one_switch(ovs, controller, PAPER[:2])
    limit = sum(flow.table == DEMANDS for flow in ovs.flows("s1"))
    table = ("--id=@t", "create", "Flow_Table", f"flow_limit={limit}", "overflow_policy=refuse")
    ovs.vsctl("--", *table, "--", "set", "Bridge", "s1", f"flow_tables:{DEMANDS}=@t")
    mood.post("/demands", PAPER[2])
    assert "OFPFMFC_TABLE_FULL" in mood.wait_state("d3", state="failed")["d3"]["reason"]
    mood.wait_state("d1", "d2")
    mood.delete("/demands/d1")
    mood.wait_state()
    assert metered(ovs) == {"10.0.0.2": 9000, "10.0.0.3": 1000}


def test_switches_that_speak_another_version(ovs, controller):
    mood = one_switch(ovs, controller)
    announce(ovs, mood, {4: (1, 4)})
    mood.post("/demands", {"id": "any-source", "rate": "1M", "match": {"ipv4_dst": "10.0.0.4"}})
    for dpid, protocols in (
        (2, "OpenFlow10"),
        (3, "OpenFlow14,OpenFlow15"),
        (4, "OpenFlow10,OpenFlow13,OpenFlow15"),
    ):
        ovs.add_bridge(f"s{dpid}", dpid, controllers=[mood.target], protocols=protocols)
        mood.post("/demands", pinned(10 + dpid, "1M", [(dpid, 4)]))
        if dpid == 2:
            mood.wait_state("d12", state="failed")
            mood.wait_state("any-source")  # there is still only one switch where it could enter
    demands = mood.wait_state("d12", "d13", state="failed")
    assert "speaks OpenFlow 1.0 but not 1.3" in demands["d12"]["reason"]
    assert "speaks OpenFlow 1.5 but not 1.3" in demands["d13"]["reason"]
    mood.wait_state("d1", "d14")
    ovs.vsctl("set", "Bridge", "s2", "protocols=OpenFlow13")
    mood.wait_state("d12")


def test_malformed_packet_ins_do_nothing(ovs, controller, relay):
    mood, wire = one_switch(ovs, controller, via=relay)
    head = struct.pack("!IHBBQ", 0xFFFFFFFF, 60, 1, 6, COOKIE) + bytes.fromhex(
        "0001000c8000000400000001000000000000"
    )
    ethernet, noise = bytes.fromhex("ffffffffffff000000000009"), random.Random(1)
    frames = [ethernet[:n] for n in range(13)] + [b"\xff" * 60, ethernet + b"\x81\x00" * 30]
    frames += [
        ethernet + kind + noise.randbytes(n)
        for kind in (b"\x08\x06", b"\x08\0", b"\x86\xdd")
        for n in range(20)
    ]
    frames += [ethernet + b"\x88\xcc" + noise.randbytes(n) for n in range(60)]
    mark, log = len(wire.sent), mood.log
    for body in [head[:n] for n in range(len(head))] + [head + frame for frame in frames]:
        wire.tell_controller(of.message(of.PACKET_IN, 0, body))
    mood.wait_epochs(3)
    # The frame that is all VLAN tags is one that a switch cannot read, so the entry that samples those rests.
    mods = [mod for mod in wire.mods(mark) if wrapped_fields(0x8100) not in mod]
    assert (mods, mood.get("/topology")["hosts"], mood.log) == ([], [], log)
    wire.tell_controller(of.message(of.PACKET_IN, 0, head + ethernet + b"\x08\0" + bytes(46)))
    wait_until(lambda: mood.get("/topology")["hosts"], what="the same message, well formed, to be believed")


def test_packet_ins_are_limited_but_the_packets_are_not(ovs, controller, relay):
    mood, wire = one_switch(
        ovs, controller, [pinned(1, "1M", [(1, 2)])], via=relay, packet_in_rate=5, capacities=""
    )
    strangers = [bytes.fromhex(f"ffffffffffff0200000000{n:02x}88b5") for n in range(90)]
    ovs.inject("s1", 1, *strangers, length=60)
    mood.wait_epochs(2)
    assert sum(frame[12:14] == b"\x88\xb5" for frame in ovs.sent("s1", 3)) == 90
    assert 1 <= sum(raw[1] == of.PACKET_IN for raw in wire.received) <= 10
