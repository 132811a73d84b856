"""Turns the numbers of a demand and of its port or uplink into sentences."""

from __future__ import annotations

import math
from collections.abc import Iterator

from ryu_mood_app.cli.display import CAPACITY_SOURCES, count, port_name
from ryu_mood_app.cli.lenders import has_quiet
from ryu_mood_app.cli.port_sides import Side, charge_at
from ryu_mood_app.model.contest import contest, quiet_use_bps, without_quiet_use
from ryu_mood_app.model.units import format_rate as rate
from ryu_mood_app.model.views import DemandView, PlayerView, PortView
from ryu_mood_app.model.waiting import awaits_traffic, is_booked

_RIVALS_NAMED = 5
_RULES = {
    "proportional": "gives every user the same fraction of its claim",
    "maxmin": "gives every user the same rate, or its claim if that is less",
    "cel": "takes the same rate off every claim, down to zero",
    "nucleolus": "shares gains equally up to half of each claim, and losses equally beyond",
    "shapley": "gives each user what it would get on average if users were served in full in random order",
}
_WEIGHTED_RULES = {
    "proportional": "gives each user a fraction of its claim in proportion to its weight, at most all of it",
    "maxmin": "gives each user a rate in proportion to its weight, or its claim if that is less",
}
# A share is of one port alone, where `kelly` is max-min.
_RULES["kelly"] = f"at one port alone {_RULES['maxmin']}"
_WEIGHTED_RULES["kelly"] = f"at one port alone {_WEIGHTED_RULES['maxmin']}"


def outcome(demand: DemandView, *, of_subscriber: bool = False) -> str:
    return " ".join(_outcome(demand, of_subscriber))


def each_prefix(demand: DemandView) -> str | None:
    """None where the match is hidden from the caller."""
    end, match = "src" if demand.each == "source" else "dst", demand.match or {}
    return next((str(match[name]) for name in (f"ipv4_{end}", f"ipv6_{end}") if name in match), None)


def _outcome(demand: DemandView, of_subscriber: bool) -> Iterator[str]:
    asks = f"Demand {demand.id} of user {demand.user} asks for {rate(demand.requested_bps)}"
    if demand.each:
        hosts = each_prefix(demand) or "its prefix"
        yield f"Demand {demand.id} makes each active {demand.each} in {hosts} a user, named by its address."
        yield f"Each asks for {rate(demand.requested_bps)}."
        if not demand.hosts and not is_booked(demand):
            yield f"No host is active now, so it holds no capacity. It is {demand.state}: {demand.reason}."
            return
        asks = f"With {count(demand.hosts, 'active host')}, it claims {rate(demand.effective_bps)} in all"
    if is_booked(demand):
        until = f" until {demand.expires_at}" if demand.expires_at else ""
        yield f"{'It is booked' if demand.each else asks} from {demand.starts_at}{until}."
        yield "Before then it holds no capacity. Its share will depend on the demands that hold then."
        return
    if demand.state == "unroutable":
        yield f"{asks} but has no route: {demand.reason}."
        yield "It holds no capacity, and gets its share as soon as there is a route."
        return
    # Until the next plan, a demand that was replaced shows its old share, and nothing that explains it.
    planned = demand.bottleneck or (demand.path and demand.allocated_bps == demand.effective_bps)
    if demand.state == "pending" and (not planned or awaits_traffic(demand)):
        yield f"{asks} and has no share yet: {demand.reason}."
        if awaits_traffic(demand):
            yield "Nothing is wrong: it gets its share once traffic flows."
        return
    if demand.quiet:
        yield from _quiet_outcome(demand, asks)
        return
    yield f"{asks} and is allocated {rate(demand.allocated_bps)}."
    if demand.quiet_hosts:
        yield (
            f"That counts only the use of {count(demand.quiet_hosts, 'quiet host')}"
            f"{_lending(demand.lent_bps)}."
        )
    elif demand.effective_bps < demand.requested_bps and of_subscriber:
        yield f"It claims only {rate(demand.effective_bps)}, since it comes out of its subscriber's plan."
    elif demand.effective_bps < demand.requested_bps and not demand.each:  # from a controller before 1.2
        yield f"It is idle, so it claims only {rate(demand.effective_bps)} until it sends more."
    elif demand.lends and not demand.each:
        yield "It is busy, so it lends nothing now."
    if not demand.bottleneck and demand.path:
        yield f"No port on its path ({' '.join(map(port_name, demand.path))}) limits it."
    if demand.state == "enforced":
        yield f"The switch enforces this, and delivered {rate(demand.delivered_bps)} in the last epoch."
    else:
        yield f"This is not enforced ({demand.state}): {demand.reason}."


def _quiet_outcome(demand: DemandView, asks: str) -> Iterator[str]:
    use = f"using {rate(demand.allocated_bps)}{_lending(demand.lent_bps, ' and')}"
    if demand.each:
        yield f"It has {count(demand.hosts, 'active host')} and none is busy: they are {use}."
    else:
        yield f"{asks} and is quiet: it is {use}."
    if demand.state != "enforced":
        yield f"This is not enforced ({demand.state}): {demand.reason}."
    elif demand.each:
        yield "Their meters stay open, so any of them can send more at once, and then claims its share."
    else:
        yield (
            f"Its meter stays open at {rate(demand.confirmed_bps)}, so it can send more at once,"
            " and then claims its share."
        )


def _lending(lent_bps: int, joint: str = ",") -> str:
    """A clause, or nothing where the quiet use all that they would hold if everyone were busy."""
    return f"{joint} lending {rate(lent_bps)} to others" if lent_bps else ""


def quiet_host(me: PlayerView, side: Side) -> str:
    return (
        f"It asks for {rate(me.requested_bps)} at {side.name} and is quiet there: it is using"
        f" {rate(me.allocated_bps)}{_lending(me.lent_bps, ' and')}."
        " Its meter stays open, so it can send more at once, and then claims its share."
    )


def division(me: PlayerView, side: Side, rule: str, demand: DemandView | None = None) -> list[str]:
    """Paragraphs on how the port gives this player its share, and how much of that is the demand's."""
    game = contest(side.view)
    if side.uplink:  # a blocked subscriber is listed, but is nobody's rival
        game.players = [player for player in game.players if player.claim_bps]
    in_game = without_quiet_use(me)
    charge = charge_at(demand, side) if demand else 1.0
    paragraphs = [
        _contention(in_game, side, game),
        _share(in_game, game, rule, side.noun),
        _flows(me, demand, charge, side.noun),
    ]
    if demand and charge < 1:
        paragraphs.insert(0, _part_that_crosses(demand, side, charge))
    return [text for sentences in paragraphs if (text := " ".join(sentences))]


def _part_that_crosses(demand: DemandView, side: Side, charge: float) -> Iterator[str]:
    yield f"Its traffic takes several ways, and {100 * charge:.3g}% of it counts at {side.name}."
    claim, request = rate(charge * demand.requested_bps), rate(demand.requested_bps)
    held, allocated = rate(charge * demand.allocated_bps), rate(demand.allocated_bps)
    yield f"So there it claims {claim} of the {request} it asks for, and holds {held} of its {allocated}."


def _limit(side: Side) -> str:
    port = side.view
    if side.uplink:
        return f"Uplink {side.uplink} limits it. The line carries {rate(port.capacity_bps)} {side.direction}."
    its = f"It is {port.name}, and its" if port.name else "Its"
    limit = f"What port {port_name(port)} can receive" if side.receives else f"Port {port_name(port)}"
    capacity = "receiving capacity" if side.receives else "capacity"
    return (
        f"{limit} limits it. {its} {capacity} is {rate(port.capacity_bps)}"
        f" ({CAPACITY_SOURCES[port.capacity_source]})."
    )


def _contention(me: PlayerView, side: Side, game: PortView) -> Iterator[str]:
    port = side.view
    yield _limit(side)
    if port.estate_bps < port.capacity_bps:
        yield f"After headroom, {rate(port.estate_bps)} is shared."
    yield from _set_aside(side, game)
    rivals = [player for player in game.players if player.user != me.user]
    rivals.sort(key=lambda player: -player.claim_bps)
    claims = [f"{player.user} {rate(player.claim_bps)}" for player in [me, *rivals[:_RIVALS_NAMED]]]
    if rest := rivals[_RIVALS_NAMED:]:
        claims.append(f"{count(len(rest), 'other user')} {rate(sum(player.claim_bps for player in rest))}")
    if rivals:
        yield f"The claims on it add up to {rate(game.claimed_bps)}: {', '.join(claims)}."


def _set_aside(side: Side, game: PortView) -> Iterator[str]:
    port = side.view
    if not has_quiet(port) or (side.uplink and not port.set_aside_bps):
        return
    use = f"using {rate(quiet_use_bps(port))}{_lending(port.lent_bps, ' and')}"
    if side.uplink:  # most of its players have no demands
        yield f"Quiet players claim nothing, and are using {rate(quiet_use_bps(port))}."
    elif port.quiet_count == 1:
        yield f"1 user is quiet and claims nothing. Quiet demands are {use}."
    elif port.quiet_count:
        yield f"{port.quiet_count:,} users are quiet and claim nothing. Quiet demands are {use}."
    else:
        yield f"Quiet demands claim nothing. They are {use}."
    if port.set_aside_bps:
        set_aside, rest = rate(port.set_aside_bps), rate(game.estate_bps)
        yield f"With {set_aside} set aside for them, {rest} is left to divide."


def _owed(player: PlayerView) -> int:
    return min(player.guarantee_bps, player.claim_bps)


def _share(me: PlayerView, port: PortView, rule: str, noun: str) -> Iterator[str]:
    if len(port.players) == 1 and port.set_aside_bps:
        yield f"Nobody else is busy at this {noun}, so {rate(me.share_bps)} goes to {me.user}."
        return
    if len(port.players) == 1:
        yield f"Nobody else claims this {noun}, so all {rate(me.share_bps)} of it goes to {me.user}."
        return
    owed, mine = sum(map(_owed, port.players)), _owed(me)
    if not port.guarantees_met:
        yield (
            f"The guarantees add up to {rate(owed)} and do not fit, so the rule in force, {rule}, divides the"
            f" port among them alone. {me.user} is guaranteed {rate(mine)}, and gets {rate(me.share_bps)}."
        )
        return
    if owed:
        floors = "Minimums" if noun == "line" else "Guarantees"
        yield f"{floors} are paid first: {rate(owed)} in all, and {rate(mine)} of that to {me.user}."
        if mine == me.claim_bps:
            yield "That is the whole claim."
            return
        yield (
            f"The other {rate(port.estate_bps - owed)} is divided by what remains of the claims,"
            f" which for {me.user} is {rate(me.claim_bps - mine)}."
        )
    yield from _by_rule(me, port, rule, owed, noun)


def _by_rule(me: PlayerView, port: PortView, rule: str, owed: int, noun: str) -> Iterator[str]:
    """The port's own rights and mood are those of the plain claims, so after guarantees they are redone."""
    least, most, paid = me.min_right_bps, me.max_right_bps, _owed(me)
    if owed:
        estate = port.estate_bps - owed
        most = min(me.claim_bps - paid, estate)
        least = min(most, max(0, estate - (port.claimed_bps - owed - (me.claim_bps - paid))))
    low, high, more = rate(least), rate(most), " more" if paid else ""
    yield f"If the others got all they claim, {me.user} would still have {low}{more}: the minimal right."
    if most + paid == me.claim_bps:
        whole = "the whole claim"
    elif owed or port.set_aside_bps:
        whole = "all the rest"
    else:
        whole = f"the whole {noun}"
    yield f"Alone, {me.user} would have {whole}, {high}{more}: the maximal right."

    is_weighted = len({player.weight for player in port.players}) > 1
    is_plain = not owed and not is_weighted
    way = port.mood if is_plain or most == least else (me.share_bps - paid - least) / (most - least)
    total = f"{rate(paid) + ' + ' if paid else ''}{low} + {way:.3g} x ({high} - {low}) = {rate(me.share_bps)}"
    if rule == "mood" and is_weighted:
        yield (
            "Each user goes from the one right towards the other in proportion to its weight, at most all the"
            f" way. A weight of {me.weight:g} takes {me.user} {100 * way:.3g}% of it,"
            f" so the share is {total}."
        )
    elif rule == "mood":
        mood = f" so its mood is {way:.3g}," if is_plain else ""
        yield (
            f"The {noun} can take every user {100 * way:.3g}% of the way from the one right to the other,"
            f"{mood} and the share is {total}."
        )
    else:
        if is_weighted and rule in _WEIGHTED_RULES:
            yield f"The rule in force, {rule}, {_WEIGHTED_RULES[rule]}."
            yield f"{me.user} has a weight of {me.weight:g}."
        else:
            ignores = " It ignores weights." if is_weighted else ""
            yield f"The rule in force, {rule}, {_RULES.get(rule, 'divides the ' + noun)}.{ignores}"
        yield f"That makes the share {rate(me.share_bps)}."
        if is_plain:
            yield (
                f"The mood value would put every user {100 * way:.3g}% of the way from the one right to the"
                f" other, which for {me.user} is {rate(least + way * (most - least))}."
            )


def _flows(me: PlayerView, demand: DemandView | None, charge: float, noun: str) -> Iterator[str]:
    if me.quiet_use_bps:
        yield (
            f"With the {rate(me.quiet_use_bps)} that its quiet demands use,"
            f" {me.user} has a share of {rate(me.share_bps)}."
        )
    if rate(me.allocated_bps) != rate(me.share_bps):
        cause = (
            "Other ports keep some flows from using their share here, and what they leave is handed back"
            if me.allocated_bps > me.share_bps
            else f"Other ports limit some of the flows of {me.user}"
        )
        yield f"{cause}, so {me.user} gets {rate(me.allocated_bps)} through this {noun}."
    if demand is None:
        return
    # On a line, a subscriber's plan may leave its demand less than it requests.
    asked_bps = demand.effective_bps if noun == "line" else demand.requested_bps
    if me.requested_bps > math.ceil(charge * asked_bps):
        others = "other traffic" if noun == "line" else "other demands"
        yield (
            f"{me.user} has {others} through this {noun}. They count as one claim, and"
            f" {rate(charge * demand.allocated_bps)} of the {rate(me.allocated_bps)} goes to {demand.id}."
        )
