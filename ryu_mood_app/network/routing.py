"""Which ports a demand crosses, or why it has no route."""

from __future__ import annotations

from functools import lru_cache
from ipaddress import ip_address

from msgspec import Struct

from ryu_mood_app.model.values import MAX_HOPS, Demand, Port, short_dpid
from ryu_mood_app.model.views import DemandState
from ryu_mood_app.network.fabric import ecmp_bucket
from ryu_mood_app.network.records import Host
from ryu_mood_app.network.topology import Topology


class Route(Struct, frozen=True, gc=False):
    ports: tuple[Port, ...] = ()  # empty: no route
    inputs: tuple[int, ...] = ()  # the port by which the flow comes into each switch; 0 where unknown
    state: DemandState = "pending"
    reason: str = ""
    sought: tuple[bytes, ...] = ()  # addresses, IP or MAC, of hosts that would have to be found


class _End(Struct, frozen=True, gc=False):
    """Where the hosts are that one side of a match names."""

    host: Host | None = None  # the lowest of them
    switches: frozenset[int] = frozenset()
    one_port: bool = True


_NOWHERE = _End()


def _unroutable(reason: str, sought: tuple[bytes, ...] = ()) -> Route:
    return Route(state="unroutable", reason=reason, sought=sought)


class Router:
    """Routes on one topology. With `forwards` false another app moves the packets, and links are unknown."""

    def __init__(self, topology: Topology, *, forwards: bool) -> None:
        self.topology = topology
        self._fabric = topology.fabric
        self._forwards = forwards
        # Thousands of demands share a few routes; bounded, since users choose the keys.
        self._pinned = lru_cache(maxsize=2**15)(self._follow)
        self._between = lru_cache(maxsize=2**15)(self._shortest)
        self._within = lru_cache(maxsize=2**12)(self._locate_prefix)

    def route(self, demand: Demand) -> Route:
        match = demand.match
        source = self._locate(match.eth_src, match.ip_src, match.ip_src_len)
        target = self._locate(match.eth_dst, match.ip_dst, match.ip_dst_len)
        if demand.path:
            return self._pinned(demand.path, source, target)
        if source.host is None or target.host is None:
            return self._with_an_end_unknown(demand, source, target)
        return self._between(source, target)

    def _locate(self, mac: bytes, address: bytes, prefix_len: int) -> _End:
        if mac:
            host = self.topology.hosts.get(mac)
        elif prefix_len == 8 * len(address):
            host = self.topology.by_address.get(address)
        else:
            return self._within(address, prefix_len) if address else _NOWHERE
        return _End(host, frozenset([host.at.dpid])) if host else _NOWHERE

    def _locate_prefix(self, network: bytes, prefix_len: int) -> _End:
        hosts = self.topology.hosts_in(network, prefix_len)
        if not hosts:
            return _NOWHERE
        ports = {host.at for host in hosts}
        return _End(hosts[0], frozenset(port.dpid for port in ports), len(ports) == 1)

    def _with_an_end_unknown(self, demand: Demand, source: _End, target: _End) -> Route:
        match, switches = demand.match, self._fabric.usable
        if not switches:
            return _unroutable("no OpenFlow 1.3 switch is connected")
        if not (match.eth_dst or match.ip_dst):
            return _unroutable("the match names no destination: add one, or give a path")
        if len(switches) == 1 and target.host is not None:
            return self._between(source, target)
        if len(switches) > 1 and not (match.eth_src or match.ip_src):
            return _unroutable(
                "the match names no source, so the switch where it enters is unknown: add one, or give a path"
            )
        if len(switches) > 1 and not self._forwards:
            return self._between(source, target)
        ends = [(target, match.eth_dst, match.ip_dst, match.ip_dst_len)]
        if len(switches) > 1:
            ends.insert(0, (source, match.eth_src, match.ip_src, match.ip_src_len))
        missing = [(mac, address, length) for end, mac, address, length in ends if end.host is None]
        names = " or ".join(_name(*end) for end in missing)
        sought = tuple(
            mac or address for mac, address, length in missing if mac or length == 8 * len(address)
        )
        if self._fabric.settling:
            return Route(reason=f"looking for {names}, while ports are being probed", sought=sought)
        return _unroutable(f"no host has been seen at {names}: check the address, or give a path", sought)

    def _shortest(self, source: _End, target: _End) -> Route:
        if target.host is None or (not self._forwards and len(self._fabric.usable) > 1):
            return _unroutable("another app chooses the way between the switches: give a path")
        if len(source.switches) > 1:
            return _unroutable("the sources are on several switches: post a demand for each")
        goal = target.host.at
        start, mac = (source.host.at.dpid, source.host.mac) if source.host else (goal.dpid, b"")
        ports = self._fabric.path(start, goal, target.host.mac, ecmp_bucket(mac))
        if not ports:
            return _unroutable(
                f"no working links lead from switch {short_dpid(start)} to switch {short_dpid(goal.dpid)}"
            )
        if len(ports) > MAX_HOPS:
            return _unroutable(f"the shortest path has more than {MAX_HOPS} hops")
        return self._follow(ports, source, target)

    def _follow(self, ports: tuple[Port, ...], source: _End, target: _End) -> Route:
        for port in ports:
            if fault := self._fault_at(port):
                return fault
        if not self._forwards:
            return Route(ports, (0,) * len(ports))
        if not target.one_port:
            return _unroutable("the destinations are on several ports: post a demand for each")
        first, last = ports[0], ports[-1]
        inputs = [source.host.at.port if source.host and source.one_port else 0]
        for port, onward in zip(ports, ports[1:]):
            far = self._fabric.links.get(port)
            if far is None or far.dpid != onward.dpid:
                return _unroutable(
                    f"the path is not connected: {port} has no link to switch {short_dpid(onward.dpid)}"
                )
            inputs.append(far.port)
        if self._fabric.role(last) != "edge":
            return _unroutable(f"the path stops short: {last} leads to another switch, not to a host")
        if source.host and first.dpid not in source.switches:
            return _unroutable(
                f"the path starts at switch {short_dpid(first.dpid)}, but the source is at {source.host.at}"
            )
        if target.host and target.host.at != last:
            return _unroutable(f"the path ends at {last}, but the destination is at {target.host.at}")
        if Port(first.dpid, inputs[0]) == last:
            return _unroutable(f"the source and the destination are both at {last}")
        return Route(ports, tuple(inputs))

    def _fault_at(self, port: Port) -> Route | None:
        switch = self._fabric.switches.get(port.dpid)
        if switch is None:
            return _unroutable(f"switch {short_dpid(port.dpid)} is not connected")
        if switch.unusable:
            return Route(state="failed", reason=f"switch {short_dpid(port.dpid)} {switch.unusable}")
        role = self._fabric.role(port)
        if role is None:
            return _unroutable(f"switch {short_dpid(port.dpid)} has no port {port.port}")
        if role == "probing":
            return Route(reason=f"finding out what is connected to {port}")
        if role in ("down", "silent"):
            return _unroutable(f"the link at {port} is down")
        return None


def _name(mac: bytes, address: bytes, prefix_len: int) -> str:
    if mac:
        return mac.hex(":")
    return str(ip_address(address)) + ("" if prefix_len == 8 * len(address) else f"/{prefix_len}")
