"""Shares the processor among green threads, which run until they give it up."""

from __future__ import annotations

import threading
import time

_STRETCH_S = 0.01
_turn = threading.Lock()
_stretch_ends_at = 0.0


def take_turn() -> None:
    """Call before a stretch of work. Sockets are then served every few milliseconds.

    A bare `sleep(0)` would run the stretches of fifty switches back to back before any REST call.
    """
    global _stretch_ends_at
    if time.monotonic() >= _stretch_ends_at:
        with _turn:
            time.sleep(0)
        _stretch_ends_at = time.monotonic() + _STRETCH_S
