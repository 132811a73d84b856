"""Traffic that iperf3 cannot make: floods that need no answer, and frames from invented senders."""

import random
import socket
import struct
import threading
import time
from contextlib import contextmanager, suppress
from itertools import cycle

from ryu_mood_app.lab.namespace import network_of

FRAME_BYTES = 1442
_SPREAD_FRAME_BYTES = 400
_LONGEST_S = 60


def flooding(host, address, mbps, port=9):
    """UDP from a Mininet host, whether or not any of it arrives."""
    return _sending(host, [(address, port)], FRAME_BYTES, mbps * 1e6 / 8 / FRAME_BYTES)


def spreading(host, address, mbps, ports):
    """The same to each port. A meter can favour one of several paced flows, so the order keeps changing."""
    shuffle = random.Random(1).sample
    destinations = [(address, port) for _ in range(1000) for port in shuffle(ports, len(ports))]
    return _sending(host, destinations, _SPREAD_FRAME_BYTES, mbps * 1e6 / 8 / _SPREAD_FRAME_BYTES)


def touching(host, addresses, per_second, port=9):
    """One small datagram from a Mininet host to each address in turn, round and round."""
    return _sending(host, [(address, port) for address in addresses], 82, per_second)


@contextmanager
def _sending(host, destinations, frame_bytes, per_second):
    with network_of(host.pid):
        sender = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sender.setblocking(False)
    stop = threading.Event()
    targets = cycle(destinations)

    def send():
        began, sent = time.monotonic(), 0
        while not stop.wait(0.005) and (elapsed := time.monotonic() - began) < _LONGEST_S:
            due = int(elapsed * per_second)
            for _ in range(min(due - sent, 30)):
                with suppress(OSError):
                    sender.sendto(bytes(frame_bytes - 42), next(targets))
            sent = due

    thread = threading.Thread(target=send, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
        sender.close()


def invented_mac(number):
    return b"\x06\0" + number.to_bytes(4, "big")


def speak_as(host, numbers):
    """One frame from each invented MAC address, about 2,000 a second."""
    with network_of(host.pid), socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as raw:
        raw.bind((host.defaultIntf().name, 0))
        for count, number in enumerate(numbers, 1):
            raw.send(struct.pack("!6s6sH46x", b"\xff" * 6, invented_mac(number), 0x88B5))
            if not count % 20:
                time.sleep(0.01)
