"""Stands for somebody's app with several tables, on Ryu or OS-Ken. It prints what the switch tells it.

TABLES lists its tables in the order in which it writes them. Each leads to the next higher one, and the
last sends packets to port 4 and to the app.
"""

import os

from ryu_mood_app.hosting import framework

handler, events = framework.module("controller.handler"), framework.module("controller.ofp_event")
TABLES = [int(table) for table in os.environ["TABLES"].split()]


class PipelineApp(framework.app_base()):
    @handler.set_ev_cls(events.EventOFPSwitchFeatures, handler.CONFIG_DISPATCHER)
    def connected(self, event):
        datapath = event.msg.datapath
        ofp, parser = datapath.ofproto, datapath.ofproto_parser
        self.wipe(datapath)
        for table in TABLES:
            outputs = [parser.OFPActionOutput(4), parser.OFPActionOutput(ofp.OFPP_CONTROLLER)]
            later = [other for other in TABLES if other > table]
            instruction = (
                parser.OFPInstructionGotoTable(min(later))
                if later
                else parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, outputs)
            )
            datapath.send_msg(
                parser.OFPFlowMod(datapath, cookie=7, table_id=table, priority=0, instructions=[instruction])
            )

    def wipe(self, datapath):
        ofp, parser = datapath.ofproto, datapath.ofproto_parser
        anywhere = {"table_id": ofp.OFPTT_ALL, "out_port": ofp.OFPP_ANY, "out_group": ofp.OFPG_ANY}
        datapath.send_msg(parser.OFPFlowMod(datapath, command=ofp.OFPFC_DELETE, **anywhere))
        datapath.send_msg(parser.OFPMeterMod(datapath, ofp.OFPMC_DELETE, meter_id=ofp.OFPM_ALL))

    @handler.set_ev_cls(events.EventOFPPacketIn, handler.MAIN_DISPATCHER)
    def packet_in(self, event):
        datapath = event.msg.datapath
        print(f"packet-in: table {event.msg.table_id}, cookie {event.msg.cookie}")
        brief = {"priority": 9, "hard_timeout": 1, "flags": datapath.ofproto.OFPFF_SEND_FLOW_REM}
        match = datapath.ofproto_parser.OFPMatch(in_port=99)
        datapath.send_msg(
            datapath.ofproto_parser.OFPFlowMod(datapath, table_id=max(TABLES), match=match, **brief)
        )

    @handler.set_ev_cls(events.EventOFPFlowRemoved, handler.MAIN_DISPATCHER)
    def removed(self, event):
        print(f"removed: table {event.msg.table_id}")
