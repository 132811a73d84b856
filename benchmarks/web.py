"""How long a read waits while one other caller does its worst, on a node whose etcd lease is 2 s."""

from __future__ import annotations

import http.client
import itertools
import json
import socket
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Callable

from benchmarks import rig
from benchmarks.row import Row
from ryu_mood_app.lab.controller import Controller
from ryu_mood_app.lab.etcd_cluster import Etcd
from ryu_mood_app.lab.process import LabError, run

TARGET_S = 0.25
_SPELL_S = 3.0  # longer than the lease
_STORED = 10_000
_LARGEST_ARRAY = 50_000


@dataclass(frozen=True)
class _Nuisance:
    """A caller that sends `data(0)`, `data(1)` and so on without rest, each on a new connection."""

    name: str
    connections: int
    status: int  # of its first reply, which shows that the request got as far as intended
    data: Callable[[int], bytes]


def _request(line: str, token: str, body: object = None, *, chunk: int = 0) -> bytes:
    data = b"" if body is None else json.dumps(body, ensure_ascii=False).encode()
    framing = "Transfer-Encoding: chunked" if chunk else f"Content-Length: {len(data)}"
    if chunk:
        parts = [data[start : start + chunk] for start in range(0, len(data), chunk)]
        data = b"".join(b"%x\r\n%b\r\n" % (len(part), part) for part in [*parts, b""])
    head = f"{line} HTTP/1.1\r\nAuthorization: Bearer {token}\r\nConnection: close\r\n{framing}\r\n\r\n"
    return head.encode() + data


def _nuisances(token: str) -> list[_Nuisance]:
    def same(data: bytes) -> Callable[[int], bytes]:
        return lambda _: data

    def padded(number: int) -> bytes:
        return _request(quote, token, {**one, "path": ["1:4" + " " * (60_000 - number % 10_000)]})

    quote, post, one = "POST /mood/v1/quote", "POST /mood/v1/demands", rig.demand(0, 10**6)
    many = [rig.demand(number, 2 * 10**6) for number in range(_LARGEST_ARRAY)]
    marks = {**one, "user": "a" + "\u0301\u0316" * 16_000}
    unknown = _request("GET /mood/v1/status", "unknown")
    pipeline = b"GET /mood/v1/status HTTP/1.1\r\n\r\n" * 9_999 + unknown
    return [
        _Nuisance("a name of 64 KB of combining marks", 64, 400, same(_request(post, token, marks))),
        _Nuisance("10,000 pipelined requests with no token", 1, 401, same(pipeline)),
        _Nuisance("quotes padded with 60,000 spaces", 64, 200, padded),
        _Nuisance("new connections", 64, 401, same(unknown)),
        _Nuisance("bodies in chunks of a byte", 8, 200, same(_request(quote, token, many[:500], chunk=1))),
        _Nuisance("small writes", 64, 201, lambda n: _request(post, token, rig.demand(n % 1000, 10**6 + n))),
        _Nuisance("the largest pages", 16, 200, same(_request("GET /mood/v1/demands?limit=10000", token))),
        _Nuisance("metrics", 16, 200, same(_request("GET /mood/metrics", token))),
        _Nuisance("exports", 16, 200, same(_request("GET /mood/v1/state", token))),
        _Nuisance("quotes of 50,000 demands", 2, 200, same(_request(quote, token, many))),
        _Nuisance("writes of 50,000 demands", 2, 201, same(_request(post, token, many))),
    ]


_built: list[_Nuisance] = []  # in the caller's process


def _prepare(token: str) -> list[str]:
    _built[:] = _nuisances(token)
    return [nuisance.name for nuisance in _built]


def _pester(index: int, port: int) -> None:
    """Runs in a process of its own, so that the reader does not wait for this interpreter."""
    nuisance, numbers, until = _built[index], itertools.count(), time.monotonic() + _SPELL_S

    def keep_calling(_: int) -> set[bytes]:
        statuses = set()
        while time.monotonic() < until:
            with socket.create_connection(("127.0.0.1", port), 120, ("127.0.0.2", 0)) as connection:
                connection.sendall(nuisance.data(next(numbers)))
                with connection.makefile("rb") as replies:
                    statuses.add(replies.read()[9:12])
        return statuses

    with ThreadPoolExecutor(nuisance.connections) as pool:
        statuses = set().union(*pool.map(keep_calling, range(nuisance.connections)))
    if b"%d" % nuisance.status not in statuses:
        raise LabError(f"{nuisance.name} got {statuses}, and never {nuisance.status}")


def _longest_read_s(node: Controller, done: Callable[[], bool]) -> float:
    longest, headers = 0.0, {"Authorization": f"Bearer {node.token}"}
    while not done():
        asked = time.perf_counter()
        with closing(http.client.HTTPConnection("127.0.0.1", node.api_port, timeout=60)) as web:
            web.request("GET", "/mood/v1/demands/flow-1", headers=headers)
            if json.load(web.getresponse()).get("id") != "flow-1":
                raise LabError("the reader was refused")
        longest = max(longest, time.perf_counter() - asked)
        time.sleep(0.01)
    return longest


@contextmanager
def _node() -> Iterator[tuple[Etcd, Controller, str]]:
    """A node with demands, whose own token is the reader's, and a second admin's token."""
    with tempfile.TemporaryDirectory() as folder, Etcd() as etcd:
        tokens = Path(folder, "tokens.json")
        add = [Path(sys.executable).with_name("moodctl"), "token", "add", "--role", "admin", "--json"]
        ours, theirs = (json.loads(run([*add, "--file", tokens, name]))["token"] for name in ("a", "b"))
        options = {"store": etcd.url, "tokens_file": tokens, "capacities": "1:4=1Gbps"}
        with rig.running(options, token=ours) as (ovs, node):
            ovs.add_bridge(controllers=[node.target])
            node.wait_switches()
            rig.post_and_confirm(node, [rig.demand(number, 10**6) for number in range(_STORED)])
            yield etcd, node, theirs


def beside_the_worst_caller() -> Row:
    with _node() as (etcd, node, token), ProcessPoolExecutor(1) as caller:
        names, leases, waits = caller.submit(_prepare, token).result(), etcd.ctl("lease", "list"), {}
        until = time.monotonic() + _SPELL_S
        alone = _longest_read_s(node, lambda: time.monotonic() > until)
        for index, name in enumerate(names):
            pestering = caller.submit(_pester, index, node.api_port)
            waits[name] = _longest_read_s(node, pestering.done)
            pestering.result()
            memory = rig.memory_mb(node.pid)
            print(f"{waits[name] * 1000:5.0f} ms and {memory:.0f} MB beside {name}", file=sys.stderr)
        kept = etcd.ctl("lease", "list") == leases
    worst = max(waits, key=waits.__getitem__)
    return Row(
        f"the longest read beside one other caller ({worst}); the lease was {'kept' if kept else 'LOST'}",
        waits[worst], "alone", alone, "s", waits[worst] / alone,
        "under 0.25 s, and the lease kept", waits[worst] < TARGET_S and kept,
    )  # fmt: skip


ROWS: dict[str, Callable[[], Row]] = {"web-neighbour": beside_the_worst_caller}
