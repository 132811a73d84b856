"""Sets the meter table against the switch's own list of its meters.

A switch may round a rate or a burst, and list the rounded value. What it lists straight after a write is
therefore recorded as its form of that write, and an audit looks for changes from that.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.openflow.codec import messages
from ryu_mood_app.openflow.meters.meter_table import NO_SLOT, Ints, MeterTable

_LISTED = ("listed_flags", "listed_rate", "listed_burst")
_ROUNDING_WARNED = 0.03


def note_rounding(meters: MeterTable, written: Ints, config: NDArray[Any]) -> bool:
    """Record how the switch lists the rows just `written`. Returns whether any is not as it was sent."""
    index, ours = meters.locate(config["id"])
    seen = _listed(config[ours])
    differs = (seen != _recorded(meters, index)).any(axis=0)
    if not differs.any():
        return False
    differs &= np.isin(index, written) & (seen[1] >= 0)
    for name, values in zip(_LISTED, seen[:, differs]):
        meters.rows[name][index[differs]] = values
    return bool(differs.any())


def rounding_warnings(meters: MeterTable) -> dict[str, str]:
    """By demand, where rounding takes a meter far from its rate."""
    rows = meters.rows
    far = np.abs(rows["listed_rate"] - rows["rate"]) > _ROUNDING_WARNED * rows["rate"]
    # A rate of 1 is that of a meter which only waits for a demand's first packets.
    index = np.flatnonzero(far & (rows["rate"] > 1) & (rows["slot"] != NO_SLOT))
    return {
        meters.names[row]: f"rounds its meter from {rows['rate'][row]} to {rows['listed_rate'][row]} kbit/s"
        for row in index
    }


def audit_meters(meters: MeterTable, config: NDArray[Any]) -> int:
    """Believe the switch's own list of its meters. Returns how many were not as confirmed."""
    config = config[(config["id"] >= meters.ids.start) & (config["id"] < meters.ids.stop)]
    index, ours = meters.locate(config["id"])
    listed = _listed(config)
    meters.strays = dict(zip(config["id"][~ours].tolist(), map(tuple, listed[:, ~ours].T.tolist())))

    seen = np.zeros((3, len(meters.rows)), np.int64)
    seen[:, index] = listed[:, ours]
    changed = np.flatnonzero((seen != _recorded(meters, slice(None))).any(axis=0))
    meters.found(changed, *seen[:, changed])
    return len(changed)


def _listed(config: NDArray[Any]) -> Ints:
    """The flags, the rates and the bursts. The rate is -1 unless the meter is a single band that drops."""
    plain = (config["length"] == config.itemsize) & (config["band"] == messages.DROP_BAND)
    rate = np.where(plain, config["rate"].astype(np.int64), -1)
    return np.array([config["flags"], rate, config["burst"]], np.int64)


def _recorded(meters: MeterTable, index: Ints | slice) -> Ints:
    return np.array([meters.rows[name][index] for name in _LISTED], np.int64)
