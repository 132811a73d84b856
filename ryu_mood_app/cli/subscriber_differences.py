"""What an import would change in each subscriber, field by field."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from msgspec import Struct

from ryu_mood_app.cli.display import first_few
from ryu_mood_app.cli.readers.listed_subscribers import Listed, Roster
from ryu_mood_app.model.requests import SubscriberRequest
from ryu_mood_app.model.units import format_rate
from ryu_mood_app.model.uplink_parse import make_subscriber
from ryu_mood_app.model.uplink_views import SubscriberView

_ADDRESSES_SHOWN = 6
_NOBODY: dict[str, Any] = {"addresses": [], "down": None, "up": None, "min_down": 0, "min_up": 0}


class Difference(Struct):
    """Lists of addresses, or rates in bit/s. A plan of None is the default one."""

    old: Any
    new: Any


def differences(
    roster: Roster, stored: Iterable[SubscriberView], names: Iterable[str]
) -> dict[str, dict[str, Difference]]:
    """By name and field."""
    before = {view.name: view for view in stored}
    after = {listed.name: listed for listed in roster.subscribers}
    found: dict[str, dict[str, Difference]] = {}
    for name in names:
        old = _stored_fields(before[name]) if name in before else _NOBODY
        new = _listed_fields(after[name]) if name in after else _NOBODY
        found[name] = {field: Difference(old[field], new[field]) for field in old if old[field] != new[field]}
    return found


def _stored_fields(view: SubscriberView) -> dict[str, Any]:
    values = (
        view.addresses or [],
        view.down.plan_bps,
        view.up.plan_bps,
        view.down.minimum_bps,
        view.up.minimum_bps,
    )
    return dict(zip(_NOBODY, values))


def _listed_fields(listed: Listed) -> dict[str, Any]:
    """As the controller would store them."""
    made = make_subscriber(listed.name, SubscriberRequest(**listed.request()))
    return dict(
        zip(_NOBODY, (made.addresses, made.down_bps, made.up_bps, made.min_down_bps, made.min_up_bps))
    )


def in_words(field: str, difference: Difference) -> tuple[str, str]:
    old, new = difference.old, difference.new
    if field == "addresses":
        return _addresses(old, new), _addresses(new, old)
    words = _rate(field, old), _rate(field, new)
    if words[0] == words[1]:  # they differ beyond the fourth digit
        return f"{old:,} bit/s", f"{new:,} bit/s"
    return words


def _addresses(these: list[str], others: list[str]) -> str:
    """Those that differ come first, since a long list is cut short."""
    return first_few(sorted(these, key=others.__contains__), _ADDRESSES_SHOWN)


def _rate(field: str, bps: int | None) -> str:
    if bps is None:
        return "default"
    if bps == 0:
        return "none" if field.startswith("min_") else "blocked"
    return format_rate(bps)
