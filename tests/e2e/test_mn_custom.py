"""Each topology under Mininet's own `mn`."""

import sys
from contextlib import ExitStack
from pathlib import Path

from ryu_mood_app.lab.namespace import network_of, private_network
from tests.support.lab import Controller, OpenVSwitch, Process

CUSTOM = Path(__file__).parents[2] / "topologies" / "custom.py"
# After an error mn kills processes by name and removes /tmp/*.log, and it always raises kernel limits.
# So it gets a pid namespace of its own, and loses those two habits.
MN = [
    *("unshare", "--pid", "--fork", "--mount-proc", "--kill-child", sys.executable, "-c"),
    "import runpy, sys, mininet.clean, mininet.net;"
    "mininet.clean.cleanup = lambda: sys.exit(1); mininet.net.Mininet.inited = True;"
    f"runpy.run_path({str(Path(sys.executable).with_name('mn'))!r}, run_name='__main__')",
]
SHAPED_PORTS = {
    "single,bw=20": 1,
    "dumbbell,2,20": 2,
    "parking-lot,bw=20": 4,
    "ring,3,20": 9,
    "fat-tree,2,20": 10,
    "topohub,Arpanet196912,20": 12,
}


def test_in_each_topology_all_hosts_ping_and_the_controller_learns_the_capacities(tmp_path):
    runs = {}
    with ExitStack() as labs:
        for topo in SHAPED_PORTS:  # side by side, each in a network of its own
            labs.enter_context(private_network())
            ovs = labs.enter_context(OpenVSwitch(dummy=False))
            mood = labs.enter_context(Controller(tmp_path / str(len(runs))))
            options = ["--custom", CUSTOM, "--topo", topo, "--switch", "mood", "--test", "pingall"]
            options += ["--controller", f"remote,ip=127.0.0.1,port={mood.openflow_port}"]
            mn = Process(
                [*MN, *options], mood.log_path.with_name("mn.log"), {**ovs.env, "MOOD_URL": mood.url}
            )
            mn.spawn()
            runs[topo] = mn, mood

        for topo, (mn, mood) in runs.items():
            assert mn.wait(120) == 0, mn.log
            assert "Results: 0% dropped" in mn.log, mn.log + mood.log
            with network_of(mood.pid):
                ports = mood.get("/ports")["ports"]
            sent = [port["capacity_bps"] for port in ports if port["capacity_source"] == "rest"]
            assert sent == [20e6] * SHAPED_PORTS[topo], topo
