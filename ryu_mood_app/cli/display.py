"""The controller's replies as tables for people."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property

from ryu_mood_app.cli import lenders
from ryu_mood_app.cli.output import print_table, say, terminal_width
from ryu_mood_app.client import Client
from ryu_mood_app.model.routeless import has_route, is_stranded, routed_dfs, routeless_bps
from ryu_mood_app.model.units import format_rate
from ryu_mood_app.model.values import short_dpid
from ryu_mood_app.model.views import DemandView, PlayerView, PortRef, PortView, QuotedDemand, UserRecord

_QUIET_LISTED = 5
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


class PortLabels:
    """Ports as their switches name them. Asks the controller once, and only if a port is shown."""

    def __init__(self, client: Client) -> None:
        self._client = client

    @cached_property
    def _names(self) -> Mapping[str, str]:
        return self._client.topology().port_names

    @cached_property
    def _uses(self) -> Counter[str]:
        return Counter(self._names.values())

    def short(self, port: PortRef | PortView | None) -> str:
        """On a terminal the name, if no other port has it. A pipe always gets `DPID:PORT`."""
        name = self._names.get(port_name(port)) if port and terminal_width() else None
        return name if name and self._uses[name] == 1 else port_name(port)

    def full(self, port: PortRef | None) -> str:
        return named_port(port, self._names.get(port_name(port)) if port else None)

    def bottleneck(self, demand: DemandView | QuotedDemand, *, full: bool = False) -> str:
        if demand.limited_by and limiting_uplink(demand):
            return demand.limited_by
        return self.full(demand.bottleneck) if full else self.short(demand.bottleneck)


def limiting_uplink(demand: DemandView | QuotedDemand) -> str | None:
    """Its name. The demand's `bottleneck` is then only one of its ports, for older clients."""
    name, _, direction = (demand.limited_by or "").rpartition(":")
    return name if direction in ("down", "up") else None


def named_port(port: PortRef | PortView | None, name: str | None) -> str:
    return port_name(port) + (f" ({name})" if name else "")


def count(number: int, noun: str) -> str:
    plural = noun[:-1] + "ies" if noun.endswith("cy") else noun + ("es" if noun.endswith("ch") else "s")
    return f"{number:,} {noun if number == 1 else plural}"


def first_few(names: Sequence[str], most: int) -> str:
    listed = ", ".join(names[:most])
    return f"{listed} and {len(names) - most:,} more" if len(names) > most else listed


def capacity(port: PortView) -> str:
    return "unlimited" if port.capacity_source == "unknown" else format_rate(port.capacity_bps)


def policy_cells(guarantee_bps: int, weight: float) -> list[str]:
    return [format_rate(guarantee_bps) if guarantee_bps else "-", f"{weight:g}"]


def print_demands(demands: Sequence[DemandView], labels: PortLabels) -> None:
    """Quiet lenders come last."""
    header = ["ID", "USER", "REQUESTED", "ALLOCATED", "DELIVERED", "BOTTLENECK", "STATE"]
    any_lending = any(map(lenders.has_quiet, demands))
    if any_lending:
        header.append("LENDING")
    rows = []
    for demand in sorted(demands, key=lambda demand: demand.quiet):
        row = [
            demand.id,
            f"each {demand.each} ({demand.hosts:,})" if demand.each else demand.user,
            *map(format_rate, (demand.requested_bps, demand.allocated_bps, demand.delivered_bps)),
            labels.bottleneck(demand),
            demand.state if demand.state == "enforced" else f"{demand.state}: {demand.reason}",
        ]
        if any_lending:
            row.append(lenders.demand_cell(demand))
        rows.append(row)
    print_table(header, rows, left=(0, 1, 5, 6, 7), spare=("BOTTLENECK", "DELIVERED"))


def print_ports(ports: Sequence[PortView]) -> None:
    header = ["PORT", "PEER", "CAPACITY", "SOURCE", "USERS", "CLAIMED", "ALLOCATED", "DELIVERED"]
    header += ["MOOD", "SENT", "NAME"]
    any_lending = any(map(lenders.has_quiet, ports))
    if any_lending:
        header += ["QUIET", "LENT"]
    rows = []
    for port in ports:
        row = [
            port_name(port),
            port_name(port.peer) if port.up else "down",
            capacity(port),
            port.capacity_source,
            port.player_count,
            *map(format_rate, (port.claimed_bps, port.allocated_bps, port.delivered_bps)),
            f"{port.mood:.2f}",
            "-" if port.sent_bps is None else format_rate(port.sent_bps),
            port.name or "-",
        ]
        if any_lending:
            row += [port.quiet_count, format_rate(port.lent_bps)]
        rows.append(row)
    print_table(header, rows, left=(0, 1, 3, 10), spare=("SOURCE", "PEER", "DELIVERED", "USERS", "SENT"))


def print_players(players: Sequence[PlayerView]) -> None:
    header = ["USER", "CLAIM", "MIN RIGHT", "MAX RIGHT", "CASE", "SHARE", "ALLOCATED", "DELIVERED"]
    header += ["PS", "DFS"]
    listed, unlisted = quiet_last(players)
    has_policies = any(player.guarantee_bps or player.weight != 1 for player in listed)
    if has_policies:
        header += ["GUARANTEE", "WEIGHT"]
    left = [0]
    any_lending = any(player.quiet or player.lent_bps for player in listed)
    if any_lending:
        left.append(len(header))
        header.append("LENDING")
    rows = []
    for player in listed:
        row = [
            player.user,
            format_rate(player.claim_bps),
            *_game_cells(player),
            *map(format_rate, (player.allocated_bps, player.delivered_bps)),
            f"{player.ps:.2f}",
            f"{player.dfs:.2f}",
        ]
        if has_policies:
            row += policy_cells(player.guarantee_bps, player.weight)
        if any_lending:
            row.append(lenders.user_cell(player))
        rows.append(row)
    print_table(
        header, rows, left=left, spare=("CASE", "MAX RIGHT", "MIN RIGHT", "SHARE", "DFS", "DELIVERED")
    )
    if unlisted:
        say(f"and {lenders.quiet_sum(unlisted, more=True)}")


def _game_cells(player: PlayerView) -> list[str]:
    """Its rights, case and share. A quiet lender is no part of the game."""
    if player.quiet:
        return ["-"] * 4
    rights = map(format_rate, (player.min_right_bps, player.max_right_bps))
    return [*rights, player.case, format_rate(player.share_bps)]


def print_records(records: Sequence[UserRecord], *, over_time: bool = False) -> None:
    first = ["TIME", "RULE"] if over_time else ["USER"]
    header = [*first, "REQUESTED", "ALLOCATED", "DELIVERED", "PS", "DFS"]
    listed, unlisted = (list(records), []) if over_time else quiet_last(records)
    any_routeless = any(map(routeless_bps, listed))
    if any_routeless:
        header.append("NO ROUTE")
    left = list(range(len(first)))
    any_lending = any(record.quiet or record.lent_bps for record in listed)
    if any_lending:
        left.append(len(header))
        header.append("LENDING")
    rows = []
    for record in listed:
        row = [record.time, record.rule] if over_time else [record.user]
        row += map(format_rate, (record.requested_bps, record.allocated_bps, record.delivered_bps))
        row += _satisfaction_cells(record)
        if any_routeless:
            row.append(format_rate(routeless_bps(record)))
        if any_lending:
            row.append(lenders.user_cell(record))
        rows.append(row)
    print_table(header, rows, left=left, spare=(*first[1:], "DELIVERED"))
    if unlisted:
        say(f"and {lenders.quiet_sum(unlisted, more=True)}")


def _satisfaction_cells(record: UserRecord) -> list[str]:
    """Its PS and DFS. A user whose demands wait for their first packets has neither yet."""
    if has_route(record) or is_stranded(record):
        return [f"{record.ps:.2f}", f"{routed_dfs(record):.2f}"]
    return ["-", "-"]


def quiet_last(users: Sequence[lenders.User]) -> tuple[list[lenders.User], list[lenders.User]]:
    """Those to list, and the quiet ones to sum up so that the busy stay on the screen. A pipe gets all."""
    busy, quiet = lenders.busy_and_quiet(users)
    if not terminal_width():
        return busy + quiet, []
    return busy + quiet[:_QUIET_LISTED], quiet[_QUIET_LISTED:]
