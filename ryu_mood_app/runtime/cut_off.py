"""Tells the demands that an outage has left without a route from others that are `unroutable`.

Those others name a host that is switched off, have a wrong `path`, or wait for a network to start.
"""

from __future__ import annotations

import numpy as np

from ryu_mood_app.control.demand_columns import NO_PARENT
from ryu_mood_app.control.plan import Plan
from ryu_mood_app.model.causes import Cause
from ryu_mood_app.model.values import Demand, Match, Port
from ryu_mood_app.network.topology import Topology


def count_cut_off(plan: Plan, out_ports: set[Port]) -> int:
    """`out_ports` are down or missing, and are the end of a link or have a capacity.

    Hosts count only through their `each` demand.
    """
    columns = plan.snapshot.columns
    outage = _Outage(plan.snapshot.topology, out_ports)
    cut_off = set()
    for slot in np.flatnonzero((columns.serial > 0) & ~plan.routed & ~columns.on_uplink).tolist():
        verdict = columns.routes[slot].verdict
        if verdict is None or verdict.state != "unroutable":
            continue
        if outage.explains(plan.demand_in(slot), verdict.cause):
            parent = columns.parent.item(slot)
            cut_off.add(slot if parent == NO_PARENT else parent)
    return len(cut_off)


class _Outage:
    def __init__(self, topology: Topology, out_ports: set[Port]) -> None:
        self._fabric = topology.fabric
        self._out_ports = out_ports
        # A switch that has never connected has no record.
        self._away = self._fabric.records.keys() - self._fabric.switches.keys()
        self._addresses_behind: set[bytes] = set()
        if out_ports:
            for host in topology.remembered.values():
                if host.at in out_ports:
                    self._addresses_behind.update((host.mac, *host.addresses))
        self._is_broken: dict[tuple[Port, ...], bool] = {}  # by path, since many demands share one

    def explains(self, demand: Demand, cause: Cause) -> bool:
        if cause is Cause.NO_SWITCH:
            return bool(self._away)
        if cause is Cause.HOST_PORT_DOWN:
            return self._names_a_host_behind(demand.match)
        if cause is Cause.HOST_SWITCH_AWAY:
            return True
        if not demand.path:
            return cause.code in (Cause.LINK_DOWN.code, Cause.SWITCH_AWAY.code)
        if demand.path not in self._is_broken:
            self._is_broken[demand.path] = self._breaks(demand.path)
        return self._is_broken[demand.path]

    def _names_a_host_behind(self, match: Match) -> bool:
        addresses = (match.eth_src, match.eth_dst, match.ip_src, match.ip_dst)
        return not self._addresses_behind.isdisjoint(addresses)

    def _breaks(self, path: tuple[Port, ...]) -> bool:
        if any(port in self._out_ports or port.dpid in self._away for port in path):
            return True
        # Every port but the last is meant to be a link, even if it was never seen to work.
        return any(self._fabric.role(port) in ("down", "silent") for port in path[:-1])
