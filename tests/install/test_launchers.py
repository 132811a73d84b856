"""Each command that starts the app, under the newest Ryu and OS-Ken, which the tests' own environment has."""

import re
import sys
from pathlib import Path

import pytest

from ryu_mood_app.lab.process import run

CHECKOUT = Path(__file__).parents[2]
BIN = Path(sys.executable).parent

RYU_MANAGER = [BIN / "ryu-manager"]
RYU_RUN = [BIN / "ryu", "run"]
AS_A_MODULE = [sys.executable, "-m", "ryu_mood_app"]
OSKEN_MANAGER = [BIN / "osken-manager"]
WITHOUT_RYU = [
    *(sys.executable, "-c"),
    "import sys; sys.modules['ryu'] = None; from ryu_mood_app.hosting.launcher import main; main()",
]
# Ryu's own launcher, given only the name that it misses in today's eventlet.
RYUS_OWN = [
    *(sys.executable, "-c"),
    "import eventlet.wsgi; eventlet.wsgi.ALREADY_HANDLED = []; from ryu.cmd.manager import main; main()",
]


@pytest.mark.parametrize(
    ("manager", "apps", "framework"),
    [
        pytest.param(RYU_RUN, ["ryu_mood_app"], "Ryu 4.34", id="ryu run"),
        pytest.param(AS_A_MODULE, [], "Ryu 4.34", id="python -m"),
        pytest.param(WITHOUT_RYU, ["ryu_mood_app"], "OS-Ken", id="ryu-manager without Ryu"),
    ],
)
def test_ours_meter_quietly_from_the_checkouts_root(meters_under, manager, apps, framework):
    mood = meters_under(*manager, apps=apps, cwd=CHECKOUT)  # there ryu_mood_app also names a folder
    assert mood.get("/status")["framework"].startswith(framework)
    assert not re.search("warning|deprecat", mood.log, re.IGNORECASE)


@pytest.mark.parametrize(
    ("manager", "framework"), [(RYUS_OWN, "Ryu 4.34"), (OSKEN_MANAGER, "OS-Ken")], ids=["Ryu", "OS-Ken"]
)
def test_the_frameworks_own_meter(meters_under, manager, framework):
    assert meters_under(*manager).get("/status")["framework"].startswith(framework)


def test_ryu_keeps_its_other_commands():
    assert "rpc-cli" in run([BIN / "ryu", "--help"])


def write_app(folder, name, body):
    """An app for whichever framework is running."""
    path = folder / f"{name}.py"
    path.write_text(
        f"from ryu_mood_app.hosting import framework\nclass App(framework.app_base()):\n {body}\n"
    )
    return path


def last_words(controller, manager, apps, **how):
    mood = controller(manager=manager, apps=apps, wait=False, **how)
    assert mood.wait(120) == 1
    assert "AssertionError" not in mood.log
    assert not mood.state_dir.exists()
    return mood.log.splitlines()


@pytest.mark.parametrize(
    ("manager", "ours"), [(RYU_MANAGER, ["ryu_mood_app"]), (AS_A_MODULE, [])], ids=["ours first", "ours last"]
)
def test_ryus_openflow_10_switch_is_named_in_one_line(controller, manager, ours):
    (line,) = last_words(controller, manager, [*ours, "ryu.app.simple_switch"])
    assert "needs OpenFlow 1.3" in line
    assert line.endswith("leave out ryu.app.simple_switch (it has 1.0)")


@pytest.mark.parametrize("manager", [RYUS_OWN, OSKEN_MANAGER], ids=["Ryu", "OS-Ken"])
def test_every_app_without_openflow_13_is_named_and_no_other(controller, tmp_path, manager):
    before = write_app(tmp_path, "before", "OFP_VERSIONS = [1]")
    after = write_app(tmp_path, "after", "OFP_VERSIONS = [3, 5]")
    several = write_app(tmp_path, "several", "OFP_VERSIONS = [1, 4]")
    any_version = write_app(tmp_path, "any_version", "pass")
    write_app(tmp_path, "helper", "OFP_VERSIONS = [6]")
    has_helper = write_app(tmp_path, "has_helper", "import helper; _CONTEXTS = {'helper': helper.App}")

    apps = [before, several, "ryu_mood_app", after, any_version, has_helper]
    line = last_words(controller, manager, apps, env={"PYTHONPATH": str(tmp_path)})[-1]
    assert line.endswith(
        f"leave out {before} (it has 1.0) and {after} (it has 1.2, 1.4) and helper (it has 1.5)"
    )


def test_an_openflow_10_app_that_runs_without_ours_is_left_alone(controller, tmp_path):
    starts = "OFP_VERSIONS = [1]\n from ryu_mood_app import MoodApp\n def start(self): raise SystemExit(42)"
    assert controller(apps=[write_app(tmp_path, "alone", starts)], wait=False).wait(120) == 42
