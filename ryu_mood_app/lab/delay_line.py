"""Delays a link where the kernel has no netem: copies frames between two interfaces, each a fixed time later.

Run as a script in the link's own network namespace: delay_line.py SECONDS INTERFACE INTERFACE
"""

from __future__ import annotations

import select
import socket
import struct
import sys
import time
from collections import deque

_ETH_P_ALL = 3
_SO_TIMESTAMP, _SO_RCVBUFFORCE = 29, 33
_SOL_PACKET, _PACKET_AUXDATA = 263, 8
_AUXDATA = struct.Struct("I12xHH")  # status, VLAN tag, VLAN protocol
_TP_STATUS_VLAN_VALID = 0x10
_TIMEVAL = struct.Struct("ll")
_BATCH = 64  # frames read from one side before the other gets its turn


def _open(interface: str) -> socket.socket:
    side = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    side.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 32 * 2**20)
    side.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
    side.setsockopt(_SOL_PACKET, _PACKET_AUXDATA, 1)
    side.bind((interface, _ETH_P_ALL))
    side.setblocking(False)
    return side


def _receive(side: socket.socket) -> tuple[float, bytes]:
    """The kernel's arrival time, and the frame with the VLAN tag that the kernel took out of it."""
    frame, (stamp, auxiliary), _, _ = side.recvmsg(65_600, 128)
    seconds, microseconds = _TIMEVAL.unpack(stamp[2])
    status, tag, protocol = _AUXDATA.unpack(auxiliary[2])
    if status & _TP_STATUS_VLAN_VALID:
        frame = frame[:12] + struct.pack("!HH", protocol, tag) + frame[12:]
    return seconds + microseconds / 1e6, frame


def _copy(delay_s: float, a: socket.socket, b: socket.socket) -> None:
    held: dict[socket.socket, deque[tuple[float, bytes]]] = {a: deque(), b: deque()}  # by the way out
    while True:
        arrivals = [frames[0][0] for frames in held.values() if frames]
        wait_s = max(0.0, min(arrivals) + delay_s - time.time()) if arrivals else None
        for side in select.select([a, b], [], [], wait_s)[0]:
            frames = held[b if side is a else a]
            try:
                for _ in range(_BATCH):
                    frames.append(_receive(side))
            except OSError:  # nothing more to read, or the link is down
                pass
        due = time.time() - delay_s
        for side, frames in held.items():
            while frames and frames[0][0] <= due:
                try:
                    side.send(frames.popleft()[1])
                except OSError:  # a link that is down loses its frames
                    continue


if __name__ == "__main__":
    sides = [_open(name) for name in sys.argv[2:]]
    print("ready", flush=True)
    _copy(float(sys.argv[1]), *sides)
