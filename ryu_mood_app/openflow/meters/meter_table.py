"""One switch's meters: their names and ids, and the records that have a row for each."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.control.demand_columns import resized
from ryu_mood_app.openflow.codec import messages
from ryu_mood_app.openflow.meters.confirmed_meters import ABSENT, ConfirmedMeters, MeterConfigs
from ryu_mood_app.openflow.meters.counting import Counting
from ryu_mood_app.openflow.meters.lagging import Lagging
from ryu_mood_app.openflow.meters.meter_ages import MeterAges
from ryu_mood_app.openflow.meters.meter_rows import Bools, Ints, Rows, column
from ryu_mood_app.openflow.meters.offload import Offload
from ryu_mood_app.openflow.meters.pacing import Pacing
from ryu_mood_app.openflow.meters.starvation import STARVATION_WARNING, Starvation
from ryu_mood_app.openflow.meters.wanted_meters import NO_SLOT, WantedMeters


class MeterTable:
    """A meter's row is its id less the first id of the app's range.

    A demand's meter is named by the demand's id, and any other by a tuple.
    """

    def __init__(self, ids: range, supported_flags: int = messages.ALL_METER_FLAGS) -> None:
        self.ids = ids
        self.row_of: dict[Hashable, int] = {}
        self.names = column(np.object_)  # by row
        self.names_version = 0  # rises with every change to `names`
        self.refused: dict[Hashable, str] = {}  # why the switch did not take the last write
        # Meters that have no id yet: their slot, flags and share.
        self.waiting: dict[Hashable, tuple[int, int, int]] = {}
        # Meters on the switch that nothing wants, by id: their flags, rate and burst.
        self.orphans: dict[int, tuple[int, int, int]] = {}
        self._supported_flags = supported_flags

        self.wanted = WantedMeters()
        self.confirmed = ConfirmedMeters()
        self.lagging = Lagging()
        self.offload = Offload()
        self.pacing = Pacing()
        self.counting = Counting()
        self.ages = MeterAges()
        self.starvation = Starvation()
        self._records = [record for record in vars(self).values() if isinstance(record, Rows)]

    def want(
        self, name: Hashable, *, slot: int = NO_SLOT, flags: int = messages.IN_KBIT, share: int = 0
    ) -> None:
        """A demand's share is read from the plan by its slot. Any other meter's is given here."""
        row = self.row_of.get(name)
        if row is None:
            flags &= self._supported_flags
            if not flags & messages.PKTPS:
                # A switch with no packet-rate meters gets one in kbit/s, which counts a packet as 125 bytes.
                flags |= messages.KBPS
            self.waiting[name] = (slot, flags, share)
        elif slot == NO_SLOT:
            self.wanted.set_share(row, share)
        else:
            self.wanted.set_slot(row, slot)

    def release(self, names: Iterable[Hashable]) -> None:
        """Nothing wants these meters any more. Those that are on the switch join `orphans`."""
        freed = []
        for name in names:
            self.waiting.pop(name, None)
            self.refused.pop(name, None)
            row = self.row_of.pop(name, None)
            if row is not None:
                freed.append(row)
        if not freed:
            return

        rows = np.array(freed)
        confirmed = self.confirmed
        installed = rows[confirmed.rate_kbit[rows] != ABSENT]
        configs = MeterConfigs(
            self.wanted.flags[installed], confirmed.rate_kbit[installed], confirmed.burst_kbit[installed]
        )
        self.orphans.update(configs.by_id(self.ids.start + installed))
        self.names[rows] = None
        self.names_version += 1
        for record in self._records:
            record.clear(rows)

    def refuse(self, row: int, reason: str) -> None:
        """The switch has answered a write of this meter with an error."""
        self.refused[self.names[row]] = f"refused its meter: {reason}"
        self.confirmed.refused(row)

    def end_refusals(self, rows: Ints) -> None:
        """The switch has taken these meters."""
        if self.refused:
            for name in self.names[rows]:
                self.refused.pop(name, None)

    def keep_refusals(self, still_wrong: Bools) -> None:
        """A refusal no longer matters once the meter is wanted as the switch has it."""
        for name in list(self.refused):
            if not still_wrong[self.row_of[name]]:
                del self.refused[name]

    def installed_id(self, name: Hashable) -> int | None:
        """The meter's id, once the switch has it."""
        row = self.row_of.get(name)
        if row is None or self.confirmed.rate_kbit.item(row) == ABSENT:
            return None
        return self.ids.start + row

    def installed(self) -> int:
        """How many of the wanted meters the switch has."""
        return int(np.count_nonzero(self.confirmed.rate_kbit != ABSENT))

    def rates(self, name: Hashable) -> tuple[float, float] | None:
        """The bit/s that a meter passed and was offered in the last window. None if that is not known."""
        row = self.row_of.get(name)
        if row is None or not self.counting.measured[row]:
            return None
        return float(self.counting.passed_bps[row]), float(self.counting.offered_bps[row])

    def starvation_warnings(self) -> dict[str, str]:
        """By demand, where a deep bucket has not helped."""
        starving = self.starvation.still_starves & self.wanted.of_demands()
        return dict.fromkeys(self.names[starving].tolist(), STARVATION_WARNING)

    def locate(self, ids: NDArray[Any]) -> tuple[Ints, Bools]:
        """The rows of those of `ids` that are in use, and which of `ids` they are."""
        rows = ids.astype(np.int64) - self.ids.start
        has_row = (rows >= 0) & (rows < len(self.wanted))
        ours = np.zeros(len(ids), bool)
        ours[has_row] = self.wanted.used[rows[has_row]]
        return rows[ours], ours

    def adopt(self, owners: Mapping[int, Hashable]) -> None:
        """Give unwanted meters, by id, to the waiting names whose flow entries were found to use them."""
        id_of: dict[Hashable, int] = {}
        for meter_id, name in owners.items():
            if name in self.waiting and meter_id in self.orphans:
                id_of[name] = meter_id
        if not id_of:
            return
        rows = np.array(list(id_of.values()), np.int64) - self.ids.start
        self._give_rows(list(id_of), rows)
        configs = [self.orphans.pop(meter_id) for meter_id in id_of.values()]
        flags, rate_kbit, burst_kbit = np.array(configs, np.int64).T
        self.found(rows, MeterConfigs(flags, rate_kbit, burst_kbit))

    def found(self, rows: Ints, listed: MeterConfigs) -> None:
        """The switch lists these meters in a form that the app did not write, or lacks them."""
        self.confirmed.found(rows, listed, self.wanted.flags[rows])
        self.pacing.start_afresh(rows, listed.burst_kbit)
        self.counting.forget_absent(self.confirmed)

    def assign_ids(self) -> None:
        """Give the lowest free ids to the meters that wait for one, as far as they go."""
        if not self.waiting:
            return
        # The free rows that are needed lie within as many rows as there are meters.
        meter_count = len(self.row_of) + len(self.orphans) + len(self.waiting)
        size = min(meter_count, len(self.ids))
        taken = resized(self.wanted.used, size, False)
        unwanted_rows = np.array(list(self.orphans), np.int64) - self.ids.start
        taken[unwanted_rows[unwanted_rows < size]] = True
        free = np.flatnonzero(~taken)[: len(self.waiting)]
        if len(free):
            self._give_rows(list(self.waiting)[: len(free)], free)

    def _give_rows(self, names: list[Hashable], rows: Ints) -> None:
        """Move meters from `waiting` into the records."""
        last_row = int(rows.max())
        if last_row >= len(self.names):
            # Rows to spare keep a steady trickle of new meters from copying every column each time.
            self._grow(last_row + last_row // 8 + 8)
        self.row_of.update(zip(names, rows.tolist()))
        self.names[rows] = np.fromiter(names, object, len(names))  # `np.array` would unpack the tuples
        self.names_version += 1
        slots, flags, share_kbit = zip(*map(self.waiting.pop, names))
        self.wanted.add(rows, slots=slots, flags=flags, share_kbit=share_kbit)

    def _grow(self, size: int) -> None:
        self.names = np.append(self.names, np.empty(size - len(self.names), object))
        for record in self._records:
            record.grow(size)
