"""Everything that one plan depends on, frozen."""

from __future__ import annotations

from collections.abc import Container, Mapping
from dataclasses import dataclass

from ryu_mood_app.control.demand_columns import Columns
from ryu_mood_app.control.demand_table import Footprint
from ryu_mood_app.control.learned_values import LearnedValues
from ryu_mood_app.control.rule_memory import RuleMemory
from ryu_mood_app.control.uplink_roster import Roster
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.values import Direction, Intake, Line, Policy, Port, Resource
from ryu_mood_app.model.views import CapacitySource
from ryu_mood_app.network.topology import Topology
from ryu_mood_app.network.uplink_sites import UplinkSites


@dataclass(frozen=True)
class Snapshot:
    revision: int
    settings: Settings
    rule: str
    # Of a rule with memory. It alone is not frozen, so whatever changes it also changes the store.
    rule_memory: RuleMemory | None
    topology: Topology
    capacities: Mapping[Port, int]  # those set over REST
    capacities_in: Mapping[Port, int]
    limited_intakes: Container[Port]  # those with a `capacity_in`, and the ports of uplinks
    roster: Roster
    sites: UplinkSites
    new_hosts_slots: Mapping[str, Mapping[Direction, int]]  # by uplink: the players that take its new hosts
    policies: Mapping[int, Policy]  # by user code
    columns: Columns
    learned: LearnedValues
    ports: dict[Resource, int]  # the index of each resource that a footprint has had
    footprints: list[Footprint]  # by the code in `columns.footprint`
    user_names: list[str]  # by user code
    hops_version: int  # rises when a demand's footprint or user changes
    sought: frozenset[bytes]  # the addresses of hosts that routes wait for
    named: Container[bytes]  # the MAC and IP addresses that demands name

    def capacity(self, port: Resource) -> tuple[int, CapacitySource]:
        """In bit/s, from the first source that has one."""
        if isinstance(port, Line):
            uplink = self.roster.uplinks.get(port.uplink)
            return (0, "unknown") if uplink is None else (uplink.capacity_bps(port.direction), "rest")
        if isinstance(port, Intake):
            bps = self.capacities_in.get(Port(port.dpid, port.port))
            return (0, "unknown") if bps is None else (bps, "rest")
        if port in self.capacities:
            return self.capacities[port], "rest"
        if port in self.settings.capacities:
            return self.settings.capacities[port], "config"
        switch = self.topology.fabric.switches.get(port.dpid)
        record = switch.ports.get(port.port) if switch else None
        if record is None:
            return 0, "unknown"
        if record.name in self.settings.named_capacities:
            return self.settings.named_capacities[record.name], "config"
        if record.speed_bps:
            return record.speed_bps, "reported"
        return 0, "unknown"

    def port_of(self, resource: Resource) -> Port:
        """The port that stands for a resource, for clients that know only ports."""
        if isinstance(resource, Line):
            return self.sites.sites[resource.uplink].ports[0]
        return Port(resource.dpid, resource.port)
