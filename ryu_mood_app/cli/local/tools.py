"""Runs the system's own tools, here or in another network namespace."""

from __future__ import annotations

import shutil
import subprocess
from pathlib import Path

_PACKAGES = {
    "tc": "iproute2",
    "ip": "iproute2",
    "nsenter": "util-linux",
    "lsns": "util-linux",
    "ethtool": "ethtool",
    "ovs-vsctl": "openvswitch-switch",
}
_SBIN = "/usr/local/sbin:/usr/sbin:/sbin"  # Debian leaves these out of an ordinary user's PATH
_TIMEOUT_S = 30


class CannotLook(Exception):
    """The message says why, and how to mend it."""


def find_tool(name: str) -> str:
    path = shutil.which(name) or shutil.which(name, path=_SBIN)
    if path is None:
        raise CannotLook(f"{name} is not installed on this machine; it comes with {_PACKAGES[name]}")
    return path


def output_of(name: str, *words: str, namespace: Path | None = None) -> str:
    command = [find_tool(name), *words]
    if namespace is not None:
        command = [find_tool("nsenter"), f"--net={namespace}", *command]
    try:
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=_TIMEOUT_S)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise CannotLook(f"{name} failed: {error}") from None
    if done.returncode:
        said = done.stderr.strip().rpartition("\n")[2]
        needs_root = "Permission denied" in said or "not permitted" in said
        raise CannotLook(f"{name} failed: {said}" + ("; run this as root" if needs_root else ""))
    return done.stdout
