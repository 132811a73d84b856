"""The network: a line downwards to a LAN, and the ways to share it.

    server ----+
               s1 ---- router ==== lan
    streamer --+

The line is the router's way to the LAN. Its queue is not on the switch, because the userspace datapath
cannot hold so many frames. The delay comes after the queue, so that a flood does not have to be delayed too.
UDP has a sender of its own, so that a flood cannot overrun the switch's port for TCP.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from mininet.topo import Topo

from benchmarks.everyday import workloads
from ryu_mood_app.lab.controller import Controller
from ryu_mood_app.lab.private_lab import Lab
from ryu_mood_app.lab.process import run

_LINE_PORT = 3  # of s1
_OUTSIDE_PORTS = ["s1-eth1", "s1-eth2"]  # the server's and the streamer's
_ROUTER_OUTSIDE, _ROUTER_INSIDE, _LAN_SIDE = "10.1.0.254", "10.2.0.1", "10.2.0.2"
_LINE = "router-eth1"
_REAL_RATE = 1.02  # an operator declares a little less than the line carries

# These are for 10 Mbit/s, and grow with the line.
_FIFO_FRAMES, _LEAF_FRAMES, _BURST_BYTES = 100, 30, 3028

_HOSTS_WITH_A_CLASS = (
    workloads.SIX_CONNECTIONS,
    workloads.ONE_CONNECTION,
    workloads.STREAM,
    *workloads.BROWSERS,
)


class SharedLine(Topo):  # type: ignore[misc]
    def build(self) -> None:
        switch = self.addSwitch("s1")
        self.addLink(self.addHost("server", ip=f"{workloads.SERVER}/24"), switch)
        self.addLink(self.addHost("streamer", ip="10.1.0.2/24"), switch)
        router = self.addHost("router", ip=f"{_ROUTER_OUTSIDE}/24")
        self.addLink(router, switch, port2=_LINE_PORT)
        self.addLink(router, self.addHost("lan", ip=f"{_LAN_SIDE}/24"), delay="10ms")


def _on(host: Any, *commands: str) -> None:
    for command in commands:
        run(["mnexec", "-a", host.pid, *command.split()])


def add_routes(lab: Lab) -> None:
    for name in ("server", "streamer"):
        _on(lab.net[name], f"ip route add {workloads.LAN} via {_ROUTER_OUTSIDE}")
    _on(
        lab.net["router"],
        "sysctl -qw net.ipv4.ip_forward=1",
        f"ip address add {_ROUTER_INSIDE}/24 dev {_LINE}",
        f"ip route add {workloads.LAN} via {_LAN_SIDE}",
    )
    _on(
        lab.net["lan"],
        f"ip route add local {workloads.LAN} dev lo",  # one namespace has all the LAN's addresses
        f"ip route add default via {_ROUTER_INSIDE}",
    )


def _scaled(amount: int, line_bps: float) -> int:
    return round(amount * line_bps / 10e6)


def _add_class(parent: str, name: str, rate_bps: float, ceiling_bps: float) -> str:
    burst = _scaled(_BURST_BYTES, ceiling_bps)
    rates = f"rate {rate_bps:.0f}bit ceil {ceiling_bps:.0f}bit burst {burst} cburst {burst} quantum 1514"
    return f"tc class add dev {_LINE} parent {parent} classid {name} htb {rates}"


def shape_with_fifo(lab: Lab, line_bps: float) -> None:
    """A line as it comes: one queue for everybody."""
    real_bps = _REAL_RATE * line_bps
    _on(
        lab.net["router"],
        f"tc qdisc add dev {_LINE} root handle 1: htb default 1",
        _add_class("1:", "1:1", real_bps, real_bps),
        f"tc qdisc add dev {_LINE} parent 1:1 pfifo limit {_scaled(_FIFO_FRAMES, line_bps)}",
    )


def shape_with_htb(lab: Lab, line_bps: float) -> None:
    """A class for each of the nine hosts that get much, and one for all the rest. Each may fill the line."""
    router = lab.net["router"]
    default = 99
    classes = dict(zip(_HOSTS_WITH_A_CLASS, range(10, default)))
    leaves = [*classes.values(), default]
    _on(
        router,
        f"tc qdisc add dev {_LINE} root handle 1: htb default {default}",
        _add_class("1:", "1:1", line_bps, line_bps),
    )
    for leaf in leaves:
        _on(
            router,
            _add_class("1:1", f"1:{leaf}", line_bps / len(leaves), line_bps),
            f"tc qdisc add dev {_LINE} parent 1:{leaf} pfifo limit {_scaled(_LEAF_FRAMES, line_bps)}",
        )
    for host, leaf in classes.items():
        _on(
            router, f"tc filter add dev {_LINE} parent 1: protocol ip u32 match ip dst {host} flowid 1:{leaf}"
        )


def forward_without_controller(lab: Lab) -> None:
    lab.ovs.ofctl("add-flow", "s1", "actions=NORMAL")


def share_with_controller(
    lab: Lab,
    line_bps: float,
    *,
    as_uplink: bool,
    plain_demand: bool,
    each_fields: Mapping[str, object],
    options: Mapping[str, object],
) -> Controller:
    """With an uplink, or a capacity and an `each` demand. Every user is named by its host's address."""
    controller = lab.start_controller(options)
    lab.connect(controller)
    rate = round(line_bps)
    if as_uplink:
        uplink = {"ports": _OUTSIDE_PORTS, "down": rate, "up": rate, "lan": [workloads.LAN]}
        controller.put("/uplinks/wan", uplink)
    else:
        controller.put(f"/ports/1/{_LINE_PORT}", {"capacity": rate})
        downloads = {"id": "downloads", "rate": rate, "match": {"ipv4_dst": workloads.LAN}}
        controller.post("/demands", {**downloads, "each": "destination", **each_fields})
    if plain_demand:
        plain = {
            "id": "plain",
            "user": workloads.PLAIN,
            "rate": round(workloads.PLAIN_REQUEST * line_bps),
            "match": {"ipv4_dst": workloads.PLAIN},
        }
        controller.post("/demands", plain)
    return controller
