"""Finds the network namespace at the far end of a veth. Mininet names none, so processes are searched."""

from __future__ import annotations

import os
import socket
import struct
from contextlib import suppress
from pathlib import Path

_RTM_NEWNSID, _RTM_GETNSID = 88, 90
_NLM_F_REQUEST = 1
_NETNSA_NSID, _NETNSA_FD = 1, 3
# Request and reply: a netlink header (length, type, flags, sequence, sender), a family and one attribute.
_MESSAGE = struct.Struct("=IHHII4xHHi")
_ATTRIBUTE_BYTES = 8


def by_id() -> dict[int, Path]:
    """By the id that `ip link` shows as link-netnsid. Without root, other users' are left out."""
    found: dict[int, Path] = {}
    seen: set[int] = set()
    # The oldest process of a namespace, such as a Mininet host's shell, is the likeliest to stay.
    pids = sorted(int(name) for name in os.listdir("/proc") if name.isdigit())
    paths = [Path(f"/proc/{pid}/ns/net") for pid in pids]
    with suppress(OSError):
        paths = [*Path("/var/run/netns").iterdir(), *paths]
    for path in paths:
        with suppress(OSError), path.open("rb") as namespace:
            inode = os.fstat(namespace.fileno()).st_ino
            if inode not in seen:
                seen.add(inode)
                namespace_id = _id_of(namespace.fileno())
                if namespace_id is not None:
                    found[namespace_id] = path
    return found


def _id_of(descriptor: int) -> int | None:
    """None for a namespace that no interface of ours leads to."""
    header = (_MESSAGE.size, _RTM_GETNSID, _NLM_F_REQUEST, 1, 0)
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as kernel:
        kernel.settimeout(5)
        kernel.send(_MESSAGE.pack(*header, _ATTRIBUTE_BYTES, _NETNSA_FD, descriptor))
        _, kind, _, _, _, _, attribute, value = _MESSAGE.unpack_from(kernel.recv(4096))
    if kind != _RTM_NEWNSID or attribute != _NETNSA_NSID or value < 0:
        return None
    return int(value)
