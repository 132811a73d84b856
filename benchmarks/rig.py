"""What the controller's benchmarks share: demands in bulk, and what a process has used."""

from __future__ import annotations

import contextlib
import json
import os
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from ipaddress import IPv4Address
from pathlib import Path
from typing import Any

from benchmarks.row import CannotRun
from ryu_mood_app.lab.controller import Controller
from ryu_mood_app.lab.ovs import OpenVSwitch
from ryu_mood_app.lab.process import LabError, run

BATCH = 10_000
RELEASED = "354b71a"  # the commit of release 1.0.0


@contextlib.contextmanager
def released() -> Iterator[dict[str, Any]]:
    """The arguments of `running` for the controller of the last release, which is taken from git."""
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder) / "released.tar"
        try:
            run(["git", "-C", Path(__file__).parents[1], "archive", "-o", archive, RELEASED, "ryu_mood_app"])
        except LabError:
            raise CannotRun(f"it needs a git clone that has commit {RELEASED}") from None
        run(["tar", "-xf", archive, "-C", folder])
        yield {"manager": [sys.executable, "-m", "ryu_mood_app"], "apps": [], "cwd": Path(folder)}


@contextlib.contextmanager
def running(options: dict[str, object], **how: Any) -> Iterator[tuple[OpenVSwitch, Controller]]:
    with (
        tempfile.TemporaryDirectory() as folder,
        OpenVSwitch() as ovs,
        Controller(Path(folder), options, **how) as controller,
    ):
        yield ovs, controller


def demand(number: int, rate_bps: int, path: Sequence[tuple[int, int]] = ((1, 4),), users: int = 1000) -> Any:
    source = str(IPv4Address("10.0.0.0") + number)
    return {
        "id": f"flow-{number}",
        "user": f"user-{number % users}",
        "rate": rate_bps,
        "match": {"ipv4_src": source, "ipv4_dst": "172.16.0.1", "ip_proto": 17, "udp_dst": 5201},
        "path": [{"dpid": dpid, "port": port} for dpid, port in path],
    }


def post_and_confirm(controller: Controller, demands: list[Any]) -> float:
    """Seconds from the POST until the switch has confirmed it. A switch confirms a plan as a whole."""
    body = json.dumps(demands).encode()
    began = time.perf_counter()
    if (status := controller.request("POST", "/demands", body).status) != 201:
        raise LabError(f"the POST gave {status}")
    while controller.get(f"/demands/{demands[-1]['id']}")["state"] != "enforced":
        if time.perf_counter() > began + 60:
            raise LabError("not enforced after 60 s")
        time.sleep(0.005)
    return time.perf_counter() - began


def metric(controller: Controller, name: str) -> float:
    lines = controller.request("GET", "/mood/metrics").body.decode().splitlines()
    (value,) = (float(line.rpartition(" ")[2]) for line in lines if line.startswith(name + " "))
    return value


def cpu_s(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def memory_mb(pid: int, kind: str = "VmRSS") -> float:
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(kind)) * 1024 / 1e6
