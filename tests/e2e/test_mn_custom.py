"""Each topology under Mininet's own `mn`, and `mn` starting the controller itself."""

import shlex
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from ryu_mood_app.lab.namespace import network_of, private_network
from tests.support.lab import Controller, OpenVSwitch, Process, require, wait_until

pytestmark = pytest.mark.no_rates

CHECKOUT = Path(__file__).parents[2]
CUSTOM = CHECKOUT / "topologies" / "custom.py"
BIN = Path(sys.executable).parent
SYSTEM_PATH = "/usr/sbin:/usr/bin:/sbin:/bin"  # what sudo leaves
SHAPED_PORTS = {
    "single,bw=20": 1,
    "dumbbell,2,20": 2,
    "parking-lot,bw=20": 4,
    "ring,3,20": 9,
    "fat-tree,2,20": 10,
    "topohub,Arpanet196912,20": 12,
}


def mn_command(python=sys.executable, script=BIN / "mn"):
    """After an error mn kills processes by name and removes /tmp/*.log, and it always raises kernel limits.

    So it gets a pid namespace of its own, and loses those two habits.
    """
    return [
        *("unshare", "--pid", "--fork", "--mount-proc", "--kill-child", python, "-c"),
        "import runpy, sys, mininet.clean, mininet.net;"
        "mininet.clean.cleanup = lambda: sys.exit(1); mininet.net.Mininet.inited = True;"
        f"runpy.run_path({str(script)!r}, run_name='__main__')",
    ]


def with_private_tmp(folder, keep):
    """The start of a command that sees `folder` as /tmp, since mn logs its controller to /tmp/c0.log.

    Those paths of `keep` that lie under /tmp stay where they are.
    """
    binds = []
    for path in keep:
        if path.is_relative_to("/tmp"):
            place = folder / path.relative_to("/tmp")
            place.mkdir(parents=True, exist_ok=True)
            binds.append(["mount", "--bind", str(path), str(place)])
    binds.append(["mount", "--rbind", str(folder), "/tmp"])
    script = " && ".join(shlex.join(words) for words in binds)
    return ["unshare", "--mount", "sh", "-c", f'{script} && exec "$@"', "sh"]


def test_in_each_topology_all_hosts_ping_and_the_controller_learns_the_capacities(tmp_path):
    runs = {}
    with ExitStack() as labs:
        for topo in SHAPED_PORTS:  # side by side, each in a network of its own
            labs.enter_context(private_network())
            ovs = labs.enter_context(OpenVSwitch(dummy=False))
            mood = labs.enter_context(Controller(tmp_path / str(len(runs))))
            options = ["--custom", CUSTOM, "--topo", topo, "--switch", "mood", "--test", "pingall"]
            options += ["--controller", f"remote,ip=127.0.0.1,port={mood.openflow_port}"]
            private_tmp = with_private_tmp(mood.log_path.with_name("tmp"), [CHECKOUT, BIN.parent, ovs.folder])
            command = [*private_tmp, *mn_command(), *options]
            mn = Process(command, mood.log_path.with_name("mn.log"), {**ovs.env, "MOOD_URL": mood.url})
            mn.spawn()
            runs[topo] = mn, mood

        for topo, (mn, mood) in runs.items():
            assert mn.wait(120) == 0, mn.log
            assert "Results: 0% dropped" in mn.log, mn.log + mood.log
            with network_of(mood.pid):
                ports = mood.get("/ports")["ports"]
            sent = [port["capacity_bps"] for port in ports if port["capacity_source"] == "rest"]
            assert sent == [20e6] * SHAPED_PORTS[topo], topo


@pytest.mark.parametrize("whose", ["pip", "system"])
def test_mn_starts_the_controller_itself(whose, tmp_path):
    """The Mininet from pip calls `ryu-manager`, and Debian's calls `ryu run`."""
    require("telnet", "/usr/bin/mn")
    if whose == "pip":
        command, path = mn_command(), SYSTEM_PATH
    else:
        command, path = mn_command("/usr/bin/python3", "/usr/bin/mn"), f"{BIN}:{SYSTEM_PATH}"
    command += ["--custom", CUSTOM, "--topo", "single,bw=20", "--switch", "mood", "--test", "pingall"]
    command += ["--controller", "ryu,ryu_mood_app --wsapi-host 127.0.0.1 --wsapi-port 8081"]

    with private_network(), OpenVSwitch(dummy=False) as ovs:
        tmp = tmp_path / "tmp"
        env = {**ovs.env, "PATH": path, "XDG_STATE_HOME": "/tmp", "MOOD_URL": "127.0.0.1:8081"}
        private_tmp = with_private_tmp(tmp, [CHECKOUT, BIN.parent, ovs.folder])
        mn = Process([*private_tmp, *command], tmp_path / "mn.log", env)
        mn.spawn()

        def log():
            return "".join(file.read_text() for file in tmp.glob("c0.log"))

        # Without a controller, mn would wait for its switches for ever.
        wait_until(lambda: not mn.running or "Traceback" in log(), 120, "mn to end")
        assert "Results: 0% dropped" in mn.log, mn.log + log()
        assert mn.wait() == 0
        assert "the switches keep their meters" in log()

        if whose == "pip":  # the system's Python lacks our client, and prints the capacities instead
            with Controller(tmp_path, {"state_dir": tmp / "ryu-mood-app"}) as mood:
                assert mood.get("/ports/1/4")["capacity_bps"] == 20e6
