"""Mininet topologies. docs/lab.md draws them. `bw` is in Mbit/s, as everywhere in Mininet.

Switch sN has datapath id N. Host hN has the addresses 10.0.0.N and fd00::N, except on the campus.
This module needs only Mininet, so that any `mn` can load it.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from importlib.resources import files
from typing import Any, Union

from mininet.node import Host
from mininet.topo import Topo
from mininet.util import splitArgs

from ryu_mood_app.lab.links import LabLink, checked_bw, delay_seconds

__all__ = [
    "Campus",
    "Dumbbell",
    "FatTree",
    "Office",
    "ParkingLot",
    "Ring",
    "Shape",
    "Single",
    "TopoHub",
    "topos",
]

Delay = Union[str, float, None]  # one way: "20ms", or a number of milliseconds
MOST_NODES = 2000  # of each kind


class Shape(Topo):  # type: ignore[misc]
    """The base of our topologies, and of yours if you like: only what you give a `bw` is shaped."""

    def add_switch(self) -> str:
        number = _next(self.switches(sort=False), "switches")
        return self._numbered_switch(number, dpid=number)

    def _numbered_switch(self, number: int, dpid: int) -> str:
        return str(self.addSwitch(f"s{number}", dpid=f"{dpid:016x}", protocols="OpenFlow13"))

    def add_host(self, switch: str, bw: float | None = None, delay: Delay = None) -> str:
        """`bw` shapes the way to the host. A shaped way out would push back on the host's sockets."""
        number = _next(self.hosts(sort=False), "hosts")
        return self._numbered_host(number, _mac(number), switch, bw, delay)

    def _numbered_host(
        self, number: int, mac: str, switch: str, bw: float | None, delay: Delay = None
    ) -> str:
        host = str(self.addHost(f"h{number}", ip=f"{_address(number)}/8", mac=mac))
        self._wire(host, switch, {"ip6": f"fd00::{number}/64"}, {"bw": checked_bw(bw)}, delay)
        return host

    def add_trunk(self, a: str, b: str, bw: float | None = None, delay: Delay = None) -> None:
        """Link two switches, with `bw` and `delay` in each direction."""
        self._wire(a, b, {"bw": checked_bw(bw)}, {"bw": bw}, delay)

    def _wire(self, a: str, b: str, at_a: dict[str, Any], at_b: dict[str, Any], delay: Delay = None) -> None:
        delay_seconds(delay)  # refuses a bad one before anything starts
        self.addLink(a, b, cls=LabLink, params1=at_a, params2=at_b, delay=delay)

    def example(self) -> list[dict[str, Any]]:
        """The demands of the demo: the paper's 3, 13 and 2 Mbit/s, as they are posted to /demands."""
        users = zip(("alice", "bob", "carol"), ("3Mbps", "13Mbps", "2Mbps"), self._example_pairs())
        return [
            {
                "id": user,
                "user": user,
                "rate": rate,
                "match": {"ipv4_src": self._ip(src), "ipv4_dst": self._ip(dst), "udp_dst": 5201 + index},
            }
            for index, (user, rate, (src, dst)) in enumerate(users)
        ]

    def _example_pairs(self) -> list[tuple[int, int]]:
        last = len(self.hosts())
        return [(1 + index * (last - 1) // 3, last) for index in range(3)]

    def _ip(self, host: int) -> str:
        return _address(host)


class Single(Shape):
    """One switch. The senders are on its first ports, and the next port is the bottleneck."""

    def build(self, senders: int = 3, bw: float = 10, delay: Delay = None) -> None:
        switch = self.add_switch()
        for _ in _count("senders", senders, least=1):
            self.add_host(switch)
        self.add_host(switch, bw, delay)


class Dumbbell(Shape):
    """Two switches with `pairs` hosts each, and the bottleneck between them."""

    def build(self, pairs: int = 3, bw: float = 10, delay: Delay = None) -> None:
        left, right = self.add_switch(), self.add_switch()
        for switch in (left, right):
            for _ in _count("pairs", pairs, least=1):
                self.add_host(switch)
        self.add_trunk(left, right, bw, delay)

    def _example_pairs(self) -> list[tuple[int, int]]:
        pairs = len(self.hosts()) // 2
        return [(1 + index % pairs, 1 + pairs + index % pairs) for index in range(3)]


class ParkingLot(Shape):
    """A chain of `hops` bottlenecks, with a host on each switch."""

    def build(self, hops: int = 2, bw: float = 10, delay: Delay = None) -> None:
        switches = [self.add_switch()] + [self.add_switch() for _ in _count("hops", hops, least=1)]
        for switch in switches:
            self.add_host(switch)
        for a, b in zip(switches, switches[1:]):
            self.add_trunk(a, b, bw, delay)

    def _example_pairs(self) -> list[tuple[int, int]]:
        last = len(self.hosts())
        return [(1, 2), (1, last), (last - 1, last)]


class Ring(Shape):
    """A loop of switches, with a host on each."""

    def build(self, switches: int = 4, bw: float = 10, delay: Delay = None) -> None:
        ring = [self.add_switch() for _ in _count("switches", switches, least=3)]
        for switch in ring:
            self.add_host(switch, bw)
        for a, b in zip(ring, ring[1:] + ring[:1]):
            self.add_trunk(a, b, bw, delay)


class FatTree(Shape):
    """`k` pods of `k` switches, under k²/4 core switches, with k³/4 hosts."""

    def build(self, k: int = 4, bw: float = 10, delay: Delay = None) -> None:
        pods = _count("k", k, least=2)
        if k % 2:
            raise ValueError(f"k must be even, not {k}")
        half = range(k // 2)
        cores = [[self.add_switch() for _ in half] for _ in half]
        for _ in pods:
            edges = [self.add_switch() for _ in half]
            for edge in edges:
                for _ in half:
                    self.add_host(edge, bw)
            for group in cores:
                aggregation = self.add_switch()
                for other in edges + group:
                    self.add_trunk(aggregation, other, bw, delay)


class GraphShape(Shape):
    """A switch and a host for each node of a graph. `nodes_by_name` gives both by the node's own name."""

    aliases: Mapping[str, str] = {}  # further names, each with the node's own

    def add_nodes(self, names: Sequence[str], dpids: Sequence[int], access: float | None) -> list[str]:
        """Returns the switches. A host's MAC address is its switch's dpid, and `access` shapes its way in."""
        self.nodes_by_name: dict[str, tuple[str, str]] = {}
        for number, (name, dpid) in enumerate(zip(names, dpids), 1):
            switch = self._numbered_switch(number, dpid)
            self.nodes_by_name[name] = switch, self._numbered_host(number, _mac(dpid), switch, access)
        return [switch for switch, _ in self.nodes_by_name.values()]


class TopoHub(GraphShape):
    """An SNDlib or Topology Zoo network, with a host on each switch. They come without capacities."""

    def build(
        self, name: str = "abilene", bw: float = 10, delay: Delay = None, access: float | None = None
    ) -> None:
        graph = topohub_graph(name)
        nodes = graph["nodes"]
        switches = self.add_nodes(self._name_nodes(nodes), range(1, len(nodes) + 1), access or bw)
        switch_of_id = {node["id"]: switch for node, switch in zip(nodes, switches)}
        for edge in graph["edges"]:
            self.add_trunk(switch_of_id[edge["source"]], switch_of_id[edge["target"]], bw, delay)

    def _name_nodes(self, nodes: list[dict[str, Any]]) -> list[str]:
        """Of the nodes that share a name, the last keeps it. The others get their ids added."""
        labels = [str(node.get("name", node["id"])) for node in nodes]
        last_with_label = {label.casefold(): number for number, label in enumerate(labels, 1)}
        names = []
        aliases = {}
        for number, (node, label) in enumerate(zip(nodes, labels), 1):
            if last_with_label[label.casefold()] == number:
                names.append(label)
            else:
                names.append(f"{label}-{node['id']}")
                aliases[f"h{number}"] = names[-1]  # the only name by which release 1.1.0 knew it
        self.aliases = aliases
        return names


@lru_cache(maxsize=4)
def topohub_graph(name: str) -> dict[str, Any]:
    """Callers share the result, and must not change it."""
    try:
        import topohub
    except ImportError:
        raise ValueError(f"the network {name!r} needs topohub: pip install topohub") from None
    known = [
        f"{group}/{file.name.removesuffix('.json')}"
        for group in ("sndlib", "topozoo")
        for file in (files(topohub) / "data" / group).iterdir()
    ]
    found = [key for key in known if f"/{key}".lower().endswith(f"/{name}".lower())]
    if not found:
        raise ValueError(f"SNDlib and the Topology Zoo have no network named {name!r}")
    return dict(topohub.get(found[0]))


class _RoutedHost(Host):  # type: ignore[misc]
    """A host with `routes`, each as `ip route add` takes it. One that `forwards` is a router."""

    def config(self, routes: tuple[str, ...] = (), forwards: bool = False, **params: Any) -> Any:
        result = super().config(**params)
        self.cmd(f"sysctl -qw net.ipv4.ip_forward={forwards:d} net.ipv6.conf.all.forwarding={forwards:d}")
        for route in routes:
            self.cmd(f"ip route add {route}")
        return result


class RoutedShape(Shape):
    """A network with routers, and the host `internet` beyond them. The demo's demands go to that host."""

    _members: int  # how many hosts the LAN has

    def outline(self) -> list[str]:
        """The network in a few lines, for the demo."""
        raise NotImplementedError

    def _node(self, name: str, ip: str, routes: list[str], forwards: bool = False, **more: str) -> str:
        return str(self.addHost(name, cls=_RoutedHost, ip=ip, routes=routes, forwards=forwards, **more))

    def _add_internet(self, gateway: str, delay: Delay = None) -> str:
        outward = ["default via 198.51.100.254", "default via 2001:db8::254"]
        internet = self._node("internet", "198.51.100.1/24", outward)
        outside = {"ip": "198.51.100.254/24", "ip6": "2001:db8::254/64"}
        self._wire(internet, gateway, {"ip6": "2001:db8::1/64"}, outside, delay)
        return internet

    def _example_pairs(self) -> list[tuple[int, int]]:
        return [(1 + index * self._members // 3, 0) for index in range(3)]

    def _ip(self, host: int) -> str:
        return str(self.nodeInfo(f"h{host}" if host else "internet")["ip"]).partition("/")[0]


class Office(RoutedShape):
    """One bridge, with the hosts on its first ports and the gateways gw1 and gw2 on the next two.

    The hosts send to gw1, 10.0.0.254 and fd00::254. gw2, 10.0.0.253 and fd00::253, stands by.
    The host `internet`, 198.51.100.1 and 2001:db8::1, lies beyond both, on no switch.
    """

    def build(self, hosts: int = 3, bw: float = 10, delay: Delay = None) -> None:
        if len(_count("hosts", hosts, least=1)) > 252:
            raise ValueError(f"an office holds at most 252 hosts, not {hosts}")
        self._members = hosts
        bridge = self.add_switch()
        for number in range(1, hosts + 1):
            routes = ["default via 10.0.0.254", "default via fd00::254"]
            host = self._node(f"h{number}", f"10.0.0.{number}/24", routes, mac=_mac(number))
            self._wire(host, bridge, {"ip6": f"fd00::{number}/64"}, {})

        first = self._node("gw1", "10.0.0.254/24", [], True)
        self._wire(first, bridge, {"ip6": "fd00::254/64"}, {"bw": checked_bw(bw)})
        internet = self._add_internet(first, delay)

        outward = ["default via 203.0.113.1", "default via 2001:db8:1::1"]
        second = self._node("gw2", "10.0.0.253/24", outward, True)
        self._wire(second, bridge, {"ip6": "fd00::253/64"}, {"bw": bw})
        far_end = {"ip": "203.0.113.1/24", "ip6": "2001:db8:1::1/64"}
        self._wire(internet, second, far_end, {"ip": "203.0.113.254/24", "ip6": "2001:db8:1::254/64"}, delay)

    def outline(self) -> list[str]:
        count = self._members
        return [
            "the LAN, 10.0.0.0/24 and fd00::/64, is on the bridge s1",
            f"its gateway gw1 is on s1-eth{count + 1}, and gw2 stands by on s1-eth{count + 2}",
            "the host internet, 198.51.100.1 and 2001:db8::1, is beyond the gateways",
        ]


class Campus(RoutedShape):
    """Subnets on access switches, the router r1 between them, and an uplink to the gateway gw.

    Host hN of subnet S is 10.0.S.N and fd00:S::N, on switch sS. The uplink joins the last two switches.
    The host `internet`, 198.51.100.1 and 2001:db8::1, lies beyond the gateway, on no switch.
    """

    def build(self, subnets: int = 2, hosts: int = 2, bw: float = 10, delay: Delay = None) -> None:
        if len(_count("subnets", subnets, least=1)) * len(_count("hosts", hosts, least=1)) > 253:
            raise ValueError(f"a campus holds at most 253 hosts, not {subnets} subnets of {hosts}")
        self._subnets, self._members = subnets, subnets * hosts
        router = self._node("r1", "10.0.1.254/24", ["default via 172.16.0.2", "default via fd01::2"], True)
        for subnet in range(1, subnets + 1):
            access, ip, ip6 = self.add_switch(), f"10.0.{subnet}.", f"fd00:{subnet}::"
            for number in range((subnet - 1) * hosts + 1, subnet * hosts + 1):
                routes = [f"default via {ip}254", f"default via {ip6}254"]
                host = self._node(f"h{number}", f"{ip}{number}/24", routes, mac=_mac(number))
                self._wire(host, access, {"ip6": f"{ip6}{number}/64"}, {})
            self._wire(router, access, {"ip": f"{ip}254/24", "ip6": f"{ip6}254/64"}, {})

        core, border = self.add_switch(), self.add_switch()
        inward = ["10.0.0.0/16 via 172.16.0.1", "fd00::/16 via fd01::1"]
        gateway = self._node("gw", "172.16.0.2/24", inward, True)
        self._wire(router, core, {"ip": "172.16.0.1/24", "ip6": "fd01::1/64"}, {})
        self._wire(gateway, border, {"ip6": "fd01::2/64"}, {})
        self.add_trunk(core, border, bw, delay)
        self._add_internet(gateway)

    def outline(self) -> list[str]:
        count = self._subnets
        return [
            *(
                f"subnet 10.0.{subnet}.0/24 is on s{subnet}, behind the router r1"
                for subnet in range(1, count + 1)
            ),
            f"the uplink runs from r1 over s{count + 1} and s{count + 2} to the gateway gw",
            "the host internet, 198.51.100.1, is beyond the gateway",
        ]


def _next(nodes: list[str], kind: str) -> int:
    if len(nodes) >= MOST_NODES:
        raise ValueError(f"a topology holds at most {MOST_NODES} {kind}")
    return len(nodes) + 1


def _mac(number: int) -> str:
    return ":".join(f"{byte:02x}" for byte in number.to_bytes(6, "big"))


def _address(number: int) -> str:
    return f"10.0.{number // 256}.{number % 256}"


def _count(name: str, value: object, least: int) -> range:
    if not isinstance(value, int) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    if value > MOST_NODES:
        raise ValueError(f"{name} may be at most {MOST_NODES}, not {value}")
    return range(value)


topos = {
    "single": Single,
    "dumbbell": Dumbbell,
    "parking-lot": ParkingLot,
    "ring": Ring,
    "fat-tree": FatTree,
    "office": Office,
    "campus": Campus,
    "topohub": TopoHub,
}


def named_shape(text: str) -> Shape:
    """A topology from text like `ring,6,bw=20`. A name that is not ours is looked up in topohub."""
    name, args, params = splitArgs(re.sub(r"\s*([,=])\s*", r"\1", text.strip()))
    if shape := topos.get(name.lower().replace("_", "-")):
        return shape(*args, **params)
    topohub_graph(name)  # refuses an unknown name, before its parameters can be blamed
    return TopoHub(name, *args, **params)
