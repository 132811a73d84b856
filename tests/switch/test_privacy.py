"""What a user's token reads of other hosts, on every route of a real controller."""

import json
import re
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from ryu_mood_app.api.routes import ROUTES
from ryu_mood_app.client import Client
from tests.support.browser import chromium
from tests.support.lab import wait_until
from tests.support.moodctl import add_token, moodctl
from tests.support.scenes import announce, mac, udp

# Bob is host 2, at port 1:2. Every other host has a number from 70 to 79, which shows in its addresses.
FOREIGN_ADDRESS = re.compile(r"10\.0\.0\.7\d|00:00:00:00:00:4[6-9a-f]|fd00:7:")
# No demand's path has these ports, so a sentence that names one is telling where a host is.
FOREIGN_PLACE = re.compile(r"\b1:1[12]\b|(?:in_port=|output:)1[12]\b")
PLACES = {2: (1, 2), 71: (1, 1), 72: (1, 1), 73: (1, 11), 74: (1, 12), 75: (1, 4)}


def bobs(demand_id, path=(), **match):
    return {"id": demand_id, "user": "bob", "rate": "9M", "match": match, "path": list(path)}


# Bob wrote these matches, so it may read their addresses back, but not where those hosts are.
BOBS = [
    bobs("astray", ["1:4"], ipv4_src="10.0.0.2", ipv4_dst="10.0.0.73"),
    bobs("gone", ipv4_src="10.0.0.2", ipv4_dst="10.0.0.74"),
    bobs("bypassed", ["1:4"], ipv4_src="10.0.0.2", tcp_dst=80),
    bobs("fine", ["1:4"], ipv4_src="10.0.0.2", udp_dst=53),
]
WRITTEN_BY_BOB = re.compile(r'(?:"ipv4_dst": ?"|"reason": ?")10\.0\.0\.7[34]\b')
OTHERS = [
    {"id": "all", "rate": "8M", "each": "source", "match": {"ipv4_src": "10.0.0.0/24"}, "path": ["1:4"]},
    {"id": "six", "user": "eve", "rate": "1M", "match": {"ipv6_src": "fd00:7::1"}, "path": ["1:4"]},
    {"id": "lost", "user": "eve", "rate": "1M", "match": {"eth_src": mac(71), "ipv4_dst": "10.0.0.74"}},
]
ENTRIES = [
    "priority=9,tcp,nw_dst=10.0.0.76,tp_dst=80,actions=output:11",
    f"priority=10,tcp,dl_dst={mac(77)},tp_dst=80,actions=drop",
    "priority=1,in_port=12,ipv6,ipv6_src=fd00:7::2,actions=drop",
]


@pytest.fixture(scope="module")
def scene(module_ovs, module_controller, tmp_path_factory):
    ovs, path = module_ovs, tmp_path_factory.mktemp("privacy") / "tokens.json"
    bob = add_token(path, "bob", "--address", "10.0.0.2", "--receive")
    reader = add_token(path, "reader", "--role", "read-only")
    options = {"epoch": 0.1, "capacities": "1:4=10Mbps", "each_idle": 3600, "tokens_file": path}
    mood = module_controller(options, token=add_token(path, "root", "--role", "admin"))
    ovs.add_bridge(ports=(1, 2, 4, 11, 12), controllers=[mood.target])
    announce(ovs, mood, PLACES)
    mood.post("/demands", BOBS + OTHERS)
    mood.put("/policies/10.0.0.71", {"weight": 2})
    mood.put("/policies/10.0.0.78", {"guarantee": "1M"})
    mood.put("/uplinks/wan", {"ports": "1:4", "down": "1G", "up": "1G", "lan": "fd00:7::/64"})
    mood.put("/subscribers/eve", {"addresses": ["fd00:7::1", "10.0.0.79"]})
    ovs.set_port("s1", 12, up=False)
    for entry in ENTRIES:
        ovs.ofctl("add-flow", "s1", entry)

    def hosts_are_players():
        for host in (2, 71, 72):
            ovs.inject("s1", PLACES[host][1], udp(host, 75))
        return {"10.0.0.2", "10.0.0.71", "10.0.0.72"} <= {
            user["user"] for user in mood.get("/users")["users"]
        }

    wait_until(hosts_are_players)
    mood.wait_state("bypassed", state="failed")
    mood.wait_state("astray", "gone", "lost", state="unroutable")
    wait_until(lambda: len(mood.get("/status")["switches"][0]["warnings"]) == 2)
    return SimpleNamespace(mood=mood, bob=bob, reader=reader)


def ask(scene, token, method, path, body=None):
    return scene.mood.request(method, path, body, {"Authorization": f"Bearer {token}"})


def paths_of(template, players):
    """The route with every value of its variables. A new variable must be added here."""
    values = {
        "id": [demand["id"] for demand in BOBS + OTHERS],
        "user": players,
        "name": ["s1-eth4", "wan", "eve"],
        "dpid": ["1"],
        "port": ["4"],
    }
    paths = [f"/mood{template}"]
    for variable in re.findall(r"{(\w+)}", template):
        paths = [path.replace(f"{{{variable}}}", value) for path in paths for value in values[variable]]
    return paths


def bodies_of(method, route, path):
    """Bob's demands are written again as they are, so the scene stays the same."""
    if method == "GET" or route.body is None:
        return [None]
    if path.endswith("/renew"):
        return [{}]
    if path.endswith("/quote"):
        return [[{**demand, "rate": "1M"} for demand in BOBS]]  # the other players would gain
    named = [demand for demand in BOBS if path.endswith(f"/{demand['id']}")]
    return named or [BOBS, BOBS[0]]


def walk(scene, token):
    """Calls every route of the route table. Yields the route, and the headers and body of each reply."""
    players = [user["user"] for user in ask(scene, token, "GET", "/users").json["users"]]
    for template, methods in ROUTES.items():
        for method, route in methods.items():
            name = f"{method} {template}"
            if route.media_type == "text/event-stream":
                yield name, json.dumps(next(Client(scene.mood.url, token=token).events()))
                continue
            statuses = set()
            for path in paths_of(template, players):
                if method == "DELETE" and path.rpartition("/")[2] in [demand["id"] for demand in BOBS]:
                    continue  # it would answer with nothing, and spoil the scene
                for body in bodies_of(method, route, path):
                    reply = ask(scene, token, method, path, body)
                    statuses.add(reply.status)
                    yield name, f"{reply.headers}{reply.body.decode()}"
            assert 500 not in statuses, name
            if route.need == "read" or (route.need == "write" and token == scene.bob and method != "DELETE"):
                assert min(statuses) < 300, f"{name} refused every request, so give it one that it takes"


def sentences(text):
    """The strings of a reply that have several words."""
    return " | ".join(string for string in re.findall(r'"((?:[^"\\]|\\.)*)"', text) if " " in string)


def revealing(scene, token):
    """The routes whose replies have another host's address, and those that tell where one is."""
    addresses, places = set(), set()
    for route, text in walk(scene, token):
        if FOREIGN_ADDRESS.search(WRITTEN_BY_BOB.sub("", text)):
            addresses.add(route)
        # A port with no capacity is named in its own warning, which says nothing of hosts.
        if FOREIGN_PLACE.search(re.sub(r"port \S+ has no configured capacity[^|]*", "", sentences(text))):
            places.add(route)
    return addresses, places


def test_no_route_shows_a_user_another_hosts_address_or_place(scene):
    assert revealing(scene, scene.bob) == (set(), set())


def test_a_read_only_token_still_sees_them(scene):
    addresses, places = revealing(scene, scene.reader)
    assert addresses >= {
        "GET /v1/demands",
        "GET /v1/ports",
        "GET /v1/ports/{name}/rules",
        "GET /v1/policies",
        "GET /v1/uplinks/{name}",
        "GET /v1/subscribers/{name}",
        "GET /v1/users",
        "GET /v1/users/{user}/history",
        "GET /v1/status",
        "GET /v1/topology",
    }
    assert places >= {"GET /v1/demands/{id}", "POST /v1/quote", "GET /v1/status"}
    reason = scene.mood.demands()["astray"]["reason"]
    assert reason == "the path ends at 1:4, but the destination is at 1:11"


def test_asking_for_an_address_does_not_tell_whether_it_is_in_use(scene):
    def answers(address):
        paths = [f"/users/{address}", f"/users/{address}/history", f"/policies/{address}"]
        paths += [f"/users/-?user={address}", f"/demands?user={address}", f"/demands?search={address}"]
        replies = [ask(scene, scene.bob, "GET", path) for path in paths]
        return [(reply.status, reply.body.decode().replace(address, "")) for reply in replies]

    assert answers("10.0.0.71") == answers("10.0.0.79")


def test_a_user_follows_another_host_by_one_alias_and_its_own_by_its_address(scene):
    client = Client(scene.mood.url, token=scene.bob)
    players = {player.user: player for player in client.port("1:4").players}
    (alias,) = (name for name, player in players.items() if player.weight == 2)
    assert alias.startswith("host-")
    assert len(players) == scene.mood.get("/ports/1/4")["player_count"]
    assert players.keys() > {"bob", "eve", "10.0.0.2"}
    assert players.keys() <= {record.user for record in client.users()}
    assert client.policy(alias).weight == 2
    for name in (alias, "10.0.0.2"):
        (record,) = client.history(name, 1)
        assert (record.user, record.requested_bps) == (name, 8_000_000)


def test_a_user_with_no_host_in_an_each_demand_has_it_explained(scene):
    """These hosts are quiet. tests/unit/api/test_api_lenders.py has busy ones, in quotes too."""
    token = add_token(scene.mood.options["tokens_file"], "carol", "--address", "10.0.9.1")
    assert "3 active hosts" in moodctl("explain", "all", url=scene.mood.url, env={"MOOD_TOKEN": token}).output


def test_moodctl_works_with_a_users_token(scene):
    def run(*words):
        return moodctl(*words, url=scene.mood.url, env={"MOOD_TOKEN": scene.bob}).output

    alias = re.search(r"host-\w+", run("users"))[0]
    commands = ["status", "topology", "ports 1:4", "policy list", "watch --count 1", "explain fine"]
    commands += ["explain all", f"explain {alias}", f"users {alias}", "quote 5M ipv4_src=10.0.0.2 --path 1:4"]
    outputs = {command: run(*command.split()) for command in commands}
    assert not FOREIGN_ADDRESS.search(" ".join(outputs.values()))
    assert f"Host {alias} is a user" in outputs[f"explain {alias}"]
    assert "the destination is elsewhere" in " ".join(run("explain", "astray").split())


@pytest.mark.long
def test_the_dashboard_works_with_a_users_token(scene):
    with chromium() as browser:
        page = browser.new_page()
        faults = []
        page.on("pageerror", faults.append)
        page.goto(f"{scene.mood.url}/mood/")
        page.fill("[name=token]", scene.bob)
        page.press("[name=token]", "Enter")
        # The hosts are quiet, so only the port's table has a line for each. The others sum them up.
        for section, text in (("#port", "host-"), ("#rules", "other users"), ("#history .legend", "bob")):
            expect(page.locator(section)).to_contain_text(text, timeout=30_000)
        assert not re.search(r"10\.0\.0\.7[^34]", page.content())
        assert not faults
