"""moodctl against the real controller and a real switch."""

import json
import stat

import pytest
from msgspec.structs import replace

from ryu_mood_app.client import Client
from tests.support.lab import free_port, wait_until
from tests.support.moodctl import EPOCH_S, PAPER, moodctl, moodctl_json, reset
from tests.support.relay import Relay


@pytest.fixture(scope="module")
def running(module_ovs, module_controller):
    mood = module_controller({"epoch": EPOCH_S})
    module_ovs.add_bridge(controllers=[mood.target])
    mood.wait_switches()
    return mood


@pytest.fixture
def mood(running):
    reset(running, PAPER)
    return running


@pytest.fixture
def say(mood, module_ovs):
    """What a command prints, with each run of spaces and line breaks as one space."""

    def run(line, *more, **how):
        result = moodctl(*line.split(), *more, url=mood.url, env=module_ovs.env, **how)
        return " ".join(result.output.split())

    return run


def rates_on_switch(ovs):
    meters = ovs.meters("s1")
    used = {flow.meter for flow in ovs.flows("s1") if flow.meter and "nw_src=10.0.0." in flow.match}
    return sorted(meters[meter].rate for meter in used)


def test_a_demand_from_add_to_remove(mood, say, module_ovs, monkeypatch):
    monkeypatch.setattr("ryu_mood_app.cli.commands.cmd_demand.GLANCE_S", 30)
    say("demand remove voice")
    added = say("demand add 2 Mbit/s ipv4_src=10.0.0.3,UDP_DST=53 --id d/ns --user carol --path 1:4 --ttl 1h")
    assert "d/ns carol 2 Mbit/s 1 Mbit/s 0 bit/s 1:4 enforced" in added
    mood.wait_state()
    assert rates_on_switch(module_ovs) == [1000, 1500, 7500]
    assert "ipv4_src=10.0.0.3 ip_proto=17 udp_dst=53" in say("demand show d/ns")

    first = mood.demands()["d/ns"]["expires_at"]
    assert moodctl_json("demand", "renew", "d/ns", url=mood.url)["demands"][0]["expires_at"] > first
    assert "no demand" in say("demand remove d/ns mistyped", status=5)
    assert "d/ns" in mood.demands()
    assert say("demand remove --user carol") == "Removed d/ns."
    assert set(mood.demands()) == {"web", "video"}


def test_a_demand_that_ends_meanwhile_does_not_fail_the_command(mood, say, monkeypatch):
    def then_one_ends(method, demand_id):
        def call(*arguments):
            reply = method(*arguments)
            mood.delete(f"/demands/{demand_id}")
            return reply

        monkeypatch.setattr(Client, method.__name__, call)

    then_one_ends(Client.add, "brief")
    assert "brief bob 1 Mbit/s" in say("demand add 1M tcp_dst=22 --id brief --user bob")
    mood.post("/demands", {"id": "a", "user": "bob", "rate": "1M", "match": {"tcp_dst": 22}})
    then_one_ends(Client.demands, "a")
    say("demand remove --user bob")
    assert set(mood.demands()) == {"web", "voice"}


def test_tables_show_the_papers_example(mood, say):
    mood.wait_epochs(1)  # the first after the reset may have logged the plan before it
    assert "video bob 13 Mbit/s 7.5 Mbit/s" in say("demand list --user bob")
    assert say("demand list --state failed") == "No such demands."
    assert "1:4 - 10 Mbit/s rest 3 18 Mbit/s 10 Mbit/s 0 bit/s 0.50" in say("ports")
    assert "bob 13 Mbit/s 5 Mbit/s 10 Mbit/s Mg 7.5 Mbit/s 7.5 Mbit/s 0 bit/s 0.50 0.58" in say("ports 1:4")
    assert "alice 3 Mbit/s 1.5 Mbit/s 0 bit/s 0.50 0.50" in say("users")
    assert say("users bob --last 2").count("mood 13 Mbit/s") == 2
    assert "3 demands of 3 users" in say("status")
    assert "carol 2 Mbit/s 1 Mbit/s" in say("watch --count 1")
    assert "carol 2 Mbit/s 0 bit/s 2 Mbit/s Gm" in say("watch 1:4 --count 1")


def test_json_is_what_the_api_says(mood):
    assert moodctl_json("demand", "list", url=mood.url)["demands"] == mood.get("/demands")["demands"]
    assert moodctl_json("ports", url=mood.url) == mood.get("/ports")
    frames = list(map(json.loads, moodctl("watch", "--count", 3, "--json", url=mood.url).stdout.splitlines()))
    assert frames[0]["epoch"] < frames[1]["epoch"] < frames[2]["epoch"]
    assert frames[2]["ports"][0]["mood"] == 0.5


def test_a_quote_is_what_adding_then_gives(mood, say):
    demand = "6M ipv4_src=10.0.0.9 --id new --path 1:4"
    quote = moodctl_json("quote", *demand.split(), url=mood.url)
    assert "bob 7.5 Mbit/s 4.762 Mbit/s 2.738 Mbit/s" in say(f"quote {demand}")
    assert "new" not in mood.demands()
    added = moodctl_json("demand", "add", *demand.split(), "--wait", 10, url=mood.url)
    assert (
        added["allocated_bps"] == quote["demands"][0]["allocated_bps"] == pytest.approx(60e6 / 21, abs=1000)
    )


def test_explain_derives_the_share(mood, say):
    words = say("explain video")
    assert "Port 1:4 limits it" in words
    assert "18 Mbit/s: bob 13 Mbit/s, alice 3 Mbit/s, carol 2 Mbit/s" in words
    assert "5 Mbit/s + 0.5 x (10 Mbit/s - 5 Mbit/s) = 7.5 Mbit/s" in words

    assert say("rule maxmin") == "maxmin"
    mood.wait_epochs(2)
    assert "That makes the share 5 Mbit/s" in say("explain video")
    assert "No port on its path (1:4) limits it" in say("explain web")
    assert say("rule --reset") == "mood"

    say("demand add 13M ipv4_src=10.0.0.7 --id second --user bob --path 1:4 --wait 10")
    mood.wait_epochs(2)
    assert "3.75 Mbit/s of the 7.5 Mbit/s goes to video" in say("explain video")


def test_explain_does_not_pass_off_an_old_share_as_a_changed_demands(mood, say, monkeypatch):
    # Under churn, a demand that was replaced reads like this until the next epoch.
    old = Client(mood.url, token="").demand("video")
    changed = replace(old, requested_bps=10**6, effective_bps=10**6, bottleneck=None, state="pending")
    monkeypatch.setattr(Client, "demand", lambda *_: changed)
    assert "asks for 1 Mbit/s and has no share yet" in say("explain video")


def test_a_demand_with_no_route_is_never_reported_as_enforced(mood, say):
    add = "demand add 1M ipv4_dst=10.9.9.9 --id lost --path 1:9 --wait 0"
    say(add, status=6)
    mood.wait_state("lost", state="unroutable")
    assert "lost is unroutable" in say(add, status=6)
    assert "has no route" in say("explain lost")
    assert "1 unroutable, such as lost" in say("doctor")


def test_an_import_is_all_or_nothing(mood, say, tmp_path):
    path = tmp_path / "demands.csv"
    rows = "Plan\nID;Rate;IPv4 src;Path\na;1,5 Mbps;10.0.0.5;1:3\n\nb;2M;10.0.0.{};1:3\n"
    path.write_text(rows.format(2), "utf-16")
    assert 'row 5: demand "video" has the same match' in say("demand import", path, status=1)
    assert len(mood.demands()) == 3
    assert "Imported 2 demands" in say("demand import - --wait 10", stdin=rows.format(6))
    assert mood.demands()["a"]["confirmed_bps"] == 1_500_000


def test_capacities_are_set_and_unset(mood, say, module_ovs):
    say("capacity set 1:4=20Mbps, 0000000000000001:3 1 Gbit/s")
    assert "port 1:9 is down" in say("capacity set 1:4=20,0Mbps,0000000000000001:9=1G")
    wait_until(lambda: rates_on_switch(module_ovs) == [2000, 3000, 13000])
    assert "1:3 1 Gbit/s set over REST" in say("capacity list")
    say("capacity unset 1:3 1:9")
    mood.wait_epochs(2)
    capacities = moodctl_json("capacity", "list", url=mood.url)["capacities"]
    assert capacities == {"1:1": None, "1:2": None, "1:3": None, "1:4": 20_000_000}


def test_an_exported_state_comes_back_whole(mood, say, tmp_path):
    backup = tmp_path / "backup.json"
    say("rule cel")
    say("demand add 1M tcp_dst=22 --id Zoë --ttl 1h")
    before = mood.get("/state")
    assert "Exported 4 demands" in say("state export", backup)
    assert stat.S_IMODE(backup.stat().st_mode) == 0o600
    reset(mood)
    assert "--replace discards them" in say("state import", backup, status=1)
    backup.write_text(backup.read_text(), "utf-16")  # as PowerShell's `>` saves it
    assert "Imported 4 demands and the capacity of 1 port" in say("state import --replace", backup)
    assert mood.get("/state") == before


def test_a_failed_export_keeps_the_last_backup(tmp_path):
    backup = tmp_path / "backup.json"
    backup.write_text("the last one")
    moodctl("state", "export", backup, url=f"127.0.0.1:{free_port()}", status=3)
    assert backup.read_text() == "the last one"


def test_doctor_finds_wrong_capacities(mood, say):
    findings = json.loads(say("doctor --json"))["findings"]
    # On a busy machine, an epoch may well have overrun.
    assert {finding["level"] for finding in findings if "last epoch" not in finding["detail"]} == {"ok"}
    say("capacity set 1:4=10kbps 7:1=1G")
    say("demand add 1M tcp_dst=22 --path 1:2 --wait 10")
    found = say("doctor")
    assert "no known speed, so no limit: 1:2 Mend: moodctl capacity set 1:2=RATE" in found
    assert "a unit may be wrong: 1:4" in found
    assert "a number may be wrong: 7:1" in found


def test_doctor_gives_a_mend_that_works_for_a_bridge(mood, say, module_ovs):
    module_ovs.add_bridge("old", dpid=2, protocols="OpenFlow10")
    try:
        findings = moodctl_json("doctor", url=mood.url, env=module_ovs.env)["findings"]
        protocol, controller = [finding for finding in findings if "bridge old" in finding["detail"]]
        assert "has no controller" in controller["detail"]
        module_ovs.vsctl(*protocol["mend"].split()[1:])
        assert "OpenFlow 1.3" not in say("doctor")
    finally:
        module_ovs.vsctl("del-br", "old")


def test_doctor_fails_until_there_is_a_usable_switch(module_ovs, controller, request):
    gone = moodctl("doctor", url=f"127.0.0.1:{free_port()}", env=module_ovs.env, status=3)
    assert "Mend: start `ryu-manager ryu_mood_app`" in gone.stdout
    mood = controller({"epoch": EPOCH_S})

    def diagnosis():
        return moodctl("doctor", url=mood.url, env=module_ovs.env, status=None).stdout

    assert "no switch is connected" in moodctl("doctor", url=mood.url, env=module_ovs.env, status=6).stdout
    module_ovs.add_bridge("s9", dpid=9, protocols="OpenFlow10", controllers=[mood.target])
    try:
        wait_until(lambda: "switch 9 speaks OpenFlow 1.0" in diagnosis())
        relay = Relay(request, mood)
        relay.report_max_meters(0)
        module_ovs.set_controllers("s9", [relay.target])
        module_ovs.vsctl("set", "bridge", "s9", "protocols=OpenFlow13")
        wait_until(lambda: "switch 9 has no meters" in diagnosis())
    finally:
        module_ovs.vsctl("del-br", "s9")
