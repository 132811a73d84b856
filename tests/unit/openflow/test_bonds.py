"""What `forwarding = normal` does at the handshake, and about bonds, whose members look like any ports."""

import struct

import numpy as np
import pytest

from ryu_mood_app.control.switch_report import SwitchReport
from ryu_mood_app.control.usage import Usage
from ryu_mood_app.control.wire_check import WireCheck
from ryu_mood_app.model.settings import Forwarding
from ryu_mood_app.model.values import Port
from ryu_mood_app.network.discovery import PortState, Probe, Prober
from ryu_mood_app.network.flood_copies import FloodCopies
from ryu_mood_app.network.learning import Sighting
from ryu_mood_app.openflow import opening
from ryu_mood_app.openflow.codec import messages
from ryu_mood_app.openflow.switch.discovery_agent import DiscoveryAgent
from ryu_mood_app.openflow.switch.topology_cache import TopologyCache
from tests.support.fake_node import FakeNode
from tests.support.fake_switch import parse
from tests.support.planning import Planner
from tests.support.scenes import pinned

ARP = Sighting(b"\2" * 6, bytes([10, 0, 0, 1]), announced=True)


@pytest.mark.parametrize(
    ("sizes", "written"),
    [({2: 0, 3: 0}, [3, 2]), ({2: 9, 3: 0}, [3]), ({2: 0, 3: 1}, [2]), ({2: 9, 3: 1}, [])],
)
def test_the_handshake_fills_only_empty_tables_and_the_next_one_first(sizes, written):
    handshake = opening.Opening(2, with_normal=True)
    rows = b"".join(struct.pack("!B3xI16x", *row) for row in sizes.items())
    handshake.answer(messages.message(messages.MULTIPART_REPLY, opening.XID, bytes(8) + rows))
    mods = handshake.answer(messages.message(messages.BARRIER_REPLY, opening.XID))
    assert list(dict.fromkeys(parse(mod).table_id for mod in mods)) == written


@pytest.mark.parametrize(
    ("origin", "broadcast", "may_have_bonds", "role"),
    [
        (Port(1, 2), True, True, "edge"),
        (Port(1, 2), False, True, "link"),
        (Port(2, 2), True, True, "link"),
        (Port(1, 2), True, False, "link"),
    ],
    ids=["another member", "a cable to itself", "another switch", "external"],
)
def test_only_a_switchs_own_broadcast_probe_is_put_down_to_a_bond(origin, broadcast, may_have_bonds, role):
    prober = Prober(1, None, blocks=False, may_have_bonds=may_have_bonds)
    prober.set_ports({1: PortState(0, up=True), 2: PortState(0, up=True)})
    prober.heard(1, Probe(origin, knows_peer=False, broadcast=broadcast), now=0)
    assert prober.record().ports[1].role == role


def test_a_flood_is_a_copy_only_at_another_port_and_only_for_a_moment():
    copies = FloodCopies()
    assert not copies.is_copy(1, ARP, now=0.0)
    assert not copies.is_copy(1, ARP, now=0.15)
    assert not copies.is_copy(5, ARP._replace(mac=b"\4" * 6), now=0.2)
    assert copies.is_copy(5, ARP, now=0.3)
    assert not copies.is_copy(5, ARP, now=0.4), "the host has moved"


def test_a_host_whose_port_has_only_just_come_up_is_not_placed_behind_the_bond(clock):
    node = FakeNode(clock, forwarding=Forwarding.NORMAL)
    cache = TopologyCache(node.store, clock)
    agent = DiscoveryAgent(1, node.store, cache, node.settings, kept_entries=True, clock=clock)
    agent.prober.set_port(9, PortState(0, up=True))  # ports 1 to 4 are edges already
    for port, sender in ((9, b"\2" * 6), (4, b"\2" * 6), (4, b"\4" * 6)):
        agent.packet_in(port, b"\xff" * 6 + sender + b"\x88\xb5" + bytes(46))
    cache.learn_hosts(named=())
    assert list(cache.topology().remembered) == [b"\4" * 6]


@pytest.mark.parametrize(
    ("forwarding", "sent_by_other_port_bps", "reported"),
    [("normal", 4_000_000, False), ("normal", 1_000_000, True), ("external", 4_000_000, True)],
)
def test_an_idle_port_is_no_black_hole_if_another_member_may_send_for_it(
    forwarding, sent_by_other_port_bps, reported
):
    plan = Planner(forwarding=Forwarding(forwarding)).change([pinned(1, "4M")])
    rates = np.array([4e6])
    reports = {1: SwitchReport(sent_bps={3: sent_by_other_port_bps, 4: 0})}
    check = WireCheck()
    for _ in range(8):
        findings = check.observe(plan, Usage(plan.snapshot.columns.serial, rates, rates), reports)
    assert bool(findings.problems) == reported
