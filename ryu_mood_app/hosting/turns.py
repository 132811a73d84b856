"""Keeps one web caller from holding the controller.

Green threads switch only when one of them waits, and a socket that always has data never makes its reader
wait. One pass of the event loop runs every thread that is ready, so a pass takes as long as all their work
together, and another caller's read or a lease's renewal needs several passes. Two rules keep a pass short:

- One address starts work for only a few milliseconds of each pass, however many connections it has.
- One caller has only a few requests of one kind in progress, since a long request works in every pass.
"""

from __future__ import annotations

import time
from collections.abc import Hashable
from typing import Any
from weakref import WeakValueDictionary

import eventlet
from eventlet.semaphore import Semaphore

_TURN_S = 0.005
_AT_ONCE = 2
_SMALL_WRITES_AT_ONCE = 64  # these mostly wait for the store, where they share a commit
_SMALL_WRITE_BYTES = 4096


class Turns:
    """Shared by the connections from one address."""

    def __init__(self) -> None:
        self._queue = Semaphore()
        self._began: float | None = None
        self._slots: WeakValueDictionary[Hashable, Any] = WeakValueDictionary()

    def take(self) -> None:
        """Returns at once, unless this address has used up its time in this pass."""
        with self._queue:
            if self._began is not None and time.monotonic() - self._began > _TURN_S:
                eventlet.sleep(0)
            if self._began is None:
                self._began = time.monotonic()
                eventlet.hubs.get_hub().schedule_call_global(0, self._end_turn)

    def _end_turn(self) -> None:
        self._began = None

    def slot(self, environ: dict[str, Any]) -> Any:
        """The semaphore to hold while answering. Behind a proxy, only their tokens tell callers apart."""
        method, segments = environ["REQUEST_METHOD"], environ["PATH_INFO"].rstrip("/").split("/")
        route = (*segments[:4], len(segments))  # /mood/v1/NAME, whatever the id after it
        small_write = (
            method not in ("GET", "HEAD")
            and "quote" not in route
            and "HTTP_TRANSFER_ENCODING" not in environ
            and int(environ.get("CONTENT_LENGTH") or 0) <= _SMALL_WRITE_BYTES
        )
        token = environ.get("HTTP_AUTHORIZATION", "").split()[-1:]
        limit = _SMALL_WRITES_AT_ONCE if small_write else _AT_ONCE
        return self._slots.setdefault((*token, method, route, small_write), Semaphore(limit))
