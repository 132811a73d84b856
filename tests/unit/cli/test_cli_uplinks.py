"""`moodctl uplink` and `moodctl subscriber`, and what the other commands say of them."""

import json
import shlex

import pytest

from ryu_mood_app.cli import display, layout, output
from ryu_mood_app.client import ApiError
from ryu_mood_app.client._http import Connection
from tests.support.moodctl import add_token, moodctl
from tests.support.uplink_scene import WAN, send, uplink_scene

M = 1_000_000


@pytest.fixture
def scene(tmp_path):
    with uplink_scene(tmp_path) as scene:
        yield scene


@pytest.fixture
def wan(scene):
    scene.say(WAN)
    return scene


def stored(scene):
    return scene.api.store.state


def test_an_uplink_is_declared_and_then_changed_in_part(scene):
    told = scene.say(
        "uplink set wan 1:3,1:4 --down 16Mbps --up 4Mbps --lan 10.0.0.0/16,10.9.0.0/24 --lan fd00::/48"
        " --default-down 2Mbps --default-up 0"
    )
    assert "default plan 2 Mbit/s down, blocked up" in told and "state enforced" in told
    scene.say("uplink set wan --down 8Mbps")
    uplink = stored(scene).uplinks["wan"]
    assert (uplink.down_bps, uplink.up_bps, uplink.default_down_bps) == (8 * M, 4 * M, 2 * M)
    assert list(map(str, uplink.lan)) == ["10.0.0.0/16", "10.9.0.0/24", "fd00::/48"]
    assert list(map(str, uplink.ports)) == ["1:3", "1:4"]

    scene.say("uplink set wan --default-down None")
    uplink = stored(scene).uplinks["wan"]
    assert (uplink.default_down_bps, uplink.default_up_bps) == (None, 0)


def test_an_incomplete_uplink_is_refused_with_a_command_that_completes_it(scene):
    *_, cause, offered = scene.lines("uplink set 'a b; c' --down '16 Mbit/s' --lan 10.0.0.0/16", status=2)
    assert cause.endswith("needs PORT, --up RATE:") and not stored(scene).uplinks
    scene.say(offered.removeprefix("moodctl ").replace("PORT", "1:4").replace("RATE", "4M"))
    assert stored(scene).uplinks["a b; c"].down_bps == 16 * M


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("uplink set wan", "give what to set"),
        ("uplink set wan --lan 10.0.0.0/16 fd00::/48", "write --lan before each prefix"),
        ("uplink set wan --down 8Mbps --lan ''", "an argument is empty"),
        ("uplink set wan --down 16", "ambiguous"),
        ("uplink set wan --default-up never", "To take it off, write none"),
        ("subscriber set ann --down 1M", "moodctl subscriber set ann ADDRESS --down 1M"),
        ("subscriber remove", "either names or --all"),
        ("subscriber remove ann --all", "either names or --all"),
    ],
)
def test_a_wrong_command_line_changes_nothing(wan, command, cause):
    before = dict(stored(wan).uplinks)
    assert cause in wan.say(command, status=2)
    assert stored(wan).uplinks == before and not stored(wan).subscribers


def test_what_the_switch_has_not_confirmed_is_not_called_enforced(scene):
    scene.confirms = False
    for command in (WAN, "subscriber set ann 10.0.1.1"):
        told = scene.say(command)
        assert "state pending" in told and "enforced" not in told
        assert "is stored, but is pending" in scene.say(f"{command} --wait 3", status=6)
    assert "state unroutable: switch 2 is not connected" in scene.say("uplink set wan 2:4")


def test_a_subscriber_keeps_what_is_left_out(wan):
    wan.say("subscriber set ann '10.0.1.1, 10.0.1.2' 02:00:00:00:00:07 --down 3M --up 1M --min-down 1M")
    told = wan.lines("subscriber set ann --up none --min-up 500k")
    assert "addresses 10.0.1.1, 10.0.1.2, 02:00:00:00:00:07" in told
    assert "down 3 Mbit/s 1 Mbit/s quiet 0 bit/s -" in told
    assert "up 4 Mbit/s (default) 500 kbit/s quiet 0 bit/s -" in told


def test_a_subscriber_with_no_uplink_does_not_read_as_blocked(scene):
    scene.say("subscriber set ann 10.0.1.1")
    assert "ann down default - - - 10.0.1.1 unroutable: no uplink is declared" in scene.lines(
        "subscriber list"
    )
    assert "the plans of 1 subscriber limit nobody" in scene.say("doctor", status=None)


def test_a_mistyped_name_removes_nobody(wan):
    for number, name in enumerate(("ann", "bob", "a/b"), 1):
        wan.say(f"subscriber set {name} 10.0.1.{number}")
    assert 'no subscriber "bbo"' in wan.say("subscriber remove ann bbo", status=5)
    assert wan.say("subscriber remove a/b") == "Removed a/b."
    assert json.loads(wan.say("subscriber remove --all --json")) == {"removed": ["ann", "bob"]}
    wan.say("uplink remove wan")
    assert not stored(wan).uplinks and not stored(wan).subscribers


@pytest.fixture
def busy(wan):
    """The paper's example down, beside 200 idle subscribers and a blocked one."""
    plans = [{"down": plan} for plan in ("3M", "13M", "2M", 0)] + [{}] * 200
    rows = [{"name": f"s{n}", "addresses": f"10.0.1.{n}", **plan} for n, plan in enumerate(plans, 1)]
    assert wan.api("POST", "/subscribers", rows).status == 200
    send(wan, down={"s1": 3, "s2": 13, "s3": 2}, up={"s1": 0.01})
    return wan


def test_show_lists_the_busy_and_only_counts_the_idle(busy):
    lines = busy.lines("uplink show wan")
    assert [line for line in lines if line[:2] in ("s1", "s2", "s3", "s4", "s5")] == [
        "s2 13 Mbit/s - 7.5 Mbit/s 7.5 Mbit/s 0.50",
        "s1 3 Mbit/s - 1.5 Mbit/s 1.5 Mbit/s 0.50",
        "s3 2 Mbit/s - 1 Mbit/s 1 Mbit/s 0.50",
        "s1 4 Mbit/s - quiet 10 kbit/s 1.00",
    ]
    assert "players 3 busy, 0 quiet, 201 idle" in lines and "players 0 busy, 1 quiet, 203 idle" in lines


def test_the_other_commands_show_the_uplink(busy, tmp_path):
    use = "passes 10 Mbit/s of 10 Mbit/s down and 10 kbit/s of 4 Mbit/s up; enforced"
    assert use in busy.say("status", status=None)
    doctor = busy.say("doctor", status=None)
    assert use in doctor and "capacity set" not in doctor and "demands" not in doctor
    watch = busy.say("watch --count 1")
    assert "wan:down passes 10 Mbit/s of 10 Mbit/s" in watch and "No port carries" not in watch
    assert "down and up are added together" in busy.say("users")
    assert "Uplink wan is at 1:4" in busy.say("ports") and "Uplink" not in busy.say("ports 1:3")
    assert "s2 down 13 Mbit/s - 7.5 Mbit/s 7.5 Mbit/s 10.0.1.2 enforced" in busy.lines("subscriber list")
    for command in (f"state export {tmp_path}/saved", f"state import {tmp_path}/saved --replace"):
        assert "0 demands, 1 uplink, 204 subscribers and" in busy.say(command)


def test_doctor_asks_for_a_capacity_only_where_the_uplink_does_not_hold_the_demand(wan):
    wan.post({"id": "out", "rate": "1M", "match": {"ipv4_src": "10.0.0.1"}, "path": ["1:4"]})
    assert "capacity set" not in wan.say("doctor", status=None) and "may be wrong" not in wan.say("ports")
    wan.post(
        {
            "id": "copy",
            "rate": "1M",
            "match": {"ipv4_dst": "10.0.0.3", "ipv4_src": "10.0.0.2"},
            "path": ["1:3"],
        }
    )
    assert "capacity set 1:3=RATE" in wan.say("doctor", status=None) and "may be wrong" in wan.say("ports")


def test_the_tables_fit_a_narrow_terminal(busy, monkeypatch):
    for module in (output, display):
        monkeypatch.setattr(module, "terminal_width", lambda: 60)
    for command in ("uplink list", "uplink show wan", "subscriber list", "subscriber show s2"):
        assert max(map(len, moodctl(*command.split(), url=busy.url).stdout.splitlines())) <= 60, command


def test_a_command_is_wrapped_whole_where_it_fits():
    text = "To raise it: `moodctl subscriber set ann --up RATE`. Then wait."
    assert layout.wrap(text, 40) == ["To raise it:", "`moodctl subscriber set ann --up RATE`.", "Then wait."]
    assert layout.wrap(text, 30)[0] == "To raise it: `moodctl"


def test_a_subscribers_token_needs_no_address(tmp_path):
    add_token(tmp_path / "tokens", "phone", "--user", "ann")
    (token,) = json.loads((tmp_path / "tokens").read_text())["tokens"]
    assert token["user"] == "ann" and "addresses" not in token


def test_an_older_controller_is_named_and_other_commands_work(scene, monkeypatch):
    send_request = Connection.send

    def as_release_1_1(self, method, path, *more):
        if path.startswith(("/uplinks", "/subscribers")):
            route = path.partition("?")[0]
            raise ApiError(404, f'there is no route "/mood/v1{route}"; /mood/v1/openapi.json lists them')
        return send_request(self, method, path, *more)

    scene.post({"id": "d", "user": "ann", "rate": "1M", "match": {"tcp_dst": 80}, "path": ["1:4"]})
    commands = ["explain ann", "explain 10.0.0.1", "ports", "users", "users bob", "watch --count 1"]
    commands += ["status", "doctor"]
    before = [moodctl(*command.split(), url=scene.url, status=None).output for command in commands]
    monkeypatch.setattr(Connection, "send", as_release_1_1)
    assert [moodctl(*command.split(), url=scene.url, status=None).output for command in commands] == before
    for command in (WAN, "uplink list", "subscriber set ann --up 1M", "subscriber remove --all"):
        assert "upgrade the controller" in moodctl(*shlex.split(command), url=scene.url, status=1).stderr
