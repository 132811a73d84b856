"""Network namespaces, entered by the calling thread. Its sockets, threads and children go with it."""

from __future__ import annotations

import ctypes
import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ryu_mood_app.lab.process import LabError, run

_CLONE_NEWNET = 0x40000000
_OWN = "/proc/thread-self/ns/net"
_libc = ctypes.CDLL(None, use_errno=True)  # os.unshare and os.setns need Python 3.12


def _check(result: int) -> None:
    if result:
        cause = os.strerror(ctypes.get_errno())
        raise LabError(
            f"cannot use a network namespace ({cause}); this needs root, and in a container --privileged"
        )


@contextmanager
def _returning() -> Iterator[None]:
    with open(_OWN, "rb") as home:
        before = os.stat(_OWN).st_ino
        try:
            yield
        finally:
            if os.stat(_OWN).st_ino != before:
                _check(_libc.setns(home.fileno(), _CLONE_NEWNET))


@contextmanager
def network_of(pid: int) -> Iterator[None]:
    """Be in the network namespace of a process. A socket made here stays there."""
    with _returning(), open(f"/proc/{pid}/ns/net", "rb") as theirs:
        _check(_libc.setns(theirs.fileno(), _CLONE_NEWNET))
        yield


@contextmanager
def private_network() -> Iterator[None]:
    """Be in a new network namespace that has only loopback. Whatever runs in it is killed at the end."""
    with _returning():
        _check(_libc.unshare(_CLONE_NEWNET))
        with emptied(_OWN):
            run(["ip", "link", "set", "lo", "up"])
            yield


@contextmanager
def emptied(namespace: str) -> Iterator[None]:
    """At the end, kill every other process in a namespace of our making, daemons included."""
    with open(namespace, "rb") as held:  # held open, so that no other namespace takes its number
        try:
            yield
        finally:
            ours = os.fstat(held.fileno())
            for process in Path("/proc").glob("[0-9]*"):
                with suppress(OSError):
                    pid = int(process.name)
                    if pid != os.getpid() and os.path.samestat(ours, (process / "ns/net").stat()):
                        os.kill(pid, signal.SIGKILL)
