"""moodctl's policies, bookings, `each`, port names and diagnoses, on the real controller and switch."""

import json
import os
import pty
import shlex
import subprocess
import sys
from contextlib import suppress

import click
import pytest

from tests.support.lab import wait_until
from tests.support.moodctl import EPOCH_S, PAPER, add_token, moodctl, moodctl_json, reset


@pytest.fixture(scope="module")
def running(module_ovs, module_controller):
    mood = module_controller({"epoch": EPOCH_S, "each_idle": 600})
    module_ovs.add_bridge(controllers=[mood.target])
    wait_until(lambda: mood.get("/topology")["port_names"], what="the ports' names")
    return mood


@pytest.fixture
def mood(running):
    reset(running, PAPER)
    return running


@pytest.fixture
def say(mood, module_ovs):
    """All that a command prints, on one line."""
    how = {"url": mood.url, "env": module_ovs.env}
    return lambda line, **more: " ".join(moodctl(*shlex.split(line), **how, **more).output.split())


def send(ovs, port, source):
    frame = f"udp,dl_src=02:00:00:00:00:0{port},dl_dst=02:00:00:00:00:04,nw_src={source},nw_dst=192.0.2.1"
    ovs.inject("s1", port, frame, length=1000)


def test_a_guarantee_and_a_weight_are_set_enforced_and_explained(mood, say):
    def explains(name, words):
        wait_until(lambda: words in say(f"explain {name}"), what=words)

    assert say("policy set carol --guarantee 2Mbps") == "USER GUARANTEE WEIGHT carol 2 Mbit/s 1"
    explains("video", "Guarantees are paid first: 2 Mbit/s in all, and 0 bit/s of that to bob")
    explains("video", "5 Mbit/s + 0.5 x (8 Mbit/s - 5 Mbit/s) = 6.5 Mbit/s")
    assert "carol 2 Mbit/s 3" in say("policy set carol --weight 3")
    assert "GUARANTEE WEIGHT" in say("ports 1:4")
    assert "Its guarantee is 2 Mbit/s, and its weight 3" in say("explain carol")

    say("policy unset carol nobody", status=5)
    say("policy unset carol")
    say("policy set alice --weight 2")
    explains("alice", "A weight of 2 takes alice 76.9% of it")
    wait_until(lambda: mood.demands()["web"]["confirmed_bps"] == pytest.approx(30e6 / 13, abs=1000))
    assert say("policy list") == "USER GUARANTEE WEIGHT alice - 2"
    say("rule cel")
    explains("video", "It ignores weights")

    say("policy set bob --guarantee 20M")
    explains("video", "The guarantees add up to 13 Mbit/s and do not fit")
    assert "1:4: the guarantees do not fit" in say("doctor")
    assert "3 demands, 2 policies and" in say(f"state export {mood.state_dir}/backup.json")


def test_a_booking_holds_nothing_and_counts_in_a_later_quote(say):
    added = say("demand add 10M tcp_dst=5000-5100 --id night --path 1:4 --starts-at +1h --ttl 1h")
    assert "pending: it is booked" in added
    assert "tcp_dst=5000-5100" in say("demand show night")
    assert "Before then it holds no capacity" in say("explain night")
    assert "1 booked for later" in say("doctor")
    quote = "quote 6M ipv4_src=10.0.0.9 --path 1:4 --json"
    now, during, after = (
        json.loads(say(quote + at))["demands"][0]["allocated_bps"] for at in ("", " --at +90min", " --at +3h")
    )
    assert during < now == after
    assert "OTHER USER WITHOUT WITH LOSS" in say(quote.replace("--json", "--at +90min"))


def test_each_makes_hosts_users_that_can_be_explained(mood, say, module_ovs):
    say("demand remove --all")
    say("demand add 8M ipv4_src=10.7.0.0/24 --each source --id up --path s1-eth4")
    assert "No host is active now" in say("explain up")

    def both_are_known():
        send(module_ovs, 4, "192.0.2.1")  # the gateway
        send(module_ovs, 1, "10.7.0.1")
        send(module_ovs, 2, "10.7.0.2")
        return "It has 2 active hosts and none is busy" in say("explain up")

    wait_until(both_are_known)
    mood.wait_epochs(2)  # a user is listed once an epoch with it has been logged
    assert "It asks for 8 Mbit/s at port 1:4 and is quiet there" in say("explain 10.7.0.2")
    wait_until(lambda: "8 Mbit/s 0 bit/s 0 bit/s - enforced 2 quiet, lending 10 Mbit/s" in say("demand list"))
    listed = say("demand list --json")
    (again,) = json.loads(say("demand import - --dry-run --json", stdin=listed))["demands"]
    assert (again["rate"], again["each"]) == ("8000000bps", "source")


def test_waiting_for_a_first_packet_is_no_fault(say):
    added = say("demand add 1M ipv4_src=10.8.0.0/24 --id subnet --wait 60")
    assert "pending" in added and "Nothing is wrong" in added
    assert "Nothing is wrong" in say("explain subnet")
    assert "ok demands 3 enforced, 1 pending; 1 only waiting for a first packet" in say("doctor")


@pytest.mark.parametrize("words", ["vlan_vid=10", "ipv4_src=10.7.0.0/24 --each source"])
def test_a_quote_that_needs_traffic_promises_nothing(say, words):
    quoted = say(f"quote 5M {words}")
    assert "5 Mbit/s not known" in quoted and "give a --path" in quoted
    assert "unroutable" not in quoted and "would change" not in quoted


def test_users_keeps_requests_with_no_route_out_of_satisfaction(say):
    say("demand add 7M tcp_dst=1 --user bob --path 9:1")
    say("demand add 4M tcp_dst=2 --user dave --path 9:1")
    wait_until(lambda: "dave 4 Mbit/s 0 bit/s 0 bit/s 0.00 0.00 4 Mbit/s" in say("users"))
    assert "bob 20 Mbit/s 7.5 Mbit/s 0 bit/s 0.50 0.58 7 Mbit/s" in say("users")


def test_ports_are_taken_and_shown_by_name(mood, say):
    assert "Port 1:3 has a capacity of 1 Gbit/s" in say("capacity set s1-eth3 1 Gbit/s,1:s1-eth2=5M")
    assert "port 1:3 (s1-eth3) capacity 1 Gbit/s" in say("ports s1-eth3")
    assert 'no switch reports a port named "s1-eth9"' in say("capacity unset s1-eth3 s1-eth9", status=5)
    assert len(mood.get("/state")["capacities"]) == 3
    say("demand import - --wait 10", stdin="id,rate,tcp_dst,path\nnamed,1M,22,s1-eth3\n")
    assert "path 1:3 (s1-eth3), pinned" in say("demand show named")
    assert "1 s1-eth1 s1-eth2 s1-eth3 s1-eth4" in say("topology")
    assert "Open vSwitch" in say("status")


def on_terminal(mood, line):
    ours, theirs = pty.openpty()
    program = [sys.executable, "-c", "from ryu_mood_app.cli import main; main()", "--url", mood.url]
    with subprocess.Popen([*program, *line.split()], stdout=theirs, env={**os.environ, "COLUMNS": "80"}):
        os.close(theirs)
        printed = b""
        with suppress(OSError):  # how a terminal says that its other end has closed
            while chunk := os.read(ours, 65536):
                printed += chunk
    os.close(ours)
    return click.unstyle(printed.decode())


@pytest.mark.parametrize("line", ["demand list", "ports", "ports 1:4", "status"])
def test_tables_fit_a_terminal_of_80_columns(mood, line):
    mood.post("/demands", {"id": "long-" * 12, "rate": "1M", "match": {"ipv4_src": "10.8.0.0/24"}})
    printed = on_terminal(mood, line)
    assert 30 < max(map(len, printed.splitlines())) <= 80, printed


@pytest.mark.parametrize("listing", ["demand list --json", "state export"])
def test_what_moodctl_prints_can_be_imported(mood, say, listing):
    def stored():
        return [{**demand, "expires_at": "expires_at" in demand} for demand in mood.get("/state")["demands"]]

    say("demand add 500bps udp_dst=10-20 --id leased --ttl 1h --no-lends")
    say("demand add 1M tcp_dst=22 --id later --starts-at +1d --ttl 1h")
    before, printed = stored(), say(listing)
    assert say("demand remove --all") == "Removed 5 demands."
    assert "Imported 5 demands" in say("demand import -", stdin=printed)
    assert sorted(stored(), key=str) == sorted(before, key=str)


def test_the_replys_warnings_are_printed(say):
    assert 'the owner of "video" was "bob"' in say("demand add 1M ipv4_src=10.0.0.2 --id video --user eve")
    assert "matches all of 10.9.0.0/24" in say("demand add 1M ipv4_src=10.9.0.2/24 --id wide --json")
    imported = say("demand import -", stdin="id,user,rate,tcp_dst\nx,Alice,1M,1\n")
    assert 'row 2: the users "Alice" and "alice" differ' in imported


@pytest.mark.parametrize("line", ["users", "explain", "demand list --user", "demand remove --user"])
def test_an_unknown_user_exits_with_5(running, line):
    assert '"nobody"' in moodctl(*line.split(), "nobody", url=running.url, status=5).stderr


def test_doctors_mend_for_a_foreign_entry_works(mood, module_ovs):
    def faults():
        found = moodctl_json("doctor", url=mood.url, env=module_ovs.env, status=None)["findings"]
        return [finding for finding in found if "ovs-ofctl" in (finding["mend"] or "")]

    module_ovs.ofctl("add-flow", "s1", "priority=65000,ip,nw_src=10.0.0.2,actions=output:4")
    fault = wait_until(faults, 60)[0]
    assert "65000" in fault["detail"]
    command = shlex.split(fault["mend"].split("`")[1])
    subprocess.run(command, env=os.environ | module_ovs.env, check=True)
    assert all(flow.cookie for flow in module_ovs.flows("s1"))
    wait_until(lambda: not faults(), 60)


def test_doctor_and_status_name_an_empty_next_table(controller, ovs):
    mood = controller({"epoch": EPOCH_S, "forwarding": "external"})
    ovs.add_bridge(controllers=[mood.target])

    def faults():
        found = moodctl_json("doctor", url=mood.url, env=ovs.env, status=None)["findings"]
        return [
            finding for finding in found if finding["level"] == "fail" and "is empty" in finding["detail"]
        ]

    (fault,) = wait_until(faults, 60)
    assert fault["mend"].startswith("run a forwarding app")
    assert "table 1 is empty" in moodctl("status", url=mood.url, status=6).stderr


def test_a_token_may_receive_and_expire(tmp_path):
    path = tmp_path / "tokens.json"
    add_token(path, "laptop", "--address", "10.0.0.2", "--receive", "--expires", "2999-01-31T00:00:00Z")
    listing = moodctl("token", "list", "--file", path, url="127.0.0.1:1").stdout
    assert listing.split()[-2:] == ["yes", "2999-01-31"]
    words = ["token", "add", "root", "--role", "admin", "--receive", "--file", path]
    assert "--role user only" in moodctl(*words, url="127.0.0.1:1", status=2).stderr
