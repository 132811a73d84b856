"""The first release's pipeline is replaced on running switches, under traffic."""

import subprocess
import sys
import time
from pathlib import Path

from ryu_mood_app.lab.shapes import Dumbbell
from ryu_mood_app.lab.traffic import Traffic
from tests.support import lab as support
from tests.support.lab_traffic import assert_shares, at_rate, demand, enforce

FIRST_RELEASE = "354b71a"
CHECKOUT = Path(__file__).parents[2]


def test_traffic_keeps_flowing_through_an_upgrade(start_lab, tmp_path):
    git = [
        "git",
        "-c",
        f"safe.directory={CHECKOUT}",
        "-C",
        CHECKOUT,
        "archive",
        FIRST_RELEASE,
        "ryu_mood_app",
    ]
    archive = subprocess.run(git, capture_output=True)
    if archive.returncode:
        support.missing(f"a clone with commit {FIRST_RELEASE}")
    subprocess.run(["tar", "-x", "-C", tmp_path], input=archive.stdout, check=True)

    # New meters start with full buckets. The link has room for those, so any loss is the upgrade's own.
    options = {"headroom": 0.5}
    lab, new = start_lab(Dumbbell(bw=20), options, connect=False)
    new.kill()
    old = lab.start_controller(
        {**options, "state_dir": tmp_path / "state"},
        manager=[sys.executable, "-c", "from ryu_mood_app.openflow.launcher import main; main()"],
        env={"PYTHONPATH": str(tmp_path)},
        cwd=tmp_path,
        openflow_port=new.openflow_port,
    )
    lab.connect(old)
    demands = [demand("a", 3, 1, 4, 5201), demand("b", 13, 2, 5, 5202), demand("c", 2, 3, 6, 5203)]
    shares = {"a": 1.5, "b": 7.5, "c": 1}
    enforce(old, demands)

    def outputs_by_demands():
        return [
            f for s in ("s1", "s2") for f in lab.ovs.flows(s) if "nw_src" in f.match and "output" in f.actions
        ]

    assert outputs_by_demands()
    with Traffic(lab.net, at_rate(demands, 10)) as traffic:
        time.sleep(1)
        began = time.time()
        old.kill()
        new.options["state_dir"] = old.state_dir
        new.start()
        new.wait_switches(2)
        assert set(new.wait_state()) == set(shares)
        assert outputs_by_demands() == []
        time.sleep(1.5)
        windows = [began + 0.25 * n for n in range(int((time.time() - began) / 0.25))]
        assert min(min(traffic.rates(start, start + 0.25).values()) for start in windows) > 0
        whole = traffic.rates(began, time.time())
        assert all(whole[id_] > 0.95e6 * mbps for id_, mbps in shares.items()), whole
        assert_shares(traffic.measure(2), shares, 0.03, "after the upgrade")
