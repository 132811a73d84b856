"""Sets the meter table against the switch's own list of its meters.

A switch may round a rate or a burst, and list the rounded value. What it lists straight after a write is
therefore recorded as its form of that write, and an audit looks for changes from that.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.openflow.codec import messages
from ryu_mood_app.openflow.meters.confirmed_meters import MISSHAPEN, MeterConfigs
from ryu_mood_app.openflow.meters.meter_rows import Ints
from ryu_mood_app.openflow.meters.meter_table import MeterTable

_ROUNDING_WARNED = 0.03  # of the rate
_IDLE_KBIT = 1  # the rate of a meter that only waits for a demand's first packets


def note_rounding(meters: MeterTable, written: Ints, config: NDArray[Any]) -> bool:
    """Record how the switch lists the rows just `written`. Returns whether any is not as it was sent."""
    rows, ours = meters.locate(config["id"])
    listed = _configs(config[ours])
    differs = meters.confirmed.differ_from(rows, listed)
    if not differs.any():
        return False
    rounded = differs & np.isin(rows, written) & (listed.rate_kbit != MISSHAPEN)
    meters.confirmed.set_listed(rows[rounded], listed.where(rounded))
    return bool(rounded.any())


def rounding_warnings(meters: MeterTable) -> dict[str, str]:
    """By demand, where rounding takes a meter far from its rate."""
    sent_kbit = meters.confirmed.rate_kbit
    listed_kbit = meters.confirmed.listed_rate_kbit
    far = np.abs(listed_kbit - sent_kbit) > _ROUNDING_WARNED * sent_kbit
    warnings = {}
    for row in np.flatnonzero(far & (sent_kbit > _IDLE_KBIT) & meters.wanted.of_demands()):
        warnings[meters.names[row]] = f"rounds its meter from {sent_kbit[row]} to {listed_kbit[row]} kbit/s"
    return warnings


def audit_meters(meters: MeterTable, config: NDArray[Any]) -> int:
    """Believe the switch's own list of its meters. Returns how many were not as confirmed."""
    in_our_range = (config["id"] >= meters.ids.start) & (config["id"] < meters.ids.stop)
    config = config[in_our_range]
    rows, wanted = meters.locate(config["id"])
    listed = _configs(config)
    meters.orphans = listed.where(~wanted).by_id(config["id"][~wanted])

    by_row = _by_row(listed.where(wanted), rows, len(meters.wanted))
    every_row = np.arange(len(meters.wanted))
    changed = np.flatnonzero(meters.confirmed.differ_from(every_row, by_row))
    meters.found(changed, by_row.where(changed))
    return len(changed)


def _configs(config: NDArray[Any]) -> MeterConfigs:
    """From rows of `messages.METER_CONFIG_ROW`. A meter is MISSHAPEN unless it is one band that drops."""
    one_drop_band = (config["length"] == config.itemsize) & (config["band"] == messages.DROP_BAND)
    return MeterConfigs(
        flags=config["flags"].astype(np.int64),
        rate_kbit=np.where(one_drop_band, config["rate"].astype(np.int64), MISSHAPEN),
        burst_kbit=config["burst"].astype(np.int64),
    )


def _by_row(listed: MeterConfigs, rows: Ints, size: int) -> MeterConfigs:
    """Put each meter at its row. The rows of meters that the switch does not list are 0."""
    flags, rate_kbit, burst_kbit = np.zeros((3, size), np.int64)
    flags[rows] = listed.flags
    rate_kbit[rows] = listed.rate_kbit
    burst_kbit[rows] = listed.burst_kbit
    return MeterConfigs(flags, rate_kbit, burst_kbit)
