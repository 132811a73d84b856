"""The LAN's end of the traffic. Run in the LAN's namespace: lan_hosts TIMETABLE EXPERIENCE_FILE"""

from __future__ import annotations

import socket
import struct
import sys
import time
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path

import msgspec

from benchmarks.everyday import workloads
from benchmarks.everyday.pacing import in_background, read_timetable, sleep_until
from benchmarks.everyday.workloads import Connection, Experience, Timetable

_ECHO = (workloads.SERVER, workloads.ECHO_PORT)
_SMALL_PACKET = bytes(40)
_CALL_GAP_S = 0.02
_CALL_PACKET = struct.Struct("d152x")  # the time of sending, padded to 20 ms of telephone sound
_LAST_ECHO_S = 0.5  # how long after the window an echo is waited for; no queue here is half as long


def _udp_socket(host: str, port: int) -> socket.socket:
    wire = socket.socket(type=socket.SOCK_DGRAM)
    wire.bind((host, port))
    return wire


def _trickle(hosts: Sequence[str], every_s: float, timetable: Timetable) -> None:
    """The hosts take turns, evenly spread in time. Their echoes cross the line, and are left unread."""
    wires = cycle([_udp_socket(host, workloads.UDP_PORT) for host in hosts])
    due = timetable.traffic_start
    while due < timetable.traffic_end:
        sleep_until(due)
        next(wires).sendto(_SMALL_PACKET, _ECHO)
        due += every_s / len(hosts)


def _fetch(connection: Connection, server_port: int, timetable: Timetable) -> int:
    """Reads until the server closes the connection, and returns how many bytes came."""
    buffer = bytearray(65_536)
    total_bytes = 0
    sleep_until(connection.opens_at)
    with socket.socket() as wire:
        wire.bind((connection.host, connection.port))
        wire.connect((workloads.SERVER, server_port))
        while time.time() < timetable.traffic_end:
            received_bytes = wire.recv_into(buffer, 0, socket.MSG_WAITALL)
            if not received_bytes:
                break
            total_bytes += received_bytes
    return total_bytes


class _Pages:
    def __init__(self, timetable: Timetable) -> None:
        self._timetable = timetable
        self._counted = [page for page in timetable.pages() if timetable.counts(page.opens_at)]
        self._finished_at: dict[Connection, float] = {}

    def fetch(self, page: Connection) -> None:
        if _fetch(page, workloads.PAGE_PORT, self._timetable) == workloads.PAGE_BYTES:
            self._finished_at[page] = time.time()

    def unfinished(self) -> int:
        return sum(page not in self._finished_at for page in self._counted)

    def times_s(self) -> list[float]:
        now = time.time()
        return [self._finished_at.get(page, now) - page.opens_at for page in self._counted]


class _Call:
    def __init__(self, timetable: Timetable) -> None:
        self._timetable = timetable
        self._wire = _udp_socket(workloads.SIX_CONNECTIONS, workloads.CALL_PORT)
        self.packets = 0
        self.round_trips_s: list[float] = []

    def speak(self) -> None:
        due = self._timetable.traffic_start
        while due < self._timetable.traffic_end:
            sleep_until(due)
            sent_at = time.time()
            self._wire.sendto(_CALL_PACKET.pack(sent_at), _ECHO)
            if self._timetable.counts(sent_at):
                self.packets += 1
            due += _CALL_GAP_S

    def listen(self) -> None:
        while time.time() < self._timetable.traffic_end:
            (sent_at,) = _CALL_PACKET.unpack(self._wire.recv(2048))
            if self._timetable.counts(sent_at):
                self.round_trips_s.append(time.time() - sent_at)


def main() -> None:
    timetable = read_timetable()
    # A closed port would answer its stream with ICMP errors.
    sinks = [_udp_socket(stream.host, workloads.UDP_PORT) for stream in timetable.workload.streams]
    call = _Call(timetable)
    pages = _Pages(timetable)
    in_background(call.listen)
    in_background(call.speak)
    in_background(_trickle, workloads.BROWSERS, 1.0, timetable)
    in_background(_trickle, workloads.TRICKLERS, 2.0, timetable)
    for download in timetable.downloads():
        in_background(_fetch, download, workloads.DOWNLOAD_PORT, timetable)
    for page in timetable.pages():
        in_background(pages.fetch, page)

    sleep_until(timetable.window_end + _LAST_ECHO_S)
    while pages.unfinished() and time.time() < timetable.traffic_end:
        time.sleep(0.05)
    experience = Experience(pages.times_s(), pages.unfinished(), call.packets, call.round_trips_s)
    Path(sys.argv[2]).write_bytes(msgspec.json.encode(experience))
    for sink in sinks:
        sink.close()


if __name__ == "__main__":
    main()
