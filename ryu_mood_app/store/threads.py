"""Threads that suit the process: green inside the controller, the system's elsewhere.

`ryu-manager --enable-debugger` leaves `threading` unpatched, and one real lock would stop every green thread.
"""

from __future__ import annotations

import importlib
import sys
import threading
from typing import Any, Callable, cast


def _module() -> Any:
    patcher = sys.modules.get("eventlet.patcher")
    if patcher and patcher.is_monkey_patched("socket") and not patcher.is_monkey_patched("thread"):
        return importlib.import_module("eventlet.green.threading")
    return threading


def new_event() -> threading.Event:
    return cast(threading.Event, _module().Event())


def new_condition() -> threading.Condition:
    """A condition on a re-entrant lock."""
    return cast(threading.Condition, _module().Condition())


def spawn(work: Callable[[], None]) -> threading.Event:
    """Run `work` in the background. The event is set when it has ended."""
    ended = new_event()

    def run() -> None:
        try:
            work()
        finally:
            ended.set()

    _module().Thread(target=run, daemon=True).start()
    return ended
