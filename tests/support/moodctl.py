"""Run moodctl in this process, and set the paper's example up on a real switch."""

import json
from inspect import signature
from types import SimpleNamespace

from click.testing import CliRunner

from ryu_mood_app.cli import main

# click 8.1, the last for Python 3.9, joins the two streams unless told not to.
_APART = {"mix_stderr": False} if "mix_stderr" in signature(CliRunner).parameters else {}
EPOCH_S = 0.1
PAPER = [
    {"id": "web", "user": "alice", "rate": "3Mbps", "match": {"ipv4_src": "10.0.0.1"}, "path": ["1:4"]},
    {"id": "video", "user": "bob", "rate": "13Mbps", "match": {"ipv4_src": "10.0.0.2"}, "path": ["1:4"]},
    {"id": "voice", "user": "carol", "rate": "2Mbps", "match": {"ipv4_src": "10.0.0.3"}, "path": ["1:4"]},
]


def moodctl(*words, url, status=0, env=None, stdin=None):
    """The URL is required, so that no test reaches a controller that the developer is running."""
    environment = {"MOOD_URL": url, "MOOD_TOKEN": None, "MOOD_CA_FILE": None, **(env or {})}
    result = CliRunner(**_APART).invoke(
        main, list(map(str, words)), stdin, environment, catch_exceptions=False
    )
    output = result.stdout + result.stderr
    assert status in (None, result.exit_code), output
    return SimpleNamespace(stdout=result.stdout, stderr=result.stderr, output=output)


def moodctl_json(*words, **how):
    return json.loads(moodctl(*words, "--json", **how).stdout)


def reset(mood, demands=()):
    """Leave only these demands, and 10 Mbit/s on port 1:4, and wait until an epoch has logged them."""
    capacities = [{"port": "1:4", "capacity_bps": 10_000_000}]
    mood.put("/state?replace=true", {"version": 1, "settings": {}, "capacities": capacities, "demands": []})
    if demands:
        mood.post("/demands", list(demands))
        mood.wait_state()
    mood.wait_epochs(2)


def add_token(path, name, *options):
    return moodctl("token", "add", name, "--file", path, *options, url="http://127.0.0.1:1").stdout.strip()
