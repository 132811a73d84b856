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

from tests.compatibility import release_inputs, surface
from tests.support.etcd import running_etcd
from tests.support.lab import Controller, OpenVSwitch, wait_until

ETCD_PREFIX = "/mood/"
KEEP_HOSTS = {"each_idle": 3600}  # or the hosts of an `each` demand would leave for being idle


class Release:
    """Runs the code of a checkout."""

    def __init__(self, checkout):
        self._env = {"PYTHONPATH": str(checkout), "PYTHONDONTWRITEBYTECODE": "1"}
        self._checkout = checkout
        found_at = self.python("-c", "import ryu_mood_app; print(ryu_mood_app.__file__)")
        assert found_at.startswith(str(checkout))

    def python(self, *words, cwd=None):
        command = [sys.executable, *map(str, words)]
        return subprocess.check_output(command, text=True, env=self._env, cwd=cwd or self._checkout)

    def moodctl(self, *words, cwd=None):
        return self.python("-c", "from ryu_mood_app.cli import main; main()", *words, cwd=cwd)

    def controller(self, folder, options, token):
        manager = [sys.executable, "-m", "ryu_mood_app"]
        how = {"manager": manager, "apps": (), "env": self._env, "cwd": self._checkout}
        return Controller(folder, {**KEEP_HOSTS, **options}, token=token, **how)


def record(checkout, out):
    out.mkdir(parents=True)
    release = Release(checkout)
    secrets = _record_tokens(release, out)
    _write(out / "writes.json", release_inputs.WRITES)
    with tempfile.TemporaryDirectory() as folder, OpenVSwitch() as ovs:
        offered = _record_database(release, out, secrets, Path(folder, "alone"), ovs)
        ovs.vsctl("del-br", "s1")
        _record_etcd(release, out, secrets, Path(folder, "node"), ovs)
    _record_results(release, out / "study")

    offered |= json.loads(release.python(Path(surface.__file__).resolve(), out / "state"))
    lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in sorted(offered.items()))
    (out / "surface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def _record_tokens(release, out):
    secrets = {}
    for name, options in release_inputs.TOKENS.items():
        printed = release.moodctl("token", "add", name, *options.split(), "--file", out / "tokens.json")
        secrets[name] = printed.strip()
    _write(out / "token_secrets.json", secrets)
    return secrets


def _record_database(release, out, secrets, folder, ovs):
    """Also keeps the logs. Returns what the running controller offered."""
    options = {"tokens_file": out / "tokens.json", "node_name": "alone"}
    with release.controller(folder, options, secrets["root"]) as mood:
        _use(mood, ovs, secrets)
        _write(out / "export.json", mood.get("/state"))
        _write(out / "demands.json", mood.demands())
        _write(out / "hosts.json", mood.get("/topology")["hosts"])
        offered = surface.served_surface(mood)
    shutil.copytree(mood.state_dir, out / "state", ignore=shutil.ignore_patterns("*lock*", "*-journal"))
    return offered


def _record_etcd(release, out, secrets, folder, ovs):
    with running_etcd(1) as etcd:
        options = {"tokens_file": out / "tokens.json", "node_name": "node", "store": etcd.url}
        options |= {"etcd_prefix": ETCD_PREFIX, "etcd_lease": 60}
        with release.controller(folder, options, secrets["root"]) as mood:
            _use(mood, ovs, secrets)
            _cause_a_snapshot(mood, etcd)
            mood.post("/demands", release_inputs.LAST_DEMAND)
            _write(out / "etcd_export.json", mood.get("/state"))
        pairs = json.loads(etcd.ctl("get", "--prefix", ETCD_PREFIX, "-w", "json"))["kvs"]
    _write(out / "etcd_keys.json", {pair["key"]: pair["value"] for pair in pairs if "lease" not in pair})


def _cause_a_snapshot(mood, etcd):
    """A node writes one when its journal has grown long."""

    def snapshot():
        return etcd.ctl("get", ETCD_PREFIX + "live/snapshot")

    def has_new_snapshot():
        mood.post("/demands", release_inputs.MANY)
        mood.delete("/demands?user=many")
        return snapshot() != before

    before = snapshot()
    wait_until(has_new_snapshot, timeout=300)
    mood.wait_epochs(3)


def _record_results(release, study):
    study.mkdir()
    for name, text in release_inputs.SCENARIO.items():
        (study / name).write_text(text, "utf-8")
    # The results name their input files, so they are made in a folder whose path says nothing.
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(study, folder, dirs_exist_ok=True)
        release.moodctl("run", "scenario.yaml", "--out", "results", "--model", "--format", "svg", cwd=folder)
        drawn_anew = shutil.ignore_patterns("*.svg", "*.html")
        shutil.copytree(Path(folder, "results"), study / "results", ignore=drawn_anew)


def _use(mood, ovs, secrets):
    ovs.add_bridge("s1", controllers=[mood.target])
    mood.wait_switches()

    def host_is_learned():
        ovs.inject("s1", 1, "arp,dl_src=02:00:00:00:00:01,dl_dst=ff:ff:ff:ff:ff:ff,arp_spa=10.0.0.1,arp_op=1")
        return mood.get("/topology")["hosts"]

    def traffic_is_learned():
        ovs.inject("s1", 3, *release_inputs.PACKETS)
        demands = mood.demands()
        has_hosts = demands["uploads"]["hosts"] and demands["downloads"]["hosts"]
        return has_hosts and demands["downloads"]["path"] and demands["learned"]["path"]

    wait_until(host_is_learned)
    for token, method, path, body in release_inputs.WRITES:
        sender = {
            "Authorization": f"Bearer {secrets[token]}",
            "X-Forwarded-For": release_inputs.FORWARDED_FOR,
        }
        reply = mood.request(method, path, body, sender)
        assert reply.status < 300, reply.body
    wait_until(traffic_is_learned, timeout=60)
    mood.wait_state("web", "video", "ranges", "film", "uploads", "downloads", "learned")
    mood.wait_epochs(3)


def _write(path, value):
    path.write_text(json.dumps(value, indent=1) + "\n")


if __name__ == "__main__":
    record(*(Path(argument).resolve() for argument in sys.argv[1:]))
