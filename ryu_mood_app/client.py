"""A small typed client for the REST API. docs/client.md describes it.

client = Client()
client.add({"id": "video", "rate": "13Mbps", "match": {"ipv4_dst": "10.0.0.4"}})
print(client.wait_enforced()[0].allocated_bps)
"""

from __future__ import annotations

import http.client
import ipaddress
import os
import ssl
import time
import urllib.request
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Optional, TypeVar
from urllib.parse import quote, urlencode, urlsplit

import msgspec

from ryu_mood_app.model.units import parse_port
from ryu_mood_app.model.views import DemandView, PortView, Quote, Status, TopologyView, UserRecord

__all__ = [
    "ApiError",
    "Client",
    "ClientError",
    "DemandView",
    "NotEnforced",
    "PortView",
    "Quote",
    "Status",
    "TopologyView",
    "Unreachable",
    "UserRecord",
]

_T = TypeVar("_T")
_DEFAULT_URL = "http://127.0.0.1:8080"
_PAGE = 10_000
_POLL_S = 0.1
_RATE_LIMIT_RETRIES = 3


class ClientError(Exception):
    """The base of all that the client raises."""


class Unreachable(ClientError):
    """No controller answered."""


class ApiError(ClientError):
    """The controller refused. `index` and `field` say which demand and which part of it, where it said."""

    def __init__(self, status: int, detail: str, field: str | None = None, index: int | None = None) -> None:
        super().__init__(status, detail, field, index)
        self.status, self.detail, self.field, self.index = status, detail, field, index

    def __str__(self) -> str:
        return self.detail


class NotEnforced(ClientError):
    """`wait_enforced` ran out of time. `demands` holds those that were not enforced."""

    def __init__(self, demands: list[DemandView]) -> None:
        super().__init__(demands)
        self.demands = demands

    def __str__(self) -> str:
        named = [f"{demand.id} is {demand.state} ({demand.reason})" for demand in self.demands[:3]]
        if len(self.demands) > len(named):
            named.append(f"{len(self.demands) - len(named)} more are not enforced")
        return "; ".join(named)


class _Problem(msgspec.Struct):
    detail: str
    field: Optional[str] = None
    index: Optional[int] = None


class _Listing(msgspec.Struct):
    demands: list[DemandView] = []
    ports: list[PortView] = []
    users: list[UserRecord] = []
    next: Optional[str] = None


class Client:
    """Arguments that are left out come from MOOD_URL, MOOD_TOKEN and MOOD_CA_FILE."""

    def __init__(
        self,
        url: str | None = None,
        *,
        token: str | None = None,
        ca_file: str | os.PathLike[str] | None = None,
        timeout: float = 30.0,
    ) -> None:
        self.url = _base_url(url or os.environ.get("MOOD_URL") or _DEFAULT_URL)
        self._timeout = timeout
        self._headers = {"Content-Type": "application/json"}
        if token := (os.environ.get("MOOD_TOKEN", "") if token is None else token).strip():
            if not (token.isascii() and token.isprintable()):
                raise ClientError("the token holds a line break or a letter that is not ASCII; copy it again")
            self._headers["Authorization"] = f"Bearer {token}"
        self._opener = _opener(self.url, ca_file or os.environ.get("MOOD_CA_FILE") or None)

    def add(self, demand: Mapping[str, Any]) -> DemandView:
        """Create a demand, or replace the one with its id."""
        return self._call("POST", "/demands", DemandView, dict(demand))

    def add_many(self, demands: Iterable[Mapping[str, Any]]) -> list[DemandView]:
        """Create or replace all of these demands, or none."""
        batch = [dict(demand) for demand in demands]
        return self._call("POST", "/demands", _Listing, batch).demands if batch else []

    def demand(self, demand_id: str) -> DemandView:
        return self._call("GET", f"/demands/{_segment(demand_id)}", DemandView)

    def demands(self, user: str | None = None) -> list[DemandView]:
        """Every demand, or every one of a user, by id."""
        query: dict[str, object] = {"limit": _PAGE} if user is None else {"limit": _PAGE, "user": user}
        found: list[DemandView] = []
        while True:
            page = self._call("GET", f"/demands?{urlencode(query, errors='replace')}", _Listing)
            found += page.demands
            if page.next is None:
                return found
            query["after"] = page.next

    def renew(self, demand_id: str) -> DemandView:
        """Start the demand's lease again."""
        return self._call("POST", f"/demands/{_segment(demand_id)}/renew", DemandView)

    def remove(self, demand_id: str) -> None:
        self._send("DELETE", f"/demands/{_segment(demand_id)}")

    def quote(self, demands: Iterable[Mapping[str, Any]]) -> Quote:
        """What these demands would get and what the others would lose. Changes nothing."""
        return self._call("POST", "/quote", Quote, [dict(demand) for demand in demands])

    def wait_enforced(self, ids: Iterable[str] | None = None, *, timeout: float = 10.0) -> list[DemandView]:
        """Wait until the switches have confirmed these demands, or all demands, and return them."""
        wanted = None if ids is None else [ids] if isinstance(ids, str) else list(ids)
        deadline = time.monotonic() + timeout
        while True:
            demands = self.demands() if wanted is None else self._demands_named(wanted)
            waiting = [demand for demand in demands if demand.state != "enforced"]
            if not waiting:
                return demands
            if time.monotonic() >= deadline:
                raise NotEnforced(waiting)
            time.sleep(_POLL_S)

    def ports(self, *, players: bool = True) -> list[PortView]:
        return self._call("GET", "/ports" if players else "/ports?players=false", _Listing).ports

    def port(self, port: str) -> PortView:
        """One port, named as `dpid:port`."""
        return self._call("GET", _port_path(port), PortView)

    def set_capacity(self, port: str, capacity: float | str | None) -> None:
        """Set the capacity of `dpid:port`. None goes back to the configured or reported one."""
        if capacity is None:
            self._send("DELETE", _port_path(port))
        else:
            self._send("PUT", _port_path(port), {"capacity": capacity})

    def users(self) -> list[UserRecord]:
        return self._call("GET", "/users", _Listing).users

    def history(self, user: str, limit: int = 100) -> list[UserRecord]:
        """The user's latest records, oldest first."""
        return self._call("GET", f"/users/{_segment(user)}/history?limit={limit:d}", _Listing).users

    def status(self) -> Status:
        return self._call("GET", "/status", Status)

    def topology(self) -> TopologyView:
        return self._call("GET", "/topology", TopologyView)

    def set_rule(self, rule: str | None) -> None:
        """Change the sharing rule. None goes back to the configured one."""
        if rule is None:
            self._send("DELETE", "/rule")
        else:
            self._send("PUT", "/rule", {"rule": rule})

    def export_state(self) -> dict[str, Any]:
        """All that the controller stores, ready for `json.dump`."""
        return self._call("GET", "/state", dict)

    def import_state(self, state: Mapping[str, Any], *, replace: bool = False) -> None:
        self._send("PUT", "/state?replace=true" if replace else "/state", dict(state))

    def events(self) -> Iterator[dict[str, Any]]:
        """Yield a summary as each epoch ends, until the controller goes away."""
        with self._open("GET", "/events") as stream:
            for line in stream:
                if line.startswith(b"data:"):
                    yield self._decode(line[5:], dict)
        raise Unreachable(f"the controller at {self.url} closed the connection")

    def _demands_named(self, ids: list[str]) -> list[DemandView]:
        listed = {demand.id: demand for demand in self.demands()} if len(ids) > 10 else {}
        return [listed.get(demand_id) or self.demand(demand_id) for demand_id in ids]

    def _call(self, method: str, path: str, reply: type[_T], body: object = None) -> _T:
        return self._decode(self._send(method, path, body), reply)

    def _decode(self, data: bytes, reply: type[_T]) -> _T:
        try:
            return msgspec.json.decode(data, type=reply)
        except msgspec.DecodeError as error:
            raise ClientError(f"{self.url} does not reply like a mood controller: {error}") from error

    def _send(self, method: str, path: str, body: object = None) -> bytes:
        for attempt in range(_RATE_LIMIT_RETRIES):
            try:
                return self._send_once(method, path, body)
            except ApiError as error:
                if error.status != http.client.TOO_MANY_REQUESTS:
                    raise
            time.sleep(0.25 * 2**attempt)
        return self._send_once(method, path, body)

    def _send_once(self, method: str, path: str, body: object) -> bytes:
        with self._open(method, path, body) as response:
            return response.read()

    @contextmanager
    def _open(self, method: str, path: str, body: object = None) -> Iterator[http.client.HTTPResponse]:
        data = None if body is None else _encode(body)
        request = urllib.request.Request(f"{self.url}/mood/v1{path}", data, self._headers, method=method)
        try:
            with self._opener.open(request, timeout=self._timeout) as response:
                if response.status >= http.client.MULTIPLE_CHOICES:
                    raise self._refusal(response)
                yield response
        except (OSError, http.client.HTTPException) as error:
            cause = error.reason if isinstance(error, urllib.error.URLError) else error
            raise Unreachable(f"cannot reach the controller at {self.url}: {_explain(cause)}") from error

    def _refusal(self, response: http.client.HTTPResponse) -> ApiError:
        try:
            problem = msgspec.json.decode(response.read(), type=_Problem)
        except msgspec.DecodeError:
            detail = f"{self.url} answered {response.status} {response.reason}; is it a mood controller?"
            return ApiError(response.status, detail)
        return ApiError(response.status, problem.detail, problem.field, problem.index)


def _encode(body: object) -> bytes:
    import json  # msgspec would turn NaN into null, which for a ttl means "for ever"

    def plain(value: Any) -> object:
        return value.item() if hasattr(value, "item") else str(value)  # numpy numbers, IP addresses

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
    except ValueError as error:
        raise ClientError(f"{url!r} is not a controller's URL: {error}") from error
    prefix = parts.path.rstrip("/").removesuffix("/mood/v1").removesuffix("/mood")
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
    if not _is_loopback(urlsplit(url).hostname or ""):
        opener.add_handler(urllib.request.ProxyHandler())
    return opener


def _is_loopback(host: str) -> bool:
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


def _segment(name: str) -> str:
    if not name:
        raise ValueError("the name is empty")
    return quote(name, safe="", errors="replace")


def _port_path(port: str) -> str:
    dpid, number = parse_port(port)
    return f"/ports/{dpid:016x}/{number}"
