"""Settings of a bridge that do harm under this controller, and that OpenFlow does not show."""

from __future__ import annotations

import shlex
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ryu_mood_app.cli.display import first_few, switch_name
from ryu_mood_app.cli.local.bridges import Bridge
from ryu_mood_app.cli.local.checksum_offload import offloaders
from ryu_mood_app.model.port_names import LONGEST_REPORTED
from ryu_mood_app.model.values import MAX_PORT
from ryu_mood_app.model.views import Status, TopologyView

_NAMED = 5
_USE_NORMAL = "set `forwarding = normal` in the config file"


class BridgeFault(NamedTuple):
    detail: str
    mend: str


def connected_bridges(bridges: Sequence[Bridge], status: Status, topology: TopologyView) -> list[Bridge]:
    """Those that are this controller's switches. Every lab has a dpid 1, so the ports must agree too."""
    names_by_switch: dict[str, dict[int, str]] = {}
    for port, name in topology.port_names.items():
        switch, _, number = port.partition(":")
        if int(number) <= MAX_PORT:
            names_by_switch.setdefault(switch, {})[int(number)] = name

    dpids = {switch.dpid for switch in status.switches}
    ours = []
    for bridge in bridges:
        if not bridge.is_connected or bridge.dpid not in dpids:
            continue
        if _port_names(bridge) == names_by_switch.get(switch_name(bridge.dpid), {}):
            ours.append(bridge)
    return ours


def _port_names(bridge: Bridge) -> dict[int, str]:
    """As OpenFlow shows them. The bridge's own port is left out, as is an interface that failed to open."""
    names = {}
    for interface in bridge.interfaces:
        if interface.name != bridge.name and interface.number and interface.number > 0:
            name = interface.name.encode()[:LONGEST_REPORTED]
            names[interface.number] = name.decode(errors="replace")
    return names


def bridge_faults(bridges: Sequence[Bridge], status: Status, topology: TopologyView) -> Iterator[BridgeFault]:
    """`bridges` are this controller's."""
    if status.forwarding == "builtin":
        yield from _vlans(bridges)
        yield from _bonds(bridges)
    yield from _in_band(bridges, _on_loops(topology))
    yield from _fail_mode(bridges)
    yield from _checksums(bridges)


def _vlans(bridges: Sequence[Bridge]) -> Iterator[BridgeFault]:
    names = [port.name for bridge in bridges for port in bridge.ports if port.has_vlans]
    if names:
        detail = "built-in forwarding ignores a port's `tag` and `trunks`, so VLANs are not kept apart"
        yield BridgeFault(f"{detail}: {_some(names)}", _USE_NORMAL)


def _bonds(bridges: Sequence[Bridge]) -> Iterator[BridgeFault]:
    names = [port.name for bridge in bridges for port in bridge.ports if len(port.interfaces) > 1]
    if names:
        detail = "built-in forwarding takes a bond's members for separate ports, so frames come twice or loop"
        yield BridgeFault(f"{detail}: {_some(names)}", _USE_NORMAL)


def _in_band(bridges: Sequence[Bridge], looped: set[str]) -> Iterator[BridgeFault]:
    names = []
    for bridge in bridges:
        if bridge.is_in_band and bridge.dpid in looped and not bridge.has_spanning_tree:
            names.append(bridge.name)
    if names:
        detail = (
            "in-band control is on, and its hidden entries can send ARP round a loop"
            " (where the controller is reached through the bridge, remove the loop instead)"
        )
        yield BridgeFault(f"{detail}: {_some(names)}", _set(names, "other_config:disable-in-band=true"))


def _on_loops(topology: TopologyView) -> set[str]:
    """The dpids of the switches that are on a loop, or between two."""
    links = [(link.a.dpid, link.b.dpid) for link in topology.links]
    while True:  # a switch with one link is on no loop, and nor is that link
        ends = Counter(dpid for link in links for dpid in link)
        inner = [(a, b) for a, b in links if ends[a] > 1 and ends[b] > 1]
        if len(inner) == len(links):
            return set(ends)
        links = inner


def _fail_mode(bridges: Sequence[Bridge]) -> Iterator[BridgeFault]:
    names = [bridge.name for bridge in bridges if not bridge.is_secure]
    if names:
        detail = (
            "the fail mode is not `secure`, so 15 s after losing the controller a bridge deletes its meters,"
            " and floods round any loop"
        )
        yield BridgeFault(f"{detail}: {_some(names)}", _set(names, "fail_mode=secure"))


def _checksums(bridges: Sequence[Bridge]) -> Iterator[BridgeFault]:
    interfaces = [
        interface for bridge in bridges if bridge.needs_checksums for interface in bridge.interfaces
    ]
    hosts = list(offloaders(interfaces)) if interfaces else []
    if hosts:
        detail = (
            "hosts offload their checksums, which the userspace datapath does not fill in,"
            " so ping works while TCP and UDP hang"
        )
        names = [host.interface for host in hosts]
        yield BridgeFault(f"{detail}: {_some(names)}", "; ".join(host.mend for host in hosts))


def _set(bridges: list[str], setting: str) -> str:
    return "ovs-vsctl " + " -- ".join(f"set bridge {shlex.quote(name)} {setting}" for name in bridges)


def _some(names: list[str]) -> str:
    return first_few(sorted(names), _NAMED)
