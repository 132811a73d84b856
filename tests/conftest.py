"""Fixtures for a real Open vSwitch and a real controller. Nothing here uses a fixed port or name.

    def test_a_demand_gets_a_meter(ovs, controller):
        mood = controller({"capacities": "1:4=10Mbps", "epoch": 0.2})
        ovs.add_bridge("s1", dpid=1, ports=[1, 2, 3, 4], controllers=[mood.target])
        path = [{"dpid": 1, "port": 4}]
        mood.post("/demands", {"id": "a", "rate": "3M", "match": {"ipv4_src": "10.0.0.1"}, "path": path})
        mood.wait_state("a")
        assert 3000 in [meter.rate for meter in ovs.meters("s1").values()]

ovs.py, controller.py and process.py in ryu_mood_app/lab have the methods. The `module_` fixtures are the
same, shared by all the tests of one file.
"""

from pathlib import Path

import pytest

from tests.support import lab

# A test's tier is its folder. Any other folder is in `switch`, which needs Open vSwitch but no root.
_TIERS = {"unit": "unit", "e2e": "wire", "kernel": "kernel"}


def pytest_addoption(parser):
    parser.addoption("--tier", choices=[*_TIERS.values(), "switch"], help="run only the tests of one tier")
    parser.addoption("--long", action="store_true", help="also run the tests that are marked `long`")


def pytest_ignore_collect(collection_path, config):
    if collection_path.name.startswith("test_") and not _selected(collection_path, config):
        return True
    return None


def pytest_collection_modifyitems(config, items):
    # Files named on the command line are collected whatever the hook above says.
    items[:] = [item for item in items if _selected(item.path, config)]
    if not config.getoption("--long"):
        items[:] = [item for item in items if not item.get_closest_marker("long")]


def _selected(path, config):
    tier = _TIERS.get(path.relative_to(Path(__file__).parent).parts[0], "switch")
    return config.getoption("--tier") in (None, tier)


def _switch(request):
    lab.require("ovs-vsctl")
    with lab.OpenVSwitch() as switch:
        lab.show_on_failure(request, switch.vswitchd)
        yield switch


@pytest.fixture
def ovs(request):
    """A private Open vSwitch with the dummy datapath and no bridges yet. Needs no root."""
    yield from _switch(request)


@pytest.fixture(scope="module")
def module_ovs(request):
    yield from _switch(request)


@pytest.fixture
def controller(request, tmp_path_factory):
    """`controller(options, wait=True, **arguments of Controller)` starts one and waits for its API."""
    return lab.Controllers(request, tmp_path_factory)


@pytest.fixture(scope="module")
def module_controller(request, tmp_path_factory):
    return lab.Controllers(request, tmp_path_factory)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.failed:
        report.sections += [(str(process.log_path), process.log[-6000:]) for process in lab.shown]
    return report
