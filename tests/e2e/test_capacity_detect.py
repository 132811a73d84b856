"""`moodctl capacity detect` on links that Mininet's own `TCLink` shapes."""

import pytest

from ryu_mood_app.cli.local.survey import Survey
from ryu_mood_app.lab.namespace import private_network
from ryu_mood_app.lab.process import run
from ryu_mood_app.model.values import Port
from tests.support.moodctl import moodctl, moodctl_json

pytestmark = pytest.mark.no_rates


def test_both_ends_of_each_shaped_link_are_found(start_lab, monkeypatch):
    from mininet.link import TCLink
    from mininet.topo import Topo

    topo = Topo()
    s1, s2 = topo.addSwitch("s1"), topo.addSwitch("s2")
    topo.addLink(topo.addHost("h1"), s1, cls=TCLink, bw=4)
    topo.addLink(topo.addHost("h2"), s1, cls=TCLink, bw=2.5, use_tbf=True)
    topo.addLink(topo.addHost("h3"), s1, cls=TCLink)
    topo.addLink(topo.addHost("h4"), s2, cls=TCLink, bw=6)
    topo.addLink(s1, s2, cls=TCLink, bw=10)
    lab, mood = start_lab(topo)
    lab.net["h4"].cmd("tc class change dev h4-eth0 classid 5:1 htb rate 1Mbit")
    mood.put("/state?replace=true", {"version": 1, "settings": {}, "capacities": [], "demands": []})

    assert moodctl_json("capacity", "detect", "--dry-run", url=mood.url) == {
        "capacities": {"1:1": 4e6, "1:2": 2.5e6, "1:4": 10e6, "2:1": 6e6, "2:2": 10e6},
        "capacities_in": {"1:1": 4e6, "1:2": 2.5e6, "2:1": 1e6},
        "unseen": {},
    }
    assert mood.get("/state")["capacities"] == []

    printed = moodctl("capacity", "detect", url=mood.url).stdout
    print(printed)
    assert "2:1 s2-eth1 6 Mbit/s (htb) 1 Mbit/s (htb)" in " ".join(printed.split())
    assert "no shaping at 1 port" in printed
    state = mood.get("/state")
    sending = {entry["port"]: entry["capacity_bps"] for entry in state["capacities"]}
    receiving = {entry["port"]: entry["capacity_bps"] for entry in state["capacities_in"]}
    assert sending == {"s1-eth1": 4e6, "s1-eth2": 2.5e6, "s1-eth4": 10e6, "s2-eth1": 6e6, "s2-eth2": 10e6}
    assert receiving == {"s1-eth1": 4e6, "s1-eth2": 2.5e6, "s2-eth1": 1e6}

    with private_network():  # where the same Open vSwitch answers, and another interface has the name
        run(["ip", "link", "add", "name", "s1-eth1", "type", "veth", "peer", "name", "other"])
        (cause,) = Survey().look_at(Port(1, 1), "s1-eth1", is_link=False).unseen
    assert "not in this network namespace" in cause

    # Other users than root may not open the hosts' namespaces.
    monkeypatch.setattr("ryu_mood_app.cli.local.veths.other_namespaces", dict)
    monkeypatch.setattr("os.geteuid", lambda: 1000)
    partly = moodctl("capacity", "detect", url=mood.url, status=6)
    assert "port 1:1, 1:2, 1:3, 2:1: at the host's end, only root may look" in partly.stderr
    assert mood.get("/state") == state
