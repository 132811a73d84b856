"""Where the tables of the other apps in this process are on one switch, whose table 0 is ours.

An unedited app writes to table 0, and an app that was moved for our sake writes to table 1. Both mean
"the first table after the meters", so at first both get table 1, and later tables keep their numbers.

This numbering is wrong once an app uses table 0 as the start of a longer pipeline. It shows so by going
from table 0 to another table, or by adding entries to both. From then on every table is shifted by one, and
the entries that were written to later tables so far are moved.
"""

from __future__ import annotations

import logging
from collections import deque

from ryu_mood_app.openflow.codec import structures as ofp
from ryu_mood_app.openflow.codec import table_ids

LOG = logging.getLogger(__name__)

_REMEMBERED = 1000  # flow mods; apps show the shape of their pipeline as soon as a switch connects
_LAST_TABLE = ofp.ALL_TABLES - 1


class Renumbering:
    """`mode` is the option `shift_tables`. Outlives a connection, as the entries on the switch do."""

    def __init__(self, own_table: int, mode: str, *, with_normal: bool = False) -> None:
        self.own_table = own_table
        self.with_normal = with_normal  # the next table is the apps', but has our NORMAL entry too
        # With a later table, some app leads packets to us from table 0, and so knows the real numbers.
        self.active = own_table == 0 and mode != "never"
        self._shifted = mode == "always"
        self._apps_in_table_0: set[str | None] = set()  # that have added entries there
        self._apps_in_later_tables: set[str | None] = set()
        self._history: deque[bytes] = deque(maxlen=_REMEMBERED)  # flow mods to send again after a shift

    def holds_our_entries(self, real_table: int) -> bool:
        if self.with_normal and real_table == self.own_table + 1:
            return True
        return real_table == self.own_table

    def to_switch(self, table: int) -> int:
        """The real number of the table that the apps know by this one."""
        if not self.active:
            return table
        if self._shifted:
            return min(table + 1, _LAST_TABLE)
        # Apps that were all moved know table 0 as ours.
        all_moved = bool(self._apps_in_later_tables) and not self._apps_in_table_0
        if table == 0 and not all_moved:
            return 1
        return table

    def to_apps(self, table: int) -> int | None:
        """The number by which the apps know a real table. None for our own."""
        if table == self.own_table:
            return None
        if not self.active:
            return table
        if self._shifted:
            return table - 1
        all_unedited = bool(self._apps_in_table_0) and not self._apps_in_later_tables
        if table == 1 and all_unedited:
            return 0
        return table

    def observe(self, flow_mod: bytes, app: str | None) -> list[bytes]:
        """Learn from a flow mod as `app` wrote it. Returns the mods to send before it, in real numbers.

        `app` is None in a REST call, where two writes need not come from the same program.
        """
        if self._shifted or not self.active:
            return []
        table = flow_mod[ofp.FLOW_MOD_TABLE_AT]
        if _adds(flow_mod):
            if table == 0:
                self._apps_in_table_0.add(app)
            else:
                self._apps_in_later_tables.add(app)
        leads_on = table == 0 and any(named != 0 for named in table_ids.named_tables(flow_mod))
        uses_both = app is not None and app in self._apps_in_table_0 and app in self._apps_in_later_tables
        if leads_on or uses_both:
            return self._shift()
        self._history.append(_without_buffer(flow_mod))
        return []

    def _shift(self) -> list[bytes]:
        """Returns the flow mods that move the entries written so far to their shifted tables."""
        self._shifted = True
        history = self._history
        self._history = deque()
        # What was written to table 0 is in table 1 already.
        if all(mod[ofp.FLOW_MOD_TABLE_AT] in (0, ofp.ALL_TABLES) for mod in history):
            return []
        if len(history) == _REMEMBERED:
            LOG.warning("another app's older entries may be in the wrong table: set shift_tables = always")
        mods = []
        for mod in history:
            if _adds(mod) and mod[ofp.FLOW_MOD_TABLE_AT] != 0:
                mods.append(table_ids.deletion_of(mod))
        for mod in history:
            mods.append(table_ids.renumbered_flow_mod(mod, self.to_switch))
        return mods


def _adds(flow_mod: bytes) -> bool:
    return flow_mod[ofp.FLOW_MOD_COMMAND_AT] == ofp.FLOW_ADD


def _without_buffer(flow_mod: bytes) -> bytes:
    """A flow mod that is safe to send again, since a buffered packet can be released only once."""
    edited = bytearray(flow_mod)
    edited[ofp.FLOW_MOD_BUFFER_ID] = ofp.ANY_ID
    return bytes(edited)
