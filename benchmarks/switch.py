"""10,000 demands on one real Open vSwitch, beside Ryu's own REST app and the switch's own speed."""

from __future__ import annotations

import http.client
import json
import re
import time
from functools import partial
from statistics import median
from typing import Any, Callable

import numpy as np

from benchmarks.bare_socket import BareSocket
from benchmarks.rig import cpu_s, demand, post_and_confirm, running
from benchmarks.row import Row
from ryu_mood_app.lab.controller import Controller
from ryu_mood_app.lab.ovs import OpenVSwitch
from ryu_mood_app.lab.process import LabError, wait_until
from ryu_mood_app.openflow.codec import messages

COUNT = 10_000
REPEATS = 5
OPTIONS: dict[str, object] = {"capacities": "1:4=10Gbps"}


def demands(variant: int) -> list[Any]:
    """They overload the port, and from one variant to the next every share changes."""
    return [demand(n, 1_000_000 * (1 + (n + variant) % 7)) for n in range(COUNT)]


def connect(ovs: OpenVSwitch, controller: Controller) -> None:
    ovs.add_bridge(controllers=[controller.target])
    wait_until(lambda: controller.get("/ports/1/4")["up"])


def rates(ovs: OpenVSwitch) -> dict[int, int]:
    return {meter_id: meter.rate for meter_id, meter in ovs.meters("s1").items()}


def require_all_changed(before: dict[int, int], after: dict[int, int]) -> None:
    if sum(after[meter_id] != rate for meter_id, rate in before.items()) < COUNT:
        raise LabError("fewer meters changed than the benchmark says")


def raw_meter_mods(ovs: OpenVSwitch, bridge: str, command: int, ids: Any, rate: Any) -> float:
    """Seconds for the switch to take these meter mods and a barrier from a bare socket."""
    with BareSocket(ovs, bridge) as sock:
        return sock.time_meter_mods(command, ids, rate)


def rest_batch() -> Row:
    with running(OPTIONS, apps=["ryu_mood_app", "ryu.app.ofctl_rest"]) as (ovs, controller):
        connect(ovs, controller)
        post_and_confirm(controller, demands(0))
        times = []
        for variant in range(1, REPEATS + 1):
            before = rates(ovs)
            controller.wait_epochs(3)  # at rest, a write does not wait for the next epoch
            times.append(post_and_confirm(controller, demands(variant)))
            require_all_changed(before, rates(ovs))

        controller.call("PUT", "/state?replace=true", {**controller.get("/state"), "demands": []})
        wait_until(lambda: len(rates(ovs)) < 10)
        raw_meter_mods(ovs, "s1", messages.METER_ADD, np.arange(1, COUNT + 1), 1000)
        before = rates(ovs)
        web = http.client.HTTPConnection("127.0.0.1", controller.api_port)
        began = time.perf_counter()
        for meter_id in range(1, COUNT + 1):
            body = {
                "dpid": 1,
                "meter_id": meter_id,
                "flags": "KBPS",
                "bands": [{"type": "DROP", "rate": 2000}],
            }
            web.request("POST", "/stats/meterentry/modify", json.dumps(body).encode())
            web.getresponse().read()
        theirs = time.perf_counter() - began
        require_all_changed(before, rates(ovs))
    ours = median(times)
    return Row(
        "10,000 rates by one REST batch, until confirmed", ours, "ofctl_rest, a call each", theirs, "s",
        theirs / ours, "at least 35 times faster", theirs / ours >= 35,
    )  # fmt: skip


def busy_epoch() -> Row:
    with running(OPTIONS) as (ovs, controller):
        connect(ovs, controller)
        post_and_confirm(controller, demands(0))
        ovs.add_bridge("raw", dpid=2, ports=[])
        ids = np.arange(1, COUNT + 1)
        raw_meter_mods(ovs, "raw", messages.METER_ADD, ids, 1000)
        times, raw_times = [], []
        for variant in range(1, REPEATS + 1):
            before, batch = rates(ovs), demands(variant)
            controller.wait_epochs(3)
            controller.put("/ports/1/3", {"capacity": 10**9 + variant})  # not at rest: the batch has to wait
            time.sleep(0.1)
            controller.post("/demands", batch)
            controller.wait_epochs(1)
            timings = controller.get("/status")["timings"]
            if not timings["share_s"]:
                raise LabError("the epoch that was timed made no plan")
            times.append(timings["route_s"] + timings["share_s"] + timings["switches_s"])
            raw_times.append(raw_meter_mods(ovs, "raw", messages.METER_MODIFY, ids, 1000 + variant))
            require_all_changed(before, rates(ovs))
    ours, raw = median(times), median(raw_times)
    return Row(
        "an epoch that changes 10,000 meters", ours, "the same mods from a raw socket", raw, "s",
        ours / raw, "at most 2 times its time", ours / raw <= 2,
    )  # fmt: skip


def new_demands() -> Row:
    times, their_times = [], []
    for _ in range(3):
        with running(OPTIONS) as (ovs, controller):
            connect(ovs, controller)
            controller.wait_epochs(2)
            times.append(post_and_confirm(controller, demands(0)))
            entries = ovs.ofctl("dump-flows", "s1", "--no-stats")
        with OpenVSwitch() as bare:
            bare.add_bridge()
            ids = np.unique([int(number) for number in re.findall(r"meter:(\d+)", entries)])
            raw_meter_mods(bare, "s1", messages.METER_ADD, ids, 1000)
            (bare.folder / "entries").write_text(entries)
            began = time.perf_counter()
            bare.ofctl("add-flows", "s1", bare.folder / "entries")
            their_times.append(time.perf_counter() - began)
    ours, theirs = median(times), median(their_times)
    return Row(
        "10,000 new demands, from POST to enforced", ours, "ovs-ofctl add-flows", theirs, "s",
        ours / theirs, "at most 2 times its time", ours / theirs <= 2,
    )  # fmt: skip


def _switch_cpu_s(count: int) -> tuple[float, float]:
    """What ovs-vswitchd spends on adding so many demands, and on deleting them."""
    with running(OPTIONS) as (ovs, controller):
        connect(ovs, controller)
        controller.wait_epochs(2)
        empty = controller.get("/state")
        at_start = cpu_s(ovs.vswitchd.pid)
        post_and_confirm(controller, demands(0)[:count])
        when_added = cpu_s(ovs.vswitchd.pid)
        controller.call("PUT", "/state?replace=true", empty)
        # The controller is asked, since a listing would cost the switch time of its own.
        wait_until(lambda: controller.get("/status")["switches"][0]["meters"] < 10, timeout=600)
        when_deleted = cpu_s(ovs.vswitchd.pid)
        if any("172.16.0.1" in flow.match for flow in ovs.flows("s1")):
            raise LabError("entries of the deleted demands are left")
    return when_added - at_start, when_deleted - when_added


def deletion(count: int) -> Row:
    adding, deleting = _switch_cpu_s(count)
    return Row(
        f"the switch's CPU time to delete {count:,} demands", deleting, "to add them", adding, "s",
        deleting / adding, "at most 2 times its time", deleting / adding <= 2,
    )  # fmt: skip


def idle_epoch() -> Row:
    with running(OPTIONS) as (ovs, controller):
        connect(ovs, controller)
        post_and_confirm(controller, demands(0))
        controller.wait_epochs(2)
        ovs.appctl("vlog/set", "vconn:console:dbg")
        ovs.appctl("vlog/disable-rate-limit", "vconn")
        controller.wait_epochs(4)
        ovs.appctl("vlog/set", "vconn:console:warn")
        heard = ovs.vswitchd.log
        if "OFPST_METER request" not in heard:
            raise LabError("the switch's log does not show what it was sent")
        mods = len(re.findall("OFPT_(FLOW|METER)_MOD", heard))
        controller.wait_epochs(2)
        began, used = time.perf_counter(), cpu_s(controller.pid)
        time.sleep(15)
        busy = (cpu_s(controller.pid) - used) / (time.perf_counter() - began)
    return Row(
        f"an idle epoch, 10,000 demands ({mods} mods)", busy, "the epoch's length", 1.0, "s",
        busy, "no mods, under 0.1 of a core", busy < 0.1 and not mods,
    )  # fmt: skip


ROWS: dict[str, Callable[[], Row]] = {
    "batch": rest_batch,
    "epoch": busy_epoch,
    "new": new_demands,
    "delete-small": partial(deletion, COUNT // 4),
    "delete": partial(deletion, COUNT),
    "idle": idle_epoch,
}
