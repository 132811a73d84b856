"""Finds the hosts on this machine that leave their checksums to their interface. It changes nothing.

Such a host is at the far end of a bridge's veth, mostly in another network namespace, which only root can
look into. Whatever cannot be read is passed over.
"""

from __future__ import annotations

import json
import shlex
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from ryu_mood_app.cli.local_bridges import Interface, output_of

_MOST_HOSTS = 100  # each costs two processes


class Offloader(NamedTuple):
    interface: str  # the host's own
    prefix: list[str]  # runs a command in the host's namespace

    @property
    def mend(self) -> str:
        return shlex.join([*self.prefix, "ethtool", "-K", self.interface, "tx", "off"])


def offloaders(interfaces: Sequence[Interface]) -> Iterator[Offloader]:
    """`interfaces` are those of all bridges. A veth between two of them only passes frames on."""
    macs = {interface.name: interface.mac for interface in interfaces}
    # The address tells the bridge's interface from a namesake, should the bridge be in another namespace.
    veths = [veth for veth in _veths([]) if macs.get(veth["ifname"]) == veth["address"]]
    to_hosts = [veth for veth in veths if veth.get("link") not in macs]
    prefixes = _prefixes_by_namespace() if to_hosts else {}
    for veth in to_hosts[:_MOST_HOSTS]:
        host = _far_end(veth, prefixes)
        if host and "tx-checksumming: on" in (output_of(*host.prefix, "ethtool", "-k", host.interface) or ""):
            yield host


def _far_end(veth: dict[str, Any], prefixes: dict[str, list[str]]) -> Offloader | None:
    if "link_netnsid" not in veth:
        return Offloader(veth["link"], []) if veth.get("link") else None
    prefix = prefixes.get(str(veth["link_netnsid"]))
    if prefix is None:
        return None
    for other in _veths(prefix):
        if other["ifindex"] == veth.get("link_index"):
            return Offloader(other["ifname"], prefix)
    return None


def _veths(prefix: list[str]) -> list[dict[str, Any]]:
    links = _json_of(*prefix, "ip", "-json", "link", "show", "type", "veth") or []
    return [link for link in links if link]  # an old `ip` leaves an empty object for any other link


def _prefixes_by_namespace() -> dict[str, list[str]]:
    """By the number under which this namespace knows another. Mininet's have a process and no name."""
    prefixes = {}
    listing = _json_of("lsns", "--json", "--list", "--type", "net", "--output", "NETNSID,PID") or {}
    for namespace in listing.get("namespaces", []):
        if namespace["pid"]:
            prefixes[str(namespace["netnsid"])] = ["nsenter", f"--net=/proc/{namespace['pid']}/ns/net"]
    for namespace in _json_of("ip", "-json", "netns", "list") or []:
        if "id" in namespace:
            prefixes[str(namespace["id"])] = ["ip", "netns", "exec", namespace["name"]]
    return prefixes


def _json_of(*command: str) -> Any:
    try:
        return json.loads(output_of(*command) or "")
    except ValueError:
        return None
