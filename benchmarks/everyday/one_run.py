"""Measures one workload under one control, in a lab of its own. It needs root and Mininet.

print(run("uplink", workloads.EVERYDAY, seconds=8, warm_up_s=4))
"""

from __future__ import annotations

import socket
import sys
import time
from collections.abc import Mapping
from contextlib import ExitStack, closing
from datetime import datetime
from pathlib import Path
from typing import Any, Callable, Literal, get_args

import msgspec

from benchmarks.everyday import line, workloads
from benchmarks.everyday.figures import Figures
from benchmarks.everyday.pacing import sleep_until
from benchmarks.everyday.workloads import Experience, Timetable, Workload
from ryu_mood_app.lab.controller import Controller
from ryu_mood_app.lab.frame_counter import FrameCounter
from ryu_mood_app.lab.private_lab import Lab
from ryu_mood_app.lab.process import LabError, Process

Control = Literal["uplink", "each", "htb", "none"]  # the first two are the controller's

_START_UP_S = 1.0  # for the traffic's processes to load and listen
_CHECKOUT = Path(__file__).parents[2]


def run(
    control: Control,
    workload: Workload = workloads.EVERYDAY,
    *,
    seconds: float = 30.0,
    seed: int = 0,
    line_mbps: float = 10.0,
    warm_up_s: float = 8.0,
    page_patience_s: float = 5.0,
    phase_s: float = 0.0,
    each_fields: Mapping[str, object] | None = None,
    options: Mapping[str, object] | None = None,
    at_window_end: Callable[[Controller], object] | None = None,
) -> Figures:
    """Sends for `warm_up_s`, counts for `seconds`, and waits up to `page_patience_s` for the last pages.

    The other arguments are for the controller. After a warm-up of whole epochs, the window opens `phase_s`
    into an epoch. `each_fields` go into the `each` demand, and `options` into the configuration.
    """
    if control not in get_args(Control):
        raise ValueError(f"control must be uplink, each, htb or none, not {control!r}")
    line_bps = line_mbps * 1e6
    with Lab(line.SharedLine()) as lab, closing(FrameCounter(lab.net["lan"])) as counter:
        line.add_routes(lab)
        if control == "htb":
            line.shape_with_htb(lab, line_bps)
        else:
            line.shape_with_fifo(lab, line_bps)
        controller = None
        if control in ("uplink", "each"):
            controller = line.share_with_controller(
                lab,
                line_bps,
                as_uplink=control == "uplink",
                plain_demand=workload.plain_demand,
                each_fields=each_fields or {},
                options=options or {},
            )
            controller.wait_epochs(1)  # the phase counts from here
        else:
            line.forward_without_controller(lab)

        traffic_start = time.time() + _START_UP_S + phase_s
        window_start = traffic_start + warm_up_s
        window_end = window_start + seconds
        traffic_end = window_end + max(page_patience_s, 1.0)  # the call's last echoes need a moment too
        timetable = Timetable(workload, line_bps, seed, traffic_start, window_start, window_end, traffic_end)

        def look_at_controller() -> None:
            if controller and at_window_end:
                at_window_end(controller)

        experience = _send(lab, timetable, look_at_controller)
        records = _records(controller, timetable) if controller else []
        return Figures(_host_mbps(counter, timetable), experience, records)


def _send(lab: Lab, timetable: Timetable, at_window_end: Callable[[], None]) -> Experience:
    timetable_file = lab.folder / "timetable.json"
    experience_file = lab.folder / "experience.json"
    timetable_file.write_bytes(msgspec.json.encode(timetable))
    with ExitStack() as cleanup:

        def start(host: str, module: str, argument: object) -> Process:
            python = [sys.executable, "-B", "-m", f"benchmarks.everyday.{module}", timetable_file, argument]
            command = ["mnexec", "-a", lab.net[host].pid, *python]
            process = Process(command, lab.folder / f"{host}.log", cwd=_CHECKOUT)
            cleanup.callback(process.kill)
            process.spawn()
            return process

        server = start("server", "internet_hosts", "server")
        streamer = start("streamer", "internet_hosts", "streamer")
        lan = start("lan", "lan_hosts", experience_file)
        sleep_until(timetable.window_end)
        at_window_end()
        lan.wait(timeout=timetable.traffic_end - timetable.window_end + 10)
        for process in (server, streamer, lan):
            if process.log:  # they print nothing unless a thread fails
                raise LabError(f"a part of the traffic failed:\n{process.log[-4000:]}")
    return msgspec.json.decode(experience_file.read_bytes(), type=Experience)


def _host_mbps(counter: FrameCounter, timetable: Timetable) -> dict[str, float]:
    few = (workloads.SIX_CONNECTIONS, workloads.ONE_CONNECTION, workloads.STREAM, workloads.PLAIN)
    hosts = (*few, *workloads.BROWSERS, *workloads.TRICKLERS)
    flows = [(host, socket.IPPROTO_UDP, workloads.UDP_PORT) for host in hosts]
    flows.append((workloads.SIX_CONNECTIONS, socket.IPPROTO_UDP, workloads.CALL_PORT))
    for connection in timetable.downloads() + timetable.pages():
        flows.append((connection.host, socket.IPPROTO_TCP, connection.port))

    start, end = timetable.window_start, timetable.window_end
    host_mbps = dict.fromkeys(hosts, 0.0)
    for host, protocol, port in flows:
        bits = counter.bits(protocol, port, start, end, socket.inet_aton(host))
        host_mbps[host] += bits / (end - start) / 1e6
    return host_mbps


def _records(controller: Controller, timetable: Timetable) -> list[dict[str, Any]]:
    controller.require_running()
    records = []
    for record in controller.satisfaction():
        ended = datetime.fromisoformat(record["time"].replace("Z", "+00:00"))
        if timetable.counts(ended.timestamp()):
            records.append(record)
    return records
