"""Mininet as people run it: stock switches on the kernel datapath, and hosts with their offloads on.

`scripts/test tests/kernel -rP` prints every measured figure. One controller serves all the tests.
"""

import os
from pathlib import Path

import pytest

from tests.support import lab as support
from tests.support.wire_check import pytest_runtest_call  # noqa: F401


@pytest.fixture(scope="session")
def _testbed(request):
    if not Path("/sys/module/openvswitch").exists():
        support.missing("the kernel datapath")
    if os.geteuid():
        support.missing("root")
    support.require("ovs-vsctl", "mnexec", "iperf3", "ethtool")
    from ryu_mood_app.lab.private_lab import Lab
    from tests.support.kernel_testbed import UNSHAPED, KernelTestbed, restore_offloads

    with Lab(KernelTestbed()) as lab:
        assert "system@ovs-system" in lab.ovs.appctl("dpif/show")
        restore_offloads(lab.net)
        lab.net["r1"].cmd("sysctl -w net.ipv4.ip_forward=1")
        mood = support.Controller(lab.folder / "controller", {"capacities": f"1:{UNSHAPED}=10Mbps"})
        request.addfinalizer(mood.kill)
        support.show_on_failure(request, lab.ovs.vswitchd)
        support.show_on_failure(request, mood)
        mood.start(wait=False)
        mood.wait_ready(timeout=36_000)  # a guest's clock races while it waits for a file
        lab.connect(mood)
        yield lab, mood


@pytest.fixture
def lab(_testbed):
    return _testbed[0]


@pytest.fixture
def mood(_testbed):
    """The controller, with default options and no demands."""
    controller = _testbed[1]
    yield controller
    for user in {demand["user"] for demand in controller.demands().values()}:
        controller.delete(f"/demands?user={user}")
