"""Installs the package with plain pip, and uses each of its dependencies through the product.

One environment is always made: this Python, with the lowest versions that setup.cfg allows. The other tests
run on the newest. With --long, both ends are installed on every Python that we support.
"""

import csv
import json
import re
import shutil
import ssl
import sys
import zipfile

import openpyxl
import pytest

from ryu_mood_app.lab.process import LabError, run
from tests.install.environments import CHECKOUT, PIP_S, THIS_PYTHON, VARIABLES, Environment, lowest_versions
from tests.support.certificates import make_certificate
from tests.support.lab import missing

PYTHONS = sorted({"3.9", "3.10", "3.11", "3.12", "3.13", THIS_PYTHON})

pytestmark = pytest.mark.timeout(PIP_S)


def installations():
    for python in PYTHONS:
        for versions in ("lowest", "newest"):
            always = (python, versions) == (THIS_PYTHON, "lowest")
            marks = [] if always else [pytest.mark.long]
            yield pytest.param((python, versions), id=f"{python}-{versions}", marks=marks)


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """A repository of the checkout's files as they are now, with its sdist and its wheel in dist/."""
    if not (CHECKOUT / ".git").exists():
        missing("a git checkout")
    folder = tmp_path_factory.mktemp("clone")
    names = run(["git", "-C", CHECKOUT, "ls-files", "-z", "--cached", "--others", "--exclude-standard"])
    for name in names.split("\0"):
        if (CHECKOUT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(CHECKOUT / name, folder / name)
    git = ["git", "-C", folder, "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for words in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--no-verify", "-m", "Copy"]):
        run([*git, *words])
    run([sys.executable, "-m", "build", "--no-isolation", folder], timeout=PIP_S)  # the wheel from the sdist
    return folder


@pytest.fixture(scope="module", params=list(installations()))
def installed(request, clone, tmp_path_factory):
    """An environment with the package and without Ryu."""
    python, versions = request.param
    folder = tmp_path_factory.mktemp("venv")
    environment = Environment(folder, python)
    if versions == "lowest":
        # Constraints install nothing, so what setup.cfg forgets to ask for stays missing.
        pins = [f"{name}=={version}" for name, version in lowest_versions(python).items()]
        (folder / "lowest.txt").write_text("\n".join(pins))
        environment.install(f"git+{clone.as_uri()}", "--constraint", folder / "lowest.txt")
    else:
        environment.install(*clone.glob("dist/*.tar.gz"))
    yield environment
    if request.config.getoption("--long"):  # ten of them would take gigabytes
        shutil.rmtree(folder)


def table(path):
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def is_png(path):
    return path.read_bytes().startswith(b"\x89PNG")


def test_the_wheel_holds_the_whole_package_and_nothing_else(clone):
    (wheel,) = clone.glob("dist/*.whl")
    packed = {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name}
    assert packed == set(run(["git", "-C", clone, "ls-files", "ryu_mood_app"]).split())


def test_ryu_manager_meters_and_serves_https(installed, clone, meters_under, tmp_path):
    make_certificate(tmp_path, "authority")
    make_certificate(tmp_path, "api", issuer="authority")
    authority = tmp_path / "authority.pem"
    mood = meters_under(
        installed.bin / "ryu-manager",
        options={"tls_cert": tmp_path / "api.pem", "tls_key": tmp_path / "api.key"},
        tls=ssl.create_default_context(cafile=authority),
        env=VARIABLES,
        cwd=clone,  # where ryu_mood_app also names a folder
    )
    assert b'mood_demands{state="enforced"} 3' in mood.request("GET", "/mood/metrics").body
    assert b"<html" in mood.request("GET", "/mood/").body
    assert mood.request("GET", "/demands?" + "x" * 10_000).json["status"] == 414  # a hook inside eventlet
    assert "OS-Ken" in installed.run("moodctl", "--url", mood.url, "--ca-file", authority, "status")
    assert mood.terminate() == 0
    assert not re.search("warning|deprecat|traceback", mood.log, re.IGNORECASE)


def test_ryu_run_meters(installed, meters_under):
    mood = meters_under(installed.bin / "ryu", "run", env=VARIABLES)
    assert mood.get("/status")["framework"].startswith("OS-Ken")


def test_a_bad_value_on_the_command_line_is_a_failure(installed, controller):
    manager = [installed.bin / "ryu-manager"]
    mood = controller(manager=manager, args=["--wsapi-port", "many"], env=VARIABLES, wait=False)
    assert mood.wait(120) != 0
    assert "many" in mood.log


def test_a_workbook_is_read(installed, tmp_path):
    book = openpyxl.Workbook()
    for row in [("user", "claim"), ("alice", 3), ("bob", 13), ("carol", 2)]:
        book.active.append(row)
    book.save(tmp_path / "claims.xlsx")
    printed = installed.run("moodctl", "allocate", "--capacity", 10, "-f", tmp_path / "claims.xlsx", "--json")
    assert json.loads(printed)["mood"]["allocation"] == pytest.approx([1.5, 7.5, 1])


def play(installed, folder, scenario):
    """The rows of summary.csv for the mood value, after a run in the model."""
    (folder / "study.yaml").write_text(f"rules: [mood]\nrepeats: 1\nduration: 10s\n{scenario}")
    installed.run("moodctl", "run", folder / "study.yaml", "--model", "--out", folder / "results")
    assert is_png(folder / "results/users.png")
    return [row for row in table(folder / "results/summary.csv") if row["rule"] == "mood"]


def test_a_scenario_on_a_graphml_file_gives_the_papers_shares_and_a_report(installed, tmp_path):
    nodes = "".join(f'<node id="{name}"/>' for name in "abcd")
    edges = "".join(f'<edge source="{name}" target="d"/>' for name in "abc")
    (tmp_path / "star.graphml").write_text(
        '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">'
        f'<graph edgedefault="undirected">{nodes}{edges}</graph></graphml>'
    )
    scenario = """
topology: star.graphml,bw=100,access=10
demands:
  - {user: alice, from: a, to: d, rate: 3Mbps}
  - {user: bob, from: b, to: d, rate: 13Mbps}
  - {user: carol, from: c, to: d, rate: 2Mbps}
"""
    shares = {row["user"]: float(row["allocated_bps"]) for row in play(installed, tmp_path, scenario)}
    assert shares == pytest.approx({"alice": 1.5e6, "bob": 7.5e6, "carol": 1e6})

    log = tmp_path / "results/runs/mood-1/satisfaction.jsonl"
    installed.run("moodctl", "report", log, "--out", tmp_path / "report", "--format", "png")
    assert is_png(tmp_path / "report/timeline.png")


def test_a_bad_option_is_explained(installed):
    with pytest.raises(LabError, match="write one like 500ms"):
        installed.run("moodctl", "report", "log", "--warm-up", "soon")


def test_topohub_gives_a_network_and_its_demands(installed, tmp_path):
    rows = play(installed, tmp_path, "topology: abilene\nmatrix: {topohub: abilene, load: 150%}")
    assert len(rows) == 12  # one user for each of Abilene's nodes
    assert all(float(row["allocated_bps"]) > 0 for row in rows)


def test_the_papers_figures_are_drawn(installed, tmp_path):
    small = ["--users", 3, "--box-users", 4, "--games", 5, "--distribution", "uniform", "--rule", "mood"]
    installed.run("moodctl", "simulate", "--out", tmp_path, "--format", "png", *small)
    for figure in ("cases", "indices-uniform-3", "satisfaction-uniform"):
        assert is_png(tmp_path / f"{figure}.png")


@pytest.mark.long
def test_ryus_own_scripts_on_python_39(clone, meters_under, tmp_path):
    stock = Environment(tmp_path, "3.9")
    stock.install(*clone.glob("dist/*.whl"), "eventlet==0.30.2", "setuptools==67.6.0", "wheel", "pbr")
    stock.install("--no-build-isolation", "ryu==4.34")  # last, so its scripts replace ours
    assert "ryu.cmd.ryu_base" in (stock.bin / "ryu").read_text()
    assert meters_under(stock.bin / "ryu", "run", env=VARIABLES).get("/status")["framework"] == "Ryu 4.34"
