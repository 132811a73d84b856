"""What surrounds a write: warnings, conditions, names in the query, bulk removal and the audit log."""

import json
import posixpath
from urllib.parse import unquote

import pytest

from ryu_mood_app.api import audit, demands_routes
from ryu_mood_app.model.text import named_path
from tests.support.api import Api, add_token, demand


@pytest.fixture
def api(tmp_path):
    with Api(tmp_path) as api:
        yield api


def warnings(api, body):
    reply = api("POST", "/demands", body).json
    return [view["warnings"] for view in reply["demands"]] if isinstance(body, list) else reply["warnings"]


def audit_lines(folder, name="audit.jsonl"):
    return [json.loads(line) for line in (folder / name).read_text().splitlines()]


@pytest.mark.parametrize(
    ("match", "words"),
    [
        ({"ipv4_src": "10.0.0.2/24"}, "all of 10.0.0.0/24"),
        ({"ipv4_dst": ["10.0.0.2", "255.0.0.0"]}, "all of 10.0.0.0/8"),
        ({"ipv4_src": "10.0.0.2/0.0.0.0", "ipv4_dst": "10.0.0.4"}, "any address"),
        ({"ipv6_dst": "fd00::2/64"}, "all of fd00::/64"),
        ({"ipv4_src": "10.0.0.0/24", "ipv4_dst": "0.0.0.0/0"}, None),
        ({"ipv4_src": "10.0.0.2/32"}, None),
    ],
)
def test_a_match_that_is_wider_than_written_is_said_to_be(api, match, words):
    expected = [True] if words else []
    for found in (
        warnings(api, demand(match=match)),
        api("PUT", "/demands/d1", demand(match=match)).json["warnings"],
    ):
        assert [words in warning for warning in found] == expected


def test_a_change_of_owner_is_said(api):
    assert warnings(api, [demand(1, user="bob"), demand(2, user="bob")]) == [[], []]
    (changed,), same = warnings(api, [demand(1, user="eve"), demand(2, user="bob", rate="2M")])
    assert ('was "bob" and is now "eve"' in changed, same) == (True, [])
    assert 'give "user"' in warnings(api, demand(2))[0]


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("bob", "Bob"),
        ("BOB", "Bob"),
        ("bob", "b\u200dob"),
        ("Zoë", "zoe\u034f\u0308"),
        ("a b", "a\xa0b"),
        ("é", "é\u3164"),
    ],
)
@pytest.mark.parametrize("field", ["user", "id"])
def test_names_that_look_alike_are_said_to_in_either_order(api, field, one, other):
    for first, second in ((one, other), (other, one)):
        assert warnings(api, demand(1, **{field: first})) == []
        (warning,) = warnings(api, demand(2, **{field: second}))
        assert "differ only by" in warning
        assert warning.replace("ë", "").replace("é", "").replace("\u0308", "").isascii()
        api("DELETE", "/demands?all=true")
    assert not api.store.state.id_spellings | api.store.state.user_spellings


def test_adding_without_replacing_is_all_or_nothing(api):
    only_new = {"HTTP_IF_NONE_MATCH": "*"}
    assert api("POST", "/demands", demand(1), **only_new).status == 201
    api("POST", "/demands", [demand(2), demand(1, rate="2M")], **only_new).refused(
        412, '"d1"', field="id", index=1
    )
    assert [(d.id, d.rate_bps) for d in api.stored.values()] == [("d1", 10**6)]


@pytest.mark.parametrize(
    ("path", "first", "second"),
    [
        ("/demands/d1", demand(), demand(rate="2M")),
        ("/policies/bob", {"weight": 2}, {"weight": 3}),
        ("/ports/1/4", {"capacity": "1M"}, {"capacity": "2M"}),
        ("/rule", {"rule": "maxmin"}, {"rule": "cel"}),
    ],
)
def test_conditions_hold_on_every_write(api, path, first, second):
    field = "id" if "demands" in path else None
    api("PUT", path, first, HTTP_IF_MATCH="*").refused(412, "does not exist", field=field)
    old = api("PUT", path, first, HTTP_IF_NONE_MATCH="*").headers["ETag"]
    assert path == "/rule" or api("GET", path).headers["ETag"] == old
    new = api("PUT", path, second, HTTP_IF_MATCH=f'"other", W/{old}').headers["ETag"]
    before = api("GET", "/state").json
    for method in ("PUT", "DELETE"):
        api(method, path, first, HTTP_IF_MATCH=old).refused(412, "has changed", field=field)
        for tag in ("*", new):
            api(method, path, first, HTTP_IF_NONE_MATCH=tag).refused(412, "already exists", field=field)
    api("PUT", "/state?replace=true", before, HTTP_IF_NONE_MATCH="*").refused(412)
    assert api("GET", "/state").json == before
    assert api("DELETE", path, HTTP_IF_MATCH=new).status == 204


def test_renewing_keeps_the_tag(api):
    tag = api("POST", "/demands", demand(ttl=60)).headers["ETag"]
    assert api("POST", "/demands/d1/renew", HTTP_IF_MATCH=tag).headers["ETag"] == tag
    api("POST", "/demands/d1/renew", HTTP_IF_MATCH='"old"').refused(412, field="id")


@pytest.mark.parametrize(
    "name", ["x/../bob", "bob/", "./bob", "10.0.0.0/24", "bob/renew", "../rule", "x\\..\\bob"]
)
def test_no_id_reaches_another_demand_through_a_proxy_that_resolves_paths(api, name):
    def proxied(method, url):
        path, mark, query = url.partition("?")
        return api(method, posixpath.normpath(unquote(path).replace("\\", "/")) + mark + query)

    api("POST", "/demands", [demand(1, id="bob"), demand(2, id="-")])
    location = api("POST", "/demands", demand(3, id=name)).headers["Location"]
    assert proxied("GET", location).json["id"] == name
    assert proxied("POST", named_path("/demands/{id}/renew", name)).json["id"] == name
    assert proxied("DELETE", location).status == 204
    api("DELETE", "/demands/-?id=").refused(400, field="id")
    api("DELETE", "/demands/bob?id=-").refused(400, "unknown query parameter")
    assert (api("GET", "/demands/-").json["id"], set(api.stored)) == ("-", {"bob", "-"})


def test_bulk_removal_must_say_whose(api):
    api("POST", "/demands", [demand(1, user="bob"), demand(2, user="bob"), demand(3)])
    for query in ("", "/", "?user=", "?all=false", "?all=true&user=bob"):
        api("DELETE", f"/demands{query}").refused(400, "all=true")
    assert api("DELETE", "/demands?user=bob").json == {"removed": 2}
    assert set(api.stored) == {"d3"}


def test_filters_find_every_match_once_across_short_pages(api, monkeypatch):
    monkeypatch.setattr(demands_routes, "MAX_SCANNED", demands_routes.SLICE)
    api("POST", "/demands", [demand(n, user="Zoë" if n % 100 == 7 else "bob") for n in range(1200)])

    def ids(query):
        found, after = [], ""
        while after is not None:
            page = api("GET", f"/demands?{query}&after={after}").json
            found, after = found + [view["id"] for view in page["demands"]], page["next"]
        return found

    assert ids("search=O%C3%8B&limit=3") == ids("search=zo") == sorted(f"d{n}" for n in range(7, 1200, 100))
    assert ids("search=D110&user=Zo%C3%AB&state=pending") == ["d1107"]
    assert (len(ids("state=pending")), ids("state=enforced")) == (1200, [])
    api("GET", "/demands?state=done").refused(400, "unroutable", field="state")


def test_the_audit_log_says_who_changed_what_and_holds_no_token(tmp_path):
    secret = add_token(tmp_path / "tokens.json", "ops", "--role", "admin")
    with Api(tmp_path, tokens_file=tmp_path / "tokens.json") as api:
        for write in [
            ("POST", "/demands", demand(user='a"b')),
            ("POST", "/demands", demand(rate="bad")),
            ("POST", "/quote", demand(2)),
            ("POST", "/demands/d1/renew"),
            ("DELETE", "/demands/d1"),
            ("PUT", "/ports/1/4", {"capacity": "1M"}),
            ("PUT", "/policies/bob", {"weight": 2}),
            ("DELETE", "/policies/nobody"),
            ("PUT", "/rule", {"rule": "cel"}),
            ("DELETE", "/rule"),
            ("POST", "/demands", [demand(n) for n in range(audit.MAX_DETAILED + 1)]),
        ]:
            api(*write, token=secret, REMOTE_ADDR="192.0.2.1", HTTP_X_FORWARDED_FOR="198.51.100.7")
    lines = audit_lines(tmp_path)
    stored = {
        "id": "d1",
        "user": 'a"b',
        "rate_bps": 10**6,
        "match": {"eth_type": 2048, "ipv4_src": "10.0.0.1"},
    }
    assert [(line["action"], line["kind"], line["names"], line.get("value")) for line in lines] == [
        ("set", "demand", ["d1"], stored),
        ("set", "demand", ["d1"], stored),
        ("remove", "demand", ["d1"], None),
        ("set", "capacity", ["1:4"], {"capacity_bps": 10**6}),
        ("set", "policy", ["bob"], {"guarantee_bps": 0, "weight": 2}),
        ("set", "setting", ["rule"], "cel"),
        ("remove", "setting", ["rule"], None),
        ("set", "demand", [f"d{n}" for n in range(audit.MAX_DETAILED + 1)], None),
    ]
    origins = {(line["version"], line["who"], line["address"], line["forwarded_for"]) for line in lines}
    assert origins == {(1, "ops", "192.0.2.1", "198.51.100.7")}
    assert lines[1]["request"] == "POST /mood/v1/demands/{id}/renew"
    assert secret not in (tmp_path / "audit.jsonl").read_text()


def test_the_audit_log_is_rotated(tmp_path):
    with Api(tmp_path, log_max_bytes=100, log_backups=1) as api:
        for number in range(3):
            api("POST", "/demands", demand(number))
    parts = {path.name: audit_lines(tmp_path, path.name)[0]["names"] for path in tmp_path.glob("audit*")}
    assert parts == {"audit.jsonl": ["d2"], "audit.jsonl.1": ["d1"]}


def test_an_audit_log_that_cannot_be_written_is_a_problem_and_catches_up(api, tmp_path):
    (tmp_path / "audit.jsonl").mkdir()
    assert api("POST", "/demands", demand()).status == 201
    api("GET", "/mood/healthz").refused(503, "audit.jsonl")
    assert "audit.jsonl" in api("GET", "/status").json["problems"][0]
    (tmp_path / "audit.jsonl").rmdir()
    assert api("GET", "/mood/healthz").status == 200
    assert audit_lines(tmp_path)[0]["names"] == ["d1"]


def test_a_large_reply_asks_how_a_demand_fares_only_if_its_rate_is_unchanged(api, monkeypatch):
    api("POST", "/demands", [demand(0), demand(1)])
    view, in_full = api.readings.demand, []
    monkeypatch.setattr(
        api.readings, "demand", lambda d, unjudged: (unjudged or in_full.append(d.id), view(d))[1]
    )
    api("POST", "/demands", [demand(0, rate="2M"), *map(demand, range(1, 2 * demands_routes.MAX_FULL_VIEWS))])
    assert in_full == ["d1"]
