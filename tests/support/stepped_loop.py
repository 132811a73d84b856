"""The real epoch loop with no switch. A test runs its epochs one by one, and sets its wall clock."""

import time
from types import SimpleNamespace
from unittest.mock import patch

from ryu_mood_app.openflow.registry import SwitchRegistry
from ryu_mood_app.runtime import loop as looping


class SteppedLoop:
    def __init__(self, settings, store, now):
        self.store, self.now = store, now
        with self._own_clock():
            self.loop = looping.EpochLoop(
                settings, store, SwitchRegistry(store, settings), lambda work: work()
            )

    def epoch(self, at=None):
        """Returns the ids of the demands that then hold."""
        self.now = self.now if at is None else at
        with self._own_clock():
            self.loop._run_epoch()
        return self.holding()

    def wake(self):
        """What the loop does when a write finds it at rest between two epochs."""
        self.loop._written_at = self.loop._rested_at = -float("inf")

        def woken(_timeout):
            self.loop.stop()
            return True

        with self._own_clock(), patch.object(self.loop._changed, "wait", woken):
            self.loop.run()
        return self.holding()

    def holding(self):
        return {demand.id for demand in self.loop.plan.snapshot.columns.demands if demand}

    def _own_clock(self):
        clock = SimpleNamespace(time=lambda: self.now, monotonic=time.monotonic, sleep=time.sleep)
        return patch.object(looping, "time", clock)
