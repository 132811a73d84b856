"""A scenario's traffic in a running lab: sets the senders' rates, and reads what the receivers count."""

from __future__ import annotations

import json
import math
import socket
import subprocess
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from ipaddress import ip_address

import numpy as np

from ryu_mood_app.fairness.groups import Floats
from ryu_mood_app.lab.frame_counter import FrameCounter
from ryu_mood_app.lab.private_lab import Lab
from ryu_mood_app.lab.process import LabError, python_command
from ryu_mood_app.scenario.definition import FIRST_PORT, Flow
from ryu_mood_app.scenario.wiring import Wiring


def require_congestion_controls(flows: Sequence[Flow]) -> None:
    for name in {flow.traffic for flow in flows} - {"udp"}:
        with socket.socket() as probe:
            try:
                probe.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, name.encode())
            except OSError:
                raise LabError(f"this kernel has no {name}; try: sudo modprobe tcp_{name}") from None


class Senders(ExitStack):
    def __init__(self, lab: Lab, wiring: Wiring, flows: Sequence[Flow], seed: int) -> None:
        super().__init__()
        self._lab, self._wiring, self._flows, self._seed = lab, wiring, flows, seed
        self._log = lab.folder / "senders.log"
        self._sent = np.zeros(len(flows))
        self._counters: dict[str, FrameCounter] = {}

    def __enter__(self) -> Senders:
        with ExitStack() as cleanup:
            for host in {flow.target for flow in self._flows}:
                self._counters[host] = FrameCounter(self._lab.net[host])
                cleanup.callback(self._counters[host].close)
            send_loop = python_command("from ryu_mood_app.lab.send_loop import main; main()")
            command = ["setpriv", "--pdeathsig", "KILL", *send_loop]
            with self._log.open("wb") as log:
                self._process = subprocess.Popen(
                    command,
                    bufsize=0,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=log,
                    start_new_session=True,
                )
            cleanup.enter_context(self._process)
            cleanup.callback(self._process.kill)
            self.order([self._seed, [self._spec(index, flow) for index, flow in enumerate(self._flows)]])
            self.enter_context(cleanup.pop_all())
        return self

    def _spec(self, index: int, flow: Flow) -> dict[str, object]:
        spec = {"port": FIRST_PORT + index, "traffic": flow.traffic, "connections": flow.connections}
        for side, host in (("source", flow.source), ("target", flow.target)):
            spec |= {side: self._wiring.addresses[host], f"{side}_pid": self._lab.net[host].pid}
        return spec

    def order(self, order: object) -> dict[str, int]:
        """Returns how many frames have been sent or given up as late, and how many connections broke."""
        assert self._process.stdin and self._process.stdout
        with suppress(BrokenPipeError), open(self._process.stdin.fileno(), "w", closefd=False) as pipe:
            print(json.dumps(order), file=pipe)
        if not (reply := self._process.stdout.readline()):
            raise LabError(f"the senders stopped:\n{self._log.read_text(errors='replace')[-2000:]}")
        return dict(json.loads(reply))

    def send(self, sent: Floats) -> None:
        changed = np.flatnonzero(sent != self._sent).tolist()
        self._sent = sent
        self.order([(index, None if math.isinf(sent[index]) else float(sent[index])) for index in changed])

    def received_bps(self, start: float, end: float) -> Floats:
        """By flow, in whole frames, between two Unix times."""
        bits = [
            self._counters[flow.target].bits(
                socket.IPPROTO_UDP if flow.protocol == "udp" else socket.IPPROTO_TCP,
                FIRST_PORT + index,
                start,
                end,
                ip_address(self._wiring.addresses[flow.target]).packed,
            )
            for index, flow in enumerate(self._flows)
        ]
        return np.asarray(np.array(bits) / (end - start))
