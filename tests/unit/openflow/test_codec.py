"""The bulk codec against Ryu's own, byte for byte."""

import struct
from types import SimpleNamespace

import numpy as np
import pytest
from ryu.lib.packet import lldp, packet
from ryu.ofproto import ofproto_v1_3 as ofp
from ryu.ofproto import ofproto_v1_3_parser as ryu

from ryu_mood_app.model.parse import parse_demand
from ryu_mood_app.model.values import Port
from ryu_mood_app.network.discovery import Probe
from ryu_mood_app.openflow.codec import frames, messages, oxm, statistics

DATAPATH = SimpleNamespace(ofproto=ofp, ofproto_parser=ryu)


def packed(message, xid=9):
    message.set_xid(xid)
    message.serialize()
    return bytes(message.buf)


def match_of(fields):
    """Ryu takes a value and its mask as a tuple, and a demand takes them as a list."""
    given = {name: list(value) if isinstance(value, tuple) else value for name, value in fields.items()}
    return parse_demand({"rate": "1M", "match": given}, 0).match


@pytest.mark.parametrize(
    "fields",
    [
        {"eth_src": "00:00:00:00:00:01", "eth_dst": "00:00:00:00:00:02", "vlan_vid": 0x1007, "vlan_pcp": 3},
        {"eth_type": 0x800, "ipv4_src": ("10.1.0.0", "255.255.128.0"), "ipv4_dst": "10.0.0.4", "ip_dscp": 46},
        {"eth_type": 0x800, "ip_proto": 6, "tcp_src": 1, "tcp_dst": 65535},
        {
            "eth_type": 0x86DD,
            "ipv6_src": "::1",
            "ipv6_dst": ("2001::", "ffff::"),
            "ip_proto": 17,
            "udp_dst": 53,
        },
    ],
)
def test_flow_mods(fields):
    key = oxm.key(3, 4321, oxm.in_port(7) + oxm.fields(match_of(fields)))
    match = ryu.OFPMatch(_ordered_fields=[("in_port", 7), *fields.items()])
    common = {"cookie": messages.COOKIE, "table_id": 3, "priority": 4321, "match": match}
    common.update(out_port=ofp.OFPP_ANY, out_group=ofp.OFPG_ANY)
    actions = [
        ryu.OFPActionSetField(eth_src="02:00:00:00:00:01"),
        ryu.OFPActionOutput(4, 0),
        ryu.OFPActionOutput(ofp.OFPP_CONTROLLER, ofp.OFPCML_NO_BUFFER),
    ]
    theirs = [
        ryu.OFPInstructionMeter(70000),
        ryu.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions),
        ryu.OFPInstructionWriteMetadata(5, 2**40 - 1),
        ryu.OFPInstructionGotoTable(6),
    ]
    rewrite = oxm.set_field(oxm.field(oxm.ETH_SRC, b"\2\0\0\0\0\1"))
    ours = oxm.meter(70000) + oxm.apply(rewrite, oxm.output(4), oxm.output(messages.CONTROLLER))
    ours += oxm.write_metadata(5, 2**40 - 1) + oxm.goto(6)
    assert messages.flow_mod(9, key, ours) == packed(ryu.OFPFlowMod(DATAPATH, instructions=theirs, **common))
    delete = ryu.OFPFlowMod(DATAPATH, command=ofp.OFPFC_DELETE_STRICT, cookie_mask=2**64 - 1, **common)
    assert messages.flow_mod(9, key, None) == packed(delete)
    quick = ryu.OFPFlowMod(DATAPATH, command=ofp.OFPFC_DELETE_STRICT, cookie_mask=2**64 - 2, **common)
    assert messages.flow_mod(9, key, None, quick=True) == packed(quick)

    # Ryu sorts the fields otherwise, as another switch may when it lists its entries.
    reordered = packed(ryu.OFPFlowMod(DATAPATH, match=ryu.OFPMatch(in_port=7, **fields)))[48:]
    assert oxm.canonical_key(key[:3] + reordered) == oxm.canonical_key(key)
    assert oxm.meter_in(ours) == 70000


def test_meter_mods():
    ids, rate, burst = np.random.default_rng(1).integers(1, 2**32 - 2**16, (3, 50))
    commands = np.arange(50) % 2
    flags = ofp.OFPMF_KBPS | ofp.OFPMF_BURST | ofp.OFPMF_STATS
    theirs = [
        packed(ryu.OFPMeterMod(DATAPATH, command, flags, id_, [ryu.OFPMeterBandDrop(r, b)]), xid)
        for xid, (command, id_, r, b) in enumerate(np.array([commands, ids, rate, burst]).T.tolist(), 100)
    ]
    assert messages.meter_mods(
        100, ids=ids, command=commands, flags=messages.IN_KBIT, rate=rate, burst=burst
    ) == b"".join(theirs)
    assert messages.meter_deletes(9, ids=np.array([5])) == packed(
        ryu.OFPMeterMod(DATAPATH, ofp.OFPMC_DELETE, 0, 5)
    )
    assert messages.IN_PACKETS == ofp.OFPMF_PKTPS | ofp.OFPMF_BURST | ofp.OFPMF_STATS


def test_requests():
    everything = {"cookie": messages.COOKIE, "cookie_mask": 2**64 - 1}
    for ours, theirs in [
        (messages.request(messages.FLOW_STATS, 9), ryu.OFPFlowStatsRequest(DATAPATH, **everything)),
        (messages.request(messages.METER_STATS, 9), ryu.OFPMeterStatsRequest(DATAPATH)),
        (messages.request(messages.METER_CONFIG, 9), ryu.OFPMeterConfigStatsRequest(DATAPATH)),
        (messages.request(messages.METER_FEATURES, 9), ryu.OFPMeterFeaturesStatsRequest(DATAPATH)),
        (messages.request(messages.PORT_DESC, 9), ryu.OFPPortDescStatsRequest(DATAPATH)),
        (messages.master_request(9, 2**60), ryu.OFPRoleRequest(DATAPATH, ofp.OFPCR_ROLE_MASTER, 2**60)),
        (messages.message(messages.BARRIER_REQUEST, 9), ryu.OFPBarrierRequest(DATAPATH)),
        (
            messages.packet_out(9, oxm.output(2), b"frame"),
            ryu.OFPPacketOut(
                DATAPATH, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, [ryu.OFPActionOutput(2, 0)], b"frame"
            ),
        ),
    ]:
        assert ours == packed(theirs)


@pytest.mark.parametrize("bands", [[1, 1, 1], [1, 3, 0, 1]])
def test_meter_statistics(bands):
    noise = np.random.default_rng(2)
    entries = [noise.bytes(4) + struct.pack("!H", 40 + 16 * n) + noise.bytes(34 + 16 * n) for n in bands]
    theirs = [ryu.OFPMeterStats.parser(entry, 0) for entry in entries]
    ours = messages.meter_rows([entries[0], b"".join(entries[1:])], messages.METER_STATS_ROW)
    assert ours[["id", "flows", "bytes", "seconds", "nanoseconds", "dropped_bytes"]].tolist() == [
        (
            m.meter_id,
            m.flow_count,
            m.byte_in_count,
            m.duration_sec,
            m.duration_nsec,
            sum(b.byte_band_count for b in m.band_stats[:1]),
        )
        for m in theirs
    ]


def test_port_descriptions():
    ports = [
        (1, 0, 0, 10**7),
        (2, ofp.OFPPC_PORT_DOWN, 0, 0),
        (3, 0, ofp.OFPPS_LINK_DOWN, 1),
        (ofp.OFPP_LOCAL, ofp.OFPPC_PORT_DOWN, 0, 0),
    ]
    data = b"".join(
        struct.pack(ofp.OFP_PORT_PACK_STR, number, bytes(6), b"eth", config, state, 1, 2, 3, 4, kbit, 5)
        for number, config, state, kbit in ports
    )
    found = {number: (port.speed_bps, port.up) for number, port in statistics.ports(data).items()}
    assert found == {1: (10**10, True), 2: (0, False), 3: (1000, False)}


def test_a_probe_is_lldp_and_only_the_secret_reads_it():
    probe = Probe(Port(2**64 - 1, 77), True)
    frame = frames.probe_frame(probe, b"secret")
    assert len(packet.Packet(frame).get_protocol(lldp.lldp).tlvs) == 5
    assert frames.read_probe(frame, b"secret") == probe
    assert frames.read_probe(frame, b"other") is None
    assert frames.read_probe(frame[:20] + b"\0" + frame[21:], b"secret") is None
