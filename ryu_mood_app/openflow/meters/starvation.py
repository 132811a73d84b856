"""Notices a meter that keeps dropping while it passes far less than its rate.

Its bucket is then too small: for a switch that refills it only once a second, for a sender's bursts, or for
a single offloaded segment. It is given a deep bucket, and if that does not help, its demand gets a warning.
"""

from __future__ import annotations

import numpy as np

from ryu_mood_app.openflow.codec import messages
from ryu_mood_app.openflow.meters.meter_table import NO_SLOT, MeterTable

_SPAN_S = 0.95  # about a second, which a window of one second never falls short of
_STARVED_BELOW = 0.6  # of the rate
_STRIKES = 3  # starved spans, before anything is done
_WARNING = (
    f"keeps dropping its packets while it delivers under {_STARVED_BELOW:.0%} of its share: "
    "its bursts do not fit the meter's bucket, so raise the option burst, or pace the sender"
)


class Starvation:
    def __init__(self, meters: MeterTable) -> None:
        self._meters = meters
        self._span_s = 0.0

    def watch(self, window_s: float) -> None:
        """Call with the length of each window of counters, before its bits are cleared."""
        rows = self._meters.rows
        rows["span"] += rows["window"]
        self._span_s += window_s
        if self._span_s < _SPAN_S:
            return
        index = np.flatnonzero((rows["span"][:, 1] > 0) | (rows["strikes"] > 0))
        offered, dropped = rows["span"][index].T
        rate_kbit, strikes = rows["listed_rate"][index], rows["strikes"][index]
        short = offered - dropped < _STARVED_BELOW * 1000 * rate_kbit * self._span_s
        # A sender that backs off for a moment loses one strike, and one that gets its rate loses all.
        strikes = np.where(short, strikes + np.where(dropped > 0, 1, -1), 0)
        # A slow meter may rightly pass nothing for seconds, while it saves up for one frame.
        needed = np.maximum(_STRIKES, np.ceil(rows["burst"][index] / np.maximum(rate_kbit, 1)))
        starved = (strikes >= needed) & (rows["flags"][index] & messages.KBPS != 0)
        deep = rows["deep"][index]
        rows["starved"][index], rows["deep"][index] = starved & deep, starved | deep
        rows["strikes"][index] = np.where(starved & ~deep, 0, np.minimum(strikes, needed + 1))
        rows["span"], self._span_s = 0, 0.0


def starvation_warnings(meters: MeterTable) -> dict[str, str]:
    """By demand."""
    starved = np.flatnonzero(meters.rows["starved"] & (meters.rows["slot"] != NO_SLOT))
    return dict.fromkeys(meters.names[starved].tolist(), _WARNING)
