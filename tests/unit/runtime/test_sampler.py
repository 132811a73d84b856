"""From samples to footprints, with a real store and no switch."""

import struct
from ipaddress import ip_address

import msgspec
import numpy as np
import pytest

from ryu_mood_app.control import tracker as tracking
from ryu_mood_app.control.learn import Duties
from ryu_mood_app.control.planner import Planner
from ryu_mood_app.control.trace_ages import FORGET_AFTER_S
from ryu_mood_app.control.usage import Usage
from ryu_mood_app.model.parse import parse_demand
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.state import Change
from ryu_mood_app.model.values import Port
from ryu_mood_app.network.records import Host, host_key
from ryu_mood_app.openflow.codec.headers import read_packet
from ryu_mood_app.runtime.sampler import Sampler
from ryu_mood_app.store import open_store
from tests.support.planning import switches
from tests.support.routed import wish

# Host 9 is a router, with no address that matters here.
PLACES = {1: Port(1, 1), 2: Port(1, 2), 3: Port(2, 1), 9: Port(2, 2), 8: Port(1, 3)}


def mac(host):
    return bytes(5) + bytes([host])


class Rig:
    def __init__(self, folder):
        settings = Settings(folder)
        self.store = open_store(settings, lambda work: work())
        self.planner = Planner(settings, self.store.state, self.store.publish)
        self.tracker = self.planner.tracker
        self.sampler = Sampler(settings, self.store, self.planner)
        hosts = [Host(mac(n), at, (bytes([10, 0, n, 1]),)) for n, at in PLACES.items()]
        self.store.publish(switches([((1, 4), (2, 4))], [1, 2]))
        self.store.publish({host_key(host.mac): msgspec.json.encode(host) for host in hosts})

    def plan(self):
        return self.planner.replan()

    def post(self, *demands):
        self.store.write(lambda _: Change(put=[parse_demand(demand, 0) for demand in demands]))
        self.plan()

    def see(self, at, sender, receiver, source, target, ttl=64):
        ends = ip_address(source).packed + ip_address(target).packed
        ip = struct.pack("!BxH4xBB2x", 0x45, 28, ttl, 17) + ends + bytes(8)
        self.sampler.see(at, read_packet(mac(receiver) + mac(sender) + b"\x08\x00" + ip))

    def route(self, id_):
        return self.plan().snapshot.columns.routes[self.tracker.table.slots[id_]]

    def pass_time(self, offered_bps, meanwhile=lambda: None):
        for second in range(int(FORGET_AFTER_S) + 4):
            meanwhile()
            plan = self.plan()
            rates = np.full(len(plan.kbit), float(offered_bps))
            usage = Usage(plan.snapshot.columns.serial, rates, rates)
            self.planner.learn(usage, second, Duties(leads=True, switches={1, 2}))


@pytest.fixture
def rig(tmp_path):
    rig = Rig(tmp_path)
    yield rig
    rig.store.close()


def test_a_busy_demand_forgets_the_ports_that_it_has_left_and_an_idle_one_keeps_them(rig):
    rig.post(wish("a", 5, ipv4_src="10.0.1.1"))
    rig.see(Port(1, 1), 1, 2, "10.0.1.1", "10.0.2.1")
    rig.see(Port(1, 1), 1, 3, "10.0.1.1", "10.0.3.1")
    rig.see(Port(2, 4), 1, 3, "10.0.1.1", "10.0.3.1")
    rig.pass_time(0)
    assert rig.route("a").ports == (Port(1, 2), Port(1, 4), Port(2, 1))
    rig.pass_time(1e6, lambda: rig.see(Port(1, 1), 1, 2, "10.0.1.1", "10.0.2.1"))
    assert rig.route("a").ports == (Port(1, 2),)


def test_traces_go_with_their_match(rig):
    rig.post(wish("a", 5, ipv4_src="10.0.1.1"))
    rig.see(Port(1, 1), 1, 2, "10.0.1.1", "10.0.2.1")
    assert rig.route("a").ports
    rig.post(wish("a", 5, ipv4_src="10.0.2.1"))
    assert not rig.route("a").ports
    rig.pass_time(0)
    assert not [key for key in rig.store.state.learned if key.startswith("trace/")]


@pytest.mark.parametrize("backwards", [False, True])
def test_a_packet_from_outside_is_metered_at_the_first_of_two_routers(rig, backwards):
    rig.post(wish("a", 5, ipv4_dst="10.0.3.1"))
    legs = [(Port(1, 3), 8, 9, "192.0.2.1", "10.0.3.1", 50), (Port(2, 2), 9, 3, "192.0.2.1", "10.0.3.1", 49)]
    for leg in legs[::-1] if backwards else legs:
        rig.see(*leg)
    route = rig.route("a")
    assert (route.ingress, route.relays) == ((1,), ((Port(2, 2), b""),))


def test_a_router_may_send_both_our_hosts_packets_and_outside_ones(rig):
    rig.post(wish("a", 5, ipv4_dst="10.0.3.1"))
    rig.see(Port(1, 1), 1, 9, "10.0.1.1", "10.0.3.1")
    rig.see(Port(2, 2), 9, 3, "10.0.1.1", "10.0.3.1", 63)
    rig.see(Port(2, 2), 9, 3, "192.0.2.1", "10.0.3.1", 50)
    route = rig.route("a")
    assert (route.ingress, route.relays) == ((1, 2), ((Port(2, 2), bytes([10, 0, 1, 0])),))
    plan = rig.plan()
    assert [plan.kbit_at(dpid).tolist() for dpid in (1, 2)] == [[2500], [2500]]


def test_demands_that_wait_to_be_learned_are_bounded(rig, monkeypatch):
    monkeypatch.setattr(tracking, "MAX_WATCHED_ENTRIES", 4)
    rig.post(wish("a", 5, ipv4_src="10.0.1.1"), wish("b", 5, vlan_vid=2))
    rig.see(Port(1, 1), 1, 2, "10.0.1.1", "10.0.2.1")
    rig.post(wish("c", 5, vlan_vid=3))
    assert [rig.route(id_).watched for id_ in "abc"] == [True, False, False]
    assert "too many" in rig.route("c").reason
    rig.store.write(lambda _: Change(delete=["b"]))
    assert rig.route("c").watched


def test_after_very_many_new_addresses_in_an_epoch_a_host_must_send_twice(rig):
    rig.post({**wish("lan", 5, ipv4_dst="10.5.0.0/16"), "each": "destination"})

    def hosts_after_packets_to(*numbers):
        for number in numbers:
            rig.see(Port(1, 1), 1, 2, "10.0.1.1", str(ip_address("10.5.0.0") + number))
        return len(rig.plan().hosts)

    assert hosts_after_packets_to(*range(1, 1000)) == 256
    assert hosts_after_packets_to(2000, 2000) == 257
    rig.sampler.end_epoch()
    assert hosts_after_packets_to(2001) == 258
