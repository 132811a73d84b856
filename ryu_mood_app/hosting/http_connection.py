"""One web client's connection: eventlet's HTTP protocol with deadlines, size limits and turn-taking."""

from __future__ import annotations

import io
import socket
import time
from collections.abc import Iterable, Iterator
from contextlib import nullcontext, suppress
from http import HTTPStatus
from typing import Any, Callable

import eventlet
import eventlet.wsgi

from ryu_mood_app.api.body import state_limit
from ryu_mood_app.api.replies import PROBLEM_JSON, Refusal
from ryu_mood_app.hosting.http_framing import local_target, settle_framing
from ryu_mood_app.hosting.turns import Turns
from ryu_mood_app.model.request_limits import MAX_BODY_BYTES

MIN_BYTES_PER_S = 64 * 1024  # each this many bytes of a request add a second to its time
IDLE_TIMEOUTS = 6  # how many times `client_timeout` a connection may rest between requests
_FRAMING_BYTES = 2**20  # headers and chunk sizes, on top of a body's limit
_LINE_BYTES = 8192
_PIECE_BYTES = 2**18


class _Reader(io.RawIOBase):
    """Limits the wait for a request as a whole. A time-out on each read would let a client drip for ever."""

    def __init__(self, connection: Any, timeout: float, turns: Turns) -> None:
        self._connection = connection
        self._timeout = timeout
        self._turns = turns
        self.expect_request(rest_s=timeout)

    def expect_request(self, *, rest_s: float) -> None:
        self.allowance = MAX_BODY_BYTES + _FRAMING_BYTES
        self._rest_s: float | None = rest_s  # None once the request has begun
        self._left_s = self._timeout

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        wait = self._rest_s or min(self._timeout, self._left_s)
        if wait <= 0:
            raise socket.timeout("the request came too slowly")
        if self.allowance < 0:
            raise ConnectionAbortedError("the request is too large")
        began = time.monotonic()
        self._connection.settimeout(wait)
        try:
            with eventlet.Timeout(wait, socket.timeout("timed out")):  # TLS has its own type of time-out
                count: int = self._connection.recv_into(buffer)
        finally:
            self._connection.settimeout(self._timeout)
        self.allowance -= count
        self._left_s += count / MIN_BYTES_PER_S - (0 if self._rest_s else time.monotonic() - began)
        self._rest_s = None
        self._turns.take()
        return count


class _Lines(io.BufferedReader):
    def readline(self, size: int | None = -1, /) -> bytes:
        """eventlet reads chunk sizes and trailers with no limit on a line."""
        if size is not None and size >= 0:
            return super().readline(size)
        line = super().readline(_LINE_BYTES)
        if len(line) == _LINE_BYTES:
            raise eventlet.wsgi.ChunkReadError("a line between chunks is too long")
        return line


class HttpConnection(eventlet.wsgi.HttpProtocol):  # type: ignore[misc]
    path: str

    def setup(self) -> None:
        super().setup()
        self.rfile.close()  # type: ignore[has-type]
        self._turns: Turns = self.server.turns_of(self.client_address[0])
        self._reader = _Reader(self.connection, self.server.settings.client_timeout, self._turns)
        self.rfile = _Lines(self._reader)
        self._still_sending = False

    def _read_request_line(self) -> bytes:
        line: bytes = super()._read_request_line()
        if len(line) < self.server.url_length_limit:
            return line
        self._refuse(Refusal(414, f"the URL is over the limit of {self.server.url_length_limit} bytes"))
        return b""

    def parse_request(self) -> bool:
        try:
            if not super().parse_request():
                return False
            settle_framing(self.headers)
            self.path = local_target(self.path, self.headers)
            return True
        except (eventlet.wsgi.HeaderLineTooLong, eventlet.wsgi.HeadersTooLarge):
            self._refuse(Refusal(431, "the headers are over the limit of 8 KiB each and 64 KiB in all"))
        except socket.timeout:
            self._refuse(Refusal(408, "the headers came too slowly"))
        except Refusal as refusal:
            self._refuse(refusal)
        return False

    def handle_one_response(self) -> None:
        path = self.environ["PATH_INFO"]
        if path == "/mood/v1/state":
            self._reader.allowance = state_limit(self.server.settings) + _FRAMING_BYTES
        self.application = self._answer
        # The slot is held until the reply is sent, so a caller that never reads cannot pile replies up.
        # What never ends takes none: a stream of events, or perhaps another app's websocket.
        ends = path.startswith("/mood/") and path.rstrip("/") != "/mood/v1/events"
        with self._turns.slot(self.environ) if ends else nullcontext():
            super().handle_one_response()
        self._reader.expect_request(rest_s=IDLE_TIMEOUTS * self.server.settings.client_timeout)
        self._turns.take()  # the next request may already be in the buffer

    def _answer(self, environ: dict[str, Any], start_response: Callable[..., object]) -> Iterable[bytes]:
        body = environ["eventlet.input"]
        result: Iterable[bytes] = self.server.app(environ, start_response)
        unread = body.chunk_length != 0 if body.chunked_input else body.position < (body.content_length or 0)
        if unread:  # eventlet would read all of a refused body, to use the connection again
            self._still_sending = True
            self.close_connection = 1
        whole = isinstance(result, list) and len(result) == 1 and len(result[0]) > _PIECE_BYTES
        return self._in_pieces(*result) if whole else result

    def _in_pieces(self, data: bytes) -> Iterator[bytes]:
        """A client that reads quickly never makes a long write wait."""
        for start in range(0, len(data), _PIECE_BYTES):
            self._turns.take()
            yield data[start : start + _PIECE_BYTES]

    def finish(self) -> None:
        if self._still_sending:
            self._linger()
        super().finish()

    def _linger(self) -> None:
        """Closing on a client that is still sending resets the connection, and it never sees the refusal."""
        with suppress(OSError), eventlet.Timeout(min(self.server.settings.client_timeout, 2), False):
            self.wfile.flush()
            if not self.server.tls:  # a client that reads to the end need not wait for the time-out
                self.connection.shutdown(socket.SHUT_WR)
            while self.connection.recv(2**18):
                self._turns.take()

    def send_error(self, code: int, message: str | None = None, explain: str | None = None) -> None:
        """Answer what is not HTTP, without the standard library's page of HTML and line on stderr."""
        too_many = code == HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE
        detail = "the request has over 100 headers" if too_many else "this is not a valid HTTP/1.1 request"
        self._refuse(Refusal(int(code), detail))

    def _refuse(self, refusal: Refusal) -> None:
        status, body = HTTPStatus(refusal.status), refusal.encode()
        head = f"HTTP/1.1 {status.value} {status.phrase}\r\nContent-Type: {PROBLEM_JSON}\r\n"
        self.wfile.write(f"{head}Content-Length: {len(body)}\r\nConnection: close\r\n\r\n".encode() + body)
        self._still_sending = True
        self.close_connection = 1
