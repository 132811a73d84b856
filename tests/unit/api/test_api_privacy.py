"""What a user's token is told of other hosts. tests/switch/test_privacy.py walks every route."""

import pytest
from msgspec.structs import replace

from ryu_mood_app.model.causes import LEARNING, owns_everything
from ryu_mood_app.model.settings import Forwarding
from ryu_mood_app.model.values import Port
from ryu_mood_app.model.views import HostView, PortRef, UserRecord
from ryu_mood_app.network.records import Host
from ryu_mood_app.network.routing import Router
from ryu_mood_app.network.topology import Topology
from ryu_mood_app.store.base import StoreUnavailable
from tests.support.api import Api, add_token, demand
from tests.support.planning import switches

BOB, EVE = "10.0.0.1", "10.0.0.77"
BOBS_MAC, EVES_MAC = "02:00:00:00:00:01", "02:00:00:00:00:4d"
AT = PortRef("0000000000000001", 1)


@pytest.fixture
def api(tmp_path):
    path = tmp_path / "tokens.json"
    own = ["--address", "10.0.0.0/28", "--address", "fd00:b::/64", "--address", "02:00:00:00:00:0B"]
    bob = add_token(path, "bob", *own, "--receive")
    admin = add_token(path, "root", "--role", "admin")
    with Api(tmp_path / "state", tokens_file=path) as api:
        api.bob, api.admin = bob, admin
        yield api


def route_demands_in(api, places, forwarding):
    """Gives each demand the reason or the warning of the real router. Switch 3 has no link."""
    facts = switches([((1, 5), (2, 5))], [1, 2, 3])
    hosts = [Host(bytes([2, 0, 0, 0, 0, n]), Port(*at), (bytes([10, 0, 0, n]),)) for n, at in places.items()]
    topology = Topology(Topology().updated(facts, facts).fabric, {host.mac: host for host in hosts})
    plain_view = api.readings.demand

    def routed_views(demands, unjudged=(), owns=owns_everything):
        for stored in demands:
            route = Router(topology, forwarding).route(stored, {})
            reason = route.verdict.reason_for(stored.match, owns) if route.verdict else ""
            warning = route.warning(stored.match, owns)
            yield replace(plain_view(stored), reason=reason, warnings=[warning] * bool(warning))

    api.readings.demands = routed_views


UP, DOWN = {"ipv4_src": BOB, "ipv4_dst": EVE}, {"ipv4_src": EVE, "ipv4_dst": BOB}
NO_PATH = "no path is known from the source to the destination"
NO_LINKS = f"no working links lead from the source to the destination, but a router may; {LEARNING}"


@pytest.mark.parametrize(
    ("match", "path", "eve_at", "told"),
    [
        (UP, ["1:4"], (1, 3), "the path ends at 1:4, but the destination is elsewhere"),
        (DOWN, ["1:1"], (2, 3), "the path starts at switch 1, but the source is elsewhere"),
        # Its own IP address beside another's MAC address, by which the host is looked up.
        ({"ipv4_src": BOB, "eth_src": EVES_MAC}, ["1:4"], (2, 3), "but the source is elsewhere"),
        (UP, ["1:1"], (1, 1), NO_PATH),
        (UP, [], (1, 1), f"{NO_PATH}; {LEARNING}"),
        (UP, [], (3, 1), NO_LINKS),
        (UP, [], (1, 9), f"{EVE} cannot be reached now"),
        (DOWN, [], (9, 1), f"{EVE} cannot be reached now"),
        ({"ipv4_src": BOB, "eth_dst": EVES_MAC}, [], (9, 1), f"{EVES_MAC} cannot be reached now"),
    ],
)
def test_a_reason_does_not_say_where_anothers_host_is(api, match, path, eve_at, told):
    route_demands_in(api, {1: (1, 1), 77: eve_at}, Forwarding.BUILTIN)
    written = api("PUT", "/demands/d", {"rate": "1M", "match": match, "path": path}, token=api.bob).json
    assert written["reason"].endswith(told)
    assert not api("GET", "/demands/d", token=api.admin).json["reason"].endswith(told)


def test_nor_does_a_warning_beside_another_app(api):
    route_demands_in(api, {1: (1, 1), 77: (1, 3)}, Forwarding.EXTERNAL)
    written = api("PUT", "/demands/d", {"rate": "1M", "match": UP, "path": ["1:4"]}, token=api.bob).json
    assert written["warnings"] == ["the path ends at 1:4, but the destination is elsewhere"]


@pytest.mark.parametrize(
    ("match", "path", "bob_at", "told"),
    [
        (DOWN, ["1:4"], (1, 1), "the path ends at 1:4, but the destination is at 1:1"),
        (UP, ["1:3"], (2, 1), "the path starts at switch 1, but the source is at 2:1"),
        (UP, [], (1, 9), f"{BOB} was last seen at 1:9, which is down"),
        ({"ipv4_src": BOB, "ipv4_dst": "10.0.0.2"}, ["1:2"], (1, 2), "the destination are both at 1:2"),
        ({"ipv4_src": BOB, "ipv4_dst": "10.9.9.9"}, [], (1, 1), f"has been seen at 10.9.9.9; {LEARNING}"),
    ],
)
def test_a_user_is_told_where_its_own_hosts_are(api, match, path, bob_at, told):
    route_demands_in(api, {1: bob_at, 2: (1, 2), 77: (1, 3)}, Forwarding.BUILTIN)
    written = api("PUT", "/demands/d", {"rate": "1M", "match": match, "path": path}, token=api.bob).json
    assert written["reason"].endswith(told)


@pytest.mark.parametrize(
    ("problem", "told"),
    [
        ("etcd at 192.0.2.1:2379, [fd00::7]:2379 is away", "etcd at (hidden):2379, [(hidden)]:2379 is away"),
        ("for host 10.0.0.16, or 10.0.0.15.", "for host (hidden), or 10.0.0.15."),
        ("fd00:c::5: no; fd00:b::5: yes; ::1", "(hidden): no; fd00:b::5: yes; (hidden)"),
        ("::ffff:10.0.0.77, fd00:7::/64, 1:2:3:4:5:6:7:8", "(hidden), (hidden)/64, (hidden)"),
        ("02:00:00:00:00:0b and 02:00:00:00:00:0C", "02:00:00:00:00:0b and (hidden)"),
        (
            "port 1:4 at 09:00:00 on 3.1.0: 0000000000010000:4",
            "port 1:4 at 09:00:00 on 3.1.0: 0000000000010000:4",
        ),
        (
            "a: table=0,priority=9,in_port=3 actions=output:4,..., and more",
            "a: table=0,priority=9,..., and more",
        ),
        (
            "run `del-flows s1 table=2,priority=9,tcp_dst=22`; or",
            "run `del-flows s1 table=2,priority=9,...`; or",
        ),
    ],
)
def test_a_problem_keeps_all_but_others_addresses_and_entries(api, problem, told):
    api.readings.problems = [problem]
    assert api("GET", "/status", token=api.bob).json["problems"] == [told]
    assert api("GET", "/mood/healthz", token=api.bob).json["detail"] == told
    assert told.encode() in next(iter(api("GET", "/events", token=api.bob).chunks))
    assert api("GET", "/status", token=api.admin).json["problems"] == [problem]


def test_a_refused_write_does_not_give_etcds_address(api, monkeypatch):
    def fail(_decide):
        raise StoreUnavailable("192.0.2.1:2379 does not answer")

    monkeypatch.setattr(api.store, "write", fail)
    api("POST", "/demands", demand(1), token=api.bob).refused(503, "(hidden):2379 does not answer")
    api("POST", "/demands", demand(1), token=api.admin).refused(503, "192.0.2.1:2379 does not answer")


def test_a_host_shows_only_the_users_addresses_unless_its_mac_is_the_users(api):
    api.readings.hosts = [
        HostView(BOBS_MAC, [BOB, EVE], AT),
        HostView("02:00:00:00:00:0b", ["10.0.5.5"], AT),
        HostView(EVES_MAC, [], AT),
    ]
    api.readings.records = [record("10.0.5.5")]
    hosts = api("GET", "/topology", token=api.bob).json["hosts"]
    assert [host["addresses"] for host in hosts] == [[BOB], ["10.0.5.5"]]
    assert names(api) == ["10.0.5.5"]


def record(user, requested_bps=1000):
    return UserRecord("", 1, user, "mood", requested_bps, 0, 0, 0, 1.0, 1.0)


def names(api):
    return [user["user"] for user in api("GET", "/users", token=api.bob).json["users"]]


def test_aliases_are_distinct_and_not_in_the_order_of_the_addresses(api):
    api.readings.records = [record(f"fd00:c::{n}", n) for n in range(100, 200)]
    users = api("GET", "/users", token=api.bob).json["users"]
    assert len({user["user"] for user in users if "fd00:" not in user["user"]}) == 100
    requests = [user["requested_bps"] for user in users]
    assert requests != sorted(requests) == list(range(100, 200))
    assert api("GET", f"/users/{users[7]['user']}", token=api.bob).json == users[7]


def test_an_alias_outlasts_a_restart_and_differs_between_controllers(api, tmp_path):
    def alias_in(folder):
        with Api(tmp_path / folder, tokens_file=api.settings.tokens_file) as other:
            other.bob, other.readings.records = api.bob, [record(EVE)]
            return names(other)

    assert alias_in("a") == alias_in("a") != alias_in("b")


def test_a_name_that_an_admin_gave_a_demands_user_is_shown_as_it_is(api):
    api("POST", "/demands", demand(99, user=EVE), token=api.admin)
    api.readings.records = [record(EVE), record("host-a")]
    assert names(api) == [EVE, "host-a"]
    assert api("GET", "/users/host-a", token=api.bob).status == 200
