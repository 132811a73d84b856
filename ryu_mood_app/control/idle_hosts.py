"""Finds the hosts of `each` demands that have sent nothing for so long that they are players no more."""

from __future__ import annotations

import numpy as np

from ryu_mood_app.control import each
from ryu_mood_app.control.demand_columns import carried_over, resized
from ryu_mood_app.control.plan import Plan
from ryu_mood_app.control.usage import Usage

# Epochs end a hair early or late. Without this slack, a host might stay for one epoch more.
_NEARLY = 0.99
# On a switch that counts nothing, only this frees the shares of hosts that have left.
_LONGEST_UNREAD_S = 600.0


class IdleHosts:
    """Remembers, by slot, for how long each host was seen to send nothing, and when it was last read."""

    def __init__(self) -> None:
        self._serial = np.zeros(0, np.int64)
        self._idle_s = np.zeros(0)
        self._read_at = np.zeros(0)
        self._last_call_at = 0.0

    def keys_to_remove(self, plan: Plan, usage: Usage, now: float) -> list[str]:
        """Call once an epoch. A host that was removed wrongly comes back with its next packet."""
        epoch_s = now - self._last_call_at
        self._last_call_at = now
        if not len(plan.hosts):
            return []
        serial = plan.snapshot.columns.serial
        is_new = resized(self._serial, len(serial), 0) != serial
        self._serial = serial
        self._idle_s = carried_over(self._idle_s, is_new)
        self._read_at = resized(self._read_at, len(serial), now)

        # An epoch in which a host's counters could not be read is neither idle nor busy.
        self._idle_s[usage.offered_bps == 0] += epoch_s
        self._idle_s[is_new | (usage.offered_bps > 0)] = 0
        self._read_at[is_new | ~np.isnan(usage.offered_bps)] = now

        each_idle = plan.snapshot.settings.each_idle
        is_idle = self._idle_s[plan.hosts] >= _NEARLY * each_idle
        is_lost = now - self._read_at[plan.hosts] >= max(_LONGEST_UNREAD_S, each_idle)
        return [each.PREFIX + plan.demand_in(slot).id for slot in plan.hosts[is_idle | is_lost].tolist()]
