"""Finds the hosts on this machine that leave their checksums to their interface.

Only root can look into a host's network namespace. Whatever cannot be read is passed over.
"""

from __future__ import annotations

import shlex
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from ryu_mood_app.cli.local.bridges import Interface
from ryu_mood_app.cli.local.tools import CannotLook, output_of
from ryu_mood_app.cli.local.veths import Devices, FarEnd

_MOST_HOSTS = 100  # each costs two processes


class Offloader(NamedTuple):
    interface: str  # the host's own
    mend: str


def offloaders(interfaces: Sequence[Interface]) -> Iterator[Offloader]:
    """`interfaces` are those of all bridges. A veth between two of them only passes frames on."""
    for name, namespace in islice(_hosts_ends(interfaces), _MOST_HOSTS):
        with suppress(CannotLook):
            if "tx-checksumming: on" in output_of("ethtool", "-k", name, namespace=namespace):
                prefix = ["nsenter", f"--net={namespace}"] if namespace else []
                yield Offloader(name, shlex.join([*prefix, "ethtool", "-K", name, "tx", "off"]))


def _hosts_ends(interfaces: Sequence[Interface]) -> Iterator[FarEnd]:
    of_bridges = {FarEnd(interface.name, None) for interface in interfaces}
    try:
        devices = Devices()
    except CannotLook:
        return
    for interface in interfaces:
        device = devices.find(interface.name, interface.mac)
        with suppress(CannotLook):
            far_end = devices.far_end(device) if device else None
            if far_end and far_end not in of_bridges:
                yield far_end
