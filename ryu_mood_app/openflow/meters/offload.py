"""Corrects meters for offloaded segments.

Linux hands its kernel datapath up to 64 KiB of a TCP stream as one packet, which is cut into frames only as
it leaves. A meter takes such a segment whole or drops it whole, and charges one header for it. So:

- A bucket must hold a whole segment, or a small share loses most of them.
- The wire carries up to 4.5% more than the meter counts, and shares that fill a port would overfill it. The
  port's queue then divides it, to the cost of the small shares. The meter is written lower by that much.

OpenFlow does not say whether a switch offloads, but a meter's mean packet size does.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ryu_mood_app.openflow.meters.confirmed_meters import ConfirmedMeters
from ryu_mood_app.openflow.meters.counting import Reading
from ryu_mood_app.openflow.meters.meter_rows import Bools, Floats, Ints, Rows, Stats, column

_ETHERNET_BYTES = 14
_VLAN_TAGS_BYTES = 8
_HEADER_BYTES = 66  # Ethernet, IPv4, and TCP with time stamps
_LARGEST_JUMBO_BYTES = 9300
_BYTES_PER_KBIT = 125
_MEMORY_S = 4.0  # of the mean packet size
_OVERHEAD_STEP = 0.01  # a smaller change of the overhead is not worth a rewrite

_COUNTERS = ("packets", "bytes", "dropped_packets", "dropped_bytes")
_PACKETS = _COUNTERS.index("packets")
_DROPPED_PACKETS = _COUNTERS.index("dropped_packets")
_LARGEST_COUNT = 2**63  # a switch gives all ones for a counter that it lacks


class _Traffic(NamedTuple):
    """What some meters have counted since the last reading."""

    rows: Ints
    offered_packets: Floats
    offered_bytes: Floats
    dropped_packets: Floats
    dropped_bytes: Floats

    def passed_bytes(self) -> Floats:
        return self.offered_bytes - self.dropped_bytes

    def packet_bytes(self) -> Floats:
        """The mean size of the packets offered, or of those dropped where that is larger."""
        offered = self.offered_bytes / np.maximum(self.offered_packets, 1)
        dropped = self.dropped_bytes / np.maximum(self.dropped_packets, 1)
        larger: Floats = np.maximum(offered, dropped)
        return larger


class Offload(Rows):
    """*Overhead* is the headers that the wire carries and a meter misses, as a part of what it counts."""

    def __init__(self) -> None:
        self.drops_segments = column(np.bool_)  # it has dropped some, so its bucket must hold one
        self._totals = column(np.float64, width=len(_COUNTERS))  # at the last reading
        self._recent_packets = column(np.float32)  # passed lately, with older ones fading
        self._recent_bytes = column(np.float32)
        self._overhead = column(np.float32)  # of the packets that it has passed lately
        self._applied_overhead = column(np.float32)  # what the meter's target already allows for
        self._error_kbit = column(np.float32)  # put on the wire beyond the share, while the two differ
        # Until a packet is too large for any frame, a large one may be a jumbo frame, which has no overhead.
        self._switch_offloads = False

    def targets_kbit(self, share_kbit: Ints) -> Ints:
        """By row, the rate at which each meter puts its share on the wire."""
        wire_per_counted = 1.0 + self._applied_overhead.astype(np.float64)
        return np.asarray(np.ceil(share_kbit / wire_per_counted), np.int64)

    def wire_per_counted(self, rows: Ints) -> Floats:
        """The bits on the wire for each bit that these meters count."""
        return 1.0 + self._overhead[rows].astype(np.float64)

    def watch(
        self, stats: Stats, reading: Reading, *, in_kbit: Bools, confirmed: ConfirmedMeters, mtu: int
    ) -> None:
        """Learn the packets' sizes from a reading of the counters."""
        traffic = self._take_counters(stats, reading, in_kbit)
        frame_bytes = mtu + _ETHERNET_BYTES
        packet_bytes = traffic.packet_bytes()
        oversized = packet_bytes > frame_bytes + _VLAN_TAGS_BYTES
        dropping = traffic.dropped_packets > 0
        self.drops_segments[traffic.rows[oversized & dropping]] = True
        if (oversized & (packet_bytes > _LARGEST_JUMBO_BYTES)).any():
            self._switch_offloads = True
        if self._switch_offloads:
            overhead = self._measure_overhead(traffic, reading.elapsed_s, frame_bytes)
            self._apply_overhead(traffic, overhead, reading.elapsed_s, confirmed)

    def _take_counters(self, stats: Stats, reading: Reading, in_kbit: Bools) -> _Traffic:
        """The traffic of the meters that have passed packets, and whose counters can be believed."""
        totals = np.column_stack([stats[name] for name in _COUNTERS]).astype(np.float64)
        growth = totals - self._totals
        self._totals[:] = totals

        busy = growth[:, _PACKETS] != 0
        rows = np.flatnonzero(busy & in_kbit & reading.believed & ~reading.carried_over)
        # A rewrite zeroes the counters, so all that they then show is new.
        counted = np.where(reading.rewritten[rows, None], totals[rows], growth[rows])
        none_fell = (counted >= 0).all(axis=1)
        none_missing = (totals[rows] < _LARGEST_COUNT).all(axis=1)
        some_passed = counted[:, _PACKETS] > counted[:, _DROPPED_PACKETS]
        usable = none_fell & none_missing & some_passed
        return _Traffic(rows[usable], *counted[usable].T)

    def _measure_overhead(self, traffic: _Traffic, elapsed_s: float, frame_bytes: int) -> Floats:
        rows = traffic.rows
        fading = np.exp(-elapsed_s / _MEMORY_S)
        packets = self._recent_packets[rows] * fading + (traffic.offered_packets - traffic.dropped_packets)
        size = self._recent_bytes[rows] * fading + traffic.passed_bytes()
        payload_bytes = size - _HEADER_BYTES * packets
        frames = payload_bytes / (frame_bytes - _HEADER_BYTES)
        uncounted_headers = np.maximum(frames - packets, 0)
        overhead: Floats = uncounted_headers * _HEADER_BYTES / np.maximum(size, 1)

        self._recent_packets[rows] = packets
        self._recent_bytes[rows] = size
        self._overhead[rows] = overhead
        return overhead

    def _apply_overhead(
        self, traffic: _Traffic, overhead: Floats, elapsed_s: float, confirmed: ConfirmedMeters
    ) -> None:
        """Let the targets allow for the overhead, where that is worth a rewrite."""
        rows = traffic.rows
        applied = self._applied_overhead[rows]
        gap = overhead - applied
        outdated = np.abs(gap) > _OVERHEAD_STEP
        passed_kbit = traffic.passed_bytes() / _BYTES_PER_KBIT
        error_kbit = np.where(outdated, self._error_kbit[rows] + gap * passed_kbit, 0)

        # A sender that the port's queue holds just under its meter's rate loses nothing at the meter,
        # and still takes more than its share. For any other that loses nothing, the rate has no effect.
        allowed_on_wire_kbit = confirmed.rate_kbit[rows] * (1 + applied) * elapsed_s
        over_its_share = passed_kbit * (1 + overhead) > allowed_on_wire_kbit
        rate_matters = over_its_share | (traffic.dropped_packets > 0)

        # A rewrite refills the bucket, so after the first it waits until the error has come to as much.
        worth_a_refill = (applied == 0) | (np.abs(error_kbit) > confirmed.burst_kbit[rows])
        due = outdated & worth_a_refill & rate_matters
        to_apply = np.where(overhead < _OVERHEAD_STEP, 0, overhead)
        self._applied_overhead[rows[due]] = to_apply[due]
        self._error_kbit[rows] = np.where(due, 0, error_kbit)
