"""Checks the meter table against the switch's own list of its meters."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.openflow.codec import messages
from ryu_mood_app.openflow.switch.meters import MeterTable


def audit_meters(meters: MeterTable, config: NDArray[Any]) -> int:
    """Believe the switch's own list of its meters. Returns how many were not as confirmed."""
    config = config[(config["id"] >= meters.ids.start) & (config["id"] < meters.ids.stop)]
    plain = (config["length"] == config.itemsize) & (config["band"] == messages.DROP_BAND)
    rate = np.where(plain, config["rate"].astype(np.int64), -1)
    index, ours = meters.locate(config["id"])
    strays = (part[~ours].tolist() for part in (config["id"], config["flags"], rate, config["burst"]))
    meters.strays = {meter_id: (flags, kbit, burst) for meter_id, flags, kbit, burst in zip(*strays)}

    rows = meters.rows
    seen_rate, seen_burst = np.zeros(len(rows), np.int64), rows["burst"].copy()
    seen_rate[index] = np.where(config["flags"][ours] == rows["flags"][index], rate[ours], -1)
    seen_burst[index] = config["burst"][ours]
    changed = (seen_rate != rows["rate"]) | (seen_burst != rows["burst"])
    rows["rate"], rows["burst"] = seen_rate, seen_burst
    # Whatever it let through meanwhile is not the user's debt, and it is to be written exactly.
    rows["debt"][changed] = rows["last_share"][changed] = rows["resting"][changed] = 0
    return int(changed.sum())
