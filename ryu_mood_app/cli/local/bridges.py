"""Reads the bridges of the Open vSwitch on this machine, through `ovs-vsctl`. It changes nothing."""

from __future__ import annotations

import json
from typing import Any, NamedTuple

from ryu_mood_app.cli.local.tools import output_of

_KERNEL_TYPES = ("", "system", "internal", "tap")
_COLUMNS = {  # by table
    "Open_vSwitch": "other_config",
    "Bridge": (
        "name,datapath_id,datapath_type,fail_mode,protocols,other_config,stp_enable,rstp_enable,controller,ports"
    ),
    "Controller": "target,is_connected,connection_mode",
    "Port": "name,tag,trunks,interfaces",
    "Interface": "name,type,ofport,mac_in_use",
}

_Row = dict[str, Any]


class Interface(NamedTuple):
    name: str
    number: int | None  # as an OpenFlow port
    mac: str
    is_device: bool  # false for a patch port, a tunnel and the like


class BridgePort(NamedTuple):
    """One with several interfaces is a bond."""

    name: str
    has_vlans: bool  # a `tag` or `trunks`
    interfaces: list[Interface]


class Bridge(NamedTuple):
    name: str
    dpid: str
    protocols: list[str]  # empty: the default ones
    has_controller: bool
    is_connected: bool
    is_in_band: bool
    is_secure: bool  # its fail mode
    has_spanning_tree: bool
    needs_checksums: bool  # it is in userspace, and fills in none that a sender left to its interface
    ports: list[BridgePort]

    @property
    def interfaces(self) -> list[Interface]:
        return [interface for port in self.ports for interface in port.interfaces]


def read_bridges() -> list[Bridge]:
    """Raises `CannotLook` if the database is not running here, or needs root."""
    commands = []
    for table, columns in _COLUMNS.items():
        commands += ["--", f"--columns=_uuid,{columns}", "list", table]
    listing = output_of("ovs-vsctl", "--timeout=3", "--format=json", *commands)
    tables = dict(zip(_COLUMNS, map(_rows, listing.splitlines())))
    return [_bridge(row, tables) for row in tables["Bridge"].values()]


def _rows(text: str) -> dict[str, _Row]:
    """By UUID."""
    table = json.loads(text)
    rows = [dict(zip(table["headings"], cells)) for cells in table["data"]]
    return {row["_uuid"][1]: row for row in rows}


def _bridge(row: _Row, tables: dict[str, dict[str, _Row]]) -> Bridge:
    controllers = _referred(row["controller"], tables["Controller"])
    allows_in_band = not _is_set(row, "disable-in-band")
    fills_in_checksums = any(_is_set(top, "userspace-tso-enable") for top in tables["Open_vSwitch"].values())
    return Bridge(
        name=row["name"],
        dpid=_optional(row["datapath_id"]) or "",
        protocols=_members(row["protocols"]),
        has_controller=bool(controllers),
        is_connected=any(controller["is_connected"] for controller in controllers),
        is_in_band=allows_in_band and any(map(_asks_for_in_band, controllers)),
        is_secure=row["fail_mode"] == "secure",
        has_spanning_tree=row["stp_enable"] or row["rstp_enable"],
        needs_checksums=row["datapath_type"] == "netdev" and not fills_in_checksums,
        ports=[_port(port, tables["Interface"]) for port in _referred(row["ports"], tables["Port"])],
    )


def _asks_for_in_band(controller: _Row) -> bool:
    is_over_ip: bool = controller["target"].startswith(("tcp:", "ssl:"))
    mode: str | None = _optional(controller["connection_mode"])
    return is_over_ip and mode != "out-of-band"


def _port(row: _Row, all_interfaces: dict[str, _Row]) -> BridgePort:
    interfaces = []
    for each in _referred(row["interfaces"], all_interfaces):
        mac = _optional(each["mac_in_use"]) or ""
        interfaces.append(
            Interface(each["name"], _optional(each["ofport"]), mac, each["type"] in _KERNEL_TYPES)
        )
    has_vlans = bool(_members(row["tag"]) or _members(row["trunks"]))
    return BridgePort(row["name"], has_vlans, interfaces)


def _is_set(row: _Row, option: str) -> bool:
    _, pairs = row["other_config"]
    return [option, "true"] in pairs


def _referred(column: Any, table: dict[str, _Row]) -> list[_Row]:
    return [table[uuid] for _, uuid in _members(column)]


def _optional(column: Any) -> Any:
    return next(iter(_members(column)), None)


def _members(column: Any) -> list[Any]:
    """OVSDB writes a set of one as the bare value."""
    return list(column[1]) if isinstance(column, list) and column[0] == "set" else [column]
