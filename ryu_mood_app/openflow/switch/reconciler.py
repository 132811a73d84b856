"""Makes one switch hold the plan, and reports how far it does.

A reconciler lives as long as one connection, and keeps two records of the switch: its flow table and its
meter table. Each holds what the plan wants and what the switch has confirmed.

1. The first push reads what the switch holds and keeps what is right, so a restart disturbs no traffic.
2. Every push sends only the differences, in batches that end in a barrier. Capacity is freed before it is
   given away: deletions and lower rates, then higher rates and new entries. An entry that only changes
   its priority is deleted last, so that its packets are metered throughout.
3. Whatever the switch refuses fails its own demand only, and is sent again with a growing pause.
4. An audit repeats the first reading now and then, and at once when the counters hint at tampering.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Hashable, Mapping, Sequence
from itertools import chain
from typing import Callable

import numpy as np

from ryu_mood_app.control.usage import Measurement
from ryu_mood_app.control.verdict import NOTHING, SwitchReport
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.turn_taking import take_turn
from ryu_mood_app.model.values import short_dpid
from ryu_mood_app.openflow.codec import flow_listing, messages, oxm
from ryu_mood_app.openflow.codec.table_ids import ALL_TABLES
from ryu_mood_app.openflow.entries.flows import FlowAudit, FlowTable, split_moved, winners_first
from ryu_mood_app.openflow.meters.counters import Counters
from ryu_mood_app.openflow.meters.meter_audit import audit_meters, note_rounding, rounding_warnings
from ryu_mood_app.openflow.meters.meter_table import Ints, MeterTable
from ryu_mood_app.openflow.meters.meter_writer import MeterWriter, Writes
from ryu_mood_app.openflow.meters.starvation import starvation_warnings
from ryu_mood_app.openflow.switch.channel import FIRST_XID, Channel, Replies
from ryu_mood_app.openflow.switch.desired_state import DesiredState
from ryu_mood_app.openflow.switch.features import SwitchFeatures
from ryu_mood_app.openflow.switch.reporting import NO_COUNTERS, Faults
from ryu_mood_app.openflow.switch.rollout import LOWERING_WAIT_S, Rollout
from ryu_mood_app.openflow.switch.timekeeping import SYSTEM_CLOCK, Clock

LOG = logging.getLogger(__name__)

_FLOWS_PER_BATCH = 1000
_READ_BACK = 8  # meters of each batch
_FIRST_RETRY_S, _LAST_RETRY_S = 0.5, 16.0
_STALE_COUNTERS = 0.2  # of an epoch


class NotOwner(Exception):
    """This node may not write to the switch now. What the reconciler knew of it may be out of date."""


def meter_range(max_meters: int, settings: Settings) -> range:
    """The ids that the app may use."""
    first, last = settings.meter_ids or (max_meters // 4 + 1, max_meters)
    return range(first, min(last, max_meters) + 1)


class Reconciler:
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
        self.features = features
        self.measurement: Measurement | None = None
        self.measured_at = 0.0
        self.retry_at = float("inf")
        self.suspicious = False  # an audit is due at once
        self._dpid = dpid
        self._clock = clock
        self._channel = channel
        self._settings = settings
        self._unfit = features.unfit(settings) is not None  # such a switch is left as it is
        self._may_write = may_write
        self._meters = MeterTable(meter_range(features.usable_meters, settings), features.meter_flags)
        self._counters = Counters(self._meters, settings.epoch, settings.mtu)
        self._writer = MeterWriter(dpid, self._meters, self._counters, settings)
        self._flows = FlowTable(self._meters)
        self.desired = DesiredState(dpid, settings, self._flows, self._meters, clock)
        self._confirmed = NOTHING
        self._errors = 0
        self._rounds = False  # the switch has listed a meter otherwise than it was sent
        self._backoff_s = _FIRST_RETRY_S
        self._logged: set[str] = set()

    def measure(self) -> None:
        """End the epoch's window of counters."""
        self.read_counters()
        if (measurement := self._counters.measure()) is not None:
            self.measurement, self.measured_at = measurement, self._clock.monotonic()

    def meter_rates(self, name: Hashable) -> tuple[float, float] | None:
        """The bit/s that a meter passed and was offered in the last window. None if that is not known."""
        return self._meters.rates(name)

    def push(self, rollout: Rollout, *, epoch_began: bool) -> None:
        if self._unfit:
            return
        take_turn()
        first = self.desired.plan is None
        self.desired.follow(rollout.plan)
        if first:
            self._compare()
            self.read_counters()
        if self._clock.monotonic() >= self.retry_at:
            self.retry_at = float("inf")
            self._writer.retry()
            self._flows.retry()
        self._meters.assign_ids()
        deletes, adds = self._flows.take_changes()
        lower, higher = self._writer.writes(rollout.plan, epoch_began=epoch_began)
        age_s = self._clock.monotonic() - (self._counters.read_at or 0)
        if (
            len(lower.rows) + len(higher.rows)
            and not epoch_began
            and age_s > _STALE_COUNTERS * self._settings.epoch
        ):
            self.read_counters()  # rewriting a meter wipes them

        # Entries found on connecting may be an older pipeline, which forwards until this one is complete.
        replacing = first and bool(deletes)
        gone: list[bytes] = []
        if replacing:
            superseded, stages = deletes, self._flows.in_stages(adds)
        else:
            gone, superseded = split_moved(deletes, adds)
            stages = [adds]
        self._write_flows(gone)
        # Meter mods cannot be bundled, so room is made everywhere before it is given away.
        self._write_meters(lower)
        rollout.lowered.arrive(self._dpid)
        if len(higher.rows):
            rollout.lowered.wait(LOWERING_WAIT_S)
        self._write_meters(higher)
        for keys in stages:
            self._write_flows(winners_first(keys))
        self._write_flows(superseded)
        # Last, since deleting a meter deletes the entries that still use it.
        freed = self._delete_strays()
        self._confirmed = rollout.plan.revision
        self._plan_retry(room_was_made=freed or bool(deletes))

    def audit(self) -> bool:
        """Returns whether the switch holds something other than what it confirmed."""
        self.suspicious = False
        wrong = 0 if self._unfit else self._compare()
        if wrong:
            self._confirmed = NOTHING
            LOG.warning(
                "switch %s: %d entries or meters were changed behind the controller's back",
                short_dpid(self._dpid),
                wrong,
            )
        return wrong > 0

    def report(self) -> SwitchReport:
        faults = Faults(self._meters, self._flows, self.features, self._settings)
        if self._counters.missing or (self._meters.ids and not self.features.counts):
            faults.warnings.add(NO_COUNTERS)
        broken = faults.broken
        self._log_news({*faults.failures.values(), *faults.warnings, *filter(None, [broken])})
        settling = not broken and self._confirmed == NOTHING
        return SwitchReport(
            revision=NOTHING if broken else self._confirmed,
            trouble="is being brought in line with the plan" if settling else broken,
            broken=bool(broken),
            settling=settling,
            failures=faults.failures,
            paced_kbit=self._writer.wire_kbit(),
            warnings=sorted(faults.warnings),
            demand_warnings={**rounding_warnings(self._meters), **starvation_warnings(self._meters)},
            description=self.features.description,
            max_meters=self.features.max_meters,
            meters=self._meters.installed(),
            entries=0 if self._unfit else len(self._flows.wanted) - len(self._flows.refused),
            errors=self._errors,
        )

    def _compare(self) -> int:
        kinds = [messages.FLOW_STATS, messages.METER_CONFIG][: 2 if self._meters.ids else 1]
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
        if self.features.counts:
            replies = self._channel.exchange(messages.request(messages.METER_STATS, FIRST_XID), 1)
            now = self._clock.monotonic()
            take_turn()
            if not replies.errors:
                stats = messages.meter_rows(replies.parts.get(0, []), messages.METER_STATS_ROW)
                self.suspicious |= self._counters.read(stats, now)

    def _write(self, mods: bytes, count: int, requests: Sequence[bytes] = ()) -> Replies:
        """`requests` are numbered from `count + 1`, and answered after the mods have taken effect."""
        if not self._may_write():
            raise NotOwner
        if requests:
            mods += messages.message(messages.BARRIER_REQUEST, FIRST_XID + count) + b"".join(requests)
        replies = self._channel.exchange(mods, count + len(requests) + bool(requests))
        if "OFPBRC_IS_SLAVE" in replies.errors.values():
            raise NotOwner
        replies.errors = {position: name for position, name in replies.errors.items() if position < count}
        self._errors += len(replies.errors)
        take_turn()
        return replies

    def _write_meters(self, writes: Writes) -> None:
        """A few of the meters are read back, to see whether the switch rounds. If it does, all are."""
        count = len(writes.rows)
        if not count:
            return
        sample = self._meters.ids.start + writes.rows[:: math.ceil(count / _READ_BACK)]
        requests = [
            messages.request(messages.METER_CONFIG, xid, meter_id=meter_id)
            for xid, meter_id in enumerate(sample.tolist(), FIRST_XID + count + 1)
        ]
        sent_at = self._clock.monotonic()
        replies = self._write(self._writer.encode(FIRST_XID, writes), count, requests)
        written = self._writer.confirm(writes, replies.errors, sent_at)
        if self._counters.reading_due:
            self.read_counters()
        self._rounds |= self._note_rounding(written, replies)
        if self._rounds and count > _READ_BACK:
            everything = messages.request(messages.METER_CONFIG, FIRST_XID)
            self._note_rounding(written, self._channel.exchange(everything, 1))
        if {"OFPMMFC_UNKNOWN_METER", "OFPMMFC_METER_EXISTS"} & set(replies.errors.values()):
            self.suspicious = True

    def _note_rounding(self, written: Ints, replies: Replies) -> bool:
        parts = list(chain.from_iterable(replies.parts.values()))
        return note_rounding(self._meters, written, messages.meter_rows(parts, messages.METER_CONFIG_ROW))

    def _write_flows(self, keys: list[bytes]) -> None:
        flows = self._flows
        for start in range(0, len(keys), _FLOWS_PER_BATCH):
            chunk = keys[start : start + _FLOWS_PER_BATCH]
            due: dict[bytes, bytes | None] = {}  # each key's instructions, or None to delete it
            for key in chunk:
                entry = flows.wanted.get(key)
                instructions = due[key] = flows.instructions(entry) if entry else None
                if entry and entry.meter is not None and len(instructions or b"") <= len(entry.instructions):
                    flows.refused[key] = "its meter is missing"
            risky = self._keys_at_risk([key for key in chunk if due[key] is None])
            mods = [
                messages.flow_mod(xid, key, due[key], quick=key not in risky)
                for xid, key in enumerate(chunk, FIRST_XID)
            ]
            errors: Mapping[int, str] = self._write(b"".join(mods), len(mods)).errors
            flows.refused.update((chunk[position], reason) for position, reason in errors.items())

    def _keys_at_risk(self, keys: list[bytes]) -> set[bytes]:
        """Those whose quick deletion could take another app's entry, which has replaced ours."""
        if not keys:
            return set()
        request = flow_listing.entries_request(FIRST_XID, table=ALL_TABLES, cookie=messages.NEIGHBOUR_COOKIE)
        replies = self._channel.exchange(request, 1)
        if replies.errors:
            return set(keys)
        theirs = set()
        for part in replies.parts.get(0, []):
            take_turn()
            for key, _ in messages.flow_entries(part, messages.NEIGHBOUR_COOKIE):
                theirs.add(oxm.canonical_key(key))
        if not theirs:
            return set()
        return {key for key in keys if oxm.canonical_key(key) in theirs}

    def _delete_strays(self) -> bool:
        strays, self._meters.strays = np.array(list(self._meters.strays), np.int64), {}
        if len(strays):
            self._write(messages.meter_deletes(FIRST_XID, ids=strays), len(strays))
        return bool(len(strays))

    def _plan_retry(self, *, room_was_made: bool) -> None:
        if not (self._flows.refused or self._meters.refused or self._meters.waiting):
            self.retry_at, self._backoff_s = float("inf"), _FIRST_RETRY_S
        elif room_was_made:
            self.retry_at = min(self.retry_at, self._clock.monotonic() + _FIRST_RETRY_S)
        elif self.retry_at == float("inf"):
            self.retry_at = self._clock.monotonic() + self._backoff_s
            self._backoff_s = min(2 * self._backoff_s, _LAST_RETRY_S)

    def _log_news(self, faults: set[str]) -> None:
        for fault in sorted(faults - self._logged):
            LOG.warning("switch %s: %s", short_dpid(self._dpid), fault)
        self._logged = faults
