"""What the app reads of a switch besides its own entries, checked against Ryu's codec."""

import itertools
import random
import struct

import pytest
from ryu.ofproto import ofproto_v1_3 as ofp

from ryu_mood_app.model.values import Match
from ryu_mood_app.openflow.codec import flow_listing, frames, messages, oxm, statistics
from ryu_mood_app.openflow.entries import overlap
from ryu_mood_app.openflow.switch.port_rates import PortRates

MAC, NO_COUNTER = b"\2" * 6, 2**64 - 1


def test_which_ports_are_up():
    def ports(number, mac, config, state, kbit):
        row = struct.pack(ofp.OFP_PORT_PACK_STR, number, mac, b"e\x1b0", config, state, 1, 2, 3, 4, kbit, 5)
        return statistics.ports(row)

    assert ports(1, MAC, 0, 0, 10**7) == {1: (10**10, True, "e 0", False)}
    assert not ports(1, MAC, ofp.OFPPC_PORT_DOWN, ofp.OFPPS_LINK_DOWN, 0)[1].up
    assert not ports(1, bytes(6), 0, ofp.OFPPS_LINK_DOWN, 0)[1].up
    assert ports(1, bytes(6), ofp.OFPPC_PORT_DOWN, ofp.OFPPS_LINK_DOWN, 0)[1].up  # in another namespace
    assert ports(ofp.OFPP_LOCAL, MAC, 0, 0, 0)[ofp.OFPP_LOCAL].up
    assert ports(ofp.OFPP_LOCAL, MAC, ofp.OFPPC_PORT_DOWN, 0, 0) == {}


@pytest.mark.parametrize(
    ("kbit", "max_kbit", "is_nominal"), [(10**7, 0, True), (10**7, 10**7, False), (10**6, 0, False)]
)
def test_only_a_veths_speed_is_nominal(kbit, max_kbit, is_nominal):
    packed = struct.pack(ofp.OFP_PORT_PACK_STR, 1, MAC, b"eth1", 0, 0, 0, 0, 0, 0, kbit, max_kbit)
    assert statistics.ports(packed)[1].speed_is_nominal == is_nominal


def test_a_counter_that_is_missing_or_restarts_gives_no_rate():
    def counts(*rows):
        return statistics.port_counts(
            b"".join(
                struct.pack(
                    ofp.OFP_PORT_STATS_PACK_STR, n, 1, 2, 3, sent, 4, dropped, 5, 6, 7, 8, 9, 10, age, 0
                )
                for n, (sent, dropped, age) in enumerate(rows, 1)
            )
        )

    rates = PortRates()
    rates.read(
        counts((100, 0, 1), (NO_COUNTER, NO_COUNTER, 1), (900, 0, 1), (100, 0, 9), (0, 0, 2**32 - 1)), 0
    )
    rates.read(
        counts((300, 1, 3), (NO_COUNTER, NO_COUNTER, 3), (5, 0, 3), (500, 0, 1), (50, 0, 2**32 - 1)), 4
    )
    assert (rates.sent_bps, rates.congested) == ({1: 800, 5: 100}, [1])


@pytest.mark.parametrize(("ttl", "own"), [(64, True), (128, True), (255, True), (63, False), (126, False)])
def test_a_data_packet_shows_its_senders_address_only_before_any_router(ttl, own):
    ipv4 = b"\x08\0" + struct.pack("!B7xB3x4s4x", 0x45, ttl, b"\n\0\0\1")
    ipv6 = b"\x86\xdd" + struct.pack("!B6xB16s16x", 0x60, ttl, b"\xfd" * 16)
    for packet in (ipv4, ipv6):
        sighting = frames.read_sighting(bytes(6) + MAC + packet)
        assert (sighting.mac, bool(sighting.address)) == (MAC, own)


def as_listed(match):
    key = oxm.key(0, 1, oxm.fields(match))[3:]
    [(entry, _)] = flow_listing.foreign_entries(struct.pack("!H46x", 48 + len(key)) + key)
    return entry


def test_an_entry_with_our_cookie_is_not_foreign():
    row = struct.pack("!H22xQ16x", 56, messages.COOKIE) + oxm.key(0, 0)[3:]
    assert list(flow_listing.foreign_entries(row)) == []


def test_overlaps_agree_with_trying_every_packet():
    dice = random.Random(1)

    def some_match():
        length, protocol = dice.choice([0, 30, 31, 32]), dice.choice([None, 6, 17])
        address = dice.randrange(4) >> 32 - length << 32 - length
        return Match(
            eth_src=dice.choice([b"", MAC, bytes(6)]),
            eth_type=0x800,
            ip_dst=address.to_bytes(4, "big") if length else b"",
            ip_dst_len=length,
            ip_proto=protocol,
            l4_dst=protocol and dice.choice([None, 1, 2]),
        )

    def packets(m):
        every = itertools.product((MAC, bytes(6), b"other"), range(5), (1, 6, 17), (1, 2, 3))
        spare = 32 - m.ip_dst_len
        return {
            (mac, address, protocol, port)
            for mac, address, protocol, port in every
            if m.eth_src in (b"", mac) and m.ip_proto in (None, protocol) and m.l4_dst in (None, port)
            if address >> spare == int.from_bytes(m.ip_dst, "big") >> spare
        }

    outcomes = set()
    for _ in range(300):
        demand, entries = some_match(), [some_match() for _ in range(3)]
        index = overlap.OverlapIndex((overlap.of_entry(as_listed(m).fields), m) for m in entries)
        ours = overlap.of_demand(demand)
        found = index.overlapping(ours)
        assert bool(found) == any(packets(demand) & packets(entry) for entry in entries)
        for theirs, entry in found:
            assert packets(demand) & packets(entry)
            assert theirs.contains(ours) == (packets(demand) <= packets(entry))
        outcomes.add(bool(found))
    assert outcomes == {False, True}
