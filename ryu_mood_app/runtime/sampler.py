"""Turns samples of packets into what the store knows of footprints and of the hosts of `each` demands."""

from __future__ import annotations

from ipaddress import ip_address

import msgspec
from msgspec.structs import replace

from ryu_mood_app.control import each
from ryu_mood_app.control.plan import Plan
from ryu_mood_app.control.tracker import Tracker
from ryu_mood_app.control.usage import Usage
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.values import Demand, Port
from ryu_mood_app.network import traces
from ryu_mood_app.network.classifier import Packet
from ryu_mood_app.network.ends import is_group
from ryu_mood_app.network.traces import Trace
from ryu_mood_app.openflow.codec.headers import read_packet
from ryu_mood_app.openflow.entries.taps import LONGEST_PAUSE_S, Sampled
from ryu_mood_app.store.base import Store

# A port leaves a footprint once its demand has been busy for this long with no sample that shows it.
FORGET_AFTER_S = 2.5 * LONGEST_PAUSE_S
# Beside another app one entry samples for all destinations, so it has to look more often.
_EXTERNAL_PAUSE_S = 4.0
_TIDY_EVERY_S = 2.0
_NO_PORT = Port(0, 0)  # where no path ends
_MAX_HOSTS_OF_ALL_DEMANDS = 65_536


class _Sightings:
    """One switch's trace of one demand, with how long the demand has been busy since each part was seen."""

    def __init__(self, trace: Trace) -> None:
        self.trace = trace
        self.unseen_s = 0.0
        self.port_unseen_s = dict.fromkeys(trace.ports, 0.0)


class Sampler:
    def __init__(self, settings: Settings, store: Store, tracker: Tracker) -> None:
        self._settings = settings
        self._store = store
        self._tracker = tracker
        self._forwards = settings.forwarding.is_builtin
        self._seen: dict[tuple[int, str], _Sightings] = {}  # by dpid and demand
        self._newcomers: dict[str, set[str]] = {}  # by `each` demand: published, but not yet tracked
        self._busy: set[str] = set()
        self._untidied_s = 0.0

    def see(self, at: Port, frame: bytes) -> Sampled | None:
        """Take in a frame that arrived at a port. Returns the entry that has now given its sample."""
        table, topology = self._tracker.table, self._tracker.topology
        from_edge, packet = topology.fabric.role(at) == "edge", read_packet(frame)
        if packet is None or not (from_edge or at in topology.fabric.links):
            return None
        receiver = topology.hosts.get(packet.eth_dst)
        goal = receiver.at if receiver else _NO_PORT if is_group(packet.eth_dst) else None
        slot = table.classify(packet, goal if self._forwards else None)
        demand = None if slot is None else table.columns.demands[slot]
        if slot is None or demand is None:
            return None
        ports = traces.ports_shown(topology, at, packet, forwards=self._forwards)
        # Built-in forwarding has an entry for each way out, and the other kind one for each link in.
        number = (ports[0].port if ports else 0) if self._forwards else 0 if from_edge else at.port
        if self._is_exempt(demand, packet):
            news = from_edge and self._record(at, demand, packet, [], exempt=True)
        elif demand.each and not self._tracker.is_full(demand.id):
            if host := self._admit(demand, packet):
                self._record(at, host, packet, ports)
                return None  # its own entries will end the samples
            if self._forwards or is_group(packet.eth_dst):
                return None
            news = True
        else:
            news = self._record(at, demand, packet, ports)
        longest_s = LONGEST_PAUSE_S if self._forwards or not from_edge else _EXTERNAL_PAUSE_S
        return Sampled(
            slot, (from_edge, number), 0.0 if news or table.columns.finds_hosts[slot] else longest_s
        )

    def end_epoch(self, plan: Plan, usage: Usage) -> None:
        """Forget the ports that busy demands no longer use. An idle demand keeps its footprint."""
        tracker, demands = self._tracker, plan.snapshot.columns.demands
        busy = plan.watched[usage.offered_bps[plan.watched] > 0].tolist()
        self._busy.update(demand.id for slot in busy if (demand := demands[slot]))
        self._newcomers = {}
        self._untidied_s += self._settings.epoch
        if self._untidied_s < _TIDY_EVERY_S:
            return
        elapsed_s, self._untidied_s = min(self._untidied_s, FORGET_AFTER_S / 4), 0.0
        changes: dict[str, bytes | None] = dict.fromkeys(
            tracker.void_keys() if self._store.is_leader() else ()
        )
        owned = {d for d in plan.snapshot.topology.fabric.switches if self._store.generation(d) is not None}
        seen = {}
        for demand_id, by_switch in tracker.traces.items():
            for dpid in by_switch.keys() & owned:
                sightings = self._seen.get((dpid, demand_id)) or _Sightings(by_switch[dpid])
                if demand_id in self._busy and _age(sightings, elapsed_s):
                    gone = sightings.unseen_s >= FORGET_AFTER_S
                    changes[traces.trace_key(dpid, demand_id)] = (
                        None if gone else msgspec.json.encode(sightings.trace)
                    )
                    if gone:
                        continue
                seen[dpid, demand_id] = sightings
        self._seen, self._busy = seen, set()
        if changes:
            self._store.publish(changes)

    def _is_exempt(self, demand: Demand, packet: Packet) -> bool:
        """Beside another app, only samples show which frames leave by another port than a path's last."""
        match, receiver = demand.match, self._tracker.topology.hosts.get(packet.eth_dst)
        names_one = match.eth_dst or (match.ip_dst and match.ip_dst_len == 8 * len(match.ip_dst))
        return bool(demand.path and receiver and receiver.at != demand.path[-1] and not names_one)

    def _admit(self, demand: Demand, packet: Packet) -> Demand | None:
        """Make the packet's host a player, if it is one host and there is room."""
        packed = packet.ip_src if demand.each == "source" else packet.ip_dst
        to_a_group = demand.each == "destination" and is_group(packet.eth_dst)
        if not any(packed) or is_group(packed) or to_a_group or not demand.rate_bps:
            return None
        address, known = str(ip_address(packed)), self._tracker.hosts.get(demand.id, {})
        newcomers = self._newcomers.setdefault(demand.id, set())
        if address not in newcomers:
            newcomers -= {other for other in newcomers if other in known}
            everyone = sum(map(len, self._tracker.hosts.values()))
            if (
                len(known) + len(newcomers) >= self._settings.each_max_hosts
                or everyone >= _MAX_HOSTS_OF_ALL_DEMANDS
            ):
                return None
            newcomers.add(address)
            self._store.publish({each.key(demand.id, address): b"%d" % traces.scope_of(demand)})
        return each.host_demand(demand, address)

    def _record(
        self, at: Port, demand: Demand, packet: Packet, ports: list[Port], *, exempt: bool = False
    ) -> bool:
        """Returns whether the packet showed anything new."""
        scope, key = traces.scope_of(demand), traces.trace_key(at.dpid, demand.id)
        sightings = self._seen.get((at.dpid, demand.id))
        if sightings is None or sightings.trace.scope != scope:
            stored = self._tracker.traces.get(demand.id, {}).get(at.dpid)
            sightings = _Sightings(stored if stored and stored.scope == scope else Trace(scope))
            self._seen[at.dpid, demand.id] = sightings
        before = sightings.trace
        if exempt:
            trace = traces.with_exempt(before, packet.eth_dst)
        else:
            trace = traces.with_packet(before, self._tracker.topology, at, packet, ports)
        sightings.trace, sightings.unseen_s = trace, 0.0
        sightings.port_unseen_s.update(dict.fromkeys(ports, 0.0))
        if trace != Trace(scope) and (encoded := msgspec.json.encode(trace)) != self._store.state.learned.get(
            key
        ):
            self._store.publish({key: encoded})
        return trace != before


def _age(sightings: _Sightings, seconds: float) -> bool:
    """Returns whether that has made some of the trace too old to keep."""
    sightings.unseen_s += seconds
    ages = {port: age + seconds for port, age in sightings.port_unseen_s.items()}
    sightings.port_unseen_s = {port: age for port, age in ages.items() if age < FORGET_AFTER_S}
    if len(sightings.port_unseen_s) < len(ages):
        sightings.trace = replace(sightings.trace, ports=tuple(sorted(sightings.port_unseen_s)))
        return True
    return sightings.unseen_s >= FORGET_AFTER_S
