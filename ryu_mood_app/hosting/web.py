"""The web server. Under Ryu it takes the place of Ryu's own, and serves the other apps' routes too.

Ryu's has no time-outs, size limits or TLS, puts tracebacks in replies, and shares its port without a word.
"""

from __future__ import annotations

import io
import logging
import math
import socket
import time
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from http import HTTPStatus
from typing import Any, Callable, NoReturn

import eventlet
import eventlet.wsgi
from eventlet.green import ssl

from ryu_mood_app.api.access import is_loopback
from ryu_mood_app.api.body import MAX_BODY_BYTES, state_limit
from ryu_mood_app.api.replies import PROBLEM_JSON, Refusal
from ryu_mood_app.model.settings import Settings, StartupError

LOG = logging.getLogger(__name__)

WsgiApp = Callable[[dict[str, Any], Callable[..., object]], Iterable[bytes]]

MAX_CONNECTIONS = 512  # half of the usual limit on open files; the switches need the rest
MAX_CONNECTIONS_PER_ADDRESS = 64  # except loopback
MIN_BYTES_PER_S = 64 * 1024  # each this many bytes of a request add a second to its time
IDLE_TIMEOUTS = 6  # how many times `client_timeout` a connection may rest between requests
_FRAMING_BYTES = 2**20  # headers and chunk sizes, on top of a body's limit


def serve(app: WsgiApp, context: WsgiApp | None, *, host: str, port: int, settings: Settings) -> str:
    """Serve `app` under /mood and Ryu's `context` elsewhere, in the background. Returns the base URL."""
    tls = _tls_context(settings)
    listener = _listen(host, port)
    if context is not None:
        from ryu_mood_app.hosting import framework

        # ryu-manager calls this once the apps are made, to open the port that is now ours.
        framework.module("app.wsgi").start_service = lambda _manager: None
    eventlet.spawn(_Server(listener, app, context, tls, settings).accept_forever)
    name = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "[::1]"}.get(
        host, f"[{host}]" if ":" in host else host
    )
    return f"{'https' if tls else 'http'}://{name}:{listener.getsockname()[1]}"


def _listen(host: str, port: int) -> Any:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return eventlet.listen((host, port), family, backlog=MAX_CONNECTIONS, reuse_port=False)
    except (OSError, OverflowError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        mend = "choose another with --wsapi-port or --wsapi-host"
        raise StartupError(f"cannot serve the REST API on {host} port {port}: {cause}; {mend}") from None


def _tls_context(settings: Settings) -> Any:
    cert, key = settings.tls_cert, settings.tls_key
    if cert is None:
        if key is not None:
            raise StartupError("tls_key is set without tls_cert; set both")
        return None

    def no_prompt() -> NoReturn:
        raise StartupError(f"the TLS key {key or cert} has a passphrase; remove it with `openssl pkey`")

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        for path in filter(None, (cert, key)):
            path.open("rb").close()  # OpenSSL does not say which file it could not read
        context.load_cert_chain(cert, key, no_prompt)
    except OSError as error:
        if error.filename:
            raise StartupError(f"cannot read the TLS file {error.filename}: {error.strerror}") from None
        files = f"tls_cert {cert} and tls_key {key or '(not set)'}"
        raise StartupError(f"{files} are not a PEM certificate and its private key") from None
    return context


class _Server(eventlet.wsgi.Server):  # type: ignore[misc]
    def __init__(
        self, listener: Any, ours: WsgiApp, others: WsgiApp | None, tls: Any, settings: Settings
    ) -> None:
        super().__init__(
            listener,
            listener.getsockname(),
            self._dispatch,
            environ={"wsgi.url_scheme": "https" if tls else "http"},
            max_http_version="HTTP/1.1",
            protocol=_Protocol,
            log_output=False,
            debug=False,
            socket_timeout=settings.client_timeout,
        )
        self.settings = settings
        self._ours, self._others, self._tls = ours, others, tls
        self._open: Counter[str] = Counter()

    def accept_forever(self) -> None:
        while True:
            try:
                connection, address = self.socket.accept()
            except OSError as error:  # out of files, or a client that left at once
                LOG.debug("cannot accept a connection: %s", error)
                eventlet.sleep(0.1)
                continue
            if self._has_room(address[0]):
                self._open[address[0]] += 1
                eventlet.spawn(self._converse, connection, address)
            else:
                connection.close()
            eventlet.sleep(0)

    def _has_room(self, peer: str) -> bool:
        if is_loopback(peer):
            return sum(self._open.values()) < MAX_CONNECTIONS
        # The last places are kept for loopback, so that the operator can always get in.
        crowded = sum(self._open.values()) >= MAX_CONNECTIONS - MAX_CONNECTIONS_PER_ADDRESS
        return not crowded and self._open[peer] < MAX_CONNECTIONS_PER_ADDRESS

    def _converse(self, connection: Any, address: tuple[Any, ...]) -> None:
        try:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            connection.settimeout(self.settings.client_timeout)
            if self._tls:
                connection = self._tls.wrap_socket(
                    connection, server_side=True, do_handshake_on_connect=False
                )
                with eventlet.Timeout(self.settings.client_timeout, socket.timeout("handshake timed out")):
                    connection.do_handshake()
            self.process_request([address, connection, eventlet.wsgi.STATE_IDLE])
        except (OSError, eventlet.wsgi.ChunkReadError) as error:
            LOG.debug("dropped the web client %s: %s", address[0], error)
        finally:
            connection.close()
            self._open -= Counter([address[0]])

    def _dispatch(self, environ: dict[str, Any], start_response: Callable[..., object]) -> Iterable[bytes]:
        path = environ["PATH_INFO"]
        if self._others is None or path == "/mood" or path.startswith("/mood/"):
            return self._ours(environ, start_response)
        if int(environ.get("CONTENT_LENGTH") or 0) > MAX_BODY_BYTES:
            return _refuse(
                start_response, 413, f"the body is over the limit of {MAX_BODY_BYTES // 2**20} MiB"
            )
        if environ.get("HTTP_UPGRADE", "").lower() == "websocket":
            environ["eventlet.input"].get_socket().settimeout(None)  # it may rest for as long as it likes
        try:
            return self._others(environ, start_response)
        except OSError:
            raise
        except Exception:
            LOG.exception("another app failed on %a", path)
            return _refuse(start_response, 500, "an app has a fault; the controller's log has the details")


def _refuse(start_response: Callable[..., object], status: int, detail: str) -> list[bytes]:
    start_response(f"{status} {HTTPStatus(status).phrase}", [("Content-Type", PROBLEM_JSON)])
    return [Refusal(status, detail).encode()]


class _Reader(io.RawIOBase):
    """Gives each request a deadline as a whole. A time-out on each read would let a client drip for ever."""

    def __init__(self, connection: Any, timeout: float) -> None:
        self._connection = connection
        self._timeout = timeout
        self.expect_request(rest_s=timeout)

    def expect_request(self, *, rest_s: float) -> None:
        self.allowance = MAX_BODY_BYTES + _FRAMING_BYTES
        self._deadline = math.inf
        self._patience = rest_s

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        wait = min(self._patience, self._deadline - time.monotonic())
        if wait <= 0:
            raise socket.timeout("the request came too slowly")
        if self.allowance < 0:
            raise ConnectionAbortedError("the request is too large")
        self._connection.settimeout(wait)
        try:
            with eventlet.Timeout(wait, socket.timeout("timed out")):  # TLS has its own type of time-out
                count: int = self._connection.recv_into(buffer)
        finally:
            self._connection.settimeout(self._timeout)
        self.allowance -= count
        if self._deadline == math.inf:  # the clock starts with the first byte
            self._deadline = time.monotonic() + self._timeout
        self._deadline += count / MIN_BYTES_PER_S
        self._patience = self._timeout
        return count


class _Protocol(eventlet.wsgi.HttpProtocol):  # type: ignore[misc]
    def setup(self) -> None:
        super().setup()
        self.rfile.close()  # type: ignore[has-type]
        self._reader = _Reader(self.connection, self.server.settings.client_timeout)
        self.rfile = io.BufferedReader(self._reader)
        self._body_unread = False

    def handle_one_response(self) -> None:
        if self.environ["PATH_INFO"] == "/mood/v1/state":
            self._reader.allowance = state_limit(self.server.settings) + _FRAMING_BYTES
        self.application = self._answer
        super().handle_one_response()
        self._reader.expect_request(rest_s=IDLE_TIMEOUTS * self.server.settings.client_timeout)

    def _answer(self, environ: dict[str, Any], start_response: Callable[..., object]) -> Iterable[bytes]:
        body = environ["eventlet.input"]
        result: Iterable[bytes] = self.server.app(environ, start_response)
        unread = body.chunk_length != 0 if body.chunked_input else body.position < (body.content_length or 0)
        if unread:  # eventlet would read all of a refused body, to use the connection again
            self._body_unread = True
            self.close_connection = 1
        return result

    def finish(self) -> None:
        if self._body_unread:
            self._linger()
        super().finish()

    def _linger(self) -> None:
        """Closing on a client that is still sending resets the connection, and it never sees the refusal."""
        with suppress(OSError), eventlet.Timeout(min(self.server.settings.client_timeout, 2), False):
            self.wfile.flush()
            while self.connection.recv(2**18):
                eventlet.sleep(0)

    def send_error(self, code: int, message: str | None = None, explain: str | None = None) -> None:
        """Answer what is not HTTP, without the standard library's page of HTML and line on stderr."""
        status = HTTPStatus(code)
        body = Refusal(status.value, "this is not a valid HTTP/1.1 request").encode()
        head = f"HTTP/1.1 {status.value} {status.phrase}\r\nContent-Type: {PROBLEM_JSON}\r\n"
        self.wfile.write(f"{head}Content-Length: {len(body)}\r\nConnection: close\r\n\r\n".encode() + body)
        self.close_connection = 1
