"""Shows the other apps in this process a switch without our table. Bytes in, bytes out, no I/O.

All that the apps send passes `outbound`, and all that they are to receive passes `inbound`. Table ids are
renumbered both ways, our entries are left out of replies, and deletions are narrowed so that they miss our
entries and meters. Meters keep their ids and stay visible, so that an app can see which ids are taken.

OpenFlow cannot say "all meters but these". So the switch is asked which meters it has, and whatever the
apps send meanwhile waits, to keep its order. It waits in the same way for the `Opening` of a connection.
"""

from __future__ import annotations

import logging
import struct
from typing import Callable, NamedTuple

import numpy as np

from ryu_mood_app.openflow import opening
from ryu_mood_app.openflow.codec import messages, table_ids
from ryu_mood_app.openflow.codec import structures as ofp
from ryu_mood_app.openflow.codec.table_ids import short
from ryu_mood_app.openflow.renumbering import Renumbering
from ryu_mood_app.openflow.switch.channel import FIRST_XID

LOG = logging.getLogger(__name__)

# These are above the framework's xids, and below our own.
_FEATURES_XID = FIRST_XID - 2
_METERS_XID = FIRST_XID - 1

_OUR_COOKIE_BITS = 0xFFFFFFFF << 32  # the part of a cookie that says whether an entry is ours
_COOKIE_AND_MASK = struct.Struct("!QQ")
_REPLIES_BY_TABLE = (messages.FLOW_STATS, messages.TABLE_STATS, messages.TABLE_FEATURES)

# By the type of an event, where its fields are.
_COOKIE_AT = {messages.PACKET_IN: 16, messages.FLOW_REMOVED: 8}
_REASON_AT = {messages.PACKET_IN: 14, messages.PORT_STATUS: 8}

# The body of an ofp_async_config. For packet-ins, port statuses and removals in turn, it has a mask of the
# reasons that a master is sent, and one for a slave.
_ASYNC_MASKS = struct.Struct("!6I")
_MASTER_MASK_AT = {messages.PACKET_IN: 0, messages.PORT_STATUS: 8}
_EVERY_REASON = 0b111

# ofp_meter_mod
_METER_COMMAND_AT = 8
_METER_ID = slice(12, 16)

_AGGREGATE = struct.Struct("!QQI4x")  # ofp_aggregate_stats_reply: packets, bytes, entries
_MAX_COUNTER = 2**64 - 1


class _Waiting(NamedTuple):
    """A message that is held back, and the app that sent it."""

    message: bytes
    app: str | None


class Translator:
    """For one connection. `own_meters` gives our range of ids on a switch with so many meters."""

    def __init__(self, tables: Renumbering, table_count: int, own_meters: Callable[[int], range]) -> None:
        self._tables = tables
        self._table_count = table_count
        self._own_meters_of = own_meters
        self._own_meters: range | None = None  # until the switch has said how many it can have
        self._listed_meters: list[int] = []  # the ids that the switch last listed, ours included
        self._waiting: list[_Waiting] = []
        self._opening: opening.Opening | None = None
        # By the xid of an aggregate request, the packets and bytes of each entry that has been listed so far.
        self._flow_counts: dict[int, list[tuple[int, int]]] = {}
        self._async_masks: bytes | None = None  # as the apps set them
        self._warned = False

    @property
    def holding(self) -> bool:
        """Whether the apps' messages wait for a reply from the switch."""
        return bool(self._opening or self._waiting)

    def open(self) -> bytes:
        """What to send to the switch before the apps hear of it."""
        self._opening = opening.Opening(self._tables.own_table, with_normal=self._tables.with_normal)
        return self._opening.question()

    def outbound(self, message: bytes, app: str | None) -> list[bytes]:
        """What to send to the switch in place of a message from `app`."""
        kind = message[ofp.TYPE_AT]
        # An echo reply never waits, or the switch would take the connection for dead.
        if self.holding and kind != messages.ECHO_REPLY:
            self._waiting.append(_Waiting(message, app))
            return []
        if kind == messages.FLOW_MOD:
            return self._outbound_flow_mod(message, app)
        if kind == messages.METER_MOD:
            return self._outbound_meter_mod(message, app)
        if kind == messages.TABLE_MOD:
            return [self._with_real_table(message)]
        if kind == messages.MULTIPART_REQUEST:
            return [self._outbound_request(message)]
        if kind == messages.SET_ASYNC:
            self._async_masks = message[messages.HEADER.size :]
            return [_asking_for_our_events(message)]
        return [message]

    def inbound(self, message: bytes) -> tuple[bytes | None, list[bytes]]:
        """What the apps get in place of a message from the switch, and what to send to the switch now."""
        _, kind, _, xid = messages.HEADER.unpack_from(message)
        if xid == opening.XID and kind in (messages.MULTIPART_REPLY, messages.BARRIER_REPLY, messages.ERROR):
            return None, self._finish_opening(message)
        if xid in (_FEATURES_XID, _METERS_XID) and kind in (messages.MULTIPART_REPLY, messages.ERROR):
            return None, self._learn_meters(message, xid)
        return self._for_apps(message, kind, xid), []

    def _for_apps(self, message: bytes, kind: int, xid: int) -> bytes | None:
        if self._is_turned_off(message, kind):
            return None
        if kind in (messages.PACKET_IN, messages.FLOW_REMOVED):
            return self._inbound_event(message, kind)
        if kind == messages.MULTIPART_REPLY and short(message, ofp.MULTIPART_TYPE_AT) in _REPLIES_BY_TABLE:
            return self._inbound_reply(message, xid)
        if kind == messages.GET_ASYNC_REPLY and self._async_masks:
            return message[: messages.HEADER.size] + self._async_masks
        if kind == messages.ERROR:
            self._flow_counts.pop(xid, None)
        return message

    def _is_turned_off(self, message: bytes, kind: int) -> bool:
        """Whether it is an event that the apps have asked not to be sent, and that came only for our sake."""
        if kind not in _REASON_AT or not self._async_masks:
            return False
        (wanted_reasons,) = struct.unpack_from("!I", self._async_masks, _MASTER_MASK_AT[kind])
        reason = message[_REASON_AT[kind]]
        return not wanted_reasons & (1 << reason)

    def _finish_opening(self, reply: bytes) -> list[bytes]:
        if self._opening is None:
            return []
        our_entries = self._opening.answer(reply)
        if our_entries is None:
            return []
        self._opening = None
        waiting = self._waiting
        self._waiting = []
        return our_entries + self._release(waiting)

    def _release(self, waiting: list[_Waiting]) -> list[bytes]:
        """What to send for messages that were held back. One of them may make the rest wait again."""
        released = []
        for message, app in waiting:
            released += self.outbound(message, app)
        return released

    def _with_real_table(self, message: bytes) -> bytes:
        at = table_ids.TABLE_AT[message[ofp.TYPE_AT]]
        if message[at] == ofp.ALL_TABLES:
            return message
        return table_ids.with_byte(message, at, self._tables.to_switch(message[at]))

    def _outbound_request(self, request: bytes) -> bytes:
        kind = short(request, ofp.MULTIPART_TYPE_AT)
        if kind == messages.FLOW_STATS:
            return self._with_real_table(request)
        if kind == messages.AGGREGATE_STATS:
            # The switch's sum would include our entries, so ask for the entries and add them up here.
            # The two requests differ only in the low byte of their type.
            self._flow_counts[messages.xid_of(request)] = []
            for_flows = table_ids.with_byte(request, ofp.MULTIPART_TYPE_AT + 1, messages.FLOW_STATS)
            return self._with_real_table(for_flows)
        return request

    def _inbound_reply(self, message: bytes, xid: int) -> bytes | None:
        reply = table_ids.renumbered_reply(message, self._tables.to_apps)
        if xid not in self._flow_counts:
            return reply
        self._flow_counts[xid] += table_ids.flow_counts(reply)
        if _more_follows(reply):
            return None
        return _aggregate_reply(xid, self._flow_counts.pop(xid))

    def _inbound_event(self, message: bytes, kind: int) -> bytes | None:
        """A packet-in or a removal. None if one of our entries caused it."""
        (cookie,) = struct.unpack_from("!Q", message, _COOKIE_AT[kind])
        if (cookie & _OUR_COOKIE_BITS) == messages.COOKIE:
            return None
        at = table_ids.TABLE_AT[kind]
        if message[at] == ofp.ALL_TABLES:
            return message
        table = self._tables.to_apps(message[at])
        if table is None:
            return message
        return table_ids.with_byte(message, at, table)

    def _outbound_flow_mod(self, flow_mod: bytes, app: str | None) -> list[bytes]:
        mods = self._tables.observe(flow_mod, app)
        mods.append(table_ids.renumbered_flow_mod(flow_mod, self._tables.to_switch))
        narrowed = []
        for mod in mods:
            narrowed += self._excluding_our_entries(mod)
        return narrowed

    def _excluding_our_entries(self, mod: bytes) -> list[bytes]:
        """Flow mods that do what this one does to every entry but ours."""
        cookie, mask, table, command = struct.unpack_from("!QQBB", mod, ofp.FLOW_MOD_COOKIE_AT)
        filters_ours_out = (cookie ^ messages.COOKIE) & mask & _OUR_COOKIE_BITS
        if command == ofp.FLOW_ADD or filters_ours_out:
            return [mod]
        if table == ofp.ALL_TABLES and command >= ofp.FLOW_DELETE:
            narrowed = []
            for each_table in range(self._table_count):
                for_one_table = table_ids.with_byte(mod, ofp.FLOW_MOD_TABLE_AT, each_table)
                narrowed += self._excluding_our_entries(for_one_table)
            return narrowed
        if not self._tables.holds_our_entries(table):
            return [mod]
        # A cookie filter cannot say "not ours", but it can ask for a 0 in a bit where ours has a 1.
        free_bits = messages.COOKIE & ~mask
        if not free_bits:
            return []
        highest_bit = 1 << (free_bits.bit_length() - 1)
        edited = bytearray(mod)
        _COOKIE_AND_MASK.pack_into(edited, ofp.FLOW_MOD_COOKIE_AT, cookie & ~highest_bit, mask | highest_bit)
        return [bytes(edited)]

    def _outbound_meter_mod(self, mod: bytes, app: str | None) -> list[bytes]:
        if self._own_meters is not None and not _deletes_all_meters(mod):
            return self._excluding_our_meters(mod)
        self._waiting.append(_Waiting(mod, app))
        return [
            messages.request(messages.METER_FEATURES, _FEATURES_XID),
            messages.request(messages.METER_CONFIG, _METERS_XID),
        ]

    def _excluding_our_meters(self, mod: bytes) -> list[bytes]:
        """Meter mods that do what this one does to every meter but ours."""
        ours = range(0) if self._own_meters is None else self._own_meters
        xid = messages.xid_of(mod)
        if _deletes_all_meters(mod):
            theirs = [meter_id for meter_id in self._listed_meters if meter_id not in ours]
            return [messages.meter_deletes(xid, ids=np.array([meter_id])) for meter_id in theirs]
        meter_id = int.from_bytes(mod[_METER_ID], "big")
        if meter_id not in ours:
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
        """Takes an answer to our two questions about meters. The last one releases what waits."""
        refused = reply[ofp.TYPE_AT] == messages.ERROR
        body = b"" if refused else reply[ofp.MULTIPART_BODY_AT :]
        if xid == _FEATURES_XID:
            self._own_meters = self._own_meters_of(messages.max_meters(body))
            self._listed_meters = []
            return []
        meters = messages.meter_rows([body], messages.METER_CONFIG_ROW)
        self._listed_meters += meters["id"].tolist()
        if not self._waiting:
            return []
        if not refused and _more_follows(reply):
            return []
        # The first is the meter mod that made us ask. Passing it to `outbound` could make us ask again.
        meter_mod, *later = self._waiting
        self._waiting = []
        return self._excluding_our_meters(meter_mod.message) + self._release(later)


def _asking_for_our_events(set_async: bytes) -> bytes:
    """The masks hold for the whole connection, and we need every packet-in and port status."""
    header = set_async[: messages.HEADER.size]
    masks = _ASYNC_MASKS.unpack_from(set_async, messages.HEADER.size)
    _, slave_packet_ins, _, slave_port_statuses, *removals = masks
    widened = _ASYNC_MASKS.pack(
        _EVERY_REASON, slave_packet_ins, _EVERY_REASON, slave_port_statuses, *removals
    )
    return header + widened


def _aggregate_reply(xid: int, counts: list[tuple[int, int]]) -> bytes:
    """`counts` has the packets and bytes of each entry."""
    total_packets = sum(packets for packets, _ in counts)
    total_bytes = sum(size for _, size in counts)
    head = ofp.MULTIPART_HEAD.pack(messages.AGGREGATE_STATS, 0)
    sums = _AGGREGATE.pack(min(total_packets, _MAX_COUNTER), min(total_bytes, _MAX_COUNTER), len(counts))
    return messages.message(messages.MULTIPART_REPLY, xid, head + sums)


def _more_follows(reply: bytes) -> bool:
    return bool(short(reply, ofp.MULTIPART_FLAGS_AT) & ofp.REPLY_MORE)


def _deletes_all_meters(mod: bytes) -> bool:
    return short(mod, _METER_COMMAND_AT) == messages.METER_DELETE and mod[_METER_ID] == ofp.ANY_ID
