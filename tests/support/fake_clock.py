"""A clock that stands still until a test lets time pass, and runs the app's threads in a fixed order.

Each thread is a greenlet that runs until it waits, as under eventlet. Whenever the test itself waits, the
threads that are due take their turns, and the time jumps to the moment when the next one is.
"""

import threading
from typing import NamedTuple

from greenlet import getcurrent, greenlet

_NEVER_SET = threading.Event()


class _Wait(NamedTuple):
    event: threading.Event
    until: float


class FakeClock:
    def __init__(self):
        self._now = 1000.0
        self._test = getcurrent()
        self._waits = {}  # by thread, the one that has waited longest first

    def monotonic(self):
        return self._now

    def unix_time(self):
        return 1.8e9 + self._now

    def sleep(self, seconds):
        self.wait(_NEVER_SET, seconds)

    def wait(self, event, seconds):
        if event.is_set():
            return True
        wait = _Wait(event, self._now + seconds)
        if getcurrent() is self._test:
            self._run_threads(wait)
        else:
            self._waits[getcurrent()] = wait
            self._test.switch()
        return event.is_set()

    def start(self, work):
        """Start a thread. It runs while the test waits, and what it raises fails the test."""
        self._waits[greenlet(work, parent=self._test)] = _Wait(_NEVER_SET, self._now)

    def settle(self):
        """Let the threads do all that they can without time passing."""
        self.sleep(0)

    def end_threads(self):
        while self._waits:
            thread, _ = self._waits.popitem()
            thread.throw()

    def _run_threads(self, own_wait):
        while not own_wait.event.is_set():
            due = [thread for thread, wait in self._waits.items() if self._is_over(wait)]
            if due:
                del self._waits[due[0]]
                due[0].switch()
            elif self._is_over(own_wait):
                return
            else:
                self._now = min(wait.until for wait in [own_wait, *self._waits.values()])

    def _is_over(self, wait):
        return wait.event.is_set() or wait.until <= self._now
