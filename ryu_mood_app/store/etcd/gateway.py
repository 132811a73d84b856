"""Requests to whichever etcd member answers, with TLS and authentication."""

from __future__ import annotations

import contextlib
import logging
import ssl
import time
from base64 import b64decode, b64encode
from collections.abc import Iterator, Sequence
from typing import NamedTuple
from urllib.parse import urlsplit

from ryu_mood_app.model.settings import Settings, StartupError
from ryu_mood_app.store.etcd.errors import EtcdError, MemberError, Misconfigured, none_served
from ryu_mood_app.store.etcd.login import Login
from ryu_mood_app.store.etcd.member import EtcdMember, Json

LOG = logging.getLogger(__name__)

PATIENCE_S = 5.0  # outlasts an election among etcd's members, even one with a split vote
_ATTEMPT_S = 1.0
_WATCH_IDLE_S = 5.0


class Value(NamedTuple):
    data: bytes
    created: int
    modified: int
    lease: int


class Reply(NamedTuple):
    succeeded: bool
    revision: int
    ranges: list[dict[str, Value]]  # one for each `get` of the branch taken


class Gateway:
    """Keys are relative to the prefix. A request may be sent twice, so each must be safe to repeat."""

    def __init__(self, settings: Settings) -> None:
        self._prefix = settings.etcd_prefix.rstrip("/").encode() + b"/"
        endpoints, tls = parse_endpoints(settings.store), _tls_context(settings)
        self._members = [EtcdMember(host, port, tls) for host, port in endpoints]
        self._login = Login(settings)
        self._current = 0
        self._warnings: set[str] = set()
        self.closed = False

    def get(self, key: str, until: str = "", **options: int) -> Json:
        return {"request_range": {**self._span(key, until), **options}}

    def put(self, key: str, data: bytes, lease: int = 0) -> Json:
        return {"request_put": {**self._span(key), "value": _text(data), "lease": str(lease)}}

    def delete(self, key: str, until: str = "") -> Json:
        return {"request_delete_range": self._span(key, until)}

    def holds(self, key: str, data: bytes, relation: str = "EQUAL") -> Json:
        return {**self._span(key), "target": "VALUE", "result": relation, "value": _text(data)}

    def unchanged(self, key: str, seen: Value | None) -> Json:
        revision = seen.modified if seen else 0
        return {**self._span(key), "target": "MOD", "result": "EQUAL", "mod_revision": str(revision)}

    def txn(
        self,
        *then: Json,
        when: Sequence[Json] = (),
        otherwise: Sequence[Json] = (),
        within: float = PATIENCE_S,
    ) -> Reply:
        reply = self.call("kv/txn", {"compare": when, "success": then, "failure": otherwise}, within=within)
        found = [r["response_range"] for r in reply.get("responses", ()) if "response_range" in r]
        return Reply(
            reply.get("succeeded", False),
            int(reply["header"]["revision"]),
            [dict(map(self._item, each.get("kvs", ()))) for each in found],
        )

    def put_leased(self, key: str, data: bytes, lease: int, *, seen: Value | None) -> None:
        """Does nothing if the key has changed since it was `seen`, or if the lease has run out."""
        try:
            self.txn(self.put(key, data, lease), when=[self.unchanged(key, seen)])
        except EtcdError as error:
            if "lease not found" not in str(error):
                raise

    def call(self, path: str, body: Json, *, within: float = PATIENCE_S) -> Json:
        """Try the members in turn until one answers or the time is up. Raises `EtcdError`."""
        deadline = time.monotonic() + within
        failures: dict[str, MemberError] = {}
        attempt = 0
        while not self.closed and (left := deadline - time.monotonic()) > 0.01:
            index = self._current
            member = self._members[index]
            rounds, place = divmod(attempt, len(self._members))
            timeout = min(left, _ATTEMPT_S * (1 + rounds))  # perhaps all are slow rather than gone
            try:
                reply = self._login.post(member, path, body, timeout)
            except MemberError as error:
                # A try that was cut short tells less.
                if left >= _ATTEMPT_S or member.address not in failures:
                    failures[member.address] = error
            else:
                self._warn_of_misconfigured(failures)
                return reply
            if self._current == index:
                self._current = (index + 1) % len(self._members)
            attempt += 1
            if place == len(self._members) - 1:
                if all(isinstance(failure, Misconfigured) for failure in failures.values()):
                    break
                time.sleep(0.05)
        raise none_served(failures)

    def watch(self, key: str, until: str) -> Iterator[tuple[int, dict[str, Value]]]:
        """etcd's revision and the changed keys, at first none, until the watch breaks or idles."""
        member, request = self._members[self._current], {"create_request": self._span(key, until)}
        with contextlib.suppress(MemberError):
            for result in member.stream("watch", request, self._login.headers(), _WATCH_IDLE_S):
                if self.closed or result.get("canceled"):
                    return
                changed = dict(self._item(event["kv"]) for event in result.get("events", ()))
                yield int(result["header"].get("revision", 0)), changed

    def close(self) -> None:
        self.closed = True
        for member in self._members:
            member.close()

    def _warn_of_misconfigured(self, failures: dict[str, MemberError]) -> None:
        """Another member has served, so nothing else would show that the cluster has one less to spare."""
        for address, failure in failures.items():
            warning = f"etcd member {address} cannot be used: {failure}"
            if isinstance(failure, Misconfigured) and warning not in self._warnings:
                self._warnings.add(warning)
                LOG.warning("%s", warning)

    def _span(self, key: str, until: str = "") -> Json:
        """One key, those up to `until`, or those below a key that ends with a slash."""
        if not until and key.endswith("/"):
            until = after(key)
        span = {"key": _text(self._prefix + key.encode())}
        return {**span, "range_end": _text(self._prefix + until.encode())} if until else span

    def _item(self, kv: Json) -> tuple[str, Value]:
        key = b64decode(kv["key"])[len(self._prefix) :].decode(errors="replace")
        numbers = (int(kv.get(name, 0)) for name in ("create_revision", "mod_revision", "lease"))
        return key, Value(b64decode(kv.get("value", "")), *numbers)


def after(folder: str) -> str:
    """The first key beyond all that start with `folder`, which ends with a slash."""
    return folder[:-1] + "0"


def parse_endpoints(url: str) -> list[tuple[str, int]]:
    endpoints = []
    for item in url.replace(",", " ").split():
        try:
            parts = urlsplit(item if "://" in item else f"etcd://{item}")
            if parts.scheme != "etcd" or not parts.hostname or "@" in item or parts.path.strip("/"):
                raise ValueError
            parts.hostname.encode("idna")  # refuses what no resolver takes, such as two dots in a row
            endpoints.append((parts.hostname, parts.port or 2379))
        except ValueError:
            raise StartupError(
                f"store: {item.rpartition('@')[2]!r} is not a plain etcd member; write "
                "etcd://HOST:PORT[,HOST:PORT...], and use the etcd_* options for TLS, a login or a prefix"
            ) from None
    return endpoints


def _text(data: bytes) -> str:
    return b64encode(data).decode()


def _tls_context(settings: Settings) -> ssl.SSLContext | None:
    ca, cert, key = settings.etcd_ca, settings.etcd_cert, settings.etcd_key
    if key and not cert:
        raise StartupError("etcd_key is set without etcd_cert; set both or neither")
    if not (ca or cert):
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    if not ca:
        context.load_default_certs()
    try:
        if ca:
            files = f"etcd_ca {ca}"
            context.load_verify_locations(ca)
        if cert:
            files = f"etcd_cert {cert} with etcd_key {key or 'unset'}"
            context.load_cert_chain(cert, key, password="")
    except OSError as error:
        raise StartupError(f"cannot load {files}: {error.strerror}; give unencrypted PEM files") from None
    return context
