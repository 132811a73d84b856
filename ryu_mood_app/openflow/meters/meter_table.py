"""One switch's meters: which are wanted, under which ids, and what the switch has confirmed of each.

Each meter is a row of `meter_rows`, so that the modules that work on it handle all meters at once:
`meter_writer` chooses the rates to send, `counters` turns counters into rates, and `meter_audit` checks the
rows against the switch.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.control.demand_table import resized
from ryu_mood_app.openflow.codec import messages
from ryu_mood_app.openflow.meters.meter_rows import Rows

Ints = NDArray[np.int64]
NO_SLOT = -1


class MeterTable:
    """A meter's row is its id less the first id of the app's range.

    A demand's meter is named by the demand's id, and any other by a tuple.
    """

    def __init__(self, ids: range, supported_flags: int = messages.ALL_METER_FLAGS) -> None:
        self.ids = ids
        self.rows = Rows()
        self.row_of: dict[Hashable, int] = {}
        self.names = np.empty(0, object)  # by row
        self.bindings = 0  # counts the changes to `names`
        self.refused: dict[Hashable, str] = {}
        # Meters that have no id yet: their slot, flags and share.
        self.waiting: dict[Hashable, tuple[int, int, int]] = {}
        # Meters on the switch that nothing wants, by id: their flags, rate and burst.
        self.strays: dict[int, tuple[int, ...]] = {}
        self._supported_flags = supported_flags

    def want(
        self, name: Hashable, *, slot: int = NO_SLOT, flags: int = messages.IN_KBIT, share: int = 0
    ) -> None:
        """A demand's share is read from the plan by its slot. Any other meter's is given here."""
        index = self.row_of.get(name)
        if index is None:
            flags &= self._supported_flags
            # A switch with no packet-rate meters gets one in kbit/s, which counts a packet as 125 bytes.
            self.waiting[name] = (slot, flags if flags & messages.PKTPS else flags | messages.KBPS, share)
        elif slot == NO_SLOT:
            self.rows["share"][index] = share
        else:
            self.rows["slot"][index] = slot

    def release(self, names: Iterable[Hashable]) -> None:
        freed = []
        for name in names:
            self.waiting.pop(name, None)
            self.refused.pop(name, None)
            if (index := self.row_of.pop(name, None)) is not None:
                self.names[index] = None
                freed.append(index)
        for index, *config in zip(
            freed, *(self.rows[part][freed].tolist() for part in ("flags", "rate", "burst"))
        ):
            if config[1]:
                self.strays[self.ids.start + index] = tuple(config)
        self.rows.clear(freed)
        self.bindings += bool(freed)

    def installed_id(self, name: Hashable) -> int | None:
        index = self.row_of.get(name)
        return self.ids.start + index if index is not None and self.rows["rate"][index] else None

    def installed(self) -> int:
        return int(np.count_nonzero(self.rows["rate"]))

    def rates(self, name: Hashable) -> tuple[float, float] | None:
        """The bit/s that a meter passed and was offered in the last window. None if that is not known."""
        index = self.row_of.get(name)
        if index is None or not self.rows["measured"][index]:
            return None
        return float(self.rows["passed_bps"][index]), float(self.rows["offered_bps"][index])

    def adopt(self, owners: Mapping[int, Hashable]) -> None:
        """Give strays, by id, to the waiting meters whose entries were found to use them."""
        ids = {name: id_ for id_, name in owners.items() if name in self.waiting and id_ in self.strays}
        if ids:
            index = np.array(list(ids.values()), np.int64) - self.ids.start
            self._bind(list(ids), index.tolist())
            self.found(index, *np.array([self.strays.pop(id_) for id_ in ids.values()], np.int64).T)

    def found(self, index: Ints, flags: Ints, rate: Ints, burst: Ints) -> None:
        """The switch lists these rows so, which the app did not write. All three are 0 if it has none."""
        rows = self.rows
        ours = (flags == rows["flags"][index]) & (rate > 0)
        rows.put(index, listed_flags=flags, listed_rate=rate, listed_burst=burst)
        rows.put(index, rate=np.where(ours, rate, np.where(flags | rate, -1, 0)), burst=burst)
        # Whatever it let through meanwhile is not the user's debt, and it is to be written exactly.
        rows.put(index, debt=-burst, last_share=0, resting=False)
        rows["counting"] &= rows["rate"] != 0

    def assign_ids(self) -> None:
        """Give the lowest free ids to the meters that wait for one, as far as they go."""
        if not self.waiting:
            return
        size = min(len(self.row_of) + len(self.strays) + len(self.waiting), len(self.ids))
        taken = resized(self.rows["used"], size, False)
        taken[[meter_id - self.ids.start for meter_id in self.strays if meter_id - self.ids.start < size]] = (
            True
        )
        free = np.flatnonzero(~taken)[: len(self.waiting)].tolist()
        self._bind(list(self.waiting)[: len(free)], free)

    def _bind(self, names: list[Hashable], indices: list[int]) -> None:
        if not names:
            return
        if max(indices) >= len(self.rows):
            self.rows.grow(max(indices) * 9 // 8 + 8)
            self.names = np.append(self.names, np.empty(len(self.rows) - len(self.names), object))
        self.bindings += 1
        self.row_of.update(zip(names, indices))
        self.names[indices] = np.fromiter(names, object, len(names))
        rows = self.rows
        rows["slot"][indices], rows["flags"][indices], rows["share"][indices] = zip(
            *map(self.waiting.pop, names)
        )
        rows["used"][indices] = True

    def locate(self, ids: NDArray[Any]) -> tuple[Ints, NDArray[np.bool_]]:
        """The rows of those of `ids` that are in use, and which of `ids` they are."""
        index = ids.astype(np.int64) - self.ids.start
        ours = (index >= 0) & (index < len(self.rows))
        ours[ours] = self.rows["used"][index[ours]]
        return index[ours], ours
