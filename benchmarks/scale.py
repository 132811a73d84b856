"""Many demands on many switches under churn, and memory over many epochs."""

from __future__ import annotations

import time
from statistics import median
from typing import Any, Callable

from benchmarks.churn import Load, churn
from benchmarks.rig import RELEASED, demand, memory_mb, running
from benchmarks.row import Row

long_epochs = 300  # of the run with 100,000 demands; the command line can shorten it
_SHORT_EPOCHS = 20


def _load(count: int, **how: Any) -> Load:
    """Each is run once, however many rows read it."""
    epochs = long_epochs if count == 100_000 and not how else min(_SHORT_EPOCHS, long_epochs)
    return churn(count, epochs, **how)


def _rewrites(work: str, load: Load) -> Row:
    share = load.rewritten
    return Row(work, 100 * share, "all meters", 100, "%", share, "at most 0.05", share <= 0.05)


def ring_rewrites() -> Row:
    return _rewrites("meters rewritten in an epoch: 100,000 demands on 50 switches", _load(100_000))


def port_rewrites() -> Row:
    return _rewrites("meters rewritten in an epoch: 20,000 demands on one port", _load(20_000, switches=1))


def deadline() -> Row:
    load = _load(100_000)
    work = f"epochs of 100,000 demands not confirmed in time ({load.off_beat} began late)"
    late = load.unconfirmed
    return Row(work, late, "all", load.epochs, "epochs", late / load.epochs, "none", load.held)


def _epoch_time(count: int, other: Load, baseline: str, most: float) -> Row:
    load = _load(count)
    ratio = load.epoch_s / other.epoch_s
    work = (
        f"the median epoch of {count:,} demands (slowest {load.slowest_s:.2f} s, {load.off_beat} began late, "
        f"{load.unconfirmed} of {load.epochs} not confirmed in time; "
        f"processor: controller {load.cpu_s:.2f} s, switch {load.switch_cpu_s:.2f} s)"
    )
    target = f"1 s held, at most {most:g} times"
    return Row(work, load.epoch_s, baseline, other.epoch_s, "s", ratio, target, load.held and ratio <= most)


def _memory(count: int, other: Load, baseline: str, most: float, limit_mb: int | None = None) -> Row:
    peak_mb = _load(count).peak_mb
    ratio = peak_mb / other.peak_mb
    target = f"at most {most:g} times" + (f", under {limit_mb} MB" if limit_mb else "")
    met = ratio <= most and (limit_mb is None or peak_mb < limit_mb)
    return Row(
        f"peak memory with {count:,} demands", peak_mb, baseline, other.peak_mb, "MB", ratio, target, met
    )


def reads() -> Row:
    load = _load(100_000)
    work = f"a REST read among 100,000 demands, 99th percentile ({load.drops} switches dropped)"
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
    "scale": lambda: _epoch_time(100_000, _load(10_000), "10,000 demands", 12),
    "memory": lambda: _memory(100_000, _load(10_000), "10,000 demands", 12, limit_mb=500),
    "reads": reads,
    "deadline": deadline,
    "rewrites": ring_rewrites,
    "rewrites-port": port_rewrites,
    "release": lambda: _epoch_time(100_000, _load(100_000, released=True), RELEASED, 0.5),
    "release-memory": lambda: _memory(100_000, _load(100_000, released=True), RELEASED, 1),
    "full": lambda: _epoch_time(190_000, _load(19_000), "19,000 demands", 12),
    "full-memory": lambda: _memory(190_000, _load(19_000), "19,000 demands", 12),
    "leak": long_run,
}
