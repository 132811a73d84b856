"""The rates in force that a switch's report gives for its demands, kept up at the cost of what changed."""

from __future__ import annotations

import numpy as np

from ryu_mood_app.control.tolerance import BUDGET
from ryu_mood_app.openflow.meters.meter_rows import Bools, Ints
from ryu_mood_app.openflow.meters.meter_table import MeterTable

_NOT_REPORTED = -1


class ReportedRates:
    def __init__(self, meters: MeterTable) -> None:
        self._meters = meters
        # The last result of `by_demand`, the same by row, and the version of the names that it has.
        self._kbit_by_demand: dict[str, int] = {}
        self._kbit_by_row: Ints = np.empty(0, np.int64)
        self._names_version = -1

    def by_demand(self) -> dict[str, int]:
        """The rates on the switch that are not the shares. All of them, where meters may lag."""
        meters = self._meters
        reported = self._rows_to_report()
        kbit = np.where(reported, meters.confirmed.listed_rate_kbit, _NOT_REPORTED)

        same_names = meters.names_version == self._names_version
        if same_names and np.array_equal(reported, self._kbit_by_row != _NOT_REPORTED):
            changed = kbit != self._kbit_by_row
        else:
            self._kbit_by_demand = {}
            changed = reported
        if changed.any():
            self._kbit_by_demand = self._kbit_by_demand.copy()  # a report that was published must not change
            self._kbit_by_demand.update(zip(meters.names[changed].tolist(), kbit[changed].tolist()))

        self._kbit_by_row = kbit
        self._names_version = meters.names_version
        return self._kbit_by_demand

    def _rows_to_report(self) -> Bools:
        wanted = self._meters.wanted
        confirmed = self._meters.confirmed
        in_force: Bools = (confirmed.rate_kbit > 0) & wanted.of_demands()
        may_lag = np.count_nonzero(in_force) > BUDGET
        if may_lag:
            return in_force
        off_share: Bools = confirmed.listed_rate_kbit != wanted.share_kbit
        return in_force & off_share
