"""Corrects meters for offloaded segments.

Linux hands its kernel datapath up to 64 KiB of a TCP stream as one packet, which is cut into frames only as
it leaves. A meter takes such a segment whole or drops it whole, and charges one header for it. So:

- A bucket must hold a whole segment, or a small share loses most of them.
- The wire carries up to 4.5% more than the meter counts, and shares that fill a port would overfill it. The
  port's queue then divides it, to the cost of the small shares. The meter is written lower by that much.

OpenFlow does not say whether a switch offloads, but a meter's mean packet size does.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.openflow.codec import messages
from ryu_mood_app.openflow.meters.meter_rows import Rows
from ryu_mood_app.openflow.meters.meter_table import Ints

Array = NDArray[Any]

_ETHERNET, _VLAN_TAGS = 14, 8
_HEADERS = 66  # Ethernet, IPv4, and TCP with time stamps
_LARGEST_JUMBO = 9300
_MEMORY_S = 4.0  # of the mean packet size
_STEP = 0.01  # a smaller change of the correction is not worth a rewrite


class Offload:
    def __init__(self, mtu: int) -> None:
        self._frame = mtu + _ETHERNET
        # Until then, a large packet may be a jumbo frame, whose headers are all counted.
        self._proven = False

    def watch(self, rows: Rows, stats: Array, sound: Array, elapsed: float) -> None:
        """Take in a reading of the counters. `sound` says for which rows it can be believed."""
        names = ("packets", "bytes", "dropped_packets", "dropped_bytes")
        count = np.column_stack([stats[name] for name in names]).astype(np.float64)
        step, rows["sizes_count"] = count - rows["sizes_count"], count
        index = np.flatnonzero((step[:, 0] != 0) & sound & (rows["flags"] & messages.KBPS != 0))
        step = np.where(rows["reset_due"][index, None], count[index], step[index])  # a rewrite zeroes them
        usable = (step >= 0).all(axis=1) & (count[index] < 2**63).all(axis=1) & (step[:, 0] > step[:, 2])
        index, step = index[usable], step[usable]

        largest = (step[:, 1::2] / np.maximum(step[:, ::2], 1)).max(axis=1)
        self._proven |= bool((largest > max(_LARGEST_JUMBO, self._frame + _VLAN_TAGS)).any())
        dropping = step[:, 2] > 0
        rows["segments"][index[dropping & (largest > self._frame + _VLAN_TAGS)]] = True
        if self._proven:
            self._correct(rows, index, step[:, :2] - step[:, 2:], dropping, elapsed)

    def _correct(self, rows: Rows, index: Ints, passed: Array, dropping: Array, elapsed: float) -> None:
        """`passed` holds the packets and bytes that each meter of `index` has just let through."""
        lately = rows["sizes"][index] * np.exp(-elapsed / _MEMORY_S) + passed
        packets, size = lately.T
        frames = (size - _HEADERS * packets) / (self._frame - _HEADERS)
        uncounted = np.maximum(frames - packets, 0) * _HEADERS / np.maximum(size, 1)
        rows["sizes"][index], rows["uncounted"][index] = lately, uncounted

        # A rewrite refills the bucket, so after the first it waits until the error has come to as much.
        correction = rows["correction"][index]
        off = np.abs(uncounted - correction) > _STEP
        error_kbit = np.where(
            off, rows["error_kbit"][index] + (uncounted - correction) * passed[:, 1] / 125, 0
        )
        due = dropping & off & ((correction == 0) | (np.abs(error_kbit) > rows["burst"][index]))
        rows["correction"][index[due]] = np.where(uncounted < _STEP, 0, uncounted)[due]
        rows["error_kbit"][index] = np.where(due, 0, error_kbit)


def as_counted(share_kbit: Ints, rows: Rows) -> Ints:
    """The rate at which each meter puts its share on the wire."""
    return np.asarray(np.ceil(share_kbit / (1.0 + rows["correction"].astype(np.float64))), np.int64)
