"""How many frames a second a real datapath forwards through the pipeline. It needs root and Mininet."""

from __future__ import annotations

import os
import subprocess
import sys
import time
from pathlib import Path
from statistics import median
from typing import Any, Callable

from benchmarks.row import CannotRun, Row
from ryu_mood_app.lab.process import LabError

_ROUNDS, _ROUND_S = 7, 1.0
_NORMAL = "table=0,priority=65535"

# The smallest frames, from a packet socket, which costs the sender less than they cost the switch.
_SENDER = """
import socket, sys, time
wire = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
wire.bind((sys.argv[1], 0))
frame, end = bytes.fromhex(sys.argv[2]), time.monotonic() + 60
while time.monotonic() < end:
    for _ in range(1000):
        wire.send(frame)
"""


def _frame(sender: Any, receiver: Any) -> bytes:
    """UDP from 10.0.0.1 to port 5201 of an address that the receiver lacks, so that it discards them."""
    macs = (receiver.MAC() + sender.MAC()).replace(":", "")
    ip, udp = "4500002e00000000401100000a0000010a0000fe", "03e71451001a0000"
    return bytes.fromhex(macs + "0800" + ip + udp).ljust(60, b"\0")


def _frames(host: Any) -> tuple[int, int]:
    """Received and sent so far."""
    lines = Path(f"/proc/{host.pid}/net/dev").read_text().splitlines()
    (counts,) = (line.partition(":")[2].split() for line in lines if f"{host.defaultIntf()}:" in line)
    return int(counts[1]), int(counts[9])


def _frames_per_s(sender: Any, receiver: Any) -> float:
    time.sleep(0.3)  # for the datapath's cache to follow the tables
    began, received, sent = time.perf_counter(), _frames(receiver)[0], _frames(sender)[1]
    time.sleep(_ROUND_S)
    received, sent = _frames(receiver)[0] - received, _frames(sender)[1] - sent
    if received > 0.95 * sent:
        raise LabError("the sender did not saturate the switch")
    return received / (time.perf_counter() - began)


def frame_rate() -> Row:
    if os.geteuid():
        raise CannotRun("it needs root")
    from ryu_mood_app.lab.private_lab import Lab
    from ryu_mood_app.lab.shapes import Single

    with Lab(Single(senders=1, bw=None)) as lab:
        controller = lab.start_controller()
        lab.connect(controller)
        controller.put("/ports/1/2", {"capacity": "10Gbps"})
        sender, receiver = lab.net.hosts
        match = {"ipv4_src": "10.0.0.1", "udp_dst": 5201}
        demand = {"id": "d", "rate": "9Gbps", "match": match, "path": [{"dpid": 1, "port": 2}]}
        controller.post("/demands", demand)
        controller.wait_state()
        command = [sys.executable, "-c", _SENDER, str(sender.defaultIntf()), _frame(sender, receiver).hex()]
        ours, theirs = [], []
        sender.cmd("ping -c 1 -W 2 10.0.0.2")
        sending = sender.popen(command, stdout=subprocess.DEVNULL, stderr=None)
        try:
            for _ in range(_ROUNDS):
                ours.append(_frames_per_s(sender, receiver))
                lab.ovs.ofctl("add-flow", "s1", f"{_NORMAL},actions=NORMAL")
                sender.cmd("ping -c 1 -W 0.2 10.0.0.2")  # so that NORMAL knows the receiver
                theirs.append(_frames_per_s(sender, receiver))
                lab.ovs.ofctl("--strict", "del-flows", "s1", _NORMAL)
        finally:
            sending.kill()
            sending.wait()
        if not any(record["delivered_bps"] for record in controller.satisfaction()):
            raise LabError("the frames did not pass the demand's meter")
    ratio = median(a / b for a, b in zip(ours, theirs))
    return Row(
        "frames through the pipeline and a demand's meter", median(ours), "the NORMAL action", median(theirs),
        "/s", ratio, "at least 0.9", ratio >= 0.9,
    )  # fmt: skip


ROWS: dict[str, Callable[[], Row]] = {"frames": frame_rate}
