"""The byte counters of some of the app's flow entries."""

from __future__ import annotations

import struct
from collections.abc import Iterator

from ryu_mood_app.openflow.codec import messages, oxm
from ryu_mood_app.openflow.codec import structures as ofp

_REQUEST_HEAD = struct.Struct("!B3xII4xQQ")  # table, out port, out group, cookie, mask; the match follows
_BYTE_COUNT = slice(ofp.FLOW_STATS_COUNTS_AT + 8, ofp.FLOW_MATCH_AT)


def request(xid: int, table: int, fields: bytes) -> bytes:
    """Asks for the entries that match on at least these fields."""
    head = _REQUEST_HEAD.pack(table, messages.ANY, messages.ANY, messages.COOKIE, ofp.WHOLE_COOKIE)
    match = oxm.key(table, 0, fields)[ofp.KEY_MATCH_AT :]
    return messages.multipart_request(messages.FLOW_STATS, xid, head + match)


def byte_counts(part: bytes) -> Iterator[tuple[bytes, int]]:
    """The key of each entry in one part of a reply, with its bytes. One with no counter is left out."""
    for entry in messages.split_rows(part):
        count = int.from_bytes(entry[_BYTE_COUNT], "big")
        for key, _ in messages.flow_entries(entry):
            if count != ofp.NO_COUNTER:
                yield key, count
