"""Says what is at a member's address when etcd's gateway does not answer there, and how to mend it."""

from __future__ import annotations

import http.client
import re
import socket
import ssl
from http import HTTPStatus
from typing import Callable

from ryu_mood_app.store.etcd.errors import EtcdError, MemberError, Misconfigured

_OLDEST_ETCD = (3, 4)  # the first whose gateway is at /v3
_VERSION = re.compile(rb'"etcdserver": ?"((\d{1,4})\.(\d{1,4})[\w.-]{0,20})"')
HANG_UPS = (ConnectionResetError, BrokenPipeError, ssl.SSLEOFError, ssl.SSLZeroReturnError)
_USE_THE_CLIENT_PORT = "set store to the addresses in etcd's --advertise-client-urls, usually on port 2379"


def tls_wanted() -> Misconfigured:
    return Misconfigured("it uses TLS", "set etcd_ca")


def tls_unwanted() -> Misconfigured:
    return Misconfigured("it does not use TLS", "remove etcd_ca, etcd_cert and etcd_key, or give etcd TLS")


def of_reply(status: int, data: bytes, page: Callable[[str], bytes]) -> Exception:
    """For an HTTP reply that is not the gateway's. `page` fetches a path from the same address."""
    if b"CommonName" in data:
        return EtcdError("etcd refused: with authentication on, etcd_cert must have no common name")
    if b"HTTPS server" in data:
        return tls_wanted()
    answer = f"it answers HTTP {status} {_excerpt(data.decode(errors='replace'))}"
    # A member that is stopping may end its reply early, and a proxy in front of it answers 502 or the like.
    if status >= HTTPStatus.INTERNAL_SERVER_ERROR or (status == HTTPStatus.OK and not data):
        return MemberError(f"not an etcd reply: {answer}")
    # Each of etcd's ports says only "404 page not found". Its other pages tell them apart.
    if status == HTTPStatus.NOT_FOUND and (found := _of_etcd(page)):
        return found
    return Misconfigured(f"this is not etcd: {answer}", _USE_THE_CLIENT_PORT)


def _of_etcd(page: Callable[[str], bytes]) -> Misconfigured | None:
    version = _VERSION.search(page("/version"))
    if not version:
        if page("/health").startswith(b'{"health":'):
            return Misconfigured("this is etcd's metrics port", _USE_THE_CLIENT_PORT)
        return None
    if b'"peerURLs"' in page("/members"):
        return Misconfigured("this is etcd's peer port", _USE_THE_CLIENT_PORT)
    name, major, minor = version.groups()
    if (int(major), int(minor)) < _OLDEST_ETCD:
        return Misconfigured(f"etcd {name.decode()} is too old", "upgrade etcd to 3.4 or later")
    return Misconfigured(
        f"etcd {name.decode()} has its gRPC gateway off",
        "set `enable-grpc-gateway: true` in etcd's --config-file, or --enable-grpc-gateway=true if it has "
        "none, and restart etcd",
    )


def of_failure(error: Exception, *, tls: bool) -> MemberError:
    """For a request that got no HTTP reply."""
    if isinstance(error, socket.timeout) or "timed out" in str(error):  # green TLS raises its own type
        return MemberError("no answer in time")
    if isinstance(error, HANG_UPS):
        # A member that wants a client certificate sends an alert and hangs up; the alert may be lost.
        if tls:
            return MemberError("it closed the connection; if it wants a client certificate, check etcd_cert")
        return MemberError("it closed the connection")
    if isinstance(error, ssl.SSLError):
        return _of_tls(error)
    if isinstance(error, http.client.BadStatusLine):
        return _of_greeting(str(error), tls=tls)
    if isinstance(error, http.client.HTTPException):
        return MemberError("not a whole HTTP reply")
    return MemberError(str(getattr(error, "strerror", None) or error))


def _of_tls(error: ssl.SSLError) -> Misconfigured:
    reason = (getattr(error, "reason", None) or str(error)).lower().replace("_", " ")
    cause = f"TLS failed: {reason}"
    if detail := getattr(error, "verify_message", ""):
        return Misconfigured(
            f"{cause}: {detail}",
            "check that etcd_ca signed etcd's certificate, and that it names this address",
        )
    if reason in ("wrong version number", "record layer failure"):  # OpenSSL's words for plain text
        return tls_unwanted()
    return Misconfigured(cause, "check etcd_ca, etcd_cert and etcd_key")


def _of_greeting(line: str, *, tls: bool) -> MemberError:
    if "HTTP/".startswith(line[:5]):
        return MemberError("not a whole HTTP reply")
    if line.startswith("\x15\x03") and not tls:  # a TLS alert
        return tls_wanted()
    return Misconfigured(f"this is not etcd's HTTP port: it answers {_excerpt(line)}", _USE_THE_CLIENT_PORT)


def _excerpt(text: str) -> str:
    return repr(text.strip()[:60])
