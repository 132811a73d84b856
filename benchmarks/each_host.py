"""One `each` demand with thousands of hosts that are all sending."""

from __future__ import annotations

import socket
import struct
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from ipaddress import IPv4Address
from statistics import median
from typing import Any, Callable, NamedTuple

from benchmarks import rig
from benchmarks.row import Row
from ryu_mood_app.lab.controller import Controller
from ryu_mood_app.lab.ovs import OpenVSwitch
from ryu_mood_app.lab.process import wait_until

HOSTS = 2000
EPOCHS = 15
_SOURCES = [IPv4Address("10.0.0.1") + number for number in range(HOSTS)]
_PATH = [{"dpid": 1, "port": 4}]
_BUNCH = 50


class _Run(NamedTuple):
    epoch_s: float
    late: int
    all_playing_s: float
    fewest: int  # players whose traffic was counted, in any epoch after all had joined


def _frame(source: IPv4Address) -> bytes:
    """UDP from behind a router, with the length in front that a dummy port's stream wants."""
    ethernet = bytes.fromhex("0200000000040200000000010800")
    ip = struct.pack("!BxH4xBB2x4s4s", 0x45, 46, 64, 17, source.packed, IPv4Address("172.16.0.1").packed)
    return struct.pack("!H", 60) + (ethernet + ip + struct.pack("!HHH2x", 999, 5201, 26)).ljust(60, b"\0")


def _send(wire: socket.socket, stop: threading.Event) -> None:
    """Two frames a second from each host, for at most three minutes."""
    bunches = [b"".join(map(_frame, _SOURCES[at : at + _BUNCH])) for at in range(0, HOSTS, _BUNCH)]
    for bunch in bunches * 360:
        wire.sendall(bunch)
        if stop.wait(0.5 / len(bunches)):
            return


def _announce_receiver(ovs: OpenVSwitch, controller: Controller) -> None:
    def known() -> bool:
        ovs.inject(
            "s1", 4, "arp,eth_src=02:00:00:00:00:04,eth_dst=ff:ff:ff:ff:ff:ff,arp_op=1,arp_spa=172.16.0.1"
        )
        return bool(controller.get("/topology")["hosts"])

    wait_until(known, what="the receiver to be learned")


def _run(demands: list[Any]) -> _Run:
    with ExitStack() as stack:
        ovs, controller = stack.enter_context(rig.running({"capacities": "1:4=1Gbps"}))
        ovs.add_bridge(controllers=[controller.target])
        ovs.vsctl("set", "Interface", ovs.interface("s1", 1), f"options:pstream=punix:{ovs.folder}/hosts")
        wire, stop = stack.enter_context(socket.socket(socket.AF_UNIX)), threading.Event()
        wire.connect(f"{ovs.folder}/hosts")
        _announce_receiver(ovs, controller)
        rig.post_and_confirm(controller, demands)
        began = time.perf_counter()
        stack.enter_context(ThreadPoolExecutor(1)).submit(_send, wire, stop)
        stack.callback(stop.set)

        def playing() -> int:
            controller.wait_epochs(1)
            return sum(user["delivered_bps"] > 0 for user in controller.get("/users")["users"])

        wait_until(lambda: playing() >= HOSTS, 45, "every host to be a player")
        all_playing_s, late = time.perf_counter() - began, controller.get("/status")["late_epochs"]
        epochs = [(playing(), controller.get("/status")["timings"]["total_s"]) for _ in range(EPOCHS)]
        late = controller.get("/status")["late_epochs"] - late
        return _Run(median(took for _, took in epochs), late, all_playing_s, min(n for n, _ in epochs))


def each_host() -> Row:
    common = {"rate": "10Mbps", "path": _PATH}
    ours = _run([{"id": "all", "each": "source", "match": {"ipv4_src": "10.0.0.0/16"}, **common}])
    plain = _run([{"id": str(source), "match": {"ipv4_src": str(source)}, **common} for source in _SOURCES])
    work = (
        f"an epoch of 2,000 active hosts under one `each` demand ({ours.late} of {EPOCHS} late; all were "
        f"players after {ours.all_playing_s:.0f} s, and at least {ours.fewest:,} from then on)"
    )
    met = not ours.late and ours.fewest >= HOSTS
    ratio = ours.epoch_s / plain.epoch_s
    return Row(work, ours.epoch_s, "a demand for each host", plain.epoch_s, "s", ratio, "1 s held", met)


ROWS: dict[str, Callable[[], Row]] = {"each": each_host}
