"""A Mininet topology as plain values: which port is cabled to which, with what addresses and capacity."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property
from ipaddress import ip_interface
from typing import Any

import networkx as nx
from mininet.link import Link, TCLink

from ryu_mood_app.lab.links import LabLink
from ryu_mood_app.model.text import shown
from ryu_mood_app.model.values import Port
from ryu_mood_app.scenario.yaml_fields import folded, hint


@dataclass(frozen=True)
class Plug:
    """One end of a cable."""

    node: str
    number: int
    port: Port | None  # at a switch
    mac: str
    ip: str  # at a host, if it has one
    subnet: str
    capacity_bps: int | None  # of the way out, where that is shaped

    @property
    def packed_mac(self) -> bytes:
        return bytes.fromhex(self.mac.replace(":", ""))


class Wiring:
    """Fixes the addresses that Mininet would choose at random, since MAC addresses decide equal paths."""

    def __init__(self, topo: Any) -> None:
        self.topo = topo
        self.dpids = {name: _dpid(name, topo.nodeInfo(name)) for name in topo.switches()}
        if not self.dpids or len(set(self.dpids.values())) < len(self.dpids):
            raise ValueError("the topology needs at least one switch, and each a datapath id of its own")
        self.addresses: dict[str, str] = {}
        for number, host in enumerate(topo.hosts(), 1):
            info = topo.nodeInfo(host)
            info.setdefault("ip", f"10.0.{number // 256}.{number % 256}/8")
            info.setdefault("mac", _mac(number, 0))
            self.addresses[host] = str(info["ip"] or "").partition("/")[0]
        self._links = [info for _, _, info in topo.links(sort=True, withInfo=True)]
        for info in self._links:
            if info.get("cls") in (Link, TCLink):  # ours takes the same parameters, and needs no netem
                info["cls"] = LabLink
        self.cables = list(map(self._cable, range(len(self._links))))
        self._labels = {folded(label): nodes for label, nodes in getattr(topo, "nodes_by_name", {}).items()}
        self._hosts = self._hosts_by_name()

    def _hosts_by_name(self) -> dict[str, str]:
        hosts: dict[str, str] = {label: nodes[1] for label, nodes in self._labels.items()}
        for host, address in self.addresses.items():
            if address:
                hosts.setdefault(host.casefold(), host)
                hosts.setdefault(address, host)
        return hosts

    def _cable(self, index: int) -> tuple[Plug, Plug]:
        info = self._links[index]

        def plug(side: int) -> Plug:
            node, number = info[f"node{side}"], info[f"port{side}"]
            params = {**(info.get(f"params{side}") or {}), **info}
            capacity_bps = round(params["bw"] * 1e6) if params.get("bw") else None
            if node in self.dpids:
                return Plug(node, number, Port(self.dpids[node], number), "", "", "", capacity_bps)
            if number == min(self.topo.ports[node]):  # which Mininet gives the host's own addresses
                mac, ip = self.topo.nodeInfo(node)["mac"], self.topo.nodeInfo(node)["ip"]
            else:
                mac = info.setdefault(f"addr{side}", _mac(index, side))
                ip = params.get("ip")
            mac = mac or _mac(index, side)
            if not ip:
                return Plug(node, number, None, mac, "", "", capacity_bps)
            address = ip_interface(ip if "/" in ip else f"{ip}/8")  # Mininet's default
            return Plug(node, number, None, mac, str(address.ip), str(address.network), capacity_bps)

        return plug(1), plug(2)

    def host(self, name: str) -> str:
        """The host that a name means: its own, its address, or a graph node's."""
        if folded(name) in self._hosts:
            return self._hosts[folded(name)]
        raise ValueError(f"there is no host {shown(name)}; {hint(name, [*self._labels, *self.addresses])}")

    def has_host(self, name: str) -> bool:
        return folded(name) in self._hosts

    def label(self, host: str) -> str:
        """The name that the topology's author gave the host's node."""
        named = getattr(self.topo, "nodes_by_name", {})
        return next((str(label) for label, nodes in named.items() if nodes[1] == host), host)

    def cables_between(self, a: str, b: str) -> list[int]:
        """Indices into `cables`. A graph node's name means its switch."""
        ends = {self._node(a), self._node(b)}
        found = self._cables_by_ends.get(frozenset(ends))
        if not found:
            near = sorted(self.graph()[self._node(a)])
            raise ValueError(
                f"no link joins {shown(a)} and {shown(b)}; the first has links to {self._listed(near)}"
            )
        if not ends & self.dpids.keys():
            raise ValueError("neither end of this link is a switch, so the controller cannot see it")
        return found

    def _listed(self, nodes: list[str]) -> str:
        labels = {both[0]: label for label, both in self._labels.items()}
        return ", ".join(labels.get(node, node) for node in nodes[:14]) or "nothing"

    @cached_property
    def _cables_by_ends(self) -> dict[frozenset[str], list[int]]:
        found: dict[frozenset[str], list[int]] = {}
        for index, (a, b) in enumerate(self.cables):
            found.setdefault(frozenset((a.node, b.node)), []).append(index)
        return found

    @cached_property
    def _nodes_by_name(self) -> dict[str, str]:
        nodes = {node.casefold(): node for node in (*self.dpids, *self.addresses)}
        return nodes | {label: both[0] for label, both in self._labels.items()}

    def _node(self, name: str) -> str:
        nodes = self._nodes_by_name
        if folded(name) not in nodes:
            raise ValueError(f"there is no switch or host {shown(name)}; {hint(name, nodes)}")
        return nodes[folded(name)]

    def set_link(self, index: int, *, capacity_bps: int | None, delay_s: float | None) -> None:
        """Change a link before the network is built. Only the switches' ends are shaped."""
        info = self._links[index]
        if delay_s is not None:
            info["delay"] = f"{round(delay_s * 1e6)}us"
        if capacity_bps is not None:
            info.pop("bw", None)
            for side, plug in enumerate(self.cables[index], 1):
                bw = capacity_bps / 1e6 if plug.port else None
                info[f"params{side}"] = {**(info.get(f"params{side}") or {}), "bw": bw}
        self.cables[index] = self._cable(index)

    def graph(self) -> nx.Graph[str]:
        graph: nx.Graph[str] = nx.Graph()
        graph.add_nodes_from([*self.dpids, *self.addresses])
        graph.add_edges_from((a.node, b.node) for a, b in self.cables)
        return graph

    def description(self) -> str:
        """Differs whenever the network does."""
        effects = [
            [info.get(name) for name in ("delay", "jitter", "loss", "max_queue_size")] for info in self._links
        ]
        return repr((self.cables, effects))


def _dpid(name: str, info: dict[str, Any]) -> int:
    """As Mininet derives it."""
    if info.get("dpid"):
        return int(str(info["dpid"]).replace(":", ""), 16)
    if digits := re.search(r"\d+", name):
        return int(digits[0])
    raise ValueError(f"the switch {shown(name)} needs a dpid, or a name with a number such as s1")


def _mac(number: int, side: int) -> str:
    """Under a prefix of our own, since a topology may give some hosts 00:00:00:00:00:01 and the like."""
    return (bytes([0x02, 0x6D, side]) + number.to_bytes(3, "big")).hex(":")
