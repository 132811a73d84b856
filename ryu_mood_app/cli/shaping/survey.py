"""Finds what shapes each of a controller's ports.

A port's own qdisc is what it can send. The qdisc at the host's end of its veth is what it can receive.
An interface counts as a port only if this machine's Open vSwitch says so, since a name alone proves nothing.
"""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from ryu_mood_app.cli.shaping import local_ports, other_namespaces
from ryu_mood_app.cli.shaping.local_ports import Interface
from ryu_mood_app.cli.shaping.qdiscs import Shaper, shaper
from ryu_mood_app.cli.shaping.tools import CannotLook, find_tool, output_of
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
        self._interfaces = {interface.ifname: interface for interface in _interfaces(None)}
        try:
            self._bridge_ports = local_ports.bridge_ports()
        except CannotLook as error:
            raise CannotLook(
                f"cannot ask Open vSwitch which interfaces its ports are ({error});"
                " this works only on the switches' own machine"
            ) from None
        self._switch_interfaces = {port.name for port in self._bridge_ports.values() if port.has_controller}

    def look_at(self, port: Port, name: str, *, is_link: bool) -> Finding:
        """What comes in by a link between two switches is limited by the port at its other end."""
        finding = Finding()
        try:
            interface = self._interface_of(port, name)
        except CannotLook as error:
            return Finding(unseen=[str(error)])
        if interface is None:
            return finding
        try:
            finding.sends = _shaper_of(interface.ifname, None)
        except CannotLook as error:
            finding.unseen.append(str(error))
        try:
            finding.receives = None if is_link else self._far_shaper(interface)
        except CannotLook as error:
            finding.unseen.append(f"at the host's end, {error}")
        return finding

    def _interface_of(self, port: Port, name: str) -> Interface | None:
        """None for a port that has no interface to shape."""
        local = self._bridge_ports.get(port)
        if (
            local is None
            or not local.has_controller
            or name not in (local.name, local.name[:LONGEST_REPORTED])
        ):
            raise CannotLook("its switch is not in this machine's Open vSwitch; run this where the switch is")
        if not local.is_interface:
            return None
        interface = self._interfaces.get(local.name)
        if interface is None or (interface.ifindex, interface.address) != (local.ifindex, local.mac):
            raise CannotLook("its interface is not in this network namespace; run this in the switch's")
        return interface

    def _far_shaper(self, interface: Interface) -> Shaper | None:
        if interface.linkinfo.info_kind != "veth":
            return None
        if interface.link_netnsid is None:
            if interface.link is None or interface.link in self._switch_interfaces:
                return None  # a link that the controller has not found yet
            return _shaper_of(interface.link, None)
        namespace = self._namespaces.get(interface.link_netnsid)
        if namespace is None and os.geteuid():
            raise CannotLook("only root may look into its network namespace; run this as root")
        if namespace is None:
            raise CannotLook("no process that can be seen from here is in its network namespace")
        for far in _interfaces(namespace):
            if far.ifindex == interface.link_index:
                return _shaper_of(far.ifname, namespace)
        raise CannotLook("the interface has just gone; run this again")

    @cached_property
    def _namespaces(self) -> dict[int, Path]:
        return other_namespaces.by_id()


def _interfaces(namespace: Path | None) -> list[Interface]:
    return local_ports.interfaces(output_of("ip", "-json", "-details", "link", "show", namespace=namespace))


def _shaper_of(interface: str, namespace: Path | None) -> Shaper | None:
    qdiscs = output_of("tc", "qdisc", "show", "dev", interface, namespace=namespace)
    classes = output_of("tc", "class", "show", "dev", interface, namespace=namespace)
    return shaper(qdiscs + classes)
