"""Takes other hosts' addresses out of the controller's sentences, for a user's token.

It works on the finished text, because in a cluster that may come from another node, of another release.
A reason that says where a host is has a discreet form of its own, in model/causes.py.
"""

from __future__ import annotations

import re
from collections.abc import Collection

from ryu_mood_app.api.sight import MAYBE_ADDRESS, Sight, packed_address
from ryu_mood_app.model.values import Match

_HIDDEN = "(hidden)"

# Another app's flow entry, as `ListedEntry` spells it. Its ports tell where the hosts in its match are.
_ACTION = r"(?:[\w:]+|\.\.\.)"
_ENTRY = re.compile(rf"(table=\d+,priority=\d+)(?:,[^\s`]+)?(?: actions={_ACTION}(?:,{_ACTION})*)?")


def redact(text: str, sight: Sight, known: Collection[bytes] = ()) -> str:
    """Without other apps' entries, and without any address that is neither the user's nor `known` to it."""

    def hide_if_foreign(found: re.Match[str]) -> str:
        address = packed_address(found[0])
        if not address or address in known or sight.owns(address):
            return found[0]
        return _HIDDEN

    return MAYBE_ADDRESS.sub(hide_if_foreign, _ENTRY.sub(r"\1,...", text))


def redact_about(match: Match, text: str, sight: Sight) -> str:
    """For a reason or a warning of the user's own demand. The user knows the addresses of its match."""
    return redact(text, sight, known=(match.eth_src, match.eth_dst, match.ip_src, match.ip_dst))
