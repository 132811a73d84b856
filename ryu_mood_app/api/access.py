"""Who is calling: a bearer token, or with no tokens file a program on this machine."""

from __future__ import annotations

import ipaddress
import logging
import re
import socket
import time
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from ryu_mood_app.api import tokens
from ryu_mood_app.api.replies import Refusal
from ryu_mood_app.model.settings import StartupError
from ryu_mood_app.model.text import shown
from ryu_mood_app.model.units import format_time, parse_time
from ryu_mood_app.model.uplink_parse import Address, parse_address

LOG = logging.getLogger(__name__)

_HOST = re.compile(r"(?:\[(.*)\]|([^:]*))(?::\d*)?")
_MAX_HOST_LENGTH = 262  # a name, a colon and a port
_PROXY_HEADERS = ("HTTP_FORWARDED", "HTTP_X_FORWARDED_FOR", "HTTP_X_FORWARDED_HOST", "HTTP_X_REAL_IP")


@dataclass(frozen=True)
class Caller:
    role: tokens.Role
    token: str | None = None  # its name
    user: str | None = None  # set for the role `user` alone, like the rest
    addresses: tuple[Address, ...] = ()
    max_demands: int | None = None
    max_rate_bps: int | None = None
    receive: bool = False
    expires_at: float | None = None  # for every role

    def may_see(self, user: str) -> bool:
        """Whether this caller may read the matches of `user`."""
        return self.user is None or self.user == user


_LOCAL = Caller("admin")


class Authenticator:
    def __init__(self, tokens_file: Path | None) -> None:
        self._path = tokens_file
        self._callers: dict[str, Caller] = {}
        self._stamp: object = None
        self._error: str | None = None
        self._reload()
        if self._error:
            raise StartupError(self._error)

    def identify(self, environ: dict[str, Any]) -> Caller | Refusal:
        """The caller, or the refusal to give where a route needs one. Raises if no route is open to it."""
        if self._path is None:
            _require_local(environ)
            return _LOCAL
        if self.trouble():
            return Refusal(503, "the tokens file cannot be used, so nobody is let in; see the log")
        scheme, _, secret = environ.get("HTTP_AUTHORIZATION", "").strip().partition(" ")
        if scheme.lower() != "bearer":
            detail = "a token is needed; send `Authorization: Bearer TOKEN`, or set MOOD_TOKEN for moodctl"
            return Refusal(401, detail, headers={"WWW-Authenticate": "Bearer"})
        caller = self._callers.get(tokens.digest(secret.strip()))
        if caller is None:
            cause = "is unknown or was removed"
        elif caller.expires_at is not None and caller.expires_at <= time.time():
            cause = f"expired at {format_time(caller.expires_at)}"
        else:
            return caller
        return Refusal(
            401,
            f"this token {cause}; an admin makes one with `moodctl token add`",
            headers={"WWW-Authenticate": 'Bearer error="invalid_token"'},
        )

    def trouble(self) -> str | None:
        """Why nobody can be let in now, if so."""
        before = self._error
        self._reload()
        if self._error and self._error != before:
            LOG.error("%s; every token is refused until that is mended", self._error)
        elif before and not self._error:
            LOG.info("the tokens file %s is in use again", self._path)
        return self._error

    def _reload(self) -> None:
        if self._path is None:
            return
        try:
            stat = self._path.stat()
            stamp: object = (stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns)
        except OSError:
            stamp = "missing"
        if stamp == self._stamp and not self._error:
            return
        self._stamp = stamp
        try:
            self._callers = {token.sha256: _caller(token) for token in tokens.load(self._path)}
            self._error = None
        except tokens.TokensError as error:
            self._callers, self._error = {}, str(error)


def _caller(token: tokens.Token) -> Caller:
    addresses = tuple(map(parse_address, token.addresses))
    expires_at = None if token.expires is None else parse_time(token.expires)
    quota = (token.max_demands, token.max_rate_bps)
    return Caller(token.role, token.name, token.user, addresses, *quota, token.receive, expires_at)


@lru_cache(maxsize=256)
def is_loopback(address: str) -> bool:
    try:
        return ipaddress.ip_address(address.removeprefix("::ffff:")).is_loopback
    except ValueError:
        return False


def is_local(environ: dict[str, Any]) -> bool:
    """Whether the caller is on this machine, and is not a proxy that speaks for another."""
    proxied = any(header in environ for header in _PROXY_HEADERS)
    return is_loopback(environ.get("REMOTE_ADDR", "")) and not proxied


def _require_local(environ: dict[str, Any]) -> None:
    mend = "set tokens_file to serve others"
    if not is_loopback(environ.get("REMOTE_ADDR", "")):
        raise Refusal(403, f"with no tokens, only callers on loopback are served; {mend}")
    if not is_local(environ):
        raise Refusal(403, f"with no tokens, a request that came through a proxy is not served; {mend}")
    host = environ.get("HTTP_HOST", "localhost").lower()
    if len(host) > _MAX_HOST_LENGTH or not _cannot_be_rebound(host):
        raise Refusal(403, f"with no tokens, Host must be localhost or an address, not {shown(host)}; {mend}")
    origin = environ.get("HTTP_ORIGIN")
    foreign = origin is not None and origin.lower() != f"{environ['wsgi.url_scheme']}://{host}"
    # A browser sends no Origin with a plain GET. Following a link is harmless: the other site cannot read it.
    embedded = environ.get("HTTP_SEC_FETCH_SITE") in ("cross-site", "same-site") and not (
        environ["REQUEST_METHOD"] == "GET" and environ.get("HTTP_SEC_FETCH_DEST") == "document"
    )
    if foreign or embedded:
        raise Refusal(403, "a page from another Origin may not call this API")


@lru_cache(maxsize=64)
def _cannot_be_rebound(host: str) -> bool:
    """Another site can point a name of its own at 127.0.0.1, and a browser then takes us for that site."""
    parts = _HOST.fullmatch(host)
    name = (parts[1] or parts[2] or "").removesuffix(".") if parts else ""
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return name in ("localhost", socket.gethostname().lower())
    return True
