"""Makes one switch hold the plan, and reports how far it does.

A reconciler lives while this node owns the switch on one connection. It keeps two records of the switch: its
flow table and its meter table. Each holds what the plan wants and what the switch has confirmed.

1. The first push reads what the switch holds and keeps what is right, so a restart disturbs no traffic.
   It deletes last, since the entries that it found forward until ours are complete.
2. Every later push sends only the differences, in batches that end in a barrier. Capacity is freed before
   it is given away: deletions and lower rates, then higher rates and new entries. An entry that only
   changes its priority is deleted last, so that its packets are metered throughout.
3. Whatever the switch refuses fails its own demand only, and is sent again after a growing wait.
4. An audit repeats the first reading now and then, and at once when the counters hint at tampering.
"""

from __future__ import annotations

import logging
from collections.abc import Hashable
from typing import Callable, NamedTuple

from ryu_mood_app.control.switch_report import BEING_REPAIRED, NOTHING, SwitchReport
from ryu_mood_app.control.usage import Measurement
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.turn_taking import take_turn
from ryu_mood_app.model.values import short_dpid
from ryu_mood_app.openflow.codec import messages
from ryu_mood_app.openflow.entries.flows import FlowAudit, FlowTable, split_moved, winners_first
from ryu_mood_app.openflow.meters.counters import Counters
from ryu_mood_app.openflow.meters.meter_audit import audit_meters, rounding_warnings
from ryu_mood_app.openflow.meters.meter_table import MeterTable
from ryu_mood_app.openflow.meters.meter_writer import MeterWriter, Writes
from ryu_mood_app.openflow.switch.back_off import BackOff
from ryu_mood_app.openflow.switch.batches import Batches
from ryu_mood_app.openflow.switch.channel import FIRST_XID, Channel
from ryu_mood_app.openflow.switch.desired_state import DesiredState
from ryu_mood_app.openflow.switch.features import SwitchFeatures
from ryu_mood_app.openflow.switch.flow_sender import FlowSender
from ryu_mood_app.openflow.switch.meter_sender import MeterSender
from ryu_mood_app.openflow.switch.rollout import LOWERING_WAIT_S, Rollout
from ryu_mood_app.openflow.switch.switch_faults import NO_COUNTERS, FaultLog, SwitchFaults
from ryu_mood_app.openflow.switch.timekeeping import SYSTEM_CLOCK, Clock

LOG = logging.getLogger(__name__)

_COUNTERS_STALE_AFTER_EPOCHS = 0.2


def meter_range(max_meters: int, settings: Settings) -> range:
    """The ids that the app may use. By default the lowest quarter is left to other apps."""
    if settings.meter_ids is None:
        return range(max_meters // 4 + 1, max_meters + 1)
    first, last = settings.meter_ids
    return range(first, min(last, max_meters) + 1)


class _FlowSteps(NamedTuple):
    """The keys of the entries that one push sends, in their order."""

    delete_first: list[bytes]
    add_in_stages: list[list[bytes]]  # a barrier ends each stage
    delete_last: list[bytes]


class Reconciler:
    """Any method may raise `Disconnected`, and `push` also `NotOwner`. Neither leaves it fit for use."""

    def __init__(
        self,
        dpid: int,
        channel: Channel,
        settings: Settings,
        *,
        features: SwitchFeatures,
        may_write: Callable[[], bool],
        clock: Clock = SYSTEM_CLOCK,
    ) -> None:
        self.measurement: Measurement | None = None
        self.measured_at = 0.0
        self._dpid = dpid
        self._channel = channel
        self._settings = settings
        self._features = features
        self._clock = clock
        self._is_unfit = features.why_unfit(settings) is not None  # such a switch is left as it is
        self._confirmed_revision = NOTHING
        self._back_off = BackOff()
        self._fault_log = FaultLog(dpid, LOG)

        self._meters = MeterTable(meter_range(features.usable_meters, settings), features.meter_flags)
        self._counters = Counters(self._meters, settings.epoch, settings.mtu)
        self._writer = MeterWriter(dpid, self._meters, self._counters, settings)
        self._flows = FlowTable(self._meters)
        self.desired = DesiredState(dpid, settings, self._flows, self._meters, clock)

        self._batches = Batches(channel, may_write)
        self._flow_sender = FlowSender(self._flows, self._batches)
        self._meter_sender = MeterSender(
            self._meters,
            self._writer,
            self._counters,
            self._batches,
            has_counters=features.has_meter_counters,
            clock=clock,
        )

    @property
    def retry_at(self) -> float:
        """When to push again for the sake of what was refused. Infinite while nothing is."""
        return self._back_off.retry_at

    @property
    def suspects_tampering(self) -> bool:
        """If so, an audit is due at once."""
        return self._meter_sender.saw_tampering

    def read_counters(self) -> None:
        self._meter_sender.read_counters()

    def measure(self) -> None:
        """End the epoch's window of counters."""
        self.read_counters()
        measurement = self._counters.measure()
        if measurement is not None:
            self.measurement = measurement
            self.measured_at = self._clock.monotonic()

    def meter_rates(self, name: Hashable) -> tuple[float, float] | None:
        """The bit/s that a meter passed and was offered in the last window. None if that is not known."""
        return self._meters.rates(name)

    def push(self, rollout: Rollout, *, epoch_began: bool) -> None:
        """Returns once the switch has taken or refused all that it lacked of the rollout's plan."""
        if self._is_unfit:
            return
        take_turn()
        is_first_push = self.desired.plan is None
        self.desired.follow(rollout.plan)
        if is_first_push:
            self._compare_with_switch()
            self.read_counters()
        if self._back_off.take_retry(self._clock.monotonic()):
            self._writer.retry()
            self._flows.retry()

        self._meters.assign_ids()
        deletes, adds = self._flows.take_changes()
        lower, higher = self._writer.writes(rollout.plan, epoch_began=epoch_began)
        rewrites_meters = len(lower.rows) + len(higher.rows) > 0
        if rewrites_meters and not epoch_began and self._counters_are_stale():
            self.read_counters()  # rewriting a meter wipes them

        steps = self._flow_steps(deletes, adds, is_first_push=is_first_push)
        self._flow_sender.send(steps.delete_first)
        self._lower_then_raise(lower, higher, rollout)
        for keys in steps.add_in_stages:
            self._flow_sender.send(winners_first(keys))
        self._flow_sender.send(steps.delete_last)
        # Meters go last, since deleting a meter deletes the entries that still use it.
        deleted_meters = self._meter_sender.delete_orphans()

        self._confirmed_revision = rollout.plan.revision
        self._plan_retry(room_was_made=deleted_meters or bool(deletes))

    def audit(self) -> bool:
        """Returns whether the switch holds something other than what it confirmed. A push repairs it."""
        self._meter_sender.saw_tampering = False
        if self._is_unfit:
            return False
        differences = self._compare_with_switch()
        if not differences:
            return False
        self._confirmed_revision = NOTHING
        LOG.warning(
            "switch %s: %d entries or meters were changed behind the controller's back",
            short_dpid(self._dpid),
            differences,
        )
        return True

    def report(self) -> SwitchReport:
        """Also logs each fault that is new."""
        faults = SwitchFaults(self._features, self._settings)
        faults.add_meters(self._meters)
        faults.add_entries(self._flows, self._flow_sender.errors)
        if self._lacks_counters():
            faults.warnings.add(NO_COUNTERS)
        self._fault_log.log_new(faults.sentences())

        revision = self._confirmed_revision
        trouble = None
        settling = False
        if faults.broken:
            revision = NOTHING
            trouble = faults.broken
        elif revision == NOTHING:
            trouble = BEING_REPAIRED
            settling = True
        return SwitchReport(
            revision=revision,
            trouble=trouble,
            broken=bool(faults.broken),
            settling=settling,
            failures=faults.failures,
            meter_kbit=self._writer.reported_kbit(),
            warnings=sorted(faults.warnings),
            demand_warnings={**rounding_warnings(self._meters), **self._meters.starvation_warnings()},
            description=self._features.description,
            max_meters=self._features.max_meters,
            meters=self._meters.installed(),
            entries=self._installed_entries(),
            errors=self._batches.refused_mods,
        )

    def _counters_are_stale(self) -> bool:
        read_at = self._counters.read_at
        if read_at is None:
            return True
        return self._clock.monotonic() - read_at > _COUNTERS_STALE_AFTER_EPOCHS * self._settings.epoch

    def _flow_steps(self, deletes: list[bytes], adds: list[bytes], *, is_first_push: bool) -> _FlowSteps:
        if is_first_push and deletes:
            # Entries found on connecting may be an older pipeline, which forwards until ours is complete.
            return _FlowSteps(delete_first=[], add_in_stages=self._flows.in_stages(adds), delete_last=deletes)
        gone, moved = split_moved(deletes, adds)
        return _FlowSteps(delete_first=gone, add_in_stages=[adds], delete_last=moved)

    def _lower_then_raise(self, lower: Writes, higher: Writes, rollout: Rollout) -> None:
        """Meter mods cannot be bundled, so room is made on every switch before it is given away on any."""
        self._meter_sender.send(lower)
        rollout.lowered.arrive(self._dpid)
        if len(higher.rows):
            rollout.lowered.wait(LOWERING_WAIT_S)
            self._meter_sender.send(higher)

    def _plan_retry(self, *, room_was_made: bool) -> None:
        is_complete = not (self._flows.refused or self._meters.refused or self._meters.waiting)
        if is_complete:
            self._back_off.reset()
        elif room_was_made:
            self._back_off.retry_soon(self._clock.monotonic())
        else:
            self._back_off.retry_later(self._clock.monotonic())

    def _compare_with_switch(self) -> int:
        """Correct both records by the switch's own listings. Returns how many differences there were."""
        entry_parts, meter_parts = self._list_entries_and_meters()
        take_turn()
        # Meters come first, since the audit of the entries adopts meters that this one finds.
        listed_meters = messages.meter_rows(meter_parts, messages.METER_CONFIG_ROW)
        wrong_meters = audit_meters(self._meters, listed_meters)

        audit = FlowAudit(self._flows, self._meters)
        for part in entry_parts:
            take_turn()
            audit.see(messages.flow_entries(part))
        wrong_keys = [key for key in audit.finish() if key not in self._flows.refused]
        if self._confirmed_revision == NOTHING:
            self._flows.take_changes()  # they are dropped, since the listing shows better what is lacking
        self._flows.doubt(wrong_keys)
        return wrong_meters + len(wrong_keys) + len(self._meters.orphans)

    def _list_entries_and_meters(self) -> tuple[list[bytes], list[bytes]]:
        """The parts of each reply. A switch with no meters for the app is not asked for them."""
        batch = messages.request(messages.FLOW_STATS, FIRST_XID)
        if self._meters.ids:
            batch += messages.request(messages.METER_CONFIG, FIRST_XID + 1)
        replies = self._channel.exchange(batch, 2)
        if replies.errors:
            names = ", ".join(replies.error_names().values())
            raise ValueError(f"it refused to list what it holds: {names}")
        return replies.parts_of(0), replies.parts_of(1)

    def _lacks_counters(self) -> bool:
        if self._counters.missing:
            return True
        return bool(self._meters.ids) and not self._features.has_meter_counters

    def _installed_entries(self) -> int:
        if self._is_unfit:
            return 0
        return len(self._flows.wanted) - len(self._flows.refused)
