"""Addresses that two subscribers of one file have. Each is taken from the roster as it is noted."""

from __future__ import annotations

from collections.abc import Mapping

from ryu_mood_app.cli.readers.address_cells import text_of
from ryu_mood_app.cli.readers.listed_subscribers import Listed, Roster
from ryu_mood_app.model.prefixes import Prefix
from ryu_mood_app.model.text import shown


def refuse_overlaps(roster: Roster) -> None:
    ordered = []
    for index, listed in enumerate(roster.subscribers):
        for address in listed.addresses:
            if isinstance(address, Prefix):
                ordered.append((len(address.network), address, index))
    ordered.sort()  # a prefix now comes just before all that lie within it
    outer, holder = None, None
    for _, prefix, index in ordered:
        listed = roster.subscribers[index]
        if outer is None or holder is None or not outer.holds(prefix):
            outer, holder = prefix, listed
        elif listed is not holder:
            other = _who(roster, holder, outer)
            clash = f"{other} has {prefix} too"
            if outer != prefix:
                clash = f"{prefix} is within {outer}, which {other} has"
            roster.add_fault(listed.addresses.pop(prefix), clash)


def refuse_shared_macs(roster: Roster) -> None:
    for mac, (first, *others) in _holders_by_mac(roster).items():
        for listed in others:
            roster.add_fault(listed.addresses.pop(mac), f"{_who(roster, first, mac)} has {text_of(mac)} too")


def drop_shared_macs(roster: Roster, stored: Mapping[str, str]) -> None:
    """LibreQoS does not shape by MAC, so its files repeat them. `stored` names the other holders."""
    for mac, holders in _holders_by_mac(roster).items():
        text = text_of(mac)
        if len(holders) > 1:
            more = f", as do {len(holders) - 2:,} more" if len(holders) > 2 else ""
            clash = f"{_who(roster, holders[1], mac)} has {text} too{more}, so no circuit gets it"
        elif text in stored:
            clash = f"the subscriber {shown(stored[text])} has {text} already, so it is left out"
        else:
            continue
        roster.add_doubt("shared MAC", holders[0].addresses[mac], clash)
        for listed in holders:
            del listed.addresses[mac]


def _holders_by_mac(roster: Roster) -> dict[bytes, list[Listed]]:
    holders: dict[bytes, list[Listed]] = {}
    for listed in roster.subscribers:
        for address in listed.addresses:
            if isinstance(address, bytes):
                holders.setdefault(address, []).append(listed)
    return holders


def _who(roster: Roster, listed: Listed, address: Prefix | bytes) -> str:
    return f"{shown(listed.name)} in {roster.row_name(listed.addresses[address].row)}"
