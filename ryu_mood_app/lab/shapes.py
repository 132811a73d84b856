"""Mininet topologies. docs/lab.md draws them. `bw` is in Mbit/s, as everywhere in Mininet.

Host hN has the addresses 10.0.0.N and fd00::N, and switch sN has datapath id N.
This module needs only Mininet, so that any `mn` can load it.
"""

from __future__ import annotations

from importlib.resources import files
from typing import Any

from mininet.link import Link, TCIntf
from mininet.node import Switch
from mininet.topo import Topo

__all__ = ["Dumbbell", "FatTree", "ParkingLot", "Ring", "Shape", "Single", "TopoHub", "topos"]

# The userspace datapath sends on every port through one socket, whose buffer holds about 90 frames.
# A port that could queue that many would make all the others drop too.
_QUEUE_FRAMES = 32
# So short a queue cannot hold what the meters' buckets release at once, and would drop frames that a share
# has paid for. Instead a port may make up for as much unused time as a default bucket holds.
_CATCH_UP_S = 0.25


class _Interface(TCIntf):  # type: ignore[misc]
    def bwCmds(self, bw: float | None = None, **params: Any) -> tuple[list[str], str]:
        commands, parent = super().bwCmds(bw=bw, **params)
        if bw:
            burst = max(15_000, round(bw * 1e6 / 8 * _CATCH_UP_S))
            commands[-1] = commands[-1].replace("burst 15k", f"burst {burst} cburst {burst} quantum 1514")
            commands.append(f"%s qdisc add dev %s {parent} pfifo limit {_QUEUE_FRAMES}")
        return commands, parent

    def config(self, ip6: str | None = None, **params: Any) -> Any:
        if isinstance(self.node, Switch):  # or the kernel would speak IPv6 through the switch's port
            self.cmd(f"sysctl -qw net.ipv6.conf.{self}.disable_ipv6=1")
        elif ip6:
            self.cmd(f"sysctl -qw net.ipv6.conf.{self}.keep_addr_on_down=1")
            self.cmd(f"ip address add {ip6} dev {self} nodad")
        # The userspace datapath leaves offloaded checksums unfilled, which hangs TCP.
        return super().config(**{**params, "txo": False})


class Shape(Topo):  # type: ignore[misc]
    """The base of our topologies, and of yours if you like: only what you give a `bw` is shaped."""

    def add_switch(self) -> str:
        number = len(self.switches()) + 1
        return str(self.addSwitch(f"s{number}", dpid=f"{number:016x}", protocols="OpenFlow13"))

    def add_host(self, switch: str, bw: float | None = None) -> str:
        """`bw` shapes the way to the host. A shaped way out would push back on the host's sockets."""
        number = len(self.hosts()) + 1
        mac = ":".join(f"{byte:02x}" for byte in number.to_bytes(6, "big"))
        host = str(self.addHost(f"h{number}", ip=f"{_address(number)}/8", mac=mac))
        self._wire(host, switch, {"ip6": f"fd00::{number}/64"}, {"bw": _checked(bw)})
        return host

    def add_trunk(self, a: str, b: str, bw: float | None = None) -> None:
        """Link two switches, with `bw` in each direction."""
        self._wire(a, b, {"bw": _checked(bw)}, {"bw": bw})

    def _wire(self, a: str, b: str, at_a: dict[str, Any], at_b: dict[str, Any]) -> None:
        self.addLink(a, b, cls=Link, intf=_Interface, params1=at_a, params2=at_b)

    def example(self) -> list[dict[str, Any]]:
        """The demands of the demo: the paper's 3, 13 and 2 Mbit/s, as they are posted to /demands."""
        users = zip(("alice", "bob", "carol"), ("3Mbps", "13Mbps", "2Mbps"), self._example_pairs())
        return [
            {
                "id": user,
                "user": user,
                "rate": rate,
                "match": {"ipv4_src": _address(src), "ipv4_dst": _address(dst), "udp_dst": 5201 + index},
            }
            for index, (user, rate, (src, dst)) in enumerate(users)
        ]

    def _example_pairs(self) -> list[tuple[int, int]]:
        last = len(self.hosts())
        return [(1 + index * (last - 1) // 3, last) for index in range(3)]


class Single(Shape):
    """One switch. The senders are on its first ports, and the next port is the bottleneck."""

    def build(self, senders: int = 3, bw: float = 10) -> None:
        switch = self.add_switch()
        for _ in _count("senders", senders, least=1):
            self.add_host(switch)
        self.add_host(switch, bw)


class Dumbbell(Shape):
    """Two switches with `pairs` hosts each, and the bottleneck between them."""

    def build(self, pairs: int = 3, bw: float = 10) -> None:
        left, right = self.add_switch(), self.add_switch()
        for switch in (left, right):
            for _ in _count("pairs", pairs, least=1):
                self.add_host(switch)
        self.add_trunk(left, right, bw)

    def _example_pairs(self) -> list[tuple[int, int]]:
        pairs = len(self.hosts()) // 2
        return [(1 + index % pairs, 1 + pairs + index % pairs) for index in range(3)]


class ParkingLot(Shape):
    """A chain of `hops` bottlenecks, with a host on each switch."""

    def build(self, hops: int = 2, bw: float = 10) -> None:
        switches = [self.add_switch()] + [self.add_switch() for _ in _count("hops", hops, least=1)]
        for switch in switches:
            self.add_host(switch)
        for a, b in zip(switches, switches[1:]):
            self.add_trunk(a, b, bw)

    def _example_pairs(self) -> list[tuple[int, int]]:
        last = len(self.hosts())
        return [(1, 2), (1, last), (last - 1, last)]


class Ring(Shape):
    """A loop of switches, with a host on each."""

    def build(self, switches: int = 4, bw: float = 10) -> None:
        ring = [self.add_switch() for _ in _count("switches", switches, least=3)]
        for switch in ring:
            self.add_host(switch, bw)
        for a, b in zip(ring, ring[1:] + ring[:1]):
            self.add_trunk(a, b, bw)


class FatTree(Shape):
    """`k` pods of `k` switches, under k²/4 core switches, with k³/4 hosts."""

    def build(self, k: int = 4, bw: float = 10) -> None:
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
                    self.add_trunk(aggregation, other, bw)


class TopoHub(Shape):
    """An SNDlib or Topology Zoo network, with a host on each switch. They come without capacities."""

    def build(self, name: str = "abilene", bw: float = 10) -> None:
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
        graph = topohub.get(found[0])
        switches = {node["id"]: self.add_switch() for node in graph["nodes"]}
        for switch in switches.values():
            self.add_host(switch, bw)
        for edge in graph["edges"]:
            self.add_trunk(switches[edge["source"]], switches[edge["target"]], bw)


def _address(number: int) -> str:
    return f"10.0.{number // 256}.{number % 256}"


def _count(name: str, value: object, least: int) -> range:
    if not isinstance(value, int) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return range(value)


def _checked(bw: float | None) -> float | None:
    # Above its limit Mininet would leave the link unshaped and carry on.
    if bw is not None and not (isinstance(bw, (int, float)) and 0 < bw <= TCIntf.bwParamMax):
        raise ValueError(f"bw must be a number of Mbit/s above 0 and up to {TCIntf.bwParamMax}, not {bw!r}")
    return bw


topos = {
    "single": Single,
    "dumbbell": Dumbbell,
    "parking-lot": ParkingLot,
    "ring": Ring,
    "fat-tree": FatTree,
    "topohub": TopoHub,
}
