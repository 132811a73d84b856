"""Policies over REST, and what they and the other additions do to the stored formats' versions."""

import time

import pytest

from ryu_mood_app.model.units import format_time
from ryu_mood_app.model.values import Policy, Port
from tests.support.api import Api, database_version, demand, port_view

NEWER = {
    "policy": ("PUT", "/policies/bob", {"guarantee": "2Mbps", "weight": 0.5}),
    "each": ("POST", "/demands", demand(2, each="Source", match={"ipv6_src": "fd00::/64"})),
    "booking": ("POST", "/demands", demand(starts_at=format_time(time.time() + 9999), ttl=5, id="d2")),
    "source range": ("POST", "/demands", demand(2, match={"udp_src": "0-9"})),
    "destination range": ("POST", "/demands", demand(2, match={"tcp_dst": "5000-5100"})),
}


@pytest.fixture
def api(tmp_path):
    with Api(tmp_path) as api:
        yield api


def test_a_policy_is_set_whole_read_and_removed(api):
    api("GET", "/policies/bob").refused(404, "weight of 1", field="user")
    api("PUT", "/policies/bob", {"guarantee": "2Mbps", "weight": "1,5"})
    api("PUT", "/policies/10.0.1.5", {"guarantee": 5000})
    assert api("GET", "/policies").json["policies"] == [
        {"user": "10.0.1.5", "guarantee_bps": 5000, "weight": 1, "warnings": []},
        {"user": "bob", "guarantee_bps": 2_000_000, "weight": 1.5, "warnings": []},
    ]
    assert api("PUT", "/policies/bob", {"weight": 2}).json == api("GET", "/policies/bob").json
    assert api("DELETE", "/policies/10.0.1.5").status == 204
    assert api.store.state.policies == {"bob": Policy(0, 2)}


@pytest.mark.parametrize(
    ("body", "field"),
    [
        ({}, None),
        *(({"weight": weight}, "weight") for weight in (0, -1, 1e7, True, "2Mbps", "heavy", [2])),
        ('{"weight": NaN}', "weight"),
        ({"guarantee": "2MB"}, "guarantee"),
        ({"guarantee": 2}, "guarantee"),
        ({"wieght": 2}, "wieght"),
    ],
)
def test_a_bad_policy_changes_nothing(api, body, field):
    api("PUT", "/policies/bob", body).refused(400, field=field)
    assert not api.store.state.policies


def test_a_policy_that_will_not_apply_says_so(api):
    api("POST", "/demands", demand(user="bob"))
    assert "only by case" in api("PUT", "/policies/Bob", {"weight": 2}).json["warnings"][0]
    assert '"fd00::5"' in api("PUT", "/policies/FD00::0005", {"weight": 2}).json["warnings"][0]
    api("PUT", "/rule", {"rule": "shapley"})
    assert "ignores weights" in api("PUT", "/policies/bob", {"weight": 2}).json["warnings"][0]


@pytest.mark.parametrize(
    ("user", "policy", "shares"),
    [(2, {"guarantee_bps": 2_000_000}, [1.5, 6.5, 2]), (0, {"weight": 2}, [30 / 13, 90 / 13, 10 / 13])],
)
def test_the_comparison_of_rules_counts_policies(api, user, policy, shares):
    view = api.readings.port_views[Port(1, 4)] = port_view(1, 4, 10**7, {"a": 3e6, "b": 13e6, "c": 2e6})
    for name, value in policy.items():
        setattr(view.players[user], name, value)
    rules = api("GET", "/ports/1/4/rules").json["rules"]
    assert rules["mood"]["share_bps"] == [round(share * 1e6) for share in shares]
    assert (rules["mood"]["ignores_weights"], rules["shapley"]["ignores_weights"]) == (False, True)


@pytest.mark.parametrize("write", NEWER.values(), ids=NEWER)
def test_formats_rise_only_while_something_newer_is_stored_and_keep_it_whole(tmp_path, write):
    with Api(tmp_path / "a") as api:
        api("POST", "/demands", demand(ttl=999, match={"tcp_dst": "80-80"}))
        api("POST", "/demands", demand(ttl=999))
        older = api("GET", "/state").json
        assert (older["version"], "policies" in older, database_version(tmp_path / "a")) == (1, False, 1)
        assert api(*write).status in (200, 201)
        export = api("GET", "/state").json
        assert (export["version"], database_version(tmp_path / "a")) == (2, 2)
        policies = api.store.state.policies

    with Api(tmp_path / "b") as other:
        assert other("PUT", "/state", export).status == 200
        assert (other("GET", "/state").json, other.store.state.policies) == (export, policies)
        assert other.stored.get("d2") == api.stored.get("d2")

    assert database_version(tmp_path / "a") == 2
    with Api(tmp_path / "a") as api:
        assert api("GET", "/state").json == export
        api("PUT", "/state?replace=true", older)
    assert database_version(tmp_path / "a") == 1
    with Api(tmp_path / "a") as api:
        assert api("GET", "/state").json == older


def test_an_import_checks_policies_and_bookings(api):
    api(*NEWER["booking"])
    api(*NEWER["policy"])
    export = api("GET", "/state").json
    (booked,), (policy,) = export["demands"], export["policies"]
    for edit, status, field, index in [
        ({"policies": [policy, policy]}, 400, "policies[1].user", None),
        ({"policies": [{**policy, "weight": 0}]}, 400, "policies[0].weight", None),
        ({"demands": [booked, {**booked, "id": "twin"}]}, 409, "match", 1),
        ({"demands": [{**booked, "each": "destination"}]}, 400, "each", 0),
    ]:
        api("PUT", "/state?replace=true", export | edit).refused(status, field=field, index=index)
    assert api("GET", "/state").json == export
