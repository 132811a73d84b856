"""One etcd member's JSON gateway, over HTTP connections that are kept open."""

from __future__ import annotations

import contextlib
import http.client
import socket
import ssl
from collections.abc import Iterator
from typing import Any

import msgspec

from ryu_mood_app.store.etcd.errors import EtcdError, MemberError

Json = dict[str, Any]

_PASSING_CODES = {1, 2, 4, 13, 14}  # gRPC's cancelled, unknown, deadline exceeded, internal, unavailable
_OUT_OF_SPACE = (
    "etcd is full (database space exceeded), which stops writes, failover and the satisfaction log; "
    "run `etcdctl compact` and `etcdctl defrag`, or raise --quota-backend-bytes, then `etcdctl alarm disarm`"
)


class EtcdMember:
    """Several threads may use it at once. Methods raise `MemberError`, or `EtcdError` for a refusal."""

    def __init__(self, host: str, port: int, tls: ssl.SSLContext | None) -> None:
        self.address = f"{host}:{port}"
        self._host, self._port, self._tls = host, port, tls
        self._idle: list[http.client.HTTPConnection] = []

    def post(self, path: str, body: Json, headers: dict[str, str], timeout: float) -> Json:
        try:
            connection = self._idle.pop()
            connection.sock.settimeout(timeout)
        except IndexError:
            connection = self._connect(timeout)
        try:
            connection.request("POST", f"/v3/{path}", msgspec.json.encode(body), headers)
            data = connection.getresponse().read()
        except (OSError, http.client.HTTPException) as error:
            connection.close()
            self.close()  # if the member has restarted, the idle connections are dead too
            raise MemberError(self._explain(error)) from None
        if connection.sock:
            self._idle.append(connection)
        return _result(data)

    def stream(self, path: str, body: Json, headers: dict[str, str], timeout: float) -> Iterator[Json]:
        """Each result as it comes, until the member ends the stream or is silent for `timeout`."""
        with contextlib.closing(self._connect(timeout)) as connection:
            try:
                connection.request("POST", f"/v3/{path}", msgspec.json.encode(body), headers)
                yield from map(_result, connection.getresponse())
            except (OSError, http.client.HTTPException) as error:
                raise MemberError(self._explain(error)) from None

    def close(self) -> None:
        idle, self._idle = self._idle, []
        for connection in idle:
            connection.close()

    def _connect(self, timeout: float) -> http.client.HTTPConnection:
        if self._tls:
            return http.client.HTTPSConnection(self._host, self._port, timeout=timeout, context=self._tls)
        return http.client.HTTPConnection(self._host, self._port, timeout=timeout)

    def _explain(self, error: Exception) -> str:
        if isinstance(error, socket.timeout) or "timed out" in str(error):  # green TLS raises its own type
            return "no answer in time"
        if isinstance(
            error, (ConnectionResetError, BrokenPipeError, ssl.SSLEOFError, ssl.SSLZeroReturnError)
        ):
            # A member that wants a client certificate sends an alert and hangs up; the alert may be lost.
            if self._tls:
                return "it closed the connection; if it wants a client certificate, check etcd_cert"
            return "it closed the connection; if it uses TLS, set etcd_ca"
        if isinstance(error, ssl.SSLError):
            cause = (getattr(error, "reason", None) or str(error)).lower().replace("_", " ")
            detail = getattr(error, "verify_message", "")
            return f"TLS failed: {cause}: {detail}" if detail else f"TLS failed: {cause}"
        if isinstance(error, http.client.HTTPException):
            return "not a whole HTTP reply" + ("" if self._tls else "; if it uses TLS, set etcd_ca")
        return str(getattr(error, "strerror", None) or error)


def _result(data: bytes) -> Json:
    """The gateway wraps the replies of streaming calls in `result`, and their errors in `error`."""
    with contextlib.suppress(msgspec.DecodeError, UnicodeDecodeError, AttributeError, KeyError, TypeError):
        body = msgspec.json.decode(data)
        result: Json = body.get("result", body)
        if "header" in result:
            return result
        error = body["error"] if isinstance(body.get("error"), dict) else body
        raise _refusal(
            error["message"].removeprefix("etcdserver: "), error.get("code", error.get("grpc_code"))
        )
    if b"CommonName" in data:
        raise EtcdError("etcd refused: with authentication on, etcd_cert must have no common name")
    if b"HTTPS server" in data:
        raise MemberError("it uses TLS; set etcd_ca")
    raise MemberError(f"not an etcd reply: {data[:80].decode(errors='replace').strip()!r}")


def _refusal(message: str, code: int | None) -> Exception:
    if "space exceeded" in message:
        return EtcdError(_OUT_OF_SPACE)
    if code in _PASSING_CODES or "too many requests" in message:
        return MemberError(message)
    return EtcdError(f"etcd refused: {message}")
