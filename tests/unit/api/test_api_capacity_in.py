"""What a port can receive: its route, the stored version, the export and the audit log."""

import json

import pytest

from ryu_mood_app.client import ApiError, Client
from ryu_mood_app.client._http import Connection
from tests.support.api import Api, add_token, database_version, port_view

PORT = (1, 1)


@pytest.fixture
def api(tmp_path):
    with Api(tmp_path) as api:
        api.readings.port_views[PORT] = port_view(*PORT, 10**9)
        yield api


def stored(api):
    return api.store.state.capacities.get(PORT), api.store.state.capacities_in.get(PORT)


def test_each_field_is_set_and_cleared_without_the_other(api):
    for body, expected in [
        ({"capacity_in": "4Mbps"}, (None, 4e6)),
        ({"capacity": "10Mbps"}, (10e6, 4e6)),
        ({"capacity_in": None}, (10e6, None)),
        ({"capacity": "2M", "capacity_in": "3M"}, (2e6, 3e6)),
        ({"capacity": None}, (None, 3e6)),
        ({"capacity": "1M"}, (1e6, 3e6)),
    ]:
        assert api("PUT", "/ports/1/1", body).status == 200
        assert stored(api) == expected
    assert api("DELETE", "/ports/1/1").status == 204
    assert stored(api) == (None, 3e6)


def test_clearing_the_last_of_a_port_that_no_switch_has_is_no_error(api):
    api("PUT", "/ports/9/9", {"capacity": "1M", "capacity_in": "1M"})
    assert api("PUT", "/ports/9/9", {"capacity": None, "capacity_in": None}).status == 204
    assert not api.store.state.capacities_in


@pytest.mark.parametrize(
    ("body", "field", "words"),
    [
        ({}, "capacity", "or else capacity_in"),
        ({"capacity": "1M", "capacity_in": 10}, "capacity_in", "ambiguous"),
        ({"capacity_in": True}, "capacity_in", "10Mbps"),
        ({"capacity_in_bps": 10**6}, "capacity_in_bps", "use capacity_in,"),
    ],
)
def test_a_wrong_body_sets_neither(api, body, field, words):
    api("PUT", "/ports/1/1", body).refused(400, words, field=field)
    assert stored(api) == (None, None)


def test_the_etag_covers_both(api):
    tag = api("PUT", "/ports/1/1", {"capacity": "1M"}).headers["ETag"]
    assert api("PUT", "/ports/1/1", {"capacity_in": "1M"}, HTTP_IF_MATCH=tag).status == 200
    api("PUT", "/ports/1/1", {"capacity_in": "2M"}, HTTP_IF_MATCH=tag).refused(412)


def test_version_3_is_stored_only_while_it_is_used(tmp_path):
    for body, version in [({"capacity_in": None}, 1), ({"capacity_in": "1M"}, 3), ({"capacity_in": None}, 1)]:
        with Api(tmp_path) as api:
            api("PUT", "/ports/1/1", {"capacity": "1M", **body})
            export = api("GET", "/state").json
        assert database_version(tmp_path) == export["version"] == version
        assert ("capacities_in" in export) == (version == 3)


def test_an_export_restores_it_and_an_import_replaces_it(api):
    api("PUT", "/ports/1/1", {"capacity_in": "4M"})
    export = api("GET", "/state").json
    assert export["capacities_in"] == [{"port": "0000000000000001:1", "capacity_bps": 4_000_000}]
    api("PUT", "/state", export).refused(409, "already holds", field="replace")
    api("PUT", "/ports/1/1", {"capacity_in": None})
    api("PUT", "/ports/1/2", {"capacity_in": "1M"})
    assert api("PUT", "/state?replace=true", export).json["capacities_in"] == 1
    assert api.store.state.capacities_in == {PORT: 4_000_000}
    export["capacities_in"] *= 2
    api("PUT", "/state?replace=true", export).refused(
        400, "1:1 is listed twice", field="capacities_in[1].port"
    )


def test_the_audit_log_tells_it_from_a_capacity(api, tmp_path):
    api("PUT", "/ports/1/1", {"capacity_in": "4M"})
    api("PUT", "/ports/1/1", {"capacity_in": None})
    lines = map(json.loads, (tmp_path / "audit.jsonl").read_text().splitlines())
    assert [(line["action"], line["kind"], line["names"], line.get("value")) for line in lines] == [
        ("set", "capacity_in", ["1:1"], {"capacity_in_bps": 4_000_000}),
        ("remove", "capacity_in", ["1:1"], None),
    ]


def test_a_user_reads_no_other_host_among_the_senders(tmp_path):
    tokens = tmp_path / "tokens.json"
    token = add_token(tokens, "bob", "--role", "user", "--user", "bob", "--address", "10.0.0.2")
    with Api(tmp_path, tokens_file=tokens) as api:
        view = api.readings.port_views[PORT] = port_view(*PORT, 10**9)
        view.receiving = port_view(*PORT, 10**6, {"10.0.0.2": 1000, "10.0.0.77": 1000})
        players = api("GET", "/ports/1/1", token=token).json["receiving"]["players"]
    users = [player["user"] for player in players]
    assert len(users) == 2 and "10.0.0.2" in users and "10.0.0.77" not in users


def test_the_client_does_not_pass_on_an_old_controllers_advice(monkeypatch):
    def refuse(*_):
        raise ApiError(400, "capacity_in: unknown field; use capacity, and put the unit in", "capacity_in")

    monkeypatch.setattr(Connection, "send", refuse)
    with pytest.raises(ApiError, match="upgrade the controller"):
        Client("http://127.0.0.1:1").set_capacity_in("1:1", "1M")
