"""The two promises of CONTRIBUTING.md, checked against what record_release.py kept of each release."""

import base64
import copy
import json
import shutil
from datetime import datetime, timezone
from pathlib import Path

import pytest

from ryu_mood_app.client import Client
from tests.compatibility import surface
from tests.compatibility.record_release import ETCD_PREFIX
from tests.support.etcd import running_etcd
from tests.support.moodctl import moodctl, moodctl_json

RELEASES = sorted(Path(__file__).with_name("releases").iterdir())


def read(path):
    return json.loads(path.read_text("utf-8"))


@pytest.fixture(scope="module", params=RELEASES, ids=lambda release: release.name)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def upgraded(release, module_controller, tmp_path_factory):
    """Today's controller, started on a copy of the release's database, log and tokens."""
    folder = shutil.copytree(release, tmp_path_factory.mktemp("upgraded") / "files")
    options = {"state_dir": folder / "state", "tokens_file": folder / "tokens.json", "epoch": 0.1}
    mood = module_controller(options, token=read(release / "token_secrets.json")["root"])
    mood.at_start = {
        path: mood.get(path) for path in ("/state", "/topology", "/users/bob/history?limit=1000")
    }
    return mood


def assert_holds(state, export):
    """The state is the export, but for leases that have run out and parts that are new and empty."""
    now = datetime.now(timezone.utc).isoformat()
    live = {demand["id"]: demand for demand in export["demands"] if demand.get("expires_at", "9") > now}
    assert {demand["id"]: demand for demand in state["demands"]} == live
    assert (state["capacities"], state["settings"]) == (export["capacities"], export["settings"])
    assert not any(state[part] for part in state.keys() - export.keys())


def test_the_database_opens_whole(release, upgraded):
    assert_holds(upgraded.at_start["/state"], read(release / "export.json"))
    assert [host["addresses"] for host in upgraded.at_start["/topology"]["hosts"]] == [["10.0.0.1"]]


def test_the_etcd_keys_open_whole(release, controller):
    with running_etcd(1) as etcd:
        for pair in read(release / "etcd_keys.json").items():
            etcd.ctl("put", *(base64.b64decode(part).decode() for part in pair))
        mood = controller({"store": etcd.url, "etcd_prefix": ETCD_PREFIX, "etcd_lease": 60})
        assert_holds(mood.get("/state"), read(release / "etcd_export.json"))


def test_the_export_imports_whole(release, upgraded):
    how = {"url": upgraded.url, "env": {"MOOD_TOKEN": upgraded.token}}
    upgraded.put("/state?replace=true", {"version": 1, "settings": {}, "capacities": [], "demands": []})
    moodctl("state", "import", release / "export.json", **how)
    assert_holds(upgraded.get("/state"), read(release / "export.json"))


def test_every_token_keeps_its_role_and_limits(release, upgraded):
    secrets, stored = read(release / "token_secrets.json"), read(release / "tokens.json")["tokens"]
    listed = moodctl_json("token", "list", "--file", release / "tokens.json", url=upgraded.url)["tokens"]
    assert len(listed) == len(stored) == 3
    for token, shown in zip(stored, listed):
        del token["sha256"]
        assert {field: value for field, value in shown.items() if value} == token
        headers = {"Authorization": f"Bearer {secrets[token['name']]}"}
        identity = upgraded.request("GET", "/whoami", headers=headers).json
        assert (identity["role"], identity["user"]) == (token["role"], token.get("user"))
    download = {"rate": "1M", "match": {"ipv4_dst": "10.0.0.2"}}
    headers = {"Authorization": f"Bearer {secrets['laptop']}"}
    assert upgraded.request("POST", "/demands", download, headers).status == 403


def test_the_satisfaction_log_is_read_whole(release, upgraded, tmp_path):
    log = release / "state/satisfaction.jsonl"
    records = list(map(json.loads, log.read_text("utf-8").splitlines()))
    bobs = [record for record in records if record["user"] == "bob"]
    history = upgraded.at_start["/users/bob/history?limit=1000"]["users"]
    assert [{field: now[field] for field in bobs[0]} for now in history[: len(bobs)]] == bobs
    assert Client(upgraded.url, token=upgraded.token).status().epoch >= records[-1]["epoch"]
    (run,) = moodctl_json("report", log, "-o", tmp_path, "--format", "svg", url=upgraded.url)["runs"]
    assert (run["rule"], run["epochs"]) == ("nucleolus", len(bobs))
    assert len((tmp_path / "records.csv").read_text("utf-8").splitlines()) == 1 + len(records)


def test_nothing_that_was_offered_is_gone_or_narrower(release, upgraded, ovs):
    ovs.add_bridge("s1", controllers=[upgraded.target])  # some metrics need a switch, or a port in use
    upgraded.wait_state("web")
    upgraded.wait_epochs(2)
    today = surface.local_surface() | surface.rest_surface(upgraded.get("/openapi.json"))
    today |= surface.metric_surface(upgraded.request("GET", "/mood/metrics").body.decode())
    assert list(surface.breaks(read(release / "surface.json"), today)) == []


@pytest.mark.parametrize(
    ("name", "change", "complaint"),
    [
        ("command moodctl demand add --wait", None, "is gone"),
        ("route GET /mood/v1/demands", {"same": ["renamed"]}, "and is ['renamed']"),
        ("reply GET /mood/v1/demands/{id} body.state", {"gives": ["=booked"]}, "may now give ['=booked']"),
        ("reply GET /mood/v1/status body.epoch", {"gives": ["integer", "null"]}, "may now give ['null']"),
        ("request PUT /mood/v1/demands/{id} body.rate", {"takes": ["string"]}, "no longer takes"),
        ("request PUT /mood/v1/demands/{id} body.new", {"required": True}, "is now required"),
        ("python ryu_mood_app.fairness.allocate rule", {"takes": ["name", "place 3"]}, "['place 2']"),
    ],
)
def test_the_comparison_notices_a_break(name, change, complaint):
    old = read(RELEASES[0] / "surface.json")
    new = copy.deepcopy(old)
    new.setdefault(name, {}).update(change or {})
    if change is None:
        del new[name]
    (found,) = surface.breaks(old, new)
    assert name in found and complaint in found
