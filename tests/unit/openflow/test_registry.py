"""What a node does about all its switches: two with one dpid, one that is away, and hosts to be found."""

import pytest
from os_ken.ofproto import ofproto_v1_3 as ofp

from tests.support.fake_node import FakeNode
from tests.support.scenes import between, pinned


def present(node):
    return set(node.planner.plan.snapshot.topology.fabric.switches)


def test_of_two_connections_with_one_dpid_the_newer_is_used_until_it_stalls(node, wire):
    twin = node.add_switch()
    node.post(pinned(1, "1M"))
    assert (wire.switch.metered(), twin.switch.metered()) == ({}, {"10.0.0.1": 1000})
    assert node.report().warnings == ["another connection has the same dpid"]
    twin.stall()
    node.run(3.2)
    assert wire.switch.metered() == {"10.0.0.1": 1000}
    assert (node.states(), node.report().warnings) == ({"d1": "enforced"}, [])


def test_a_switch_is_routed_round_after_two_seconds_away_or_ten_after_a_start(clock):
    node = FakeNode(clock, dpids=(1, 2))
    node.add_switch(1).cut()
    node.run(1.9)
    assert present(node) == {1, 2}
    node.run(0.3)
    assert present(node) == {2}
    node.run(6.7)
    assert present(node) == {2}
    node.run(0.3)
    assert present(node) == set()


def test_a_switch_that_cannot_be_programmed_fails_its_demands_with_the_reason(node):
    node.post(pinned(1, "1M"))
    with node.registry.unusable_switch(1, "speaks OpenFlow 1.0"):
        node.run(0.1)
        assert node.states() == {"d1": "failed"}
        assert "speaks OpenFlow 1.0" in node.reason("d1")


def test_a_measurement_is_offered_for_one_and_a_half_epochs(node, wire):
    node.epoch()
    node.run(1.4)
    assert [measurement.dpid for measurement in node.registry.measurements()] == [1]
    node.run(0.2)
    assert node.registry.measurements() == []


def test_audits_of_large_switches_queue_at_5000_entries_a_second(node, clock):
    waits = [node.registry.schedule_audit(10_000) - clock.monotonic() for _ in range(3)]
    assert waits == pytest.approx([2.5, 4, 6])


def test_a_host_that_a_demand_names_is_asked_for_once_a_second_while_the_demand_lasts(node, wire):
    def requests():
        address = bytes([10, 0, 0, 4])
        return sum(raw[1] == ofp.OFPT_PACKET_OUT and address in raw for raw in wire.sent)

    node.post(between(1, 4, "1M"))
    node.run(2.6)
    assert requests() == 3
    node.post(delete=["d1-4"])
    node.run(2)
    assert requests() == 3
