"""`moodctl explain`: from the port's numbers to sentences."""

from __future__ import annotations

import re
import shutil
import textwrap
from collections.abc import Iterator

import click

from ryu_mood_app.cli.display import CAPACITY_SOURCES, count, path_name, port_name
from ryu_mood_app.cli.output import print_json, printable, say
from ryu_mood_app.cli.remote import NAME, remote
from ryu_mood_app.client import Client
from ryu_mood_app.model.units import format_rate as rate
from ryu_mood_app.model.views import DemandView, PlayerView, PortView

_RIVALS_NAMED = 5
_RULES = {
    "proportional": "gives every user the same fraction of its claim",
    "maxmin": "gives every user the same rate, or its claim if that is less",
    "cel": "takes the same rate off every claim, down to zero",
    "nucleolus": "shares gains equally up to half of each claim, and losses equally beyond",
    "shapley": "gives each user what it would get on average if users were served in full in random order",
}


@click.command("explain")
@click.argument("demand_id", type=NAME, metavar="ID")
@remote
def command(client: Client, demand_id: str, as_json: bool) -> None:
    """Say which port limits a demand, who else claims it, and how that gives its share."""
    demand = client.demand(demand_id)
    port = client.port(port_name(demand.bottleneck)) if demand.bottleneck else None
    rule = client.status().rule
    logged = client.history(demand.user, 1)
    paragraphs = [" ".join(_outcome(demand))]
    if port and logged and logged[0].rule != rule:
        paragraphs.append(f"The rule has just changed to {rule}; ask again after the next epoch.")
    elif port:
        paragraphs += _division(demand, port, rule)
    if as_json:
        print_json({"demand": demand, "port": port, "rule": rule, "explanation": paragraphs})
        return
    width = min(shutil.get_terminal_size().columns, 100) - 1
    for number, paragraph in enumerate(paragraphs):
        if number:
            say()
        # A rate stays on one line with its unit.
        glued = re.sub(r" (?=[kMGT]?bit/s)", "\0", printable(paragraph))
        for line in textwrap.wrap(glued, width, break_on_hyphens=False, break_long_words=False):
            say(line.replace("\0", " "))


def _outcome(demand: DemandView) -> Iterator[str]:
    asks = f"Demand {demand.id} of user {demand.user} asks for {rate(demand.requested_bps)}"
    if demand.state == "unroutable":
        yield f"{asks} but has no route: {demand.reason}."
        yield "It holds no capacity, and gets its share as soon as there is a route."
        return
    # Until the next plan, a demand that was replaced shows its old share, and nothing that explains it.
    planned = demand.bottleneck or (demand.path and demand.allocated_bps == demand.effective_bps)
    if demand.state == "pending" and not planned:
        yield f"{asks} and has no share yet: {demand.reason}."
        return
    yield f"{asks} and is allocated {rate(demand.allocated_bps)}."
    if demand.effective_bps < demand.requested_bps:
        yield f"It is idle, so it claims only {rate(demand.effective_bps)} until it sends more."
    if not demand.bottleneck:
        yield f"No port on its path ({path_name(demand.path)}) limits it."
    if demand.state == "enforced":
        yield f"The switch enforces this, and delivered {rate(demand.delivered_bps)} in the last epoch."
    else:
        yield f"This is not enforced ({demand.state}): {demand.reason}."


def _division(demand: DemandView, port: PortView, rule: str) -> list[str]:
    me = next((player for player in port.players if player.user == demand.user), None)
    if me is None:  # the plan changed between the two requests
        return [f"Port {port_name(port)} limited it a moment ago; ask again after the next epoch."]
    paragraphs = [_contention(me, port), _share(me, port, rule), _flows(demand, me)]
    return [text for sentences in paragraphs if (text := " ".join(sentences))]


def _contention(me: PlayerView, port: PortView) -> Iterator[str]:
    yield (
        f"Port {port_name(port)} limits it. Its capacity is {rate(port.capacity_bps)}"
        f" ({CAPACITY_SOURCES[port.capacity_source]})."
    )
    if port.estate_bps < port.capacity_bps:
        yield f"After headroom, {rate(port.estate_bps)} is shared."
    rivals = sorted((player for player in port.players if player is not me), key=lambda p: -p.claim_bps)
    claims = [f"{player.user} {rate(player.claim_bps)}" for player in [me, *rivals[:_RIVALS_NAMED]]]
    if rest := rivals[_RIVALS_NAMED:]:
        claims.append(f"{count(len(rest), 'other user')} {rate(sum(player.claim_bps for player in rest))}")
    if rivals:
        yield f"The claims on it add up to {rate(port.claimed_bps)}: {', '.join(claims)}."


def _share(me: PlayerView, port: PortView, rule: str) -> Iterator[str]:
    if len(port.players) == 1:
        yield f"Nobody else claims this port, so all {rate(me.share_bps)} of it goes to {me.user}."
        return
    low, high = rate(me.min_right_bps), rate(me.max_right_bps)
    yield f"If the others got all they claim, {me.user} would still have {low}: the minimal right."
    most = "the whole claim" if me.max_right_bps == me.claim_bps else "the whole port"
    yield f"Alone, {me.user} would have {most}, {high}: the maximal right."
    if rule == "mood":
        yield (
            f"The port can take every user {100 * port.mood:.3g}% of the way from the one right to the other,"
            f" so its mood is {port.mood:.3g}, and the share is {low} + {port.mood:.3g} x ({high} - {low})"
            f" = {rate(me.share_bps)}."
        )
    else:
        yield f"The rule in force, {rule}, {_RULES.get(rule, 'divides the port')}."
        yield (
            f"That makes the share {rate(me.share_bps)}. The mood value would put every user"
            f" {100 * port.mood:.3g}% of the way from the one right to the other, which for {me.user} is"
            f" {rate(me.min_right_bps + port.mood * (me.max_right_bps - me.min_right_bps))}."
        )


def _flows(demand: DemandView, me: PlayerView) -> Iterator[str]:
    if rate(me.allocated_bps) != rate(me.share_bps):
        cause = (
            "Other ports keep some flows from using their share here, and what they leave is handed back"
            if me.allocated_bps > me.share_bps
            else f"Other ports limit some of the flows of {me.user}"
        )
        yield f"{cause}, so {me.user} gets {rate(me.allocated_bps)} through this port."
    if me.requested_bps > demand.requested_bps:
        yield (
            f"{me.user} has other demands through this port. They count as one claim, and"
            f" {rate(demand.allocated_bps)} of the {rate(me.allocated_bps)} goes to {demand.id}."
        )
