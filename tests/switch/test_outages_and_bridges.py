"""An outage shows in /status, the log, the metrics and moodctl, and never in healthz."""

from tests.support.lab import wait_until
from tests.support.moodctl import moodctl, moodctl_json
from tests.support.scenes import pinned


def say(mood, *words, **how):
    return " ".join(moodctl(*words, url=mood.url, **how).output.split())


def test_an_outage_is_told_everywhere_and_taken_back(ovs, controller):
    mood = controller({"epoch": 0.2, "capacities": "1:3=10M, 2:1=10M"})
    for dpid in (1, 2, 3):
        ovs.add_bridge(f"s{dpid}", dpid, controllers=[mood.target])
    ovs.link("s1", 4, "s2", 4)
    mood.post("/demands", [pinned(1, "1M", [(1, 4), (2, 1)]), pinned(2, "1M", [(1, 2)])])
    mood.wait_state()
    mood.wait_epochs(5)
    assert mood.get("/status")["warnings"] == []

    for port in (2, 3, 4):  # a host, a port with a capacity, and the link
        ovs.set_port("s1", port, up=False)
    ovs.set_controllers("s3", [])
    faults = [
        "switch 3 has gone",
        "the link between 1:4 (s1-eth4) and 2:4 (s2-eth4) is down",
        "port 1:3 (s1-eth3) has a capacity, but is down",
        "1 demand has no route because of an outage",
    ]
    wait_until(lambda: all(fault in mood.log for fault in faults), what="the log to tell, unasked")
    assert [text.partition(". ")[0] for text in mood.get("/status")["warnings"]] == faults
    assert mood.request("GET", "/mood/healthz").status == 200
    metrics = mood.request("GET", "/mood/metrics").body.decode().splitlines()
    assert 'mood_warnings_by_kind{kind="link_down"} 1.0' in metrics
    assert "mood_user_lowest_ps 0.0" in metrics
    for output in (say(mood, "status"), say(mood, "doctor", env=ovs.env)):
        assert [output.count(fault) for fault in faults] == [1] * 4
    assert mood.get("/users/d1")["ps"] == mood.satisfaction()[-1]["ps"] == 0
    watched = say(mood, "watch", "--count", 1)
    assert "Warning: switch 3 has gone" in watched
    assert "d1 1 Mbit/s 0 bit/s 0 bit/s 0.00 0.00 1 Mbit/s" in watched

    for port in (3, 4):
        ovs.set_port("s1", port, up=True)
    ovs.set_controllers("s3", [mood.target])
    wait_until(lambda: not mood.get("/status")["warnings"], what="the warnings to clear")
    for fault in faults:
        assert (mood.log.count(fault), mood.log.count(f"cleared: {fault}")) == (2, 1)


def test_doctor_names_harmful_settings_of_this_controllers_bridges_only(ovs, controller):
    mood = controller({"epoch": 0.2})
    for dpid in (1, 2, 3):
        ovs.add_bridge(f"s{dpid}", dpid, controllers=[mood.target])
    for ends in (("s1", 3, "s2", 3), ("s1", 4, "s2", 4), ("s2", 2, "s3", 2)):  # s3 is off the loop
        ovs.link(*ends)
    stranger = controller({"epoch": 0.2})
    ovs.add_bridge("namesake", 1, controllers=[stranger.target])

    def found():
        findings = moodctl_json("doctor", url=mood.url, env=ovs.env, status=None)["findings"]
        return [finding for finding in findings if finding["check"] == "bridges"]

    wait_until(lambda: len(mood.get("/topology")["links"]) == 3, what="the links")
    wait_until(lambda: ovs.vsctl("show").count("is_connected: true") == 4, what="the database to catch up")
    assert [finding["detail"] for finding in found()] == [
        "no setting looks wrong on 3 bridges of this machine"
    ]

    for bridge in ("s1", "s3", "namesake"):
        ovs.vsctl("remove", "Bridge", bridge, "other_config", "disable-in-band")
        ovs.vsctl("del-fail-mode", bridge)
    ovs.vsctl("set", "Port", "s1-eth1", "tag=0", "--", "set", "Port", "s2-eth1", "trunks=10,20")
    members = ["--", "set", "Interface", "m1", "type=dummy", "--", "set", "Interface", "m2", "type=dummy"]
    ovs.vsctl("add-bond", "s3", "bond0", "m1", "m2", *members)
    wait_until(lambda: len(found()) == 4, what="four faults")
    vlans, bonds, in_band, fail_mode = findings = found()
    subjects = [finding["detail"].rpartition(": ")[2] for finding in findings]
    assert subjects == ["s1-eth1, s2-eth1", "bond0", "s1", "s1, s3"]
    assert "forwarding = normal" in vlans["mend"] and "forwarding = normal" in bonds["mend"]

    for finding in (in_band, fail_mode):
        ovs.vsctl(*finding["mend"].split()[1:])
    wait_until(lambda: found() == [vlans, bonds], what="the mends to work")
