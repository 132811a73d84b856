"""What other apps send and receive, packed and parsed by the framework's own codec."""

import struct

import pytest

from ryu_mood_app.hosting import framework
from ryu_mood_app.openflow.codec import messages
from ryu_mood_app.openflow.renumbering import Renumbering
from ryu_mood_app.openflow.translator import Translator

DATAPATH = framework.module("ofproto.ofproto_protocol").ProtocolDesc(messages.VERSION)
ofp, parser = DATAPATH.ofproto, DATAPATH.ofproto_parser


def packed(message):
    message.set_xid(5)
    message.serialize()
    return bytes(message.buf)


def flow_mod(table, *instructions, **fields):
    return packed(parser.OFPFlowMod(DATAPATH, table_id=table, instructions=list(instructions), **fields))


def applying(*actions):
    return parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, list(actions))


def parsed(data):
    return framework.module("ofproto.ofproto_parser").msg(DATAPATH, *messages.HEADER.unpack_from(data), data)


def packet_in(table, reason=ofp.OFPR_ACTION, cookie=0):
    body = struct.pack("!IHBBQHH4x2x", ofp.OFP_NO_BUFFER, 0, reason, table, cookie, 1, 4)
    return messages.message(messages.PACKET_IN, 0, body)


def translator(mode="auto", table=0):
    return Translator(Renumbering(table, mode), 4, lambda _: range(100, 200))


@pytest.mark.parametrize(
    "naming",
    [
        parser.OFPInstructionGotoTable,
        lambda table: applying(parser.OFPActionOutput(2), parser.NXActionResubmitTable(table_id=table)),
        lambda table: applying(parser.NXActionLearn(table_id=table, specs=[])),
        lambda table: applying(parser.NXActionCT(0, "", 0, table, 0, [])),
    ],
    ids=["goto", "resubmit", "learn", "ct"],
)
def test_an_entry_that_leads_on_from_table_0_shifts_every_table(naming):
    match = parser.OFPMatch(eth_type=0x800, ipv4_src="10.0.0.1")
    apps = translator()
    assert apps.outbound(flow_mod(0, naming(2), match=match), None) == [flow_mod(1, naming(3), match=match)]
    assert apps.outbound(flow_mod(2), None) == [flow_mod(3)]


def test_a_resubmit_to_the_same_table_is_left_alone():
    same = applying(parser.NXActionResubmitTable(table_id=255))
    apps = translator()
    assert apps.outbound(flow_mod(0, same), None) == [flow_mod(1, same)]
    assert apps.outbound(flow_mod(2), None) == [flow_mod(2)]


def test_one_app_in_two_tables_is_shifted_but_two_apps_or_rest_calls_are_not():
    for first, second, real in (("a", "a", 2), ("a", "b", 1), (None, None, 1)):
        apps = translator()
        apps.outbound(flow_mod(0), first)
        assert apps.outbound(flow_mod(1), second)[-1] == flow_mod(real)


def test_behind_a_later_table_numbers_are_real_and_a_wipe_still_misses_us():
    apps = translator(table=2)
    onward = flow_mod(0, parser.OFPInstructionGotoTable(2))
    assert apps.outbound(onward, "a") == [onward]
    deletions = [parsed(mod) for mod in apps.outbound(flow_mod(255, command=ofp.OFPFC_DELETE), "a")]
    misses_ours = {mod.table_id: bool((mod.cookie ^ messages.COOKIE) & mod.cookie_mask) for mod in deletions}
    assert misses_ours == {0: False, 1: False, 2: True, 3: False}


def test_a_deletion_that_asks_for_our_cookie_does_not_reach_our_table():
    aimed = flow_mod(255, command=ofp.OFPFC_DELETE, cookie=messages.COOKIE, cookie_mask=2**64 - 1)
    assert [parsed(mod).table_id for mod in translator().outbound(aimed, None)] == [1, 2, 3]


def test_table_mods_and_table_features_are_renumbered():
    apps = translator("always")
    assert apps.outbound(packed(parser.OFPTableMod(DATAPATH, 0, 3)), None) == [
        packed(parser.OFPTableMod(DATAPATH, 1, 3))
    ]
    rows = b""
    for table in range(3):
        onward = parser.OFPTableFeaturePropNextTables(
            ofp.OFPTFPT_NEXT_TABLES, None, list(range(table + 1, 3))
        )
        rows += parser.OFPTableFeaturesStats(table, b"", 0, 0, 0, 9, [onward]).serialize()
    reply = messages.message(
        messages.MULTIPART_REPLY, 5, struct.pack("!H6x", ofp.OFPMP_TABLE_FEATURES) + rows
    )
    seen = parsed(apps.inbound(reply)[0]).body
    assert {row.table_id: row.properties[0].table_ids for row in seen} == {0: [1], 1: []}


def test_an_app_that_turns_events_off_does_so_only_for_the_apps():
    apps = translator()
    (sent,) = apps.outbound(
        packed(parser.OFPSetAsync(DATAPATH, [1 << ofp.OFPR_NO_MATCH, 0], [0, 0], [0, 0])), "a"
    )
    assert struct.unpack("!6I", sent[8:]) == (7, 0, 7, 0, 0, 0)
    assert apps.inbound(packet_in(1, ofp.OFPR_ACTION))[0] is None
    assert apps.inbound(packet_in(1, ofp.OFPR_NO_MATCH))[0] is not None


def test_our_packet_ins_are_not_the_apps():
    assert translator().inbound(packet_in(0, cookie=messages.COOKIE))[0] is None


def test_messages_keep_their_order_on_a_switch_that_refuses_to_list_its_meters():
    apps = translator()
    wipe = packed(parser.OFPMeterMod(DATAPATH, ofp.OFPMC_DELETE, meter_id=ofp.OFPM_ALL))
    questions = apps.outbound(wipe, "a")
    assert apps.outbound(flow_mod(1), "a") == []
    refusals = [
        messages.message(messages.ERROR, messages.HEADER.unpack_from(q)[3], bytes(4)) for q in questions
    ]
    assert [apps.inbound(refusal) for refusal in refusals] == [(None, []), (None, [flow_mod(1)])]


@pytest.mark.parametrize(
    ("sizes", "opened"),
    [({0: 0, 1: 5}, True), ({1: 5}, True), ({0: 1, 1: 0}, False), (None, False)],
    ids=["empty", "not listed", "in use", "sizes refused"],
)
def test_only_an_empty_table_is_opened_and_the_apps_wait_for_that(sizes, opened):
    apps = translator()
    xid = messages.HEADER.unpack_from(apps.open())[3]
    refusal = messages.message(messages.ERROR, xid, bytes(4))
    rows = b"".join(struct.pack("!B3xI16x", *row) for row in (sizes or {}).items())
    listing = messages.message(messages.MULTIPART_REPLY, xid, struct.pack("!H6x", ofp.OFPMP_TABLE) + rows)
    assert apps.outbound(flow_mod(0), "a") == []
    assert apps.inbound(listing if sizes else refusal) == (None, [])

    seen, (*ours, theirs) = apps.inbound(messages.message(messages.BARRIER_REPLY, xid))
    assert (seen, theirs, bool(ours)) == (None, flow_mod(1), opened)
    assert apps.inbound(refusal) == (None, []), "the refusal of one of our entries is not the apps'"
    assert apps.outbound(flow_mod(0), "a") == [flow_mod(1)]
