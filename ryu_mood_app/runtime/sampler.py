"""Turns samples of packets into what the store knows of footprints and of the hosts of `each` demands."""

from __future__ import annotations

from ipaddress import ip_address

import msgspec

from ryu_mood_app.control import each
from ryu_mood_app.control.planner import Planner
from ryu_mood_app.control.trace_ages import LONGEST_SAMPLE_GAP_S
from ryu_mood_app.model.prefixes import network_of
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.values import Demand, Match, Port
from ryu_mood_app.network import traces
from ryu_mood_app.network.classifier import HostDemand, Packet
from ryu_mood_app.network.ends import is_group
from ryu_mood_app.network.traces import Trace
from ryu_mood_app.network.uplink_players import UplinkPlayer, new_hosts_id, subscriber_id
from ryu_mood_app.openflow.entries.placement import tap_of
from ryu_mood_app.openflow.entries.taps import Sampled
from ryu_mood_app.openflow.entries.uplink_entries import NEW_HOSTS_TAP
from ryu_mood_app.store.base import Store

# Beside another app one entry samples for all destinations, so it has to look more often.
_LONGEST_EXTERNAL_GAP_S = 4.0
_FEW_WATCHED = 100  # so few demands are sampled there in every epoch
_NO_PORT = Port(0, 0)  # where no path ends
_MAX_HOSTS_OF_ALL_DEMANDS = 65_536
# Beyond so many new hosts of one demand in an epoch, one must send twice. A scan meets each address once.
_HOSTS_AT_FIRST_SIGHT = 256


class Sampler:
    """Publishes what a sample shows at once, so that a new flow does not wait for the epoch to end."""

    def __init__(self, settings: Settings, store: Store, planner: Planner) -> None:
        self._settings = settings
        self._store = store
        self._tracker = planner.tracker
        self._trace_ages = planner.memory.trace_ages
        self._newcomers: dict[str, set[str]] = {}  # by `each` demand: hosts published, but not yet tracked
        self._seen: dict[str, set[str]] = {}  # by `each` demand: the unknown hosts sampled in this epoch
        self._doubted: dict[str, set[int]] = {}  # by demand: switches whose traces may be of another network

    def see(self, at: Port, packet: Packet) -> Sampled | None:
        """Take in a packet that arrived at a port. Returns the tap that gave it, which may now close."""
        table, topology = self._tracker.table, self._tracker.topology
        forwarding = self._settings.forwarding
        from_edge = topology.fabric.role(at) == "edge"
        if not (from_edge or at in topology.fabric.links):
            return None
        slot = table.classify(packet, self._goal_of(packet))
        if slot is None:
            return self._see_on_uplink(at, packet)
        demand = table.columns.demands[slot]
        assert demand is not None
        ports = traces.ports_shown(topology, at, packet, forwarding)

        if self._is_exempt(at, demand, packet):
            is_news = from_edge and self._record_exempt(at, demand, packet)
        elif demand.each and not self._tracker.is_full(demand.id):
            if self._may_be_scanned(demand, packet):
                return None  # the tap stays open for its second packet
            host = self._admit(demand, packet)
            if host is not None:
                self._record(at, host, packet, ports)
                return None  # the host's own entries will end its samples, and others may still come
            if forwarding.is_builtin or is_group(packet.eth_dst):
                return None
            is_news = True
        else:
            is_news = self._record(at, demand, packet, ports)

        if is_news or table.columns.finds_hosts[slot]:
            longest_closed_s = 0.0
        elif forwarding.is_builtin:
            longest_closed_s = LONGEST_SAMPLE_GAP_S
        elif table.wanting_watch <= _FEW_WATCHED:
            longest_closed_s = 0.0
        else:
            longest_closed_s = _LONGEST_EXTERNAL_GAP_S if from_edge else LONGEST_SAMPLE_GAP_S
        return Sampled(slot, tap_of(forwarding, at, ports, from_edge=from_edge), longest_closed_s)

    def _see_on_uplink(self, at: Port, packet: Packet) -> Sampled | None:
        """Make the packet's host a player of the uplink that it crosses, unless it has one."""
        table = self._tracker.table
        new_hosts = self._new_hosts_for(at, packet)
        if new_hosts is None or self._subscriber_of(new_hosts, packet) is not None:
            return None
        address = _host_address(new_hosts, packet)
        if address is not None and each.host_id(new_hosts.id, address) in table.slots:
            return None  # its own entries will end its samples
        if self._may_be_scanned(new_hosts, packet) or self._admit(new_hosts, packet):
            return None
        # There is no room for it. It stays with the new hosts, which need not be sampled all the time.
        return Sampled(table.slots[new_hosts.id], NEW_HOSTS_TAP, longest_closed_s=0.0)

    def _new_hosts_for(self, at: Port, packet: Packet) -> Demand | None:
        crossed = self._tracker.sites.crossed_by(at, packet)
        if crossed is None:
            return None
        site, direction = crossed
        return self._tracker.table.held(new_hosts_id(site.uplink.name, direction))

    def _subscriber_of(self, new_hosts: Demand, packet: Packet) -> str | None:
        """The id of the subscriber's player that takes the packet before `new_hosts` can."""
        assert isinstance(new_hosts, UplinkPlayer)
        is_down = new_hosts.direction == "down"
        for address in (packet.ip_dst, packet.eth_dst) if is_down else (packet.ip_src, packet.eth_src):
            name = self._store.state.subscriber_with(address)
            if name is not None:
                player_id = subscriber_id(new_hosts.uplink, new_hosts.direction, name)
                if player_id in self._tracker.table.slots:
                    return player_id
        return None

    def demand_of(self, at: Port, packet: Packet) -> str | None:
        """The id of the demand that takes a packet which arrives at a port."""
        table = self._tracker.table
        slot = table.classify(packet, self._goal_of(packet))
        demand = self._new_hosts_for(at, packet) if slot is None else table.columns.demands[slot]
        return None if demand is None else demand.id

    def doubt_switch(self, dpid: int) -> None:
        """A switch has come without the app's entries, so it may be another, in another network.

        What was seen of a demand there, or on a switch that is away, holds only until its next sample.
        """
        traced = self._tracker.learned.traces
        self._doubted = {id_: switches for id_, switches in self._doubted.items() if id_ in traced}
        staying = self._store.connected_switches() - {dpid}
        for demand_id, by_switch in traced.items():
            if not by_switch.keys() <= staying:
                self._doubted.setdefault(demand_id, set()).add(dpid)

    def end_epoch(self) -> None:
        """A host whose publication was lost is published again with its next packet."""
        self._newcomers = {}
        self._seen = {}

    def _goal_of(self, packet: Packet) -> Port | None:
        """The port at which a demand's path must end to take the packet. None: any path takes it."""
        if not self._settings.forwarding.is_builtin:
            return None
        receiver = self._tracker.topology.hosts.get(packet.eth_dst)
        if receiver is not None:
            return receiver.at
        return _NO_PORT if is_group(packet.eth_dst) else None

    def _is_exempt(self, at: Port, demand: Demand, packet: Packet) -> bool:
        """Beside another app, only samples show which frames leave by another port than a path's last."""
        receiver = self._tracker.topology.hosts.get(packet.eth_dst)
        if not demand.path or receiver is None or receiver.at == demand.path[-1]:
            return False
        match = demand.match
        if not any(
            _has_ends(part, packet) for part in self._tracker.sites.gateways(at.dpid).local_parts(match)
        ):
            return False  # it may pass an uplink, and must meet a meter
        names_one_address = bool(match.ip_dst) and match.ip_dst_len == 8 * len(match.ip_dst)
        # A host of an `each` demand may be behind a router, and get frames from its own LAN by other ports.
        return isinstance(demand, HostDemand) or not (match.eth_dst or names_one_address)

    def _may_be_scanned(self, demand: Demand, packet: Packet) -> bool:
        """Whether it is the first packet of an address, after very many new ones. Notes the address."""
        address = _host_address(demand, packet)
        seen = self._seen.setdefault(demand.id, set())
        if address is None or address in seen:
            return False
        seen.add(address)
        return len(seen) > _HOSTS_AT_FIRST_SIGHT

    def _admit(self, demand: Demand, packet: Packet) -> Demand | None:
        """Make the packet's host a player of an `each` demand, if it is one host and there is room."""
        address = _host_address(demand, packet)
        if address is None or not demand.rate_bps:
            return None
        newcomers = self._newcomers.setdefault(demand.id, set())
        if address not in newcomers:
            if not self._has_room(demand, newcomers):
                return None
            newcomers.add(address)
            self._store.publish({each.key(demand.id, address): b"%d" % traces.scope_of(demand)})
        return each.host_demand(demand, address)

    def _has_room(self, demand: Demand, newcomers: set[str]) -> bool:
        hosts = self._tracker.learned.hosts
        tracked = hosts.get(demand.id, {})
        newcomers -= tracked.keys() & newcomers
        if len(tracked) + len(newcomers) >= self._settings.each_max_hosts:
            return False
        return sum(map(len, hosts.values())) < _MAX_HOSTS_OF_ALL_DEMANDS

    def _record(self, at: Port, demand: Demand, packet: Packet, ports: list[Port]) -> bool:
        """Returns whether the packet showed anything new."""
        before = self._latest_trace(at.dpid, demand)
        after = traces.with_packet(before, self._tracker.topology, at, packet, ports)
        self._keep(at.dpid, demand, after, ports)
        return after != before

    def _record_exempt(self, at: Port, demand: Demand, packet: Packet) -> bool:
        """Returns whether the packet's destination is new."""
        before = self._latest_trace(at.dpid, demand)
        after = traces.with_exempt(before, packet.eth_dst)
        self._keep(at.dpid, demand, after, [])
        return after != before

    def _start_afresh(self, demand: Demand) -> None:
        """Drop the demand's traces on the doubted switches, and on any that are away."""
        away = self._tracker.learned.traces.get(demand.id, {}).keys() - self._store.connected_switches()
        void = self._doubted.pop(demand.id) | away
        for dpid in void:
            self._trace_ages.restart(dpid, demand.id, traces.scope_of(demand))
        self._store.publish({traces.trace_key(dpid, demand.id): None for dpid in void})

    def _latest_trace(self, dpid: int, demand: Demand) -> Trace:
        if demand.id in self._doubted:
            self._start_afresh(demand)
        stored = self._tracker.learned.traces.get(demand.id, {}).get(dpid)
        return self._trace_ages.latest(dpid, demand.id, traces.scope_of(demand), stored)

    def _keep(self, dpid: int, demand: Demand, trace: Trace, ports_shown: list[Port]) -> None:
        self._trace_ages.refresh(dpid, demand.id, trace, ports_shown)
        if trace == Trace(trace.scope):
            return  # it says nothing yet
        key = traces.trace_key(dpid, demand.id)
        encoded = msgspec.json.encode(trace)
        if encoded != self._store.state.learned.get(key):
            self._store.publish({key: encoded})


def _has_ends(match: Match, packet: Packet) -> bool:
    source = network_of(packet.ip_src, match.ip_src_len)
    destination = network_of(packet.ip_dst, match.ip_dst_len)
    return (source, destination) == (match.ip_src, match.ip_dst)


def _host_address(demand: Demand, packet: Packet) -> str | None:
    """The packet's address on the side that `each` names. None unless it is one host's."""
    if demand.each == "source":
        packed = packet.ip_src
    elif is_group(packet.eth_dst):
        return None
    else:
        packed = packet.ip_dst
    is_unspecified = not any(packed)
    if is_unspecified or is_group(packed):
        return None
    return str(ip_address(packed))
