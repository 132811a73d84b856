"""The routes under /subscribers, and the import."""

import random
from ipaddress import ip_network
from itertools import combinations

import pytest

from ryu_mood_app.api.subscriber_admission import MAX_NOTES
from tests.support.api import Api, demand

WAN = {"ports": ["1:4"], "down": "10Mbps", "up": "4Mbps", "lan": ["10.0.0.0/16", "fd00::/48"]}
MAC = "02:00:00:00:00:07"


@pytest.fixture
def api(tmp_path):
    with Api(tmp_path) as api:
        api("PUT", "/uplinks/wan", WAN)
        yield api


def flat(number, **fields):
    return {"name": f"f{number}", "addresses": [f"10.0.{number >> 8}.{number & 255}"], **fields}


def places(notes):
    return [(note["index"], note["field"]) for note in notes]


def stored(api):
    return {name: subscriber.addresses for name, subscriber in api.store.state.subscribers.items()}


def test_a_subscriber_is_made_changed_and_removed(api):
    made = api(
        "PUT", "/subscribers/-?name=2/b", {"addresses": ["10.0.1.5", MAC], "down": "5M", "min_up": "500bps"}
    )
    assert (made.status, made.headers["Location"]) == (201, "/mood/v1/subscribers/-?name=2%2Fb")
    view = api("PATCH", "/subscribers/2%2Fb", {"up": "1M", "down": None}).json
    assert (view["addresses"], view["down"]["plan_bps"]) == (["10.0.1.5", MAC], None)
    assert (view["up"]["plan_bps"], view["up"]["minimum_bps"]) == (1e6, 500)
    api("PATCH", "/subscribers/2%2Fb", {"min_up": "2M"}).refused(400, "does not fit", field="min_up")
    api("PATCH", "/subscribers/2%2Fb", {"name": "c"}).refused(400, "the URL says", field="name")
    assert api("PUT", "/subscribers/2%2Fb", {"addresses": "10.0.1.5"}).json["up"]["plan_bps"] is None
    assert api("DELETE", "/subscribers/2%2Fb").status == 204
    for method in ("GET", "PATCH", "DELETE"):
        api(method, "/subscribers/2%2Fb", {"up": "1M"}).refused(404, field="name")
    api("PUT", "/subscribers/wan:new-hosts", {"addresses": MAC}).refused(400, "own player", field="name")


def test_pages_and_the_search_by_address(api):
    api(
        "POST",
        "/subscribers",
        [*map(flat, (3, 1, 2)), {"name": "net", "addresses": ["fd00:0:0:5::/64", MAC]}],
    )

    def names(query):
        page = api("GET", f"/subscribers?{query}").json
        return [view["name"] for view in page["subscribers"]], page["next"]

    assert names("limit=2") == (["f1", "f2"], "f2")
    assert names("limit=2&after=f2") == (["f3", "net"], None)
    for address in ("FD00:0:0:5::9", "fd00:0:0:5::/64", MAC):
        assert names(f"address={address}") == (["net"], None)
    assert names("address=10.0.0.9") == names("address=10.0.0.2/31") == ([], None)
    api("GET", "/subscribers?address=f1").refused(400, "not an IP address", field="address")


def test_an_import_writes_only_who_changed(api):
    api("POST", "/subscribers", [flat(1), flat(2), flat(3)])
    api.store.state.take_touched()
    sheet = [flat(1), flat(2, down="5M"), flat(4)]
    changes = {"added": ["f4"], "changed": ["f2"], "removed": ["f3"], "unchanged": 1, "warnings": []}
    assert api("POST", "/subscribers?sync=true&dry_run=true", sheet).json == changes
    api("POST", "/subscribers?sync=true&dry_run", sheet).refused(400, "true or false", field="dry_run")
    assert not api.store.state.touched.subscribers
    assert api("POST", "/subscribers?dry_run=true", sheet).json == {**changes, "removed": []}
    assert api("POST", "/subscribers?sync=true", sheet).json == changes
    assert api.store.state.touched.subscribers == {"f2", "f3", "f4"}
    revision = api.store.state.revision
    assert api("POST", "/subscribers?sync=true", sheet).json["unchanged"] == 3
    assert api("POST", "/subscribers", []).json["removed"] == []
    assert api.store.state.revision == revision
    assert api("POST", "/subscribers?sync=true", []).json["removed"] == ["f1", "f2", "f4"]
    api("POST", "/subscribers", flat(1)).refused(400, "array", "PUT")


def test_addresses_may_swap_or_move_within_one_import(api):
    api("POST", "/subscribers", [flat(1), flat(2), flat(3)])
    assert api("POST", "/subscribers", [flat(1, name="f2"), flat(2, name="f1")]).status == 200
    assert api("GET", "/subscribers?address=10.0.0.1").json["subscribers"][0]["name"] == "f2"
    renamed = [{"name": "all", "addresses": "10.0.0.0/24"}]
    api("POST", "/subscribers", renamed).refused(409, '"all"', '"f', field="addresses[0]", index=0)
    assert api("POST", "/subscribers?sync=true", renamed).status == 200
    assert stored(api) == {"all": ["10.0.0.0/24"]}


def test_a_refused_import_lists_every_fault_and_stores_nothing(api):
    api("PUT", "/subscribers/old", {"addresses": ["10.0.9.0/24", MAC]})
    sheet = [
        flat(1),
        flat(2, addresses=["10.0.0.300", "10.0.0.1", "ff02::1"], down=10, up="1M", min_up="2M"),
        flat(3, name="f1"),
        {"addresses": "10.0.0.4"},
        flat(5, speed="1M"),
        flat(6, addresses=["fd00::6", "10.0.9.9", MAC.upper()]),
        flat(7, addresses=[], down="1MB"),
        "f8",
    ]
    answer = api("POST", "/subscribers", sheet)
    answer.refused(400, "10.0.0.300", field="addresses[0]", index=1)
    details = dict(zip(places(answer.json["errors"]), (note["detail"] for note in answer.json["errors"])))
    assert set(details) == {
        *((1, field) for field in ("addresses[0]", "addresses[1]", "addresses[2]", "down", "min_up")),
        *[(2, "name"), (3, "name"), (4, "speed"), (5, "addresses[1]"), (5, "addresses[2]")],
        *[(6, "addresses"), (6, "down"), (7, None)],
    }
    assert '"f2" and "f1" both have 10.0.0.1' in details[1, "addresses[1]"]
    assert '10.0.9.9 of "f6" overlaps 10.0.9.0/24 of "old"' in details[5, "addresses[1]"]
    assert list(stored(api)) == ["old"]


@pytest.mark.parametrize(("count", "rest"), [(130, ": 30 more"), (5000, ": at least 901 more")])
def test_the_list_of_faults_is_bounded(api, count, rest):
    answer = api("POST", "/subscribers", [flat(number, down=10) for number in range(count)])
    answer.refused(400, field="down", index=0)
    *listed, last = answer.json["errors"]
    assert places(listed) == [(index, "down") for index in range(MAX_NOTES)]
    assert (last["index"], last["detail"].endswith(rest)) == (None, True)


def test_a_write_is_refused_exactly_when_two_subscribers_would_overlap(api):
    chance, held, outcomes = random.Random(1), {}, set()

    def network():
        base, bits = chance.choice([(0x0A000000, 32), (0xFD << 120, 128), (0x0A << 120, 128)])
        return ip_network(
            (base + chance.randrange(1024), bits - chance.choice([0, 0, 1, 3, 6, 9])), strict=False
        )

    for _ in range(300):
        sheet = {
            f"s{chance.randrange(14)}": [network(), network()] for _ in range(chance.choice([1, 1, 2, 6]))
        }
        sync = chance.random() < 0.1
        after = sheet if sync else {**held, **sheet}
        clash = any(a.overlaps(b) for one, two in combinations(after.values(), 2) for a in one for b in two)
        rows = [{"name": name, "addresses": list(map(str, nets))} for name, nets in sheet.items()]
        assert api("POST", f"/subscribers?sync={sync}", rows).status == (409 if clash else 200)
        held = held if clash else after
        outcomes.add((clash, len(sheet) > 4))
    assert len(outcomes) == 4


def test_subscribers_and_their_addresses_are_limited_by_max_demands(tmp_path):
    with Api(tmp_path, max_demands=3) as api:
        api("POST", "/subscribers", list(map(flat, range(4)))).refused(409, "4 subscribers", "max_demands")
        api("POST", "/subscribers", list(map(flat, range(3))))
        api("PUT", "/subscribers/f9", flat(9)).refused(409, "4 subscribers")
        many = [f"10.1.0.{number}" for number in range(255)]
        api("PATCH", "/subscribers/f0", {"addresses": many}).refused(409, "257 addresses")
    with Api(tmp_path, max_demands=1) as api:
        assert api("POST", "/subscribers?sync=true", [flat(0, up="1M"), flat(1), flat(7)]).status == 200


def test_with_no_uplink_there_is_one_warning(api):
    api("DELETE", "/uplinks/wan")
    (note,) = api("POST", "/subscribers", [flat(1), flat(2, min_up="1M")]).json["warnings"]
    assert (note["index"], "no uplink" in note["detail"]) == (None, True)


@pytest.mark.parametrize(
    ("fields", "field", "words"),
    [
        ({"addresses": [MAC, "10.0.0.2", "10.1.0.2"]}, "addresses[2]", '10.1.0.2 of "f2" is outside'),
        ({"addresses": "fd00::/32"}, "addresses[0]", "is partly outside"),
        ({"down": 0}, "down", "is 0, which blocks"),
        ({"up": 2000}, "up", "is only 2 kbit/s"),
        ({"down": "10G"}, "down", "on a line of 10 Mbit/s"),
        ({"min_down": "6M"}, "min_down", "above the default plan of wan:down, so it gets 5 Mbit/s"),
        ({"name": "F1"}, "name", '"F1" and "f1" differ only by case'),
        ({"name": "10.0.0.3"}, "name", "is the name of a host"),
    ],
)
def test_a_likely_mistake_is_named_with_its_index(api, fields, field, words):
    api("PATCH", "/uplinks/wan", {"default_down": "5M"})
    sheet = [flat(1), flat(2, **fields)]
    (note,) = api("POST", "/subscribers?dry_run=true", sheet).json["warnings"]
    assert (note["index"], note["field"], words in note["detail"]) == (1, field, True), note
    assert api("POST", "/subscribers", sheet).json["warnings"] == [note]
    assert api("PUT", f"/subscribers/{sheet[1]['name']}", sheet[1]).json["warnings"] == [note["detail"]]


def test_minimums_are_named_where_their_sum_crosses_and_where_one_cannot_fit(api):
    api("PUT", "/uplinks/lte", {**WAN, "lan": "10.1.0.0/16"})
    api("PUT", "/subscribers/old", {"addresses": MAC, "min_down": "3M"})
    elsewhere = flat(0, addresses="10.1.0.1", min_down="6M")
    sheet = [elsewhere, flat(1, min_down="6M"), flat(2, min_down="1M"), flat(3, min_down="9.5M")]
    assert api("POST", "/subscribers?dry_run=true", sheet[:2]).json["warnings"] == []
    crossing, own = api("POST", "/subscribers", sheet).json["warnings"]
    assert places([crossing, own]) == [(2, "min_down"), (3, "min_down")]
    assert "add up to 19.5 Mbit/s, and wan:down has 9 Mbit/s" in crossing["detail"]
    assert "9.5 Mbit/s, cannot fit" in own["detail"]
    assert api("PATCH", "/subscribers/f0", {"up": "1M"}).json["warnings"] == []
    assert "add up to 20.5" in api("PUT", "/subscribers/f4", flat(4, min_down="1M")).json["warnings"][0]


def test_many_warnings_of_one_kind_do_not_hide_another(api):
    sheet = [flat(number, addresses=f"10.9.0.{number}") for number in range(150)]
    *listed, blocked, rest = api("POST", "/subscribers", [*sheet, flat(200, up=0)]).json["warnings"]
    assert (len(listed), blocked["index"], rest["index"]) == (MAX_NOTES, 200 - 50, None)
    assert rest["detail"].endswith(": 50 more")


def test_a_demand_for_an_address_that_moves_on_is_named(api):
    api("POST", "/subscribers", [flat(1, addresses=["10.0.0.1", "10.0.0.2"])])
    api("POST", "/demands", [demand(1, user="f1"), demand(2, user="f1")])
    (note,) = api("POST", "/subscribers", [flat(2), flat(1)]).json["warnings"]
    assert (note["index"], 'the demand "d2" of "f1"' in note["detail"]) == (1, True)
