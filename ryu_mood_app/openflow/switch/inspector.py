"""What a barrier cannot show of one switch: its ports' counters, and what others hold in its tables."""

from __future__ import annotations

import logging
from collections.abc import Hashable, Iterator, Mapping

from msgspec.structs import replace

from ryu_mood_app.control.leftovers import FLOODS
from ryu_mood_app.control.plan import Plan
from ryu_mood_app.control.switch_report import NOTHING, SwitchReport
from ryu_mood_app.model.settings import Forwarding, Settings
from ryu_mood_app.model.values import short_dpid
from ryu_mood_app.network.discovery import Prober
from ryu_mood_app.openflow.codec import statistics
from ryu_mood_app.openflow.codec.flow_listing import ListedEntry
from ryu_mood_app.openflow.codec.statistics import PortCount
from ryu_mood_app.openflow.entries.foreign_audit import ForeignAudit
from ryu_mood_app.openflow.switch.channel import FIRST_XID, Channel
from ryu_mood_app.openflow.switch.foreign_reader import ForeignReader, own_tables
from ryu_mood_app.openflow.switch.later_tables import LaterTables
from ryu_mood_app.openflow.switch.port_rates import PortRates
from ryu_mood_app.openflow.switch.reconciler import Reconciler
from ryu_mood_app.openflow.switch.switch_faults import FaultLog
from ryu_mood_app.openflow.switch.timekeeping import Clock

LOG = logging.getLogger(__name__)

_LINK_CHECK_S = 0.5
_LINK_READING_STALE_S = 4 * _LINK_CHECK_S
_GRACE_S = 3.0  # for another app to write its first entries
_RECHECK_IN_GRACE_S = 0.1
_WAIT_PER_WORK = 9  # so inspecting takes at most a tenth of the time
_HANDSHAKE_S = 1.0  # another app may have written to the switch this long before the inspector began
_NO_PORT_COUNTERS = (
    "its ports count no bytes, so the wire check cannot see its faults,"
    " and a congested link may pass for dead"
)
_NO_TABLE_SIZES = "it does not tell the sizes of its tables, so an empty next table would go unnoticed"


class Inspector:
    """Lives as long as a reconciler, and is called on the same thread."""

    def __init__(self, dpid: int, channel: Channel, settings: Settings, *, bridge: str, clock: Clock) -> None:
        self.due_at = 0.0  # of the next `inspect`
        self._dpid = dpid
        self._channel = channel
        self._settings = settings
        self._clock = clock
        self._began_at = clock.monotonic()
        self._fault_log = FaultLog(dpid, LOG)

        self._epoch_rates = PortRates()
        self._link_check_rates = PortRates()
        self._ports_count_bytes = True
        self._undeclared_bps: dict[int, int] = {}
        self._flooded_bps = 0

        self._reader = ForeignReader(channel, own_tables(settings), clock)
        self._later_tables = LaterTables(channel, settings.table + 1, clock)
        self._audit = ForeignAudit(dpid, bridge, settings)
        self._table_miss_warning: str | None = None
        self._dead_end: str | None = None  # why packets get no further than the app's table
        self._is_in_grace = True

    def measure(self, reconciler: Reconciler) -> None:
        """Call at the end of an epoch, just after the meters were read."""
        self._read_port_counters(self._epoch_rates)
        self._undeclared_bps = {}
        for number in self._epoch_rates.sent_bps:
            undeclared_bps = _passed_bps(reconciler, ("leftover", number))
            if undeclared_bps is not None:
                newcomers_bps = _passed_bps(reconciler, ("unknown hosts", number)) or 0
                self._undeclared_bps[number] = undeclared_bps + newcomers_bps
        flooded_bps = _passed_bps(reconciler, FLOODS)
        self._flooded_bps = 0 if flooded_bps is None else flooded_bps

    def link_check_due(self, prober: Prober) -> bool:
        if self._clock.monotonic() < self._link_check_rates.read_at + _LINK_CHECK_S:
            return False
        return prober.doubts_a_link()

    def check_links(self, prober: Prober) -> None:
        """Tell a congested link from a dead one by its port's counters. An epoch may be too long to wait."""
        since_last_reading_s = self._clock.monotonic() - self._link_check_rates.read_at
        self._read_port_counters(self._link_check_rates)
        # Rates over a longer span would show traffic from before the link was doubted.
        if since_last_reading_s < _LINK_READING_STALE_S:
            prober.received(self._link_check_rates.received_bps)

    def inspect_before_writing(self) -> None:
        """The app's table-miss entries are about to replace any that another app has."""
        self._reader.read(own_entries=None)
        if self._settings.forwarding.is_normal:
            self._read_later_tables()
        self._note_foreign_table_miss()

    def inspect(self, plan: Plan, own_entries: int) -> None:
        """Read the other apps' entries, and set them against the plan."""
        if self._settings.forwarding.is_normal:
            own_entries -= 1  # the NORMAL entry is not in the reader's table
        self._reader.read(own_entries)
        if not self._settings.forwarding.is_builtin:
            self._read_later_tables()
        self._note_foreign_table_miss()
        began = self._clock.monotonic()
        self._audit.set_entries(self._reader.entries)
        self._audit.set_rewrites(self._later_tables.rewrites)
        self._audit.follow(plan)
        now = self._clock.monotonic()

        self._dead_end = self._find_dead_end()
        self._is_in_grace = now < self._began_at + _GRACE_S
        if self._dead_end and self._is_in_grace:
            self.due_at = now + _RECHECK_IN_GRACE_S
        else:
            self.due_at = max(self._reader.due_at, now + _WAIT_PER_WORK * (now - began))
        self._fault_log.log_new({*self._warnings(), *self._problems()})

    def add_findings(self, report: SwitchReport, plan: Plan) -> SwitchReport:
        """The reconciler's report on `plan`, with what was observed."""
        self._audit.follow(plan)
        failures = self._audit.failures  # which may be many, so they are copied only where they must be
        if report.failures:
            failures = {**failures, **report.failures}
        report = replace(
            report,
            failures=failures,
            demand_warnings={**report.demand_warnings, **self._audit.demand_warnings},
            warnings=[*report.warnings, *self._warnings()],
            problems=[f"switch {short_dpid(self._dpid)} {problem}" for problem in self._problems()],
            sent_bps=self._epoch_rates.sent_bps,
            received_bps=self._epoch_rates.received_bps,
            congested=self._epoch_rates.congested,
            without_drop_counter=self._epoch_rates.without_drop_counter,
            undeclared_bps=self._undeclared_bps,
            flooded_bps=self._flooded_bps,
        )
        if report.broken or not self._dead_end:
            return report
        return replace(
            report,
            revision=NOTHING,
            trouble=self._dead_end,
            broken=not self._is_in_grace,
            settling=self._is_in_grace,
        )

    def _warnings(self) -> list[str]:
        found = []
        if self._table_miss_warning:
            found.append(self._table_miss_warning)
        found.extend(self._audit.warnings)
        if not self._ports_count_bytes:
            found.append(_NO_PORT_COUNTERS)
        if self._settings.forwarding is Forwarding.EXTERNAL and not self._reader.table_sizes:
            found.append(_NO_TABLE_SIZES)
        return found

    def _problems(self) -> list[str]:
        """The faults that make the controller unhealthy."""
        if self._dead_end and not self._is_in_grace:
            return [self._dead_end]
        return []

    def _read_port_counters(self, rates: PortRates) -> None:
        replies = self._channel.exchange(statistics.port_counts_request(FIRST_XID), 1)
        counts = statistics.port_counts(replies.joined())
        self._ports_count_bytes = not replies.errors and not _all_lack_bytes(counts)
        rates.read(counts, self._clock.monotonic())

    def _read_later_tables(self) -> None:
        self._later_tables.read_if_due(self._reader.table_sizes)

    def _find_dead_end(self) -> str | None:
        sizes = self._reader.table_sizes
        if self._settings.forwarding.is_builtin or not sizes:
            return None
        table = self._settings.table
        # Our own NORMAL entry, if it is missing, is for the reconciler to write again or to report.
        if not sizes.get(table + 1) and not self._settings.forwarding.is_normal:
            return (
                f"forwards nothing, since table {table + 1} is empty: run a forwarding app beside this one,"
                " or set forwarding = builtin"
            )
        if not sizes.get(0):
            return f"forwards nothing, since table 0 is empty: it must lead to table {table}"
        return None

    def _note_foreign_table_miss(self) -> None:
        """A forwarding app whose table-miss entry is replaced sees no packets, and writes nothing more."""
        connected_s = self._clock.monotonic() - self._began_at + _HANDSHAKE_S
        for entry, age_s in self._table_misses_in_our_place():
            # An older entry that forwards may be left from an app that no longer runs.
            is_from_this_connection = age_s <= connected_s
            drops = not entry.actions
            if is_from_this_connection or drops:
                self._table_miss_warning = _table_miss_warning(entry, self._settings)

    def _table_misses_in_our_place(self) -> Iterator[tuple[ListedEntry, int]]:
        """Each with its age in seconds."""
        first_table = own_tables(self._settings).start
        for entry, age_s in self._reader.entries.items():
            if entry.table == first_table and entry.is_table_miss():
                yield entry, age_s
        if self._settings.forwarding.is_normal:
            for entry, age_s in self._later_tables.table_misses.items():
                if entry.table == first_table + 1 and entry.actions != ("NORMAL",):
                    yield entry, age_s


def _passed_bps(reconciler: Reconciler, meter_name: Hashable) -> int | None:
    rates = reconciler.meter_rates(meter_name)
    if rates is None:
        return None
    passed_bps, _ = rates
    return round(passed_bps)


def _all_lack_bytes(counts: Mapping[int, PortCount]) -> bool:
    if not counts:
        return False
    return all(count.sent_bytes is None for count in counts.values())


def _table_miss_warning(entry: ListedEntry, settings: Settings) -> str:
    if settings.forwarding.is_builtin or settings.forwarding.is_normal:
        mend = "set forwarding = external"
    else:
        mend = f"move its entries to table {entry.table + 1}"
    return (
        f"another app's table-miss entry ({entry}) was replaced by this app's. If that app is to"
        f" forward or filter, {mend}"
    )
