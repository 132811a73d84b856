"""Limits that were given by name follow their ports on a real switch, and moodctl keeps the names."""

import shlex

import pytest

from ryu_mood_app.model import capacities
from ryu_mood_app.model.capacities import Capacity
from ryu_mood_app.model.state import Change, State
from ryu_mood_app.model.values import Port
from ryu_mood_app.store import encoding
from tests.support.etcd import cluster_options, content, demand, write
from tests.support.lab import wait_until
from tests.support.moodctl import EPOCH_S, moodctl, moodctl_json


def talk_to(mood, ovs):
    """Runs a command, and gives all that it prints on one line."""
    how = {"url": mood.url, "env": ovs.env}
    return lambda line, **more: " ".join(moodctl(*shlex.split(line), **how, **more).output.split())


def add_port(ovs, name, number):
    ovs.vsctl(
        "add-port", "s1", name, "--", "set", "Interface", name, "type=dummy", f"ofport_request={number}"
    )


def wait_for_names(mood):
    wait_until(lambda: mood.get("/topology")["port_names"], what="the ports' names")


def wait_for_limit(mood, ovs, dpid, number):
    """The demand `up` is held to the capacity of this port, and no other port that is up has one."""

    def limited():
        ports = [port for port in mood.get("/ports")["ports"] if port["up"]]
        capped = [(int(p["dpid"], 16), p["port"]) for p in ports if p["capacity_source"] == "rest"]
        up = mood.demands()["up"]
        is_there = up["path"] == [{"dpid": f"{dpid:016x}", "port": number}] and up["state"] == "enforced"
        return capped == [(dpid, number)] and is_there and up["confirmed_bps"] == 5e6

    wait_until(limited, what=f"the limit on port {dpid}:{number}")
    assert 5000 in [meter.rate for meter in ovs.meters("s1").values()]


def test_a_limit_follows_its_port_to_a_new_number_a_new_dpid_and_another_controller(
    ovs, controller, etcd, tmp_path
):
    mood = controller({"epoch": EPOCH_S})
    say = talk_to(mood, ovs)
    ovs.add_bridge(controllers=[mood.target])
    wait_for_names(mood)
    say("capacity set s1-eth4=5Mbps")
    say("demand add 8Mbps ipv4_src=10.0.0.1 --id up --path s1-eth4")
    wait_for_limit(mood, ovs, 1, 4)

    ovs.vsctl("del-port", "s1-eth4")
    add_port(ovs, "guest", 4)
    wait_until(lambda: 'stands in for "s1-eth4"' in say("ports"))
    assert mood.get("/ports/guest")["capacity_source"] == "unknown"
    wait_until(lambda: 'waits until just one port is named "s1-eth4"' in say("demand list"))

    add_port(ovs, "s1-eth4", 9)
    wait_for_limit(mood, ovs, 1, 9)
    assert 'the capacity of "s1-eth4": put on port 1:9' in mood.log

    ovs.vsctl("set", "Bridge", "s1", f"other_config:datapath-id={7:016x}")
    wait_for_limit(mood, ovs, 7, 9)

    say(f"state export {tmp_path / 'backup.json'}")
    ovs.vsctl("del-br", "s1")
    options = {"epoch": EPOCH_S, "etcd_lease": 60, **cluster_options(etcd)}
    leader, follower = controller(options), controller(options)
    assert "no port yet for 1 name" in talk_to(follower, ovs)(f"state import {tmp_path / 'backup.json'}")
    ovs.add_bridge(dpid=3, controllers=[leader.target, follower.target])
    wait_for_limit(follower, ovs, 3, 4)
    wait_until(lambda: "put on port 3:4" in leader.log)
    assert "put on port" not in follower.log


@pytest.fixture(scope="module")
def mood(module_ovs, module_controller):
    mood = module_controller({"epoch": EPOCH_S})
    module_ovs.add_bridge(controllers=[mood.target])
    wait_for_names(mood)
    return mood


def test_moodctl_sets_shows_and_unsets_what_a_port_can_receive(mood, module_ovs):
    say = talk_to(mood, module_ovs)
    assert "Port 1:1 can receive 4 Mbit/s." in say("capacity set --in s1-eth1=4Mbps")
    say("capacity set 1:1=9Mbps")
    assert "1:1 9 Mbit/s set over REST s1-eth1 4 Mbit/s" in say("capacity list")
    assert moodctl_json("capacity", "list", url=mood.url)["capacities_in"] == {"1:1": 4e6}
    assert "1:1:in 4 Mbit/s" in say("ports")
    assert "can receive 4 Mbit/s" in say("ports s1-eth1")
    say("capacity unset --in s1-eth1")
    assert "CAPACITY IN" not in say("capacity list")
    assert mood.get("/ports/1/1")["capacity_bps"] == 9e6
    say("capacity unset 1:1")


def test_moodctl_takes_a_long_name_and_unsets_it_once_the_port_is_gone(mood, module_ovs):
    say, name = talk_to(mood, module_ovs), "customer-uplink-seven"
    add_port(module_ovs, name, 7)
    wait_until(lambda: "1:7" in mood.get("/topology")["port_names"])
    assert "Port 1:7 has a capacity" in say(f"capacity set {name}=1Mbps")
    module_ovs.vsctl("del-port", name)
    wait_until(lambda: "1:7" not in mood.get("/topology")["port_names"])
    say(f"capacity unset {name}")
    assert "1:7" not in say("capacity list")


def test_detect_says_why_it_cannot_look_and_sets_nothing(mood, module_ovs, ovs, monkeypatch, tmp_path):
    before = mood.get("/state")
    assert "no shaping at 4 ports" in talk_to(mood, module_ovs)("capacity detect")
    ovs.add_bridge(dpid=2)  # another machine's Open vSwitch, with ports of the same names
    assert "not in this machine's Open vSwitch" in talk_to(mood, ovs)("capacity detect", status=6)
    no_database = moodctl("capacity", "detect", url=mood.url, env={"OVS_RUNDIR": str(tmp_path)}, status=6)
    assert "cannot ask Open vSwitch" in no_database.stderr
    monkeypatch.setattr("shutil.which", lambda *_, **__: None)
    assert "tc is not installed" in talk_to(mood, ovs)("capacity detect", status=6)
    assert mood.get("/state") == before


def test_etcd_carries_both_capacities_and_the_names_to_other_nodes(etcd_stores):
    first = etcd_stores("a")
    wan, lan = Port(1, 2), Port(1, 1)
    first.write(lambda _: capacities.change({wan: Capacity(5, "wan")}, {lan: Capacity(6, "lan")}))
    write(first, put=[demand(1, path=(wan,), path_names=("wan",))])
    late = etcd_stores("b")
    assert capacities.receiving(late.state) == {lan: (6, "lan")}
    assert content(late) == content(first)

    # A node that reloads from a snapshot must notice a name that changed while the rate did not.
    write(first, capacities={wan: 5})
    reloaded = State()
    reloaded.apply(Change(capacities={wan: 5}, capacity_names={wan: "wan"}), 1)
    reloaded.apply(encoding.difference(reloaded, first.state), 2)
    assert (reloaded.capacity_names, reloaded.capacity_in_names) == ({}, {lan: "lan"})
