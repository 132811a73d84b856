"""Demands over REST: storing, listing, renewing, and what a request may look like."""

import json
import random
import time
from types import SimpleNamespace
from urllib.parse import quote

import pytest

from ryu_mood_app.api import body, demands_routes, replies
from ryu_mood_app.api.listing import Listing
from ryu_mood_app.model.state import Change, State
from ryu_mood_app.model.values import Demand, Match
from tests.support.api import Api, demand

ONE = json.dumps(demand(user="Zoë"), ensure_ascii=False)


@pytest.fixture
def api(tmp_path):
    with Api(tmp_path) as api:
        yield api


def test_a_demand_is_created_read_replaced_and_withdrawn(api):
    created = api("POST", "/demands", demand(user="bob", path=[{"dpid": 1, "port": 4}]))
    assert (created.status, created.headers["Location"]) == (201, "/mood/v1/demands/d1")
    assert created.json == api("GET", "/demands/d1").json
    assert created.json["path"] == [{"dpid": "0000000000000001", "port": 4}]
    assert api("POST", "/demands", demand(rate="2M")).status == 201
    assert api("PUT", "/demands/d1", demand(rate="3M", id=None)).status == 200
    assert api.stored["d1"].rate_bps == 3_000_000
    assert api("PUT", "/demands/d2", demand(2)).status == 201
    api("PUT", "/demands/d2", demand(3)).refused(400, "URL", field="id")
    assert (api("DELETE", "/demands/d1").status, list(api.stored)) == (204, ["d2"])
    for method, path in (("GET", ""), ("DELETE", ""), ("POST", "/renew")):
        api(method, f"/demands/d1{path}").refused(404, "d1", field="id")


def test_an_acknowledged_demand_is_on_disk(tmp_path):
    with Api(tmp_path) as first:
        first("POST", "/demands", [demand(1, ttl=500), demand(2)])
    with Api(tmp_path) as second:
        assert len(second.stored) == 2
        assert second.stored == first.stored


@pytest.mark.parametrize(
    "name", ["h1/h2", "a b+c", "50%2F", "?x=1#y", "日本語", "👩‍🔬", "<b>", "a/renew", "a;b"]
)
def test_a_name_survives_the_url(api, name):
    location = api("POST", "/demands", demand(id=name)).headers["Location"]
    assert api("GET", location).json["id"] == name
    assert api("GET", f"/demands?user={quote(name)}").json["demands"][0]["id"] == name
    assert api("DELETE", location).status == 204


@pytest.mark.parametrize(
    ("last", "status", "field"),
    [
        (demand(5000, rate="10MB"), 400, "rate"),
        (demand(5000, id="d3"), 400, "id"),
        (demand(3, id="again"), 409, "match"),
        (demand(0, id="again"), 409, "match"),
        (7, 400, None),
    ],
)
def test_an_array_is_all_or_nothing(api, last, status, field):
    api("POST", "/demands", demand(0))
    good = [demand(number) for number in range(1, 702)]
    api("POST", "/demands", [*good, last]).refused(status, field=field, index=701)
    assert list(api.stored) == ["d0"]
    assert [view["id"] for view in api("POST", "/demands", good).json["demands"]] == [d["id"] for d in good]


def test_the_same_match_in_another_spelling_is_a_conflict_but_two_demands_may_swap(api):
    api("POST", "/demands", [demand(1), demand(2)])
    again = demand(9, match={"eth_type": 2048, "ipv4_src": "10.0.0.1/32"})
    api("POST", "/demands", again).refused(409, '"d1"', field="match")
    assert api("POST", "/demands", [demand(1, id="d2"), demand(2, id="d1")]).status == 201


def test_renewing_restarts_the_lease_and_changes_nothing_else(api):
    api("POST", "/demands", [demand(1, ttl=100), demand(2)])
    before = api.stored["d1"]
    assert api("POST", "/demands/d1/renew").json["ttl"] == 100
    assert api.stored["d1"].expires_at > before.expires_at
    assert api("POST", "/demands/d1/renew", {"ttl": "1h"}).json["requested_bps"] == before.rate_bps
    assert api.stored["d1"].expires_at == pytest.approx(time.time() + 3600, abs=60)
    assert api("POST", "/demands/d2/renew").json["expires_at"] is None
    api("POST", "/demands/d1/renew", {"ttl": 0}).refused(400, field="ttl")


def test_a_quote_is_checked_like_a_post_and_stores_nothing(api):
    api("POST", "/demands", demand(1))
    assert api("POST", "/quote", demand(2)).status == 200
    api("POST", "/quote", [demand(1, id="other")]).refused(409, field="match", index=0)
    assert ([quoted.id for quoted in api.readings.quoted], list(api.stored)) == (["d2"], ["d1"])


def test_pages_cover_every_demand_once(api):
    api("POST", "/demands", [demand(number, user=f"u{number % 2}") for number in range(20)])
    for user, count in (("", 20), ("u1", 10), ("nobody", 0)):
        ids, cursor = [], ""
        while cursor is not None:
            page = api("GET", f"/demands?user={user}&limit=5&after={cursor}").json
            ids, cursor = ids + [view["id"] for view in page["demands"]], page["next"]
        assert (ids, len(ids)) == (sorted(set(ids)), count)
    api("GET", "/demands?limit=10001").refused(400, "10,000", field="limit")
    api("GET", "/demands?limit=1&limit=2").refused(400, "twice", field="limit")
    api("GET", "/demands?usr=u1").refused(400, "usr", "user")


def test_the_listing_follows_any_churn():
    rng, state, listing = random.Random(1), State(), Listing()

    def some(count):
        return [f"d{rng.randrange(9000)}" for _ in range(count)]

    for step in range(60):
        for size in [5000] if step == 0 else rng.choices([1, 20, 400], k=2):
            put = [Demand(name, rng.choice("aaaab"), 0, Match(ip_src=name.encode())) for name in some(size)]
            state.apply(Change(put=put, delete=some(size)), step)
        user, after = rng.choice([None, "a", "b"]), rng.choice(["", *some(1)])
        expected = sorted(d.id for d in state.demands.values() if d.id > after and user in (None, d.user))
        assert [d.id for d in listing.page(state, user=user, after=after, count=3000)] == expected[:3000]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "latin-1"])
@pytest.mark.parametrize("text", [ONE, f"\r\n[{ONE}]\r\n"], ids=["object", "array"])
def test_a_body_as_a_shell_sends_it(api, text, encoding):
    form = "application/x-www-form-urlencoded"
    assert api("POST", "/demands", text.encode(encoding), CONTENT_TYPE=form).status == 201
    assert api.stored["d1"].user == "Zoë"


@pytest.mark.parametrize(
    ("text", "cause", "field"),
    [
        ("", "empty", None),
        ('{"rate": "1M",\n "match": }', "line 2, column 11", None),
        ('\r\n\n {"id": "é" 1}', "line 3, column 13", None),
        ("{rate:1M}", "double quotes", None),
        ('{"rate": "1M"', "truncated", None),
        ('{"rate": NaN}', "NaN", "rate"),
        ('{"rate": -Infinity}', "Infinity", "rate"),
        ('{"rate": 1e999}', "out of range", None),
        ('{"rate": true, "match": {"udp_dst": 1}}', "true", "rate"),
        ('{"rate": "1M", "rate": "2M", "match": {"udp_dst": 1}}', "duplicate key", "rate"),
        ('{"rate": "1M", "match": {"udp_dst": 1, "udp_\\u0064st": 1}}', "duplicate key", "udp_dst"),
        ('{"id": ' + "[" * 9 + "]" * 9 + "}", "nested", None),
        ("[" * 200_000, "nested", None),
        ('{"id": "\\ud800x"}', "JSON", None),
        (b"\x1f\x8b\x08\0\0\0\x81\x8d\x90", "not text", None),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_a_doubtful_body_is_refused_with_its_cause(api, text, cause, field):
    api("POST", "/demands", text).refused(400, cause, field=field)
    assert not api.stored


def test_a_duplicate_key_in_an_array_has_its_index(api):
    text = json.dumps([demand(number) for number in range(600)])[:-2] + ', "rate": "2M"}]'
    api("POST", "/demands", text).refused(400, "duplicate", field="rate", index=599)


def test_an_escaped_quote_does_not_hide_a_duplicate_key(api):
    text = '[{"id": "\\u0022\\u0022", "rate": 0, "rate": 0, "match": {"udp_dst": 1}}]'
    api("POST", "/demands", text).refused(400, "duplicate", field="rate", index=0)


def test_null_is_the_same_as_leaving_a_field_out(api):
    assert (
        api("POST", "/demands", [demand(user=None, ttl=None, path=None)]).json["demands"][0]["user"] == "d1"
    )


def test_brackets_and_colons_in_a_name_are_only_text(api):
    assert api("POST", "/demands", [demand(id='[[[[[[[[[[{"a":1,"a":1')]).status == 201


def test_each_limit_is_refused(tmp_path):
    with Api(tmp_path, max_demands=2) as api:
        unread = {"CONTENT_LENGTH": str(body.MAX_BODY_BYTES + 1), "wsgi.input": None}
        api("POST", "/demands", **unread).refused(413, "32 MiB")
        api("POST", "/demands", [0] * (demands_routes.MAX_BATCH + 1)).refused(413, "50,000")
        api("POST", "/demands", "[" + "0," * 3_000_000 + "0]").refused(413, "values")
        api("POST", "/demands", [demand(id="x" * 70_000)]).refused(413, "64 KiB", index=0)
        api("POST", "/demands", ONE, CONTENT_LENGTH="900").refused(400, "ended")
        api("POST", "/demands", ONE, HTTP_CONTENT_ENCODING="gzip").refused(415)
        api("POST", "/demands", [demand(1), demand(2), demand(3)]).refused(409, "max_demands")
        for _ in range(2):  # at the limit, a replacement still goes through
            assert api("POST", "/demands", [demand(1), demand(2)]).status == 201


def test_a_large_array_lets_other_threads_run(api, monkeypatch):
    pauses = []
    monkeypatch.setattr(replies, "time", SimpleNamespace(sleep=pauses.append, monotonic=lambda: 0))
    api("POST", "/demands", [demand(number) for number in range(3 * replies.SLICE)])
    assert pauses == [0] * 6  # between the three slices of the request, the warnings and the reply


def test_costly_demands_let_other_threads_run_within_a_slice(api, monkeypatch):
    pauses, seconds = [], iter(range(10**6))
    monkeypatch.setattr(replies, "time", SimpleNamespace(sleep=pauses.append, monotonic=seconds.__next__))
    api("POST", "/demands", [demand(number) for number in range(10)])
    assert pauses == [0] * 30
