"""The two promises of CONTRIBUTING.md, checked against what record_release.py kept of each release."""

import csv
import http.client
import json
import re
import shutil
from contextlib import closing
from datetime import datetime, timezone
from pathlib import Path

import pytest

from ryu_mood_app.client import Client
from tests.compatibility import surface
from tests.compatibility.record_release import ETCD_PREFIX, KEEP_HOSTS
from tests.support.api import Api
from tests.support.etcd import running_etcd
from tests.support.lab import wait_until
from tests.support.moodctl import moodctl, moodctl_json

RELEASES = sorted(Path(__file__).with_name("releases").iterdir())
NO_CONTROLLER = "http://127.0.0.1:1"  # for commands that call none
TIME = r"\d{4}-\d\d-\d\dT[\d:.]+"


def each_release(having="."):
    """Runs a test for every release that stored this file."""
    chosen = [release for release in RELEASES if (release / having).exists()]
    assert chosen, f"no release has {having}"
    return pytest.mark.parametrize("recorded", chosen, ids=lambda release: release.name)


def read(path):
    return json.loads(path.read_text("utf-8"))


def read_lines(path):
    return [json.loads(line) for line in path.read_text("utf-8").splitlines()]


def has_passed(time):
    return time is not None and time < datetime.now(timezone.utc).isoformat()


@pytest.fixture(scope="module", params=RELEASES, ids=lambda release: release.name)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def upgraded(release, module_controller, module_ovs, tmp_path_factory):
    """Today's controller, started on a copy of the release's database, logs and tokens.

    Its switch sends no packet, so whatever it knows of hosts and traffic was stored.
    """
    folder = shutil.copytree(release, tmp_path_factory.mktemp("upgraded") / "files")
    options = {"state_dir": folder / "state", "tokens_file": folder / "tokens.json", "epoch": 0.1}
    mood = module_controller(options | KEEP_HOSTS, token=read(release / "token_secrets.json")["root"])
    mood.hosts_at_start = mood.get("/topology")["hosts"]
    module_ovs.add_bridge("s1", controllers=[mood.target])
    yield mood
    module_ovs.vsctl("del-br", "s1")
    mood.kill()


def assert_holds(state, export):
    """The state is the export, but for leases that have run out and parts that are new and empty."""
    live = {demand["id"]: demand for demand in export["demands"] if not has_passed(demand.get("expires_at"))}
    assert {demand["id"]: demand for demand in state["demands"]} == live
    for part in export.keys() - {"version", "demands"}:
        assert state.get(part) == export[part]
    assert not any(state[part] for part in state.keys() - export.keys())
    assert state["version"] == export["version"]  # so there is a way back


def assert_remembers_traffic(mood, release):
    """It has the hosts, the players of `each` demands and the paths that the release learned from packets."""
    if not (release / "demands.json").exists():
        return  # release 1.0.0 was sent no traffic

    def learned(demands):
        shown = [demands[name] for name in ("uploads", "downloads", "learned")]
        return [(view["state"], view["reason"], view["hosts"], view["path"]) for view in shown]

    expected = learned(read(release / "demands.json"))
    try:
        wait_until(lambda: learned(mood.demands()) == expected)
    finally:
        assert learned(mood.demands()) == expected
    assert mood.get("/topology")["hosts"] == read(release / "hosts.json")


def test_the_database_opens_whole(release, upgraded):
    assert_holds(upgraded.get("/state"), read(release / "export.json"))
    assert ["10.0.0.1"] in [host["addresses"] for host in upgraded.hosts_at_start]
    assert_remembers_traffic(upgraded, release)


def put_keys(etcd, keys):
    """Keys and values are in base64, as etcd's JSON gateway takes them. A transaction holds at most 128."""
    puts = [{"request_put": {"key": key, "value": value}} for key, value in keys.items()]
    for start in range(0, len(puts), 128):
        with closing(http.client.HTTPConnection(etcd.addresses[0], timeout=60)) as connection:
            connection.request("POST", "/v3/kv/txn", json.dumps({"success": puts[start : start + 128]}))
            assert connection.getresponse().status == 200


def test_the_etcd_keys_open_whole_and_the_export_imports_whole(release, controller, ovs):
    with running_etcd(1) as etcd:
        put_keys(etcd, read(release / "etcd_keys.json"))
        options = {"store": etcd.url, "etcd_prefix": ETCD_PREFIX, "etcd_lease": 60, "epoch": 0.1}
        mood = controller(options | KEEP_HOSTS)
        assert_holds(mood.get("/state"), read(release / "etcd_export.json"))
        ovs.add_bridge("s1", controllers=[mood.target])
        assert_remembers_traffic(mood, release)

        mood.put("/state?replace=true", {"version": 1, "settings": {}, "capacities": [], "demands": []})
        moodctl("state", "import", release / "export.json", url=mood.url)
        assert_holds(mood.get("/state"), read(release / "export.json"))


def test_every_token_keeps_its_role_and_limits(release, upgraded):
    secrets, stored = read(release / "token_secrets.json"), read(release / "tokens.json")["tokens"]
    listed = moodctl_json("token", "list", "--file", release / "tokens.json", url=NO_CONTROLLER)["tokens"]
    assert len(listed) == len(stored) == len(secrets)
    for token, shown in zip(stored, listed):
        del token["sha256"]
        assert {field: shown[field] for field in token} == token
        assert not any(shown[field] for field in shown.keys() - token.keys())
        headers = {"Authorization": f"Bearer {secrets[token['name']]}"}
        whoami = upgraded.request("GET", "/whoami", headers=headers)
        if has_passed(token.get("expires")):
            assert whoami.status == 401
            continue
        assert (whoami.json["role"], whoami.json["user"]) == (token["role"], token.get("user"))
        if token["role"] == "user":
            assert_limits_hold(upgraded, token, headers)


def assert_limits_hold(mood, token, headers):
    def quote(rate, **match):
        return mood.request("POST", "/quote", {"rate": rate, "match": match, "path": ["1:4"]}, headers).status

    own = token["addresses"][0]
    assert quote("1M", ipv4_src=own) == 200
    assert quote("1M", ipv4_src="10.200.0.1") == 403
    assert quote("1M", ipv4_dst=own) == (200 if token.get("receive") else 403)
    if "max_rate_bps" in token:
        assert quote(token["max_rate_bps"] + 1, ipv4_src=own) == 403


def test_the_satisfaction_log_is_read_whole(release, upgraded, tmp_path):
    log = release / "state/satisfaction.jsonl"
    records = read_lines(log)
    client = Client(upgraded.url, token=upgraded.token)
    for user in {record["user"] for record in records}:
        logged = [record for record in records if record["user"] == user]
        history = client.history(user, 10_000)[: len(logged)]
        assert [{field: getattr(now, field) for field in logged[0]} for now in history] == logged
    assert client.status().epoch >= records[-1]["epoch"]
    (run,) = moodctl_json("report", log, "-o", tmp_path, "--format", "svg", url=NO_CONTROLLER)["runs"]
    assert (run["rule"], run["epochs"]) == ("nucleolus", len({record["epoch"] for record in records}))
    assert len((tmp_path / "records.csv").read_text("utf-8").splitlines()) == 1 + len(records)


@each_release(having="state/audit.jsonl")
def test_the_audit_log_goes_on_in_the_same_form(recorded, tmp_path):
    """Only operators' programs read it. So the writes that made it are sent again, and must log the same."""
    old = read_lines(recorded / "state/audit.jsonl")
    secrets = read(recorded / "token_secrets.json")
    shutil.copy(recorded / "state/audit.jsonl", tmp_path)
    with Api(tmp_path, tokens_file=recorded / "tokens.json", node_name=old[0]["node"]) as api:
        for token, method, path, body in read(recorded / "writes.json"):
            reply = api(
                method, path, body, token=secrets[token], HTTP_X_FORWARDED_FOR=old[0]["forwarded_for"]
            )
            assert reply.status < 300, reply.body
    lines = read_lines(tmp_path / "audit.jsonl")
    assert (lines[: len(old)], len(lines)) == (old, 2 * len(old))
    for was, now in zip(old, lines[len(old) :]):
        known_fields = {field: now.get(field) for field in was}
        assert comparable(known_fields) == comparable(was)


def comparable(line):
    """The line as text, with its names in order and the digits of its times made zeros."""
    line = {**line, "names": sorted(line["names"])}
    return re.sub(TIME, lambda time: re.sub(r"\d", "0", time[0]), json.dumps(line, sort_keys=True))


@each_release(having="study")
def test_a_results_folder_is_taken_up_and_gives_the_same_tables(recorded, tmp_path):
    study = shutil.copytree(recorded / "study", tmp_path / "study")
    old, new = recorded / "study/results", study / "results"
    for table in new.glob("*.csv"):
        table.unlink()
    words = ("run", study / "scenario.yaml", "--out", new, "--model", "--format", "svg")
    assert "6 of 6 runs are done already" in moodctl(*words, url=NO_CONTROLLER).stderr
    for file in old.glob("runs/*/*"):
        assert (new / file.relative_to(old)).read_bytes() == file.read_bytes()
    assert read(new / "study.json").keys() >= read(old / "study.json").keys()
    for table in old.glob("*.csv"):
        was, now = read_columns(table), read_columns(new / table.name)
        for name, cells in was.items():
            assert now.get(name) == pytest.approx(cells), f"{table.name}: {name}"


def read_columns(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return {name: [*map(number_or_text, cells)] for name, *cells in zip(*csv.reader(file))}


def number_or_text(cell):
    try:
        return float(cell)
    except ValueError:
        return cell


def test_nothing_that_was_offered_is_gone_or_narrower(release, upgraded):
    wait_until(lambda: upgraded.get("/ports/1/4")["sent_bps"] is not None)
    upgraded.wait_state("web")
    today = surface.local_surface() | surface.served_surface(upgraded)
    today |= surface.report_surface(release / "state")
    broken = list(surface.breaks(read(release / "surface.json"), today))
    assert not broken, "\n".join(broken)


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
        ("option mtu", {"range": [1280, 65535]}, "now takes 1280 to 65535"),
    ],
)
def test_the_comparison_notices_a_break(name, change, complaint):
    old, new = read(RELEASES[-1] / "surface.json"), read(RELEASES[-1] / "surface.json")
    new.setdefault(name, {}).update(change or {})
    if change is None:
        del new[name]
    (found,) = surface.breaks(old, new)
    assert name in found and complaint in found
