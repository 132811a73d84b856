"""How long a read waits while the largest state that the controller takes is imported."""

from __future__ import annotations

import http.client
import json
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Callable

from benchmarks.rig import demand, running
from benchmarks.row import Row
from ryu_mood_app.lab.controller import Controller
from ryu_mood_app.lab.process import LabError

COUNT = 200_000
TARGET_S = 0.1


def export() -> bytes:
    demands = [demand(number, 1_000_000) for number in range(COUNT)]
    for saved in demands:
        saved.update(rate_bps=saved.pop("rate"), path=["1:4"])
    return json.dumps({"version": 1, "settings": {}, "capacities": [], "demands": demands}).encode()


def import_and_plan(controller: Controller, state: bytes) -> None:
    if (status := controller.request("PUT", "/state", state).status) != 200:
        raise LabError(f"the import gave {status}")
    controller.wait_epochs(3)


def read_during_import() -> Row:
    """The reads go on until the demands have been planned and logged. No switch is connected."""
    state = export()
    with running({}) as (_, controller), ThreadPoolExecutor(1) as pool:
        web = http.client.HTTPConnection("127.0.0.1", controller.api_port)
        began, longest = time.perf_counter(), 0.0
        importing = pool.submit(import_and_plan, controller, state)
        while not importing.done():
            asked = time.perf_counter()
            web.request("GET", "/mood/v1/status")
            stored = json.load(web.getresponse())["demands"]
            longest = max(longest, time.perf_counter() - asked)
            if stored not in (0, COUNT):
                raise LabError(f"a read saw {stored} demands, which is part of the import")
            time.sleep(0.005)
        importing.result()
        whole = time.perf_counter() - began
    return Row(
        "the longest read while 200,000 demands are imported", longest, "the import and 3 epochs", whole, "s",
        longest / whole, "under 0.1 s", longest < TARGET_S,
    )  # fmt: skip


ROWS: dict[str, Callable[[], Row]] = {"import": read_during_import}
