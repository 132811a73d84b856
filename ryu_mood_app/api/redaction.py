"""Takes other hosts' addresses and places out of the controller's sentences, for a user's token.

It works on the finished text, because in a cluster that may come from another node, of another release.
"""

from __future__ import annotations

import re
from collections.abc import Collection

from ryu_mood_app.api.sight import Sight, packed_address
from ryu_mood_app.model.values import Match

_HIDDEN = "(hidden)"
_IPV4 = r"\d{1,3}(?:\.\d{1,3}){3}"
_WITH_COLONS = rf"(?:[0-9a-f]{{0,4}}:){{2,7}}(?:{_IPV4}|[0-9a-f]{{1,4}}|(?<=::))"  # a MAC or IPv6 address
_MAYBE_ADDRESS = re.compile(rf"(?<!\w)(?:{_WITH_COLONS}|{_IPV4})(?!\w)", re.IGNORECASE)

# Another app's flow entry, as `ListedEntry` spells it. Its ports tell where the hosts in its match are.
_ACTION = r"(?:[\w:]+|\.\.\.)"
_ENTRY = re.compile(rf"(table=\d+,priority=\d+)(?:,[^\s`]+)?(?: actions={_ACTION}(?:,{_ACTION})*)?")

# The sentences of `network/routing.py` and `network/ends.py` that say where a demand's hosts are.
_SOURCE_AT = re.compile(r"the source is at \w+:\w+")
_TARGET_AT = re.compile(r"the destination is at \w+:\w+")
_BOTH_AT = re.compile(r"the source and the destination are both at \w+:\w+")
_CUT = re.compile(r"no working links lead from switch \w+ to switch \w+")
_LAST_SEEN = re.compile(r"(\S+) was last seen at \w+:\w+, (?:which is down|and switch \w+ is not connected)")


def redact(text: str, sight: Sight, known: Collection[bytes] = ()) -> str:
    """Without other apps' entries, and without any address that is neither the user's nor `known` to it."""

    def hide_if_foreign(found: re.Match[str]) -> str:
        address = packed_address(found[0])
        if not address or address in known or sight.owns(address):
            return found[0]
        return _HIDDEN

    return _MAYBE_ADDRESS.sub(hide_if_foreign, _ENTRY.sub(r"\1,...", text))


def redact_about(match: Match, text: str, sight: Sight) -> str:
    """For a reason or a warning of the user's own demand, whose match may name another's host."""

    def hide_last_place(found: re.Match[str]) -> str:
        if sight.owns(packed_address(found[1])):
            return found[0]
        return f"{found[1]} cannot be reached now"

    # Routing finds a host by its MAC address where the match has one, so that decides whose place it is.
    own_source = sight.owns(match.eth_src or match.ip_src)
    own_target = sight.owns(match.eth_dst or match.ip_dst)
    if not own_source:
        text = _SOURCE_AT.sub("the source is elsewhere", text)
    if not own_target:
        text = _TARGET_AT.sub("the destination is elsewhere", text)
    if not (own_source and own_target):
        text = _BOTH_AT.sub("no path is known from the source to the destination", text)
        text = _CUT.sub("no working links lead from the source to the destination", text)
    text = _LAST_SEEN.sub(hide_last_place, text)
    return redact(text, sight, known=(match.eth_src, match.eth_dst, match.ip_src, match.ip_dst))
