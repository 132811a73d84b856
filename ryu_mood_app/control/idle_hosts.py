"""Finds the hosts of `each` demands that have sent nothing for so long that they are players no more."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.control import each
from ryu_mood_app.control.demand_columns import resized
from ryu_mood_app.control.plan import Plan

# Epochs end a hair early or late. Without this slack, a host might stay for one epoch more.
_NEARLY = 0.99


class IdleHosts:
    """Remembers, by slot, when each host was last seen sending."""

    def __init__(self) -> None:
        self._serial = np.zeros(0, np.int64)
        self._sent_at = np.zeros(0)

    def keys_to_remove(self, plan: Plan, is_sending: NDArray[np.bool_], now: float) -> list[str]:
        """Call once an epoch. A host that was removed wrongly comes back with its next packet."""
        if not len(plan.hosts):
            return []
        serial = plan.snapshot.columns.serial
        is_new = resized(self._serial, len(serial), 0) != serial
        self._serial = serial
        self._sent_at = resized(self._sent_at, len(serial), now)
        self._sent_at[is_new | is_sending] = now

        idle_s = now - self._sent_at[plan.hosts]
        idle_hosts = plan.hosts[idle_s >= _NEARLY * plan.snapshot.settings.each_idle]
        return [each.PREFIX + plan.demand_in(slot).id for slot in idle_hosts.tolist()]
