"""Fake flow tables that are joined by links, and kept in line with the plans for what is posted."""

from ipaddress import ip_address
from pathlib import Path
from typing import NamedTuple

import msgspec

from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.values import Port
from ryu_mood_app.network.records import Host, host_key
from ryu_mood_app.openflow.codec import messages
from ryu_mood_app.openflow.entries.flows import FlowTable
from ryu_mood_app.openflow.meters.counters import Counters
from ryu_mood_app.openflow.meters.meter_table import MeterTable
from ryu_mood_app.openflow.meters.meter_writer import MeterWriter
from ryu_mood_app.openflow.switch.desired_state import DesiredState
from tests.support.fake_flow_table import CONTROLLER, FakeFlowTable, Field, Instructions
from tests.support.planning import Planner, switches

_MOST_HOPS = 16


class Fate(NamedTuple):
    """What became of a packet. A port is written `dpid:number`, and a meter as (dpid, kbit/s)."""

    delivered: dict  # by edge port, the meters that it passed on the way there
    copied_by: list  # the dpids of the switches that sent it to the controller, lowest first


class _Switch:
    """The product's records of one switch, whose messages go straight to a fake table."""

    def __init__(self, dpid, settings):
        self.table = FakeFlowTable()
        self._meters = MeterTable(range(1, 1000))
        self._writer = MeterWriter(dpid, self._meters, Counters(self._meters, settings.epoch), settings)
        self._flows = FlowTable(self._meters)
        self._desired = DesiredState(dpid, settings, self._flows, self._meters)

    def follow(self, plan):
        self._desired.follow(plan)
        self._meters.assign_ids()
        for writes in self._writer.writes(plan, epoch_began=True):
            self.table.receive(self._writer.encode(0, writes))
            self._writer.confirm(writes, {}, 0.0)
        deletes, adds = self._flows.take_changes()
        for key in deletes:
            self.table.receive(messages.flow_mod(0, key, None))
        for key in adds:
            self.table.receive(messages.flow_mod(0, key, self._flows.instructions(self._flows.wanted[key])))


class FakeNetwork:
    """Switches with ports 1 to 4. Host `n` has the MAC address `n` and the IP address 10.0.0.`n`.

    `hosts` gives each one's (dpid, port), and `links` are pairs of those.
    """

    def __init__(self, hosts, links=(), *, speed_bps=10_000_000, **options):
        self._hosts = hosts
        self._peers = {}
        for one_end, other_end in links:
            self._peers[one_end] = other_end
            self._peers[other_end] = one_end
        dpids = sorted({dpid for dpid, _ in [*hosts.values(), *self._peers]})
        learned = switches(links, dpids, speed_bps)
        for number, at in hosts.items():
            host = Host(number.to_bytes(6, "big"), Port(*at), (ip_address(f"10.0.0.{number}").packed,))
            learned[host_key(host.mac)] = msgspec.json.encode(host)

        settings = Settings(Path(), **options)
        self.planner = Planner(learned, **options)
        self._switches = {dpid: _Switch(dpid, settings) for dpid in dpids}
        if not settings.forwarding.is_builtin:
            self._forward_as_another_app(settings.table + 1)
        self.change()

    def post(self, *demands):
        self.change(put=demands)

    def change(self, **change):
        """Takes the arguments of `Planner.change`."""
        plan = self.planner.change(**change)
        for switch in self._switches.values():
            switch.follow(plan)

    def table(self, dpid):
        return self._switches[dpid].table

    def send(self, packet, at=None):
        """Let the packet in at a (dpid, port), or else at that of the host with its source MAC address."""
        fate = Fate({}, [])
        self._arrive(at or self._hosts[packet["eth_src"]], packet, [], fate, _MOST_HOPS)
        fate.copied_by.sort()
        return fate

    def _arrive(self, at, packet, meters, fate, hops_left):
        assert hops_left, "the packet goes round a loop"
        dpid, in_port = at
        for output in self.table(dpid).outputs(in_port, packet):
            passed = meters + [(dpid, rate) for rate in output.meter_rates]
            peer = self._peers.get((dpid, output.port))
            if output.port == CONTROLLER:
                fate.copied_by.append(dpid)
            elif peer:
                self._arrive(peer, output.packet, passed, fate, hops_left - 1)
            else:
                port = f"{dpid}:{output.port}"
                assert port not in fate.delivered, f"{port} gets the packet twice"
                fate.delivered[port] = passed

    def _forward_as_another_app(self, table):
        """Lead each host's frames to it from every switch, by a search outward from its own."""
        for number, (dpid, port) in self._hosts.items():
            ways = {dpid: port}
            for _ in self._switches:
                for (near, out_port), (far, _) in self._peers.items():
                    if far in ways:
                        ways.setdefault(near, out_port)
            for near, out_port in ways.items():
                self.table(near).add(table, 1, [Field("eth_dst", number)], Instructions(actions=(out_port,)))
