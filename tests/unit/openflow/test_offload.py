"""A saturated meter that, like the kernel datapath's, counts an offloaded segment with one header."""

from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

from ryu_mood_app.model.settings import Settings
from ryu_mood_app.openflow.codec import messages
from ryu_mood_app.openflow.meters.counters import Counters
from ryu_mood_app.openflow.meters.meter_table import MeterTable
from ryu_mood_app.openflow.meters.meter_writer import MeterWriter
from tests.support.planning import plan_of_one_share

SEGMENT = 66 + 20 * 1448  # 20 frames of 1514 bytes
COUNTERS = ("packets", "bytes", "dropped_packets", "dropped_bytes")


def run(share, packet_sizes, mtu=1500, *, shares=None, zeroed=COUNTERS, early_packets=0, paced_kbit=None):
    """An epoch for each size. Returns the rates and bursts written, and the last bit/s reported.

    `shares` changes the share, by epoch. A rewrite clears the `zeroed` counters, and `early_packets` pass
    before they are read again. With `paced_kbit`, the sender offers no more than that, as the meter counts.
    """
    meters = MeterTable(range(1, 9))
    counters = Counters(meters, 1.0, mtu)
    writer = MeterWriter(1, meters, counters, Settings(Path()))
    meters.want("d", slot=0)
    meters.assign_ids()
    stats, written = np.zeros(1, messages.METER_STATS_ROW), []
    stats["id"], stats["length"] = 1, stats.itemsize
    counters.read(stats[:0], 0)
    for now, size in enumerate(packet_sizes):
        share = (shares or {}).get(now, share)
        plan = plan_of_one_share(share)
        for writes in writer.writes(plan, epoch_began=True):
            if len(writes.rows):
                writer.confirm(writes, {}, now)
                written.append((writes.rate[0], writes.burst[0]))
                for name in zeroed:
                    stats[name] = 0
                stats["packets"] += early_packets
                stats["bytes"] += early_packets * size
                counters.read(stats, now)
        passed = int(written[-1][0]) * 125 // size
        offered = paced_kbit * 125 // size if paced_kbit else passed + 2
        for name, packets in (("", offered), ("dropped_", max(offered - passed, 0))):
            stats[f"{name}packets"] += packets
            stats[f"{name}bytes"] += packets * size
        counters.read(stats, now + 1)
        measurement = counters.measure()
    return written, measurement.delivered_bps[0]


def test_segments_put_the_share_on_the_wire_after_one_rewrite():
    written, delivered_bps = run(100_000, [SEGMENT] * 30)
    assert len(written) == 2
    assert written[-1][0] * 20 * 1514 / SEGMENT == pytest.approx(100_000, rel=1e-4)
    assert delivered_bps == pytest.approx(100e6, rel=0.005)


def test_a_sender_just_under_the_meters_rate_is_corrected_though_it_loses_nothing():
    written, delivered_bps = run(100_000, [SEGMENT] * 10, paced_kbit=99_400)
    assert len(written) == 2
    assert delivered_bps == pytest.approx(100e6, rel=0.005)


def test_a_sender_within_its_share_on_the_wire_costs_no_rewrite():
    written, _ = run(100_000, [SEGMENT] * 10, paced_kbit=95_000)
    assert written == [(100_000, 25_000)]


def test_a_small_share_gets_a_bucket_for_the_largest_segment():
    written, _ = run(1000, [SEGMENT] * 3)
    assert written[0][1] * 125 < 2**16 < written[-1][1] * 125


def test_segments_of_changing_size_do_not_keep_refilling_the_bucket():
    written, _ = run(500, [SEGMENT, *([2962] * 8 + [SEGMENT] * 8) * 4])
    assert len(written) == 2


def test_the_rate_is_exact_again_once_plain_frames_follow():
    written, _ = run(100_000, [SEGMENT] * 5 + [1514] * 60)
    assert written[1][0] < written[-1][0] == 100_000


@pytest.mark.parametrize(("size", "mtu"), [(1514, 1500), (1518, 1500), (9014, 1500), (9014, 9000)])
def test_plain_and_jumbo_frames_are_not_corrected(size, mtu):
    assert run(100_000, [size] * 10, mtu)[0] == [(100_000, 25_000)]


def test_segments_of_jumbo_frames_are_corrected_by_their_own_headers():
    written, _ = run(100_000, [66 + 7 * 8948] * 10, mtu=9000)
    assert written[-1][0] == pytest.approx(100_000, rel=0.01)


@pytest.mark.parametrize("zeroed", [some for n in range(5) for some in combinations(COUNTERS, n)], ids=str)
def test_counters_that_a_rewrite_keeps_are_not_taken_for_segments(zeroed):
    written, _ = run(400, [1000] * 20, shares={4: 410, 8: 400, 12: 410}, zeroed=zeroed, early_packets=3)
    assert written[-1] == (410, 102)
