"""One etcd member's JSON gateway, over HTTP connections that are kept open."""

from __future__ import annotations

import contextlib
import functools
import http.client
import ssl
from collections.abc import Iterator
from typing import Any

import msgspec

from ryu_mood_app.store.etcd import diagnosis
from ryu_mood_app.store.etcd.errors import EtcdError, MemberError

Json = dict[str, Any]

_HEADERS = {
    "Content-Type": "application/json",
    "Accept": "application/json",  # without it, etcd takes us for the user in its own certificate
    "Grpc-Metadata-hasleader": "true",  # a member that has no leader then says so at once
}
_PAGE_BYTES = 4096
_GRPC_CODES = range(17)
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
            is_new = False
        except IndexError:
            connection, is_new = self._connect(timeout), True
        try:
            connection.request("POST", f"/v3/{path}", msgspec.json.encode(body), {**_HEADERS, **headers})
            response = connection.getresponse()
            data = response.read()
        except (OSError, http.client.HTTPException) as error:
            connection.close()
            self.close()  # if the member has restarted, the idle connections are dead too
            if is_new and isinstance(error, diagnosis.HANG_UPS):
                self._check_tls(timeout)
            raise diagnosis.of_failure(error, tls=bool(self._tls)) from None
        if connection.sock:
            self._idle.append(connection)
        if result := _result(data):
            return result
        raise diagnosis.of_reply(response.status, data, functools.partial(self._page, timeout=timeout))

    def stream(self, path: str, body: Json, headers: dict[str, str], timeout: float) -> Iterator[Json]:
        """Each result as it comes, until the member ends the stream or is silent for `timeout`."""
        with contextlib.closing(self._connect(timeout)) as connection:
            try:
                connection.request("POST", f"/v3/{path}", msgspec.json.encode(body), {**_HEADERS, **headers})
                for line in connection.getresponse():
                    if not (result := _result(line)):
                        raise MemberError("not an etcd reply")
                    yield result
            except (OSError, http.client.HTTPException) as error:
                raise diagnosis.of_failure(error, tls=bool(self._tls)) from None

    def close(self) -> None:
        idle, self._idle = self._idle, []
        for connection in idle:
            connection.close()

    def _connect(self, timeout: float) -> http.client.HTTPConnection:
        if self._tls:
            return http.client.HTTPSConnection(self._host, self._port, timeout=timeout, context=self._tls)
        return http.client.HTTPConnection(self._host, self._port, timeout=timeout)

    def _check_tls(self, timeout: float) -> None:
        """etcd just hangs up if only one side uses TLS. So try the other way, with no login and no data."""
        if self._tls and self._speaks_plain_http(timeout):
            raise diagnosis.tls_unwanted()
        if not self._tls and self._speaks_tls(timeout):
            raise diagnosis.tls_wanted()

    def _speaks_plain_http(self, timeout: float) -> bool:
        try:
            return b"etcdserver" in EtcdMember(self._host, self._port, None)._page("/version", timeout)
        except MemberError:
            return False

    def _speaks_tls(self, timeout: float) -> bool:
        trusting_nobody = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        try:
            EtcdMember(self._host, self._port, trusting_nobody)._page("/version", timeout)
        except MemberError as error:
            return "certificate verify failed" in str(error)  # so it has shown one
        return True

    def _page(self, path: str, timeout: float) -> bytes:
        """The start of a page, or nothing if there is no such page."""
        with contextlib.closing(self._connect(timeout)) as connection:
            try:
                connection.request("GET", path)
                response = connection.getresponse()
                return b"" if response.status == http.HTTPStatus.NOT_FOUND else response.read(_PAGE_BYTES)
            except (OSError, http.client.HTTPException) as error:
                raise diagnosis.of_failure(error, tls=bool(self._tls)) from None


def _result(data: bytes) -> Json | None:
    """None if it is not from etcd's gateway, which wraps what streaming calls give in `result` or `error`."""
    with contextlib.suppress(msgspec.DecodeError, UnicodeDecodeError, AttributeError, KeyError, TypeError):
        body = msgspec.json.decode(data)
        result: Json = body.get("result", body)
        if isinstance(result.get("header"), dict):
            return result
        error = body["error"] if isinstance(body.get("error"), dict) else body
        code = error.get("code", error.get("grpc_code"))
        if code in _GRPC_CODES:
            raise _refusal(error["message"].removeprefix("etcdserver: "), code)
    return None


def _refusal(message: str, code: int) -> Exception:
    if "space exceeded" in message:
        return EtcdError(_OUT_OF_SPACE)
    if code in _PASSING_CODES or "too many requests" in message:
        return MemberError(message)
    return EtcdError(f"etcd refused: {message}")
