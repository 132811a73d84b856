"""Turns the numbers of an uplink and of its players into sentences, one direction at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ryu_mood_app.cli.display import count, first_few
from ryu_mood_app.cli.output import command_line
from ryu_mood_app.cli.port_sides import Side
from ryu_mood_app.cli.uplink_display import has_share, is_idle, lines_of, plans_of, who_shares
from ryu_mood_app.model.causes import Cause
from ryu_mood_app.model.units import format_rate as rate
from ryu_mood_app.model.uplink_views import SubscriberView, UplinkView
from ryu_mood_app.model.uplinks import MOST_FOR_MINIMUMS
from ryu_mood_app.model.views import PlayerView

DECLARE = command_line("uplink", "set", "NAME", "PORT", "--down", "RATE", "--up", "RATE", "--lan", "PREFIX")

_NAMED = 5
_TRAFFIC = {"down": "Downloads", "up": "Uploads"}


class Terms(NamedTuple):
    """What a player is entitled to in one direction of an uplink."""

    side: Side
    plan_bps: int
    subscriber: str = ""  # empty for an unlisted host
    is_default: bool = True
    minimum_bps: int = 0


def terms_on(uplink: UplinkView, side: Side, subscriber: SubscriberView | None = None) -> Terms:
    default_bps = lines_of(uplink)[side.direction].default_plan_bps
    if subscriber is None:
        return Terms(side, default_bps)
    plan = plans_of(subscriber)[side.direction]
    if plan.plan_bps is None:
        return Terms(side, default_bps, subscriber.name, minimum_bps=plan.minimum_bps)
    return Terms(side, plan.plan_bps, subscriber.name, is_default=False, minimum_bps=plan.minimum_bps)


def mend_of(uplink: UplinkView) -> str | None:
    """What to do about its state, where its reason does not say."""
    if uplink.cause == Cause.SWITCH_AWAY.code:
        return "connect its switch; `moodctl doctor` on the switch's machine may say why it is away"
    if uplink.cause == Cause.LINK_DOWN.code:
        return f"check the link to the gateway, or name other ports: {_set_uplink(uplink.name, 'PORT')}"
    if uplink.state == "unroutable":
        return f"name a port that `moodctl ports` lists: {_set_uplink(uplink.name, 'PORT')}"
    return None


def _set_uplink(name: str, *words: str) -> str:
    return f"`{command_line('uplink', 'set', name, *words)}`"


def _set_subscriber(name: str, *words: str) -> str:
    return f"`{command_line('subscriber', 'set', name, *words)}`"


def uplink_state(uplink: UplinkView) -> str:
    if uplink.state == "enforced":
        return f"The switch enforces the shares of {uplink.name}."
    text = f"Uplink {uplink.name} is not enforced ({uplink.state}): {uplink.reason}."
    if mend := mend_of(uplink):
        text += f" To mend that, {mend}."
    return text


def of_uplink(uplink: UplinkView, sides: Sequence[Side], rule: str) -> list[str]:
    lan = ", ".join(uplink.lan) or "its lan"
    paragraphs = [
        f"Uplink {uplink.name} is the way from {lan} to everywhere else, by"
        f" {' and '.join(uplink.ports)}. It has {who_shares(uplink)}. {uplink_state(uplink)}"
    ]
    for side in sides:
        paragraphs.append(" ".join(_of_line(uplink, side, rule)))
    if uplink.subscribers or uplink.hosts:
        paragraphs.append("`moodctl explain` with a subscriber's name or an address gives one player's sums.")
    return paragraphs + [f"Warning: {line}" for line in uplink.warnings]


def _of_line(uplink: UplinkView, side: Side, rule: str) -> Iterator[str]:
    line = lines_of(uplink)[side.direction]
    yield f"{_TRAFFIC[side.direction]}: the line carries {rate(line.capacity_bps)}."
    if not line.default_plan_bps:
        yield "Whoever has no plan is blocked."
    elif line.default_plan_bps < line.capacity_bps:
        yield f"Whoever has no plan may have {rate(line.default_plan_bps)}."
    if not has_share(uplink):
        return
    yield f"Its meters passed {rate(line.delivered_bps)} in the last epoch."
    busy = [player for player in line.players if not player.quiet and player.claim_bps]
    busy.sort(key=lambda player: -player.allocated_bps)
    shares = [f"{rate(p.allocated_bps)} for {p.user}" for p in busy]
    if not busy:
        yield "Nobody is busy, so whoever starts can send at once."
    elif any(player.allocated_bps < player.claim_bps for player in busy):
        asked = rate(sum(player.claim_bps for player in busy))
        yield f"It is full: {_are_busy(busy)}, asking for {asked}."
        yield f"The rule in force, {rule}, gives {first_few(shares, _NAMED)}."
    else:
        yield f"{_are_busy(busy)}, and the line has room for every claim: {first_few(shares, _NAMED)}."
    if line.quiet_count:
        use_bps = sum(player.allocated_bps for player in line.players if player.quiet)
        yield f"It has {count(line.quiet_count, 'quiet player')}, using {rate(use_bps)} and lending the rest."


def _are_busy(busy: Sequence[PlayerView]) -> str:
    return f"{count(len(busy), 'player')} {'is' if len(busy) == 1 else 'are'} busy"


def of_subscriber(subscriber: SubscriberView, uplinks: Sequence[UplinkView]) -> str:
    """Who it is, and whether its plan holds. `uplinks` are all that are declared."""
    sentences = []
    if subscriber.addresses is None:
        sentences.append(f"{subscriber.name} is a subscriber, whose addresses this token may not see.")
    else:
        sentences.append(f"Subscriber {subscriber.name} has {first_few(subscriber.addresses, _NAMED)}.")
    if subscriber.uplinks:
        sentences.append(f"It is one player on uplink {' and on '.join(subscriber.uplinks)}.")
    if subscriber.state == "enforced":
        return " ".join([*sentences, "The switch enforces its plan."])
    sentences.append(f"Its plan is not enforced ({subscriber.state}): {subscriber.reason}.")
    if not uplinks:
        sentences.append(f"Declare one with `{DECLARE}`.")
    elif not subscriber.uplinks:
        sentences.append(f"Give it an address of a lan{_lans(uplinks)} with")
        sentences.append(f"{_set_subscriber(subscriber.name, 'ADDRESS')}, or {_widen(uplinks)}.")
    for uplink in uplinks:
        if uplink.name in subscriber.uplinks and (mend := mend_of(uplink)):
            sentences.append(f"To mend uplink {uplink.name}, {mend}.")
    return " ".join(sentences)


def outside_lan(address: str, uplinks: Sequence[UplinkView]) -> str:
    return (
        f"{address} is outside the lan of every uplink{_lans(uplinks)}, so it is no player there, and no plan"
        f" limits it. If it is a host of yours, {_widen(uplinks)}."
    )


def _lans(uplinks: Sequence[UplinkView]) -> str:
    """A user's token sees only the prefixes in which it has an address."""
    prefixes = [prefix for uplink in uplinks for prefix in uplink.lan]
    return f" ({first_few(prefixes, _NAMED)})" if prefixes else ""


def _widen(uplinks: Sequence[UplinkView]) -> str:
    name = uplinks[0].name if len(uplinks) == 1 else "NAME"
    return f"widen the lan: {_set_uplink(name, '--lan', 'PREFIX,PREFIX')}, with the old prefixes and the new"


def of_direction(terms: Terms, me: PlayerView | None, *, name_uplink: bool = False) -> str:
    """What it asks and gets. `me` is None for one that the line does not list."""
    side = terms.side
    heading = _TRAFFIC[side.direction] + (f" by {side.uplink}" if name_uplink else "")
    if not terms.plan_bps:
        whose = "the default plan" if terms.is_default else "its plan"
        return f"{heading} are blocked, since {whose} is 0. To allow them: {_raise_plan(terms)}."
    return " ".join([f"{heading}: {_asks(terms)}.", *_gets(terms, me)])


def is_held_by_line(terms: Terms, me: PlayerView) -> bool:
    return bool(terms.plan_bps) and not me.quiet and me.share_bps < me.claim_bps


def _asks(terms: Terms) -> str:
    if not terms.is_default:
        text = f"its plan is {rate(terms.plan_bps)}"
    elif terms.plan_bps == terms.side.view.capacity_bps:
        text = f"it has the default plan, which is the whole line of {rate(terms.plan_bps)}"
    else:
        text = f"it has the default plan of {rate(terms.plan_bps)}"
    if terms.minimum_bps:
        text += f", with a minimum of {rate(terms.minimum_bps)}"
    return text


def _gets(terms: Terms, me: PlayerView | None) -> Iterator[str]:
    if me is None:
        return
    if me.quiet:
        use = "It is idle" if is_idle(me) else f"It is quiet, using {rate(me.delivered_bps)}"
        yield f"{use}, and lends what it leaves. It can send more at once, and then claims its share."
        return
    yield f"It is busy, is allocated {rate(me.allocated_bps)}, and used {rate(me.delivered_bps)}."
    if not is_held_by_line(terms, me):
        if terms.plan_bps <= me.allocated_bps < terms.side.view.estate_bps:
            yield f"That is all of its plan, so only the plan limits it. To raise it: {_raise_plan(terms)}."
        elif me.allocated_bps >= terms.side.view.estate_bps:
            yield "That is the whole line."
        else:
            yield "That is all that it claims."
        return
    rivals = [p.user for p in terms.side.view.players if p.user != me.user and p.claim_bps and not p.quiet]
    if rivals:
        yield f"The line is full, and is shared with {first_few(rivals, _NAMED)}."
    else:
        yield "Nobody else is busy, so only the line limits it."
    if me.guarantee_bps < min(terms.minimum_bps, me.claim_bps):
        yield (
            f"Minimums take at most {MOST_FOR_MINIMUMS:.0%} of the line together, and those of the busy"
            f" do not fit in that. All are scaled down alike, its own to {rate(me.guarantee_bps)}."
        )
    elif rivals and terms.subscriber:
        minimum = _set_subscriber(terms.subscriber, f"--min-{terms.side.direction}", "RATE")
        yield f"To make it sure of more: {minimum}."


def _raise_plan(terms: Terms) -> str:
    side = terms.side
    if terms.subscriber:
        return _set_subscriber(terms.subscriber, f"--{side.direction}", "RATE")
    default = _set_uplink(side.uplink, f"--default-{side.direction}", "RATE")
    return f"make it a subscriber with `moodctl subscriber set`, or for all unlisted hosts, {default}"
