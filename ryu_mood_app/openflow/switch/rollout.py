"""Coordinates the switches' green threads: all lower their meters before any raises one."""

from __future__ import annotations

import threading
from collections.abc import Collection

from ryu_mood_app.control.plan import Plan
from ryu_mood_app.openflow.switch.timekeeping import SYSTEM_CLOCK, Clock

# A switch that takes longer than this to lower its meters no longer holds up the others.
LOWERING_WAIT_S = 0.25


class Rollout:
    """One plan on its way to the switches."""

    def __init__(
        self, plan: Plan, dpids: Collection[int], *, epoch_began: bool, clock: Clock = SYSTEM_CLOCK
    ) -> None:
        self.plan = plan
        self.epoch_began = epoch_began
        self.lowered = Countdown(dpids, clock)
        self.finished = Countdown(dpids, clock)

    def leave(self, dpid: int) -> None:
        """The switch has finished or gone, so no stage waits for it any longer."""
        self.lowered.arrive(dpid)
        self.finished.arrive(dpid)


class Countdown:
    """A stage of an epoch, such as measuring, which ends when the last of its switches has arrived."""

    def __init__(self, dpids: Collection[int], clock: Clock) -> None:
        self.ended_at: float | None = None
        self._awaited = set(dpids)
        self._ended = threading.Event()
        self._clock = clock
        self._end_if_all_arrived()

    def arrive(self, dpid: int) -> None:
        self._awaited.discard(dpid)
        self._end_if_all_arrived()

    def wait(self, timeout: float) -> None:
        self._clock.wait(self._ended, max(timeout, 0))

    def _end_if_all_arrived(self) -> None:
        if not self._awaited and self.ended_at is None:
            self.ended_at = self._clock.monotonic()
            self._ended.set()
