"""Runs a release's own controller and `moodctl`, and keeps what they store and offer.

    python -m tests.compatibility.record_release CHECKOUT tests/compatibility/releases/VERSION

Run it once for each release, and never edit what it wrote.
"""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.compatibility import surface
from tests.support.etcd import running_etcd
from tests.support.lab import Controller, OpenVSwitch, wait_until

ETCD_PREFIX = "/mood/"
# Between them, these use every stored field.
DEMANDS = [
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
]


def record(checkout, out):
    out.mkdir(parents=True)
    how = {"env": {"PYTHONPATH": str(checkout), "PYTHONDONTWRITEBYTECODE": "1"}, "cwd": checkout}

    def python(*words):
        return subprocess.check_output([sys.executable, *map(str, words)], text=True, **how)

    assert python("-c", "import ryu_mood_app; print(ryu_mood_app.__file__)").startswith(str(checkout))
    secrets = {}
    user = "--user bob --address 10.0.0.0/30 --address 02:00:00:00:00:02 --max-rate 20M --max-demands 5"
    for name, options in {"root": "--role admin", "monitor": "--role read-only", "laptop": user}.items():
        words = ["token", "add", name, *options.split(), "--file", out / "tokens.json"]
        secrets[name] = python("-c", "from ryu_mood_app.cli import main; main()", *words).strip()
    _write(out / "token_secrets.json", secrets)

    launch = {"manager": [sys.executable, "-m", "ryu_mood_app"], "apps": (), **how}
    with tempfile.TemporaryDirectory() as folder, OpenVSwitch() as ovs, running_etcd(1) as etcd:
        with Controller(Path(folder, "alone"), **launch) as mood:
            _use(mood, ovs)
            _write(out / "export.json", mood.get("/state"))
            offered = surface.rest_surface(mood.get("/openapi.json"))
            offered |= surface.metric_surface(mood.request("GET", "/mood/metrics").body.decode())
        shutil.copytree(mood.state_dir, out / "state", ignore=shutil.ignore_patterns("*lock*", "*-journal"))
        ovs.vsctl("del-br", "s1")
        with Controller(
            Path(folder, "node"), {"store": etcd.url, "etcd_prefix": ETCD_PREFIX}, **launch
        ) as mood:
            _use(mood, ovs)
            _write(out / "etcd_export.json", mood.get("/state"))
        pairs = json.loads(etcd.ctl("get", "--prefix", ETCD_PREFIX, "-w", "json"))["kvs"]
        _write(out / "etcd_keys.json", {pair["key"]: pair["value"] for pair in pairs if "lease" not in pair})

    offered |= json.loads(python(Path(surface.__file__).resolve()))
    lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in sorted(offered.items()))
    (out / "surface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def _use(mood, ovs):
    ovs.add_bridge("s1", controllers=[mood.target])
    mood.wait_switches()

    def host_is_learned():
        ovs.inject("s1", 1, "arp,dl_src=02:00:00:00:00:01,dl_dst=ff:ff:ff:ff:ff:ff,arp_spa=10.0.0.1,arp_op=1")
        return mood.get("/topology")["hosts"]

    wait_until(host_is_learned)
    mood.put("/ports/1/4", {"capacity": "10M"})
    mood.put("/ports/1/3", {"capacity": "1G"})
    mood.put("/rule", {"rule": "nucleolus"})
    mood.post("/demands", [*DEMANDS, {"id": "gone", "rate": "1M", "match": {"tcp_dst": 22}}])
    mood.delete("/demands/gone")
    mood.delete("/ports/1/3")
    mood.wait_state("web", "video")
    mood.wait_epochs(3)


def _write(path, value):
    path.write_text(json.dumps(value, indent=1) + "\n")


if __name__ == "__main__":
    record(*(Path(argument).resolve() for argument in sys.argv[1:]))
