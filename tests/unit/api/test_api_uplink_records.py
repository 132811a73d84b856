"""Uplinks and subscribers in the export, the audit log and the metrics, and beside policies and demands."""

import json

import pytest
from prometheus_client.parser import text_string_to_metric_families

from ryu_mood_app.model.port_names import stand_in
from ryu_mood_app.model.values import Port
from tests.support.api import Api, database_version, demand

WAN = {"ports": ["gw", "1:5"], "down": "10M", "up": "4M", "lan": ["10.0.0.0/16"], "default_up": 0}
FLAT = {"addresses": ["10.0.1.5", "fd00::/64", "02:00:00:00:00:07"], "down": "5M", "min_up": "500bps"}
SAVED_WAN = {
    "name": "wan",
    "ports": ["gw", "0000000000000001:5"],
    "down_bps": 10_000_000,
    "up_bps": 4_000_000,
    "lan": ["10.0.0.0/16"],
    "default_up_bps": 0,
}
SAVED_FLAT = {"name": "Zoë", "addresses": FLAT["addresses"], "down_bps": 5_000_000, "min_up_bps": 500}
EMPTY = {"version": 1, "settings": {"rule": None}, "capacities": [], "demands": []}


@pytest.fixture
def api(tmp_path):
    with Api(tmp_path) as api:
        api.readings.port_names = {"1:4": "gw", "1:5": "spare"}
        api("PUT", "/uplinks/wan", WAN)
        api("PUT", "/subscribers/Zo%C3%AB", FLAT)
        yield api


@pytest.fixture
def other(tmp_path):
    with Api(tmp_path / "other") as api:
        yield api


def test_the_export_has_version_3_only_while_one_is_stored(api, tmp_path):
    export = {**EMPTY, "version": 3, "uplinks": [SAVED_WAN], "subscribers": [SAVED_FLAT]}
    assert (api("GET", "/state").json, database_version(tmp_path)) == (export, 3)
    api("DELETE", "/uplinks/wan")
    assert api("GET", "/state").json == {**EMPTY, "version": 3, "subscribers": [SAVED_FLAT]}
    api("POST", "/subscribers?sync=true", [])
    assert api("GET", "/state").json == EMPTY
    api.store.close()
    assert database_version(tmp_path) == 1


@pytest.mark.parametrize(("names", "port"), [({"9:2": "gw"}, Port(9, 2)), ({}, stand_in("gw"))])
def test_a_restore_finds_the_port_by_name_or_waits_for_it(api, other, names, port):
    api("PATCH", "/uplinks/wan", {"ports": "gw"})
    export = api("GET", "/state").json
    other.readings.port_names = names
    counts = other("PUT", "/state", export).json
    assert (counts["uplinks"], counts["subscribers"], counts.get("waiting")) == (1, 1, None if names else 1)
    assert other.store.state.uplinks["wan"].ports == (port,)
    assert other.store.state.subscribers == api.store.state.subscribers
    assert other("GET", "/state").json == export


@pytest.mark.parametrize("removed", ["/uplinks/wan", "/subscribers/Zo%C3%AB"])
def test_only_replace_discards_them(api, removed):
    api("DELETE", removed)
    api("PUT", "/state", EMPTY).refused(409, "uplinks, subscribers", field="replace")
    renamed = {"uplinks": [{**SAVED_WAN, "name": "dsl"}], "subscribers": [{**SAVED_FLAT, "name": "Ann"}]}
    assert api("PUT", "/state?replace=true", {**EMPTY, "version": 3, **renamed}).status == 200
    assert (list(api.store.state.uplinks), list(api.store.state.subscribers)) == (["dsl"], ["Ann"])
    api("PUT", "/state?replace=true", EMPTY)
    assert api("GET", "/state").json == EMPTY


@pytest.mark.parametrize(
    ("part", "fields", "status", "field"),
    [
        ("uplinks", {}, 400, "name"),
        ("uplinks", {"name": "lte"}, 409, "lan"),
        ("uplinks", {"name": "lte", "down_bps": 0}, 400, "down_bps"),
        ("uplinks", {"name": "lte", "ports": ["1:1", "2:1"]}, 400, "ports"),
        ("subscribers", {}, 400, "name"),
        ("subscribers", {"name": "b", "addresses": ["10.0.1.0/24"]}, 409, "addresses[0]"),
        ("subscribers", {"name": "b", "addresses": ["10.0.2.1"], "up_bps": 0}, 400, "min_up_bps"),
        ("subscribers", {"name": "b", "down": "1M"}, 400, "down"),
    ],
)
def test_a_restore_makes_the_same_checks_as_the_routes(api, other, part, fields, status, field):
    export = api("GET", "/state").json
    export[part].append({**export[part][0], **fields})
    other("PUT", "/state", export).refused(status, field=f"{part}[1].{field}")
    assert other("GET", "/state").json == EMPTY


def test_the_audit_log_has_each_change_and_a_large_import_by_name(api, tmp_path):
    many = [{"name": f"f{n}", "addresses": f"10.0.{64 + n // 256}.{n % 256}"} for n in range(5001)]
    api("POST", "/subscribers?sync=true&dry_run=true", many)
    api("POST", "/subscribers?sync=true", many)
    api("POST", "/subscribers?sync=true", many)
    api("DELETE", "/uplinks/wan")
    lines = map(json.loads, (tmp_path / "audit.jsonl").read_text("utf-8").splitlines())
    names = [entry["name"] for entry in many]
    assert [(n["version"], n["action"], n["kind"], n["names"], n.get("value")) for n in lines] == [
        (1, "set", "uplink", ["wan"], SAVED_WAN),
        (1, "set", "subscriber", ["Zoë"], SAVED_FLAT),
        (1, "remove", "subscriber", ["Zoë"], None),
        (1, "set", "subscriber", names[:5000], None),
        (1, "set", "subscriber", names[5000:], None),
        (1, "remove", "uplink", ["wan"], None),
    ]


def test_metrics_have_each_line_and_no_subscriber(api):
    name = 'the "b\\" line'
    api("PUT", "/uplinks/-?name=the+%22b%5C%22+line", {**WAN, "lan": "10.1.0.0/16"})
    view = api.readings.uplink_views[name] = api.readings.uplink(api.store.state.uplinks[name])
    view.state, view.up.delivered_bps, view.up.carried_bps, view.down.player_count = "enforced", 5, 6, 7
    text = api("GET", "/mood/metrics").body.decode()
    samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]
    values = {(s.name, s.labels.pop("uplink", None), *s.labels.values()): s.value for s in samples}
    assert (values["mood_subscribers", None], "Zoë" in text) == (1, False)
    assert [values["mood_uplink_state", uplink, "enforced"] for uplink in ("wan", name)] == [0, 1]
    assert [values["mood_uplink_capacity_bps", "wan", way] for way in ("down", "up")] == [10e6, 4e6]
    assert [values[f"mood_uplink_{what}_bps", name, "up"] for what in ("delivered", "carried")] == [5, 6]
    assert values["mood_uplink_players", name, "down"] == 7
    assert ("mood_uplink_carried_bps", name, "down") not in values


def test_a_policy_is_set_against_the_subscribers(api):
    def warnings(user, **policy):
        return api("PUT", f"/policies/{user}", policy).json["warnings"]

    api("PATCH", "/uplinks/wan", {"default_up": None})
    assert warnings("Zo%C3%AB", guarantee="2M") == warnings("10.1.0.1", guarantee="9M") == []
    (unfit,) = warnings("10.0.0.9", guarantee="2M")
    assert "add up to 4 Mbit/s, and wan:up has 3.6 Mbit/s" in unfit
    (misplaced,) = warnings("10.0.1.5", guarantee="2M")
    assert 'belongs to the subscriber "Zoë"' in misplaced
    (misspelt,) = warnings("zo%C3%AB", weight=2)
    assert "differ only by case" in misspelt


def test_a_demand_is_set_against_the_uplinks_and_subscribers(api):
    api("PUT", "/subscribers/ann", {"addresses": "10.0.0.1"})
    assert "differ only by case" in api("POST", "/demands", demand(user="Ann")).json["warnings"][0]
    each = [demand(n, match={"ipv4_src": f"10.{n}.0.0/24"}, each="source") for n in (0, 2)]
    inside, outside = api("POST", "/demands", each).json["demands"]
    assert ('hosts of the uplink "wan"' in inside["warnings"][0], outside["warnings"]) == (True, [])
