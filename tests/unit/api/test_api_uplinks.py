"""The routes under /uplinks: what is stored, refused and warned of."""

import pytest

from ryu_mood_app.model.port_names import stand_in
from ryu_mood_app.model.request_limits import MAX_UPLINKS
from ryu_mood_app.model.values import Port
from tests.support.api import Api, demand

WAN = {"ports": ["s1-eth4"], "down": "16Mbps", "up": "4Mbps", "lan": ["10.0.0.0/16", "fd00::/48"]}


@pytest.fixture
def api(tmp_path):
    with Api(tmp_path) as api:
        api.readings.port_names = {"1:3": "s1-eth3", "1:4": "s1-eth4", "2:1": "s2-eth1"}
        yield api


def warnings(api, **fields):
    return api("PUT", "/uplinks/wan", {**WAN, **fields}).json["warnings"]


def test_an_uplink_is_made_replaced_listed_and_removed(api):
    made = api("PUT", "/uplinks/wan", {**WAN, "default_down": "5M"})
    assert (made.status, made.headers["Location"], made.json["warnings"]) == (201, "/mood/v1/uplinks/wan", [])
    assert (made.json["down"]["capacity_bps"], made.json["down"]["default_plan_bps"]) == (16e6, 5e6)
    assert api.store.state.uplinks["wan"].ports == (Port(1, 4),)
    replaced = api("PUT", "/uplinks/wan", WAN)
    assert (replaced.status, replaced.json["default_down_bps"]) == (200, None)
    assert api("GET", "/uplinks?players=false").json == {"uplinks": [api("GET", "/uplinks/wan").json]}
    api("DELETE", "/uplinks/wam").refused(404, '"wan"', field="name")
    assert api("DELETE", "/uplinks/wan").status == 204
    api("GET", "/uplinks/wan").refused(404, "none", field="name")


def test_a_patch_keeps_the_other_fields(api):
    api("PATCH", "/uplinks/wan", {"down": "8M"}).refused(404, field="name")
    api("PUT", "/uplinks/wan", {**WAN, "default_down": "5M", "default_up": "1M"})
    view = api("PATCH", "/uplinks/wan", {"down": "8M", "default_up": None}).json
    assert (view["down"]["capacity_bps"], view["up"]["capacity_bps"]) == (8e6, 4e6)
    assert (view["default_down_bps"], view["default_up_bps"], view["lan"]) == (5e6, None, WAN["lan"])
    assert api("PATCH", "/uplinks/wan", {"ports": "s1-eth3"}).json["ports"] == ["s1-eth3"]
    api("PATCH", "/uplinks/wan", {"down": None}).refused(400, "does not fit", field="down")
    api("PATCH", "/uplinks/wan", {"down": 16}).refused(400, "ambiguous", field="down")
    api("PATCH", "/uplinks/wan", {"dwon": "1M"}).refused(400, "did you mean down", field="dwon")
    for body in ({}, [], "null"):
        api("PATCH", "/uplinks/wan", body).refused(400, "fields to change")


@pytest.mark.parametrize(
    ("path", "body"), [("/uplinks/wan", WAN), ("/subscribers/a", {"addresses": "10.0.0.1"})]
)
def test_conditions(api, path, body):
    api("PUT", path, body, HTTP_IF_MATCH="*").refused(412, "does not exist")
    tag = api("PUT", path, body, HTTP_IF_NONE_MATCH="*").headers["ETag"]
    api("PUT", path, body, HTTP_IF_NONE_MATCH="*").refused(412, "already exists")
    assert api("GET", path).headers["ETag"] == tag
    new_tag = api("PATCH", path, {"up": "1M"}, HTTP_IF_MATCH=tag).headers["ETag"]
    api("PATCH", path, {"up": "2M"}, HTTP_IF_MATCH=tag).refused(412, "has changed")
    api("DELETE", path, HTTP_IF_MATCH=tag).refused(412, "has changed")
    assert api("DELETE", path, HTTP_IF_MATCH=new_tag).status == 204


def test_two_uplinks_may_share_a_port_but_no_lan(api):
    api("PUT", "/uplinks/wan", WAN)
    for lan in ("10.0.5.0/24", "10.0.0.0/8", "fd00::/48"):
        api("PUT", "/uplinks/lte", {**WAN, "lan": lan}).refused(409, lan, '"wan"', field="lan")
    assert api("PUT", "/uplinks/lte", {**WAN, "lan": "10.1.0.0/16"}).status == 201
    api("PATCH", "/uplinks/lte", {"lan": "10.0.0.0/15"}).refused(409, field="lan")


def test_the_number_of_uplinks_is_limited(api):
    for number in range(MAX_UPLINKS):
        assert api("PUT", f"/uplinks/{number}", {**WAN, "lan": f"10.{number}.0.0/16"}).status == 201
    api("PUT", "/uplinks/more", {**WAN, "lan": "172.16.0.0/16"}).refused(409, str(MAX_UPLINKS))
    assert api("PATCH", "/uplinks/0", {"up": "1M"}).status == 200


def test_an_unknown_port_name_is_refused_while_a_switch_is_connected(api):
    api("PUT", "/uplinks/wan", {**WAN, "ports": ["s1-eth4", "s1eth3"]}).refused(
        400, 'did you mean "s1-eth3"', "bond, give its members", field="ports[1]"
    )
    api("PUT", "/uplinks/wan", {**WAN, "ports": ["s1-eth4", "s2-eth1"]}).refused(400, "one", field="ports")


def test_an_uplink_can_be_changed_while_its_port_is_away(api):
    api("PUT", "/uplinks/wan", WAN)
    api.readings.port_names = {"1:3": "s1-eth3"}
    waits = ['it waits until just one port is named "s1-eth4"']
    assert api("PATCH", "/uplinks/wan", {"down": "8M"}).json["warnings"] == waits
    assert warnings(api, ports=["s1-eth4", "s1-eth3"]) == waits
    assert api.store.state.uplinks["wan"].ports == (Port(1, 4), Port(1, 3))
    api("PUT", "/uplinks/lte", {**WAN, "lan": "10.1.0.0/16"}).refused(400, field="ports[0]")


def test_a_name_waits_while_no_switch_is_connected(api):
    api.store.set_connected([])  # as after a restart: the old ports are remembered
    assert warnings(api, ports="eth9") == ['it waits until just one port is named "eth9"']
    assert api.store.state.uplinks["wan"].ports == (stand_in("eth9"),)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"ports": "1:9"}, "switch 1 has no port 9"),
        ({"ports": "7:1"}, "switch 7, which is not connected"),
        ({"lan": "10.0.0.0"}, "10.0.0.0 in lan is a single address"),
        ({"down": 16000, "up": "100k"}, "down is only 16 kbit/s"),
        ({"down": "16G"}, "down is 16 Gbit/s and up is 4 Mbit/s"),
        ({"default_up": 0}, "default_up is 0, which blocks"),
        ({"default_down": "5k"}, "default_down is only 5 kbit/s"),
        ({"default_down": "5G"}, "on a line of 16 Mbit/s"),
    ],
)
def test_a_likely_mistake_is_stored_with_one_warning(api, fields, words):
    (warning,) = warnings(api, **fields)
    assert words in warning
    assert "wan" in api.store.state.uplinks


def test_usual_lines_get_no_warning(api):
    assert warnings(api, ports="1:4", down="1G", up="20M", default_down="1G", default_up="64k") == []


def test_a_change_that_strands_subscribers_or_their_minimums_is_warned_of(api):
    api("PUT", "/uplinks/wan", WAN)
    flats = [{"name": f"f{n}", "addresses": f"10.0.{n}.1", "min_down": "2M"} for n in range(6)]
    assert api("POST", "/subscribers", flats).json["warnings"] == []
    (outside,) = warnings(api, lan="10.0.0.0/23")
    assert outside.endswith('"f2", "f3", "f4" and 1 more')
    (unfit,) = warnings(api, down="10M")
    assert "add up to 12 Mbit/s, and wan:down has 9 Mbit/s" in unfit
    (above,) = warnings(api, down="10M", default_down="1M")
    assert "min_down above their default plan of 1 Mbit/s" in above


def test_what_is_left_of_an_uplink_made_from_demands_is_named(api):
    api("PUT", "/ports/s1-eth4", {"capacity": "4M", "capacity_in": "16M"})
    api("PUT", "/ports/s1-eth3", {"capacity": "16M"})
    api("PUT", "/ports/s2-eth1", {"capacity": "1G"})
    each = [
        demand(id="uploads", match={"ipv4_src": "10.0.0.0/8"}, each="source"),
        demand(id="downloads", match={"ipv4_dst": "10.0.1.0/24"}, each="destination", path=["1:3"]),
        demand(id="lab", match={"ipv4_src": "172.16.0.0/16", "ipv4_dst": "10.0.0.0/16"}, each="source"),
    ]
    assert api("POST", "/demands", [*each, demand()]).status == 201
    demands, *capacities = warnings(api)
    assert ': "downloads", "uploads";' in demands
    assert [text.split("unset ")[1] for text in capacities] == ["1:3`", "1:4`", "--in 1:4`"]


def test_openapi_lets_a_patch_leave_out_any_field(api):
    operations = api("GET", "/openapi.json").json["paths"]["/mood/v1/uplinks/{name}"]
    schema = operations["patch"]["requestBody"]["content"]["application/json"]["schema"]
    assert (set(schema["properties"]) > set(WAN), "required" in schema) == (True, False)
    assert operations["put"]["parameters"][0]["schema"]["examples"] == ["wan"]
