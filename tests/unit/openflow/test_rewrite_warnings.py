"""Which demands miss the packets that another app rewrites. Entries and groups are packed by OS-Ken."""

import itertools
import random
import struct

import pytest
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from ryu_mood_app.model.parse import parse_demand
from ryu_mood_app.model.settings import Forwarding
from ryu_mood_app.openflow.codec import flow_listing
from ryu_mood_app.openflow.codec.rewrite_listing import Rewrite, WriteFinder
from ryu_mood_app.openflow.entries.rewrites import RewriteIndex
from tests.support.fake_channel import is_request
from tests.support.fake_node import FakeNode
from tests.support.fake_switch import DATAPATH
from tests.support.scenes import pinned

OUT = parser.OFPActionOutput(4)
ONWARD = parser.OFPInstructionGotoTable(2)
VIRTUAL = {"eth_type": 0x800, "ipv4_dst": "10.0.0.100"}
REAL = {"ipv4_dst": "10.0.0.4"}
TCP = {"eth_type": 0x800, "ip_proto": 6}
MAC = "02:00:00:00:00:04"
put = parser.OFPActionSetField


def applying(*actions):
    return parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, list(actions))


def writing(*actions):
    return parser.OFPInstructionActions(ofp.OFPIT_WRITE_ACTIONS, list(actions))


def flow_mod(match, *instructions, priority=5):
    mod = parser.OFPFlowMod(
        DATAPATH, table_id=1, priority=priority, match=parser.OFPMatch(**match), instructions=instructions
    )
    mod.serialize()
    return bytes(mod.buf)


def listed(match, *instructions):
    """As a row of flow statistics, whose match starts where that of a flow mod does."""
    mod = flow_mod(match, *instructions)
    return struct.pack("!HB45x", len(mod), 1) + mod[48:]


def group(group_id, *buckets):
    mod = parser.OFPGroupMod(
        DATAPATH, group_id=group_id, buckets=[parser.OFPBucket(actions=actions) for actions in buckets]
    )
    mod.serialize()
    return struct.pack("!H", len(mod.buf) - 8) + bytes(mod.buf[10:])


def advice(match, *rows, groups=b""):
    """What a demand is told to match, or None if it gets no warning."""
    finder = WriteFinder(groups)
    rewrites = []
    for row in rows:
        entry, _ = flow_listing.read_entry(row)
        rewrites += [Rewrite(entry, writes) for writes in finder.writes_of(flow_listing.instructions_of(row))]
    demand = parse_demand({"id": "a", "rate": "1M", "match": match}, 0)
    warning = RewriteIndex(rewrites).warning_for(demand.match)
    return warning and warning.partition("as they arrive: ")[2]


@pytest.mark.parametrize(
    ("instructions", "is_warned"),
    [
        ([applying(put(**REAL), OUT)], True),
        ([applying(put(**REAL)), ONWARD], True),
        ([writing(OUT, put(**REAL))], True),
        ([writing(OUT), applying(put(**REAL))], True),
        ([applying(put(**REAL), OUT, put(ipv4_dst="10.0.0.5"), OUT)], True),
        ([applying(put(**REAL), parser.NXActionResubmitTable(table_id=2))], True),
        ([applying(OUT, put(**REAL))], False),
        ([applying(put(**REAL), put(ipv4_dst="10.0.0.5"), OUT)], False),
        ([applying(put(**REAL), parser.OFPActionOutput(ofp.OFPP_CONTROLLER))], False),
    ],
)
def test_a_value_counts_only_if_a_packet_is_sent_on_with_it(instructions, is_warned):
    assert bool(advice(REAL, listed(VIRTUAL, *instructions))) == is_warned


@pytest.mark.parametrize(
    ("arriving", "written", "match", "expected"),
    [
        (VIRTUAL, REAL, {"ipv4_dst": "10.0.0.0/28"}, "ipv4_dst=10.0.0.100"),
        (VIRTUAL, REAL, {"ipv4_dst": "10.0.0.0/24"}, None),
        (VIRTUAL, REAL, {"ipv4_src": "10.0.0.4"}, None),
        (VIRTUAL, {"eth_dst": MAC}, {"ipv4_dst": "10.0.0.100"}, None),
        (VIRTUAL, {"eth_dst": MAC}, {"eth_dst": MAC}, "ipv4_dst=10.0.0.100, no eth_dst"),
        ({**VIRTUAL, "ip_proto": 6}, REAL, {**REAL, "ip_proto": 17}, None),
        (
            {"eth_type": 0x800, "ipv4_src": "10.0.0.0/8"},
            {"ipv4_src": "192.0.2.1"},
            {"ipv4_src": "192.0.2.1"},
            "ipv4_src=10.0.0.0/8",
        ),
        (
            {"eth_type": 0x86DD, "ipv6_dst": "fd00::64"},
            {"ipv6_dst": "fd00::4"},
            {"ipv6_dst": "fd00::4"},
            "ipv6_dst=fd00::64",
        ),
        ({}, REAL, {"ipv6_dst": "::/64", "udp_dst": 5}, None),
        ({**TCP, "tcp_dst": (80, 0xFFF0)}, {"tcp_dst": 8080}, {"tcp_dst": 8080}, "tcp_dst=80-95"),
        ({"vlan_vid": 0x1005}, {"vlan_vid": 0x1007}, {"vlan_vid": 7}, "vlan_vid=5"),
        ({"vlan_vid": 0}, {"vlan_vid": 7}, {"vlan_vid": 7}, "no vlan_vid"),
        ({**TCP, "ip_dscp": 0}, {"ip_dscp": 26}, {"ipv4_src": "10.0.0.1", "ip_dscp": 26}, "ip_dscp=0"),
    ],
)
def test_the_warning_gives_the_value_before_the_rewrite(arriving, written, match, expected):
    assert advice(match, listed(arriving, applying(put(**written), OUT))) == expected


def test_a_tag_that_is_taken_off_again_is_no_rewrite():
    row = listed({}, applying(put(vlan_vid=0x1007), parser.OFPActionPopVlan(), OUT))
    assert advice({"vlan_vid": 7}, row) is None


def test_a_rewrite_that_the_demand_covers_does_not_hide_one_that_it_misses():
    rewrite = applying(put(**REAL), OUT)
    rows = [listed({**VIRTUAL, "ipv4_dst": address}, rewrite) for address in ("10.0.0.1", "10.0.1.1")]
    assert advice({"ipv4_dst": "10.0.0.0/24"}, *rows) == "ipv4_dst=10.0.1.1"


def test_groups_that_loop_multiply_or_are_missing_end_the_search():
    groups = b""
    for number in range(1, 8):  # with no bound, 30 to the power of 7 ways
        onward = [parser.OFPActionGroup(number + 1)]
        groups += group(number, *([put(tcp_src=port), *onward] for port in range(30)))
    groups += group(8, [parser.OFPActionGroup(1)], [parser.OFPActionGroup(99)], [OUT, put(**REAL)])
    row = listed(VIRTUAL, applying(parser.OFPActionGroup(1)))
    assert advice(REAL, row, groups=groups) == "ipv4_dst=10.0.0.100"


def test_warnings_agree_with_trying_every_packet():
    dice = random.Random(1)

    def block(values):
        size = dice.choice([1, 2, 8])
        first = dice.randrange(0, len(values), size)
        return values[first : first + size]

    def prefix(hosts):
        return f"10.0.0.{hosts[0]}/{33 - len(hosts).bit_length()}"

    outcomes = set()
    for _ in range(1000):
        hosts, ports = block(range(8)), block(range(8, 16))
        new_host, new_port = dice.choice([None, *range(8)]), dice.choice([None, None, *range(8, 12)])
        wanted_hosts = block(range(8))
        first, last = sorted(dice.choices(range(8, 16), k=2))
        wanted = set(itertools.product(wanted_hosts, range(first, last + 1)))

        misses = False
        for host, port in itertools.product(hosts, ports):
            after = (host if new_host is None else new_host, new_port or port)
            misses |= after in wanted and (host, port) not in wanted

        actions = [] if new_host is None else [put(ipv4_dst=f"10.0.0.{new_host}")]
        actions += [put(tcp_dst=new_port)] if new_port else []
        arriving = {**TCP, "ipv4_dst": prefix(hosts), "tcp_dst": (ports[0], 2**16 - len(ports))}
        match = {"ipv4_dst": prefix(wanted_hosts), "tcp_dst": f"{first}-{last}"}
        assert bool(advice(match, listed(arriving, applying(*actions, OUT)))) == misses
        outcomes.add(misses)
    assert outcomes == {False, True}


@pytest.fixture
def beside(clock):
    node = FakeNode(clock, forwarding=Forwarding.NORMAL)
    return node, node.add_switch()


def test_an_app_that_answers_arp_gives_no_warning(beside):
    node, wire = beside
    node.post(pinned(1, "1M", match={"eth_src": MAC}))
    answer = applying(put(eth_src=MAC), parser.OFPActionOutput(ofp.OFPP_IN_PORT))
    wire.switch.answer(flow_mod({"eth_type": 0x806}, answer))
    node.run(2)
    assert node.report().demand_warnings == {}

    wire.switch.answer(flow_mod({"eth_type": 0x800}, answer))
    node.run(2)
    assert list(node.report().demand_warnings) == ["d1"]


def test_a_large_table_is_listed_less_often_and_our_own_never_in_full(beside):
    node, wire = beside

    def full_listings(table, seconds):
        since = len(wire.sent)
        node.run(seconds)
        requests = [raw for raw in wire.sent[since:] if is_request(raw, ofp.OFPMP_FLOW)]
        return sum(raw[16] == table and not any(raw[40:48]) for raw in requests)

    assert full_listings(0, seconds=5) == 0
    assert full_listings(1, seconds=10) >= 9
    for port in range(5000):
        wire.switch.answer(flow_mod({**TCP, "tcp_dst": port}, applying(OUT)))
    assert full_listings(1, seconds=10) == 2
