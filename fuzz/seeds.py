"""Valid inputs for each target, from which the fuzzer starts, and words that it splices into them."""

from __future__ import annotations

import struct

_ETHERNET = "020000000002 020000000001"
_IPV4_UDP = "0800 4500001c 00010000 40110000 0a000001 0a000002 13881389 00080000"
_IPV6 = f"86dd 60000000 0020 %s ff fd{'00' * 14}01 fd{'00' * 14}02"
_MATCH = bytes.fromhex("0001 0016 80000004 00000001 80000a02 0800 80001401 11") + bytes(1)
_INSTRUCTIONS = bytes.fromhex("00060008 00000007 00040018 00000000 00000010 00000002 ffff0000 00000000")


def _flow(cookie: bytes) -> bytes:
    rest = _MATCH + _INSTRUCTIONS + bytes.fromhex("00010008 02000000")
    return struct.pack("!HB9xH10x8s16x", 48 + len(rest), 1, 100, cookie) + rest


SEEDS: dict[str, list[bytes]] = {
    "rates": [
        b"10Mbps",
        b"1,5 Gbit/s",
        b"1,000,000",
        b"2e6",
        b"5min",
        b"0x1a:4",
        b"2030-01-02T03:04:05.6+01:00",
    ],
    "matches": [
        b"ipv4_src=10.0.0.0/24\nipv4_dst=10.0.1.1/255.255.255.0\nip_proto=udp\nudp_dst=5000-5100",
        b"ipv6_src=fd00::/64\nipv6_dst=ff02::1\ntcp_src=80\ntcp_dst=0x50\nip_dscp=46",
        b"eth_src=02:00:00:00:00:01\neth_dst=02-00-00-00-00-02\nvlan_vid=10\neth_type=0x800",
    ],
    "requests": [
        b'{"id": "a", "user": "b\\u00e9", "rate": "3M", "ttl": 9, "match": {"ipv4_src": "10.0.0.1"}}',
        b'{"rate": 1e6, "match": {"ipv4_src": "10.0.0.0/8"}, "each": "source", "path": ["1:4", {"dpid": 2,'
        b' "port": 1}], "starts_at": "2030-01-01T00:00:00Z", "lends": false}',
    ],
    "uplinks": [
        b'{"ports": ["s1-eth4", "1:LOCAL", "1:wan"], "down": "16Mbps", "up": 4e6, "default_up": 0,'
        b' "lan": ["10.0.0.1/16", "fd00::/48"]}',
    ],
    "subscribers": [
        b'[{"name": "a", "addresses": ["10.0.1.0/24", "fd00::/64", "02:00:00:00:00:07"], "down": "10M",'
        b' "min_down": "1M"}, {"name": 7, "addresses": "10.0.2.1", "up": 0, "min_up": null}]',
    ],
    "csv": [
        b"id,user,rate,ipv4_src,ipv4_dst,path\na,bob,3Mbps,10.0.0.1,10.0.0.2,1:4 2:1\n",
        b"sep=;\r\nUser;Source;Bandwidth (kbit/s);ttl\r\n"
        b'"a;b";10.0.0.0/24;1,5;5min\r\n;;;\r\nTotal;;1,5;\r\n',
        "user\tclaim\tunit\nb\xe9\t300\tMbit/s\nc\t1.3\tGbit/s\n".encode("utf-16"),
        b"id;rate;tcp_dst;Lends\na;3M;80;WAHR\nb;3M;81;0\nc;3M;82;\n",
        b'{"requested_bps": 3000, "match": {"vlan_vid": 1}, "lends": "yes", "lends_given": true}',
        b"# claims\nalice,3\nbob,13\n",
        b'{"version": 1, "demands": [{"id": "a", "requested_bps": 3000, "match": {"vlan_vid": 1}}]}',
        b'{"id": "a", "rate": "3M", "match": {"vlan_vid": 1}}\n{"id": "b", "rate": "3M", "match": {}}\n',
    ],
    "sheets": [
        b'Flat;IP address;Download (Mbps);Up\nA;"10.0.1.1, fd00::/64";1,5;2M\nA;10.0.1.8-11;;\nB;;0;-\n',
        b"Circuit ID,Circuit Name,Device ID,MAC,IPv4,Download Min Mbps,Download Max Mbps,Upload Max Mbps\n"
        b"# plans\n1,a,1,02:00:00:00:00:01,10.0.1.0/30,1,10,2\n1,a,2,,10.0.2.1\n",
    ],
    "config": [
        b"[DEFAULT]\nrule = maxmin\n[mood]\nepoch = 500 ms # quick\nheadroom = 10%\nmeter_ids = 10-99\n",
        b"[mood]\ncapacities = 1:4=1,5 Mbit/s,\n  s1-eth4=1G\nstate_dir = ~/$A\nrule_modules = a, ~/b.py\n",
        "[mood]\r\nreclaim_idle: 'yes'\r\ntable = 0x1\r\nforwarding = external\r\n".encode("utf-16"),
    ],
    "scenarios": [
        b"topology: dumbbell,3,bw=10\nrules: [mood, maxmin]\nduration: 30s\nrepeats: 2\nseed: 1\ndemands:\n"
        b"  - &a {user: alice, from: h1, to: h4, rate: 3Mbps, sends: 150%, lends: true}\n"
        b"  - {user: bob, from: h2, to: h5, rate: 13Mbps, traffic: cubic, start: 10s, stop: 20s}\n"
        b"policies:\n  bob: {guarantee: 2Mbps, weight: 2}\noptions: {epoch: 0.5}\nwarm_up: 1s\n",
    ],
    "replies": [
        _flow(b"mood"),
        _flow(b"other"),
        struct.pack("!BBHIHH4x", 4, 19, 16 + len(_flow(b"")), 1, 1, 0) + _flow(b""),
        struct.pack("!HHIHHII4x", 24, 5, 1, 1, 16, 1000, 80),
        struct.pack("!I4x6s2x16s8I", 1, b"\2" * 6, b"s1-eth1", *range(8)),
        bytes(16) + _MATCH + bytes(2) + bytes.fromhex(_ETHERNET + _IPV4_UDP),
    ],
    "frames": [
        bytes.fromhex(_ETHERNET + rest)
        for rest in (
            _IPV4_UDP,
            "8100 000a" + _IPV4_UDP,
            "0806 00010800 06040001 020000000001 0a000001 000000000000 0a000002",
            _IPV6 % "3a" + f"87000000 00000000 fd{'00' * 14}02 0101 020000000001",
            _IPV6 % "00" + "2c000000 00000000 11000001 00000001 13881389 00080000",
            "88cc 020704020000000001 04050200000001 06020078 0000",
        )
    ],
}

# Random bytes would seldom spell these.
WORDS = [
    *("0", "-1", "1e999", "1e-999", "nan", ".inf", "9" * 30, "9" * 60, "0x", "1_0", "%", "/0", "/33", "::"),
    *("\u00b2", "\u0663", "\u0130", "\u0301", "\u200b", "\ufeff", "\x85", "\\ud800", "\\u0000", "\r"),
    *("null", "true", "[]", "{}", '""', "*a", "&a ", "<<: ", "!!set ", "!!binary ", "? ", "---\n"),
    *("0001-01-01T00:00:00+23:59", "9999-12-31T23:59:60-23:59", "2030-13-45", "65536", "4294967296"),
]
