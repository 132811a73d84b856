"""The time, and waiting for it to pass. Tests pass a clock of their own, so that they need not wait."""

from __future__ import annotations

import threading
import time


class Clock:
    """The system's clocks. Inside the controller a wait blocks only the green thread that calls it."""

    def monotonic(self) -> float:
        return time.monotonic()

    def unix_time(self) -> float:
        return time.time()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    def wait(self, event: threading.Event, seconds: float) -> bool:
        """Returns whether the event was set in time."""
        return event.wait(seconds)


SYSTEM_CLOCK = Clock()
