"""Plain pip into new environments, and the paper's example under each framework that we support.

These tests download packages, as a user's pip does.
"""

import os
import re
import shutil
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from ryu_mood_app.lab.process import run
from tests.support.lab import missing

CHECKOUT = Path(__file__).parents[2]
ISOLATED = {"PYTHONPATH": ""}
PIP_S = 600  # downloads and builds, beside other tests, with an empty cache

pytestmark = pytest.mark.timeout(PIP_S)


def pip(environment, *words):
    # Compiling numpy and matplotlib would double the time.
    run([environment / "bin/python", "-m", "pip", *words], {**ISOLATED, "PIP_COMPILE": "0"}, timeout=PIP_S)


def python_39():
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    candidates = [*pyenv.glob("versions/3.9*/bin/python"), shutil.which("python3.9")]
    # pyenv's shim is on PATH even where it will not run.
    return next((path for path in candidates if path and "shims" not in Path(path).parts), None)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A repository of the checkout's files as they are now, with its sdist and its wheel in dist/."""
    if not (CHECKOUT / ".git").exists():
        missing("a git checkout")
    folder = tmp_path_factory.mktemp("source")
    names = run(["git", "-C", CHECKOUT, "ls-files", "-z", "--cached", "--others", "--exclude-standard"])
    for name in names.split("\0"):
        if (CHECKOUT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(CHECKOUT / name, folder / name)
    git = ["git", "-C", folder, "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for words in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--no-verify", "-m", "Copy"]):
        run([*git, *words])
    run([sys.executable, "-m", "build", folder], timeout=PIP_S)
    return folder


@pytest.fixture(scope="module")
def environments(source, tmp_path_factory):
    """`plain` has our wheel and no Ryu. `stock` has Ryu's own ryu-manager, on Python 3.9."""
    (wheel,) = source.glob("dist/*.whl")

    def plain(folder):
        run([sys.executable, "-m", "venv", folder])
        pip(folder, "install", wheel)
        return folder

    def stock(folder):
        if not (python := python_39()):
            return None
        run([python, "-m", "venv", folder])
        pip(folder, "install", wheel, "eventlet==0.30.2", "setuptools==67.6.0", "wheel", "pbr")
        pip(folder, "install", "--no-build-isolation", "ryu==4.34")  # last, so its script replaces ours
        return folder

    with ThreadPoolExecutor() as pool:
        yield {make.__name__: pool.submit(make, tmp_path_factory.mktemp("venv")) for make in (plain, stock)}


@pytest.fixture
def meters_under(ovs, controller):
    """Starts the app with this command, and checks that it meters the paper's example."""

    def check(*manager, **how):
        mood = controller({"capacities": "1:4=10Mbps"}, manager=manager, env=ISOLATED, **how)
        ovs.add_bridge(controllers=[mood.target])
        demands = [
            {"rate": rate, "match": {"ipv4_src": f"10.0.0.{host}"}, "path": [{"dpid": 1, "port": 4}]}
            for host, rate in enumerate(("3Mbps", "13Mbps", "2Mbps"), 1)
        ]
        mood.post("/demands", demands)
        mood.wait_state()
        meters = ovs.meters("s1")
        entries = [flow for flow in ovs.flows("s1") if "nw_src=10.0.0." in flow.match and flow.meter]
        assert {meters[flow.meter].rate for flow in entries} == {1500, 7500, 1000}
        assert "Traceback" not in mood.log
        return mood

    return check


def test_the_wheel_holds_the_whole_package_and_nothing_else(source):
    (wheel,) = source.glob("dist/*.whl")
    packed = {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name}
    assert packed == set(run(["git", "-C", source, "ls-files", "ryu_mood_app"]).split())


@pytest.mark.parametrize("kind", ["wheel", "sdist", "git"])
def test_plain_pip_gives_a_ryu_manager_that_meters_under_os_ken(kind, source, environments, meters_under):
    environment = environments["plain"].result()
    (wheel,), (sdist,) = source.glob("dist/*.whl"), source.glob("dist/*.tar.gz")
    what, folder = {
        "wheel": (wheel, source),  # the checkout's root, where ryu_mood_app also names a folder
        "sdist": (sdist, Path("/")),
        "git": (f"git+{source.as_uri()}", source / "docs"),
    }[kind]
    pip(environment, "uninstall", "--yes", "ryu-mood-app")
    assert not (environment / "bin/ryu-manager").exists()
    pip(environment, "install", what)

    mood = meters_under(environment / "bin/ryu-manager", cwd=folder)
    assert mood.get("/status")["framework"].startswith("OS-Ken")
    assert "OS-Ken" in mood.log
    assert not re.search("warning|deprecat", mood.log, re.IGNORECASE)
    assert "OS-Ken" in run([environment / "bin/moodctl", "--url", mood.url, "status"], ISOLATED)


def test_under_osken_manager(environments, meters_under):
    mood = meters_under(environments["plain"].result() / "bin/osken-manager")
    assert mood.get("/status")["framework"].startswith("OS-Ken")


def test_under_ryu_from_the_checkouts_root(meters_under):
    mood = meters_under(cwd=CHECKOUT)
    assert mood.get("/status")["framework"] == "Ryu 4.34"
    assert not re.search("warning|deprecat", mood.log, re.IGNORECASE)


def test_as_a_python_module(meters_under):
    assert (
        meters_under(sys.executable, "-m", "ryu_mood_app", apps=()).get("/status")["framework"] == "Ryu 4.34"
    )


def test_under_the_stock_ryu_manager_on_python_39(environments, meters_under):
    if not (environment := environments["stock"].result()):
        pytest.skip("there is no Python 3.9 on PATH or under pyenv")
    assert "ryu.cmd.manager" in (environment / "bin/ryu-manager").read_text()
    assert "eventlet==0.30.2" in run([environment / "bin/pip", "freeze"], ISOLATED)
    assert meters_under(environment / "bin/ryu-manager").get("/status")["framework"] == "Ryu 4.34"
