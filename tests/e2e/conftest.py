"""Mininet with real traffic. `pytest tests/e2e -rP` prints every measured figure."""

import os
from contextlib import ExitStack

import pytest

from tests.support import lab as support
from tests.support.routed import clear
from tests.support.wire_check import pytest_runtest_call  # noqa: F401


@pytest.fixture(autouse=True, scope="session")
def _root_and_mininet():
    if os.geteuid():
        support.missing("root")
    support.require("ovs-vsctl", "mnexec", "iperf3", "ethtool")


def _labs(request):
    from ryu_mood_app.lab.private_lab import Lab

    def start(topo, options=None, *, connect=True, ipv6=True):
        lab = labs.enter_context(Lab(topo))
        for host in [] if ipv6 else lab.net.hosts:
            host.cmd("sysctl -w net.ipv6.conf.all.disable_ipv6=1")
        mood = lab.start_controller(options)
        support.show_on_failure(request, lab.ovs.vswitchd)
        support.show_on_failure(request, mood)
        if connect:
            lab.connect(mood)
        return lab, mood

    with ExitStack() as labs:
        yield start


@pytest.fixture
def start_lab(request):
    """`start_lab(topo, options)` gives a `Lab` and a `Controller` that has its switches and capacities.

    With `ipv6=False` the hosts say nothing unasked.
    """
    yield from _labs(request)


@pytest.fixture(scope="module")
def start_module_lab(request):
    yield from _labs(request)


@pytest.fixture(scope="module")
def _dumbbell(start_module_lab):
    from ryu_mood_app.lab.shapes import Dumbbell

    return start_module_lab(Dumbbell())


@pytest.fixture
def dumbbell(_dumbbell):
    """A `Lab` of the shape `Dumbbell`, and its `Controller` with no demands. A file's tests share them."""
    clear(_dumbbell[1])
    return _dumbbell
