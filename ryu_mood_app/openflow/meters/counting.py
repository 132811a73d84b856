"""Works out from its counters how many bits each meter was offered and has dropped.

A meter counts the bytes that enter it and the bytes that it drops. Switches differ in what a rewrite does to
the two: Open vSwitch zeroes both, and others keep one or both. So the counters are read again straight after
a rewrite, which shows which of them fell, until both are known to be zeroed.

A reading is believed only if it is possible: both counters are there, neither fell by itself, and no more
passed than the meter allows. Otherwise its bits are NaN, so the meter is unmeasured for that window and its
debt stays as it was.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ryu_mood_app.openflow.codec.structures import NO_COUNTER
from ryu_mood_app.openflow.meters.confirmed_meters import ABSENT, ConfirmedMeters
from ryu_mood_app.openflow.meters.meter_rows import Bools, Floats, Ints, Rows, Stats, column

# An array of bits or of bit/s has a pair of values in each row, one for each of a meter's byte counters.
OFFERED, DROPPED = range(2)

SHORTEST_WINDOW = 0.2  # of an epoch
_FULL_WINDOW = 0.8  # of an epoch
_ZEROINGS_TO_TRUST = 5
_RATE_ERROR = 1.1  # a meter and its clock may be this far out


class Reading(NamedTuple):
    """What the counters say of the time since they were last read. Arrays are by row."""

    elapsed_s: float
    passed_kbit: Floats  # means nothing where the meter is not `believed`
    believed: Bools
    rewritten: Bools  # in that time
    carried_over: Bools  # rewritten, and a counter has kept its value
    tampered: bool  # another has rewritten a meter, or deleted it or its flow entries
    lacks_counters: bool  # some meter has no byte counters


class _Zeroing:
    """Learns whether rewrites on this switch zero each of the two counters."""

    def __init__(self) -> None:
        self._times_in_a_row = np.zeros(2, np.int64)

    def is_certain(self) -> Bools:
        return self._times_in_a_row >= _ZEROINGS_TO_TRUST

    def learn(self, *, had_counted: Bools, zeroed: Bools) -> None:
        """Both have a pair for each rewritten meter. A counter that was 0 before shows nothing."""
        mostly_zeroed = 2 * zeroed.sum(axis=0) >= had_counted.sum(axis=0)
        self._times_in_a_row = np.where(mostly_zeroed, self._times_in_a_row + zeroed.any(axis=0), 0)

    def forget(self) -> None:
        self._times_in_a_row[:] = 0


class Counting(Rows):
    """Adds up readings into a *window*, which is closed once an epoch and gives the measured bit/s."""

    def __init__(self) -> None:
        # At the last reading.
        self._total_bits = column(np.float64, width=2)
        self._has_baseline = column(np.bool_)  # the next reading can be set against `_total_bits`
        self._flow_entries = column(np.uint32)  # how many use the meter
        self._recent_bps = column(np.float32, width=2)  # stands in for what a rewrite wipes out
        self._most_tokens_kbit = column(np.float64)  # the most that its bucket can have held
        # Since the last reading.
        self.rewritten = column(np.bool_)
        self._unread_s = column(np.float32)  # from the reading to the rewrite
        # In the open window.
        self.window_bits = column(np.float64, width=2)  # NaN after a reading that was not believed
        self._refilled = column(np.bool_)  # it was rewritten, and so got a full bucket
        # In the last window that closed.
        self.measured = column(np.bool_)  # the two below are known
        self.passed_bps = column(np.float64)
        self.offered_bps = column(np.float64)

        self._zeroing = _Zeroing()

    def added(self, rows: Ints) -> None:
        """These meters are new on the switch, so their counters start at 0."""
        self._total_bits[rows] = 0
        self._has_baseline[rows] = True
        self.window_bits[rows] = 0

    def written(self, rows: Ints, *, unread_s: float, old_rate_kbit: Ints) -> None:
        """The switch has taken these meters, `unread_s` after the last reading."""
        self.rewritten[rows] = True
        self._refilled[rows] = True
        self._unread_s[rows] = unread_s
        self._most_tokens_kbit[rows] += old_rate_kbit * unread_s

    def is_in_doubt(self, rows: Ints) -> bool:
        """Whether only a reading can tell what the rewrite of these meters did to their counters."""
        with_baseline = rows[self._has_baseline[rows]]
        had_counted = self._total_bits[with_baseline] > 0
        return bool((had_counted & ~self._zeroing.is_certain()).any())

    def forget_absent(self, confirmed: ConfirmedMeters) -> None:
        self._has_baseline &= confirmed.rate_kbit != ABSENT

    def read(
        self, stats: Stats, elapsed_s: float, *, epoch_s: float, in_kbit: Bools, confirmed: ConfirmedMeters
    ) -> Reading:
        """Add a reading to the open window. `stats` is by row, and all 0 for a meter that is not listed."""
        listed = stats["length"] > 0
        has_counters = _has_counters(stats)
        comparable = has_counters & self._has_baseline
        total_bits = 8.0 * np.column_stack([stats["bytes"], stats["dropped_bytes"]])

        bits, carried_over = self._bits_since_reading(total_bits, comparable, elapsed_s)
        passed_kbit = (bits[:, OFFERED] - bits[:, DROPPED]) / 1000
        within_rate = self._spend_tokens(passed_kbit, comparable, elapsed_s, confirmed)
        believed = comparable & (bits[:, DROPPED] >= 0) & (passed_kbit >= 0)
        believed &= within_rate | ~in_kbit  # a meter that counts packets may pass any number of bits
        if (comparable & self.rewritten & ~believed).any():
            self._zeroing.forget()  # what was learned of rewrites may be wrong

        if elapsed_s:
            self.window_bits += np.where(believed[:, None], bits, np.nan)
        if elapsed_s >= SHORTEST_WINDOW * epoch_s:
            self._recent_bps[:] = np.where(believed[:, None], bits / elapsed_s, self._recent_bps)

        reading = Reading(
            elapsed_s=elapsed_s,
            passed_kbit=passed_kbit,
            believed=believed,
            rewritten=self.rewritten.copy(),
            carried_over=carried_over,
            tampered=self._shows_tampering(stats, total_bits, listed=listed, comparable=comparable),
            lacks_counters=bool((listed & ~has_counters).any()),
        )
        self._total_bits[:] = total_bits
        self._has_baseline[:] = has_counters
        self._flow_entries[:] = stats["flows"]
        self.rewritten[:] = False
        self._unread_s[:] = 0
        return reading

    def close_window(self, window_s: float, epoch_s: float) -> None:
        """Turn the window's bits into bit/s, and open the next."""
        # A fresh bucket, spent within the short first window after a connect, is no rate worth reporting.
        spread_over_epoch = self._refilled & (window_s < _FULL_WINDOW * epoch_s)
        seconds = np.where(spread_over_epoch, epoch_s, window_s)
        offered_bps, dropped_bps = self.window_bits.T / seconds
        self.measured[:] = self._has_baseline & ~np.isnan(offered_bps)
        self.offered_bps[:] = offered_bps
        self.passed_bps[:] = offered_bps - dropped_bps
        self.window_bits[:] = 0
        self._refilled[:] = False

    def _shows_tampering(self, stats: Stats, total_bits: Floats, *, listed: Bools, comparable: Bools) -> bool:
        fell = total_bits[:, OFFERED] < self._total_bits[:, OFFERED]
        rewritten_by_another = comparable & fell & ~self.rewritten
        lost_its_entries = (self._flow_entries > 0) & (stats["flows"] == 0)
        deleted = self._has_baseline & ~listed
        return bool((rewritten_by_another | lost_its_entries | deleted).any())

    def _bits_since_reading(
        self, total_bits: Floats, comparable: Bools, elapsed_s: float
    ) -> tuple[Floats, Bools]:
        """The bits offered and dropped since the last reading, and the rows whose rewrite kept a counter."""
        bits = total_bits - self._total_bits
        carried_over = np.zeros(len(bits), bool)
        rows = np.flatnonzero(self.rewritten & comparable)
        if not len(rows):
            return bits, carried_over

        growth = bits[rows]
        had_counted = self._total_bits[rows] > 0
        zeroed = had_counted & ((growth < 0) | self._zeroing.is_certain())
        self._zeroing.learn(had_counted=had_counted, zeroed=zeroed)
        any_zeroed = zeroed.any(axis=1, keepdims=True)
        any_kept = (had_counted & ~zeroed).any(axis=1, keepdims=True)

        recent_bps = self._recent_bps[rows]
        # What was counted between the last reading and the rewrite is lost, and can only be estimated.
        if_both_zeroed = total_bits[rows] + recent_bps * self._unread_s[rows, None]
        # If one counter was zeroed and the other kept, their difference means nothing.
        if_one_zeroed = recent_bps * elapsed_s
        estimate = np.where(any_kept, if_one_zeroed, if_both_zeroed)
        bits[rows] = np.where(any_zeroed, estimate, growth)
        carried_over[rows] = any_kept.ravel()
        return bits, carried_over

    def _spend_tokens(
        self, passed_kbit: Floats, comparable: Bools, elapsed_s: float, confirmed: ConfirmedMeters
    ) -> Bools:
        """Follow the most generous bucket that each meter could have. Returns where it covers what passed."""
        rate_kbit = confirmed.listed_rate_kbit
        # The deepest bucket that a switch is known to keep is the burst and a second of the rate.
        depth_kbit = confirmed.burst_kbit + rate_kbit
        refill_kbit = depth_kbit * self.rewritten
        earned_kbit = _RATE_ERROR * rate_kbit * elapsed_s
        left_kbit = self._most_tokens_kbit + refill_kbit + earned_kbit - passed_kbit
        self._most_tokens_kbit[:] = np.where(comparable, np.clip(left_kbit, 0, depth_kbit), depth_kbit)
        covered: Bools = left_kbit >= 0
        return covered


def _has_counters(stats: Stats) -> Bools:
    """A switch gives all ones for a counter that it lacks, or counts the packets and leaves the bytes 0."""
    present: Bools = stats["length"] >= stats.itemsize
    for packets, size in (("packets", "bytes"), ("dropped_packets", "dropped_bytes")):
        counts_packets = (stats[packets] != 0) & (stats[packets] != NO_COUNTER)
        only_packets = counts_packets & (stats[size] == 0)
        present &= (stats[size] != NO_COUNTER) & ~only_packets
    return present
