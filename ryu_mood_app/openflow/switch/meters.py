"""The meters that one switch should have, those it has confirmed, and the ids that join the two."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.control import pacing
from ryu_mood_app.control.demand_table import resized
from ryu_mood_app.control.plan import Plan
from ryu_mood_app.control.usage import Measurement
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.openflow.codec import messages
from ryu_mood_app.openflow.switch import counters

Ints = NDArray[np.int64]
NO_SLOT = -1
_MAX_RATE = 2**32 - 1

_ROW = np.dtype(
    [
        ("used", "?"),
        ("slot", "i8"),
        ("serial", "i8"),
        ("flags", "i8"),
        ("share", "i8"),  # wanted
        ("rate", "i8"),  # confirmed; 0: not on the switch; -1: there, but not as the app would make it
        ("burst", "i8"),
        ("last_share", "i8"),  # the share that `rate` was chosen for
        ("debt", "f8"),
        ("peak_burst", "i8"),
        ("resting", "?"),  # refused, and not to be sent again before the next retry
        ("entries", "i8"),  # that the switch says use it
        *counters.COLUMNS,
    ],
    align=True,
)
# numpy moves whole records as opaque bytes twenty times faster than field by field.
_OPAQUE = np.dtype((np.void, _ROW.itemsize))


class Writes(NamedTuple):
    rows: Ints
    rate: Ints
    burst: Ints

    def where(self, chosen: Any) -> Writes:
        return Writes(self.rows[chosen], self.rate[chosen], self.burst[chosen])


class MeterTable:
    """A meter's row is its id less the first id of the app's range."""

    def __init__(self, ids: range, settings: Settings) -> None:
        self.ids = ids
        self.counters = counters.Counters(settings.epoch)
        self.refused: dict[Hashable, str] = {}
        self.waiting: dict[Hashable, tuple[int, int, int]] = {}  # with no id yet: slot, flags and share
        self.strays: dict[
            int, tuple[int, int, int]
        ] = {}  # on the switch but unwanted, by id: flags, rate, burst
        self._settings = settings
        self._rows = np.zeros(0, _ROW)
        self._index: dict[Hashable, int] = {}
        self._names: dict[int, Hashable] = {}

    def want(
        self, name: Hashable, *, slot: int = NO_SLOT, flags: int = messages.IN_KBIT, share: int = 0
    ) -> None:
        """A demand's share is read from the plan by its slot. Any other meter's is given here."""
        index = self._index.get(name)
        if index is None:
            self.waiting[name] = (slot, flags, share)
        elif slot == NO_SLOT:
            self._rows["share"][index] = share
        else:
            self._rows["slot"][index] = slot

    def release(self, names: Iterable[Hashable]) -> None:
        freed = []
        for name in names:
            self.waiting.pop(name, None)
            self.refused.pop(name, None)
            if (index := self._index.pop(name, None)) is not None:
                del self._names[index]
                freed.append(index)
        for index, *config in zip(
            freed, *(self._rows[part][freed].tolist() for part in ("flags", "rate", "burst"))
        ):
            if config[1]:
                self.strays[self.ids.start + index] = (config[0], config[1], config[2])
        self._put_back(np.array(freed, np.int64), np.zeros(len(freed), _ROW))

    def installed_id(self, name: Hashable) -> int | None:
        index = self._index.get(name)
        return self.ids.start + index if index is not None and self._rows["rate"][index] else None

    def installed(self) -> int:
        return int(np.count_nonzero(self._rows["rate"]))

    def adopt(self, name: Hashable, meter_id: int) -> None:
        if name in self.waiting and meter_id in self.strays:
            flags, rate, burst = self.strays.pop(meter_id)
            index = meter_id - self.ids.start
            self._bind([name], [index])
            row = self._rows[index]
            row["rate"], row["burst"], row["debt"] = rate if flags == row["flags"] else -1, burst, -burst

    def assign_ids(self) -> None:
        """Give the lowest free ids to the meters that wait for one, as far as they go."""
        if not self.waiting:
            return
        size = min(len(self._index) + len(self.strays) + len(self.waiting), len(self.ids))
        taken = resized(self._rows["used"], size, False)
        taken[[meter_id - self.ids.start for meter_id in self.strays if meter_id - self.ids.start < size]] = (
            True
        )
        free = np.flatnonzero(~taken)[: len(self.waiting)].tolist()
        self._bind(list(self.waiting)[: len(free)], free)

    def _bind(self, names: list[Hashable], indices: list[int]) -> None:
        if not names:
            return
        if max(indices) >= len(self._rows):
            self._rows = resized(self._rows, max(indices) * 5 // 4 + 8, 0)
        self._index.update(zip(names, indices))
        self._names.update(zip(indices, names))
        rows = self._rows
        rows["slot"][indices], rows["flags"][indices], rows["share"][indices] = zip(
            *map(self.waiting.pop, names)
        )
        rows["used"][indices] = True

    def writes(self, plan: Plan, *, epoch_began: bool) -> tuple[Writes, Writes]:
        """The meters to lower, and those to raise or add."""
        rows = self._rows
        demands = np.flatnonzero(rows["used"] & (rows["slot"] != NO_SLOT))
        slots = rows["slot"][demands]
        rows["share"][demands], rows["serial"][demands] = (
            plan.kbit[slots],
            plan.snapshot.columns.serial[slots],
        )
        share, now = np.minimum(rows["share"], _MAX_RATE), rows["rate"]
        rate = pacing.paced_kbit(
            share=share,
            last_share=rows["last_share"],
            rate=now,
            debt=rows["debt"],
            peak_burst=rows["peak_burst"],
            epoch_began=epoch_began,
            settings=self._settings,
        )
        burst = np.where(
            rows["flags"] == messages.IN_PACKETS, share, pacing.burst_kbit(share, self._settings)
        )
        fresh = share != rows["last_share"]
        wrong = rows["used"] & ((rate != now) | ((burst != rows["burst"]) & (rate == share)))
        rows["last_share"] = share
        if self.refused:
            for name in [name for name in self.refused if not wrong[self._index[name]]]:
                del self.refused[name]
        # A refused meter is on the switch at a rate that is not its share, so a new share is tried at once.
        index = np.flatnonzero(wrong & (~rows["resting"] | (fresh & (now != 0))))
        writes = Writes(index, rate[index], burst[index])
        lower = (writes.rate < now[index]) | (now[index] < 0)
        return writes.where(lower), writes.where(~lower)

    def encode(self, xid: int, writes: Writes) -> bytes:
        command = np.where(self._rows["rate"][writes.rows] != 0, messages.METER_MODIFY, messages.METER_ADD)
        flags, ids = self._rows["flags"][writes.rows], self.ids.start + writes.rows
        return messages.meter_mods(
            xid, ids=ids, command=command, flags=flags, rate=writes.rate, burst=writes.burst
        )

    def confirm(self, writes: Writes, errors: Mapping[int, str], sent_at: float) -> None:
        """The switch has taken `writes`, but for `errors`, which are by position."""
        taken = np.ones(len(writes.rows), bool)
        for position, reason in errors.items():
            taken[position] = False
            self.refused[self._names[int(writes.rows[position])]] = f"refused its meter: {reason}"
        index, rate, burst = writes.where(taken)
        for mended in index.tolist() if self.refused else ():
            self.refused.pop(self._names[mended], None)
        rows = self._take(index)
        self.counters.rewritten(rows, sent_at)
        rows["debt"] = np.where(rows["rate"] == 0, -burst, rows["debt"])
        rows["peak_burst"] = np.maximum(burst, np.where(rows["debt"] > 0, rows["peak_burst"], 0))
        rows["rate"], rows["burst"] = rate, burst
        self._put_back(index, rows)
        self._rows["resting"][writes.rows] = ~taken

    def retry(self) -> None:
        self._rows["resting"] = False

    def paced(self) -> dict[str, int]:
        rows = self._rows
        indices = np.flatnonzero(
            (rows["rate"] > 0) & (rows["rate"] < rows["share"]) & (rows["slot"] != NO_SLOT)
        )
        return {
            str(self._names[index]): rate
            for index, rate in zip(indices.tolist(), rows["rate"][indices].tolist())
        }

    def read_counters(self, stats: NDArray[Any], now: float) -> bool:
        """Returns whether the counters show a rewrite by another, or that a meter or its entry has gone."""
        index, ours = self._locate(stats["id"])
        rows, stats = self._take(index), stats if ours.all() else stats[ours]
        restarted = bool((8.0 * stats["bytes"] < rows["count"][:, 1]).any())
        passed_bits, elapsed = self.counters.read(rows, stats, now)
        rows["debt"] = pacing.debt_after(
            rows["debt"],
            passed_kbit=passed_bits / 1000,
            due_kbit=rows["last_share"] * elapsed,
            bucket_kbit=rows["burst"],
        )
        rows["debt"][rows["flags"] == messages.IN_PACKETS] = 0
        orphaned = bool(((rows["entries"] > 0) & (stats["flows"] == 0)).any())
        rows["entries"] = stats["flows"]
        self._put_back(index, rows)
        return restarted or orphaned or len(index) < self.installed()

    def measure(self) -> Measurement | None:
        rates = self.counters.close_window(self._rows)
        if rates is None:
            return None
        rows = self._rows
        chosen = rows["counting"] & (rows["slot"] != NO_SLOT)
        return Measurement(rows["slot"][chosen], rows["serial"][chosen], rates[chosen, 0], rates[chosen, 1])

    def audit(self, config: NDArray[Any]) -> int:
        """Believe the switch's own list of its meters. Returns how many were not as confirmed."""
        config = config[(config["id"] >= self.ids.start) & (config["id"] < self.ids.stop)]
        plain = (config["length"] == config.itemsize) & (config["band"] == messages.DROP_BAND)
        rate = np.where(plain, config["rate"].astype(np.int64), -1)
        index, ours = self._locate(config["id"])
        strays = (part[~ours].tolist() for part in (config["id"], config["flags"], rate, config["burst"]))
        self.strays = {meter_id: (flags, kbit, burst) for meter_id, flags, kbit, burst in zip(*strays)}

        rows = self._rows
        seen_rate, seen_burst = np.zeros(len(rows), np.int64), rows["burst"].copy()
        seen_rate[index] = np.where(config["flags"][ours] == rows["flags"][index], rate[ours], -1)
        seen_burst[index] = config["burst"][ours]
        changed = (seen_rate != rows["rate"]) | (seen_burst != rows["burst"])
        rows["rate"], rows["burst"] = seen_rate, seen_burst
        # Whatever it let through meanwhile is not the user's debt, and it is to be written exactly.
        rows["debt"][changed] = rows["last_share"][changed] = rows["resting"][changed] = 0
        return int(changed.sum())

    def _take(self, index: Ints) -> NDArray[Any]:
        return self._rows.view(_OPAQUE)[index].view(_ROW)

    def _put_back(self, index: Ints, rows: NDArray[Any]) -> None:
        self._rows.view(_OPAQUE)[index] = rows.view(_OPAQUE)

    def _locate(self, ids: NDArray[Any]) -> tuple[Ints, NDArray[np.bool_]]:
        """The rows of those of `ids` that are in use, and which of `ids` they are."""
        index = ids.astype(np.int64) - self.ids.start
        ours = (index >= 0) & (index < len(self._rows))
        ours[ours] = self._rows["used"][index[ours]]
        return index[ours], ours
