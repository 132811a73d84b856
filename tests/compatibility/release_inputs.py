"""What record_release.py gives a release. Between them, these use every stored field.

When a release stores something new, add it here before recording.
"""

from datetime import date

TOKENS = {
    "root": "--role admin",
    "monitor": "--role read-only --expires 2099-01-31T09:00:00Z",
    "laptop": "--user bob --address 10.0.0.0/30 --address 02:00:00:00:00:02 --max-rate 20M --max-demands 5",
    "tv": "--user carol --address 10.0.5.0/24 --address fd00:c::/64 --receive --max-rate 8M --max-demands 2",
    "guest": "--address 10.0.6.1 --expires +5s",
}

_LATER = f"{date.today().year + 9}-01-31T09:00:00+01:00"
_DEMANDS = [
    {"id": "web", "user": "alice", "rate": "3M", "match": {"ipv4_src": "10.0.0.1"}, "path": ["1:4"]},
    {
        "id": "video",
        "user": "bob",
        "rate": "13M",
        "ttl": "3650d",
        "path": ["1:4"],
        "match": {"ipv4_src": "10.0.0.2", "ipv4_dst": "10.0.1.0/24", "udp_src": 1000, "udp_dst": 5201},
    },
    {
        "id": "voix/Zoë",
        "user": "李明",
        "rate": "2M",
        "path": ["1:4"],
        "match": {"eth_src": "02:00:00:00:00:03", "vlan_vid": 7, "vlan_pcp": 3, "ip_dscp": 46},
    },
    {
        "id": "v6",
        "rate": 0,
        "match": {"eth_dst": "02:00:00:00:00:04", "ipv6_dst": "fd00::/64", "tcp_dst": 80},
    },
    {
        "id": "ranges",
        "rate": "1M",
        "path": ["1:4"],
        "match": {"ipv6_src": "fd00:a::1", "tcp_src": "1024-2047", "tcp_dst": "5000-5100"},
    },
    {
        "id": "booked",
        "user": "alice",
        "rate": "4M",
        "starts_at": _LATER,
        "ttl": "3650d",
        "path": ["1:4"],
        "match": {"ipv4_src": "10.0.0.9"},
    },
    {"id": "uploads", "rate": "2M", "each": "source", "match": {"ipv4_src": "10.0.2.0/24"}, "path": ["1:4"]},
    {"id": "downloads", "rate": "2M", "each": "destination", "match": {"ipv4_dst": "10.0.3.0/24"}},
    {"id": "learned", "rate": "1M", "match": {"ipv4_src": "10.0.4.0/24"}},
    {"id": "gone", "rate": "1M", "match": {"tcp_dst": 22}},
]
# The audit log lists a write of over 100 demands by id alone.
MANY = [{"id": f"m{n}", "user": "many", "rate": "1k", "match": {"tcp_src": n}} for n in range(101)]
_UPLINK = {"ports": ["1:2", "1:1"], "down": "16M", "up": "4M", "lan": ["10.8.0.0/16", "fd08::/48"]}
_SUBSCRIBERS = [
    {"name": "flat7", "addresses": ["10.8.1.5", "fd08::/64"], "down": "10M", "up": "2M", "min_down": "1M"},
    {"name": "Büro", "addresses": ["02:00:00:00:08:01"], "min_up": "500k"},
    {"name": "gone", "addresses": ["10.8.2.0/24"]},
]

# The token's name, the method, the path and the body.
WRITES = [
    ("root", "PUT", "/ports/1/4", {"capacity": "10M"}),
    ("root", "PUT", "/ports/1/3", {"capacity": "1G"}),
    ("root", "PUT", "/rule", {"rule": "cel"}),
    ("root", "DELETE", "/rule", None),
    ("root", "PUT", "/rule", {"rule": "nucleolus"}),
    ("root", "PUT", "/policies/bob", {"guarantee": "2M", "weight": 2.5}),
    ("root", "PUT", "/policies/10.0.2.7", {"guarantee": "500k"}),
    ("root", "PUT", "/policies/gone", {"weight": 3}),
    ("root", "POST", "/demands", _DEMANDS),
    ("root", "POST", "/demands", MANY),
    ("root", "DELETE", "/demands?user=many", None),
    ("tv", "PUT", "/demands/film", {"rate": "5M", "match": {"ipv4_dst": "10.0.5.1"}, "path": ["1:2"]}),
    ("laptop", "POST", "/demands/video/renew", None),
    ("root", "PUT", "/uplinks/wan", _UPLINK),
    ("root", "PATCH", "/uplinks/wan", {"default_down": "8M", "default_up": "1M"}),
    ("root", "POST", "/subscribers", _SUBSCRIBERS),
    ("root", "DELETE", "/subscribers/gone", None),
    ("root", "DELETE", "/demands/gone", None),
    ("root", "DELETE", "/policies/gone", None),
    ("root", "DELETE", "/ports/1/3", None),
]
FORWARDED_FOR = "192.0.2.1"
# Stored after etcd's snapshot, so that its journal holds a demand too.
LAST_DEMAND = {"id": "last", "rate": "1M", "starts_at": _LATER, "match": {"udp_dst": "6000-6010"}}

# These come in at port 3 for the host at port 1. They give both `each` demands a host, and `learned` a path.
PACKETS = [
    f"udp,dl_src=02:00:00:00:00:09,dl_dst={mac},nw_src={source},nw_dst={target},udp_src=9,udp_dst=9"
    for mac, source, target in [
        ("02:00:00:00:00:44", "10.0.2.7", "10.9.9.9"),
        ("02:00:00:00:00:01", "10.9.9.9", "10.0.3.7"),
        ("02:00:00:00:00:01", "10.0.4.7", "10.9.9.9"),
    ]
]

# By file name. The scenario has every key of a scenario file's top level.
SCENARIO = {
    "scenario.yaml": """\
topology: dumbbell,2,bw=10
rules: [mood, maxmin]
rule_modules: [my_rules.py]
baseline: true
duration: 4s
warm_up: 1s
repeats: 2
seed: 7
options: {epoch: 1, headroom: 2%, reclaim_idle: false, best_effort_floor: 1%, burst: 0.2, min_burst_kbit: 90}
links: [{link: [s1, s2], capacity: 9Mbps, delay: 5ms}]
policies: {Zoë: {guarantee: 2Mbps, weight: 2}}
demands:
  - {id: call, user: Zoë, from: h1, to: h3, rate: 3Mbps, sends: 150%}
  - {user: bob, from: h2, to: h4, rate: 13Mbps, traffic: cubic, connections: 2, start: 1s, stop: 3s}
random: {users: 2, load: [80%, 150%], distribution: uniform, every: 2s, from: [h1], to: [h4]}
matrix: {file: matrix.csv, unit: Mbps, user: pair}
events:
  - {at: 1s, demand: call, rate: 6Mbps, sends: 4Mbps}
  - {at: 2s, link: [s1, s2], capacity: 8Mbps}
  - {at: 3s, link: [s1, s2], state: down}
""",
    "matrix.csv": "source,target,rate\nh3,h1,2\n",
    "my_rules.py": '"""Registers nothing, so that no test sees a new rule."""\n',
}
