"""This machine's interfaces, and which ports of its Open vSwitch they are."""

from __future__ import annotations

import json
from typing import Any, NamedTuple, Optional

import msgspec

from ryu_mood_app.cli.shaping.tools import output_of
from ryu_mood_app.model.values import Port

_KERNEL_TYPES = ("", "system", "internal", "tap")


class _LinkInfo(msgspec.Struct):
    info_kind: str = ""


class Interface(msgspec.Struct):
    """As `ip -json -details link` lists it."""

    ifindex: int
    ifname: str
    address: str = ""
    linkinfo: _LinkInfo = msgspec.field(default_factory=_LinkInfo)
    # A veth's other end has a name if it is in this namespace, and otherwise the two numbers.
    link: Optional[str] = None
    link_index: Optional[int] = None
    link_netnsid: Optional[int] = None


class BridgePort(NamedTuple):
    """As Open vSwitch's database has it."""

    name: str
    is_interface: bool  # false for a patch port, a tunnel and the like, which tc cannot shape
    ifindex: int
    mac: str
    has_controller: bool


def interfaces(listing: str) -> list[Interface]:
    return msgspec.json.decode(listing, type=list[Interface])


def bridge_ports() -> dict[Port, BridgePort]:
    members = {row["_uuid"][0]: row["interfaces"] for row in _table("Port", "_uuid,interfaces")}
    rows = _table("Interface", "_uuid,name,type,ofport,ifindex,mac_in_use")
    details = {row["_uuid"][0]: row for row in rows}
    found = {}
    for bridge in _table("Bridge", "datapath_id,ports,controller"):
        if not bridge["datapath_id"]:
            continue
        dpid = int(bridge["datapath_id"][0], 16)
        uuids = [uuid for port in bridge["ports"] for uuid in members.get(port, [])]
        for row in filter(None, map(details.get, uuids)):
            if row["ofport"]:
                found[Port(dpid, row["ofport"][0])] = BridgePort(
                    name=row["name"][0],
                    is_interface=row["type"][0] in _KERNEL_TYPES,
                    ifindex=sum(row["ifindex"]),
                    mac="".join(row["mac_in_use"]),
                    has_controller=bool(bridge["controller"]),
                )
    return found


def _table(name: str, columns: str) -> list[dict[str, list[Any]]]:
    """Each cell as a list of its values, which is empty where it has none."""
    words = ["--timeout=5", "--format=json", f"--columns={columns}", "list", name]
    table = json.loads(output_of("ovs-vsctl", *words))
    return [dict(zip(table["headings"], map(_values, row))) for row in table["data"]]


def _values(cell: Any) -> list[Any]:
    """OVSDB writes a set as ["set", [...]], a uuid as ["uuid", "..."], and a set of one as its value."""
    if not isinstance(cell, list):
        return [cell]
    kind, content = cell
    if kind == "set":
        return [value for member in content for value in _values(member)]
    return [content]
