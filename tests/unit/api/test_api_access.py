"""Who gets in, and what each role may see and change."""

import json
import os
import re

import click
import pytest

from ryu_mood_app.api import system_routes, throttle
from ryu_mood_app.api.routes import ROUTES
from ryu_mood_app.cli.commands import cmd_token as token_commands
from ryu_mood_app.model.settings import StartupError
from ryu_mood_app.model.views import HostView, PortRef
from tests.support.api import Api, add_token, demand, moodctl_token

EVERY_ROUTE = [
    (method, "/mood" + re.sub(r"{\w+}", "1", path)) for path, methods in ROUTES.items() for method in methods
]
OPEN = {"/mood/healthz", "/mood/v1/openapi.json"}


@pytest.fixture
def local(tmp_path):
    with Api(tmp_path) as api:
        yield api


@pytest.fixture
def path(tmp_path):
    return tmp_path / "tokens.json"


@pytest.fixture
def api(tmp_path, path):
    bobs = ["--address", "10.0.0.0/28", "--address", "fd00:b::/64", "--address", "00:00:00:00:00:0B"]
    admin = add_token(path, "root", "--role", "admin")
    with Api(tmp_path / "state", tokens_file=path) as api:
        api.admin = admin
        api.reader = add_token(path, "grafana", "--role", "read-only")
        api.bob = add_token(path, "bob", *bobs, "--max-rate", "10M", "--max-demands", "3")
        api.eve = add_token(path, "eve", "--address", "10.0.0.16/28")
        yield api


@pytest.mark.parametrize(
    "environ",
    [
        {"REMOTE_ADDR": "192.0.2.1"},
        {"REMOTE_ADDR": "::ffff:192.0.2.1"},
        {"HTTP_X_FORWARDED_FOR": "192.0.2.1"},
        {"HTTP_HOST": "rebound.example:8080", "HTTP_ORIGIN": "http://rebound.example:8080"},
        {"HTTP_HOST": "127.0.0.1.example"},
        {"HTTP_ORIGIN": "https://other.example"},
        {"HTTP_ORIGIN": "http://127.0.0.1:3000"},
        {"HTTP_ORIGIN": "null"},
        {"HTTP_SEC_FETCH_SITE": "cross-site", "HTTP_SEC_FETCH_DEST": "script"},
    ],
)
def test_with_no_tokens_others_reach_nothing(local, environ):
    for method, route in [*EVERY_ROUTE, ("GET", "/mood/")]:
        local(method, route, demand(), **environ).refused(403)
    assert not local.stored


@pytest.mark.parametrize(
    "environ",
    [
        {"HTTP_HOST": "LOCALHOST:9000", "HTTP_ORIGIN": "http://localhost:9000"},
        {"HTTP_HOST": "[::1]:8080", "REMOTE_ADDR": "::1"},
        {"HTTP_HOST": "0.0.0.0:8080", "REMOTE_ADDR": "::ffff:127.0.0.1"},
        {"HTTP_SEC_FETCH_SITE": "cross-site", "HTTP_SEC_FETCH_DEST": "document"},
    ],
)
def test_with_no_tokens_this_machine_is_the_admin(local, environ):
    assert local("GET", "/whoami", **environ).json == {"role": "admin", "user": None}


@pytest.mark.parametrize("token", [None, "mood_wrong", "é"])
def test_with_tokens_even_loopback_needs_one(api, token):
    for method, route in EVERY_ROUTE:
        answer = api(method, route, token=token)
        assert answer.status == (200 if route in OPEN else 401), route
        assert route in OPEN or answer.headers["WWW-Authenticate"].startswith("Bearer")


def test_the_hash_in_the_file_is_not_a_token(api, path):
    api("GET", "/status", token=json.loads(path.read_text())["tokens"][0]["sha256"]).refused(401)


def test_what_each_role_may_call(api):
    def forbidden(token):
        calls = (
            call for call in EVERY_ROUTE if api(*call, token=token, REMOTE_ADDR="192.0.2.1").status == 403
        )
        return {f"{method} {route.removeprefix('/mood/v1')}" for method, route in calls}

    admins = {"PUT /ports/1/1", "DELETE /ports/1/1", "PUT /rule", "DELETE /rule", "GET /state", "PUT /state"}
    admins |= {"PUT /policies/1", "DELETE /policies/1", "PUT /ports/1", "DELETE /ports/1"}
    admins |= {
        f"{verb} /{kind}/1" for verb in ("PUT", "PATCH", "DELETE") for kind in ("uplinks", "subscribers")
    }
    admins.add("POST /subscribers")
    writes = {
        "POST /demands",
        "PUT /demands/1",
        "DELETE /demands/1",
        "POST /demands/1/renew",
        "DELETE /demands",
    }
    assert [forbidden(token) for token in (api.admin, api.bob, api.reader)] == [
        set(),
        admins,
        admins | writes,
    ]
    assert api("GET", "/whoami", token=api.bob).json == {"role": "user", "user": "bob"}


def test_a_user_acts_under_its_own_name(api):
    assert api("POST", "/demands", demand(1), token=api.bob).json["user"] == "bob"
    assert api("PUT", "/demands/d2", demand(2), token=api.bob).json["user"] == "bob"
    api("POST", "/demands", demand(3, user="bob2"), token=api.bob).refused(403, "bob", field="user")


@pytest.mark.parametrize(
    ("match", "status"),
    [
        ({"ipv4_src": "10.0.0.8/29", "udp_dst": 1}, 201),
        ({"ipv6_src": "fd00:b::1"}, 201),
        ({"eth_src": "00:00:00:00:00:0b"}, 201),
        ({"ipv4_src": "10.0.0.16"}, 403),
        ({"ipv4_src": "10.0.0.0/27"}, 403),
        ({"ipv4_src": "0.0.0.0/0"}, 403),
        ({"ipv4_dst": "10.0.0.1"}, 403),
        ({"ipv6_src": "::10.0.0.1"}, 403),
        ({"eth_dst": "00:00:00:00:00:0b"}, 403),
    ],
)
def test_a_user_meters_only_its_own_sources(api, match, status):
    assert api("POST", "/quote", demand(match=match), token=api.bob).status == {201: 200, 403: 403}[status]
    assert api("POST", "/demands", demand(match=match), token=api.bob).status == status


def test_a_user_cannot_take_or_probe_anothers_demand(api):
    api("POST", "/demands", demand(1, ttl=60), token=api.bob)
    before = dict(api.stored)
    takeover = demand(17, id="d1")
    for call in [
        ("POST", "/demands", takeover),
        ("POST", "/quote", takeover),
        ("PUT", "/demands/d1", takeover),
        ("DELETE", "/demands/d1"),
        ("POST", "/demands/d1/renew", {"ttl": 0.01}),
    ]:
        api(*call, token=api.eve).refused(403, "another user's", field="id")
    used, unused = (api("POST", "/quote", demand(n, id="probe"), token=api.eve) for n in (1, 2))
    assert (used.status, used.body) == (403, unused.body)
    assert api.stored == before


def test_a_clash_does_not_name_anothers_demand(api):
    api("POST", "/demands", demand(17, id="secret"), token=api.admin)
    clash = api("POST", "/demands", demand(17), token=api.eve)
    clash.refused(409, field="match")
    assert b"secret" not in clash.body


def test_a_user_sees_others_claims_but_not_their_addresses(api):
    api("POST", "/demands", demand(9, id="1"), token=api.bob)
    at = PortRef("0000000000000001", 1)
    api.readings.hosts = [HostView(f"00:00:00:00:01:{n}", [f"10.0.0.{n}"], at) for n in ("17", "99")]
    api.readings.hosts += [HostView("00:00:00:00:01:09", ["10.0.0.9"], at)]

    def revealing(token):
        reads = [route for method, route in EVERY_ROUTE if method == "GET" and "events" not in route]
        return {route for route in reads if b'10.0.0.9"' in api("GET", route, token=token).body}

    assert revealing(api.eve) == set()
    assert (
        revealing(api.bob)
        == revealing(api.reader)
        == {"/mood/v1/demands", "/mood/v1/demands/1", "/mood/v1/topology"}
    )
    seen = api("GET", "/demands/1", token=api.eve).json
    assert (seen["user"], seen["requested_bps"], seen["match"]) == ("bob", 1_000_000, None)
    assert [host["addresses"] for host in api("GET", "/topology", token=api.eve).json["hosts"]] == [
        ["10.0.0.17"]
    ]


def test_quotas_count_what_would_be_stored(api):
    def post(*demands):
        return api("POST", "/demands", list(demands), token=api.bob)

    assert post(demand(1, rate="6M"), demand(2, rate="4M")).status == 201
    post(demand(3, rate="1k")).refused(403, "10 Mbit/s", "1 kbit/s over", field="rate")
    assert post(demand(1, rate="5M"), demand(3, rate="1M")).status == 201
    post(demand(4, rate=0)).refused(403, "3 demands")
    api("POST", "/demands", demand(1, rate="50M", user="bob"), token=api.admin)
    assert post(demand(1, rate="40M")).status == 201  # over the quota, but going down
    api("POST", "/demands", " " * 2**20 + "[]", token=api.bob).refused(413, "1 MiB")


def test_a_lease_is_not_renewed_for_an_address_that_was_taken_away(api, path):
    api("POST", "/demands", demand(1, ttl=60), token=api.bob)
    moodctl_token(path, "remove", "bob")
    moved = add_token(path, "bob", "--address", "10.9.0.0/24")
    api("POST", "/demands/d1/renew", token=moved).refused(403, field="match")
    assert api("DELETE", "/demands/d1", token=moved).status == 204


def test_a_removed_token_stops_at_once_and_its_stream_ends(api, path):
    stream = api("GET", "/events", token=api.eve).chunks
    assert next(stream).startswith(b"event: epoch")
    moodctl_token(path, "remove", "eve")
    api("GET", "/status", token=api.eve).refused(401)
    assert next(stream, None) is None
    assert api("GET", "/status", token=api.bob).status == 200


def test_streams_are_limited_and_given_back(api):
    streams = [
        api("GET", "/events", token=api.eve).chunks for _ in range(system_routes.MAX_STREAMS_PER_TOKEN)
    ]
    assert all(map(next, streams))
    api("GET", "/events", token=api.eve).refused(429)
    assert api("GET", "/events", token=api.bob).status == 200
    streams[0].close()
    assert api("GET", "/events", token=api.eve).status == 200


@pytest.mark.parametrize("damage", [lambda path: path.write_text("{"), lambda path: path.unlink()])
def test_a_damaged_file_lets_nobody_in_until_it_is_mended(api, path, damage):
    good = path.read_text()
    damage(path)
    api("GET", "/status", token=api.admin).refused(503, "tokens file")
    api("GET", "/mood/healthz").refused(503, str(path))
    for stranger in ({"REMOTE_ADDR": "192.0.2.1"}, {"HTTP_X_FORWARDED_FOR": "192.0.2.1"}):
        assert str(path).encode() not in api("GET", "/mood/healthz", **stranger).body
    path.write_text(good, encoding="utf-16")
    assert api("GET", "/status", token=api.admin).status == 200


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda text: text.replace('"version": 1', '"version": 3, "new": 1'), "version 3"),
        (lambda text: text.replace('"user": "bob",', ""), "names no user"),
        (lambda text: text.replace('"role": "user"', '"role": "admin"'), "limits"),
        (lambda text: text.replace("max_demands", "max_demand"), "max_demand"),
        (lambda text: text.replace("10.0.0.2/32", "10.0.0.256"), "not an IP address"),
        (lambda text: text.replace("10.0.0.2/32", "10.0.0.2/24"), "ambiguous"),
        (lambda text: "", "truncated"),
    ],
)
def test_a_bad_file_stops_the_start_and_is_never_overwritten(tmp_path, path, edit, cause):
    add_token(path, "bob", "--address", "10.0.0.2")
    path.write_text(edited := edit(path.read_text()) + "\n")
    with pytest.raises(StartupError, match=cause):
        Api(tmp_path / "state", tokens_file=path)
    assert moodctl_token(path, "add", "root", "--role", "admin").exit_code == 1
    assert path.read_text() == edited


def test_the_token_command(path):
    secret = add_token(path, "laptop", "--user", "bob", "--address", "10.0.0.2", "--max-rate", "5M")
    assert secret not in path.read_text()
    assert path.stat().st_mode & 0o777 == 0o600
    path.chmod(0o640)
    add_token(path, "desk", "--user", "bob", "--address", "10.0.0.0/24")
    assert path.stat().st_mode & 0o777 == 0o640
    listed = json.loads(moodctl_token(path, "list", "--json").output)["tokens"]
    assert [(token["name"], token["max_rate_bps"]) for token in listed] == [
        ("laptop", 5_000_000),
        ("desk", None),
    ]
    assert "5 Mbit/s" in moodctl_token(path, "list").output
    before = path.read_text()
    for words, cause in [
        ("add desk --role admin", "already"),
        ("add eve --address 10.0.0.77", "overlap"),
        ("add eve", "--address"),
        ("add eve --address nowhere", "not an IP address"),
        ("add eve --address 10.0.1.2/24", "10.0.1.2 for that host or 10.0.1.0/24"),
        ("add eve --address fd00::2/64", "fd00::2 for that host or fd00::/64"),
        ("add eve --role admin --max-rate 1M", "--role user"),
        ("remove eve", "no token named"),
    ]:
        result = moodctl_token(path, *words.split())
        assert result.exit_code != 0
        assert cause in result.output
    assert path.read_text() == before


def test_a_bad_option_gives_its_cause_under_every_click():
    parameters = [*token_commands.add.params, *token_commands.remove.params]
    parsers = [parameter.type.func for parameter in parameters if hasattr(parameter.type, "func")]
    assert len(parsers) >= 5
    for parse in parsers:
        with pytest.raises(click.BadParameter, match=r'"\." '):  # click 8.1 drops a ValueError's message
            parse(".")


def test_only_an_ordinary_file_is_replaced(path):
    os.mkfifo(path)
    result = moodctl_token(path, "add", "root", "--role", "admin")
    assert (result.exit_code, path.is_fifo()) == (1, True)
    assert "not an ordinary file" in result.output


def test_removing_from_a_missing_file_says_so_and_makes_nothing(tmp_path):
    assert "does not exist" in moodctl_token(tmp_path / "typo" / "tokens.json", "remove", "bob").output
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
def test_an_edit_never_takes_the_file_from_the_controllers_account(path, monkeypatch):
    add_token(path, "a", "--role", "admin")
    os.chown(path, 1234, 1235)
    add_token(path, "b", "--role", "admin")
    before = path.read_text()

    def as_another_account(*_):
        raise PermissionError

    monkeypatch.setattr(os, "fchown", as_another_account)
    assert "sudo" in moodctl_token(path, "remove", "b").output
    assert (path.stat().st_uid, path.stat().st_gid, path.read_text()) == (1234, 1235, before)
    assert list(path.parent.iterdir()) == [path]


class Clock:
    now = 0.0

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


def test_a_flood_is_refused_for_that_caller_alone(tmp_path, path, monkeypatch):
    monkeypatch.setattr(throttle, "time", clock := Clock())
    first, second = (add_token(path, name, "--role", "admin") for name in "ab")
    with Api(tmp_path / "state", tokens_file=path, request_rate=1) as api:
        for token, status in ((first, 200), ("guess", 401)):
            assert [api("GET", "/status", token=token).status for _ in range(22)] == [status] * 20 + [429] * 2
        assert api("GET", "/status", token=second).status == 200
        clock.sleep(int(api("GET", "/status", token=first).headers["Retry-After"]))
        assert api("GET", "/status", token=first).status == 200


def test_a_loop_that_awaits_each_reply_is_paced_and_never_refused(monkeypatch):
    monkeypatch.setattr(throttle, "time", clock := Clock())
    limit = throttle.Throttle(500)
    for _ in range(15_000):
        limit.admit("script")
    assert clock.now == pytest.approx(10)  # 10,000 at once, and the rest at 500 a second
