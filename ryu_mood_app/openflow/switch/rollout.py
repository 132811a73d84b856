"""Coordinates the switches' green threads: all lower their meters before any raises one."""

from __future__ import annotations

import threading
from collections.abc import Iterable

from ryu_mood_app.control.plan import Plan
from ryu_mood_app.openflow.switch.timekeeping import SYSTEM_CLOCK, Clock

# A switch that takes longer than this to lower its meters no longer holds up the others.
LOWERING_WAIT_S = 0.25


class Rollout:
    """One plan on its way to the switches."""

    def __init__(
        self, plan: Plan, dpids: Iterable[int], *, epoch_began: bool, clock: Clock = SYSTEM_CLOCK
    ) -> None:
        self.plan = plan
        self.epoch_began = epoch_began
        self.measured = Countdown(dpids, clock)
        self.lowered = Countdown(dpids, clock)
        self.finished = Countdown(dpids, clock)

    def leave(self, dpid: int) -> None:
        for stage in (self.measured, self.lowered, self.finished):
            stage.arrive(dpid)


class Countdown:
    def __init__(self, dpids: Iterable[int], clock: Clock) -> None:
        self._clock = clock
        self._awaited = set(dpids)
        self._all_in = threading.Event()
        self.ended_at: float | None = None
        self.arrive(-1)

    def arrive(self, dpid: int) -> None:
        self._awaited.discard(dpid)
        if not self._awaited and self.ended_at is None:
            self.ended_at = self._clock.monotonic()
            self._all_in.set()

    def wait(self, timeout: float) -> None:
        self._clock.wait(self._all_in, max(timeout, 0))
