"""Neither a user with no route nor a network with no capacity passes for satisfaction."""

import csv

import pytest

from ryu_mood_app.analysis import report, summarise
from tests.support.etcd import write
from tests.support.lending_scene import UPLOADS, lending_scene
from tests.support.planning import switches
from tests.support.scenes import between, pinned


@pytest.fixture
def scene(tmp_path):
    with lending_scene(tmp_path) as scene:
        yield scene


def test_only_a_user_who_gets_nothing_has_a_ps_of_0(scene, tmp_path):
    lost = [(7, 1)]
    scene.post(
        pinned(1, "1M", lost, user="cut"),
        pinned(2, "1M", lost, user="half"),
        pinned(3, "1M", user="half"),
        between(8, 9, "1M", user="silent"),
    )
    scene.rest()
    users = scene.api("GET", "/users").json["users"]
    assert {user["user"]: user["ps"] for user in users} == {"cut": 0, "half": 1, "silent": 1}
    assert "cut 1 Mbit/s 0 bit/s 0 bit/s 0.00 0.00 1 Mbit/s" in scene.lines("users")
    assert "silent 1 Mbit/s 0 bit/s 0 bit/s - - 1 Mbit/s" in scene.lines("users")

    metrics = scene.api("GET", "/mood/metrics").body.decode().splitlines()
    expected = {"mood_user_lowest_ps 0.0", "mood_user_lowest_dfs 0.0", "mood_users_stranded 1.0"}
    assert expected | {"mood_user_ps_gcount 1.0", 'mood_warnings_by_kind{kind="link_down"} 0.0'} <= {*metrics}

    (summary,) = summarise([tmp_path])
    overall = summary.overall()
    assert (overall["min_ps"], overall["jain_ps"], overall["routeless_fraction"]) == (1, 1, 0.75)


def test_with_no_capacity_the_demand_explain_users_and_the_report_say_so(scene, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "_draw", lambda *_: [])
    write(scene.api.store, learned=switches([], [1], speed_bps=0))
    scene.post(pinned(1, "15M"), pinned(2, "1M", [(7, 1)]), UPLOADS)
    scene.hosts_send("up", {"10.7.0.1": 10e6})
    assert scene.api("GET", "/demands/d2").json["warnings"] == []
    commands = ["explain d1", "explain up", "explain 10.7.0.1", "users", f"report {tmp_path} -o {tmp_path}/a"]
    for command in commands:
        assert "moodctl capacity detect" in scene.say(command), command

    scene.api("PUT", "/ports/1/1", {"capacity": "10M"})
    scene.rest()
    for command in commands[:-1]:
        assert "moodctl capacity detect" not in scene.say(command), command
    scene.say(commands[-1])
    with open(tmp_path / "a/records.csv") as file:
        marks = [row["capacity_known"] for row in csv.DictReader(file) if row["user"] == "d1"]
    assert (marks[0], marks[-1]) == ("0", "1")
