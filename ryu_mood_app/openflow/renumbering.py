"""Where the tables of the other apps in this process are on one switch, whose table 0 is ours.

An unedited app writes to table 0, and an app that was moved for our sake writes to table 1. Both mean
"the first table after the meters", so at first both get table 1, and later tables keep their numbers.

That is wrong once an app uses table 0 as the start of a longer pipeline. It shows this by going from
table 0 to another table, or by adding entries to both. From then on every table is shifted by one, and
the entries that were written to later tables so far are moved.
"""

from __future__ import annotations

import logging
from collections import deque

from ryu_mood_app.openflow.codec import table_ids
from ryu_mood_app.openflow.codec.table_ids import FLOW_ADD, FLOW_MOD_COMMAND, FLOW_MOD_TABLE

LOG = logging.getLogger(__name__)

_REMEMBERED = 1000  # flow mods; apps show the shape of their pipeline as soon as a switch connects


class Renumbering:
    """`mode` is the option `shift_tables`. Outlives a connection, as the entries on the switch do."""

    def __init__(self, own_table: int, mode: str) -> None:
        self.own_table = own_table
        # With a later table, some app leads packets to us from table 0, and so knows the real numbers.
        self.active = own_table == 0 and mode != "never"
        self._shifted = mode == "always"
        self._use_first: set[str | None] = set()
        self._use_later: set[str | None] = set()
        self._history: deque[bytes] = deque(maxlen=_REMEMBERED)

    def to_switch(self, table: int) -> int:
        if self.active and self._shifted:
            return min(table + 1, table_ids.ALL_TABLES - 1)
        # Apps that were all moved know table 0 as ours.
        if self.active and table == 0 and (self._use_first or not self._use_later):
            return 1
        return table

    def to_apps(self, table: int) -> int | None:
        """None for our own table."""
        if table == self.own_table:
            return None
        if self.active and (self._shifted or (table == 1 and self._use_first and not self._use_later)):
            return table - 1
        return table

    def observe(self, flow_mod: bytes, app: str | None) -> list[bytes]:
        """Learn from a flow mod as `app` wrote it. Returns those to send before it, in real numbers.

        `app` is None in a REST call, where two writes need not come from the same program.
        """
        if self._shifted or not self.active:
            return []
        table = flow_mod[FLOW_MOD_TABLE]
        if flow_mod[FLOW_MOD_COMMAND] == FLOW_ADD:
            (self._use_later if table else self._use_first).add(app)
        leads_on = table == 0 and any(table_ids.named_tables(flow_mod))
        if leads_on or (app is not None and app in self._use_first and app in self._use_later):
            return self._shift()
        self._history.append(flow_mod[:32] + b"\xff" * 4 + flow_mod[36:])  # a buffer is released only once
        return []

    def _shift(self) -> list[bytes]:
        self._shifted = True
        history, self._history = self._history, deque()
        if all(mod[FLOW_MOD_TABLE] in (0, table_ids.ALL_TABLES) for mod in history):
            return []
        if len(history) == _REMEMBERED:
            LOG.warning("another app's older entries may be in the wrong table: set shift_tables = always")
        misplaced = [mod for mod in history if mod[FLOW_MOD_TABLE] and mod[FLOW_MOD_COMMAND] == FLOW_ADD]
        return [
            *map(table_ids.deletion_of, misplaced),
            *(table_ids.renumbered_flow_mod(mod, self.to_switch) for mod in history),
        ]
