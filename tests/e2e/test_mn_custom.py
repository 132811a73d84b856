"""Each topology under Mininet's own `mn`."""

import sys
from pathlib import Path

import pytest

from tests.support.lab import Controller, OpenVSwitch, Process, show_on_failure
from topologies.namespace import private_network

CUSTOM = Path(__file__).parents[2] / "topologies" / "custom.py"
# After an error mn kills processes by name and removes /tmp/*.log, and it always raises kernel limits.
# So it gets a pid namespace of its own, and loses those two habits.
MN = [
    *("unshare", "--pid", "--fork", "--mount-proc", "--kill-child", sys.executable, "-c"),
    "import runpy, sys, mininet.clean, mininet.net;"
    "mininet.clean.cleanup = lambda: sys.exit(1); mininet.net.Mininet.inited = True;"
    f"runpy.run_path({str(Path(sys.executable).with_name('mn'))!r}, run_name='__main__')",
]


@pytest.mark.parametrize(
    ("topo", "shaped_ports"),
    [
        ("single,bw=20", 1),
        ("dumbbell,2,20", 2),
        ("parking-lot,bw=20", 4),
        ("ring,3,20", 9),
        ("fat-tree,2,20", 10),
        ("topohub,Arpanet196912,20", 12),
    ],
)
def test_all_hosts_ping_and_the_controller_learns_the_capacities(request, tmp_path, topo, shaped_ports):
    with private_network(), OpenVSwitch(dummy=False) as ovs, Controller(tmp_path) as mood:
        options = ["--custom", CUSTOM, "--topo", topo, "--switch", "mood", "--test", "pingall"]
        options += ["--controller", f"remote,ip=127.0.0.1,port={mood.openflow_port}"]
        mn = Process([*MN, *options], tmp_path / "mn.log", {**ovs.env, "MOOD_URL": mood.url})
        show_on_failure(request, mn)
        show_on_failure(request, mood)
        mn.spawn()
        assert mn.wait(120) == 0
        assert "Results: 0% dropped" in mn.log
        sent = [
            port["capacity_bps"] for port in mood.get("/ports")["ports"] if port["capacity_source"] == "rest"
        ]
        assert sent == [20e6] * shaped_ports
