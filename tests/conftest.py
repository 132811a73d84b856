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

# A test's tier follows from its folder. In tests/e2e, the mark `no_rates` puts a test in `lab`.
# Any other folder is in `switch`, which needs Open vSwitch but no root.
_TIERS_BY_FOLDER = {
    "unit": ["unit"],
    "compatibility": ["release"],
    "install": ["release"],
    "e2e": ["wire", "lab"],
    "kernel": ["kernel"],
}


def pytest_addoption(parser):
    tiers = ["unit", "release", "switch", "lab", "wire", "kernel"]
    parser.addoption("--tier", choices=tiers, help="run only the tests of one tier")
    parser.addoption("--long", action="store_true", help="also run the tests that are marked `long`")


def pytest_ignore_collect(collection_path, config):
    is_test_file = collection_path.name.startswith("test_")
    if is_test_file and config.getoption("--tier") not in (None, *_tiers_in(collection_path)):
        return True
    return None


def pytest_collection_modifyitems(config, items):
    # Files named on the command line are collected whatever the hook above says.
    items[:] = [item for item in items if config.getoption("--tier") in (None, _tier_of(item))]
    if not config.getoption("--long"):
        items[:] = [item for item in items if not item.get_closest_marker("long")]


def _tiers_in(path):
    folder = path.relative_to(Path(__file__).parent).parts[0]
    return _TIERS_BY_FOLDER.get(folder, ["switch"])


def _tier_of(item):
    tiers = _tiers_in(item.path)
    if "lab" in tiers and item.get_closest_marker("no_rates"):
        return "lab"
    return tiers[0]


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
