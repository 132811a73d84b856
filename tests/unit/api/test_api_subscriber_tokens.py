"""A user's token with a subscriber's name: the addresses that it owns, and all that it must not see."""

import re
from urllib.parse import quote

import pytest

from ryu_mood_app.api.routes import ROUTES
from ryu_mood_app.model.state import Change
from ryu_mood_app.model.views import HostView, PortRef, UserRecord
from tests.support.api import Api, add_token, port_view

WAN = {"ports": ["1:4"], "down": "10M", "up": "4M", "lan": ["10.0.0.0/24", "10.77.0.0/16", "fd00::/48"]}
MAC = "02:00:00:00:00:07"
# Whatever is not Ann's has 77 in it.
TELLING_NAMES = ["10.77.0.1", "10.77.1.0/24", "pc_10.77.0.2", "02-00-00-00-77-00", "fd00:0:0:77::/64"]
FOREIGN = re.compile(r"\.77\b|[:-]77[:-]")


@pytest.fixture
def api(tmp_path):
    path = tmp_path / "tokens.json"
    admin = add_token(path, "root", "--role", "admin")
    with Api(tmp_path / "state", tokens_file=path) as api:
        ann = add_token(path, "ann", "--address", "192.0.2.1")
        api.tv = add_token(path, "tv", "--user", "ann", "--address", "192.0.2.1", "--receive")
        api.admin = lambda *words: api(*words, token=admin)
        api.ann = lambda *words: api(*words, token=ann)
        api.admin("PUT", "/uplinks/wan", WAN)
        api.admin("PUT", "/subscribers/ann", {"addresses": ["10.0.0.4/30", MAC], "down": "5M"})
        api.admin("PUT", "/subscribers/bob", {"addresses": ["10.0.0.77", "02:00:00:00:77:01"]})
        yield api


def asks(api, **match):
    return api.ann("PUT", "/demands/mine", {"rate": "1M", "match": match})


def test_it_posts_demands_for_the_subscribers_present_addresses(api):
    assert asks(api, ipv4_src="192.0.2.1").status == 201
    assert asks(api, eth_src=MAC).status == asks(api, ipv4_src="10.0.0.5").status == 200
    asks(api, ipv4_src="10.0.0.0/29").refused(403, "10.0.0.4/30", field="match")
    asks(api, ipv4_dst="10.0.0.5").refused(403, "--receive", field="match")
    assert (
        api("POST", "/demands", {"rate": "1M", "match": {"ipv4_dst": "10.0.0.5"}}, token=api.tv).status == 201
    )

    api.admin("PATCH", "/subscribers/ann", {"addresses": "fd00::9"})
    api.ann("POST", "/demands/mine/renew").refused(403, field="match")
    assert asks(api, ipv6_src="fd00::9").status == 200
    api.admin("DELETE", "/subscribers/ann")
    asks(api, ipv6_src="fd00::9").refused(403, field="match")


def test_an_address_that_is_taken_away_during_the_request_is_refused(api):
    write = api.store.write

    def after_a_removal(decide):
        write(lambda _: Change(subscribers={"ann": None}))
        write(decide)

    api.store.write = after_a_removal
    asks(api, ipv4_src="10.0.0.5").refused(403, field="match")


def test_it_reads_its_own_subscriber_whole_and_others_without_addresses(api):
    own, other = api.ann("GET", "/subscribers/ann"), api.ann("GET", "/subscribers/bob")
    assert (own.json, "ETag" in own.headers) == (api.admin("GET", "/subscribers/ann").json, True)
    assert (other.json["addresses"], other.json["cause"], "ETag" in other.headers) == (None, None, False)
    uplink = api.ann("GET", "/uplinks/wan")
    assert (uplink.json["lan"], "ETag" in uplink.headers) == (["10.0.0.0/24"], False)


def test_asking_for_an_address_does_not_show_whether_it_is_in_use(api):
    assert api.ann("GET", "/subscribers?address=10.0.0.6").json["subscribers"][0]["name"] == "ann"
    used, unused = (api.ann("GET", f"/subscribers?address=10.0.0.{last}") for last in (77, 78))
    used.refused(403, field="address")
    assert used.body == unused.body


def test_a_mac_address_does_not_show_another_subscribers_ip_address(api):
    api.readings.hosts = [HostView(MAC, ["10.0.0.9", "10.0.0.77"], PortRef("0000000000000001", 1))]
    assert api.ann("GET", "/topology").json["hosts"][0]["addresses"] == ["10.0.0.9"]


@pytest.fixture
def crowded(api):
    """Every place in which the controller can name a player or an address has one that is not Ann's."""
    rows = [{"name": name, "addresses": f"10.77.9.{n}"} for n, name in enumerate(TELLING_NAMES)]
    assert api.admin("POST", "/subscribers", rows).status == 200
    for n, name in enumerate(TELLING_NAMES):
        api.admin(
            "PUT", f"/demands/d{n}", {"user": name, "rate": "1M", "match": {"ipv4_src": f"10.77.9.{n}"}}
        )
        api.admin("PUT", f"/policies/-?user={name}", {"weight": 2})
    players, readings, state = ["ann", "bob", "10.77.5.5", *TELLING_NAMES], api.readings, api.store.state
    readings.records = [UserRecord("2026-01-01T00:00:00Z", 7, p, "mood", 1, 1, 1, 1, 1, 1) for p in players]
    sentence = "10.77.0.0/16 and " + " and ".join(f'"{name}"' for name in TELLING_NAMES)
    readings.problems = [sentence]
    wan = readings.uplink_views["wan"] = readings.uplink(state.uplinks["wan"])
    wan.down.players = wan.up.players = port_view(1, 4, 1, dict.fromkeys(players, 1)).players
    wan.reason, wan.warnings = sentence, [sentence]
    for name in ("ann", "bob"):
        view = readings.subscriber_views[name] = readings.subscriber(state.subscribers[name])
        view.reason, view.warnings = sentence, [sentence]
    return api


def test_no_route_shows_an_address_of_anybody_else(crowded):
    paths = [f"/mood{path}" for path, methods in ROUTES.items() if "GET" in methods and "{" not in path]
    paths += ["/uplinks/wan", "/subscribers/ann", "/subscribers/bob", "/subscribers?limit=1", "/demands/d0"]
    telling = set()
    for path in paths:
        for who, caller in (("admin", crowded.admin), ("ann", crowded.ann)):
            text = next(iter(caller("GET", path).chunks)).decode()
            if FOREIGN.search(text) and "metrics" not in path:  # a figure may end in .77
                assert who == "admin", (path, text)
                telling.add(path.removeprefix("/mood/v1"))
    assert telling >= {"/uplinks", "/subscribers", "/users", "/policies", "/demands", "/events", "/status"}


@pytest.mark.parametrize("name", TELLING_NAMES)
def test_a_name_with_an_address_cannot_be_found_by_guessing_it(crowded, name):
    guess = quote(name, safe="")
    for route in ("subscribers", "users", "policies"):
        assert crowded.admin("GET", f"/{route}/{guess}").status == 200
        assert crowded.ann("GET", f"/{route}/{guess}").status == 404
    for query in ("user", "search"):
        assert crowded.admin("GET", f"/demands?{query}={guess}").json["demands"]
        assert crowded.ann("GET", f"/demands?{query}={guess}").json == {"demands": [], "next": None}


def test_an_alias_works_as_a_name_and_as_a_cursor(crowded):
    alias = crowded.ann("GET", "/demands/d1").json["user"]
    assert crowded.ann("GET", f"/subscribers/{alias}").json["name"] == alias
    assert [view["id"] for view in crowded.ann("GET", f"/demands?user={alias}").json["demands"]] == ["d1"]
    first = crowded.ann("GET", "/subscribers?limit=4").json
    rest = crowded.ann("GET", f"/subscribers?after={first['next']}").json
    names = [view["name"] for view in first["subscribers"] + rest["subscribers"]]
    assert (names, len(names)) == (sorted(set(names)), 2 + len(TELLING_NAMES))
