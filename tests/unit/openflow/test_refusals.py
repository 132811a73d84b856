"""A switch that refuses a write or lacks a feature: which demands fail, why, and for how long."""

import pytest
from os_ken.ofproto import ofproto_v1_3 as ofp

from ryu_mood_app.model.settings import Forwarding
from ryu_mood_app.openflow.entries.pipeline import ADMIT, DEMANDS, FLOOD
from tests.support import imitations as like
from tests.support.fake_channel import FakeWire, is_request
from tests.support.fake_node import FakeNode
from tests.support.fake_switch import parse
from tests.support.scenes import PAPER, pinned

OUT_OF_METERS = (ofp.OFPET_METER_MOD_FAILED, ofp.OFPMMFC_OUT_OF_METERS)
NOT_PERMITTED = (ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_EPERM)


def sets_rate(raw, kbit):
    return raw[1] == ofp.OFPT_METER_MOD and [band.rate for band in parse(raw).bands] == [kbit]


def refuse_rate(wire, clock, kbit):
    """Returns a list that gets the time of each attempt."""
    attempts = []

    def is_refused(raw):
        if sets_rate(raw, kbit):
            attempts.append(clock.monotonic())
        return sets_rate(raw, kbit)

    wire.refuse_all(is_refused, *OUT_OF_METERS)
    return attempts


def gaps(times):
    return [later - earlier for earlier, later in zip(times, times[1:])]


def imitated(node, *imitations):
    wire = FakeWire(node.clock)
    like.imitate(wire, *imitations)
    node.connect(wire)
    node.run(1)
    return wire


def test_a_refused_meter_fails_its_demand_alone_until_the_switch_takes_it(node, wire, clock, caplog):
    node.post(pinned(1, "1M"))
    attempts = refuse_rate(wire, clock, 2222)
    node.post(pinned(2, "2222k"), pinned(3, "3M"))
    node.run(4)
    assert node.states() == {"d1": "enforced", "d2": "failed", "d3": "enforced"}
    assert node.reason("d2") == "switch 1 refused its meter: OFPMMFC_OUT_OF_METERS"
    assert wire.switch.metered() == {"10.0.0.1": 1000, "10.0.0.3": 3000}
    assert caplog.text.count("refused its meter") == 1
    wire.mend()
    node.run(4)
    assert set(node.states().values()) == {"enforced"}
    assert wire.switch.metered() == {"10.0.0.1": 1000, "10.0.0.2": 2222, "10.0.0.3": 3000}
    assert node.report().errors == len(attempts) == 4


def test_the_wait_before_a_retry_doubles_up_to_16_seconds_whatever_the_epochs_do(node, wire, clock):
    attempts = refuse_rate(wire, clock, 2222)
    node.post(pinned(2, "2222k"))
    for _ in range(50):
        node.epoch()
    assert gaps(attempts) == pytest.approx([0.5, 1, 2, 4, 8, 16, 16], abs=0.11)


def test_the_wait_is_short_again_once_nothing_is_refused(node, wire, clock):
    refuse_rate(wire, clock, 2222)
    node.post(pinned(2, "2222k"))
    node.run(4)
    node.post(delete=["d2"])
    attempts = refuse_rate(wire, clock, 3333)
    node.post(pinned(3, "3333k"))
    node.run(2)
    assert gaps(attempts) == pytest.approx([0.5, 1], abs=0.11)


def test_a_refused_modify_leaves_the_old_rate_and_a_new_share_is_tried_at_once(node, wire, clock):
    node.post(pinned(1, "1M"))
    refuse_rate(wire, clock, 2222)
    node.post(pinned(1, "2222k"))
    assert (node.states(), wire.switch.metered()) == ({"d1": "failed"}, {"10.0.0.1": 1000})
    node.post(pinned(1, "3M"))
    assert (node.states(), wire.switch.metered()) == ({"d1": "enforced"}, {"10.0.0.1": 3000})


def test_a_refused_meter_of_a_port_is_a_warning_and_fails_no_demand(node, wire, clock):
    refuse_rate(wire, clock, 9000)
    node.post(pinned(1, "1M"))
    assert node.states() == {"d1": "enforced"}
    assert (
        "other traffic is not limited: it refused its meter: OFPMMFC_OUT_OF_METERS" in node.report().warnings
    )


def fill_the_table(switch):
    switch.room_for_entries[DEMANDS] = switch.table_size(DEMANDS)


def use_up_the_meters(switch):
    switch.room_for_meters = len(switch.meters)


@pytest.mark.parametrize(
    ("fill", "reason"),
    [
        (fill_the_table, "switch 1 refused its flow entry: OFPFMFC_TABLE_FULL"),
        (use_up_the_meters, "switch 1 refused its meter: OFPMMFC_OUT_OF_METERS"),
    ],
)
def test_a_demand_that_finds_no_room_gets_it_half_a_second_after_another_leaves(node, wire, fill, reason):
    node.post(*PAPER[:2])
    fill(wire.switch)
    node.post(PAPER[2])
    node.run(20)  # the next retry is now many seconds away
    assert node.states() == {"d1": "enforced", "d2": "enforced", "d3": "failed"}
    assert node.reason("d3") == reason
    assert node.report().entries == len(wire.switch.entries)
    node.post(delete=["d1"])
    node.run(0.6)
    assert node.states() == {"d2": "enforced", "d3": "enforced"}
    assert wire.switch.metered() == {"10.0.0.2": 9000, "10.0.0.3": 1000}


def test_an_audit_does_not_take_a_refused_entry_for_tampering(node, wire, caplog):
    fill_the_table(wire.switch)
    node.post(pinned(1, "1M"))
    node.run(6)
    assert node.states() == {"d1": "failed"}
    assert "behind the controller's back" not in caplog.text


@pytest.mark.parametrize(
    ("max_meters", "enforced", "reason"),
    [(0, 0, "switch 1 has no meters"), (2, 2, "switch 1 has no free meter: the app may use 2 of its 2")],
)
def test_a_switch_with_too_few_meters_gives_all_to_demands(node, max_meters, enforced, reason):
    switch = node.add_switch(max_meters=max_meters).switch
    node.post(*PAPER)
    failed = [demand_id for demand_id, state in node.states().items() if state == "failed"]
    assert sorted(node.states().values()) == ["enforced"] * enforced + ["failed"] * (3 - enforced)
    assert set(map(node.reason, failed)) == {reason}
    assert len(switch.metered()) == len(switch.meters) == enforced
    assert node.report().warnings == ["other traffic is not limited: it has fewer than 16 meters to spare"]


def test_a_switch_with_no_meters_forwards_as_one_with_a_few_does(node, clock):
    """tests/switch/test_faults.py shows that one with a few does."""
    with_a_few = FakeNode(clock).add_switch(max_meters=2).switch
    with_none = node.add_switch(max_meters=0).switch
    node.post(*PAPER)
    assert with_none.entries == with_a_few.entries != {}


def test_a_meter_that_is_freed_goes_to_a_demand_that_had_none(node):
    node.add_switch(max_meters=2)
    node.post(*PAPER[:2])
    node.post(PAPER[2])
    node.post(delete=["d1"])
    node.run(0.6)
    assert node.states() == {"d2": "enforced", "d3": "enforced"}


def test_a_switch_whose_meters_count_only_packets_has_none_for_demands(node):
    imitated(node, like.LacksMeterFlag(like.KBPS))
    node.post(pinned(1, "1M"))
    assert node.reason("d1") == "switch 1 has no meters in kbit/s"


@pytest.mark.parametrize("imitation", [like.LacksByteCounters(), like.LacksMeterFlag(like.STATS)])
def test_meters_that_count_no_bytes_still_enforce_and_measure_nothing(node, imitation):
    wire = imitated(node, imitation)
    node.post(pinned(1, "5M"))
    node.epoch()
    assert (node.states(), wire.switch.metered()) == ({"d1": "enforced"}, {"10.0.0.1": 5000})
    assert not any(len(measurement.slots) for measurement in node.registry.measurements())
    assert "its meters count no bytes" in str(node.report().warnings)


@pytest.mark.parametrize(
    ("pipeline", "lacks"),
    [
        ({"tables": 2, "metadata_bits": 0}, "7 tables (it has 2) and 32 bits of metadata"),
        ({"metadata_bits": 16}, "32 bits of metadata"),
        ({"tables": 2, "tells": False}, "7 tables (OFP"),
        ({"metadata_bits": 0, "tells": False}, "32 bits of metadata (OFPBIC_UNSUP_METADATA_MASK)"),
        ({"in_port": False}, "output to IN_PORT (OFPBAC_BAD_OUT_PORT)"),
    ],
)
def test_a_switch_that_cannot_forward_says_what_it_lacks(node, pipeline, lacks):
    imitated(node, like.SmallPipeline(**pipeline))
    node.post(pinned(1, "1M"))
    assert node.states() == {"d1": "failed"}
    assert node.reason("d1").startswith(f"switch 1 cannot do built-in forwarding, as it lacks {lacks}")
    assert node.reason("d1").endswith(": set forwarding = external")


def test_a_switch_whose_features_show_that_it_cannot_forward_is_left_as_it_is(node):
    wire = imitated(node, like.SmallPipeline(tables=2, metadata_bits=0))
    node.post(pinned(1, "1M"))
    node.run(3)
    assert (wire.mods(), node.report().entries) == ([], 0)


def test_one_table_is_too_few_beside_another_app(clock):
    node = FakeNode(clock, forwarding=Forwarding.EXTERNAL)
    imitated(node, like.SmallPipeline(tables=1))
    node.post(pinned(1, "1M"))
    assert node.states() == {"d1": "failed"}
    assert "has no table 1" in node.reason("d1")


def test_a_refused_entry_of_the_first_table_fails_every_demand(node):
    wire = FakeWire(node.clock)
    wire.switch.room_for_entries[ADMIT] = 0
    node.connect(wire)
    node.run(1)
    node.post(pinned(1, "1M"))
    assert node.states() == {"d1": "failed"}
    assert node.reason("d1") == "switch 1 refused an entry that lets packets in: OFPFMFC_TABLE_FULL"


def test_a_refused_entry_of_a_later_table_is_a_warning(node, wire):
    wire.switch.room_for_entries[FLOOD] = 1
    node.post(pinned(1, "1M"))
    assert node.states() == {"d1": "enforced"}
    assert node.report().warnings == [
        "a forwarding entry in table 5 is not as it should be: OFPFMFC_TABLE_FULL"
    ]


def test_refused_port_counters_are_a_warning_for_as_long_as_they_are_refused(node, wire, caplog):
    wire.refuse_all(lambda raw: is_request(raw, ofp.OFPMP_PORT_STATS), *NOT_PERMITTED)
    node.epoch()
    node.epoch()
    assert "its ports count no bytes" in str(node.report().warnings)
    assert "its ports count no bytes" in caplog.text
    wire.mend()
    node.epoch()
    assert node.report().warnings == []


def test_refused_probes_are_a_warning_that_ends_a_few_seconds_after_the_last(node, wire, caplog):
    wire.refuse_all(lambda raw: raw[1] == ofp.OFPT_PACKET_OUT, *NOT_PERMITTED)
    node.run(12)
    warning = "refuses to send this app's probes (OFPBRC_EPERM)"
    assert warning in str(node.report().warnings)
    assert caplog.text.count(warning) == 1
    wire.mend()
    node.run(8)
    assert node.report().warnings == []


def test_a_switch_that_refuses_to_list_its_entries_is_dropped_until_it_does(node, wire, caplog):
    node.post(pinned(1, "1M"))
    wire.refuse_all(lambda raw: is_request(raw, ofp.OFPMP_FLOW), *NOT_PERMITTED)
    node.run(3)
    assert "it refused to list what it holds: OFPBRC_EPERM" in caplog.text
    node.connect(wire)
    assert "switch 1 disconnected: it refused to list its entries: OFPBRC_EPERM" in caplog.text
    assert node.states() == {"d1": "pending"}
    wire.mend()
    node.connect(wire)
    assert (node.states(), node.report().warnings) == ({"d1": "enforced"}, [])
