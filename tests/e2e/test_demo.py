"""scripts/demo as a user runs it."""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
import urllib.request
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support.lab import wait_until

CHECKOUT = Path(__file__).parents[2]
# The script installs into .venv first, which a test run from any other environment must not do.
SET_UP = (Path(sys.prefix) / "setup.stamp").exists() and Path(sys.prefix) == CHECKOUT / ".venv"
COMMAND = ["scripts/demo"] if SET_UP else [sys.executable, "-m", "ryu_mood_app.lab.demo"]


class Demo:
    def __init__(self, folder, arguments):
        self.temporary = folder / "tmp"
        self.temporary.mkdir()
        self._output = folder / "output"
        self._interfaces = set(os.listdir("/sys/class/net"))
        with self._output.open("w") as output:
            self.process = subprocess.Popen(
                [*COMMAND, *arguments],
                cwd=CHECKOUT,
                env={**os.environ, "TMPDIR": str(self.temporary), "HOME": str(folder)},
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                start_new_session=True,
                bufsize=0,
            )

    @property
    def output(self):
        return self._output.read_text()

    def wait_for(self, pattern):
        def printed():
            assert self.process.poll() is None, self.output
            return re.search(pattern, self.output)

        return wait_until(printed, timeout=60, what=pattern)

    def row(self, user):
        return re.search(rf"^ *{user} +(.*?) *$", self.output, re.MULTILINE)[1].split()

    def descendants(self):
        """Every process that inherited the demo's environment, however it detached."""
        found = []
        for process in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                if f"TMPDIR={self.temporary}\0".encode() in (process / "environ").read_bytes():
                    found.append((process / "cmdline").read_text().replace("\0", " "))
        return found

    def assert_leaves_nothing(self, status):
        assert self.process.wait(60) == status, self.output
        assert "Traceback" not in self.output
        with suppress(Exception):  # killed processes take a moment to go
            wait_until(lambda: not self.descendants(), timeout=3)
        assert self.descendants() == []
        assert list(self.temporary.iterdir()) == []
        assert set(os.listdir("/sys/class/net")) == self._interfaces


@pytest.fixture
def demo():
    started = []

    def start(*arguments):
        started.append(Demo(Path(folder), arguments))
        return started[0]

    with tempfile.TemporaryDirectory(prefix="demo-") as folder:  # short, since sockets go in it
        yield start
        for each in started:
            each.process.terminate()
            each.process.communicate(timeout=30)
            print(each.output)


def test_the_demo_shows_the_papers_example_and_leaves_nothing(demo):
    run = demo()
    run.assert_leaves_nothing(status=0)
    expected = {
        "alice": ("1:4 3.00 0 to 3 1.50", "0.50 0.50"),
        "bob": ("1:4 13.00 5 to 10 7.50", "0.50 0.58"),
        "carol": ("1:4 2.00 0 to 2 1.00", "0.50 0.50"),
    }
    columns = []
    for user, (before, after) in expected.items():
        *head, measured, unmetered, ps, dfs = run.row(user)
        assert (" ".join(head), f"{ps} {dfs}") == (before, after)
        assert float(measured) == pytest.approx(float(head[-1]), rel=0.03)
        columns.append((float(measured), float(unmetered)))
    metered, unmetered = zip(*columns)
    assert unmetered != metered
    assert sum(unmetered) == pytest.approx(10, rel=0.05)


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


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["--topo", "atlantis"], 2, "no network named 'atlantis'"),
        (["--topo", "fat-tree,3"], 2, "k must be even"),
        (["--rule", "fairest"], 2, "fairest"),
    ],
)
def test_a_bad_option_is_named(demo, arguments, status, message):
    run = demo(*arguments)
    run.assert_leaves_nothing(status)
    assert message in run.output.strip().splitlines()[-1]
