"""Open vSwitch after kill -9, while the kernel still holds its meters."""

import re

from tests.support.lab import wait_until

DEMANDS = 1100  # the fault needs more than 1,017 meters


def test_a_switch_that_lost_its_meters_in_a_crash_names_a_remedy_that_works(lab, mood):
    common = {"user": "many", "rate": "5kbps", "path": [{"dpid": 1, "port": 6}]}
    sources = [f"10.9.{n // 256}.{n % 256}" for n in range(DEMANDS)]
    mood.post("/demands", [{"id": source, "match": {"ipv4_src": source}, **common} for source in sources])

    def last_demand_once(state):
        def reached():
            view = mood.get(f"/demands/{sources[-1]}")
            return view if view["state"] == state else None

        return wait_until(reached, timeout=60, what=f"the last demand to be {state}")

    def has_meters():
        return "max_meter:0" not in lab.ovs.ofctl("meter-features", "s1")

    last_demand_once("enforced")
    lab.ovs.restart()
    if not has_meters():  # newer releases do not have the fault
        reason = last_demand_once("failed")["reason"]
        print(reason)
        assert "switch 1 has no meters" in reason
        lab.ovs.vswitchd.terminate()
        lab.ovs.restart()
        assert not has_meters(), "a plain restart would be the gentler remedy"
        lab.ovs.appctl(*re.search("`ovs-appctl (.*)`", reason)[1].split())
        lab.ovs.vswitchd.wait()
        lab.ovs.restart()
    wait_until(lambda: len(lab.ovs.meters("s1")) >= DEMANDS, timeout=60)
    last_demand_once("enforced")
    assert not lab.net["h1"].pexec(["ping", "-c1", "-w10", "10.0.0.6"])[2]
