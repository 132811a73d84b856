"""What a cluster costs, on three real etcd members. docs/cluster.md works out its limits from these."""

from __future__ import annotations

import random
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median

import msgspec

from benchmarks import rig
from benchmarks.row import Row
from ryu_mood_app.lab.controller import Controller
from ryu_mood_app.lab.etcd_cluster import Etcd
from ryu_mood_app.lab.ovs import OpenVSwitch
from ryu_mood_app.lab.process import wait_until
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.store import open_store
from ryu_mood_app.store.base import Store
from ryu_mood_app.store.etcd.gateway import Gateway
from tests.support.etcd import at_once, cluster_options, demand, write

_SWITCHES, _DEMANDS = 20, 100_000


class _Bench(ExitStack):
    """An etcd, and stores in this process."""

    def __enter__(self) -> _Bench:
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="mood-bench-")))
        self.etcd = self.enter_context(Etcd())
        self.options = cluster_options(self.etcd)
        self.chance = random.Random(0)
        return self

    def node(self, name: str) -> Store:
        return self._open(Settings(self.folder / name, node_name=name, **self.options))

    def sqlite(self) -> Store:
        return self._open(Settings(self.folder / "sqlite"))

    def _open(self, settings: Settings) -> Store:
        return self.enter_context(closing(open_store(settings, lambda work: work())))

    def demands(self, count: int) -> list:
        return [demand(number, self.chance.randrange(10**8)) for number in range(count)]


def _row(work: str, measured: float, baseline: str, baseline_value: float, unit: str = "s") -> Row:
    return Row(work, measured, baseline, baseline_value, unit, measured / baseline_value, "none", True)


def _median_s(work: Callable[[], object], repeats: int, rest_s: float = 0.02) -> float:
    times = []
    for _ in range(repeats):
        time.sleep(rest_s)
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return median(times)


def one_write(bench: _Bench) -> Row:
    node, bare = bench.node("a"), Gateway(Settings(bench.folder, **bench.options))
    ours = _median_s(lambda: write(node, put=[demand(1)]), 100)
    return _row("one write", ours, "a bare etcd put", _median_s(lambda: bare.txn(bare.put("x", b"x")), 100))


def many_writers(bench: _Bench) -> Row:
    def writes_per_s(*nodes: Store) -> float:
        def caller(number: int) -> None:
            for _ in range(100):
                write(nodes[number % len(nodes)], put=[demand(number)])

        began = time.perf_counter()
        for done in at_once([partial(caller, number) for number in range(32)]):
            done.result()
        return 3200 / (time.perf_counter() - began)

    first, alone, shared = bench.node("a"), [], []
    for _ in range(5):
        alone.append(writes_per_s(first))
        with closing(bench.node("b")) as second:
            shared.append(writes_per_s(first, second))
    row = _row("32 callers writing to 2 nodes", median(shared), "1 node", median(alone), "/s")
    return replace(row, target="at least 0.7", met=row.ratio >= 0.7)


def batch(bench: _Bench) -> Row:
    a, b, sqlite, demands = bench.node("a"), bench.node("b"), bench.sqlite(), bench.demands(10_000)
    ours = _median_s(lambda: (write(a, put=demands), b.sync()), 7, rest_s=0.5)
    theirs = _median_s(lambda: write(sqlite, put=demands), 7, rest_s=0.5)
    return _row("10,000 demands in one write, until a second node has them", ours, "SQLite", theirs)


def look(bench: _Bench) -> Row:
    node = bench.node("a")
    empty = _median_s(node.sync, 100)
    node.set_connected(range(2**40, 2**40 + 1000))
    wait_until(lambda: node.generation(2**40))
    return _row("one look at etcd, 1,000 switches", _median_s(node.sync, 100), "no switches", empty)


def report(bench: _Bench) -> Row:
    a, b, rate = bench.node("a"), bench.node("b"), partial(bench.chance.randrange, 10**8)

    def report_s(flows: int) -> float:
        rates = {f"flow-{number}": (rate(), rate()) for number in range(flows)}
        reports = iter([msgspec.json.encode([rates, number]) for number in range(7)])

        def share() -> None:
            a.share_report(sent := next(reports))
            for _ in range(2000):
                if b.nodes()[0].report == sent:
                    return
                time.sleep(0.005)
            raise RuntimeError("the report did not arrive")

        return _median_s(share, 7)

    work = "the rates of 100,000 busy flows, until a second node has them"
    return _row(work, report_s(100_000), "10,000 flows", report_s(10_000))


def join(bench: _Bench) -> Row:
    for store in (bench.node("a"), bench.sqlite()):
        write(store, put=bench.demands(_DEMANDS))
    store.close()
    ours = _median_s(lambda: bench.node("b").close(), 5, rest_s=1)
    theirs = _median_s(lambda: bench.sqlite().close(), 5)
    return _row(f"joining a cluster of {_DEMANDS:,} demands", ours, "loading them from SQLite", theirs)


def _busiest_node_cores(bench: _Bench, count: int) -> float:
    def requests(numbers: list[int]) -> list[object]:
        return [
            rig.demand(n, bench.chance.randrange(10**6, 10**7), [(1 + n % _SWITCHES, 1)]) for n in numbers
        ]

    dpids, numbers = range(1, _SWITCHES + 1), list(range(_DEMANDS))
    options = {
        **cluster_options(bench.etcd),
        "capacities": ",".join(f"{dpid}:1=100Gbps" for dpid in dpids),
        "etcd_lease": 10,  # the nodes share this machine's cores
    }
    with ExitStack() as stack:
        ovs = stack.enter_context(OpenVSwitch())
        nodes = [
            stack.enter_context(Controller(bench.folder / f"{count}-{n}", options)) for n in range(count)
        ]
        for dpid in dpids:
            ovs.add_bridge(f"s{dpid}", dpid, [1, 2], [node.target for node in nodes])
        nodes[0].wait_switches(_SWITCHES)
        for start in range(0, _DEMANDS, rig.BATCH):
            rig.post_and_confirm(nodes[0], requests(numbers[start : start + rig.BATCH]))
        nodes[0].wait_epochs(3)
        before, began = [rig.cpu_s(node.pid) for node in nodes], time.monotonic()
        for second in range(20):
            nodes[second % count].post("/demands", requests(bench.chance.sample(numbers, _DEMANDS // 100)))
            time.sleep(max(0, began + second + 1 - time.monotonic()))
        used_s = max(rig.cpu_s(node.pid) - was for node, was in zip(nodes, before))
        return used_s / (time.monotonic() - began)


def sharding(bench: _Bench) -> Row:
    work = f"busiest of 4 controllers: {_DEMANDS:,} demands on {_SWITCHES} switches, 1% changing each epoch"
    row = _row(work, _busiest_node_cores(bench, 4), "1 controller", _busiest_node_cores(bench, 1), "cores")
    return replace(row, target="at most 0.5", met=row.ratio <= 0.5)


def _run(measure: Callable[[_Bench], Row]) -> Row:
    with _Bench() as bench:
        return measure(bench)


ROWS: dict[str, Callable[[], Row]] = {
    "etcd-write": partial(_run, one_write),
    "etcd-writers": partial(_run, many_writers),
    "etcd-batch": partial(_run, batch),
    "etcd-look": partial(_run, look),
    "etcd-report": partial(_run, report),
    "etcd-join": partial(_run, join),
    "etcd-sharding": partial(_run, sharding),
}
