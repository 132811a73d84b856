"""The controller's replies as tables for people."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from ryu_mood_app.cli.output import print_table
from ryu_mood_app.model.units import format_rate
from ryu_mood_app.model.values import short_dpid
from ryu_mood_app.model.views import DemandView, PlayerView, PortRef, PortView, UserRecord

CAPACITY_SOURCES = {
    "rest": "set over REST",
    "config": "from the config file",
    "reported": "as the switch reports it",
    "unknown": "the switch reports no speed",
}


def switch_name(dpid: str) -> str:
    return short_dpid(int(dpid, 16))


def port_name(port: PortRef | PortView | None) -> str:
    return f"{switch_name(port.dpid)}:{port.port}" if port else "-"


def path_name(path: Iterable[PortRef]) -> str:
    return " ".join(map(port_name, path)) or "-"


def count(number: int, noun: str) -> str:
    plural = noun + ("es" if noun.endswith("ch") else "s")
    return f"{number:,} {noun if number == 1 else plural}"


def capacity(port: PortView) -> str:
    return "unlimited" if port.capacity_source == "unknown" else format_rate(port.capacity_bps)


def print_demands(demands: Sequence[DemandView]) -> None:
    print_table(
        ["ID", "USER", "REQUESTED", "ALLOCATED", "DELIVERED", "BOTTLENECK", "STATE"],
        (
            [
                demand.id,
                demand.user,
                *map(format_rate, (demand.requested_bps, demand.allocated_bps, demand.delivered_bps)),
                port_name(demand.bottleneck),
                demand.state if demand.state == "enforced" else f"{demand.state}: {demand.reason}",
            ]
            for demand in demands
        ),
        left=(0, 1, 5, 6),
    )


def print_ports(ports: Sequence[PortView]) -> None:
    print_table(
        ["PORT", "PEER", "CAPACITY", "SOURCE", "USERS", "CLAIMED", "ALLOCATED", "DELIVERED", "MOOD"],
        (
            [
                port_name(port),
                port_name(port.peer) if port.up else "down",
                capacity(port),
                port.capacity_source,
                port.player_count,
                *map(format_rate, (port.claimed_bps, port.allocated_bps, port.delivered_bps)),
                f"{port.mood:.2f}",
            ]
            for port in ports
        ),
        left=(0, 1, 3),
    )


def print_players(players: Sequence[PlayerView]) -> None:
    print_table(
        ["USER", "CLAIM", "MIN RIGHT", "MAX RIGHT", "CASE", "SHARE", "ALLOCATED", "DELIVERED", "PS", "DFS"],
        (
            [
                player.user,
                *map(format_rate, (player.claim_bps, player.min_right_bps, player.max_right_bps)),
                player.case,
                *map(format_rate, (player.share_bps, player.allocated_bps, player.delivered_bps)),
                f"{player.ps:.2f}",
                f"{player.dfs:.2f}",
            ]
            for player in players
        ),
    )


def print_records(records: Sequence[UserRecord], *, over_time: bool = False) -> None:
    first = ["TIME", "RULE"] if over_time else ["USER"]
    print_table(
        [*first, "REQUESTED", "ALLOCATED", "DELIVERED", "PS", "DFS"],
        (
            [
                *([record.time, record.rule] if over_time else [record.user]),
                *map(format_rate, (record.requested_bps, record.allocated_bps, record.delivered_bps)),
                f"{record.ps:.2f}",
                f"{record.dfs:.2f}",
            ]
            for record in records
        ),
        left=range(len(first)),
    )
