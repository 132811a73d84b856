"""What is wanted of each meter: whose it is, and its share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ryu_mood_app.control.plan import Plan
from ryu_mood_app.openflow.codec import messages
from ryu_mood_app.openflow.meters.meter_rows import Bools, Ints, Rows, column

NO_SLOT = -1
MAX_KBIT = 2**32 - 1  # OpenFlow has 32 bits for a rate, and 32 for a burst


class DemandShares(NamedTuple):
    """What a plan gives the meters of demands. The three arrays are in the same order."""

    rows: Ints
    slots: Ints
    share_kbit: Ints
    moved: int  # how many of the shares differ from those of the plan before


class WantedMeters(Rows):
    """Holds shares, and no rates."""

    def __init__(self) -> None:
        self.used = column(np.bool_)  # the row belongs to a meter
        self.slot = column(np.int32)  # of its demand in the plan; NO_SLOT for any other meter
        self.serial = column(np.int64)  # tells its demand from others that have had the slot
        self.share_kbit = column(np.int64)
        self.lends = column(np.bool_)  # its demand is a lender
        self.flags = column(np.uint16)  # OpenFlow's meter flags

    def __len__(self) -> int:
        return len(self.used)

    def of_demands(self) -> Bools:
        """Which rows are the meters of demands."""
        has_slot: Bools = self.slot != NO_SLOT
        return self.used & has_slot

    def in_kbit(self) -> Bools:
        """Which meters limit bits, and not packets."""
        in_kbit: Bools = (self.flags & messages.KBPS) != 0
        return in_kbit

    def add(
        self, rows: Ints, *, slots: Sequence[int], flags: Sequence[int], share_kbit: Sequence[int]
    ) -> None:
        self.used[rows] = True
        self.slot[rows] = slots
        self.flags[rows] = flags
        self.share_kbit[rows] = share_kbit

    def set_slot(self, row: int, slot: int) -> None:
        self.slot[row] = slot

    def set_share(self, row: int, share_kbit: int) -> None:
        self.share_kbit[row] = share_kbit

    def follow(self, plan: Plan, dpid: int) -> DemandShares:
        """Take the demands' shares on one switch from the plan."""
        rows = np.flatnonzero(self.of_demands())
        slots = self.slot[rows].astype(np.int64)
        share_kbit = np.minimum(plan.kbit_at(dpid)[slots], MAX_KBIT)
        moved = int(np.count_nonzero(share_kbit != self.share_kbit[rows]))
        self.share_kbit[rows] = share_kbit
        self.serial[rows] = plan.snapshot.columns.serial[slots]
        self.lends[rows] = plan.division.lenders[slots]
        return DemandShares(rows, slots, share_kbit, moved)
