"""What `moodctl explain` says of an uplink and its players, from the real planner's views."""

import json
import re

import pytest

from ryu_mood_app.client import Client
from ryu_mood_app.model.views import HostView, PortRef, TopologyView
from tests.support.moodctl import add_token
from tests.support.uplink_scene import WAN, send, uplink_scene

SUBSCRIBERS = [
    "ann 10.0.1.1 02:00:00:00:00:01 --down 3M --up 1M",
    "bob 10.0.2.0/24 --down 13M",
    "off 10.0.1.4 --down 0",
    "far 192.168.0.1",
]


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    """Downloads are the paper's example, with an unlisted host as its third player."""
    folder = tmp_path_factory.mktemp("uplink")
    admin = add_token(folder / "tokens", "operator", "--role", "admin")
    own = add_token(folder / "tokens", "phone", "--user", "ann")
    with uplink_scene(folder, tokens_file=folder / "tokens") as scene:
        scene.admin = lambda command, **how: scene.say(command, env={"MOOD_TOKEN": admin}, **how)
        scene.ann = lambda command, **how: scene.say(command, env={"MOOD_TOKEN": own}, **how)
        scene.admin(f"{WAN} --default-down 2M")
        for words in SUBSCRIBERS:
            scene.admin(f"subscriber set {words}")
        send(scene, down={"ann": 3, "bob": 13, "10.0.9.9": 2}, up={"ann": 1, "bob": 0.01})
        yield scene


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("ann", "Downloads: its plan is 3 Mbit/s. It is busy, is allocated 1.5 Mbit/s"),
        ("ann", "add up to 18 Mbit/s: ann 3 Mbit/s, bob 13 Mbit/s, 10.0.9.9 2 Mbit/s."),
        ("ann", "only the plan limits it. To raise it: `moodctl subscriber set ann --up RATE`"),
        ("bob", "5 Mbit/s + 0.5 x (10 Mbit/s - 5 Mbit/s) = 7.5 Mbit/s"),
        ("bob", "the whole line of 4 Mbit/s. It is quiet, using 10 kbit/s"),
        ("10.0.2.77", "10.0.2.77 belongs to subscriber bob."),
        ("10.0.2.0/24", "belongs to subscriber bob."),
        ("02-00-00-00-00-01", "belongs to subscriber ann."),
        ("off", "Downloads are blocked, since its plan is 0."),
        ("far", "not enforced (unroutable): none of its addresses is in the lan of an uplink. Give it"),
        ("10.0.9.9", "the default plan of 2 Mbit/s. It is busy, is allocated 1 Mbit/s"),
        ("10.0.9.8", "becomes a player with its first packet"),
        ("fd99::1", "outside the lan of every uplink (10.0.0.0/16)"),
        ("192.168.0.1", "192.168.0.1 is outside the lan of every uplink"),
        ("224.0.0.1", "outside the lan of every uplink"),
        ("02:00:00:00:00:09", "No subscriber has the MAC address"),
        ("wan:new-hosts", "stands for all the unlisted addresses"),
        ("wan", "It is full: 3 players are busy, asking for 18 Mbit/s."),
        ("wan:up", "1 player is busy, and the line has room"),
    ],
)
def test_each_kind_of_name_is_explained(scene, name, words):
    told = scene.admin(f"explain {name}")
    assert words in told
    assert not re.search(r"\b[Pp]ort\b|`each`", told)


def test_an_unknown_name_is_not_found(scene):
    assert "moodctl subscriber list" in scene.admin("explain nobody", status=5)


def test_a_hosts_two_kinds_of_address_lead_to_each_other(scene, monkeypatch):
    at = PortRef("0000000000000001", 1)
    hosts = [HostView("02:00:00:00:00:01", ["10.0.7.7"], at), HostView("02:00:00:00:00:09", ["10.0.9.9"], at)]
    monkeypatch.setattr(Client, "topology", lambda _self: TopologyView([], [], hosts))
    assert "10.0.7.7 belongs to subscriber ann" in scene.admin("explain 10.0.7.7")
    assert "It is busy, is allocated 1 Mbit/s" in scene.admin("explain 02:00:00:00:00:09")


def test_a_users_token_gets_the_same_sums_and_no_address_of_another(scene):
    told = scene.ann("explain 10.0.1.1")
    assert "0 bit/s + 0.5 x (3 Mbit/s - 0 bit/s) = 1.5 Mbit/s" in told and "10.0.9.9" not in told
    alias = re.search(r"host-[0-9a-f]{12}", told)[0]
    assert "is allocated 1 Mbit/s" in scene.ann(f"explain {alias}")
    assert "10.0.2." not in scene.ann("explain bob")
    # An address in use must read like an idle one.
    answers = {scene.ann(f"explain {address}", status=4) for address in ("10.0.9.9", "10.0.9.8", "10.0.2.1")}
    assert len(answers) == 1


@pytest.fixture
def wan(tmp_path):
    with uplink_scene(tmp_path) as scene:
        scene.say(WAN)
        yield scene


def test_minimums_are_paid_first_or_shrink_together(wan):
    wan.say("subscriber set ann 10.0.1.1 --min-down 6M")
    wan.say("subscriber set bob 10.0.1.2")
    send(wan, down={"ann": 10, "bob": 10})
    told = wan.say("explain ann")
    assert "Minimums are paid first: 6 Mbit/s in all" in told and "= 8 Mbit/s" in told
    wan.say("subscriber set bob --min-down 6M")
    send(wan, down={"ann": 10, "bob": 10})
    told = wan.say("explain ann")
    assert "scaled down alike, its own to 4.5 Mbit/s" in told and "= 5 Mbit/s" in told


def test_a_demand_is_explained_by_the_line_that_limits_it(wan):
    wan.say("subscriber set ann 10.0.1.1")
    wan.post({"id": "d", "user": "eve", "rate": "4M", "match": {"ipv4_src": "10.0.3.3"}, "path": ["1:4"]})
    send(wan, up={"ann": 4}, demands={"d": 4})
    told = wan.say("explain d")
    assert "Uplink wan limits it. The line carries 4 Mbit/s up." in told and "= 2 Mbit/s" in told
    assert json.loads(wan.say("explain d --json"))["uplink"]["name"] == "wan"
    assert "bottleneck wan:up" in wan.lines("demand show d")
    assert "wan:up" in wan.say("demand list")
    assert "wan:up" in wan.say("quote 4M ipv4_src=10.0.3.4 --path 1:4")


def test_a_subscribers_own_demand_is_explained_beside_it(wan):
    wan.say("subscriber set ann 10.0.1.1 --up 2M")
    wan.post({"id": "d", "user": "ann", "rate": "3M", "match": {"ipv4_src": "10.0.1.1"}, "path": ["1:4"]})
    send(wan, up={"ann": 4}, demands={"d": 4})
    told = wan.say("explain ann")
    assert "Uploads: its plan is 2 Mbit/s. It is busy, is allocated 2 Mbit/s" in told
    assert "Demand d of user ann asks for 3 Mbit/s and is allocated 1.8 Mbit/s" in told
    assert "It claims only 1.8 Mbit/s, since it comes out of its subscriber's plan" in told
    assert "Uplink wan limits it" not in told
    assert "That leaves out its 1 demand" in wan.say("subscriber show ann")


def test_a_user_wins_over_an_uplink_of_its_name(wan):
    wan.post({"id": "d", "user": "wan", "rate": "1M", "match": {"ipv4_src": "10.0.3.3"}, "path": ["1:4"]})
    assert wan.say("explain wan").startswith("User wan has 1 demand.")
    assert wan.say("explain wan:down").startswith("Uplink wan is the way")


def test_an_uplink_that_is_not_enforced_gives_no_shares_and_names_the_mend(wan):
    wan.say("subscriber set ann 10.0.1.1")
    wan.say("uplink set wan 2:4")
    for name in ("wan", "ann", "10.0.5.5"):
        told = wan.say(f"explain {name}")
        assert "not enforced (unroutable): switch 2 is not connected" in told and "connect its switch" in told
        assert "allocated" not in told and "at once" not in told
