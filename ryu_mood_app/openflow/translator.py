"""Shows the other apps in this process a switch without our table. Bytes in, bytes out, no I/O.

All that the apps send passes `outbound`, and all that they are to receive passes `inbound`. Table ids are
renumbered both ways, our entries are left out of replies, and deletions are narrowed so that they spare our
entries and meters. Meters keep their ids and stay visible, so that an app can see which ids are taken.

OpenFlow cannot say "all meters but these". So the switch is asked which meters it has, and whatever the
apps send meanwhile waits, to keep its order. It waits in the same way for the `Opening` of a connection.
"""

from __future__ import annotations

import logging
import struct
from typing import Callable

import numpy as np

from ryu_mood_app.openflow import opening
from ryu_mood_app.openflow.codec import messages, table_ids
from ryu_mood_app.openflow.codec.table_ids import ALL_TABLES, FLOW_MOD_TABLE, MULTIPART_BODY, short
from ryu_mood_app.openflow.renumbering import Renumbering
from ryu_mood_app.openflow.switch.channel import FIRST_XID

LOG = logging.getLogger(__name__)

_GET_ASYNC_REPLY, _SET_ASYNC = 27, 28
_FEATURES_XID, _METERS_XID = FIRST_XID - 2, FIRST_XID - 1  # above the framework's, below our own
_OUR_COOKIE_BITS = 0xFFFFFFFF << 32
_BY_TABLE = (messages.FLOW_STATS, table_ids.TABLE_STATS, table_ids.TABLE_FEATURES)
_EVERY_REASON = 0b111
_REASON_AT = {messages.PACKET_IN: 14, messages.PORT_STATUS: 8}  # in the order of their masks in SET_ASYNC


class Translator:
    """For one connection. `own_meters` gives our range of ids on a switch with so many meters."""

    def __init__(self, tables: Renumbering, table_count: int, own_meters: Callable[[int], range]) -> None:
        self._tables = tables
        self._table_count = table_count
        self._own_meters_of = own_meters
        self._own_meters: range | None = None
        self._their_meters: list[int] = []
        self._waiting: list[tuple[bytes, str | None]] = []
        self._opening: opening.Opening | None = None
        self._sums: dict[int, list[tuple[int, int]]] = {}  # by xid of an aggregate request
        self._async_masks: bytes | None = None  # as the apps set them
        self._warned = False

    @property
    def holding(self) -> bool:
        """Whether the apps' messages wait for a reply from the switch."""
        return bool(self._opening or self._waiting)

    def open(self) -> bytes:
        """What to send to the switch before the apps hear of it."""
        self._opening = opening.Opening(self._tables.own_table)
        return self._opening.question()

    def outbound(self, message: bytes, app: str | None) -> list[bytes]:
        """What to send to the switch in place of a message from `app`."""
        kind = message[1]
        if self.holding and kind != messages.ECHO_REPLY:
            self._waiting.append((message, app))
            return []
        if kind == messages.FLOW_MOD:
            mods = self._tables.observe(message, app)
            mods.append(table_ids.renumbered_flow_mod(message, self._tables.to_switch))
            return [narrowed for mod in mods for narrowed in self._sparing_our_entries(mod)]
        if kind == messages.METER_MOD:
            if self._own_meters is None or _deletes_all_meters(message):
                self._waiting.append((message, app))
                return [
                    messages.request(messages.METER_FEATURES, _FEATURES_XID),
                    messages.request(messages.METER_CONFIG, _METERS_XID),
                ]
            return self._sparing_our_meters(message)
        if kind == table_ids.TABLE_MOD:
            return [self._to_switch(message)]
        if kind == messages.MULTIPART_REQUEST:
            return [self._request(message)]
        if kind == _SET_ASYNC:
            # The masks hold for the whole connection, and we need every packet-in and port status.
            self._async_masks = message[8:]
            masks = struct.unpack_from("!6I", message, 8)
            return [message[:8] + struct.pack("!6I", _EVERY_REASON, masks[1], _EVERY_REASON, *masks[3:])]
        return [message]

    def inbound(self, message: bytes) -> tuple[bytes | None, list[bytes]]:
        """What the apps get in place of a message from the switch, and what to send to the switch now."""
        _, kind, _, xid = messages.HEADER.unpack_from(message)
        if xid == opening.XID and kind in (messages.MULTIPART_REPLY, messages.BARRIER_REPLY, messages.ERROR):
            return None, self._finish_opening(message)
        if xid in (_FEATURES_XID, _METERS_XID) and kind in (messages.MULTIPART_REPLY, messages.ERROR):
            return None, self._learn_meters(message, xid)
        if kind in _REASON_AT and self._async_masks:
            (mask,) = struct.unpack_from("!I", self._async_masks, 8 * list(_REASON_AT).index(kind))
            if not mask >> message[_REASON_AT[kind]] & 1:
                return None, []
        if kind in table_ids.COOKIE_AT:
            return self._event(message), []
        if kind == messages.MULTIPART_REPLY and short(message, 8) in _BY_TABLE:
            return self._reply(message, xid), []
        if kind == _GET_ASYNC_REPLY and self._async_masks:
            return message[:8] + self._async_masks, []
        if kind == messages.ERROR:
            self._sums.pop(xid, None)
        return message, []

    def _finish_opening(self, reply: bytes) -> list[bytes]:
        first = self._opening.answer(reply) if self._opening else None
        if first is None:
            return []
        waiting, self._waiting, self._opening = self._waiting, [], None
        return first + [out for waited in waiting for out in self.outbound(*waited)]

    def _to_switch(self, message: bytes) -> bytes:
        at = table_ids.TABLE_AT[message[1]]
        if message[at] == ALL_TABLES:
            return message
        return table_ids.with_byte(message, at, self._tables.to_switch(message[at]))

    def _request(self, message: bytes) -> bytes:
        if short(message, 8) == table_ids.AGGREGATE_STATS:
            # The switch's sum would include our entries, so ask for the entries and add them up here.
            self._sums[messages.HEADER.unpack_from(message)[3]] = []
            message = table_ids.with_byte(message, 9, messages.FLOW_STATS)
        return self._to_switch(message) if short(message, 8) == messages.FLOW_STATS else message

    def _reply(self, message: bytes, xid: int) -> bytes | None:
        reply = table_ids.renumbered_reply(message, self._tables.to_apps)
        if xid not in self._sums:
            return reply
        self._sums[xid] += table_ids.flow_counts(reply)
        if _more_follows(reply):
            return None
        counts = self._sums.pop(xid)
        packets, size = (min(sum(row[column] for row in counts), 2**64 - 1) for column in (0, 1))
        body = struct.pack("!H6xQQI4x", table_ids.AGGREGATE_STATS, packets, size, len(counts))
        return messages.message(messages.MULTIPART_REPLY, xid, body)

    def _event(self, message: bytes) -> bytes | None:
        """A packet-in or a removal."""
        (cookie,) = struct.unpack_from("!Q", message, table_ids.COOKIE_AT[message[1]])
        if cookie & _OUR_COOKIE_BITS == messages.COOKIE:
            return None
        at = table_ids.TABLE_AT[message[1]]
        table = None if message[at] == ALL_TABLES else self._tables.to_apps(message[at])
        return message if table is None else table_ids.with_byte(message, at, table)

    def _sparing_our_entries(self, mod: bytes) -> list[bytes]:
        cookie, mask, table, command = struct.unpack_from("!QQBB", mod, 8)
        own_table = self._tables.own_table
        if command == table_ids.FLOW_ADD or (cookie ^ messages.COOKIE) & mask & _OUR_COOKIE_BITS:
            return [mod]
        if table == ALL_TABLES and command >= table_ids.FLOW_DELETE:
            each = [table_ids.with_byte(mod, FLOW_MOD_TABLE, n) for n in range(self._table_count)]
            return [narrowed for one in each for narrowed in self._sparing_our_entries(one)]
        if table != own_table:
            return [mod]
        # A cookie filter cannot say "not ours", but it can ask for a 0 in a bit where ours has a 1.
        free_bits = messages.COOKIE & ~mask
        if not free_bits:
            return []
        bit = 1 << free_bits.bit_length() - 1
        return [mod[:8] + struct.pack("!QQ", cookie & ~bit, mask | bit) + mod[24:]]

    def _sparing_our_meters(self, mod: bytes) -> list[bytes]:
        ours, xid = self._own_meters or range(0), messages.HEADER.unpack_from(mod)[3]
        if _deletes_all_meters(mod):
            theirs = [meter_id for meter_id in self._their_meters if meter_id not in ours]
            return [messages.meter_deletes(xid, ids=np.array([meter_id])) for meter_id in theirs]
        if (meter_id := int.from_bytes(mod[12:16], "big")) not in ours:
            return [mod]
        if not self._warned:
            self._warned = True
            LOG.warning(
                "another app's write to meter %d was dropped: ids %d to %d are ryu_mood_app's; see meter_ids",
                meter_id,
                ours[0],
                ours[-1],
            )
        return []

    def _learn_meters(self, reply: bytes, xid: int) -> list[bytes]:
        refused = reply[1] == messages.ERROR
        body = b"" if refused else reply[MULTIPART_BODY:]
        if xid == _FEATURES_XID:
            self._own_meters, self._their_meters = self._own_meters_of(messages.max_meters(body)), []
            return []
        self._their_meters += messages.meter_rows([body], messages.METER_CONFIG_ROW)["id"].tolist()
        if not self._waiting or (not refused and _more_follows(reply)):
            return []
        (first, _), *rest = self._waiting
        self._waiting = []
        return self._sparing_our_meters(first) + [out for waited in rest for out in self.outbound(*waited)]


def _more_follows(reply: bytes) -> bool:
    return bool(short(reply, 10) & 1)


def _deletes_all_meters(mod: bytes) -> bool:
    return short(mod, 8) == messages.METER_DELETE and mod[12:16] == messages.ANY.to_bytes(4, "big")
