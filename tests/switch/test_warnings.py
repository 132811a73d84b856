"""moodctl points out what is allowed but probably not meant."""

import sys
from pathlib import Path
from subprocess import run

from tests.support.scenes import PAPER, one_switch, pinned


def moodctl(mood, *words):
    command = [Path(sys.executable).with_name("moodctl"), "--url", mood.url, *words]
    return run(command, capture_output=True, text=True, check=True)


def warnings(mood, *words):
    return moodctl(mood, *words).stderr


def test_a_capacity_for_no_port_and_a_report_on_users_with_no_route(ovs, controller, tmp_path):
    mood = one_switch(ovs, controller, PAPER)
    assert warnings(mood, "capacity", "set", "1:3=1M", "7:1=1M") == ""
    assert "port 1:44 is down, or its switch has no such port" in warnings(mood, "capacity", "set", "1:44=1M")

    mood.post("/demands", pinned(9, "1M", [(1, 44)]))
    mood.wait_epochs(3)
    report = ("report", mood.state_dir, "--out", tmp_path, "--format", "png")
    assert "of what was requested had no route" in " ".join(moodctl(mood, *report).stdout.split())
