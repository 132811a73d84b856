"""Rates, names, matches and paths as people write them, and the message for each mistake."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ryu_mood_app.model.parse import FieldError, match_fields, parse_demand
from ryu_mood_app.model.text import decode_text, shown
from ryu_mood_app.model.units import format_rate, parse_dpid, parse_port, parse_rate, parse_ttl
from ryu_mood_app.model.values import MAX_HOPS, Port

quick = settings(max_examples=150, derandomize=True, deadline=None, database=None)


def parsed(**fields):
    return parse_demand({"rate": "1M", "match": {"ipv4_dst": "10.0.0.4"}, **fields}, now=100.0)


@pytest.mark.parametrize(
    "written",
    [
        *(1_500_000, 1.5e6, "1500000", "1.5e6", "1,500,000", " 1.5M ", "1.5m", "1500k", "1500 Kbps"),
        *("1.5 Mbit/s", "1.5MBit/s", "1.5mbit", "1.5 Mbits/sec", "1.5Mb/s", "0.0015gbps", "1,5 Mbps"),
        "1.5\u00a0Mbit/s",
        *("+1,500,000", "0,0015G", "1500,00k"),
    ],
)
def test_every_spelling_gives_the_same_rate(written):
    assert parse_rate(written) == 1_500_000


def test_zero_and_tiny_rates_with_a_unit_are_valid():
    assert [parse_rate(written) for written in (0, "0", "0Mbps", "10bps", 1000)] == [0, 0, 0, 10, 1000]


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        *((written, "80Mbps if you mean bytes") for written in ("10MB", "10 MB/s", "10MBps", "10 Mbytes/s")),
        *((written, "ambiguous") for written in (10, "10", 999, 0.5, "1,500k")),
        *((written, "the comma") for written in ("1000,000", "+1,500k", "1,500e3")),
        *((written, "not a rate") for written in (True, None, "", "fast", "1.2.3M", "NaN", "1" * 99, [1])),
        *((written, "between 0 and") for written in (-1, "-1M", "5T", float("nan"), float("inf"), 10**5000)),
        ("10 Mibit/s", "unknown unit"),
        ("0.1bps", "less than 1"),
    ],
    ids=shown,
)
def test_a_doubtful_rate_is_refused_with_its_cause(written, cause):
    with pytest.raises(ValueError, match=cause):
        parse_rate(written)


@quick
@given(st.integers(0, 4 * 10**12))
def test_a_formatted_rate_reads_back(bps):
    assert parse_rate(format_rate(bps)) == pytest.approx(bps, rel=1e-3)


def test_rates_are_formatted_for_people():
    assert [format_rate(bps) for bps in (0, 7_500_000, 999_999)] == ["0 bit/s", "7.5 Mbit/s", "1 Mbit/s"]


@pytest.mark.parametrize("dpid", [1, 2**16 - 1, 2**16, 10**15, 2**64 - 1])
def test_a_port_in_a_message_can_be_typed_back(dpid):
    assert parse_port(str(Port(dpid, 4))) == Port(dpid, 4)


def test_dpids_ports_and_times():
    spellings = (16, "16", "0x10", "0000000000000010", "00:00:00:00:00:00:00:10", 16.0)
    assert {parse_dpid(written) for written in spellings} == {16}
    assert parse_port(" 000000000000001A:4") == Port(26, 4)
    assert {parse_ttl(written) for written in (300, "300", "300 s", "5min", "5m")} == {300.0}


@pytest.mark.parametrize(
    ("parse", "written"),
    [
        *((parse_dpid, written) for written in ("1a", -1, 2**64, True, 1.5, 1e18)),
        *((parse_port, written) for written in ("4", "1:0", "1:4294967293", "1:")),
        *((parse_ttl, written) for written in (0, -1, True, "soon", "5 weeks", 1e12, float("nan"))),
    ],
)
def test_bad_dpids_ports_and_times(parse, written):
    with pytest.raises(ValueError, match="is not a"):
        parse(written)


@pytest.mark.parametrize(
    ("written", "canonical"),
    [
        ({"udp_dst": "80"}, {"eth_type": 0x800, "ip_proto": 17, "udp_dst": 80}),
        ({"ip_proto": "TCP", "tcp_src": 80.0}, {"eth_type": 0x800, "ip_proto": 6, "tcp_src": 80}),
        ({"ip_proto": "icmpv6"}, {"eth_type": 0x86DD, "ip_proto": 58}),
        ({"eth_type": "0x86DD", "ip_dscp": "af41"}, {"eth_type": 0x86DD, "ip_dscp": 34}),
        ({"ipv6_dst": "FD00:0::1:2/112"}, {"eth_type": 0x86DD, "ipv6_dst": "fd00::1:0/112"}),
        ({"ipv4_src": "0.0.0.0/0"}, {"eth_type": 0x800}),
        ({"ipv4_src": " 10.0.0.2/32"}, {"eth_type": 0x800, "ipv4_src": "10.0.0.2"}),
        *(
            ({"ipv4_src": prefix}, {"eth_type": 0x800, "ipv4_src": "10.1.0.0/16"})
            for prefix in (
                "10.1.2.3/16",
                "10.1.0.0/255.255.0.0",
                ["10.1.0.0", "255.255.0.0"],
                ("10.1.0.0", 16),
            )
        ),
        *(
            ({"eth_src": mac}, {"eth_src": "aa:bb:cc:00:00:01"})
            for mac in ("AA:BB:CC:00:00:01", "aa-bb-cc-00-00-01", "aabb.cc00.0001")
        ),
        *(({"vlan_vid": vid, "vlan_pcp": 0}, {"vlan_vid": 100, "vlan_pcp": 0}) for vid in (100, "0x1064")),
        ({"vlan_vid": 0x1000}, {"vlan_vid": 0x1000}),
    ],
)
def test_a_match_has_one_canonical_form_that_reads_back(written, canonical):
    match = parsed(match=written).match
    assert match_fields(match) == canonical
    assert parsed(match=canonical).match == match


@pytest.mark.parametrize(
    ("match", "field", "cause"),
    [
        ({}, "match", "every packet"),
        ({"ipv4_src": None}, "match", "every packet"),
        ({"tp_dst": 80}, "match.tp_dst", "needs its protocol"),
        ({"nw_src": "10.0.0.1"}, "match.nw_src", "ipv4_src"),
        ({"ipv4_dest": "10.0.0.1"}, "match.ipv4_dest", "did you mean ipv4_dst"),
        ({"eth_type": "arp"}, "match.eth_type", "never metered"),
        ({"eth_type": 0x88CC}, "match.eth_type", "never metered"),
        ({"eth_dst": "01:80:C2:00:00:0E"}, "match.eth_dst", "never metered"),
        ({"ip_proto": 58, "icmpv6_type": 135}, "match.icmpv6_type", "never metered"),
        ({"ipv6_dst": "ff02::1:ff00:2"}, "match.ipv6_dst", "never metered"),
        ({"eth_type": 800}, "match.eth_type", "0x0800"),
        ({"eth_type": "ipv6", "ipv4_src": "10.0.0.1"}, "match.eth_type", "contradicts"),
        ({"eth_type": 0x8847, "udp_dst": 1}, "match.eth_type", "not IP"),
        ({"ipv4_src": "10.0.0.1", "ipv6_dst": "::1"}, "match.ipv6_dst", "both"),
        ({"ip_proto": "udp", "tcp_dst": 80}, "match.ip_proto", "contradicts"),
        ({"ip_proto": "icmp", "ipv6_src": "fd00::1"}, "match.ip_proto", 'write "icmpv6"'),
        ({"ip_proto": "icmpv6", "ipv4_src": "10.0.0.1"}, "match.ip_proto", 'write "icmp"'),
        ({"tcp_src": 1, "udp_dst": 2}, "match.udp_dst", "both"),
        ({"tcp_dst": 65536}, "match.tcp_dst", "0 to 65535"),
        ({"tcp_dst": True}, "match.tcp_dst", "true"),
        ({"vlan_pcp": 1}, "match.vlan_pcp", "vlan_vid"),
        ({"vlan_vid": 0}, "match.vlan_vid", "ambiguous"),
        *(
            ({"ipv4_src": text}, "match.ipv4_src", "not an IPv4")
            for text in ("", "10.1", "010.0.0.1", "10.0.0.0/33", "10.0.0.0/", "10.0.0.0/255.0.255.0", "::1")
        ),
        ({"eth_src": "aa:bb:cc:00:00"}, "match.eth_src", "not a MAC"),
    ],
)
def test_a_bad_match_names_its_field_and_cause(match, field, cause):
    with pytest.raises(FieldError, match=cause) as caught:
        parsed(match=match)
    assert caught.value.field == field


def test_defaults():
    first, second = parsed(), parsed()
    assert first.id != second.id
    assert (first.user, first.path, first.expires_at) == (first.id, (), None)
    assert (parsed(id=7).id, parsed(ttl="1min").expires_at) == ("7", 160.0)
    assert parsed(path=[{"dpid": "0000000000000002", "port": "1"}, "1:4"]).path == ((2, 1), (1, 4))


def test_a_name_is_trimmed_and_composed():
    assert parsed(user=" Jose\u0301 ").user == "Jos\u00e9"


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        *(({"id": name}, "id") for name in ("", " ", "..", "a\nb", "x" * 201, "a\u202eb", "\ud800", True)),
        ({"path": ["1:4", "1:2"]}, "path[1]"),
        ({"path": [{"dpid": 1}]}, "path[0].port"),
        ({"path": [f"{dpid}:1" for dpid in range(MAX_HOPS + 1)]}, "path"),
        ({"ipv4_src": "10.0.0.1"}, "ipv4_src"),
    ],
    ids=shown,
)
def test_a_bad_demand_names_its_field(fields, field):
    with pytest.raises(FieldError) as caught:
        parsed(**fields)
    assert caught.value.field == field


_KEYS = st.sampled_from(["id", "rate", "ttl", "path", "dpid", "port", "ipv4_src", "tcp_dst", "x` - at `$.id"])
_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters()),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(_KEYS | st.text(), inner, max_size=3),
    max_leaves=5,
)


@quick
@given(_KEYS, _JSON, st.booleans())
def test_any_json_gives_a_demand_or_a_one_line_refusal(key, value, in_match):
    try:
        assert (parsed(match={key: value}) if in_match else parsed(**{key: value})).rate_bps >= 0
    except FieldError as error:
        assert len(str(error).encode().splitlines()) == 1


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_in_any_usual_encoding(encoding):
    assert decode_text('{"user": "Zoë"}'.encode(encoding)) == '{"user": "Zoë"}'


@pytest.mark.parametrize(
    "data", [b"\xff\xfe{", b"\xef\xbb\xbf\xff", b"SQLite format 3\0", b"Zo\xc3\xab \xe9"]
)
def test_what_is_not_text_is_refused(data):
    with pytest.raises(ValueError, match="UTF-8"):
        decode_text(data)
