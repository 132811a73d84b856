"""The far end of the traffic. Run in a host's namespace: internet_hosts TIMETABLE server|streamer"""

from __future__ import annotations

import socket
import sys
import time
from contextlib import suppress
from typing import Callable

from benchmarks.everyday import workloads
from benchmarks.everyday.pacing import in_background, read_timetable, sleep_until
from benchmarks.everyday.workloads import Stream, Timetable

_FRAME_BYTES, _UDP_HEADER_BYTES = 1514, 42
_LONGEST_CATCH_UP_S = 0.05


def _echo(timetable: Timetable) -> None:
    with socket.socket(type=socket.SOCK_DGRAM) as wire:
        wire.bind((workloads.SERVER, workloads.ECHO_PORT))
        while time.time() < timetable.traffic_end:
            packet, sender = wire.recvfrom(2048)
            wire.sendto(packet, sender)


def _send_download(connection: socket.socket, timetable: Timetable) -> None:
    chunk = bytes(65_536)
    with connection, suppress(ConnectionError):  # the LAN hangs up when it has its figures
        while time.time() < timetable.traffic_end:
            connection.sendall(chunk)


def _send_page(connection: socket.socket, _timetable: Timetable) -> None:
    with connection, suppress(ConnectionError):
        connection.sendall(bytes(workloads.PAGE_BYTES))


def _serve(port: int, send: Callable[[socket.socket, Timetable], None], timetable: Timetable) -> None:
    with socket.socket() as listener:
        # Accepted connections inherit this. The machine's default may be BBR.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"cubic")
        listener.bind((workloads.SERVER, port))
        listener.listen()
        while time.time() < timetable.traffic_end:
            connection, _ = listener.accept()
            in_background(send, connection, timetable)


def _is_on(stream: Stream, into_window_s: float) -> bool:
    if not stream.pulse_s:
        return True
    # The window opens in the middle of a pulse. So the stream is on for exactly half of any window
    # that is a multiple of `pulse_s`, even an odd one.
    into_cycle_s = (into_window_s + stream.pulse_s / 2) % (2 * stream.pulse_s)
    return into_cycle_s < stream.pulse_s


def _send_stream(stream: Stream, timetable: Timetable) -> None:
    payload = bytes(_FRAME_BYTES - _UDP_HEADER_BYTES)
    gap_s = 8 * _FRAME_BYTES / (stream.rate * timetable.line_bps)
    due = timetable.traffic_start
    with socket.socket(type=socket.SOCK_DGRAM) as wire:
        while due < timetable.traffic_end:
            early_s = due - time.time()
            if early_s > 0:
                time.sleep(max(early_s, 0.001))  # waking for each frame of a flood would take a whole core
            # After a long stall, sending all that is overdue would be a burst that the workload lacks.
            too_late = early_s < -_LONGEST_CATCH_UP_S
            if _is_on(stream, due - timetable.window_start) and not too_late:
                wire.sendto(payload, (stream.host, workloads.UDP_PORT))
            due += gap_s


def main() -> None:
    timetable = read_timetable()
    if sys.argv[2] == "server":
        in_background(_echo, timetable)
        in_background(_serve, workloads.DOWNLOAD_PORT, _send_download, timetable)
        in_background(_serve, workloads.PAGE_PORT, _send_page, timetable)
    else:
        for stream in timetable.workload.streams:
            in_background(_send_stream, stream, timetable)
    sleep_until(timetable.traffic_end)


if __name__ == "__main__":
    main()
