"""A switch that another controller has used before."""

import re
import shlex

import pytest

from ryu_mood_app.lab.process import run
from tests.support.lab import wait_until
from tests.support.lab_traffic import OneSwitch
from tests.support.moodctl import moodctl


@pytest.mark.no_rates
def test_entries_left_by_simple_switch_13_are_named_and_the_given_mend_works(start_lab):
    lab, mood = start_lab(OneSwitch(None, 10), connect=False, ipv6=False)
    h1, h2 = lab.net.hosts

    def answered():
        return int(re.search(r"(\d+) received", h1.cmd(f"ping -c3 -i0.05 -W0.3 {h2.IP()}"))[1])

    earlier = lab.start_controller(apps=["ryu.app.simple_switch_13", "ryu.app.ofctl_rest"])
    lab.ovs.set_controllers("s1", [earlier.target])
    wait_until(lambda: answered() == 3 and len(lab.ovs.flows("s1")) == 3, what="simple_switch_13 to learn")
    earlier.kill()
    lab.connect(mood)

    # No meter takes less than 1 kbit/s, so this share drops everything.
    mood.post(
        "/demands", {"id": "none", "rate": "500bps", "match": {"ipv4_src": h1.IP(), "ipv4_dst": h2.IP()}}
    )
    reason = mood.wait_state(state="failed")["none"]["reason"]
    assert f"in_port=1,eth_src={h1.MAC()},eth_dst={h2.MAC()} actions=output:2" in reason
    command = re.search("`(.*)`", reason)[1]
    assert command in moodctl("doctor", url=mood.url, status=None).output

    run(shlex.split(command))
    mood.wait_state()
    assert answered() == 0
    mood.delete("/demands/none")
    wait_until(lambda: answered() == 3, what="pings to pass with no demand")
