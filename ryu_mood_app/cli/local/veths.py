"""This machine's interfaces, and the far end of a veth, which is mostly in another network namespace."""

from __future__ import annotations

import json
import os
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Optional

import msgspec

from ryu_mood_app.cli.local.tools import CannotLook, output_of


class _LinkInfo(msgspec.Struct):
    info_kind: str = ""


class Device(msgspec.Struct):
    """An interface, as `ip -json -details link` lists it."""

    ifindex: int
    ifname: str
    address: str = ""
    linkinfo: _LinkInfo = msgspec.field(default_factory=_LinkInfo)
    # A veth's other end has a name if it is in this namespace, and otherwise the two numbers.
    link: Optional[str] = None
    link_index: Optional[int] = None
    link_netnsid: Optional[int] = None


class FarEnd(NamedTuple):
    name: str
    namespace: Optional[Path]  # None for our own


class Devices:
    """Those of this network namespace. Anything here may raise `CannotLook`."""

    def __init__(self) -> None:
        self._by_name = {device.ifname: device for device in _devices(None)}

    def find(self, name: str, mac: str) -> Device | None:
        """The address tells a bridge's interface from a namesake, if the bridge is in another namespace."""
        device = self._by_name.get(name)
        return device if device is not None and device.address == mac else None

    def far_end(self, device: Device) -> FarEnd | None:
        """None unless the device is a veth."""
        if device.linkinfo.info_kind != "veth":
            return None
        if device.link_netnsid is None:
            return FarEnd(device.link, None) if device.link else None
        namespace = self._namespaces.get(device.link_netnsid)
        if namespace is None and os.geteuid():
            raise CannotLook("only root may look into its network namespace; run this as root")
        if namespace is None:
            raise CannotLook("no process that can be seen from here is in its network namespace")
        for far in _devices(namespace):
            if far.ifindex == device.link_index:
                return FarEnd(far.ifname, namespace)
        raise CannotLook("the interface has just gone; run this again")

    @cached_property
    def _namespaces(self) -> dict[int, Path]:
        return other_namespaces()


def other_namespaces() -> dict[int, Path]:
    """By the id under which ours knows them. Mininet's have a process and no name."""
    found = {}
    listing = output_of("lsns", "--json", "--list", "--type", "net", "--output", "NETNSID,PID")
    for namespace in json.loads(listing or "{}").get("namespaces", []):
        if namespace["pid"] and str(namespace["netnsid"]).isdigit():
            found[int(namespace["netnsid"])] = Path(f"/proc/{namespace['pid']}/ns/net")
    for namespace in json.loads(output_of("ip", "-json", "netns", "list").strip() or "[]"):
        if "id" in namespace:
            found[namespace["id"]] = Path("/var/run/netns", namespace["name"])
    return found


def _devices(namespace: Path | None) -> list[Device]:
    listing = output_of("ip", "-json", "-details", "link", "show", namespace=namespace)
    return msgspec.json.decode(listing, type=list[Device])
