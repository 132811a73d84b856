"""What the epoch loop publishes, and all that the API sees of it."""

from __future__ import annotations

import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ryu_mood_app.control.plan import Plan
from ryu_mood_app.control.uplink_check import Gaps
from ryu_mood_app.control.usage import Usage
from ryu_mood_app.control.wire_check import Findings
from ryu_mood_app.model.views import Timings, UserRecord
from ryu_mood_app.runtime.status_warnings import Warnings


@dataclass(frozen=True)
class Outcome:
    plan: Plan  # the newest; the rest is of the last epoch that ended
    slots: Mapping[str, int]  # by demand id. It may be ahead of the plan, so go through `Plan.slot_of`.
    usage: Usage
    epoch: int
    records: list[UserRecord] = field(default_factory=list)
    wire: Findings = field(default_factory=Findings)  # its slots are those of `usage`
    uplink_gaps: Gaps = field(default_factory=dict)
    warnings: Warnings = field(default_factory=Warnings)  # these have a beat of their own
    timings: Timings = field(default_factory=Timings)
    late_epochs: int = 0
    ended_at: float = field(default_factory=time.monotonic)


class OutcomeFeed:
    """Readers take `latest` with no lock, since each publication replaces it whole."""

    def __init__(self, first: Outcome) -> None:
        self.latest = first
        self._published = threading.Condition()

    def publish(self, **changes: Any) -> None:
        self.latest = replace(self.latest, **changes)
        with self._published:
            self._published.notify_all()

    def wait_for_epoch(self, after: int, timeout: float) -> int:
        with self._published:
            self._published.wait_for(lambda: self.latest.epoch > after, timeout)
        return self.latest.epoch
