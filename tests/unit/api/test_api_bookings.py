"""Demands with `each`, a start time, port ranges or port names, and quotes for a later time."""

import time
from urllib.parse import quote

import pytest

from ryu_mood_app.api import admission
from ryu_mood_app.model.units import format_time
from ryu_mood_app.model.values import Port
from tests.support.api import Api, demand

NOON = (int(time.time()) // 86400 + 2) * 86400 + 12 * 3600


def booking(name, start_s, ttl=None, **fields):
    return demand(id=name, starts_at=format_time(NOON + start_s), ttl=ttl, **fields)


@pytest.fixture
def api(tmp_path):
    with Api(tmp_path) as api:
        api.readings.port_names = {"1:4": "s1-eth4", "2:1": "s2-eth1", "3:7": "Gi0/1", "4:9": "Gi0/1"}
        yield api


def test_a_lease_runs_from_its_start_also_when_renewed(api):
    assert api("POST", "/demands", booking("a", 0, "1h")).json["expires_at"] == format_time(NOON + 3600)
    renewed = api("POST", "/demands/a/renew", {"ttl": 60}).json
    assert (renewed["starts_at"], renewed["expires_at"]) == (format_time(NOON), format_time(NOON + 60))

    began = time.time() - 50
    api("POST", "/demands", demand(2, starts_at=format_time(began), ttl=100))
    assert api.stored["d2"].expires_at == pytest.approx(began + 100, abs=0.01)
    api("POST", "/demands/d2/renew")
    assert api.stored["d2"].expires_at >= began + 150


@pytest.mark.parametrize(
    ("fields", "field", "words"),
    [
        ({"starts_at": "2030-01-31 09:00"}, "starts_at", "time zone"),
        ({"starts_at": "2030-02-30T09:00:00Z"}, "starts_at", "out of range"),
        ({"starts_at": "tomorrow"}, "starts_at", "RFC 3339"),
        ({"starts_at": 1900000000}, "starts_at", "RFC 3339"),
        ({"starts_at": "2999-01-01T00:00:00Z"}, "starts_at", "ten years"),
        ({"starts_at": "2020-01-01T00:00:00Z", "ttl": 60}, "starts_at", "ended at 2020-01-01T00:01:00"),
        ({"each": "destination"}, "each", "ipv4_dst"),
        ({"each": "source", "match": {"ipv4_src": "0.0.0.0/0", "udp_dst": 1}}, "each", "ipv4_src"),
        ({"each": "host"}, "each", '"source" or "destination"'),
        ({"each": True}, "each", '"source" or "destination"'),
        ({"match": {"tcp_dst": "5100-5000"}}, "match.tcp_dst", '"5000-5100"'),
        ({"match": {"udp_src": "1-65536"}}, "match.udp_src", "65535"),
        ({"match": {"tcp_src": "1-65534", "tcp_dst": "1-65534"}}, "match.tcp_src", "900 flow entries"),
        ({"path": ["s1-eth5"]}, "path[0]", 'did you mean "s1-eth4"'),
        ({"path": ["1:4", "Gi0/1"]}, "path[1]", "3:7 or 4:9"),
        ({"path": ["2:s1-eth4"]}, "path[0]", "switch 2 reports no port"),
        ({"rate_kbps": 3000}, "rate_kbps", "unit in its value"),
    ],
)
def test_bad_input_names_its_field_and_changes_nothing(api, fields, field, words):
    api("POST", "/demands", [demand(2), demand(**fields)]).refused(400, words, field=field, index=1)
    assert not api.stored


def test_demands_take_turns_on_one_match(api):
    assert api("POST", "/demands", demand(id="now", ttl=60)).status == 201
    assert api("POST", "/demands", [booking("late", 100), booking("early", 0, 100)]).status == 201
    follower = demand(id="next", starts_at=api("GET", "/demands/now").json["expires_at"], ttl=5)
    assert api("POST", "/demands", follower).status == 201
    before = dict(api.stored)

    api("POST", "/demands", booking("x", 99, 1)).refused(
        409, '"early"', format_time(NOON + 100), field="match"
    )
    api("POST", "/demands", booking("x", 10**6, 1)).refused(409, '"late"', "no end", field="match")
    api("POST", "/demands", [booking("x", -50, 9), booking("y", -45, 9)]).refused(409, field="match", index=1)
    api("POST", "/demands/early/renew", {"ttl": 101}).refused(409, '"late"', field="match")
    api("PUT", "/demands/now", demand(id="now")).refused(409, '"next"', field="match")
    api("PUT", "/demands/late", demand(id="late", ttl=1)).refused(409, '"now"', field="match")
    assert api.stored == before

    assert api("POST", "/demands", [booking("late", 0, 100), booking("early", 100)]).status == 201
    assert api("DELETE", "/demands?all=true").json == {"removed": 4}
    assert not api.store.state.bookings_by_match


def test_a_match_has_a_bounded_number_of_bookings(api, monkeypatch):
    monkeypatch.setattr(admission, "MAX_BOOKINGS_PER_MATCH", 2)
    assert api("POST", "/demands", [booking("a", 0, 1), booking("b", 1, 1)]).status == 201
    api("POST", "/demands", booking("c", 2, 1)).refused(409, "at most 2", field="match")


def test_a_quote_is_for_the_time_asked_or_for_the_latest_start(api):
    api("POST", "/demands", demand(ttl=60))
    api("POST", "/quote", demand(id="q")).refused(409, field="match")
    two_hours_east = format_time(NOON + 7200).replace("Z", "+02:00")
    for at in (format_time(NOON), quote(two_hours_east), two_hours_east):
        assert api("POST", f"/quote?at={at}", demand(id="q", ttl=5)).status == 200
        assert (api.readings.quoted_at, api.readings.quoted[-1].expires_at) == (NOON, NOON + 5)
    api("POST", "/quote", [booking("a", 9, 1), booking("b", 0, 1), demand(2)])
    assert api.readings.quoted_at == NOON + 9
    api("POST", "/quote", demand(2))
    assert api.readings.quoted_at is None
    for at, words in (
        ("2020-01-01T00:00:00Z", "past"),
        ("soon", "RFC 3339"),
        ("2999-01-01T00:00Z", "ten years"),
    ):
        api("POST", f"/quote?at={at}", demand(2)).refused(400, words, field="at")


def test_a_port_name_is_resolved_each_time_it_is_used(api):
    path = ["s1-eth4", {"dpid": 3, "port": "Gi0/1"}, "4:Gi0/1", "5:local"]
    api("POST", "/demands", demand(path=path))
    assert api.stored["d1"].path == ((1, 4), (3, 7), (4, 9), (5, 0xFFFFFFFE))
    api.readings.port_names |= {"1:4": "other", "1:5": "s1-eth4"}
    api("POST", "/demands", demand(path=path))
    assert api.stored["d1"].path[0] == (1, 5)


@pytest.mark.parametrize("port", ["s1-eth4", "1:4", "1/s1-eth4", "1:s1-eth4", "-?name=s1-eth4"])
def test_the_port_routes_take_names(api, port):
    assert api("PUT", f"/ports/{port}", {"capacity": "1M"}).status == 200
    assert api.store.state.capacities == {Port(1, 4): 10**6}
    assert api("GET", f"/ports/{port}").json == api("GET", "/ports/1/4").json
    assert api("GET", "/ports/s1-eth4/rules").json == api("GET", "/ports/1/4/rules").json
    assert api("DELETE", f"/ports/{port}").status == 204
    assert not api.store.state.capacities


def test_an_unknown_or_ambiguous_name_sets_no_capacity(api):
    api("PUT", "/ports/uplink", {"capacity": "1M"}).refused(404, '"uplink"', field="name")
    api("PUT", "/ports/Gi0%2F1", {"capacity": "1M"}).refused(400, "2 ports", field="name")
    assert not api.store.state.capacities
