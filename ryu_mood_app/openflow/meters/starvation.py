"""Notices a meter that keeps dropping while it passes far less than its rate.

Its bucket is then too small: for a switch that refills it only once a second, for a sender's bursts, or for
a single offloaded segment. It is given a deep bucket, and if that does not help, its demand gets a warning.
"""

from __future__ import annotations

import numpy as np

from ryu_mood_app.openflow.meters.confirmed_meters import ConfirmedMeters
from ryu_mood_app.openflow.meters.counting import DROPPED
from ryu_mood_app.openflow.meters.meter_rows import Floats, Ints, Rows, column
from ryu_mood_app.openflow.meters.wanted_meters import WantedMeters

_SPAN_S = 0.95  # about a second, which a window of one second never falls short of
_STARVED_BELOW = 0.6  # of the rate
_STRIKES = 3  # starved spans, before anything is done
STARVATION_WARNING = (
    f"keeps dropping its packets while it delivers under {_STARVED_BELOW:.0%} of its share: "
    "its bursts do not fit the meter's bucket, so raise the option burst, or pace the sender"
)


class Starvation(Rows):
    """Judges the meters once in each span, which is as many windows of counters as make a second."""

    def __init__(self) -> None:
        self.deep_bucket = column(np.bool_)  # it has starved, and gets a deep bucket from then on
        self.still_starves = column(np.bool_)  # even with the deep bucket
        self._span_bits = column(np.float32, width=2)  # offered and dropped in this span
        self._strikes = column(np.int32)  # how many spans it has starved lately
        self._span_s = 0.0

    def watch(
        self, window_bits: Floats, window_s: float, wanted: WantedMeters, confirmed: ConfirmedMeters
    ) -> None:
        """Take in the bits that each meter was offered and dropped in one window of counters."""
        self._span_bits += window_bits
        self._span_s += window_s
        if self._span_s >= _SPAN_S:
            self._judge_span(wanted, confirmed)
            self._span_bits[:] = 0
            self._span_s = 0.0

    def written(self, rows: Ints, wanted: WantedMeters) -> None:
        """The switch has taken these meters. A lender's is judged only while it keeps its rate.

        Its rate jumps whenever another lender wakes or falls quiet. TCP then passes little for a moment,
        which is no fault of the bucket, and each further rewrite would refill a deep one.
        """
        self._strikes[rows[wanted.lends[rows]]] = 0

    def _judge_span(self, wanted: WantedMeters, confirmed: ConfirmedMeters) -> None:
        rows = np.flatnonzero((self._span_bits[:, DROPPED] > 0) | (self._strikes > 0))
        offered, dropped = self._span_bits[rows].T
        rate_kbit = confirmed.listed_rate_kbit[rows]
        passed_little = offered - dropped < _STARVED_BELOW * 1000 * rate_kbit * self._span_s

        # A sender that backs off for a moment loses one strike, and one that gets its rate loses all.
        strikes = self._strikes[rows] + np.where(dropped > 0, 1, -1)
        strikes[~passed_little] = 0
        # A slow meter may rightly pass nothing for seconds, while it saves up for one frame.
        bucket_s = np.ceil(confirmed.burst_kbit[rows] / np.maximum(rate_kbit, 1))
        strikes_needed = np.maximum(_STRIKES, bucket_s)
        starves = (strikes >= strikes_needed) & wanted.in_kbit()[rows]

        was_deep = self.deep_bucket[rows]
        self.deep_bucket[rows] = starves | was_deep
        self.still_starves[rows] = starves & was_deep
        # The deep bucket gets a trial of its own. The cap lets a warning end soon after its cause.
        newly_deep = starves & ~was_deep
        self._strikes[rows] = np.where(newly_deep, 0, np.minimum(strikes, strikes_needed + 1))
