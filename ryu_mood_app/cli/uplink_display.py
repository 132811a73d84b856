"""Uplinks and subscribers as tables for people. Down and up are always shown apart."""

from __future__ import annotations

from collections.abc import Sequence

from ryu_mood_app.cli import lenders
from ryu_mood_app.cli.display import count, quiet_last
from ryu_mood_app.cli.output import print_fields, print_table, say
from ryu_mood_app.model.causes import Cause
from ryu_mood_app.model.units import format_rate
from ryu_mood_app.model.uplink_views import LineView, PlanView, SubscriberView, UplinkView
from ryu_mood_app.model.views import PlayerView

_PLAN_HEADER = ("PLAN", "MINIMUM", "SHARE", "USE")


def lines_of(uplink: UplinkView) -> dict[str, LineView]:
    return {"down": uplink.down, "up": uplink.up}


def state_cell(view: UplinkView | SubscriberView) -> str:
    return view.state if view.state == "enforced" else f"{view.state}: {view.reason}"


def who_shares(uplink: UplinkView) -> str:
    return f"{count(uplink.subscribers, 'subscriber')} and {count(uplink.hosts, 'unlisted host')}"


def summary(uplink: UplinkView) -> str:
    uses = []
    for direction, line in lines_of(uplink).items():
        uses.append(f"{format_rate(line.delivered_bps)} of {format_rate(line.capacity_bps)} {direction}")
    return f"{uplink.name}, with {who_shares(uplink)}, passes {' and '.join(uses)}; {state_cell(uplink)}"


def print_uplinks(uplinks: Sequence[UplinkView]) -> None:
    header = ["UPLINK", "PORTS", "LAN", "DOWN", "DOWN USE", "UP", "UP USE", "SUBSCRIBERS", "HOSTS", "STATE"]
    rows = []
    for uplink in uplinks:
        row: list[object] = [uplink.name, ",".join(uplink.ports), ",".join(uplink.lan) or "hidden"]
        for line in lines_of(uplink).values():
            row += [format_rate(line.capacity_bps), format_rate(line.delivered_bps)]
        rows.append([*row, uplink.subscribers, uplink.hosts, state_cell(uplink)])
    print_table(header, rows, left=(0, 1, 2, 9), spare=("LAN", "HOSTS", "SUBSCRIBERS", "PORTS"))


def print_uplink(uplink: UplinkView) -> None:
    """How it is declared, and whether that holds."""
    fields = {
        "uplink": uplink.name,
        "ports": ", ".join(uplink.ports),
        "lan": ", ".join(uplink.lan) or "(hidden: you have no address in it)",
        "line": f"{format_rate(uplink.down.capacity_bps)} down, {format_rate(uplink.up.capacity_bps)} up",
        "default plan": _default_plan(uplink),
        "players": who_shares(uplink),
        "state": f"{uplink.state}: {uplink.reason}",
    }
    print_fields(fields.items())


def _default_plan(uplink: UplinkView) -> str:
    if uplink.default_down_bps is None and uplink.default_up_bps is None:
        return "the whole line"
    down, up = _plan(uplink.down.default_plan_bps), _plan(uplink.up.default_plan_bps)
    return f"{down} down, {up} up"


def _plan(plan_bps: int) -> str:
    return format_rate(plan_bps) if plan_bps else "blocked"


def print_line(uplink: UplinkView, direction: str) -> None:
    """One direction's game. The view must list its players."""
    line = lines_of(uplink)[direction]
    use = f"{format_rate(line.delivered_bps)} passed the meters"
    if line.carried_bps is not None:
        way = "came in" if direction == "down" else "left"
        use += f"; {format_rate(line.carried_bps)} {way} by the uplink's ports"
    active = [player for player in line.players if not is_idle(player)]
    busy, quiet = lenders.busy_and_quiet(active)
    fields = {
        f"{uplink.name}:{direction}": format_rate(line.capacity_bps),
        "use": use,
        "players": f"{len(busy):,} busy, {len(quiet):,} quiet, {len(line.players) - len(active):,} idle",
        "mood": f"{line.mood:.3f}",
    }
    print_fields(fields.items())
    if not active:
        return
    say()
    active.sort(key=lambda player: -player.delivered_bps)
    listed, unlisted = quiet_last(active)
    print_line_players(listed)
    if unlisted:
        say(f"and {lenders.quiet_sum(unlisted, more=True)}")


def is_idle(player: PlayerView) -> bool:
    return not player.delivered_bps and (player.quiet or not player.requested_bps)


def print_line_players(players: Sequence[PlayerView]) -> None:
    rows = []
    for player in players:
        minimum = format_rate(player.guarantee_bps) if player.guarantee_bps else "-"
        share = "quiet" if player.quiet else format_rate(player.allocated_bps)
        use = format_rate(player.delivered_bps)
        rows.append([player.user, _plan(player.requested_bps), minimum, share, use, f"{player.ps:.2f}"])
    print_table(["PLAYER", "ASKS", "MINIMUM", "SHARE", "USE", "PS"], rows, spare=("PS", "MINIMUM"))


def plans_of(subscriber: SubscriberView) -> dict[str, PlanView]:
    return {"down": subscriber.down, "up": subscriber.up}


def print_subscribers(subscribers: Sequence[SubscriberView]) -> None:
    """Each has two whole rows, so that grep finds either with its name."""
    rows = []
    for subscriber in subscribers:
        addresses = "hidden" if subscriber.addresses is None else ",".join(subscriber.addresses)
        for direction, plan in plans_of(subscriber).items():
            cells = _plan_cells(subscriber, plan)
            rows.append([subscriber.name, direction, *cells, addresses, state_cell(subscriber)])
    header = ["SUBSCRIBER", "WAY", *_PLAN_HEADER, "ADDRESSES", "STATE"]
    print_table(header, rows, left=(0, 1, 6, 7), spare=("ADDRESSES", "MINIMUM"), keys=2)


def print_subscriber(subscriber: SubscriberView) -> None:
    addresses = "(hidden: they are another user's)"
    if subscriber.addresses is not None:
        addresses = ", ".join(subscriber.addresses)
    fields = {
        "subscriber": subscriber.name,
        "addresses": addresses,
        "uplinks": ", ".join(subscriber.uplinks) or "-",
        "state": f"{subscriber.state}: {subscriber.reason}",
    }
    print_fields(fields.items())
    say()
    rows = []
    for direction, plan in plans_of(subscriber).items():
        rows.append([direction, *_plan_cells(subscriber, plan), plan.limited_by or "-"])
    print_table(["WAY", *_PLAN_HEADER, "BOTTLENECK"], rows, left=(0, 5), spare=("BOTTLENECK",))


def _plan_cells(subscriber: SubscriberView, plan: PlanView) -> list[str]:
    if plan.plan_bps is not None:
        given = _plan(plan.plan_bps)
    elif has_share(subscriber):
        given = f"{_plan(plan.requested_bps)} (default)"
    else:
        given = "default"
    minimum = format_rate(plan.minimum_bps) if plan.minimum_bps else "-"
    if not has_share(subscriber):
        return [given, minimum, "-", "-"]
    share = "quiet" if plan.quiet else format_rate(plan.allocated_bps)
    return [given, minimum, share, format_rate(plan.delivered_bps)]


def has_share(view: UplinkView | SubscriberView) -> bool:
    """Whether a plan holds it. Until then its figures are zeros, which must not read as "blocked"."""
    return view.state != "unroutable" and view.cause != Cause.NEXT_EPOCH.code
