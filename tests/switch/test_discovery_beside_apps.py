"""Links and hosts under `forwarding = external`, and which packet-ins the other apps see."""

import re

from ryu_mood_app.openflow.codec import frames
from tests.support.lab import wait_until
from tests.support.scenes import FAST, announce, arp, mac

LISTENER = """
from ryu.base import app_manager
from ryu.controller import handler, ofp_event

class Listener(app_manager.RyuApp):
    @handler.set_ev_cls(ofp_event.EventOFPPacketIn, [handler.CONFIG_DISPATCHER, handler.MAIN_DISPATCHER])
    def packet_in(self, event):
        print("heard", event.msg.datapath.id, event.msg.data[:14].hex())
"""

# Like ryu.topology and rest_router, it speaks as soon as a switch connects, and may not do so again.
GREETER = """
from ryu.base import app_manager
from ryu.controller import handler, ofp_event

class Greeter(app_manager.RyuApp):
    @handler.set_ev_cls(ofp_event.EventOFPSwitchFeatures, handler.CONFIG_DISPATCHER)
    def connected(self, event):
        switch = event.msg.datapath
        ofp, parser = switch.ofproto, switch.ofproto_parser
        copy = [parser.OFPActionOutput(ofp.OFPP_CONTROLLER, ofp.OFPCML_NO_BUFFER)]
        apply = [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, copy)]
        switch.send_msg(parser.OFPFlowMod(switch, priority=0, instructions=apply))
        through = [parser.OFPActionOutput(ofp.OFPP_TABLE)]
        frame = bytes.fromhex("ffffffffffff0200000000099000").ljust(60, b"x")
        switch.send_msg(parser.OFPPacketOut(switch, ofp.OFP_NO_BUFFER, 1, through, frame))
"""


def test_an_apps_first_frame_is_not_lost_in_our_empty_table(ovs, controller, tmp_path):
    (listener := tmp_path / "listener.py").write_text(LISTENER)
    (greeter := tmp_path / "greeter.py").write_text(GREETER)
    mood = controller({**FAST, "forwarding": "external"}, apps=["ryu_mood_app", greeter, listener])
    ovs.add_bridge(controllers=[mood.target])
    wait_until(lambda: "heard 1 ffffffffffff0200000000099000" in mood.log, what="the frame to come back")


def test_both_find_links_and_hosts_and_the_other_apps_see_none_of_our_frames(ovs, controller, tmp_path):
    (tmp_path / "listener.py").write_text(LISTENER)
    apps = ["ryu_mood_app", "ryu.app.simple_switch_13", "ryu.app.rest_topology", tmp_path / "listener.py"]
    mood = controller({**FAST, "forwarding": "external"}, apps=apps, args=["--observe-links"])
    for dpid in (1, 2, 3):
        ovs.add_bridge(f"s{dpid}", dpid)
    ovs.link("s1", 3, "s2", 3)
    ovs.link("s2", 4, "s3", 3)
    # Only now, since Ryu may probe each port just once.
    for dpid in (1, 2, 3):
        ovs.set_controllers(f"s{dpid}", [mood.target])
    wait_until(lambda: len(mood.get("/topology")["links"]) == 2, what="our links")
    wait_until(
        lambda: len(mood.request("GET", "/v1.0/topology/links", prefix="").json) == 4, what="Ryu's links"
    )
    announce(ovs, mood, {1: (1, 1), 2: (2, 1), 3: (3, 1)})
    assert len(mood.get("/topology")["hosts"]) == 3

    # One frame is one packet-in on each switch: the app's own, and not our copy as well.
    ovs.inject("s1", 2, arp(9))
    wait_until(
        lambda: f"heard 3 {'ff' * 6}{mac(9).replace(':', '')}" in mood.log, what="the flood to reach s3"
    )
    heard = re.findall(r"heard (\d) (\w{12})(\w{12})", mood.log)
    assert [dpid for dpid, _, source in heard if source == mac(9).replace(":", "")] == ["1", "2", "3"]
    assert not {frames.OWN_MAC.hex(), frames.ECHO_MAC.hex()} & {address for row in heard for address in row}
