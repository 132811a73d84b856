"""The load of the large benchmarks: many demands, of which 1% get a new rate each epoch."""

from __future__ import annotations

import json
import random
import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from statistics import mean, median
from typing import Any

import numpy as np

from benchmarks import rig
from benchmarks.bare_socket import BareSocket
from ryu_mood_app.lab.controller import Controller
from ryu_mood_app.lab.ovs import OpenVSwitch
from ryu_mood_app.lab.process import wait_until

_ENFORCED = 'mood_demands{state="enforced"}'
_SAMPLED_SWITCHES = 5


@dataclass(frozen=True)
class Load:
    epochs: int
    epoch_s: float  # the median, from its start until the switches had confirmed it and it was logged
    slowest_s: float
    off_beat: int  # epochs that began more than a tenth late
    unconfirmed: int  # epochs at whose end a switch was still busy with the plan
    rewritten: float  # the fraction of the meters, in the mean epoch
    switch_cpu_s: float
    cpu_s: float  # per epoch, the REST calls included
    peak_mb: float
    read_p99_s: float
    drops: int

    @property
    def held(self) -> bool:
        return not self.off_beat and not self.unconfirmed


def _ring_demand(number: int, count: int, switches: int, dice: random.Random) -> Any:
    """One to four hops round a ring, at a rate that overloads every link. One switch is its own ring."""
    start, hops = number % switches, 1 + number // switches % 4
    path = [((start + hop) % switches + 1, 1 if hop < hops - 1 else 3) for hop in range(hops)]
    rate_bps = dice.randrange(1, 20) * 2 * 10**9 * switches // count
    return rig.demand(number, rate_bps, path if switches > 1 else [(1, 1)], users=count // 10 + 1)


def _build_ring(ovs: OpenVSwitch, controller: Controller, dpids: range) -> None:
    for dpid in dpids:
        ovs.add_bridge(f"s{dpid}", dpid, ports=[1, 2, 3], controllers=[controller.target])
    if len(dpids) > 1:
        for dpid in dpids:
            ovs.link(f"s{dpid}", 1, f"s{dpid % len(dpids) + 1}", 2)
        wait_until(lambda: len(controller.get("/topology")["links"]) == len(dpids), 60, "the ring")


def _read_steadily(controller: Controller, count: int, stop: threading.Event) -> list[float]:
    dice, times = random.Random(2), []
    while not stop.wait(0.02):
        number = dice.randrange(count)
        paths = [f"/demands/flow-{number}", f"/users/user-{number // 10}", "/status", "/demands?limit=100"]
        began = time.perf_counter()
        controller.get(dice.choice(paths))
        times.append(time.perf_counter() - began)
    return times


def _rates(sockets: Sequence[BareSocket]) -> Any:
    return np.concatenate([sock.meter_rates() for sock in sockets])


@cache
def churn(count: int, epochs: int, *, switches: int = 50, released: bool = False) -> Load:
    """With `released`, the controller is the one of the last release."""
    dice, dpids = random.Random(1), range(1, switches + 1)

    def demands(numbers: Sequence[int]) -> list[Any]:
        return [_ring_demand(number, count, switches, dice) for number in numbers]

    with ExitStack() as stack:
        how = stack.enter_context(rig.released()) if released else {}
        capacities = ", ".join(f"{dpid}:1=10G, {dpid}:3=100G" for dpid in dpids)
        ovs, controller = stack.enter_context(rig.running({"capacities": capacities}, **how))
        _build_ring(ovs, controller, dpids)
        for first in range(0, count, rig.BATCH):
            rig.post_and_confirm(controller, demands(range(first, min(first + rig.BATCH, count))))
        wait_until(lambda: rig.metric(controller, _ENFORCED) == count, 120, "all to be enforced")
        controller.wait_epochs(3)

        sampled = [stack.enter_context(BareSocket(ovs, f"s{n}")) for n in dpids[:_SAMPLED_SWITCHES]]
        stop, rates, times, slips, rewritten = threading.Event(), _rates(sampled), [], [], []
        reader = stack.enter_context(ThreadPoolExecutor(1)).submit(_read_steadily, controller, count, stop)
        stack.callback(stop.set)
        start = controller.get("/status")
        used, switch_used = rig.cpu_s(controller.pid), rig.cpu_s(ovs.vswitchd.pid)
        for _ in range(epochs):
            controller.post("/demands", json.dumps(demands(dice.sample(range(count), count // 100))).encode())
            controller.wait_epochs(1)
            record = controller.get("/users/user-0")
            began = datetime.fromisoformat(record["time"].replace("Z", "+00:00"))
            slips.append(began.timestamp() - record["epoch"])  # constant while the beat is kept
            times.append(controller.get("/status")["timings"]["total_s"])
            before, rates = rates, _rates(sampled)
            rewritten.append(float(np.mean(before != rates)))
        stop.set()
        end = controller.get("/status")
        ended = end["epoch"] - start["epoch"]
        return Load(
            epochs=ended,
            epoch_s=median(times),
            slowest_s=max(times),
            off_beat=int((np.diff(slips) > 0.1).sum()),
            unconfirmed=end["late_epochs"] - start["late_epochs"],
            rewritten=mean(rewritten),
            switch_cpu_s=(rig.cpu_s(ovs.vswitchd.pid) - switch_used) / ended,
            cpu_s=(rig.cpu_s(controller.pid) - used) / ended,
            peak_mb=rig.memory_mb(controller.pid, "VmHWM"),
            read_p99_s=float(np.percentile(reader.result(), 99)),
            drops=controller.log.count("disconnected"),
        )
