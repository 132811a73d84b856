"""What the switch has made of each meter: the rate that it took, how it lists it, and what it refused."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.openflow.meters.meter_rows import Bools, Ints, Rows, column

# No meter takes a rate under 1, so these two can stand in the place of one.
ABSENT = 0  # the meter is not on the switch
MISSHAPEN = -1  # it is there, but with other flags or bands than the app gives it


class MeterConfigs(NamedTuple):
    """Some meters as OpenFlow spells them. All three fields are 0 for one that the switch does not have."""

    flags: NDArray[Any]
    rate_kbit: Ints
    burst_kbit: Ints

    def where(self, chosen: Ints | Bools) -> MeterConfigs:
        return MeterConfigs(self.flags[chosen], self.rate_kbit[chosen], self.burst_kbit[chosen])

    def by_id(self, ids: NDArray[Any]) -> dict[int, tuple[int, int, int]]:
        configs = zip(self.flags.tolist(), self.rate_kbit.tolist(), self.burst_kbit.tolist())
        return dict(zip(ids.tolist(), configs))


class ConfirmedMeters(Rows):
    """Holds rates, and no shares."""

    def __init__(self) -> None:
        self.rate_kbit = column(np.int64)  # of the last write that the switch took; or ABSENT or MISSHAPEN
        self.burst_kbit = column(np.int64)  # the bucket that was chosen for that write
        # The same write as the switch lists it, which may be rounded. These are the values in force.
        self.listed_flags = column(np.uint16)
        self.listed_rate_kbit = column(np.int64)
        self.listed_burst_kbit = column(np.uint32)
        self.awaits_retry = column(np.bool_)  # the last write was refused, and is not to be sent again yet

    def taken(self, rows: Ints, sent: MeterConfigs, burst_kbit: Ints) -> None:
        """The switch has taken these writes. Until it says otherwise, it lists them as they were sent."""
        self.rate_kbit[rows] = sent.rate_kbit
        self.burst_kbit[rows] = burst_kbit
        self.awaits_retry[rows] = False
        self.set_listed(rows, sent)

    def refused(self, row: int) -> None:
        self.awaits_retry[row] = True

    def retry(self) -> None:
        self.awaits_retry[:] = False

    def found(self, rows: Ints, listed: MeterConfigs, wanted_flags: NDArray[Any]) -> None:
        """The switch lists these meters in a form that the app did not write."""
        present = (listed.flags != 0) | (listed.rate_kbit != 0)
        usable = (listed.flags == wanted_flags) & (listed.rate_kbit > 0)
        self.rate_kbit[rows] = np.select([usable, present], [listed.rate_kbit, MISSHAPEN], ABSENT)
        self.burst_kbit[rows] = listed.burst_kbit
        self.awaits_retry[rows] = False
        self.set_listed(rows, listed)

    def set_listed(self, rows: Ints, listed: MeterConfigs) -> None:
        self.listed_flags[rows] = listed.flags
        self.listed_rate_kbit[rows] = listed.rate_kbit
        self.listed_burst_kbit[rows] = listed.burst_kbit

    def differ_from(self, rows: Ints, listed: MeterConfigs) -> Bools:
        """For each of `rows`, whether the switch now lists it otherwise than is recorded."""
        differs: Bools = listed.flags != self.listed_flags[rows]
        differs |= listed.rate_kbit != self.listed_rate_kbit[rows]
        differs |= listed.burst_kbit != self.listed_burst_kbit[rows]
        return differs
