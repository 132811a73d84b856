"""The life of a connection: its start, its end, a change of owner, and the order of its steps."""

import struct

import pytest
from os_ken.ofproto import ofproto_v1_3 as ofp

from ryu_mood_app.model.settings import Forwarding
from ryu_mood_app.openflow.entries.pipeline import ADMIT
from tests.support import imitations as like
from tests.support.fake_channel import FakeWire, is_request
from tests.support.fake_node import FakeNode
from tests.support.relay import message
from tests.support.scenes import PAPER, PAPER_KBIT, pinned

DEMOTED = message(
    ofp.OFPT_EXPERIMENTER, 0, struct.pack("!IIIB3xQ", 0x4F4E4600, 1911, ofp.OFPCR_ROLE_SLAVE, 0, 8)
)
MODS = (ofp.OFPT_FLOW_MOD, ofp.OFPT_METER_MOD)


def admitted_ports(switch):
    return {entry.match.get("in_port") for entry in switch.entries.values() if entry.table == ADMIT} - {None}


@pytest.fixture
def owner(node):
    """The node, as the member of a cluster that owns switch 1 under generation 7."""
    node.store.clustered = True
    node.store.owned_under = 7
    return node


def test_an_epoch_that_begins_during_a_reading_waits_for_a_measurement_of_its_own(node, wire):
    """Or it would log the last epoch's rates again, and its own never."""
    awaited = []

    def note_each_measurement(raw):
        if is_request(raw, ofp.OFPMP_PORT_STATS):
            awaited.append(counted.ended_at is None)
        return raw

    wire.to_switch = note_each_measurement
    wire.stall()
    node.registry.read_counters()
    node.clock.settle()
    counted = node.registry.measure()
    epoch = node.registry.push(node.planner.plan, epoch_began=True)
    wire.resume()
    node.clock.settle()
    assert awaited == [True]
    assert epoch.finished.ended_at is not None


@pytest.mark.parametrize("asked", [False, True])
def test_an_epoch_does_not_wait_for_the_counters_of_a_switch_that_has_gone(node, wire, asked):
    wire.stall()
    if not asked:
        node.registry.read_counters()  # the connection is then busy, and does not get to the measurement
        node.clock.settle()
    counted = node.registry.measure()
    node.clock.settle()
    assert counted.ended_at is None
    wire.cut()
    node.clock.settle()
    assert counted.ended_at is not None


def test_an_epoch_does_not_wait_for_the_counters_of_a_switch_that_is_already_behind(node, wire):
    wire.stall()
    node.registry.read_counters()
    node.run(0.3)
    assert node.registry.measure().ended_at is not None


def test_a_switch_is_not_written_until_a_plan_knows_its_ports(clock):
    node = FakeNode(clock, dpids=[2])
    push, node.registry.push = node.registry.push, lambda *_, **__: None
    wire = node.add_switch(1)
    assert (wire.mods(), node.report().trouble) == ([], "has only just connected")
    push(node.planner.plan, epoch_began=False)
    clock.settle()
    assert wire.mods()


def test_only_a_switch_that_kept_its_entries_forwards_before_its_ports_are_probed(node, wire):
    wire.cut()
    node.connect(wire)
    assert admitted_ports(wire.switch) == {1, 2, 3, 4}
    wire.cut()
    wire.switch.entries.clear()
    node.connect(wire)
    assert admitted_ports(wire.switch) == set()
    node.run(0.6)
    assert admitted_ports(wire.switch) == {1, 2, 3, 4}


@pytest.mark.parametrize("mods_taken", range(9))
def test_an_update_that_a_disconnect_cuts_short_is_finished_on_the_next_connection(node, wire, mods_taken):
    node.post(PAPER[0], pinned(9, "1M"))
    mark = len(wire.sent)

    def cut_after_some_mods(raw):
        if raw[1] in MODS and len(wire.mods(mark)) > mods_taken:
            wire.cut()
            return b""
        return raw

    wire.to_switch = cut_after_some_mods
    node.post(*PAPER[1:], delete=["d9"])
    assert set(node.states().values()) == {"pending"}
    assert node.reason("d1") == "switch 1 has no controller at the moment"
    assert node.registry.rollout.finished.ended_at is not None
    wire.mend()
    node.connect(wire)
    assert set(node.states().values()) == {"enforced"}
    assert wire.switch.metered() == PAPER_KBIT
    assert set(wire.switch.meters) == {entry.meter_id for entry in wire.switch.entries.values()} - {0}


def test_a_silent_switch_counts_as_stalled_after_two_seconds_and_is_dropped_after_ten(node, wire, caplog):
    node.post(pinned(1, "1M"))
    wire.stall()
    node.run(1.9)
    assert node.states() == {"d1": "enforced"}
    node.run(1.3)  # it is asked for a sign of life within a second
    assert node.reason("d1") == "switch 1 has stopped answering"
    node.run(6)
    assert node.report() is not None
    node.run(3)
    assert node.report() is None
    assert "switch 1 disconnected: no answer for 10 s" in caplog.text


def test_a_garbled_listing_ends_the_connection(node, wire, caplog):
    def with_entries_of_no_length(raw):
        return like.patched(raw, 16, 2, 0) if like.is_reply(raw, like.FLOW_STATS) and len(raw) > 16 else raw

    wire.to_controller = with_entries_of_no_length
    node.run(3)
    assert "switch 1 dropped, since its reply made no sense" in caplog.text
    assert node.report() is None


def test_garbled_news_of_a_port_ends_the_connection(node, wire, caplog):
    wire.tell_controller(message(ofp.OFPT_PORT_STATUS, 0, b"\0"))
    node.clock.settle()
    assert "switch 1 disconnected: its news of a port made no sense" in caplog.text


def test_a_port_that_is_deleted_loses_its_entries(node, wire):
    wire.tell_controller(message(ofp.OFPT_PORT_STATUS, 0, struct.pack("!B7xI60x", ofp.OFPPR_DELETE, 2)))
    node.run(0.1)
    assert admitted_ports(wire.switch) == {1, 3, 4}


def test_a_node_writes_only_once_it_is_the_owner_and_the_master(owner):
    owner.store.owned_under = None
    wire = owner.add_switch()
    assert (wire.mods(), owner.report()) == ([], None)
    roles = set()
    wire.switch.after_each_mod = lambda: roles.add((wire.switch.role, wire.switch.generation))
    owner.store.owned_under = 7
    owner.registry.ownership_may_have_changed()
    owner.clock.settle()
    assert roles == {(ofp.OFPCR_ROLE_MASTER, 7)}


def test_a_node_that_loses_the_switch_in_the_middle_of_an_update_sends_no_further_batch(owner, wire):
    owner.post(pinned(1, "3M"))

    def lose_the_switch():
        owner.store.owned_under = None

    wire.switch.after_each_mod = lose_the_switch
    mark = len(wire.sent)
    owner.post(pinned(1, "1M"), pinned(2, "2M"))
    owner.run(3)
    assert [mod.bands[0].rate for mod in wire.mods(mark)] == [1000]
    assert owner.report() is None

    wire.switch.after_each_mod = lambda: None
    owner.store.owned_under = 9
    owner.run(1)
    assert wire.switch.metered() == {"10.0.0.1": 1000, "10.0.0.2": 2000}


def test_a_write_that_is_refused_to_a_slave_fails_no_demand(owner, wire):
    wire.switch.role, wire.switch.generation = ofp.OFPCR_ROLE_SLAVE, 8
    owner.post(pinned(1, "1M"))
    owner.run(1)
    assert owner.states() == {"d1": "pending"}
    assert wire.switch.metered() == {}


def test_a_node_stops_reporting_when_the_switch_says_that_it_has_another_master(owner, wire, caplog):
    owner.post(pinned(1, "1M"))
    wire.switch.role, wire.switch.generation = ofp.OFPCR_ROLE_SLAVE, 8
    wire.tell_controller(DEMOTED)
    owner.clock.settle()
    assert owner.states() == {"d1": "pending"}
    owner.run(5)
    assert "refuses this node as its master" in owner.reason("d1")
    assert caplog.text.count("refuses this node as its master") == 1


def test_a_node_that_is_unsure_of_its_lease_watches_the_switch_but_does_not_write(owner, wire):
    owner.post(pinned(1, "1M"))
    owner.store.owned_under, owner.store.unsure_of_lease = None, True
    mark = len(wire.sent)
    owner.post(pinned(2, "2M", [(1, 3)]))
    owner.epoch()
    assert wire.mods(mark) == []
    assert owner.states() == {"d1": "enforced", "d2": "pending"}
    owner.store.owned_under = 7
    owner.epoch()
    assert owner.states() == {"d1": "enforced", "d2": "enforced"}


def test_beside_another_app_an_empty_next_table_is_a_fault_after_three_seconds(clock):
    node = FakeNode(clock, forwarding=Forwarding.EXTERNAL)
    wire = node.add_switch()
    node.post(pinned(1, "1M"))
    assert node.states() == {"d1": "pending"}
    node.run(2.3)
    assert node.states() == {"d1": "failed"}
    assert "forwards nothing, since table 1 is empty" in node.reason("d1")
    wire.switch.add_entry(1, 0, cookie=0)
    node.run(1.1)
    assert node.states() == {"d1": "enforced"}


def test_another_apps_table_miss_entry_is_named_when_it_is_replaced(node):
    wire = FakeWire(node.clock)
    wire.switch.add_entry(0, 0, cookie=0)
    node.connect(wire)
    (warning,) = node.report().warnings
    assert warning.startswith("another app's table-miss entry (table=0,priority=0 actions=drop) was replaced")
    assert warning.endswith("set forwarding = external")


def test_another_apps_entry_above_a_demands_is_found_whatever_its_cookie(node, wire):
    node.post(pinned(1, "1M"))
    wire.switch.add_entry(2, 60000, cookie=5, eth_type=0x800)
    node.run(1.1)
    assert node.states() == {"d1": "failed"}
    wire.switch.delete_entries(lambda entry: entry.cookie == 5)
    node.run(1.1)
    assert node.states() == {"d1": "enforced"}
