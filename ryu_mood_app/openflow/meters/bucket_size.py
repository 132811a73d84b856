"""Chooses the size of each meter's bucket, which OpenFlow calls its burst."""

from __future__ import annotations

import numpy as np

from ryu_mood_app.model.settings import Settings
from ryu_mood_app.openflow.meters.meter_rows import Bools, Ints
from ryu_mood_app.openflow.meters.wanted_meters import MAX_KBIT

_SEGMENT_KBIT = 540  # 64 KiB and its headers


def bucket_kbit(
    target_kbit: Ints, settings: Settings, *, in_kbit: Bools, drops_segments: Bools, deep: Bools
) -> Ints:
    """By row. A bucket holds `settings.burst` seconds of the meter's target, and at least a few frames.

    - For a meter that `drops_segments`, it also holds a whole offloaded segment.
    - A `deep` one, for a meter that starves, holds both a segment and a second of the target.
    - For a meter that counts packets, it holds just a second of the target.
    """
    usual = np.maximum(target_kbit * settings.burst, settings.min_burst_kbit)
    for_a_segment = (drops_segments | deep) * _SEGMENT_KBIT
    for_a_second = deep * target_kbit
    largest = np.maximum(usual, np.maximum(for_a_segment, for_a_second))
    size = np.minimum(largest, MAX_KBIT).astype(np.int64)
    return np.where(in_kbit, size, target_kbit)
