"""Ports, users, the rule, health, events, metrics, export and import, and the routing itself."""

import json

import pytest
from prometheus_client.parser import text_string_to_metric_families

from ryu_mood_app import fairness
from ryu_mood_app.api import metrics, ports_routes
from ryu_mood_app.model.parse import parse_demand
from ryu_mood_app.model.state import Change
from ryu_mood_app.model.values import Port
from ryu_mood_app.model.views import UserRecord
from tests.support.api import Api, demand, port_view


@pytest.fixture
def api(tmp_path):
    with Api(tmp_path / "first") as api:
        yield api


def record(user, epoch=7, ps=1.0):
    return UserRecord("2026-01-01T00:00:00Z", epoch, user, "mood", 1, 1, 1, 1, 1.0, ps)


def test_a_capacity_is_set_and_forgotten_with_no_switch(api):
    assert api("PUT", "/ports/0000000000000010/4", {"capacity": "10M"}).json["capacity_bps"] == 10_000_000
    assert api.store.state.capacities == {Port(16, 4): 10_000_000}
    assert api("GET", "/ports?players=false").json == {"ports": [api("GET", "/ports/16/4").json]}
    api("PUT", "/ports/16/4", {"capacity": 10}).refused(400, "ambiguous", field="capacity")
    api("PUT", "/ports/s1/4", {"capacity": "1M"}).refused(400, field="dpid")
    assert api("DELETE", "/ports/16/4").status == 204
    api("GET", "/ports/16/4").refused(404, "16:4")


def test_a_port_under_every_rule(api):
    claims = {"a": 3_000_000, "b": 13_000_000, "c": 2_000_000}
    api.readings.port_views = {
        Port(1, 4): port_view(1, 4, 10_000_000, claims),
        Port(1, 1): port_view(1, 1, 0),
    }
    compared = api("GET", "/ports/1/4/rules").json
    assert (compared["users"], list(compared["rules"])) == (["a", "b", "c"], list(fairness.RULES))
    assert compared["rules"]["mood"]["share_bps"] == [1_500_000, 7_500_000, 1_000_000]
    assert compared["rules"]["mood"]["ps"] == pytest.approx([0.5] * 3)
    assert compared["rules"]["maxmin"]["share_bps"] == [3_000_000, 5_000_000, 2_000_000]
    assert api("GET", "/ports/1/1/rules").json["rules"]["mood"]["share_bps"] == []


def test_a_crowded_port_is_not_sampled_for_shapley(api):
    claims = {f"u{number}": 1000 + number for number in range(ports_routes.MAX_SHAPLEY_PLAYERS + 1)}
    api.readings.port_views = {Port(1, 4): port_view(1, 4, 10**6, claims)}
    assert set(fairness.RULES) - set(api("GET", "/ports/1/4/rules").json["rules"]) == {"shapley"}


def test_users_and_their_history(api):
    api.readings.records = [record("a/b", epoch) for epoch in range(5)]
    assert api("GET", "/users/a%2Fb").json["user"] == "a/b"
    assert [line["epoch"] for line in api("GET", "/users/a%2Fb/history?limit=2").json["users"]] == [3, 4]
    api("GET", "/users/nobody").refused(404, field="user")


def test_the_rule_changes_and_goes_back(api):
    assert api("PUT", "/rule", {"rule": "MaxMin"}).json == {"rule": "maxmin"}
    api("PUT", "/rule", {"rule": "fair"}).refused(400, "nucleolus", field="rule")
    assert api.store.state.settings == {"rule": "maxmin"}
    assert (api("DELETE", "/rule").status, api.store.state.settings) == (204, {})


def test_health_gives_its_reasons(api):
    assert api("GET", "/mood/healthz").status == 200
    api.readings.problems = ["the disk is full", "the loop is late"]
    api("GET", "/mood/healthz").refused(503, *api.readings.problems)


def test_a_store_that_cannot_write_is_503_and_reads_go_on(tmp_path):
    with Api(tmp_path) as api:
        api("POST", "/demands", demand(1))
    api("POST", "/demands", demand(2)).refused(503, "shutting down")
    assert api("GET", "/demands/d1").status == 200


def test_a_read_first_catches_up_with_other_nodes(api):
    elsewhere = [Change(put=[parse_demand(demand(number), 0)]) for number in (2, 1)]
    api.store.sync = lambda: api.store.write(lambda _: elsewhere.pop())
    assert api("GET", "/demands/d1").status == 200
    assert (api("GET", "/mood/healthz").status, len(elsewhere)) == (200, 1)
    api("POST", "/quote", demand(2, id="other")).refused(409, field="match")


def test_a_fault_goes_to_the_log_and_not_to_the_caller(api, caplog):
    api.readings.users = lambda: {}["inner detail"]
    answer = api("GET", "/users")
    answer.refused(500)
    assert "inner detail" in caplog.text
    assert b"inner detail" not in answer.body


def test_routing(api):
    wrong = api("PATCH", "/demands/d1")
    wrong.refused(405)
    assert wrong.headers["Allow"] == "GET, PUT, DELETE"
    api("GET", "/nothing").refused(404, "openapi.json")
    api("GET", "/demands/%ff").refused(400, "UTF-8")
    api("GET", "/demands?user=%ff").refused(400, "UTF-8")
    assert api("GET", "/status/", RAW_PATH_INFO=None).status == 200
    head = api("HEAD", "/status")
    assert (head.body, int(head.headers["Content-Length"])) == (b"", len(api("GET", "/status").body))


def test_the_dashboard_files_and_nothing_beside_them(api):
    page = api("GET", "/mood/")
    assert page.headers["Content-Type"].startswith("text/html")
    assert "default-src 'self'" in page.headers["Content-Security-Policy"]
    assert api("GET", "/mood/", HTTP_IF_NONE_MATCH=page.headers["ETag"]).status == 304
    assert api("GET", "/mood").headers["Location"] == "mood/"
    for path in ("/mood/../static.py", "/mood/..%2Fstatic.py", "/mood/static.py"):
        api("GET", path).refused(404)


def test_one_event_for_each_epoch(api):
    stream = api("GET", "/events").chunks
    first, between = next(stream), next(stream)
    api.readings.epoch += 1
    assert between.startswith(b":")
    for event, epoch in ((first, 7), (next(stream), 8)):
        fields = dict(line.split(": ", 1) for line in event.decode().removesuffix("\n\n").split("\n"))
        assert (fields["event"], json.loads(fields["data"])["epoch"]) == ("epoch", epoch)


def test_metrics_stay_bounded_and_keep_the_worst_ports(api):
    def scrape(count):
        api.readings.records = [record(f"user{n}", ps=n % 2 * 0.5 + 0.5) for n in range(count)]
        api.readings.port_views = {
            Port(1, n): port_view(1, n, 1, {"u": 2}, mood=1 / n) for n in range(1, count + 1)
        }
        api("GET", f"/demands/user{count}"), api("GET", f"/user{count}")
        text = api("GET", "/mood/metrics").body.decode()
        assert f"user{count - 1}" not in text
        samples = [s for family in text_string_to_metric_families(text) for s in family.samples]
        return {(sample.name, *sample.labels.values()): sample.value for sample in samples}

    assert scrape(0)["mood_users",] == 0
    few, many = scrape(metrics.MAX_PORTS), scrape(1000)
    assert len(many) == len(few)
    assert many["mood_port_mood", "0000000000000001", "1000"] == 0.001
    assert (many["mood_user_ps_bucket", "0.5"], many["mood_user_lowest_ps",]) == (500, 0.5)
    assert many["mood_ports_congested",] == 1000


def fill(api):
    special = demand(0, id="é/1", rate="10bps", ttl=900, path=["18446744073709551615:1", "2:2"])
    special["match"] = {"vlan_vid": 4096, "ipv6_src": "fd00::/64", "tcp_dst": 0}
    api("POST", "/demands", [special, *(demand(number) for number in range(1, 1200))])
    api("PUT", "/ports/1/4", {"capacity": "10Mbps"})
    api("PUT", "/rule", {"rule": "cel"})
    return api("GET", "/state").json


def test_an_export_imports_to_the_same_state_at_max_demands(api, tmp_path):
    exported = fill(api)
    with Api(tmp_path / "second", max_demands=1200) as other:
        saved = json.dumps(exported, indent=4).encode("utf-16")
        assert other("PUT", "/state", saved).json == {"demands": 1200, "capacities": 1, "expired": 0}
        assert other("GET", "/state").json == exported
        assert other.stored["é/1"].match == api.stored["é/1"].match
        assert other.stored["é/1"].expires_at == pytest.approx(api.stored["é/1"].expires_at, abs=1e-5)
        exported["demands"].append({**exported["demands"][1], "id": "one more"})
        other("PUT", "/state?replace=true", exported).refused(409, "max_demands")


def test_an_import_replaces_only_when_asked(api):
    empty = api("GET", "/state").json
    exported = fill(api)
    api("PUT", "/state", empty).refused(409, field="replace")
    exported["demands"][0]["expires_at"] = "2001-01-01T00:00:00Z"
    assert api("PUT", "/state?replace=true", exported).json["expired"] == 1
    assert len(api.stored) == 1199
    assert api("PUT", "/state?replace=true", empty).status == 200
    assert api("GET", "/state").json == empty


@pytest.mark.parametrize(
    ("old", "new", "field", "index"),
    [
        ('"version": 1', '"version": 4', "version", None),
        ('"version": 1', '"demands": [], "version": 1', None, None),
        ('"capacities"', '"capacity"', None, None),
        ('"cel"', '"fair"', "settings.rule", None),
        ('"0000000000000001:4"', '"4"', "capacities[0].port", None),
        ('"10.0.4.175"', '"10.0.4"', "match.ipv4_src", 1199),
        ('"id": "d900"', '"id": "d1"', "id", 900),
        ('"ttl": 900.0,', "", "expires_at", 0),
    ],
)
def test_a_bad_import_changes_nothing(api, old, new, field, index):
    exported = fill(api)
    api("PUT", "/state?replace=true", json.dumps(exported).replace(old, new)).refused(
        400, field=field, index=index
    )
    assert api("GET", "/state").json == exported


@pytest.mark.parametrize(
    ("part", "value", "field"),
    [
        ("demands", {}, "demands"),
        ("capacities", None, "capacities"),
        ("settings", None, "settings"),
        ("settings", {"epoch": 1}, "settings.epoch"),
    ],
)
def test_an_import_names_the_part_that_is_wrong(api, part, value, field):
    api("PUT", "/state", {**api("GET", "/state").json, part: value}).refused(400, field=field)


def test_an_import_that_is_too_large_is_not_to_be_sent_in_parts(api):
    """A second part would be refused, or with `replace` would discard the first."""
    api("PUT", "/state", CONTENT_LENGTH=str(2**40)).refused(413, "raise max_demands")
