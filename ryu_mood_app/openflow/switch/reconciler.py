"""Makes one switch hold the plan, and reports how far it does.

A reconciler lives as long as one connection, and keeps two records of the switch: its flow table and its
meter table. Each holds what the plan wants and what the switch has confirmed.

1. The first push reads what the switch holds and keeps what is right, so a restart disturbs no traffic.
2. Every push sends only the differences, in batches that end in a barrier. Capacity is freed before it is
   given away: deletions and lower rates, then higher rates and new entries.
3. Whatever the switch refuses fails its own demand only, and is sent again with a growing pause.
4. An audit repeats the first reading now and then, and at once when the counters hint at tampering.
"""

from __future__ import annotations

import logging
import time
from collections.abc import Hashable, Mapping
from typing import Callable

import numpy as np

from ryu_mood_app.control.usage import Measurement
from ryu_mood_app.control.verdict import NOTHING, SwitchReport
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.values import short_dpid
from ryu_mood_app.openflow.codec import messages
from ryu_mood_app.openflow.switch.channel import FIRST_XID, Channel, Replies
from ryu_mood_app.openflow.switch.counters import Counters
from ryu_mood_app.openflow.switch.desired_state import FEW_METERS, DesiredState
from ryu_mood_app.openflow.switch.flows import FlowAudit, FlowTable
from ryu_mood_app.openflow.switch.meter_audit import audit_meters
from ryu_mood_app.openflow.switch.meter_writer import MeterWriter, Writes
from ryu_mood_app.openflow.switch.meters import MeterTable
from ryu_mood_app.openflow.switch.rollout import LOWERING_WAIT_S, Rollout, take_turn
from ryu_mood_app.openflow.tables import pipeline

LOG = logging.getLogger(__name__)

_FLOWS_PER_BATCH = 1000
_FIRST_RETRY_S, _LAST_RETRY_S = 0.5, 16.0
_STALE_COUNTERS = 0.2  # of an epoch


class NotOwner(Exception):
    """This node may not write to the switch now. What the reconciler knew of it may be out of date."""


def meter_range(max_meters: int, settings: Settings) -> range:
    first, last = settings.meter_ids or (max_meters // 4 + 1, max_meters)
    return range(first, min(last, max_meters) + 1)


class Reconciler:
    def __init__(
        self,
        dpid: int,
        channel: Channel,
        settings: Settings,
        *,
        max_meters: int,
        may_write: Callable[[], bool],
    ) -> None:
        self.measurement: Measurement | None = None
        self.measured_at = 0.0
        self.retry_at = float("inf")
        self.suspicious = False  # an audit is due at once
        self._dpid = dpid
        self._channel = channel
        self._settings = settings
        self._max_meters = max_meters
        self._may_write = may_write
        self._meters = MeterTable(meter_range(max_meters, settings))
        self._counters = Counters(self._meters, settings.epoch)
        self._writer = MeterWriter(dpid, self._meters, self._counters, settings)
        self._flows = FlowTable(self._meters)
        self._desired = DesiredState(dpid, settings, self._flows, self._meters)
        self._confirmed = NOTHING
        self._errors = 0
        self._backoff_s = _FIRST_RETRY_S
        self._logged: set[str] = set()

    def measure(self) -> None:
        """End the epoch's window of counters."""
        self.read_counters()
        if (measurement := self._counters.measure()) is not None:
            self.measurement, self.measured_at = measurement, time.monotonic()

    def meter_rates(self, name: Hashable) -> tuple[float, float] | None:
        """The bit/s that a meter passed and was offered in the last window. None if that is not known."""
        return self._meters.rates(name)

    def push(self, rollout: Rollout, *, epoch_began: bool) -> None:
        take_turn()
        first = self._desired.plan is None
        self._desired.follow(rollout.plan)
        if first:
            self._compare()
            self.read_counters()
        if time.monotonic() >= self.retry_at:
            self.retry_at = float("inf")
            self._writer.retry()
            self._flows.retry()
        self._meters.assign_ids()
        deletes, adds = self._flows.take_changes()
        lower, higher = self._writer.writes(rollout.plan, epoch_began=epoch_began)
        age_s = time.monotonic() - (self._counters.read_at or 0)
        if (
            len(lower.rows) + len(higher.rows)
            and not epoch_began
            and age_s > _STALE_COUNTERS * self._settings.epoch
        ):
            self.read_counters()  # rewriting a meter wipes them

        # Entries found on connecting may be an older pipeline, which forwards until this one is complete.
        replacing = first and bool(deletes)
        if not replacing:
            self._write_flows(deletes)
        # Meter mods cannot be bundled, so room is made everywhere before it is given away.
        self._write_meters(lower)
        rollout.lowered.arrive(self._dpid)
        if len(higher.rows):
            rollout.lowered.wait(LOWERING_WAIT_S)
        self._write_meters(higher)
        for keys in [*self._flows.in_stages(adds), deletes] if replacing else [adds]:
            self._write_flows(keys)
        # Last, since deleting a meter deletes the entries that still use it.
        freed = self._delete_strays()
        self._confirmed = rollout.plan.revision
        self._plan_retry(room_was_made=freed or bool(deletes))

    def audit(self) -> bool:
        """Returns whether the switch holds something other than what it confirmed."""
        self.suspicious = False
        wrong = self._compare()
        if wrong:
            self._confirmed = NOTHING
            LOG.warning(
                "switch %s: %d entries or meters were changed behind the controller's back",
                short_dpid(self._dpid),
                wrong,
            )
        return wrong > 0

    def report(self) -> SwitchReport:
        ids = self._meters.ids
        shortage = (
            f"has no free meter: the app may use {len(ids)} of its {self._max_meters}"
            if self._max_meters
            else "has no meters"
        )
        faults = [(name, shortage) for name in self._meters.waiting] + list(self._meters.refused.items())
        failures = {name: reason for name, reason in faults if isinstance(name, str)}
        warnings = {
            f"other traffic is not limited: it {why}" for name, why in faults if not isinstance(name, str)
        }
        if self._settings.forwarding == "builtin" and len(ids) < FEW_METERS:
            warnings.add(f"other traffic is not limited: it has fewer than {FEW_METERS} meters to spare")
        broken = None
        for key, reason in self._flows.refused.items():
            entry = self._flows.wanted.get(key)
            if entry and entry.demand is not None:
                failures.setdefault(entry.demand, f"refused its flow entry: {reason}")
            elif entry and key[0] == pipeline.ADMIT and self._settings.forwarding == "builtin":
                broken = f"refused an entry that lets packets in: {reason}"
            else:
                warnings.add(f"a forwarding entry in table {key[0]} is not as it should be: {reason}")
        self._log_news({*failures.values(), *warnings, *filter(None, [broken])})
        return SwitchReport(
            revision=NOTHING if broken else self._confirmed,
            trouble=broken
            or (None if self._confirmed != NOTHING else "is being brought in line with the plan"),
            broken=bool(broken),
            settling=not broken and self._confirmed == NOTHING,
            failures=failures,
            paced_kbit=self._writer.paced(),
            warnings=sorted(warnings),
            max_meters=self._max_meters,
            meters=self._meters.installed(),
            entries=len(self._flows.wanted) - len(self._flows.refused),
            errors=self._errors,
        )

    def _compare(self) -> int:
        kinds = [messages.FLOW_STATS, messages.METER_CONFIG][: 2 if self._max_meters else 1]
        replies = self._channel.exchange(
            b"".join(messages.request(k, FIRST_XID + n) for n, k in enumerate(kinds)), 2
        )
        if replies.errors:
            raise ValueError(f"it refused to list what it holds: {', '.join(replies.errors.values())}")
        take_turn()
        wrong = audit_meters(
            self._meters, messages.meter_rows(replies.parts.get(1, []), messages.METER_CONFIG_ROW)
        )
        audit = FlowAudit(self._flows, self._meters)
        for part in replies.parts.get(0, []):
            take_turn()
            audit.see(messages.flow_entries(part))
        keys = [key for key in audit.finish() if key not in self._flows.refused]
        if self._confirmed == NOTHING:
            self._flows.take_changes()  # what the switch lacks is now known better
        self._flows.doubt(keys)
        return wrong + len(keys) + len(self._meters.strays)

    def read_counters(self) -> None:
        if self._max_meters:
            replies = self._channel.exchange(messages.request(messages.METER_STATS, FIRST_XID), 1)
            now = time.monotonic()
            take_turn()
            if not replies.errors:
                stats = messages.meter_rows(replies.parts.get(0, []), messages.METER_STATS_ROW)
                self.suspicious |= self._counters.read(stats, now)

    def _write(self, batch: bytes, count: int) -> Replies:
        if not self._may_write():
            raise NotOwner
        replies = self._channel.exchange(batch, count)
        if "OFPBRC_IS_SLAVE" in replies.errors.values():
            raise NotOwner
        self._errors += len(replies.errors)
        take_turn()
        return replies

    def _write_meters(self, writes: Writes) -> None:
        if len(writes.rows):
            sent_at = time.monotonic()
            errors = self._write(self._writer.encode(FIRST_XID, writes), len(writes.rows)).errors
            self._writer.confirm(writes, errors, sent_at)
            self.suspicious |= not {"OFPMMFC_UNKNOWN_METER", "OFPMMFC_METER_EXISTS"}.isdisjoint(
                errors.values()
            )

    def _write_flows(self, keys: list[bytes]) -> None:
        flows = self._flows
        for start in range(0, len(keys), _FLOWS_PER_BATCH):
            chunk, mods = keys[start : start + _FLOWS_PER_BATCH], []
            for xid, key in enumerate(chunk, FIRST_XID):
                entry = flows.wanted.get(key)
                instructions = flows.instructions(entry) if entry else None
                if entry and entry.meter is not None and len(instructions or b"") <= len(entry.instructions):
                    flows.refused[key] = "its meter is missing"
                mods.append(messages.flow_mod(xid, key, instructions))
            errors: Mapping[int, str] = self._write(b"".join(mods), len(mods)).errors
            flows.refused.update((chunk[position], reason) for position, reason in errors.items())

    def _delete_strays(self) -> bool:
        strays, self._meters.strays = np.array(list(self._meters.strays), np.int64), {}
        if len(strays):
            self._write(messages.meter_deletes(FIRST_XID, ids=strays), len(strays))
        return bool(len(strays))

    def _plan_retry(self, *, room_was_made: bool) -> None:
        if not (self._flows.refused or self._meters.refused or self._meters.waiting):
            self.retry_at, self._backoff_s = float("inf"), _FIRST_RETRY_S
        elif room_was_made:
            self.retry_at = min(self.retry_at, time.monotonic() + _FIRST_RETRY_S)
        elif self.retry_at == float("inf"):
            self.retry_at = time.monotonic() + self._backoff_s
            self._backoff_s = min(2 * self._backoff_s, _LAST_RETRY_S)

    def _log_news(self, faults: set[str]) -> None:
        for fault in sorted(faults - self._logged):
            LOG.warning("switch %s: %s", short_dpid(self._dpid), fault)
        self._logged = faults
