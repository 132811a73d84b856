"""What moodctl says of lenders, from the real planner's views."""

import pytest

from ryu_mood_app.cli import display
from tests.support.lending_scene import BUSY, QUIET, UPLOADS, lending_scene
from tests.support.scenes import pinned


@pytest.fixture(scope="module")
def uplink(tmp_path_factory):
    with lending_scene(tmp_path_factory.mktemp("uplink")) as scene:
        scene.post(UPLOADS)
        scene.hosts_send("up", BUSY | QUIET)
        yield scene


@pytest.fixture
def scene(tmp_path):
    with lending_scene(tmp_path, reclaim_idle=True) as scene:
        yield scene


def test_explain_takes_the_set_aside_off_the_estate(uplink):
    told = uplink.say("explain up")
    assert "the use of 200 quiet hosts, lending 8.852 Mbit/s to others" in told
    assert "With 1.3 Mbit/s set aside for them, 8.7 Mbit/s is left to divide" in told
    assert "add up to 30 Mbit/s: 10.7.0.201 10 Mbit/s, 10.7.0.202 10 Mbit/s, 10.7.0.203 10 Mbit/s." in told
    assert "0 bit/s + 0.333 x (8.7 Mbit/s - 0 bit/s) = 2.9 Mbit/s" in told
    assert "the whole port" not in told


def test_a_quiet_host_is_not_told_that_it_is_short(uplink):
    told = uplink.say("explain 10.7.0.1")
    assert "is quiet there: it is using 5 kbit/s and lending 44.26 kbit/s" in told
    assert "allocated" not in told and "limits" not in told


@pytest.mark.parametrize("command", ["users", "ports 1:4"])
def test_the_busy_come_first_and_a_terminal_sums_up_the_quiet(uplink, command, monkeypatch):
    def rows():
        return [line for line in uplink.lines(command) if line.startswith("10.7.")]

    in_a_pipe = rows()
    assert len(in_a_pipe) == 203
    assert [row.split()[0] for row in in_a_pipe[:3]] == list(BUSY)
    assert in_a_pipe[3].endswith("1.00 1.00 quiet, lends 44.26 kbit/s")

    monkeypatch.setattr(display, "terminal_width", lambda: 200)
    assert rows() == in_a_pipe[:8]
    assert "and 195 more quiet users, using 975 kbit/s and lending 8.631 Mbit/s" in uplink.lines(command)


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("ports", "NAME QUIET LENT"),
        ("ports 1:4", "lending 200 of 203 users quiet; 8.852 Mbit/s lent, and 1.3 Mbit/s set aside"),
        ("status", "lending at port 1:4, 200 of 203 users quiet"),
        ("demand list", "enforced 200 quiet, lending 8.852 Mbit/s"),
        ("demand show up", "confirmed a meter for each host"),
        ("watch --count 1", "0.33 0.29 200 quiet users, using 1 Mbit/s and lending 8.852 Mbit/s"),
        ("watch 1:4 --count 1", "0.33 0.29 200 quiet users, using 1 Mbit/s"),
    ],
)
def test_each_screen_says_who_lends(uplink, command, words):
    told = uplink.say(command)
    assert words in told
    assert "Gbit/s" not in told


def test_with_no_lender_no_screen_mentions_lending(tmp_path):
    with lending_scene(tmp_path) as scene:
        scene.post(pinned(1, "8M"), pinned(2, "8M"))
        scene.send({"d1": 8e6, "d2": 0})
        for command in (
            "explain d2",
            "ports",
            "ports 1:4",
            "users",
            "demand list",
            "demand show d2",
            "status",
        ):
            told = scene.say(command).lower()
            assert not any(word in told for word in ("quiet", "lend", " lent", "busy")), told


def test_a_user_with_a_busy_and_a_quiet_demand_is_explained_by_the_busy_one(scene):
    scene.post(pinned(1, "4M", user="bob"), pinned(2, "8M", user="bob"), pinned(3, "8M", user="alice"))
    scene.api("PUT", "/policies/bob", {"guarantee": "2M"})
    scene.send({"d1": 1e6, "d2": 8e6, "d3": 8e6})
    told = scene.say("explain bob")
    assert "The other 6.7 Mbit/s is divided by what remains of the claims, which for bob is 6 Mbit/s" in told
    assert "2 Mbit/s + 0 bit/s + 0.5 x (6 Mbit/s - 0 bit/s) = 5 Mbit/s" in told
    assert "With the 1 Mbit/s that its quiet demands use, bob has a share of 6 Mbit/s" in told
    assert "Demand d1 of user bob asks for 4 Mbit/s and is quiet" in told
    assert "Its meter stays open at 4 Mbit/s" in told
    assert "bob 12 Mbit/s 6 Mbit/s 6 Mbit/s 0.59 0.67 lends" in scene.say("users")
    assert [line.split()[0] for line in scene.lines("demand list")] == ["ID", "d2", "d3", "d1"]

    players = scene.api("GET", "/ports/1/4").json["players"]
    compared = scene.api("GET", "/ports/1/4/rules").json["rules"]["mood"]
    assert compared["share_bps"] == pytest.approx([player["share_bps"] for player in players], abs=1)


def test_a_host_that_is_busy_one_way_is_explained_there(scene):
    downloads = {**UPLOADS, "id": "down", "each": "destination", "match": {"ipv4_dst": "10.7.0.0/24"}}
    scene.post(UPLOADS, {**downloads, "path": ["1:1"]})
    scene.hosts_send("down", dict.fromkeys(BUSY, 0))
    scene.hosts_send("up", BUSY)
    told = scene.say("explain 10.7.0.201")
    assert "Port 1:4 limits it" in told and "at port 1:1 and is quiet there" in told
    assert "It has 3 active hosts and none is busy" in scene.say("explain down")


@pytest.mark.parametrize(
    ("rate", "capacity", "offered_bps", "is_suspect"),
    [
        ("10M", "10M", 10e6, False),
        ("10M", "10M", 0, False),
        ("100M", "10M", 10e6, False),
        ("10M", "10k", 10e6, True),
        ("500k", "10k", 10e6, True),
        ("10G", "10M", 0, True),
    ],
)
def test_doctor_tells_many_hosts_from_a_wrong_unit(scene, rate, capacity, offered_bps, is_suspect):
    scene.api("PUT", "/ports/1/4", {"capacity": capacity})
    scene.post({**UPLOADS, "rate": rate})
    scene.hosts_send("up", dict.fromkeys(QUIET, offered_bps))
    assert ("a unit may be wrong" in doctor(scene)) == is_suspect


@pytest.mark.parametrize("lends", [True, False])
def test_doctor_lets_only_lenders_all_ask_for_the_line(tmp_path, lends):
    with lending_scene(tmp_path, reclaim_idle=lends) as scene:
        scene.post(*(pinned(host, "10M") for host in range(1, 151)))
        assert ("a unit may be wrong" in doctor(scene)) != lends


def doctor(scene):
    """With no PATH it finds no ovs-vsctl, and so asks nothing of this machine's Open vSwitch."""
    return scene.say("doctor", status=None, env={"PATH": ""})
