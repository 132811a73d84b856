"""Writes and deletes meters, reads them back, and reads their counters."""

from __future__ import annotations

import math
from itertools import chain

import numpy as np

from ryu_mood_app.model.turn_taking import take_turn
from ryu_mood_app.openflow.codec import messages
from ryu_mood_app.openflow.meters.counters import Counters
from ryu_mood_app.openflow.meters.meter_audit import note_rounding
from ryu_mood_app.openflow.meters.meter_rows import Ints
from ryu_mood_app.openflow.meters.meter_table import MeterTable
from ryu_mood_app.openflow.meters.meter_writer import MeterWriter, Writes
from ryu_mood_app.openflow.switch.batches import Batches, first_request_xid
from ryu_mood_app.openflow.switch.channel import FIRST_XID, Replies
from ryu_mood_app.openflow.switch.switch_errors import METER_EXISTS, UNKNOWN_METER
from ryu_mood_app.openflow.switch.timekeeping import Clock

_READ_BACK = 8  # meters of each batch


class MeterSender:
    """Does the talking for the classes in `meters/`, which have no I/O."""

    def __init__(
        self,
        meters: MeterTable,
        writer: MeterWriter,
        counters: Counters,
        batches: Batches,
        *,
        has_counters: bool,
        clock: Clock,
    ) -> None:
        self.saw_tampering = False  # an error or a counter shows that someone else has changed a meter
        self._meters = meters
        self._writer = writer
        self._counters = counters
        self._batches = batches
        self._has_counters = has_counters
        self._clock = clock
        self._switch_rounds = False  # it has listed a meter otherwise than it was sent

    def send(self, writes: Writes) -> None:
        """A few of the meters are read back, to see whether the switch rounds. If it does, all are."""
        count = len(writes.rows)
        if not count:
            return
        read_back = self._requests_for_a_few(writes)
        sent_at = self._clock.monotonic()
        replies = self._batches.send(self._writer.encode(FIRST_XID, writes), count, then_ask=read_back)
        written = self._writer.confirm(writes, replies.error_names(), sent_at)
        if self._counters.reading_due:
            self.read_counters()
        self._note_rounding(written, replies)
        if self._switch_rounds and count > _READ_BACK:
            self._note_rounding(written, self._ask_of_all_meters(messages.METER_CONFIG))
        if replies.has_error(UNKNOWN_METER, METER_EXISTS):
            self.saw_tampering = True

    def delete_orphans(self) -> bool:
        """Delete the meters in the app's range that nothing wants. Returns whether there were any."""
        if not self._meters.orphans:
            return False
        ids = np.array(list(self._meters.orphans), np.int64)
        self._meters.orphans = {}
        self._batches.send(messages.meter_deletes(FIRST_XID, ids=ids), len(ids))
        return True

    def read_counters(self) -> None:
        if not self._has_counters:
            return
        replies = self._ask_of_all_meters(messages.METER_STATS)
        now = self._clock.monotonic()
        take_turn()
        if replies.errors:
            return
        stats = messages.meter_rows(replies.parts_of(), messages.METER_STATS_ROW)
        shows_tampering = self._counters.read(stats, now)
        if shows_tampering:
            self.saw_tampering = True

    def _requests_for_a_few(self, writes: Writes) -> list[bytes]:
        """Requests for the configuration of some of the meters, evenly spread over the batch."""
        count = len(writes.rows)
        stride = math.ceil(count / _READ_BACK)
        meter_ids = self._meters.ids.start + writes.rows[::stride]
        requests = []
        for xid, meter_id in enumerate(meter_ids.tolist(), first_request_xid(count)):
            requests.append(messages.request(messages.METER_CONFIG, xid, meter_id=meter_id))
        return requests

    def _ask_of_all_meters(self, kind: int) -> Replies:
        return self._batches.channel.exchange(messages.request(kind, FIRST_XID), 1)

    def _note_rounding(self, written: Ints, replies: Replies) -> None:
        parts = list(chain.from_iterable(replies.parts.values()))
        listed = messages.meter_rows(parts, messages.METER_CONFIG_ROW)
        is_any_rounded = note_rounding(self._meters, written, listed)
        if is_any_rounded:
            self._switch_rounds = True
