"""Child processes that are ended by pid, and bounded waiting."""

from __future__ import annotations

import os
import secrets
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

# Below the kernel's ephemeral range, so no outgoing connection takes a port while its server restarts.
_PORTS = range(10_000, 32_000)
_ports_given: set[int] = set()


class LabError(Exception):
    """A part of the lab did not do what it was asked. The message says which and why."""


def free_port() -> int:
    """A loopback TCP port that is free now and that this process has not handed out before."""
    while True:
        port = secrets.choice(_PORTS)
        if port in _ports_given:
            continue
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        _ports_given.add(port)
        return port


def wait_until(check: Callable[[], T | None], timeout: float = 15.0, what: str = "") -> T:
    """Poll `check` until it returns something true, and return that."""
    deadline, pause = time.monotonic() + timeout, 0.005
    while True:
        if result := check():
            return result
        if time.monotonic() > deadline:
            raise LabError(f"waited {timeout:g} s for {what or 'a condition'}; last saw {result!r}")
        time.sleep(pause)
        pause = min(1.5 * pause, 0.05)


def python_command(statement: str) -> list[str]:
    """The command that runs `statement` in a new Python, which imports nothing from the current folder.

    `-c` and `-m` put that folder first on the path, so a click.py that lay there would run, often as root.
    `-I` would also drop PYTHONPATH and the user's own packages, and `-P` needs Python 3.11.
    """
    leave_the_folder_out = "import sys; sys.path = [folder for folder in sys.path if folder]"
    return [sys.executable, "-c", f"{leave_the_folder_out}; {statement}"]


def run(command: Sequence[object], env: Mapping[str, str] | None = None, timeout: float = 60.0) -> str:
    """Run a command to its end and return what it printed."""
    words = [str(word) for word in command]
    done = subprocess.run(
        words,
        env={**os.environ, **(env or {})},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=timeout,
    )
    if done.returncode:
        raise LabError(f"{' '.join(words)} ended with status {done.returncode}: {done.stderr.strip()}")
    return done.stdout


class Process:
    """A server that can be stopped and started again. Its output is appended to one log file.

    The kernel kills it when the thread that started it ends, so start it from the main thread.
    """

    def __init__(
        self,
        command: Sequence[object],
        log_path: Path,
        env: Mapping[str, str] | None = None,
        cwd: Path | None = None,
    ) -> None:
        self.command = [str(word) for word in command]
        self.log_path = log_path
        self.env = dict(env or {})
        self.cwd = cwd or log_path.parent
        self._child: subprocess.Popen[bytes] | None = None

    def spawn(self) -> None:
        if self.running:
            raise LabError(f"{self.command[0]} is already running")
        with self.log_path.open("ab") as log:
            self._child = subprocess.Popen(
                ["setpriv", "--pdeathsig", "KILL", *self.command],
                env={**os.environ, **self.env},
                cwd=self.cwd,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                start_new_session=True,  # Ctrl-C at the Mininet prompt must not reach it
            )

    @property
    def pid(self) -> int:
        return self._started().pid

    @property
    def running(self) -> bool:
        return self._child is not None and self._child.poll() is None

    @property
    def log(self) -> str:
        """Everything it has printed, over all its runs."""
        return self.log_path.read_text(errors="replace") if self.log_path.exists() else ""

    def require_running(self) -> None:
        if not self.running:
            raise LabError(f"{self.command[0]} ended with status {self.wait()}:\n{self.log[-4000:]}")

    def pause(self) -> None:
        self._started().send_signal(signal.SIGSTOP)

    def resume(self) -> None:
        self._started().send_signal(signal.SIGCONT)

    def wait(self, timeout: float = 30.0) -> int:
        """Wait for it to end by itself, and return its exit status."""
        return self._started().wait(timeout)

    def terminate(self, timeout: float = 10.0) -> int:
        """Send SIGTERM and return the exit status."""
        self._started().terminate()
        self.resume()
        return self.wait(timeout)

    def kill(self) -> None:
        """kill -9. Does nothing to a process that is not running."""
        if self._child is not None:
            self._child.kill()
            self._child.wait()

    def _started(self) -> subprocess.Popen[bytes]:
        if self._child is None:
            raise LabError(f"{self.command[0]} was never started")
        return self._child
