"""Finds what shapes each of a controller's ports.

A port's own qdisc is what it can send. The qdisc at the host's end of its veth is what it can receive.
An interface counts as a port only if this machine's Open vSwitch says so, since a name alone proves nothing.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

from ryu_mood_app.cli.local.bridges import Interface, read_bridges
from ryu_mood_app.cli.local.qdiscs import Shaper, shaper
from ryu_mood_app.cli.local.tools import CannotLook, find_tool, output_of
from ryu_mood_app.cli.local.veths import Device, Devices, FarEnd
from ryu_mood_app.model.port_names import LONGEST_REPORTED
from ryu_mood_app.model.values import Port


@dataclass
class Finding:
    sends: Shaper | None = None
    receives: Shaper | None = None
    unseen: list[str] = field(default_factory=list)  # why it could not look at one side, or at either


class Survey:
    """Raises `CannotLook` if it can look at no port at all."""

    def __init__(self) -> None:
        find_tool("tc")
        self._devices = Devices()
        try:
            self._interfaces = _interfaces_by_port()
        except CannotLook as error:
            raise CannotLook(
                f"cannot ask Open vSwitch which interfaces its ports are ({error});"
                " this works only on the switches' own machine"
            ) from None
        self._switches_ends = {FarEnd(interface.name, None) for interface in self._interfaces.values()}

    def look_at(self, port: Port, name: str, *, is_link: bool) -> Finding:
        """What comes in by a link between two switches is limited by the port at its other end."""
        finding = Finding()
        try:
            device = self._device_of(port, name)
        except CannotLook as error:
            return Finding(unseen=[str(error)])
        if device is None:
            return finding
        try:
            finding.sends = _shaper_of(device.ifname, None)
        except CannotLook as error:
            finding.unseen.append(str(error))
        try:
            finding.receives = None if is_link else self._far_shaper(device)
        except CannotLook as error:
            finding.unseen.append(f"at the host's end, {error}")
        return finding

    def _device_of(self, port: Port, name: str) -> Device | None:
        """None for a port that has no interface to shape."""
        local = self._interfaces.get(port)
        if local is None or name not in (local.name, local.name[:LONGEST_REPORTED]):
            raise CannotLook("its switch is not in this machine's Open vSwitch; run this where the switch is")
        if not local.is_device:
            return None
        device = self._devices.find(local.name, local.mac)
        if device is None:
            raise CannotLook("its interface is not in this network namespace; run this in the switch's")
        return device

    def _far_shaper(self, device: Device) -> Shaper | None:
        far_end = self._devices.far_end(device)
        if far_end is None or far_end in self._switches_ends:  # a link that the controller has not found yet
            return None
        return _shaper_of(*far_end)


def _interfaces_by_port() -> dict[Port, Interface]:
    """Of the bridges that have a controller."""
    found = {}
    for bridge in read_bridges():
        for interface in bridge.interfaces:
            if bridge.has_controller and bridge.dpid and interface.number is not None:
                found[Port(int(bridge.dpid, 16), interface.number)] = interface
    return found


def _shaper_of(interface: str, namespace: Path | None) -> Shaper | None:
    qdiscs = output_of("tc", "qdisc", "show", "dev", interface, namespace=namespace)
    classes = output_of("tc", "class", "show", "dev", interface, namespace=namespace)
    return shaper(qdiscs + classes)
