"""Counts whole Ethernet frames as a host receives them, which is how meters count."""

from __future__ import annotations

import fcntl
import socket
import struct
import threading
from array import array
from bisect import bisect_left
from typing import Any

from ryu_mood_app.lab.namespace import network_of
from ryu_mood_app.lab.process import LabError

_ETH_P_ALL = 3
_SO_TIMESTAMP = 29
_SO_RCVBUFFORCE = 33
_SOL_PACKET, _PACKET_STATISTICS = 263, 6
_SIOCGIFMTU = 0x8921
_HEADERS = 128  # bytes that hold the ports of any frame we count


class FrameCounter:
    """Keeps the kernel's arrival time of each frame, so a busy machine does not blur a window's edges."""

    def __init__(self, host: Any) -> None:
        with network_of(host.pid):
            self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(_ETH_P_ALL))
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 32 * 2**20)
        self._socket.setblocking(False)
        self._flows: dict[tuple[int, int, bytes], tuple[array[float], array[int]]] = {}
        self._missed = 0
        self._mtus: dict[str, int] = {}
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self._reader = threading.Thread(target=self._keep_reading, daemon=True)
        self._reader.start()

    def close(self) -> None:
        self._closed.set()
        self._reader.join()
        self._socket.close()

    def bits(self, protocol: int, port: int, start: float, end: float, address: bytes | None = None) -> int:
        """What arrived for a TCP or UDP port, of one packed address or of any, between two Unix times."""
        with self._lock:
            self._read()
            _, missed = struct.unpack("II", self._socket.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8))
            self._missed += missed
            if self._missed:
                raise LabError(f"the traffic is too fast to count: {self._missed} frames were missed")
            return 8 * sum(
                sum(sizes[bisect_left(times, start) : bisect_left(times, end)])
                for flow, (times, sizes) in self._flows.items()
                if flow == (protocol, port, address or flow[2])
            )

    def _keep_reading(self) -> None:
        while not self._closed.wait(0.1):
            with self._lock:
                self._read()

    def _read(self) -> None:
        frame = bytearray(_HEADERS)
        for _ in range(50_000):  # more than the socket holds; a flood cannot keep us here
            try:
                size, stamps, _, address = self._socket.recvmsg_into([frame], 64, socket.MSG_TRUNC)
            except BlockingIOError:
                return
            if address[2] == socket.PACKET_HOST and (flow := _destination(frame)):
                seconds, microseconds = struct.unpack("ll", stamps[0][2])
                times, sizes = self._flows.setdefault(flow, (array("d"), array("I")))
                times.append(seconds + microseconds / 1e6)
                sizes.append(size + self._offloaded_headers(frame, size, address[0]))

    def _offloaded_headers(self, frame: bytearray, size: int, interface: str) -> int:
        """With offloads on, many frames arrive as one segment. These are the bytes of all headers but one."""
        if interface not in self._mtus:
            reply = fcntl.ioctl(self._socket, _SIOCGIFMTU, struct.pack("16s24x", interface.encode()))
            self._mtus[interface] = struct.unpack_from("16xi", reply)[0]
        largest = 14 + self._mtus[interface]
        if size <= largest:
            return 0
        protocol, transport = (
            (frame[20], 54) if frame[14] >> 4 == 6 else (frame[23], 14 + 4 * (frame[14] & 15))
        )
        headers = transport + (4 * (frame[transport + 12] >> 4) if protocol == socket.IPPROTO_TCP else 8)
        return headers * ((size - headers - 1) // (largest - headers))


def _destination(frame: bytearray) -> tuple[int, int, bytes] | None:
    """The IP protocol, and the destination's port and address."""
    if frame[12:14] == b"\x08\x00":
        protocol, address, transport = frame[23], frame[30:34], 14 + 4 * (frame[14] & 15)
    elif frame[12:14] == b"\x86\xdd":
        protocol, address, transport = frame[20], frame[38:54], 54
    else:
        return None
    return protocol, int.from_bytes(frame[transport + 2 : transport + 4], "big"), bytes(address)
