"""`moodctl allocate`, run as a user runs it."""

import json
import subprocess
import sys

import pytest
from click.testing import CliRunner
from pytest import approx

from ryu_mood_app.cli import main


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line, *more, status=0):
    runner = CliRunner()
    runner.mix_stderr = False  # needed by click 8.1, the last for Python 3.9
    result = runner.invoke(main, [*line.split(), *more], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def data(line, *more):
    return json.loads(run(line, *more, "--json").stdout)


def test_allocate_prints_table_1():
    lines = [" ".join(line.split()) for line in run("allocate --capacity 10 3 13 2").stdout.splitlines()]
    assert lines[0] == "Capacity 10, claims 18, mood 0.500"
    assert "2 13 5 10 Mg" in lines
    assert "mood proportional maxmin cel shapley nucleolus" in lines
    assert "2 7.5 7.222 5 10 7.5 7.5" in lines
    assert "Index Jain 0.995 1.000 0.882 0.333 0.995 0.995" in lines


def test_allocate_gives_one_json_key_per_rule():
    results = data("allocate --capacity 10 3 13 2")
    assert list(results) == ["mood", "proportional", "maxmin", "cel", "shapley", "nucleolus"]
    assert results["mood"]["allocation"] == [1.5, 7.5, 1]
    assert results["maxmin"]["ps"] == [1, 0, 1]


def test_allocate_takes_units_and_adds_up_a_users_claims():
    line = "allocate -c 0.01Gbps --rule mood a=3000kbps b=6M b=7Mbit/s 2Mbps"
    mood = data(line)["mood"]
    assert (mood["users"], mood["allocation"]) == (["a", "b", "4"], [1.5e6, 7.5e6, 1e6])
    assert "Capacity 10 Mbit/s, claims 18 Mbit/s" in run(line).stdout


def test_allocate_takes_weights_and_alpha():
    results = data("allocate -c 10 20 20 --rule cel --weights 1,9 --alpha 2")
    assert list(results) == ["cel", "weighted", "alpha"]
    assert results["weighted"]["allocation"] == approx([1, 9])
    assert results["alpha"]["allocation"] == approx([2.5, 7.5])


def test_allocate_states_shapleys_error_when_it_samples():
    assert "standard error" in run("allocate -c 100", *map(str, range(1, 22))).stdout
    assert "standard error" not in run("allocate -c 100", *map(str, range(1, 21))).stdout


@pytest.mark.parametrize(
    "content",
    [
        b"user,claim\na,3Mbps\nb,13Mbps\nc,2Mbps\n",
        "Lab\r\nName;Demand (Mbit/s)\r\na;3,0\r\n\r\nb;13\r\nc;2\r\n".encode("utf-16"),
        b"id,user,rate,udp_dst\n1,a,3M,1\n2,b,6M,2\n3,b,7M,3\n4,c,2M,4\n",
        b"a,3M\nb,13M\nc,2M\n",
    ],
)
def test_allocate_reads_csv(tmp_path, content):
    (tmp_path / "claims.csv").write_bytes(content)
    mood = data("allocate -c 10Mbps claims.csv")["mood"]
    assert dict(zip(mood["users"], mood["allocation"])) == {"a": 1.5e6, "b": 7.5e6, "c": 1e6}


@pytest.mark.parametrize(("above", "warned"), [("a,3", True), ("Claims,as of May", False)])
def test_allocate_points_out_a_claim_above_the_header(tmp_path, above, warned):
    (tmp_path / "claims.csv").write_text(f"{above}\nuser,claim\nb,13\nc,2\n")
    result = run("allocate -c 10 claims.csv")
    assert (result.exit_code, "row 1 is above the header" in result.stderr) == (0, warned)


def test_allocate_keeps_a_name_from_steering_the_terminal():
    assert "\\x1b[2J" in run("allocate -c 1", "\x1b[2J=3").stdout


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("allocate -c 10", 2, "give either claims"),
        ("allocate -c 10Mbps 3 13", 1, 'claim 1: "3" is ambiguous'),
        ("allocate -c 10 3 nan", 1, 'claim 2: "nan" is not a number'),
        ("allocate -c -1 3", 1, '--capacity: "-1" is not a finite number, 0 or more'),
        ("allocate -c 10 a=", 1, "claim 1: it is missing"),
        ("allocate -c 10 3 4 --weights 1", 1, "1 values for 2 claims"),
        ("allocate -c 10 a=3 a=4 b=9 --weights 1,1,0", 1, "claim 3, weight: it must be above 0"),
        ("allocate -c 10 3 --rule fair", 2, "'fair' is not one of"),
        ("allocate -c 10 gone.csv", 1, "cannot read gone.csv"),
    ],
)
def test_bad_arguments_are_named(line, status, message):
    assert message in run(line, status=status).stderr


def test_allocate_gives_the_worked_examples_of_a_guarantee_and_a_weight(tmp_path):
    (tmp_path / "g.csv").write_text("user,claim,guarantee\na,3,\nb,13,\nc,1,2\nc,1,\n")
    assert data("allocate -c 10 g.csv")["mood"]["allocation"] == approx([1.5, 6.5, 2])
    (tmp_path / "w.csv").write_text("user,claim,weight\na,3,2\nb,13,\nc,2,1\n")
    results = data("allocate -c 10 w.csv --rule mood,cel")
    assert list(results) == ["mood", "cel", "weighted", "mood+w"]
    assert results["mood"]["allocation"] == [1.5, 7.5, 1]
    assert results["mood+w"]["allocation"] == approx([30 / 13, 90 / 13, 10 / 13])


def test_allocate_pays_guarantees_under_every_rule_and_says_when_they_do_not_fit():
    line = "allocate -c 10 3 13 2 --weights 1,5,1 --alpha 2 --guarantees"
    for result in data(line, "3,0,5").values():
        assert result["allocation"] == approx([3, 5, 2])
    assert "do not fit" in run(line, "3,9,0").stdout
    assert all(result["allocation"][2] == 0 for result in data(line, "3,9,0").values())
    assert "already has the guarantee 1" in run("allocate -c 9 a=3 a=4 --guarantees 1,2", status=1).stderr


def test_allocate_runs_a_rule_of_ones_own(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from ryu_mood_app import fairness\n"
        "fairness.register_rule('root', lambda c, e: fairness.weighted_proportional(c, e, c**0.5))\n"
        "fairness.register_rule('stingy', lambda c, e: c * 0)\n"
    )

    def allocate(rule):  # in a process of its own, since a rule stays registered
        words = f"allocate -c 10 16 36 --json --rule {rule} --rule-module mine.py".split()
        program = "from ryu_mood_app.cli import main; main()"
        return subprocess.run([sys.executable, "-c", program, *words], capture_output=True, text=True)

    assert json.loads(allocate("root").stdout)["root"]["allocation"] == approx([4, 6])
    assert allocate("stingy").stderr.startswith("Error: rule stingy must hand out the whole estate")
