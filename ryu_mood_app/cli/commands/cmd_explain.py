"""`moodctl explain`."""

from __future__ import annotations

import ipaddress
import re
import shutil
from typing import Any

import click

from ryu_mood_app.cli import explanation, layout
from ryu_mood_app.cli.display import count, port_name
from ryu_mood_app.cli.output import Failure, print_json, printable, say
from ryu_mood_app.cli.port_sides import Side, limiting_side, sides_of
from ryu_mood_app.cli.remote import NAME, Exit, found, remote
from ryu_mood_app.client import Client, DemandView
from ryu_mood_app.model.routeless import is_stranded
from ryu_mood_app.model.text import shown
from ryu_mood_app.model.units import format_rate as rate
from ryu_mood_app.model.views import PlayerView
from ryu_mood_app.model.warning_kinds import SHARE_WITHOUT_CAPACITY

_DEMANDS_EXPLAINED = 5


@click.command("explain")
@click.argument("name", type=NAME, metavar="ID_OR_USER")
@click.option("--user", "is_user", is_flag=True, help="The name is a user's, even if a demand has it too.")
@remote
def command(client: Client, name: str, is_user: bool, as_json: bool) -> None:
    """Say which port limits a demand or a user, who else claims it, and how that gives the share.

    A host of an `each` demand is a user, named by its IP address.
    """
    demand = None if is_user else found(lambda: client.demand(name))
    rule = client.status().rule
    answer = _of_demand(client, demand, rule) if demand else _of_user(client, name, rule)
    if as_json:
        print_json(answer)
        return
    width = max(min(shutil.get_terminal_size().columns, 100) - 1, 20)
    for number, paragraph in enumerate(answer["explanation"]):
        if number:
            say()
        for line in layout.wrap(printable(paragraph), width):
            say(line)


def _of_demand(client: Client, demand: DemandView, rule: str) -> dict[str, Any]:
    port = client.port(port_name(demand.bottleneck)) if demand.bottleneck else None
    paragraphs = [explanation.outcome(demand)]
    if port:
        side = limiting_side(demand, port)
        me = _worst_off(demand, side) if side else None
        if side is None or me is None:  # the plan changed between the two requests
            paragraphs.append(
                f"Port {port_name(port)} limited it a moment ago; ask again after the next epoch."
            )
        elif demand.each:
            paragraphs += [f"Take {me.user}: no host is worse off.", *_division(client, me, side, rule)]
        else:
            paragraphs += _division(client, me, side, rule, demand)
    paragraphs += [f"Warning: {line}" for line in demand.warnings]
    return {"demand": demand, "port": port, "rule": rule, "explanation": paragraphs}


def _worst_off(demand: DemandView, side: Side) -> PlayerView | None:
    players = [player for player in side.view.players if _is_player_of(demand, player) and not player.quiet]
    return min(players, key=lambda player: player.dfs, default=None)


def _is_player_of(demand: DemandView, player: PlayerView) -> bool:
    if not demand.each:
        return player.user == demand.user
    if re.fullmatch(r"host-[0-9a-f]{12}", player.user):
        return True  # another's host, whose address a user's token may not see
    prefix = explanation.each_prefix(demand)
    try:
        address = ipaddress.ip_address(player.user)
    except ValueError:
        return False
    return prefix is None or address in ipaddress.ip_network(prefix)


def _division(
    client: Client, me: PlayerView, side: Side, rule: str, demand: DemandView | None = None
) -> list[str]:
    logged = client.history(me.user, 1)
    if logged and logged[0].rule != rule:
        return [f"The rule has just changed to {rule}; ask again after the next epoch."]
    return explanation.division(me, side, rule, demand)


def _of_user(client: Client, user: str, rule: str) -> dict[str, Any]:
    demands, policy = client.demands(user), found(lambda: client.policy(user))
    logged = [] if demands else client.history(user, 1)
    if not (demands or policy or logged):
        raise Failure(
            f"there is no demand or user {shown(user)}; `moodctl demand list` and `moodctl users` list them",
            Exit.NOT_FOUND,
        )
    paragraphs = _of_demands(client, user, demands, rule) if demands else _of_host(client, user, rule)
    if logged and not logged[0].capacity_known:  # of a host, which has no demand to carry the warning
        paragraphs.append(f"Warning: {SHARE_WITHOUT_CAPACITY}")
    if policy:
        paragraphs[0] += f" Its guarantee is {rate(policy.guarantee_bps)}, and its weight {policy.weight:g}."
    return {"user": user, "demands": demands, "policy": policy, "rule": rule, "explanation": paragraphs}


def _of_demands(client: Client, user: str, demands: list[DemandView], rule: str) -> list[str]:
    paragraphs = [f"User {user} has {count(len(demands), 'demand')}."]
    neediest = sorted(demands, key=_lack_bps, reverse=True)
    for demand in neediest[:_DEMANDS_EXPLAINED]:
        first, *rest = _of_demand(client, demand, rule)["explanation"]
        paragraphs += [first, *(paragraph for paragraph in rest if paragraph not in paragraphs)]
    if len(demands) > _DEMANDS_EXPLAINED:
        paragraphs.append(
            "Those are the demands that lack the most. `moodctl explain ID` explains any other."
        )
    return paragraphs


def _lack_bps(demand: DemandView) -> int:
    if demand.quiet:
        return 0
    return demand.requested_bps - demand.allocated_bps


def _of_host(client: Client, user: str, rule: str) -> list[str]:
    """For a user with no demand of its own."""
    sides = [side for port in client.ports() for side in sides_of(port)]
    places = [(player, side) for side in sides for player in side.view.players if player.user == user]
    if not places:
        if any(record.user == user and is_stranded(record) for record in client.users()):
            return [f"Host {user} has no route, so it gets nothing. `moodctl status` lists any outage."]
        return [f"User {user} claims nothing now."]
    who = f"Host {user} is a user through a demand with `each`."
    busy = [(player, side) for player, side in places if not player.quiet]
    quiet = [(player, side) for player, side in places if player.quiet]
    lending = []
    if quiet:  # it may be busy one way and quiet the other
        most_shared = max(quiet, key=lambda place: place[1].view.player_count)
        lending.append(explanation.quiet_host(*most_shared))
    if not busy:
        return [f"{who} {lending[0]}"]

    me, side = min(busy, key=lambda place: place[0].share_bps / max(place[0].claim_bps, 1))
    opening = (
        f"{who} It asks for {rate(me.requested_bps)} at"
        f" {side.name} and is allocated {rate(me.allocated_bps)}."
    )
    if me.share_bps >= me.claim_bps:
        return [f"{opening} No port limits it.", *lending]
    return [opening, *_division(client, me, side, rule), *lending]
