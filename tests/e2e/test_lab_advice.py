"""What a newcomer to Mininet is told, where only real interfaces can show it."""

import subprocess

import pytest

from tests.support.lab import wait_until
from tests.support.lab_traffic import OneSwitch, demand, enforce
from tests.support.moodctl import moodctl, moodctl_json

pytestmark = pytest.mark.no_rates


def test_no_capacity_and_checksum_offload_are_named_until_they_are_mended(start_lab, monkeypatch):
    monkeypatch.setenv("MOOD_DATAPATH", "user")
    lab, mood = start_lab(OneSwitch(None, None, None))
    views = enforce(mood, [demand("a", 15, 1, 2, 9), demand("b", 15, 1, 3, 9)])
    assert "moodctl capacity detect" in views["a"]["warnings"][0]
    assert "Warning: no port has a capacity" in moodctl("explain", "a", url=mood.url).stdout
    wait_until(lambda: mood.get("/status")["warning_kinds"] == ["no_capacity"], what="the warning")
    assert not mood.satisfaction()[-1]["capacity_known"]

    mood.put("/ports/1/2", {"capacity": "10M"})
    wait_until(lambda: not mood.get("/status")["warnings"], what="the warning to clear")
    assert [view["warnings"] for view in mood.demands().values()] == [[], []]

    def about_bridges():
        findings = moodctl_json("doctor", url=mood.url, status=None)["findings"]
        return [finding for finding in findings if finding["check"] == "bridges"]

    (healthy,) = wait_until(about_bridges, what="the bridge to say that it is connected")
    assert healthy["level"] == "ok"
    lab.net["h2"].cmd("ethtool -K h2-eth0 tx on")
    (fault,) = about_bridges()
    assert fault["detail"].endswith("ping works while TCP and UDP hang: h2-eth0")
    subprocess.run(fault["mend"].split(), check=True)
    assert about_bridges() == [healthy]
