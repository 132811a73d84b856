"""Keeps the bytes on the wire true to the shares, although every rewrite of a meter refills its bucket.

TCP needs a bucket of about a quarter of a second, so a share that changed each second would let a
saturating sender through at 125%. Pacing takes those refills back:

1. The counters tell how far each meter has run ahead of its shares. That is its debt. Unused share is
   credit, up to one bucket, so a sender that keeps within its share never has a debt.
2. A meter that must be rewritten while in debt is written lower for one epoch, by the debt and at most by
   half, so that its rate and the refill add up to its share.
3. A share that then stays put is written exactly. What is left of the debt waits for the next change.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.model.settings import Settings

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]

_FORGIVEN = 0.005  # of the share: clock and counter error must not add up to a debt
_SEGMENT_KBIT = 540  # 64 KiB and its headers
_MAX_FIELD = 2**32 - 1


def burst_kbit(
    share_kbit: Ints, settings: Settings, *, deep: NDArray[np.bool_], segments: NDArray[np.bool_]
) -> Ints:
    """A bucket for `segments` holds a whole offloaded one. A `deep` one also holds a second of the share."""
    burst = np.maximum(share_kbit * settings.burst, settings.min_burst_kbit)
    burst = np.maximum(burst, np.maximum(deep * share_kbit, (deep | segments) * _SEGMENT_KBIT))
    return np.asarray(np.minimum(burst, _MAX_FIELD), np.int64)


def debt_after(debt_kbit: Floats, *, passed_kbit: Floats, due_kbit: Floats, bucket_kbit: Ints) -> Floats:
    """The debt after a span of traffic. It is negative for credit, which is at most one bucket."""
    return np.maximum(debt_kbit + passed_kbit - due_kbit * (1 + _FORGIVEN), -bucket_kbit)


def paced_kbit(
    *,
    share: Ints,
    last_share: Ints,
    rate: Ints,
    burst: Ints,
    debt: Floats,
    peak_burst: Ints,
    epoch_began: bool,
    epoch_s: float,
) -> Ints:
    """The rate to give each meter, which now runs at `rate` for the sake of `last_share`."""
    changed = share != last_share
    repaying = np.maximum(share - debt / epoch_s, (share + 1) // 2).astype(np.int64)
    paced = np.where(changed & (debt > burst / 2), repaying, share)
    # Where one bucket is worth many epochs of the share, only leaving the meter alone pays the debt.
    far_behind = (debt > 2.5 * np.maximum(burst, peak_burst)) & (4 * rate <= 3 * share)
    keep = (rate > 0) & (far_behind | (~changed & (rate < share) & (not epoch_began)))
    return np.where(keep, rate, paced)
