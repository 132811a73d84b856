"""`moodctl explain`."""

from __future__ import annotations

import ipaddress
import shutil
from collections.abc import Sequence
from typing import Any

import click

from ryu_mood_app.cli import explanation, layout, uplink_explanation
from ryu_mood_app.cli.display import count, limiting_uplink, port_name
from ryu_mood_app.cli.explain_players import Players, as_address, division, is_alias
from ryu_mood_app.cli.output import Failure, print_json, printable, say
from ryu_mood_app.cli.port_sides import Side, limiting_line, limiting_side, sides_of, sides_of_uplinks
from ryu_mood_app.cli.remote import NAME, Exit, found, remote
from ryu_mood_app.client import Client, DemandView
from ryu_mood_app.model.routeless import is_stranded
from ryu_mood_app.model.text import shown
from ryu_mood_app.model.units import format_rate as rate
from ryu_mood_app.model.views import PlayerView
from ryu_mood_app.model.warning_kinds import SHARE_WITHOUT_CAPACITY

_DEMANDS_EXPLAINED = 5


@click.command("explain")
@click.argument("name", type=NAME, metavar="NAME_OR_ADDRESS")
@click.option("--user", "is_user", is_flag=True, help="The name is a user's, even if a demand has it too.")
@remote
def command(client: Client, name: str, is_user: bool, as_json: bool) -> None:
    """Say what limits a demand, a user or a subscriber, who else claims it, and how that gives the share.

    It also takes an IP or MAC address, an uplink's name, and one direction of it, such as wan:down. A host
    of an `each` demand is a user, named by its IP address.
    """
    demand = None if is_user else found(lambda: client.demand(name))
    rule = client.status().rule
    answer = _of_demand(client, demand, rule) if demand else _of_name(client, name, rule)
    if as_json:
        print_json(answer)
        return
    width = max(min(shutil.get_terminal_size().columns, 100) - 1, 20)
    for number, paragraph in enumerate(answer["explanation"]):
        if number:
            say()
        for line in layout.wrap(printable(paragraph), width):
            say(line)


def _of_name(client: Client, name: str, rule: str) -> dict[str, Any]:
    players = Players(client, rule)
    answer = _of_user(client, players, name, rule) or _of_uplink(players, name, rule)
    if answer:
        return answer
    if as_address(name) is not None and players.uplinks:
        if players.is_foreign(name):
            raise Failure("a user's token may ask only about its own addresses", Exit.NOT_ALLOWED)
        paragraphs = [uplink_explanation.outside_lan(name, players.uplinks)]
        return {"user": name, "demands": [], "policy": None, "rule": rule, "explanation": paragraphs}
    mend = "`moodctl demand list` and `moodctl users` list them"
    if players.uplinks:
        mend += ". Nor is it an address, or a name in `moodctl subscriber list` or `moodctl uplink list`"
    raise Failure(f"there is no demand or user {shown(name)}; {mend}", Exit.NOT_FOUND)


def _of_uplink(players: Players, name: str, rule: str) -> dict[str, Any] | None:
    for uplink in players.uplinks:
        sides = sides_of_uplinks([uplink])
        if name != uplink.name:
            sides = [side for side in sides if name == f"{uplink.name}:{side.direction}"]
        if sides:
            paragraphs = uplink_explanation.of_uplink(uplink, sides, rule)
            return {"uplink": uplink, "rule": rule, "explanation": paragraphs}
    return None


def _of_demand(client: Client, demand: DemandView, rule: str) -> dict[str, Any]:
    answer: dict[str, Any] = {"demand": demand, "port": None, "rule": rule}
    is_cut = demand.effective_bps < demand.requested_bps
    of_subscriber = is_cut and found(lambda: client.subscriber(demand.user)) is not None
    paragraphs = [explanation.outcome(demand, of_subscriber=of_subscriber)]
    if uplink_name := limiting_uplink(demand):
        uplink = answer["uplink"] = found(lambda: client.uplink(uplink_name))
        side = limiting_line(demand, uplink) if uplink else None
        paragraphs += _at_bottleneck(client, demand, f"Uplink {uplink_name}", side, rule)
    elif demand.bottleneck:
        port = answer["port"] = client.port(port_name(demand.bottleneck))
        paragraphs += _at_bottleneck(
            client, demand, f"Port {port_name(port)}", limiting_side(demand, port), rule
        )
    paragraphs += [f"Warning: {line}" for line in demand.warnings]
    return {**answer, "explanation": paragraphs}


def _at_bottleneck(client: Client, demand: DemandView, name: str, side: Side | None, rule: str) -> list[str]:
    me = _worst_off(demand, side) if side else None
    if side is None or me is None:  # the plan changed between the two requests
        return [f"{name} limited it a moment ago; ask again after the next epoch."]
    if side.uplink and me.share_bps >= me.claim_bps:
        return [f"Uplink {side.uplink} has room for all that {me.user} claims, so only the plan limits it."]
    if demand.each:
        return [f"Take {me.user}: no host is worse off.", *division(client, me, side, rule)]
    return division(client, me, side, rule, demand)


def _worst_off(demand: DemandView, side: Side) -> PlayerView | None:
    players = [player for player in side.view.players if _is_player_of(demand, player) and not player.quiet]
    return min(players, key=lambda player: player.dfs, default=None)


def _is_player_of(demand: DemandView, player: PlayerView) -> bool:
    if not demand.each:
        return player.user == demand.user
    if is_alias(player.user):
        return True
    prefix = explanation.each_prefix(demand)
    try:
        address = ipaddress.ip_address(player.user)
    except ValueError:
        return False
    return prefix is None or address in ipaddress.ip_network(prefix)


def _of_user(client: Client, players: Players, name: str, rule: str) -> dict[str, Any] | None:
    """A subscriber is a user, and so is an address of an uplink's `lan`. None for a name that nobody has."""
    subscriber = players.subscriber(name)
    demands = client.demands(name)
    user = name
    if subscriber and not demands:  # an address stands for its subscriber, unless it names a user too
        user = subscriber.name
        demands = client.demands(user)
    policy = found(lambda: client.policy(user))
    logged = [] if demands else client.history(user, 1)
    paragraphs = players.of_subscriber(subscriber) if subscriber else players.of_unlisted(name)
    if subscriber and name != subscriber.name:
        paragraphs[0] = f"{name} belongs to subscriber {subscriber.name}. {paragraphs[0]}"
        paragraphs[:0] = players.outside_lan(name)
    if not (paragraphs or demands or policy or logged):
        return None
    if demands:
        paragraphs += _of_demands(client, user, demands, rule, told=paragraphs)
    else:
        # What an uplink's player gets there is told already. Any other host may meet an uplink too.
        lines = [] if paragraphs else sides_of_uplinks(players.uplinks)
        paragraphs += _of_host(client, name, rule, lines)
    if not paragraphs:
        paragraphs = [_without_claim(client, players, name)]
    if logged and not logged[0].capacity_known:  # of a host, which has no demand to carry the warning
        paragraphs.append(f"Warning: {SHARE_WITHOUT_CAPACITY}")
    if policy:
        paragraphs[0] += f" Its guarantee is {rate(policy.guarantee_bps)}, and its weight {policy.weight:g}."
    answer: dict[str, Any] = {"user": user, "demands": demands, "policy": policy, "rule": rule}
    if subscriber:
        answer["subscriber"] = subscriber
    return {**answer, "explanation": paragraphs}


def _of_demands(
    client: Client, user: str, demands: list[DemandView], rule: str, told: list[str]
) -> list[str]:
    """`told` are the paragraphs about the user as a player on an uplink, which are not repeated."""
    paragraphs = [f"User {user} has {count(len(demands), 'demand')}."]
    if told:
        paragraphs[0] += " What its demands take of an uplink is counted in the figures above."
    neediest = sorted(demands, key=_lack_bps, reverse=True)
    for demand in neediest[:_DEMANDS_EXPLAINED]:
        first, *rest = _of_demand(client, demand, rule)["explanation"]
        paragraphs += [first, *(paragraph for paragraph in rest if paragraph not in told + paragraphs)]
    if len(demands) > _DEMANDS_EXPLAINED:
        paragraphs.append(
            "Those are the demands that lack the most. `moodctl explain ID` explains any other."
        )
    return paragraphs


def _lack_bps(demand: DemandView) -> int:
    if demand.quiet:
        return 0
    return demand.requested_bps - demand.allocated_bps


def _without_claim(client: Client, players: Players, user: str) -> str:
    if any(record.user == user and is_stranded(record) for record in client.users()):
        return f"Host {user} has no route, so it gets nothing. `moodctl status` lists any outage."
    if players.uplinks and as_address(user) and not players.is_foreign(user):
        return uplink_explanation.outside_lan(user, players.uplinks)
    return f"User {user} claims nothing now."


def _of_host(client: Client, user: str, rule: str, lines: Sequence[Side] = ()) -> list[str]:
    """For a user with no demand of its own. Empty if it plays at no port, and on none of `lines`."""
    sides = [side for port in client.ports() for side in sides_of(port)]
    sides += lines
    places = [(player, side) for side in sides for player in side.view.players if player.user == user]
    if not places:
        return []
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
    return [opening, *division(client, me, side, rule), *lending]
