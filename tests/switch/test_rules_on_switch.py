"""Each rule on a real switch, and `moodctl report` on the log that the run leaves."""

import json

from click.testing import CliRunner
from pytest import approx

from ryu_mood_app.cli import main
from ryu_mood_app.lab.process import wait_until

# The Talmud's estate, in Mbit/s, is a game on which all six rules differ.
METERS_KBIT = {
    "mood": [40_000, 80_000, 80_000],
    "proportional": [33_333, 66_666, 100_000],
    "maxmin": [66_666, 66_666, 66_666],
    "cel": [50_000, 150_000],  # a share of 0 is a drop rule, with no meter
    "shapley": [33_333, 83_333, 83_333],
    "nucleolus": [50_000, 75_000, 75_000],
}


def test_every_rule_reaches_the_meters_and_the_report(ovs, controller, tmp_path):
    mood = controller({"capacities": "1:4=200Mbps", "epoch": 0.1, "rule": "nucleolus"})
    ovs.add_bridge("s1", dpid=1, ports=[1, 2, 3, 4], controllers=[mood.target])
    path = [{"dpid": 1, "port": 4}]
    mood.post(
        "/demands",
        [{"rate": f"{i}00Mbps", "match": {"ipv4_src": f"10.0.0.{i}"}, "path": path} for i in (1, 2, 3)],
    )

    def demand_meters():
        # The meters for undeclared traffic are at a few percent of the port.
        return sorted(meter.rate for meter in ovs.meters("s1").values() if 30_000 < meter.rate < 200_000)

    mood.wait_state()
    assert demand_meters() == METERS_KBIT["nucleolus"]
    for rule, rates in METERS_KBIT.items():
        mood.put("/rule", {"rule": rule})
        wait_until(lambda rates=rates: demand_meters() == rates, what=f"the meters of {rule}")
        mood.wait_epochs(2)

    arguments = ["report", str(mood.state_dir), "--out", str(tmp_path), "--format", "svg", "--json"]
    runs = {run["rule"]: run for run in json.loads(CliRunner().invoke(main, arguments).stdout)["runs"]}
    assert runs.keys() == METERS_KBIT.keys()
    assert (runs["mood"]["mean_ps"], runs["mood"]["jain_ps"]) == approx((0.4, 1))
    assert runs["proportional"]["jain_dfs"] == approx(1)
    assert runs["cel"]["min_ps"] == 0
