"""What a Mininet host's kernel says of its TCP connections."""

import re


def tcp_counter(host, port, name):
    """A counter of `ss -ti`, such as bytes_retrans, summed over the connections to or from a port."""
    listing = host.pexec(["ss", "-tinOH", f"sport = {port} or dport = {port}"])[0]
    assert listing, f"{host} has no connection on port {port}"
    return sum(map(int, re.findall(rf"\b{name}:(\d+)", listing)))
