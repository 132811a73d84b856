"""Guarantees that leave others nothing, and lenders in the metrics and under a user's token."""

import pytest

from tests.support.api import add_token
from tests.support.lending_scene import BUSY, QUIET, UPLOADS, lending_scene
from tests.support.scenes import pinned

ALL = "guarantees can take all of the port's 10 Mbit/s, which leaves nothing for a user without one"


@pytest.fixture
def scene(tmp_path):
    with lending_scene(tmp_path) as scene:
        yield scene


def guarantee(scene, user, rate):
    reply = scene.api("PUT", f"/policies/{user}", {"guarantee": rate})
    assert reply.status == 200
    return reply.json["warnings"]


def port_warnings(scene):
    scene.rest()
    return scene.api("GET", "/ports/1/4").json["warnings"]


@pytest.mark.parametrize("host", ["10.7.0.1", "10.7.0.201"], ids=["quiet", "busy"])
def test_a_hosts_guarantee_of_the_line_is_warned_of_for_as_long_as_it_stands(scene, host):
    scene.post(UPLOADS)
    scene.hosts_send("up", BUSY | QUIET)
    assert guarantee(scene, host, "10M") == [f"at port 1:4, {ALL}"]
    assert port_warnings(scene) == [ALL]
    assert "9.6 Mbit/s of the port's 10 Mbit/s" in scene.say(f"policy set {host} --guarantee 9.6M")
    assert guarantee(scene, host, "9M") == port_warnings(scene) == []


def test_absent_hosts_guarantees_add_up(scene):
    scene.post(UPLOADS)
    assert guarantee(scene, "10.8.0.1", "10M") == []  # it is outside the prefix
    assert guarantee(scene, "fd00::1", "10M") == []
    assert guarantee(scene, "10.7.0.1", "5M") == []
    assert guarantee(scene, "10.7.0.2", "5M") == [f"at port 1:4, {ALL}"]


def test_before_any_traffic_the_ports_with_a_capacity_are_named(scene):
    scene.api("PUT", "/ports/1/4", {"capacity": "10M"})
    scene.api("PUT", "/ports/1/3", {"capacity": "1G"})
    scene.post({key: value for key, value in UPLOADS.items() if key != "path"})
    assert guarantee(scene, "10.7.0.1", "10M") == [f"if its traffic takes port 1:4, {ALL}"]


def test_a_guarantee_counts_only_as_far_as_its_user_asks_and_where_others_play(scene):
    scene.post(pinned(1, "20M"))
    assert guarantee(scene, "d1", "20M") == []
    assert ALL not in port_warnings(scene)
    scene.post(pinned(1, "6M"), pinned(2, "6M"), pinned(3, "6M"))
    assert guarantee(scene, "d1", "20M") == port_warnings(scene) == []
    assert guarantee(scene, "d2", "4M") == [f"at port 1:4, {ALL}"]
    assert port_warnings(scene) == [ALL]
    assert guarantee(scene, "nobody", "10M") == []


def test_metrics_count_the_quiet_apart(scene):
    scene.post(UPLOADS)
    scene.hosts_send("up", BUSY | QUIET)
    lines = scene.api("GET", "/mood/metrics").body.decode().splitlines()
    found = {line.split()[0].partition("{")[0]: float(line.split()[-1]) for line in lines if line[0] != "#"}
    assert (found["mood_users"], found["mood_users_quiet"], found["mood_user_ps_count"]) == (203, 200, 3)
    assert found["mood_user_lowest_dfs"] == pytest.approx(0.29)
    assert (found["mood_port_quiet_players"], found["mood_port_set_aside_bps"]) == (200, 1.3e6)
    assert found["mood_port_lent_bps"] == pytest.approx(8.852e6, rel=1e-3)


def test_a_users_token_reads_lenders_only_under_their_aliases(tmp_path):
    tokens = tmp_path / "tokens.json"
    bob = add_token(tokens, "bob", "--address", "10.7.0.1")
    admin = add_token(tokens, "root", "--role", "admin")
    with lending_scene(tmp_path / "state", tokens_file=tokens) as scene:
        scene.post(UPLOADS, token=admin)
        scene.api("PUT", "/policies/10.7.0.22", {"guarantee": "10M"}, token=admin)
        scene.hosts_send("up", {"10.7.0.1": 5000, "10.7.0.22": 5000} | BUSY)
        paths = ["/ports", "/ports/1/4/rules", "/users", "/demands", "/policies", "/status", "/mood/metrics"]
        told = [scene.api("GET", path, token=bob).body.decode() for path in paths]
        wish = {"rate": "5M", "match": {"ipv4_src": "10.7.0.1", "udp_dst": 53}, "path": ["1:4"]}
        quote = scene.api("POST", "/quote", wish, token=bob)
        assert [other["user"][:5] for other in quote.json["others"]] == ["host-"] * 3
        assert "Take host-" in scene.say("explain up", env={"MOOD_TOKEN": bob})
        for command in ("explain up", "explain 10.7.0.1", "ports 1:4", "users"):
            told.append(scene.say(command, env={"MOOD_TOKEN": bob}))
    assert ALL in told[0] and told[-1].count("quiet") == 2
    assert [text for text in told if "10.7.0.2" in text] == []
