"""The hosts of an `each` demand.

The demand's own entries only catch the packets of hosts that it does not know. A sample of one makes the
host a learned value in the store, from which every node derives a `HostDemand` with its own claim and
meter. The leader removes the value once that meter has been idle for `each_idle`.
"""

from __future__ import annotations

from ipaddress import ip_address

import numpy as np
from msgspec.structs import replace

from ryu_mood_app.control.demand_table import Columns, resized
from ryu_mood_app.control.usage import Usage
from ryu_mood_app.model.values import Demand
from ryu_mood_app.network.classifier import HostDemand

PREFIX = "each/"
_SEPARATOR = "\x1f"  # no id holds a control character


def host_id(demand_id: str, address: str) -> str:
    return demand_id + _SEPARATOR + address


def key(demand_id: str, address: str) -> str:
    return PREFIX + host_id(demand_id, address)


def split_key(learned_key: str) -> tuple[str, str]:
    demand_id, _, address = learned_key.removeprefix(PREFIX).rpartition(_SEPARATOR)
    return demand_id, address


def host_demand(parent: Demand, address: str) -> HostDemand:
    """Its user is the host's address."""
    packed = ip_address(address).packed
    if parent.each == "source":
        match = replace(parent.match, ip_src=packed, ip_src_len=8 * len(packed))
    else:
        match = replace(parent.match, ip_dst=packed, ip_dst_len=8 * len(packed))
    return HostDemand(
        host_id(parent.id, address), address, parent.rate_bps, match, parent.path, parent=parent
    )


class IdleHosts:
    def __init__(self, idle_s: float) -> None:
        self._idle_s = idle_s
        self._serial = np.zeros(0, np.int64)
        self._active_at = np.zeros(0)

    def keys(self, columns: Columns, usage: Usage, now: float) -> list[str]:
        """Call once an epoch. Returns the keys of the hosts that are no longer players.

        A host whose meter cannot be read counts as idle. If it is not, its next packet brings it back.
        """
        hosts = columns.parent >= 0
        if not hosts.any():
            return []
        new = resized(self._serial, len(hosts), 0) != columns.serial
        self._serial, self._active_at = columns.serial, resized(self._active_at, len(hosts), now)
        self._active_at[new | (usage.offered_bps > 0)] = now
        slots = np.flatnonzero(hosts & (now - self._active_at >= 0.99 * self._idle_s)).tolist()
        return [PREFIX + demand.id for slot in slots if (demand := columns.demands[slot])]
