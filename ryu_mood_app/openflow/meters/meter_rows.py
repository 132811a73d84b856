"""What is kept of each meter, as one array for each column."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.control.demand_table import resized

_COLUMNS: list[Any] = [
    # What is wanted.
    ("slot", "i4"),
    ("serial", "i8"),
    ("share", "i8"),
    ("flags", "u2"),
    ("used", "?"),
    # What the switch has confirmed, and the same as it lists it, which may be rounded.
    ("resting", "?"),  # refused, and not to be sent again before the next retry
    ("entries", "u4"),  # how many flow entries the switch says use it
    ("rate", "i8"),  # 0: not on the switch; -1: there, but not as the app would make it
    ("burst", "i8"),
    ("listed_rate", "i8"),
    ("listed_burst", "u4"),
    ("listed_flags", "u2"),
    # Pacing.
    ("last_share", "i8"),  # the share that `rate` was chosen for
    ("debt", "f8"),
    ("peak_burst", "u4"),
    # Counting. A pair is (offered, dropped), in bits.
    ("count", "f8", 2),
    ("window", "f8", 2),
    ("recent_bps", "f4", 2),
    ("age_s", "f8"),  # as the switch last gave it; 0 if it has not
    ("tokens", "f8"),  # the most kbit that its bucket can hold now
    ("passed_bps", "f8"),  # in the last window that closed
    ("offered_bps", "f8"),
    ("unread_s", "f4"),  # from the last reading to the rewrite that followed
    ("counting", "?"),  # `count` is a baseline
    ("reset_due", "?"),  # rewritten since the last reading
    ("refilled", "?"),  # rewritten in this window
    ("measured", "?"),  # `passed_bps` and `offered_bps` are known
    # Offloaded segments.
    ("sizes_count", "f8", 4),  # packets and bytes offered, then dropped, at the last reading
    ("sizes", "f4", 2),  # packets and bytes passed lately
    ("uncounted", "f4"),  # headers that the wire carries, as a part of what the meter counts
    ("correction", "f4"),  # the value of that for which the meter is written
    ("error_kbit", "f4"),  # what the difference of the two has come to
    ("uncorrected", "u4"),  # the share that `last_share` stands for
    ("segments", "?"),  # it has dropped some, so its bucket must hold one
    # Starvation.
    ("span", "f4", 2),
    ("strikes", "i4"),
    ("deep", "?"),  # it gets the deep bucket
    ("starved", "?"),  # even so
]


class Rows:
    """Used like a numpy record array, which takes several times as long to work through a column."""

    def __init__(self) -> None:
        self._columns = {name: np.zeros((0, *shape), kind) for name, kind, *shape in _COLUMNS}

    def __len__(self) -> int:
        return len(self._columns["used"])

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self._columns[name]

    def __setitem__(self, name: str, values: Any) -> None:
        self._columns[name][...] = values

    def grow(self, size: int) -> None:
        self._columns = {name: resized(column, size, 0) for name, column in self._columns.items()}

    def clear(self, index: list[int]) -> None:
        for column in self._columns.values() if index else ():
            column[index] = 0

    def put(self, index: NDArray[Any], **values: Any) -> None:
        """Set some columns of the rows at `index`."""
        for name, value in values.items():
            self._columns[name][index] = value
