"""What a barrier cannot show of one switch: its ports' counters, and what others hold in its tables."""

from __future__ import annotations

import logging

from msgspec.structs import replace

from ryu_mood_app.control.leftovers import FLOODS
from ryu_mood_app.control.plan import Plan
from ryu_mood_app.control.verdict import NOTHING, SwitchReport
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.values import short_dpid
from ryu_mood_app.network.discovery import Prober
from ryu_mood_app.openflow.codec import statistics
from ryu_mood_app.openflow.entries.foreign_audit import ForeignAudit
from ryu_mood_app.openflow.switch.channel import FIRST_XID, Channel
from ryu_mood_app.openflow.switch.foreign_reader import ForeignReader, own_tables
from ryu_mood_app.openflow.switch.port_rates import PortRates
from ryu_mood_app.openflow.switch.reconciler import Reconciler
from ryu_mood_app.openflow.switch.timekeeping import Clock

LOG = logging.getLogger(__name__)

_LINK_CHECK_S = 0.5
_GRACE_S = 3.0  # for another app to write its first entries
_REST_PER_WORK = 9
_NO_PORT_COUNTERS = (
    "its ports count no bytes, so the wire check cannot see its faults,"
    " and a congested link may pass for dead"
)
_NO_TABLE_SIZES = "it does not tell the sizes of its tables, so an empty next table would go unnoticed"


class Inspector:
    """Lives as long as a reconciler, and is called on the same thread."""

    def __init__(self, dpid: int, channel: Channel, settings: Settings, *, bridge: str, clock: Clock) -> None:
        self._clock = clock
        self.due_at = 0.0
        self._dpid = dpid
        self._channel = channel
        self._settings = settings
        self._began_at = self._clock.monotonic()
        self._port_rates, self._link_rates = PortRates(), PortRates()
        self._undeclared_bps: dict[int, int] = {}
        self._flooded_bps = 0
        self._reader = ForeignReader(channel, own_tables(settings), clock)
        self._audit = ForeignAudit(dpid, bridge, settings)
        self._replaced: list[str] = []
        self._dead_end: str | None = None
        self._settling = True
        self._counts_bytes = True
        self._logged: set[str] = set()

    def measure(self, reconciler: Reconciler) -> None:
        """Call at the end of an epoch, just after the meters were read."""
        self._read_counters(self._port_rates)
        floods = reconciler.meter_rates(FLOODS)
        rates = {number: reconciler.meter_rates(("leftover", number)) for number in self._port_rates.sent_bps}
        self._undeclared_bps = {number: round(pair[0]) for number, pair in rates.items() if pair}
        self._flooded_bps = round(floods[0]) if floods else 0

    def link_check_due(self, prober: Prober) -> bool:
        return self._clock.monotonic() >= self._link_rates.read_at + _LINK_CHECK_S and prober.doubts_a_link()

    def check_links(self, prober: Prober) -> None:
        """Tell a congested link from a dead one by its port's counters. An epoch may be too long to wait."""
        fresh = self._clock.monotonic() - self._link_rates.read_at < 4 * _LINK_CHECK_S
        self._read_counters(self._link_rates)
        prober.received(self._link_rates.received_bps if fresh else {})

    def inspect_before_writing(self) -> None:
        """The app's table-miss entries are about to replace any that another app has."""
        self._reader.read(None)
        self._note_table_miss()

    def inspect(self, plan: Plan, own_entries: int) -> None:
        self._reader.read(own_entries)
        self._note_table_miss()
        began = self._clock.monotonic()
        self._audit.set_entries(self._reader.entries)
        self._audit.follow(plan)
        now = self._clock.monotonic()
        self.due_at = max(self._reader.due_at, now + _REST_PER_WORK * (now - began))
        self._dead_end, self._settling = self._find_dead_end(), now < self._began_at + _GRACE_S
        if self._dead_end and self._settling:
            self.due_at = now + 0.1
        faults = {*self._warnings(), *self._problems()}
        for fault in sorted(faults - self._logged):
            LOG.warning("switch %s: %s", short_dpid(self._dpid), fault)
        self._logged = faults

    def qualify(self, report: SwitchReport, plan: Plan) -> SwitchReport:
        """The reconciler's report on `plan`, with what was observed."""
        audit = self._audit
        audit.follow(plan)
        report = replace(
            report,
            failures={**audit.failures, **report.failures} if report.failures else audit.failures,
            demand_warnings={**report.demand_warnings, **audit.demand_warnings},
            warnings=[*report.warnings, *self._warnings()],
            problems=[f"switch {short_dpid(self._dpid)} {problem}" for problem in self._problems()],
            sent_bps=self._port_rates.sent_bps,
            congested=self._port_rates.congested,
            undeclared_bps=self._undeclared_bps,
            flooded_bps=self._flooded_bps,
        )
        if self._dead_end and not report.broken:
            settling = self._settling
            return replace(
                report, revision=NOTHING, trouble=self._dead_end, broken=not settling, settling=settling
            )
        return report

    def _warnings(self) -> list[str]:
        found = [*self._replaced, *self._audit.warnings]
        if not self._counts_bytes:
            found.append(_NO_PORT_COUNTERS)
        if not self._settings.forwarding.is_builtin and not self._reader.table_sizes:
            found.append(_NO_TABLE_SIZES)
        return found

    def _problems(self) -> list[str]:
        return [self._dead_end] if self._dead_end and not self._settling else []

    def _read_counters(self, rates: PortRates) -> None:
        replies = self._channel.exchange(statistics.port_counts_request(FIRST_XID), 1)
        counts = statistics.port_counts(b"".join(replies.parts.get(0, [])))
        all_missing = bool(counts) and all(count.sent_bytes is None for count in counts.values())
        self._counts_bytes = not (replies.errors or all_missing)
        rates.read(counts, self._clock.monotonic())

    def _find_dead_end(self) -> str | None:
        table, sizes = self._settings.table, self._reader.table_sizes
        if self._settings.forwarding.is_builtin or not sizes:
            return None
        if not sizes.get(table + 1):
            return (
                f"forwards nothing, since table {table + 1} is empty: run a forwarding app beside this one,"
                " or set forwarding = builtin"
            )
        if not sizes.get(0):
            return f"forwards nothing, since table 0 is empty: it must lead to table {table}"
        return None

    def _note_table_miss(self) -> None:
        """A forwarding app whose table-miss entry is replaced sees no packets, and writes nothing more."""
        connected_s = self._clock.monotonic() - self._began_at + 1
        for entry, age_s in self._reader.entries.items():
            is_first_table = entry.table == own_tables(self._settings)[0]
            if (
                is_first_table
                and not entry.priority
                and not entry.fields
                and (age_s <= connected_s or not entry.actions)
            ):
                mend = (
                    "set forwarding = external"
                    if self._settings.forwarding.is_builtin
                    else f"move its entries to table {entry.table + 1}"
                )
                self._replaced = [
                    f"another app's table-miss entry ({entry}) was replaced by this app's. If that app is to"
                    f" forward or filter, {mend}"
                ]
