"""Turns a switch's meter counters into rates and debts.

A meter counts the bytes that enter it and the bytes that it drops. Switches differ in what a rewrite does to
the two: Open vSwitch zeroes both, and others keep one or both. So the counters are read again straight after
a rewrite, which shows which of them fell, until both are known to be zeroed.

A reading is believed only if it is possible: both counters are there, neither fell by itself, and no more
passed than the meter allows. Otherwise its bits are NaN, so the meter is unmeasured for that window and its
debt stays as it was.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.control.usage import Measurement
from ryu_mood_app.openflow.codec import messages
from ryu_mood_app.openflow.meters import pacing
from ryu_mood_app.openflow.meters.meter_rows import Rows
from ryu_mood_app.openflow.meters.meter_table import NO_SLOT, Ints, MeterTable
from ryu_mood_app.openflow.meters.offload import Offload
from ryu_mood_app.openflow.meters.starvation import Starvation

Stats = NDArray[Any]
Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]

_SHORTEST_WINDOW = 0.2  # of an epoch
_NO_COUNTER = 2**64 - 1
_ZEROINGS_TO_TRUST = 5
_RATE_ERROR = 1.1  # a meter and its clock may be this far out


class Counters:
    def __init__(self, meters: MeterTable, epoch_s: float, mtu: int = 1500) -> None:
        self.read_at: float | None = None
        self.reading_due = False  # meters were rewritten, and what that did to their counters is not known
        self.missing = False  # the last reading had meters with no byte counters
        self._meters = meters
        self._epoch_s = epoch_s
        self._starvation = Starvation(meters)
        self._offload = Offload(mtu)
        self._window_s = 0.0
        self._zeroings = np.zeros(2, int)  # for each counter, how many rewrites in a row have zeroed it
        self._clock_runs_on = True  # no meter's age has been seen to start again

    def read(self, stats: Stats, now: float) -> bool:
        """Returns whether the counters show a rewrite by another, or that a meter or its entry has gone."""
        rows, stats = self._meters.rows, self._by_row(stats)
        listed = stats["length"] > 0
        elapsed = self._elapsed(rows, stats, now)
        present = _has_counters(stats)
        count = 8.0 * np.column_stack([stats["bytes"], stats["dropped_bytes"]])
        comparable = present & rows["counting"]
        tampered = comparable & ~rows["reset_due"] & (count[:, 0] < rows["count"][:, 0])
        tampered |= (rows["entries"] > 0) & (stats["flows"] == 0)
        tampered |= rows["counting"] & ~listed

        bits, carried_over = self._bits_since(rows, count, comparable, elapsed)
        sound = _possible(rows, bits, comparable, elapsed)
        if (comparable & rows["reset_due"] & ~sound).any():
            self._zeroings[:] = 0  # what was learned may be wrong
        if elapsed:
            rows["window"] += np.where(sound[:, None], bits, np.nan)
        if elapsed >= _SHORTEST_WINDOW * self._epoch_s:
            rows["recent_bps"] = np.where(sound[:, None], bits / elapsed, rows["recent_bps"])
        # What a switch adds or takes by rounding the rate is not the sender's doing.
        due_kbit = (rows["last_share"] + rows["listed_rate"] - rows["rate"]) * elapsed
        debt = pacing.debt_after(
            rows["debt"], passed_kbit=_passed_kbit(bits), due_kbit=due_kbit, bucket_kbit=rows["burst"]
        )
        rows["debt"] = np.where(sound & _in_kbit(rows), debt, rows["debt"])
        self._offload.watch(rows, stats, sound & ~carried_over, elapsed)
        rows["count"], rows["counting"], rows["entries"] = count, present, stats["flows"]
        rows["reset_due"], rows["unread_s"] = False, 0

        self._window_s += elapsed
        self.read_at, self.reading_due, self.missing = now, False, bool((listed & ~present).any())
        return bool(tampered.any())

    def rewritten(self, index: Ints, now: float) -> None:
        """The switch has taken new rates for these rows, which still show their old ones."""
        rows, unread_s = self._meters.rows, 0.0 if self.read_at is None else now - self.read_at
        rows.put(index[rows["rate"][index] == 0], count=0, window=0, age_s=0, counting=True)
        rows.put(index, unread_s=unread_s, reset_due=True, refilled=True)
        rows["tokens"][index] += rows["listed_rate"][index] * unread_s
        in_doubt = (rows["count"][index[rows["counting"][index]]] > 0) & (self._zeroings < _ZEROINGS_TO_TRUST)
        self.reading_due |= bool(in_doubt.any())

    def measure(self) -> Measurement | None:
        """The demands' rates since the last window closed. A window that is too short stays open."""
        if self._window_s < _SHORTEST_WINDOW * self._epoch_s:
            return None
        rows = self._meters.rows
        # A fresh bucket, spent within the short first window after a connect, is no rate worth reporting.
        short = rows["refilled"] & (self._window_s < 0.8 * self._epoch_s)
        offered, dropped = rows["window"].T / np.where(short, self._epoch_s, self._window_s)
        rows["measured"] = rows["counting"] & ~np.isnan(offered)
        rows["passed_bps"], rows["offered_bps"] = offered - dropped, offered
        self._starvation.watch(self._window_s)
        rows["window"], rows["refilled"], self._window_s = 0, False, 0.0
        chosen = rows["measured"] & (rows["slot"] != NO_SLOT)
        on_wire = 1.0 + rows["uncounted"][chosen].astype(np.float64)
        rates = (rows[name][chosen] * on_wire for name in ("passed_bps", "offered_bps"))
        return Measurement(rows["slot"][chosen].astype(np.int64), rows["serial"][chosen], *rates)

    def _by_row(self, stats: Stats) -> Stats:
        """The statistics in the order of the rows. All fields are 0 for a meter that is not listed."""
        index, ours = self._meters.locate(stats["id"])
        opaque = np.dtype((np.void, stats.itemsize))  # which numpy moves far faster than records
        ordered = np.zeros(len(self._meters.rows), opaque)
        ordered[index] = stats.view(opaque)[ours]
        return ordered.view(stats.dtype)

    def _elapsed(self, rows: Rows, stats: Stats, now: float) -> float:
        """Seconds since the last reading: by the switch's clock if it is good, since a reply may wait."""
        elapsed = 0.0 if self.read_at is None else now - self.read_at
        age = np.where(stats["nanoseconds"] < 10**9, stats["seconds"] + stats["nanoseconds"] / 1e9, 0)
        steps = (age - rows["age_s"])[(rows["age_s"] > 0) & (age > 0)]
        self._clock_runs_on &= not (rows["reset_due"] & (age < rows["age_s"]) & (stats["length"] > 0)).any()
        rows["age_s"] = age
        if self._clock_runs_on and len(steps) and stats["nanoseconds"].any():
            step = float(np.median(steps))
            if step > 0 and abs(step - elapsed) < self._epoch_s / 2:
                return step
        return elapsed

    def _bits_since(
        self, rows: Rows, count: Floats, comparable: Bools, elapsed: float
    ) -> tuple[Floats, Bools]:
        """The bits offered and dropped since the last reading, and the rows whose rewrite kept a counter."""
        bits: Floats = count - rows["count"]
        carried_over = np.zeros(len(bits), bool)
        reset = np.flatnonzero(rows["reset_due"] & comparable)
        if len(reset):
            recent_bps, had_counted = rows["recent_bps"][reset], rows["count"][reset] > 0
            fell = had_counted & ((bits[reset] < 0) | (self._zeroings >= _ZEROINGS_TO_TRUST))
            mostly = 2 * fell.sum(axis=0) >= had_counted.sum(axis=0)
            self._zeroings = np.where(mostly, self._zeroings + fell.any(axis=0), 0)
            zeroed, kept = fell.any(axis=1, keepdims=True), (had_counted & ~fell).any(axis=1, keepdims=True)
            # What was counted between the last reading and the rewrite is lost, and can only be estimated.
            afresh = count[reset] + recent_bps * rows["unread_s"][reset, None]
            # If one counter was zeroed and the other kept, their difference means nothing.
            bits[reset] = np.where(zeroed, np.where(kept, recent_bps * elapsed, afresh), bits[reset])
            carried_over[reset] = kept.ravel()
        return bits, carried_over


def _has_counters(stats: Stats) -> Bools:
    """A switch gives all ones for a counter that it lacks, or counts the packets and leaves the bytes 0."""
    present: Bools = stats["length"] >= stats.itemsize
    for packets, size in (("packets", "bytes"), ("dropped_packets", "dropped_bytes")):
        counts_packets = (stats[packets] != 0) & (stats[packets] != _NO_COUNTER)
        present &= (stats[size] != _NO_COUNTER) & ~(counts_packets & (stats[size] == 0))
    return present


def _possible(rows: Rows, bits: Floats, comparable: Bools, elapsed: float) -> Bools:
    """Which meters can have counted these bits. Takes what passed out of their `tokens`."""
    passed_kbit = np.where(comparable, _passed_kbit(bits), 0)
    # The deepest bucket that a switch is known to keep is the burst and a second of the rate.
    depth = rows["burst"] + rows["listed_rate"]
    left = rows["tokens"] + depth * rows["reset_due"] + _RATE_ERROR * rows["listed_rate"] * elapsed
    left -= passed_kbit
    rows["tokens"] = np.where(comparable, np.clip(left, 0, depth), depth)
    within_rate: Bools = (left >= 0) | ~_in_kbit(rows)
    return comparable & (bits[:, 1] >= 0) & (passed_kbit >= 0) & within_rate


def _passed_kbit(bits: Floats) -> Floats:
    return (bits[:, 0] - bits[:, 1]) / 1000


def _in_kbit(rows: Rows) -> Bools:
    in_kbit: Bools = rows["flags"] & messages.KBPS != 0
    return in_kbit
