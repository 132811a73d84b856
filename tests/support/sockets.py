"""Mininet hosts' sockets: UDP that iperf3 cannot send, and the kernel's counters of TCP connections."""

import re
import socket
import time

from ryu_mood_app.lab.namespace import network_of

_SO_RCVBUFFORCE = 33


def udp_socket(host, family=socket.AF_INET, port=0, group=None):
    with network_of(host.pid):
        sock = socket.socket(family, socket.SOCK_DGRAM)
    sock.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 2**25)
    sock.bind(("", port))
    if family == socket.AF_INET:
        own = socket.inet_aton(host.IP())
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, own)
        if group:
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, socket.inet_aton(group) + own)
    return sock


def send(sock, address, mbps, seconds, size):
    began, gap_s = time.monotonic(), 8 * size / (mbps * 1e6)
    for number in range(round(seconds / gap_s)):
        time.sleep(max(began + number * gap_s - time.monotonic(), 0))
        sock.sendto(bytes(size), address)


def drain(sock, wait_s=0.05):
    """The megabits of payload that have arrived since the last call."""
    sock.settimeout(wait_s)
    bits = 0
    try:
        while True:
            bits += 8 * len(sock.recv(65536))
    except (socket.timeout, BlockingIOError):
        return bits / 1e6


def tcp_counter(host, port, name):
    """A counter of `ss -ti`, such as bytes_retrans, summed over the connections to or from a port."""
    listing = host.pexec(["ss", "-tinOH", f"sport = {port} or dport = {port}"])[0]
    assert listing, f"{host} has no connection on port {port}"
    return sum(map(int, re.findall(rf"\b{name}:(\d+)", listing)))
