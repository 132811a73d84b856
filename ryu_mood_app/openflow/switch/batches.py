"""Sends mods in batches that end in a barrier, and only while this node may write to the switch."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Callable

from ryu_mood_app.model.turn_taking import take_turn
from ryu_mood_app.openflow.codec import messages
from ryu_mood_app.openflow.switch.channel import FIRST_XID, Channel, Replies
from ryu_mood_app.openflow.switch.ownership import NotOwner
from ryu_mood_app.openflow.switch.switch_errors import IS_SLAVE


class Batches:
    """Every flow mod and meter mod of a reconciler goes through `send`."""

    def __init__(self, channel: Channel, may_write: Callable[[], bool]) -> None:
        self.channel = channel  # for reading, which needs no ownership
        self.refused_mods = 0
        self._may_write = may_write

    def send(self, mods: bytes, count: int, then_ask: Sequence[bytes] = ()) -> Replies:
        """Send `count` mods numbered from FIRST_XID. The errors in the result are those of the mods only.

        The requests in `then_ask` are answered after the mods have taken effect. Number them from
        `first_request_xid(count)`.
        """
        if not self._may_write():
            raise NotOwner
        batch = mods
        size = count
        if then_ask:
            batch += messages.message(messages.BARRIER_REQUEST, FIRST_XID + count) + b"".join(then_ask)
            size += 1 + len(then_ask)
        replies = self.channel.exchange(batch, size)
        if replies.has_error(IS_SLAVE):
            raise NotOwner
        for position in range(count, size + 1):
            replies.errors.pop(position, None)
        self.refused_mods += len(replies.errors)
        take_turn()
        return replies


def first_request_xid(mod_count: int) -> int:
    """A barrier stands between the mods and the requests."""
    return FIRST_XID + mod_count + 1
