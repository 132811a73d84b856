"""Many demands on many switches under churn, and memory over many epochs."""

from __future__ import annotations

import json
import random
import threading
import time
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from statistics import median
from typing import Any, Callable

import numpy as np

from benchmarks.rig import BATCH, cpu_s, demand, memory_mb, metric, post_and_confirm, running
from benchmarks.row import Row
from ryu_mood_app.lab.controller import Controller
from ryu_mood_app.lab.process import wait_until

SWITCHES = 50
EPOCHS = 60
ENFORCED = 'mood_demands{state="enforced"}'


@dataclass(frozen=True)
class Load:
    epoch_s: float  # the median, from its start until the switches had confirmed it and it was logged
    slowest_s: float
    off_beat: int  # epochs that began more than a tenth late
    unconfirmed: int  # epochs at whose end a switch was still busy with the plan
    switch_cpu_s: float
    cpu_s: float  # per epoch, the REST calls included
    peak_mb: float
    read_p99_s: float
    drops: int


def ring_demand(number: int, count: int, dice: random.Random) -> Any:
    """One to four hops round a ring, at a rate that overloads every link."""
    start, hops = number % SWITCHES, 1 + number // SWITCHES % 4
    path = [((start + hop) % SWITCHES + 1, 1 if hop < hops - 1 else 3) for hop in range(hops)]
    return demand(number, dice.randrange(1, 20) * 10**11 // count, path, users=count // 10 + 1)


def read_steadily(controller: Controller, count: int, stop: threading.Event, times: list[float]) -> None:
    dice = random.Random(2)
    while not stop.wait(0.02):
        number = dice.randrange(count)
        paths = [f"/demands/flow-{number}", f"/users/user-{number // 10}", "/status", "/demands?limit=100"]
        began = time.perf_counter()
        controller.get(dice.choice(paths))
        times.append(time.perf_counter() - began)


@cache
def churn(count: int) -> Load:
    dice, dpids = random.Random(1), range(1, SWITCHES + 1)
    with running({"capacities": ", ".join(f"{n}:1=10G, {n}:3=100G" for n in dpids)}) as (ovs, controller):
        for dpid in dpids:
            ovs.add_bridge(f"s{dpid}", dpid, ports=[1, 2, 3], controllers=[controller.target])
        for dpid in dpids:
            ovs.link(f"s{dpid}", 1, f"s{dpid % SWITCHES + 1}", 2)
        wait_until(lambda: len(controller.get("/topology")["links"]) == SWITCHES, 60, "the ring")
        for first in range(0, count, BATCH):
            post_and_confirm(controller, [ring_demand(n, count, dice) for n in range(first, first + BATCH)])
        wait_until(lambda: metric(controller, ENFORCED) == count, 120, "all to be enforced")
        controller.wait_epochs(3)

        stop, reads, epochs, slips = threading.Event(), list[float](), [], []
        reader = threading.Thread(target=read_steadily, args=(controller, count, stop, reads))
        start, used = controller.get("/status"), cpu_s(controller.pid)
        switch_used = cpu_s(ovs.vswitchd.pid)
        reader.start()
        try:
            for _ in range(EPOCHS):
                changed = [ring_demand(n, count, dice) for n in dice.sample(range(count), count // 100)]
                controller.post("/demands", json.dumps(changed).encode())
                controller.wait_epochs(1)
                record = controller.get("/users/user-0")
                began = datetime.fromisoformat(record["time"].replace("Z", "+00:00"))
                slips.append(began.timestamp() - record["epoch"])  # constant while the beat is kept
                epochs.append(controller.get("/status")["timings"]["total_s"])
        finally:
            stop.set()
            reader.join()
        end = controller.get("/status")
        ended = end["epoch"] - start["epoch"]
        return Load(
            epoch_s=median(epochs),
            slowest_s=max(epochs),
            off_beat=int((np.diff(slips) > 0.1).sum()),
            unconfirmed=end["late_epochs"] - start["late_epochs"],
            switch_cpu_s=(cpu_s(ovs.vswitchd.pid) - switch_used) / ended,
            cpu_s=(cpu_s(controller.pid) - used) / ended,
            peak_mb=memory_mb(controller.pid, "VmHWM"),
            read_p99_s=float(np.percentile(reads, 99)),
            drops=controller.log.count("disconnected"),
        )


def scale_time() -> Row:
    large, small = churn(100_000), churn(10_000)
    ratio = large.epoch_s / small.epoch_s
    work = (
        f"an epoch of 100,000 demands on 50 switches, 1% changing (slowest {large.slowest_s:.2f} s, "
        f"{large.off_beat} began late, {large.unconfirmed} of {EPOCHS} not confirmed in time; "
        f"processor: controller {large.cpu_s:.2f} s, switch {large.switch_cpu_s:.2f} s)"
    )
    met = ratio <= 12 and not large.off_beat and not large.unconfirmed
    return Row(
        work, large.epoch_s, "10,000 demands", small.epoch_s, "s", ratio, "1 s held, at most 12 times", met
    )


def scale_memory() -> Row:
    large, small = churn(100_000).peak_mb, churn(10_000).peak_mb
    met = large < 500 and large <= 12 * small
    return Row(
        "peak memory under that load",
        large,
        "10,000 demands",
        small,
        "MB",
        large / small,
        "under 500 MB, at most 12 times",
        met,
    )


def scale_reads() -> Row:
    load = churn(100_000)
    work = f"a REST read under that load, 99th percentile ({load.drops} switches dropped)"
    met = load.read_p99_s < 0.1 and not load.drops
    return Row(
        work, load.read_p99_s, "the limit", 0.1, "s", load.read_p99_s / 0.1, "under it, none dropped", met
    )


def long_run() -> Row:
    """Each epoch ten of 500 demands run out, and ten come with new names, users and addresses."""
    with running({"epoch": 0.02, "capacities": "1:4=100M", "log_max_bytes": 2**20}) as (ovs, controller):
        ovs.add_bridge(controllers=[controller.target])
        early, late = list[float](), list[float]()
        deadline, number, epoch = time.monotonic() + 900, 0, 0
        while epoch < 10_000 and time.monotonic() < deadline:
            batch = [{**demand(number + n, 10**6, users=2**30), "ttl": 1} for n in range(10)]
            controller.post("/demands", batch)
            number += 10
            time.sleep(0.015)
            epoch = controller.get("/status")["epoch"]
            if 2000 <= epoch < 4000 or epoch >= 8000:
                (early if epoch < 4000 else late).append(memory_mb(controller.pid))
    ratio = median(late) / median(early)
    return Row(
        "memory in epochs 8,000 to 10,000 of churn", median(late), "in epochs 2,000 to 4,000", median(early),
        "MB", ratio, "flat: at most 1.05 times", ratio <= 1.05,
    )  # fmt: skip


ROWS: dict[str, Callable[[], Row]] = {
    "scale": scale_time,
    "memory": scale_memory,
    "reads": scale_reads,
    "leak": long_run,
}
