"""One request from start to end: identify, throttle, route, authorise, handle, reply."""

from __future__ import annotations

import logging
from collections.abc import Iterable
from http import HTTPStatus
from typing import Any, Callable
from urllib.parse import unquote_to_bytes

from ryu_mood_app.api import static
from ryu_mood_app.api.access import Authenticator, Caller
from ryu_mood_app.api.audit import AuditLog
from ryu_mood_app.api.call import Call, Services, parse_query
from ryu_mood_app.api.redaction import redact
from ryu_mood_app.api.replies import Refusal, Reply
from ryu_mood_app.api.route import Need
from ryu_mood_app.api.routes import ROUTES
from ryu_mood_app.api.throttle import Throttle
from ryu_mood_app.control.queries import Readings
from ryu_mood_app.model.requests import FieldError
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.text import shown
from ryu_mood_app.store.base import Store, StoreUnavailable

LOG = logging.getLogger(__name__)

_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
}
_TEMPLATES = {template: ["mood", *template.split("/")[1:]] for template in ROUTES}


class Application:
    def __init__(self, store: Store, readings: Readings, settings: Settings) -> None:
        audit = AuditLog(settings, store.node_name)
        self._services = Services(store, readings, settings, Authenticator(settings.tokens_file), audit)
        self._throttle = Throttle(settings.request_rate)
        self._files = static.load()

    def __call__(self, environ: dict[str, Any], start_response: Callable[..., object]) -> Iterable[bytes]:
        reply = self._reply(environ)
        self._services.requests[environ.get("mood.route", "other"), reply.status] += 1
        headers = {**_HEADERS, **reply.headers}
        if reply.content_type:
            headers["Content-Type"] = reply.content_type
        if isinstance(reply.body, bytes) and reply.status not in (204, 304):
            headers["Content-Length"] = str(len(reply.body))
        start_response(f"{reply.status} {HTTPStatus(reply.status).phrase}", list(headers.items()))
        if environ["REQUEST_METHOD"] == "HEAD":
            return []
        return [reply.body] if isinstance(reply.body, bytes) else reply.body

    def _reply(self, environ: dict[str, Any]) -> Reply:
        try:
            return self._handle(environ)
        except Refusal as refusal:
            return refusal.reply()
        except FieldError as error:
            return Refusal(400, error.reason, field=error.field).reply()
        except Exception:
            LOG.exception("%s %s failed", shown(environ["REQUEST_METHOD"]), shown(environ.get("PATH_INFO")))
            return Refusal(500, "the controller has a fault; its log has the details").reply()

    def _handle(self, environ: dict[str, Any]) -> Reply:
        identity = self._services.authenticator.identify(environ)
        known = isinstance(identity, Caller) and identity.token is not None
        self._throttle.admit(identity if known else environ.get("REMOTE_ADDR"))
        segments = _segments(environ)
        if page := self._page(environ, segments):
            return page
        template, variables = _match(segments)
        environ["mood.route"] = f"/mood{template}"
        route = ROUTES[template][_method(environ, ROUTES[template])]
        _authorise(identity, route.need)
        query = parse_query(environ, route.query, variables)
        services = self._services.as_seen_by(identity)
        try:
            if _reads_the_store(environ, template):
                services.store.sync()  # in a cluster, a write to another node may be on its way here
            return route.handler(Call(services, environ, identity, variables, query))
        except StoreUnavailable as error:
            detail = str(error) if services.sight is None else redact(str(error), services.sight)
            raise Refusal(503, detail, headers={"Retry-After": "1"}) from None

    def _page(self, environ: dict[str, Any], segments: list[str]) -> Reply | None:
        if segments in ([""], ["mood"]):
            return Reply(307, headers={"Location": "mood/"})
        file = self._files.get(segments[1]) if len(segments) == 2 and segments[0] == "mood" else None
        if file is None:
            return None
        _method(environ, ["GET"])
        unchanged = environ.get("HTTP_IF_NONE_MATCH") == file.headers["ETag"]
        return Reply(304, headers=file.headers) if unchanged else file


def _segments(environ: dict[str, Any]) -> list[str]:
    # PATH_INFO is already unquoted, so only eventlet's raw path tells a slash in a name from a separator.
    raw = environ.get("RAW_PATH_INFO")
    parts = (raw or environ.get("PATH_INFO") or "/").encode("latin-1").split(b"/")[1:]
    try:
        return [(unquote_to_bytes(part) if raw else part).decode() for part in parts]
    except UnicodeDecodeError:
        raise Refusal(400, "the URL is not percent-encoded UTF-8") from None


def _match(segments: list[str]) -> tuple[str, dict[str, str]]:
    given = segments[:-1] if segments[-1:] == [""] else segments
    for template, parts in _TEMPLATES.items():
        if len(parts) == len(given) and all(
            part == text or part[0] == "{" for part, text in zip(parts, given)
        ):
            return template, {part[1:-1]: text for part, text in zip(parts, given) if part[0] == "{"}
    path = shown("/" + "/".join(segments))
    mend = "/mood/v1/openapi.json lists them"
    if segments[:3] == ["mood", "v1", "demands"]:
        mend += ", and an id with a slash goes in the query, as in /demands/-?id=a/b"
    raise Refusal(404, f"there is no route {path}; {mend}")


def _method(environ: dict[str, Any], allowed: Iterable[str]) -> str:
    method: str = "GET" if environ["REQUEST_METHOD"] == "HEAD" else environ["REQUEST_METHOD"]
    if method not in allowed:
        allow = ", ".join(allowed)
        raise Refusal(405, f"this route takes {allow}, not {shown(method)}", headers={"Allow": allow})
    return method


def _reads_the_store(environ: dict[str, Any], template: str) -> bool:
    """A write is decided on the latest state anyway. Monitoring must not wait for etcd."""
    if environ["REQUEST_METHOD"] in ("GET", "HEAD"):
        return template not in ("/healthz", "/metrics", "/v1/events", "/v1/openapi.json", "/v1/whoami")
    return template == "/v1/quote"


def _authorise(identity: Caller | Refusal, need: Need) -> None:
    if need == "nothing":
        return
    if isinstance(identity, Refusal):
        raise identity
    if need == "admin" and identity.role != "admin":
        raise Refusal(403, f"this needs an admin's token, and this token's role is {identity.role}")
    if need == "write" and identity.role == "read-only":
        raise Refusal(403, "this token is read-only; changing a demand needs a user's or an admin's")
