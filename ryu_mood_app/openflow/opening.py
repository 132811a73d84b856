"""Lets frames through our table from the moment that the other apps hear of a switch.

An empty table drops every frame, and ours is filled only once a plan knows the switch. By then an app may
have sent frames that it never repeats, as `ryu.topology` does when all its switches connect together. So
the handshake waits while the table's size is read, and an empty table gets a few of our entries first.
A table that holds anything is left to the reconciler. Under `forwarding = normal`, the same goes for the
next table and its NORMAL entry.
"""

from __future__ import annotations

from ryu_mood_app.openflow.codec import flow_listing, messages
from ryu_mood_app.openflow.codec import structures as ofp
from ryu_mood_app.openflow.entries.external import normal_entries, opening_entries
from ryu_mood_app.openflow.entries.pipeline import Entry
from ryu_mood_app.openflow.switch.channel import FIRST_XID

XID = FIRST_XID - 3  # above the framework's, below the translator's and our own


class Opening:
    """For one connection. Send `question`, and pass every message with `XID` to `answer`."""

    def __init__(self, table: int, *, with_normal: bool = False) -> None:
        self._table = table
        self._with_normal = with_normal
        self._sizes: dict[int, int] = {}  # by table, how many entries it holds

    def question(self) -> bytes:
        """The barrier is answered even by a switch that does not tell its tables' sizes."""
        return flow_listing.table_sizes_request(XID) + messages.message(messages.BARRIER_REQUEST, XID)

    def answer(self, reply: bytes) -> list[bytes] | None:
        """What to send ahead of the apps' messages. None while they still have to wait."""
        kind = reply[ofp.TYPE_AT]
        if kind == messages.MULTIPART_REPLY:
            self._sizes.update(flow_listing.table_sizes(reply[ofp.MULTIPART_BODY_AT :]))
        if kind != messages.BARRIER_REPLY:
            return None
        entries: list[tuple[bytes, Entry]] = []
        if self._with_normal and self._is_known_empty(self._table + 1):
            entries += normal_entries(self._table)
        if self._is_known_empty(self._table):
            entries += opening_entries(self._table)
        return [messages.flow_mod(XID, key, entry.instructions) for key, entry in entries]

    def _is_known_empty(self, table: int) -> bool:
        """A switch that tells its tables' sizes may leave out the empty ones."""
        told_sizes = bool(self._sizes)
        return told_sizes and self._sizes.get(table, 0) == 0
