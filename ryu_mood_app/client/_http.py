"""Requests and replies: the URL, the token, TLS, and what a failure means."""

from __future__ import annotations

import http.client
import ipaddress
import json
import os
import re
import ssl
import time
import urllib.error
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Optional, TypeVar
from urllib.parse import quote, urlsplit

import msgspec

from ryu_mood_app.client._errors import ApiError, ClientError, Unreachable
from ryu_mood_app.model.terminal import printable
from ryu_mood_app.model.text import shown
from ryu_mood_app.model.uplink_views import ImportNote

_T = TypeVar("_T")
_Headers = Optional[dict[str, str]]
_RATE_LIMIT_RETRIES = 3
_MAX_PROBLEM_BYTES = 2**20
_PROXY_LOGIN = "a proxy in front of the mood controller wants a login of its own, or refuses this address"
_PROXY_FAILED = "a proxy cannot reach the mood controller behind it; check that the controller runs"
_FOREIGN_ANSWERS = {
    401: _PROXY_LOGIN,
    403: _PROXY_LOGIN,
    404: "is it a mood controller? Behind a proxy, the URL needs the proxy's path prefix",
    407: _PROXY_LOGIN,
    413: "a proxy in front of the mood controller limits requests in size (client_max_body_size in nginx)",
    429: "a proxy in front of the mood controller limits the rate of requests",
    502: _PROXY_FAILED,
    503: _PROXY_FAILED,
    504: "a proxy gave up waiting for the mood controller; a write may still have been stored",
}


class _Problem(msgspec.Struct):
    detail: str
    field: Optional[str] = None
    index: Optional[int] = None
    errors: list[ImportNote] = []


class Connection:
    def __init__(self, url: str, token: str, ca_file: str | os.PathLike[str] | None, timeout: float) -> None:
        self.url = _base_url(url)
        self._timeout = timeout
        self._headers = {"Content-Type": "application/json"}
        if token := token.strip():
            if not (token.isascii() and token.isprintable()):
                raise ClientError("the token holds a line break or a letter that is not ASCII; copy it again")
            self._headers["Authorization"] = f"Bearer {token}"
        self._opener = _opener(self.url, ca_file)

    def call(
        self, method: str, path: str, reply: type[_T], body: object = None, headers: _Headers = None
    ) -> _T:
        return self.decode(self.send(method, path, body, headers), reply)

    def decode(self, data: bytes, reply: type[_T]) -> _T:
        try:
            return msgspec.json.decode(data, type=reply)
        except msgspec.DecodeError as error:
            raise Unreachable(f"{self.url} does not reply like a mood controller: {error}") from error

    def send(self, method: str, path: str, body: object = None, headers: _Headers = None) -> bytes:
        for attempt in range(_RATE_LIMIT_RETRIES):
            try:
                return self._send_once(method, path, body, headers)
            except ApiError as error:
                if error.status != http.client.TOO_MANY_REQUESTS:
                    raise
            time.sleep(0.25 * 2**attempt)
        return self._send_once(method, path, body, headers)

    def _send_once(self, method: str, path: str, body: object, headers: _Headers) -> bytes:
        with self.open(method, path, body, headers) as response:
            return response.read()

    @contextmanager
    def open(
        self, method: str, path: str, body: object = None, headers: _Headers = None
    ) -> Iterator[http.client.HTTPResponse]:
        data = None if body is None else _encode(body)
        request = urllib.request.Request(
            f"{self.url}/mood/v1{path}", data, {**self._headers, **(headers or {})}, method=method
        )
        try:
            with self._opener.open(request, timeout=self._timeout) as response:
                if response.status >= http.client.MULTIPLE_CHOICES:
                    raise self._refusal(response)
                yield response
        except (OSError, http.client.HTTPException) as error:
            cause = error.reason if isinstance(error, urllib.error.URLError) else error
            raise Unreachable(f"cannot reach the controller at {self.url}: {_explain(cause)}") from error

    def _refusal(self, response: http.client.HTTPResponse) -> ClientError:
        try:
            problem = msgspec.json.decode(response.read(_MAX_PROBLEM_BYTES), type=_Problem)
        except msgspec.DecodeError:
            # Another server's 404 says nothing of a demand, nor a proxy's 504 that a write was refused.
            meaning = _FOREIGN_ANSWERS.get(response.status, "is it a mood controller?")
            if target := response.getheader("Location"):
                meaning = f"it redirects to {shown(target)}; if that is the mood controller, use that URL"
            return Unreachable(
                f"{self.url} answered {response.status} {printable(response.reason)}; {meaning}"
            )
        return ApiError(response.status, problem.detail, problem.field, problem.index, problem.errors)


def _encode(body: object) -> bytes:
    if isinstance(body, bytes):  # JSON already
        return body

    def plain(value: Any) -> object:
        return value.item() if hasattr(value, "item") else str(value)  # numpy numbers, IP addresses

    # Not msgspec, which would turn NaN into null: for a ttl, that means "for ever".
    return json.dumps(body, default=plain, separators=(",", ":")).encode()


def _base_url(url: str) -> str:
    """Accepts `host:port` and the address of the dashboard or the API as well."""
    url = url.strip()
    try:
        parts = urlsplit(url if "://" in url else f"http://{url}")
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
            raise ValueError("it must look like http://127.0.0.1:8080")
        if parts.username is not None:
            raise ClientError("the URL holds a user name; give a token instead")
        try:
            parts.hostname.encode("idna")
        except UnicodeError:
            raise ValueError("a part of its host name is empty, too long or not allowed") from None
    except ValueError as error:
        raise ClientError(f"{url!r} is not a controller's URL: {error}") from error
    prefix = re.sub(r"/mood(/v1)?$", "", parts.path.rstrip("/"))
    return f"{parts.scheme}://{parts.netloc}{quote(prefix, safe='/%')}"


def _opener(url: str, ca_file: str | os.PathLike[str] | None) -> urllib.request.OpenerDirector:
    # Built by hand to leave out redirects, which would carry the token to another host.
    opener = urllib.request.OpenerDirector()
    opener.add_handler(urllib.request.HTTPHandler())
    if url.startswith("https:"):
        try:
            context = ssl.create_default_context(cafile=ca_file)
        except OSError as error:
            raise ClientError(f"cannot use {ca_file} as a CA file: {error.strerror}") from error
        opener.add_handler(urllib.request.HTTPSHandler(context=context))
    if not is_local(url):
        opener.add_handler(urllib.request.ProxyHandler())
    return opener


def is_local(url: str) -> bool:
    host = urlsplit(url).hostname or ""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _explain(cause: object) -> str:
    if isinstance(cause, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({cause.verify_message}); name its CA file in MOOD_CA_FILE"
    if isinstance(cause, ssl.SSLError):
        return f"TLS failed ({cause.reason}); if it has no certificate, use http://"
    if isinstance(cause, ConnectionRefusedError):
        return "nothing listens there; start `ryu-manager ryu_mood_app`, or name its URL in MOOD_URL"
    if isinstance(cause, (ConnectionResetError, BrokenPipeError)):
        return "it closed the connection; if it serves TLS, use https://"
    return str(getattr(cause, "strerror", None) or cause)
