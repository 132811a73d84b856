"""scripts/demo as a user runs it."""

import json
import os
import signal
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import pytest

from ryu_mood_app.analysis import summarise
from ryu_mood_app.client import Client
from tests.support.lab_command import CHECKOUT, among_stray_files, lab_commands

# The script installs into .venv first, which a test run from any other environment must not do.
SET_UP = (Path(sys.prefix) / "setup.stamp").exists() and Path(sys.prefix) == CHECKOUT / ".venv"
COMMAND = [CHECKOUT / "scripts/demo"] if SET_UP else [Path(sys.executable).with_name("moodctl"), "demo"]


@pytest.fixture
def started():
    with lab_commands() as start:
        yield start


@pytest.fixture
def demo(started):
    return lambda *arguments: started([*COMMAND, *arguments])


def test_the_demo_shows_the_papers_example_and_leaves_only_its_log(started, tmp_path):
    run = started(among_stray_files(tmp_path, [*COMMAND, "--keep-log", tmp_path / "kept.jsonl"]))
    run.assert_leaves_nothing(status=0)
    assert "running it with sudo" in run.output
    expected = {
        "alice": ("1:4 3.00 0 to 3 1.50", "0.50 0.50"),
        "bob": ("1:4 13.00 5 to 10 7.50", "0.50 0.58"),
        "carol": ("1:4 2.00 0 to 2 1.00", "0.50 0.50"),
    }
    without_meters = []
    for user, (before, after) in expected.items():
        *head, measured, unmetered, ps, dfs = run.row(user)
        assert (" ".join(head), f"{ps} {dfs}") == (before, after)
        assert float(measured) == pytest.approx(float(head[-1]), rel=0.03)
        without_meters.append(float(unmetered))
    # The port was as full, and the check that the metered rates have just passed fails.
    assert sum(without_meters) == pytest.approx(10, rel=0.05)
    assert without_meters != pytest.approx([1.5, 7.5, 1], rel=0.03)
    (kept,) = summarise([tmp_path / "kept.jsonl"], warm_up_s=2)
    assert kept.overall()["mean_ps"] == 0.5


@pytest.mark.no_rates
@pytest.mark.parametrize("step", ["Starting ryu-manager", "Counting frames"])
def test_ctrl_c_leaves_nothing_even_when_pressed_twice(demo, step):
    run = demo()
    run.wait_for(step)
    assert any("ovs-vswitchd" in command for command in run.descendants())
    for _ in range(2):
        os.killpg(run.process.pid, signal.SIGINT)
        time.sleep(0.02)
    run.assert_leaves_nothing(status=130)


def test_the_prompt_leaves_the_api_open_to_a_browser_and_moodctl_outside_the_lab(demo):
    run = demo("--cli", "--topo", "ring,5", "--rule", "maxmin")
    url = run.wait_for(r"Dashboard +(\S+)/mood/")[1]
    browser = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    assert b"<html" in browser.open(f"{url}/mood/", timeout=10).read()
    withdraw = urllib.request.Request(
        f"{url}/mood/v1/demands/carol", method="DELETE", headers={"Origin": url}
    )
    assert browser.open(withdraw, timeout=10).status == 204
    with browser.open(f"{url}/mood/v1/events", timeout=10) as events:
        assert any(line.startswith(b"data:") for line in events)

    shell_line = run.wait_for(r"Shell +(.*)\n")[1]
    status = json.loads(subprocess.check_output(f"{shell_line} --json", shell=True, timeout=30))
    assert (status["rule"], len(status["switches"])) == ("maxmin", 5)

    run.wait_for("mininet>")
    os.killpg(run.process.pid, signal.SIGINT)  # at the prompt it only clears the line
    run.wait_for("Interrupt")
    run.process.stdin.write(b"h1 setsid -f sleep 300\nsh setsid -f sleep 300\ntraffic 2\nexit\n")
    run.assert_leaves_nothing(status=0)
    for user, share in (("alice", 3), ("bob", 7)):
        assert float(run.row(user)[-4]) == share
        assert float(run.row(user)[-3]) == pytest.approx(share, rel=0.03)


def test_traffic_at_the_prompt_sends_for_demands_that_wait_for_their_first_packet(demo):
    run = demo("--cli", "--topo", "campus")
    client = Client(run.wait_for(r"Dashboard +(\S+)/mood/")[1], token="")
    assert [demand.allocated_bps for demand in client.demands()] == [0, 0, 0]
    match = {"ipv4_src": "10.0.1.1", "ipv4_dst": "10.0.9.9"}
    client.add_many([{"id": "dave", "user": "dave", "rate": "1Mbps", "match": match}])
    run.process.stdin.write(b"traffic 2\nexit\n")
    run.assert_leaves_nothing(status=0)
    for user, share in (("alice", 1.5), ("bob", 7.5), ("carol", 1)):
        allocated, measured = run.row(user)[-4:-2]
        assert (float(allocated), float(measured)) == (share, pytest.approx(share, rel=0.03))
    assert "demand 'dave': found no host for the destination 10.0.9.9" in run.output


@pytest.mark.no_rates
@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["--topo", "atlantis"], 2, "no network named 'atlantis'"),
        (["--topo", "fat-tree,3"], 2, "k must be even"),
        (["--rule", "fairest"], 2, "fairest"),
        (["--keep-log", "README.md"], 2, "must be a new file"),
    ],
)
def test_a_bad_option_is_named(demo, arguments, status, message):
    run = demo(*arguments)
    run.assert_leaves_nothing(status)
    assert message in run.output.strip().splitlines()[-1]
