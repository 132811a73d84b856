"""The WSGI application on a real SQLite store, called without a socket or a controller."""

import io
import json
import sqlite3
import time
from contextlib import closing
from dataclasses import dataclass
from urllib.parse import unquote

from click.testing import CliRunner
from msgspec.structs import replace

from ryu_mood_app.api import create_app
from ryu_mood_app.cli import main
from ryu_mood_app.model import views
from ryu_mood_app.model.causes import owns_everything
from ryu_mood_app.model.parse import match_fields
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.units import format_time, parse_port
from ryu_mood_app.model.uplink_views import LineView, PlanView, SubscriberView, UplinkView
from ryu_mood_app.model.values import DIRECTIONS, format_dpid
from ryu_mood_app.store import open_store

NOT_PLANNED = ("pending", "next_epoch", "waiting for the next epoch")


def demand(number=1, **fields):
    source = f"10.{number >> 16}.{number >> 8 & 255}.{number & 255}"
    return {"id": f"d{number}", "rate": "1Mbps", "match": {"ipv4_src": source}, **fields}


def database_version(folder):
    with closing(sqlite3.connect(folder / "mood.db")) as database:
        return database.execute("PRAGMA user_version").fetchone()[0]


def moodctl_token(path, *words):
    return CliRunner().invoke(main, ["token", *words, "--file", str(path)])


def add_token(path, name, *options):
    result = moodctl_token(path, "add", name, *options, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.output)["token"]


def port_view(dpid, port, capacity_bps, claims=None, mood=1.0):
    claims = claims or {}
    players = [views.PlayerView(user, c, c, 0, c, "Gm", 0, 0, 0, 1.0, 1.0) for user, c in claims.items()]
    rates = (capacity_bps, sum(claims.values()), 0, 0, 0)
    where = (format_dpid(dpid), port, True, None)
    return views.PortView(*where, capacity_bps, "rest", None, *rates, mood, 1.0, 1.0, len(players), players)


class StillReadings:
    """A controller with no switches, whose readings a test sets. tests/switch has the real one."""

    def __init__(self, store):
        self.store = store
        self.epoch = 7
        self.problems = []
        self.records = []
        self.hosts = []
        self.port_views = {}
        self.quoted = []
        self.port_names = {}
        self.uplink_views = {}  # by name, in place of the view of one that no plan has covered
        self.subscriber_views = {}

    @property
    def port_names(self):
        return self._port_names

    @port_names.setter
    def port_names(self, names):
        """The switches that have these ports are connected."""
        self._port_names = names
        self.store.set_connected({parse_port(port).dpid for port in names})

    def demands(self, demands, *, unjudged=(), owns=owns_everything):
        return (self.demand(d, d.id in unjudged) for d in demands)

    def demand(self, d, unjudged=False):
        path = [views.PortRef(format_dpid(port.dpid), port.port) for port in d.path]
        expiry = None if d.expires_at is None else format_time(d.expires_at)
        match = match_fields(d.match)
        rates = (d.rate_bps, d.rate_bps, 0, 0, 0)
        reason = f"no host has the address {match.get('ipv4_src')}"
        start = None if d.starts_at is None else format_time(d.starts_at)
        return views.DemandView(
            d.id,
            d.user,
            match,
            *rates,
            path,
            bool(path),
            None,
            d.ttl,
            expiry,
            "pending",
            reason,
            [],
            d.each,
            0,
            start,
        )

    def demand_states(self):
        return {"pending": len(self.store.state.demands)}

    def ports(self, *, players):
        return [self.port(port) for port in sorted({*self.port_views, *self.store.state.capacities})]

    def port(self, port):
        capacity = self.store.state.capacities.get(port)
        return self.port_views.get(port) or (None if capacity is None else port_view(*port, capacity))

    def uplinks(self, uplinks, *, players):
        found = [self.uplink_views.get(uplink.name) or self.uplink(uplink) for uplink in uplinks]
        if players:
            return [replace(view) for view in found]
        return [replace(v, down=replace(v.down, players=[]), up=replace(v.up, players=[])) for v in found]

    def uplink(self, uplink):
        subscribers = self.store.state.subscribers.values()
        return UplinkView(
            uplink.name,
            list(map(str, uplink.given_ports)),
            [views.PortRef(format_dpid(p.dpid), p.port) for p in uplink.ports if str(p) in self.port_names],
            list(map(str, uplink.lan)),
            uplink.default_down_bps,
            uplink.default_up_bps,
            *NOT_PLANNED,
            *(LineView(uplink.capacity_bps(way), uplink.default_plan_bps(way)) for way in DIRECTIONS),
            subscribers=sum(
                uplink in s.uplinks_among(self.store.state.uplinks.values()) for s in subscribers
            ),
        )

    def subscribers(self, subscribers):
        return [replace(self.subscriber_views.get(s.name) or self.subscriber(s)) for s in subscribers]

    def subscriber(self, s):
        uplinks = s.uplinks_among(self.store.state.uplinks.values())
        down = PlanView(s.down_bps, s.min_down_bps, sum(s.plan_bps(uplink, "down") for uplink in uplinks))
        up = PlanView(s.up_bps, s.min_up_bps, sum(s.plan_bps(uplink, "up") for uplink in uplinks))
        return SubscriberView(s.name, s.addresses, [u.name for u in uplinks], *NOT_PLANNED, down, up)

    def users(self):
        return self.records

    def user(self, name):
        return next((record for record in self.records if record.user == name), None)

    def history(self, name, limit):
        return [record for record in self.records if record.user == name][-limit:]

    def quote(self, demands, at, allowance, owns=owns_everything):
        self.quoted += demands
        self.quoted_at = at
        return views.Quote("mood", [], [])

    def topology(self):
        return views.TopologyView([], [], self.hosts, self.port_names)

    def status(self):
        state = self.store.state
        node = ("1.0.0", "ryu", "standalone", "node", "sqlite", "builtin", state.settings.get("rule", "mood"))
        counts = (len(state.demands), len(state.ids_by_user))
        return views.Status(*node, False, self.epoch, 1.0, 0, views.Timings(), *counts, [], [], self.problems)

    def wait_for_epoch(self, after, timeout):
        time.sleep(0)
        return self.epoch


@dataclass
class Answer:
    status: int
    headers: dict
    chunks: object

    @property
    def body(self):
        self.chunks = [b"".join(self.chunks)]
        return self.chunks[0]

    @property
    def json(self):
        return json.loads(self.body)

    def refused(self, status, *words, field=None, index=None):
        """Assert that this is a problem with this status, field and index, whose detail has the words."""
        assert (self.status, self.headers["Content-Type"]) == (status, "application/problem+json"), self.body
        problem = self.json
        assert (problem["status"], problem.get("field"), problem.get("index")) == (status, field, index), (
            problem
        )
        assert all(word in problem["detail"] for word in words), problem


class Api:
    def __init__(self, folder, **options):
        self.settings = Settings(state_dir=folder, **options)
        self.store = open_store(self.settings, lambda work: work())
        self.readings = StillReadings(self.store)
        try:
            self.app = create_app(self.store, self.readings, self.settings)
        except BaseException:
            self.store.close()
            raise

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.store.close()

    @property
    def stored(self):
        return self.store.state.demands

    def __call__(self, method, path, body=None, *, token=None, **environ):
        """Text and bytes are sent as they are, anything else as JSON."""
        if not isinstance(body, (bytes, str)):
            body = "" if body is None else json.dumps(body)
        data = body.encode() if isinstance(body, str) else body
        raw_path, _, query = (path if path.startswith("/mood") else f"/mood/v1{path}").partition("?")
        environ = {
            "REQUEST_METHOD": method,
            "RAW_PATH_INFO": raw_path,
            "PATH_INFO": unquote(raw_path, "latin-1"),
            "QUERY_STRING": query,
            "CONTENT_LENGTH": str(len(data)),
            "REMOTE_ADDR": "127.0.0.1",
            "HTTP_HOST": "127.0.0.1:8080",
            "wsgi.input": io.BytesIO(data),
            "wsgi.url_scheme": "http",
            **({"HTTP_AUTHORIZATION": f"Bearer {token}"} if token else {}),
            **environ,
        }
        started = []
        chunks = self.app(environ, lambda status, headers: started.extend([int(status[:3]), dict(headers)]))
        return Answer(*started, chunks)
